"""A load that is moved inside its daily window (Girbau-Llistuella et al. 2017, eq. 7 to 9)."""

import numpy as np

from agents.planning.duty import Duty, duties
from agents.planning.problem import Problem, Solution, Term
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView
from cosim.clock import HOUR, Array
from models.shiftable_load import ShiftableLoad


def plan(problem: Problem, load: DeviceView[ShiftableLoad]) -> Schedule:
    model, place = load.model, run_in_one_piece if load.model.contiguous else run_in_any_steps
    days = [place(problem, duty) for duty in duties(load, model.window, model.run_for) if duty.owed_s]
    power_kw = [
        problem.total(run_s[k] for run_s in days if k in run_s) * (model.power_kw / HOUR / problem.hours[k])
        for k in problem.steps
    ]

    def setpoints(solution: Solution) -> dict[str, Array]:
        run_s = solution.values(power_kw) / model.power_kw * np.diff(problem.window.edges)
        return {"p_kw": np.where(run_s > 0.5, model.power_kw, 0.0)}

    return Schedule(power_kw, setpoints)


def run_in_any_steps(problem: Problem, duty: Duty) -> dict[int, Term]:
    """The seconds that it runs in each open step."""
    on = {k: problem.switch() for k in duty.steps}
    shares = on if duty.is_in_whole_steps else cut_last_step_short(problem, on)
    run_s = {k: float(duty.open_s[k]) * share for k, share in shares.items()}
    total = problem.total(run_s.values()) * (1 / duty.open_s.max())
    problem.require(total <= duty.owed_s / duty.open_s.max())
    problem.require(total >= duty.least_s / duty.open_s.max())
    if not duty.is_in_whole_steps and duty.later_s:
        # It stops inside a step only if its time is done.
        cut = problem.total(on[k] - shares[k] for k in on)
        finishes = problem.switch()
        problem.require(cut <= finishes)
        problem.require(total >= duty.owed_s / duty.open_s.max() * finishes)
    return run_s


def cut_last_step_short(problem: Problem, on: dict[int, Term]) -> dict[int, Term]:
    """The share of each step that it runs: all of it, but for the last step in which it is on."""
    shares, on_later = {}, problem.variable(0, 0)
    for k in reversed(on):
        shares[k], on_from_here = problem.variable(0, 1), problem.variable(0, 1)
        problem.require(shares[k] <= on[k])
        problem.require(shares[k] >= on[k] + on_later - 1)
        problem.require(on_from_here >= on[k])
        problem.require(on_from_here >= on_later)
        on_later = on_from_here
    return shares


def run_in_one_piece(problem: Problem, duty: Duty) -> dict[int, Term]:
    """It picks one step to start in, or none if the whole run fits in later."""
    edges = problem.window.edges
    left_s = np.cumsum(duty.open_s[::-1])[::-1] + duty.later_s
    firsts = duty.steps[:1] if duty.begun else [k for k in duty.steps if left_s[k] >= duty.owed_s]
    chosen = [problem.switch() for _ in firsts]
    started = problem.total(chosen)
    problem.require(started == 1 if duty.begun or duty.least_s else started <= 1)
    starts = np.maximum(edges[firsts], duty.opens)[:, None]
    seconds = np.diff(np.clip(edges, starts, starts + duty.owed_s))
    return {
        k: problem.total(s * choice for s, choice in zip(seconds[:, k].tolist(), chosen, strict=True) if s)
        for k in duty.steps
    }
