"""The power balance of the part of a network that reaches the main grid (Parisio and Glielmo, eq. 4 and 6)."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from agents.optimisation.program import Priority, Program
from agents.optimisation.terms import Terms
from agents.planning.draws import Draws, total_kw
from agents.planning.window import Window
from cosim.clock import Array, Mask
from cosim.grid import Section
from cosim.series.series import Series

_MOST_KW = 1e7


class Trade(NamedTuple):
    import_kw: Terms
    export_kw: Terms
    renew: Callable[[Window], bool]
    """Puts in the draws and the prices of a later window with the same steps, if that can be done."""


def trade_with_main_grid(program: Program, window: Window, draws: Sequence[Draws], section: Section) -> Trade:
    """Buy what is drawn and sell what is left, within the connection's limits."""
    scenario, draw_kw = window.scenario, total_kw(window, draws, window.own_kw(section))
    import_kw, export_kw = program.variables(draw_kw.shape), program.variables(draw_kw.shape)
    balance, other_costs = program.require(import_kw - export_kw == draw_kw), len(program.costs)

    def pay(window: Window) -> Mask:
        """Gives the steps in which selling pays more than buying costs. In the tail it never does."""
        buy, sell = window.forecast("market", "buy_per_kwh"), window.forecast("market", "sell_per_kwh")
        pays_more = (sell > buy + 1e-12) & window.in_horizon
        del program.costs[other_costs:]
        program.pay(buy, import_kw, window.hours)
        program.pay(-np.where(pays_more, sell, np.minimum(sell, buy)), export_kw, window.hours)
        return pays_more

    def renew(window: Window) -> bool:
        given_kw = sum(np.add.reduce(each.power_kw.constant) for each in draws) + window.own_kw(section)
        program.row_low[balance.numbers] = program.row_high[balance.numbers] = given_kw
        return stays and not np.count_nonzero(pay(window))

    if (pays_more := pay(window)).any():
        forbid_buying_to_sell(program, import_kw, export_kw, draw_kw, pays_more)
    limits = (scenario.grid.max_import_kw, scenario.grid.max_export_kw)
    stays = not pays_more.any() and not any(isinstance(limit, Series) for limit in limits)
    for sign, name in ((1, "max_import_kw"), (-1, "max_export_kw")):
        if getattr(scenario.grid, name) is not None:
            limit_kw, power_kw = scenario.grid.exchange_limit_kw(name, window.edges), sign * (import_kw - export_kw)
            # The limit is on the mean over each step of the grid, which hides a pulse that is over by then.
            for each in draws:
                if each.pulse_s and scenario.grid_step % each.pulse_s:
                    power_kw += each.swing_kw(sign).sum()
            hold_limit(program, window, power_kw, limit_kw, name)
    return Trade(import_kw, export_kw, renew)


def forbid_buying_to_sell(program: Program, import_kw: Terms, export_kw: Terms, draw_kw: Terms, where: Mask) -> None:
    """The paper's δᵍ. It is only needed in a step in which selling pays more than buying costs."""
    (least_kw, most_kw), importing = program.bounds(draw_kw), program.switches(draw_kw.shape, where)
    program.require(import_kw <= most_kw.clip(0, _MOST_KW) * importing, where)
    program.require(export_kw <= (-least_kw).clip(0, _MOST_KW) * (1 - importing), where)


def charge_from_renewables(program: Program, window: Window, draws: Sequence[Draws]) -> None:
    """The stores that may not charge from the grid share what the renewables feed in."""
    charges_kw = [each.on_all_steps(kw) for each in draws if (kw := each.schedules.no_grid_charge_kw) is not None]
    if charges_kw:
        plants_kw = total_kw(window, [each for each in draws if each.batch.models[0].role == "renewable"])
        program.require(sum(charges_kw, plants_kw) <= np.maximum(program.bounds(plants_kw)[0], 0))


def hold_limit(program: Program, window: Window, power_kw: Terms, limit_kw: Array | float, name: str) -> None:
    excess_kw = program.slack(Priority.LIMIT, power_kw.shape, window.hours)
    program.require(power_kw - excess_kw <= limit_kw)
    program.tell_of(excess_kw[: window.applied], f"no plan holds {name}; the best one exceeds it by {{}} kW")
