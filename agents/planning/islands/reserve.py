"""An island's spinning reserve in a plan, counted as the plant counts it."""

from collections.abc import Sequence

import numpy as np

from agents.optimisation.program import Priority, Program
from agents.optimisation.terms import Terms
from agents.planning.draws import Draws
from agents.planning.window import Window
from cosim.clock import HOUR, Array
from cosim.reserve import Reserve


def hold_reserve(
    program: Program, window: Window, draws: Sequence[Draws], reserve: Reserve, own_kw: Array | float
) -> None:
    """Keep the reserve in each step, as a target.

    Args:
        draws: The island's devices.
        own_kw: What the network's own elements draw there.
    """
    spare_kw = Terms(np.zeros(len(window.hours)) - reserve.kw - reserve.load * np.maximum(own_kw, 0))
    lost_kw = [Terms(np.zeros((1, len(window.hours))))]
    for each in draws:
        per_kw = np.array([[reserve.per_kw(traits, each.batch.role)] for traits in each.batch.traits])
        if per_kw.any():
            spare_kw -= (each.power_kw * per_kw).sum()
        shares = (each.batch.trait("droop_share") > 0) * each.batch.trait("forms_grid")
        room_kw = Terms(np.zeros(each.power_kw.shape))
        if shares.any() and (most_kw := _most_feed_kw(program, window, each)) is not None:
            room_kw = (most_kw + each.power_kw) * shares
            spare_kw += room_kw.sum()
        if reserve.largest_unit and each.batch.role == "generator":
            lost_kw.append(room_kw - each.power_kw)
    short_kw = program.slack(Priority.TARGET, spare_kw.shape, window.hours)
    for kw in lost_kw:
        program.require(spare_kw + short_kw >= kw, name="reserve")
    program.tell_of(short_kw[: window.applied], "its plan falls {} kW short of the reserve", 1e-3)


def _most_feed_kw(program: Program, window: Window, units: Draws) -> Terms | None:
    """What each could feed in through a step. None for units that hold no reserve in a plan."""
    traits, rating_kw = units.batch.traits[0], units.batch.trait("max_feed_kw") + np.zeros(units.power_kw.shape)
    if units.schedules.most_feed_kw is not None:
        return units.on_all_steps(units.schedules.most_feed_kw())
    if not traits.is_store:
        return Terms(rating_kw) if units.batch.role == "generator" and not traits.is_started else None
    # A store offers what its energy could keep up for one step of the plant, at any time in a step of the plan.
    scenario, limits, efficiency = window.scenario, units.store_limits, units.batch.trait("discharge_efficiency")
    step_h = min(window.site.step, scenario.grid_step, *(fleet[0].step for fleet in scenario.fleets)) / HOUR
    most_kw = program.variables(rating_kw.shape, -np.inf, limits.discharge_kw + 0 * rating_kw)
    before_kwh, after_kwh = (
        (kwh - limits.low_kwh) * efficiency for kwh in (units.stored_kwh[:, :-1], units.stored_kwh[:, 1:])
    )
    program.require(most_kw * step_h <= before_kwh)
    program.require((most_kw + units.power_kw) * step_h <= after_kwh, window.hours > step_h * 1.001)
    return most_kw
