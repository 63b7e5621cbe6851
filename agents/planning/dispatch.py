"""The least-cost dispatch of a site: a block for each batch, and a balance for each node."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.balance import GRID, Balance, Node
from agents.planning.bills.accounts import pay_bills, share_in_community
from agents.planning.bills.demand_charges import Billed
from agents.planning.bills.meter import peak_charges
from agents.planning.block import PlanFunction
from agents.planning.draws import Draws, total_kw
from agents.planning.islands.island import Island, balance_island
from agents.planning.islands.surplus import uncapped
from agents.planning.plan import MeterLimits, Plan
from agents.planning.planned_devices import PlannedDevices
from agents.planning.steps import with_all_steps
from agents.planning.trade import Trade, hold_connection_limits
from agents.planning.window import Window
from agents.planning.wires import PlannedWires
from cosim.billing.members import LIMITS
from cosim.clock import HOUR, Array
from cosim.grid import CONNECTION_LIMITS, Section
from cosim.series.series import Series

_LIMITS = ("max_import_kw", "max_export_kw", "max_exchange_kva")


class Dispatch:
    """The program of one window. A planner may add constraints and costs to `program` before it solves.

    Args:
        window: The steps up to the horizon. `self.window` has those of the program, with cuts and a tail.
        roster: The devices in the plan.
        substitutes: Functions that plan batches in place of their blocks' own `plan`, by that function.
        with_network: The planner will add the limits of the network.
        supplied: With False, no node of electricity is closed and energy has no price. `balance` has what is drawn.
        program: To state it in. Default: a new one.
    """

    def __init__(
        self,
        window: Window,
        roster: PlannedDevices,
        substitutes: Mapping[PlanFunction, PlanFunction] | None = None,
        with_network: bool = False,
        supplied: bool = True,
        program: Program | None = None,
    ) -> None:
        grid, member = window.scenario.grid, window.member
        limits = [getattr(grid, name) for name in CONNECTION_LIMITS]
        limits += [getattr(each, name) for each in window.site.members for name in LIMITS]
        self._holds_network = with_network and grid.node_count > 1
        self._limited = (
            roster.has_island
            or bool(peak_charges(window.site))
            or any(limit is not None for limit in limits)
            or bool(roster.varying_limits)
            or roster.has_steered_targets
            or self._holds_network
        )
        self.needs_caps = self._holds_network
        """An island's plants are capped for more than its balance."""
        self.roster = roster
        self.window = (
            replace(member.steps, member=member)
            if member
            else with_all_steps(window, roster, self._limited, self._holds_network)
        )
        self.program = member.program if member else program or Program(window.site.step / HOUR)
        wires = PlannedWires(self.program, self.window, roster.wired) if roster.wired else None
        self.draws = [Draws(self.program, self.window, batch, substitutes or {}, wires) for batch in roster.batches]
        if wires:
            wires.connect(self.draws)
        if per_kwh := window.scenario.market.stored_per_kwh:
            for each in self.draws:
                each.value_what_is_left(per_kwh)
        self.balance = Balance(self.program, self.window)
        self.trades: dict[str, Trade] = {}
        """By meter: `grid`, or each planned member's. Empty without the main grid."""
        self.islands: list[tuple[Section, Island]] = []
        for flow in (flow for each in self.draws for flow in each.flows):
            self.balance.add_flow(flow)
        self._dumped_kw: dict[str | None, Terms] = {}
        """By heat circuit."""
        for node in self.balance.nodes:
            _, spilt_kw = self.balance.close_isolated(node, self.window.hours * self.window.shedding_weight)
            self._dumped_kw[node.name] = spilt_kw
            # A price below zero is no reason to make heat that is dumped.
            self.program.pay(-1.01 * self.window.lowest_price, spilt_kw, self.window.hours)
        for number, section in enumerate(roster.sections):
            self._add_section(section, GRID if section.connected else Node("p_kw", f"island:{number}"), supplied)
        varies = wires or any(isinstance(limit, Series) for limit in limits)
        self._can_renew = not (varies or self.window.has_tail) and list(self.balance.rows) == [GRID]
        self._size = self.program.size

    @property
    def trade(self) -> Trade | None:
        """At the grid connection, for a site without members."""
        return self.trades.get(GRID.name)

    @property
    def billed(self) -> Sequence[Billed]:
        """One for each demand charge of each meter."""
        return [charge for trade in self.trades.values() for charge in trade.billed]

    def renew(self, window: Window, roster: PlannedDevices) -> bool:
        """Make it the dispatch of a later window by changing numbers alone. If that fails, it is of no further use."""
        if not (self._can_renew and self.trade and roster is self.roster and self.program.size == self._size):
            return False
        last, self.window = self.window, with_all_steps(window, roster, self._limited)
        is_alike = (self.window.hours.tobytes(), self.window.applied) == (last.hours.tobytes(), last.applied)
        if not is_alike or self.window.has_tail or not all(each.renew(self.window) for each in self.draws):
            return False
        section = next(section for section in roster.sections if section.connected)
        given_kw = sum(np.add.reduce(each.power_kw.constant) for each in self.draws_in(section))
        is_renewed = self.trade.renew(self.window, given_kw + self.window.own_kw(section))
        self._size = self.program.size
        return is_renewed

    def draws_in(self, section: Section) -> list[Draws]:
        return [each for each in self.draws if each.batch.section is section]

    def plan(self, solution: Solution) -> Plan:
        """The plan that a solution stands for, up to the horizon."""
        steps = int(self.window.in_horizon.sum())
        power_kw: dict[str, Array] = dict.fromkeys(self.roster.idle, np.zeros(steps))
        setpoints: dict[str, dict[str, Array]] = {}
        states: dict[str, dict[str, Array]] = {}
        for each in self.draws:
            names, drawn_kw = each.batch.names, solution.values(each.power_kw)
            power_kw.update(zip(names, drawn_kw[:, :steps], strict=True))
            if each.batch.flexible:
                setpoints |= _by_device(
                    names, each.setpoints(solution, drawn_kw) if each.batch.commanded else {}, steps
                )
                states |= _by_device(names, {k: solution.values(v) for k, v in each.states.items()}, steps + 1)
            if each.batch.block.yields_in_step and each.batch.flexible and each.batch.commanded:
                # Where the plan dumps heat to keep room in a store, that store must not take it.
                for name, circuit in zip(names, each.batch.circuits, strict=True):
                    if "yields" in setpoints.get(name, ()):
                        is_kept = solution.values(self._dumped_kw[circuit])[:steps] < 1e-6
                        setpoints[name]["yields"] = setpoints[name]["yields"] * is_kept
        for shedding in (shedding for _, island in self.islands for shedding in island.sheddings):
            told = {"shed": shedding.shares(solution)[:steps]}
            setpoints |= {name: setpoints.get(name, {}) | told for name in shedding.names}
        for section, _ in () if self.needs_caps else self.islands:
            for name, free in uncapped(self.draws_in(section), solution).items():
                if name in setpoints:
                    setpoints[name]["p_kw"] = np.where(free[:steps], np.nan, setpoints[name]["p_kw"])
        exchange_kw = np.zeros(steps)
        if self.trade:
            exchange_kw = (solution.values(self.trade.import_kw) - solution.values(self.trade.export_kw))[:steps]
        elif GRID in self.balance.nodes:
            exchange_kw = solution.values(self.balance.drawn_kw(GRID))[:steps]
        edges, limits = self.window.edges[: steps + 1], {}
        if self._limited and self.trades and not self.window.site.has_operator:
            import_kw, export_kw, kva = (self.window.scenario.grid.exchange_limit_kw(name, edges) for name in _LIMITS)
            limits[GRID.name] = MeterLimits(import_kw, export_kw, kva, planned_kw=exchange_kw)
        for meter, trade in self.trades.items():
            if trade is not self.trade:
                import_kw, export_kw = (trade.member.limit_kw(name, edges) for name in LIMITS)
                planned_kw = solution.values(trade.exchange_kw)[:steps]
                limits[meter] = MeterLimits(import_kw, export_kw, np.inf, np.inf, planned_kw, trade.member.devices)
            if trade.billed:
                rooms_kw = [charge.room_kw(solution, len(self.window.hours))[:steps] for charge in trade.billed]
                paid_kw = np.maximum(limits[meter].planned_kw + trade.margin_kw[:steps], 0) + np.min(rooms_kw, axis=0)
                limits[meter] = limits[meter]._replace(paid_kw=paid_kw)
        shows_peak = self.trade and self.billed and not self._holds_network
        site_paid_kw = np.asarray(limits[GRID.name].paid_kw) if shows_peak else None
        return Plan(edges, exchange_kw, power_kw, setpoints, states, site_paid_kw, limits)

    def _add_section(self, section: Section, node: Node, supplied: bool) -> None:
        program, window, here = self.program, self.window, self.draws_in(section)
        self.balance.add(node, total_kw(window, here, window.own_kw(section) if supplied else 0))
        _charge_from_renewables(program, window, here)
        if supplied and section.connected:
            self.trades = pay_bills(self.balance, here)
            share_in_community(self.balance, self.trades)
            exchange_kw = self.trade.exchange_kw if self.trade else self.balance.drawn_kw(node)
            if not window.site.has_operator:
                hold_connection_limits(program, window, exchange_kw, here)
        elif supplied and any(each.batch.flexible for each in here):
            self.islands.append((section, balance_island(self.balance, node, here, window.own_kw(section))))


def _charge_from_renewables(program: Program, window: Window, draws: Sequence[Draws]) -> None:
    """The stores that may not charge from the grid share what the renewables feed in."""
    charges_kw = [each.on_all_steps(kw) for each in draws if (kw := each.schedules.no_grid_charge_kw) is not None]
    if charges_kw:
        plants_kw = total_kw(window, [each for each in draws if each.batch.role == "renewable"])
        program.require(sum(charges_kw, plants_kw) <= np.maximum(program.bounds(plants_kw)[0], 0))


def _by_device(names: list[str], arrays: Mapping[str, Array], count: int) -> dict[str, dict[str, Array]]:
    return {name: {key: rows[i, :count] for key, rows in arrays.items()} for i, name in enumerate(names) if arrays}
