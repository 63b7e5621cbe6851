"""Loads that are moved inside their daily window (Girbau-Llistuella et al. 2017, eq. 7 to 9)."""

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.batch import BatchView
from agents.planning.block import Block, register
from agents.planning.parts.duty import PlannedDuties, moments
from agents.planning.schedule import Schedules
from agents.planning.window import Window
from cosim.clock import HOUR, Array
from models.shiftable_load import ShiftableLoad


def plan(program: Program, loads: BatchView[ShiftableLoad]) -> Schedules:
    window, owed, rated_kw = loads.window, PlannedDuties.of(loads), loads.column("power_kw")
    contiguous, run_s = loads.column("contiguous")[owed.devices, 0] > 0, Terms(np.zeros(loads.shape))
    for place, rows in ((run_in_one_piece, contiguous), (run_in_any_steps, ~contiguous)):
        if rows.any():
            run_s += place(program, owed.of_rows(rows), window).sum_by(owed.devices[rows], loads.shape[0])
    power_kw = run_s * (rated_kw / HOUR / window.hours)
    program.avoid(loads.tie_break_weight, power_kw, window.hours)

    def setpoints(solution: Solution) -> dict[str, Array]:
        return {"p_kw": np.where(solution.values(run_s) > 0.5, rated_kw, 0.0)}

    # A run that begins or ends inside a step draws more than the step's mean.
    if (
        owed.are_in_whole(window.foreseen).all()
        and (owed.open_s % np.diff(window.edges) == 0)[:, window.foreseen].all()
    ):
        return Schedules(power_kw, setpoints)
    return Schedules(power_kw, setpoints, pulse_kw=rated_kw, pulse_s=max(window.site.step, loads.batch.hold))


def run_in_any_steps(program: Program, owed: PlannedDuties, window: Window) -> Terms:
    """The seconds that each runs in each step. Where the tail has only means, any share of a step will do."""
    is_open, uneven = owed.open_s > 0, ~owed.are_in_whole(window.foreseen)
    on = program.switches(is_open.shape, is_open, whole=window.foreseen)
    run_s, unit_s = on * owed.open_s, owed.longest_s(window.foreseen)
    if uneven.any():
        run_s = cut_last_step_short(program, owed, on, uneven & window.foreseen)
    total = (run_s / unit_s).sum(1)
    program.require(total <= (owed.owed_s / unit_s)[:, 0])
    program.require(total >= (owed.least_s / unit_s)[:, 0])
    return run_s


def cut_last_step_short(program: Program, owed: PlannedDuties, on: Terms, where: np.ndarray) -> Terms:
    """A load stops inside a step only if its time is done: it is on in no later step, and leaves nothing for later."""
    cut = program.variables(on.shape, 0, 1, where & (owed.open_s > 0))
    goes_on = program.switches((len(where), 1), where[:, :1])
    on_from_here = program.variables(on.shape, 0, 1, where)
    following = np.arange(1, on.shape[1] + 1)
    is_last = following == where.sum(1).max()
    on_later = on_from_here.at_steps(np.where(following < on.shape[1], following, -1)) + goes_on * is_last
    program.require(on_from_here >= on, where)
    program.require(on_from_here >= on_later, where)
    program.require(cut <= on, where)
    program.require(cut <= 1 - on_later, where)
    run_s = (on - cut) * owed.open_s
    program.require((run_s * (where / owed.owed_s)).sum(1) >= 1 - goes_on[:, 0], where[:, 0])
    return run_s


def run_in_one_piece(program: Program, owed: PlannedDuties, window: Window) -> Terms:
    """Each picks one step to start in, or none if the whole run fits in later."""
    edges, is_open = window.edges, owed.open_s > 0
    left_s = owed.open_s[:, ::-1].cumsum(1)[:, ::-1] + owed.later_s
    may_start = is_open & np.where(owed.begun, is_open.cumsum(1) == 1, left_s >= owed.owed_s)
    chosen = program.switches(may_start.shape, may_start)
    program.require(chosen.sum(1) <= 1)
    program.require(chosen.sum(1) >= 1, (owed.begun | (owed.least_s > 0))[:, 0])
    starts, steps = np.maximum(edges[:-1], owed.opens), np.arange(len(window.hours))
    longest = ((edges.searchsorted(starts + owed.owed_s) - steps) * may_start).max()
    began_in = steps - np.arange(longest)[:, None]
    seconds = (
        np.minimum(starts[:, began_in] + owed.owed_s[:, None], edges[1:]) - np.maximum(starts, edges[:-1])[:, None]
    )
    return (chosen.at_steps(began_in) * seconds.clip(0)).sum(1)


register(ShiftableLoad, Block(plan, duties=moments))
