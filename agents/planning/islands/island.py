"""The power balance of an island, by the rules that the plant follows there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.optimisation.program import Priority, Program
from agents.optimisation.terms import Terms
from agents.planning.balance import Balance, Node
from agents.planning.draws import Draws, total_kw
from agents.planning.islands.reserve import hold_reserve
from agents.planning.islands.shedding import Shedding, shed_by_worth
from agents.planning.window import Window
from cosim.clock import HOUR, Array

_MOST_KW = 1e7


class Island(NamedTuple):
    unserved_kw: Terms
    spilt_kw: Terms
    sheddings: Sequence[Shedding]


def balance_island(balance: Balance, node: Node, draws: Sequence[Draws], own_kw: Array | float) -> Island:
    """Close an island's node: what it cannot supply is shed, and what it cannot use is spilt.

    The plant sheds only when its units can give no more, whatever that costs. So load comes before all else.
    """
    program, window = balance.program, balance.window
    sheddings, weight = shed_by_worth(program, window, draws)
    unserved_kw, spilt_kw = balance.close_isolated(node, weight, [each.shed_kw for each in sheddings])
    serve_only_with_a_forming_unit(program, window, draws, own_kw, unserved_kw)
    use_the_plants_minimum(program, window, draws, spilt_kw)
    if reserve := window.scenario.grid.reserve:
        hold_reserve(program, window, draws, reserve, own_kw)
    if any(each.pulse_s for each in draws):
        carry_pulses(program, window, draws, own_kw - unserved_kw)
    return Island(unserved_kw, spilt_kw, sheddings)


def serve_only_with_a_forming_unit(
    program: Program, window: Window, draws: Sequence[Draws], own_kw: Array | float, unserved_kw: Terms
) -> None:
    """Without a forming store or a running generator the island is dark, however much its PV and wind could give."""
    running = Terms(np.zeros(len(window.hours)))
    for each in draws:
        if each.schedules.running is not None:
            running += each.on_all_steps(each.schedules.running, 1).sum()
        elif each.batch.trait("forms_grid").any():
            return
    consumers = [each for each in draws if each.batch.role in ("load", "storage")]
    demand_kw = total_kw(window, consumers, np.maximum(own_kw, 0))
    program.require(unserved_kw >= demand_kw - program.bounds(demand_kw)[1].clip(0, _MOST_KW) * running)


def use_the_plants_minimum(program: Program, window: Window, draws: Sequence[Draws], spilt_kw: Terms) -> None:
    """The plant spills a `min_kw` last of all, and a plan that needs that has missed a target."""
    firm = [each.on_all_steps(kw).sum() for each in draws if (kw := each.schedules.firm_kw) is not None]
    if firm:
        feeding = [each for each in draws if each.batch.role in ("renewable", "generator")]
        cut_kw = program.slack(Priority.TARGET, spilt_kw.shape, window.hours)
        program.require(sum(firm, spilt_kw + total_kw(window, feeding)) <= cut_kw)


def carry_pulses(program: Program, window: Window, draws: Sequence[Draws], beside_kw: Terms) -> None:
    """The forming units have the power for all pumps at once.

    In the plant a battery offers no more than it could hold from one cut of the lockstep to the next. It also takes
    its share of a pulse by droop and not as planned, so it may be short by all that was pumped in the step before.
    """
    forming = [each for each in draws if each.batch.trait("forms_grid").any()]
    generators = [each for each in forming if each.batch.role == "generator"]
    batteries = [each for each in forming if each.batch.traits[0].is_store]
    followers = [each for each in draws if each not in generators + batteries]
    pulsing, site = [each for each in followers if each.pulse_s], window.site
    given_kw = sum(map(_output_at_hand_kw, generators), Terms(np.zeros(len(window.hours))))
    mean_kw = total_kw(window, followers) + beside_kw
    if not (needs_more := (program.bounds(mean_kw - given_kw)[1] > 0) & window.foreseen).any():
        return

    steps_s = (site.step, site.scenario.grid_step, *(fleet[0].step for fleet in site.scenario.fleets))
    cut_h = min(steps_s) / HOUR
    pumped_kwh = total_kw(window, pulsing) * np.minimum(window.hours, site.step / HOUR)
    for each in batteries:
        limits, stored_kwh, efficiency = each.store_limits, each.stored_kwh, each.batch.trait("discharge_efficiency")
        most_kw = limits.discharge_kw * each.batch.trait("forms_grid")
        floor_kwh = np.minimum(limits.low_kwh, program.bounds(stored_kwh[:, :1])[0])
        offered_kw = program.variables(each.power_kw.shape, -np.inf, most_kw)
        before_kwh, after_kwh = ((kwh - floor_kwh) * efficiency for kwh in (stored_kwh[:, :-1], stored_kwh[:, 1:]))
        droop_kwh = pumped_kwh * (most_kw > 0) / sum(len(other.batch.names) for other in batteries)
        program.require(offered_kw * cut_h <= before_kwh - droop_kwh.before(0))
        program.require(offered_kw * cut_h <= after_kwh - droop_kwh, window.hours > cut_h)
        given_kw += offered_kw.sum()
    peak_kw = sum((each.swing_kw(1).sum() for each in pulsing), mean_kw)
    short_kw = program.slack(Priority.LIMIT, peak_kw.shape, window.hours, needs_more)
    program.require(peak_kw - short_kw <= given_kw, needs_more)


def _output_at_hand_kw(generators: Draws) -> Terms:
    """The plant starts a unit for a pulse by itself, but one that a start binds or costs counts only if it runs."""
    column, running = generators.batch.column, generators.schedules.running
    most_kw = generators.batch.trait("max_feed_kw") * generators.batch.trait("forms_grid") + np.zeros(
        generators.power_kw.shape
    )
    if running is None:
        return Terms(most_kw).sum()
    is_bound = sum(column(key, 0) for key in ("min_up", "min_down", "highest_start_cost", "run_for")) > 0
    return (most_kw * (generators.on_all_steps(running, 1) * is_bound + np.where(is_bound, 0.0, 1.0))).sum()
