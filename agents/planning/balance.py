"""The power balance of the part of a network that reaches the main grid (Parisio and Glielmo, eq. 4 and 6)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.planning.draws import Draws, total_kw
from agents.planning.program import Priority, Program
from agents.planning.terms import Terms
from agents.planning.window import Window
from cosim.clock import Array, Mask

_MOST_KW = 1e7


class Trade(NamedTuple):
    import_kw: Terms
    export_kw: Terms


def trade_with_main_grid(program: Program, window: Window, draws: Sequence[Draws], own_kw: Array | float) -> Trade:
    """Buy what is drawn and sell what is left, within the connection's limits."""
    scenario, draw_kw = window.seen.site.scenario, total_kw(window, draws, own_kw)
    buy, sell = window.forecast("market", "buy_per_kwh"), window.forecast("market", "sell_per_kwh")
    import_kw, export_kw = trade = Trade(program.variables(draw_kw.shape), program.variables(draw_kw.shape))
    program.require(import_kw - export_kw == draw_kw)
    if (pays_more := (sell > buy + 1e-12) & window.in_horizon).any():
        forbid_buying_to_sell(program, trade, draw_kw, pays_more)
    program.pay(buy, import_kw, window.hours)
    program.pay(-np.where(pays_more, sell, np.minimum(sell, buy)), export_kw, window.hours)

    for sign, name in ((1, "max_import_kw"), (-1, "max_export_kw")):
        if getattr(scenario.grid, name) is not None:
            limit_kw, power_kw = scenario.grid.exchange_limit_kw(name, window.edges), sign * (import_kw - export_kw)
            # The limit is on the mean over each step of the grid, which hides a pulse that is over by then.
            for each in draws:
                if each.pulse_s and scenario.grid_step % each.pulse_s:
                    power_kw += each.swing_kw(sign).sum()
            hold_limit(program, window, power_kw, limit_kw, name)
    return trade


def forbid_buying_to_sell(program: Program, trade: Trade, draw_kw: Terms, where: Mask) -> None:
    """The paper's δᵍ. It is only needed in a step in which selling pays more than buying costs."""
    (least_kw, most_kw), importing = program.bounds(draw_kw), program.switches(draw_kw.shape, where)
    program.require(trade.import_kw <= most_kw.clip(0, _MOST_KW) * importing, where)
    program.require(trade.export_kw <= (-least_kw).clip(0, _MOST_KW) * (1 - importing), where)


def charge_from_renewables(program: Program, window: Window, draws: Sequence[Draws]) -> None:
    """The stores that may not charge from the grid share what the renewables feed in."""
    barred = [each.on_all_steps(kw) for each in draws if (kw := each.schedules.barred_kw) is not None]
    if barred:
        plants_kw = total_kw(window, [each for each in draws if each.batch.models[0].role == "renewable"])
        program.require(sum(barred, plants_kw) <= np.maximum(program.bounds(plants_kw)[0], 0))


def hold_limit(program: Program, window: Window, power_kw: Terms, limit_kw: Array | float, name: str) -> None:
    excess_kw = program.slack(Priority.LIMIT, power_kw.shape, window.hours)
    program.require(power_kw - excess_kw <= limit_kw)
    program.tell_of(excess_kw[: window.applied], f"no plan holds {name}; the best one exceeds it by {{}} kW")
