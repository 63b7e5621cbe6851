"""Buying and selling at a meter, and the limits of an exchange (Parisio and Glielmo, eq. 4 and 6)."""

from collections.abc import Sequence

import numpy as np

from agents.optimisation.program import Priority, Program
from agents.optimisation.terms import Terms
from agents.planning import tie_breaks
from agents.planning.balance import Balance, Node
from agents.planning.bills.demand_charges import pay_demand_charges
from agents.planning.bills.meter import PlannedMeter
from agents.planning.bills.tiers import pay_for_the_months_energy
from agents.planning.draws import Draws
from agents.planning.window import Window
from cosim.clock import HOUR, Array, Mask

_MOST_KW = 1e7


class Trade:
    """Closes a node by buying what is drawn there and selling what is left, and pays the meter's whole bill.

    Attributes:
        member: Whose meter it is.
        drawn_kw: What the devices at the node draw in each step.
        import_kw, export_kw: For each step.
        prices: For buying and for selling, as planned.
        billed: One for each demand charge.
        margin_kw: By how much each step stays below the billed peak, for the error of the forecast.
    """

    def __init__(self, balance: Balance, node: Node, meter: PlannedMeter) -> None:
        program, window, drawn_kw = balance.program, balance.window, balance.drawn_kw(node)
        self._program = program
        self._meter, self.member, self.drawn_kw = meter, meter.member, drawn_kw
        self.import_kw, self.export_kw = program.variables(drawn_kw.shape), program.variables(drawn_kw.shape)
        balance.close(node, self.import_kw - self.export_kw)
        self._row = balance.rows[node]
        self._other_costs, self._other_ties = len(program.costs), len(program.ties)
        self._has_switches = (pays_more := self._pay(window)).any()
        if self._has_switches:
            self._forbid_buying_to_sell(drawn_kw, pays_more)
        charges = meter.member.charges
        risk, counted_kw = meter.rest_of_month.risks.get(meter.member.meter), self.import_kw
        self.margin_kw = risk.above_kw(drawn_kw.constant) if risk else np.zeros(drawn_kw.shape)
        if self.margin_kw.any():
            counted_kw = self.exchange_kw + self.margin_kw
        self.billed = pay_demand_charges(program, window, meter, counted_kw) if charges else []
        if charges and charges.energy:
            pay_for_the_months_energy(program, window, meter.reading, charges.energy, self.import_kw, self.export_kw)

    @property
    def exchange_kw(self) -> Terms:
        return self.import_kw - self.export_kw

    def renew(self, window: Window, given_kw: Array | float) -> bool:
        """Put in the prices of a later window with the same steps, and what is drawn before anything is decided.

        False if the program has to be built anew.
        """
        self._program.row_low[self._row.numbers] = self._program.row_high[self._row.numbers] = given_kw
        del self._program.costs[self._other_costs :], self._program.ties[self._other_ties :]
        return not (self._has_switches or self.member.charges or np.count_nonzero(self._pay(window)))

    def _pay(self, window: Window) -> Mask:
        """Returns the steps in which selling pays more than buying costs. In the tail it never does."""
        buy, sell = self._meter.prices(window)
        pays_more = (sell > buy + 1e-12) & window.in_horizon
        self.prices = buy, np.where(pays_more, sell, np.minimum(sell, buy))
        self._program.pay(buy, self.import_kw, window.hours)
        self._program.pay(-self.prices[1], self.export_kw, window.hours)
        if np.count_nonzero(is_given_away := (sell == 0) & (buy > 0)):
            self._program.avoid(tie_breaks.giving_away(window) * is_given_away, self.export_kw, window.hours)
        return pays_more

    def _forbid_buying_to_sell(self, drawn_kw: Terms, where: Mask) -> None:
        """The paper's δᵍ. It is only needed in a step in which selling pays more than buying costs."""
        program = self._program
        (least_kw, most_kw), importing = program.bounds(drawn_kw), program.switches(drawn_kw.shape, where)
        program.require(self.import_kw <= most_kw.clip(0, _MOST_KW) * importing, where)
        program.require(self.export_kw <= (-least_kw).clip(0, _MOST_KW) * (1 - importing), where)


def hold_connection_limits(program: Program, window: Window, exchange_kw: Terms, draws: Sequence[Draws]) -> None:
    """Keep the exchange with the main grid within `max_import_kw` and `max_export_kw`."""
    grid, grid_step = window.scenario.grid, window.scenario.grid_step
    for sign, name in ((1, "max_import_kw"), (-1, "max_export_kw")):
        if getattr(grid, name) is not None:
            # The limit is on the mean over each step of the grid, which hides a pulse that is over by then.
            swings_kw = (each.swing_kw(sign).sum() for each in draws if each.pulse_s and grid_step % each.pulse_s)
            power_kw = sum(swings_kw, sign * exchange_kw)
            hold_limit(program, window, power_kw, grid.exchange_limit_kw(name, window.edges), name)


def hold_limit(program: Program, window: Window, power_kw: Terms, limit_kw: Terms | Array | float, name: str) -> None:
    """Keep a power within a soft limit in each step. A plan that cannot is warned of, with the limit's `name`."""
    excess_kw = program.slack(Priority.LIMIT, power_kw.shape, window.hours)
    program.require(power_kw - excess_kw <= limit_kw)
    program.tell_of(excess_kw[: window.applied], f"no plan holds {name}; the best one exceeds it by {{}} kW")


def pay_market_after(program: Program, window: Window, drawn_kw: Terms, moment: float) -> None:
    """Pay the market's prices for what is drawn after a moment, as in a tail that nothing else puts a price on."""
    hours = np.diff(np.maximum(window.edges, moment)) / HOUR
    if hours.any():
        buy, sell = (window.forecast("market", name) for name in ("buy_per_kwh", "sell_per_kwh"))
        import_kw, export_kw = (program.variables(hours.shape, where=hours > 0) for _ in range(2))
        program.require(import_kw - export_kw == drawn_kw, hours > 0)
        program.pay(buy, import_kw, hours)
        program.pay(-np.minimum(sell, buy), export_kw, hours)
