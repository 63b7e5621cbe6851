"""A generator: commitment, ramps and fuel (Parisio and Glielmo, eq. 7 to 10), and its daily limits."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from agents.planning.duty import Duty, duties
from agents.planning.problem import Priority, Problem, Solution, Term
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView
from cosim.clock import HOUR, Array
from models.daily import WHOLE_DAY, openings
from models.fuel import Fuel, share_in_run
from models.generator import Generator

_TANGENTS = 16
# The plant enforces the daily limits, so a plan breaks them only where a minimum time or a ramp leaves no choice.
_FIRM = 10
_OUTPUT_PRECISION = 1e-4
_SLIGHT = 0.02


@dataclass(frozen=True)
class Commitment:
    running: list[Term]
    starts: list[Term]
    stops: list[Term]
    output_kw: list[Term]


def plan(problem: Problem, generator: DeviceView[Generator]) -> Schedule:
    return schedule_of(commit(problem, generator), generator.model)


def commit(problem: Problem, generator: DeviceView[Generator]) -> Commitment:
    """The unit with all its limits and costs."""
    model, window = generator.model, problem.window
    unit = Commitment(
        problem.switches(), problem.variables(0, 1), problem.variables(0, 1), problem.variables(0, model.max_kw)
    )
    was_running, since = generator.state("running"), window.edges[0] - generator.state("switched_s")
    count_starts_and_stops(problem, unit, was_running)
    bound_output(problem, unit, model)
    hold_minimum_up_time(problem, unit, window.whole_steps(model.min_up))
    hold_minimum_down_time(problem, unit, window.whole_steps(model.min_down))
    for k in problem.steps[: window.whole_steps((model.min_up if was_running else model.min_down) - since)]:
        problem.require(unit.running[k] == was_running)
    if model.ramp_kw_per_h is not None:
        limit_ramps(problem, unit, model.ramp_kw_per_h, model.min_kw, was_running, generator.state("output_kw"))
    pay_for_running(problem, unit, model)
    if model.cost_per_kw2h:
        pay_for_squared_output(problem, unit, model)
    if model.window is not None and model.run_for is not None:
        keep_programme(problem, unit, model, duties(generator, model.window, model.run_for))
    if model.fuel is not None:
        burn_fuel(problem, unit, generator, model.fuel)
    return unit


def schedule_of(unit: Commitment, model: Generator) -> Schedule:
    switches_freely = not (model.start_cost or model.stop_cost or model.min_up or model.min_down or model.run_for)

    def setpoints(solution: Solution) -> dict[str, Array]:
        output_kw, running = solution.values(unit.output_kw), np.round(solution.values(unit.running))
        return {"p_kw": -output_kw, "running": running * (output_kw > 1e-6) if switches_freely else running}

    return Schedule([-output for output in unit.output_kw], setpoints)


def count_starts_and_stops(problem: Problem, unit: Commitment, was_running: float) -> None:
    """Eq. 8. The minimum times, which are at least one step, keep a start and a stop from coinciding."""
    for k, before in enumerate([was_running, *unit.running[:-1]]):
        problem.require(unit.starts[k] - unit.stops[k] == unit.running[k] - before)


def bound_output(problem: Problem, unit: Commitment, model: Generator) -> None:
    """Eq. 10c."""
    for running, output_kw in zip(unit.running, unit.output_kw, strict=True):
        problem.require(output_kw <= model.max_kw * running)
        if model.min_kw:
            problem.require(output_kw >= model.min_kw * running)


def hold_minimum_up_time(problem: Problem, unit: Commitment, steps: int) -> None:
    """A unit that started within the last `steps` steps is running. This is the tight form of eq. 7."""
    for k in problem.steps:
        problem.require(problem.total(unit.starts[max(0, k - max(steps, 1) + 1) : k + 1]) <= unit.running[k])


def hold_minimum_down_time(problem: Problem, unit: Commitment, steps: int) -> None:
    """A unit that stopped within the last `steps` steps is at rest."""
    for k in problem.steps:
        problem.require(problem.total(unit.stops[max(0, k - max(steps, 1) + 1) : k + 1]) <= 1 - unit.running[k])


def limit_ramps(
    problem: Problem, unit: Commitment, ramp_kw_per_h: float, min_kw: float, was_running: float, last_kw: float
) -> None:
    """Eq. 10e, which as printed forbids any start with `min_kw` above the ramp. A start or a stop may jump that far."""
    before = zip([was_running, *unit.running], [last_kw, *unit.output_kw], strict=True)
    for k, (ran, previous_kw) in zip(problem.steps, before, strict=False):
        if k == 0 and math.isnan(last_kw):
            continue
        ramp_kw = ramp_kw_per_h * problem.hours[k]
        jump_kw = max(min_kw, ramp_kw)
        problem.require(unit.output_kw[k] - previous_kw <= ramp_kw * ran + jump_kw * unit.starts[k])
        problem.require(previous_kw - unit.output_kw[k] <= ramp_kw * unit.running[k] + jump_kw * unit.stops[k])


def keep_programme(problem: Problem, unit: Commitment, model: Generator, owed: list[Duty]) -> None:
    """Girbau-Llistuella et al., eq. 17 and 18. The run time is rounded up to whole steps, and the plant cuts it."""
    step_s = problem.window.seen.site.step
    allowed = sum((duty.open_s for duty in owed if duty.owed_s), np.zeros(len(problem.steps))) > 0
    for k in np.flatnonzero(~allowed).tolist():
        problem.require(_FIRM * model.max_kw * unit.running[k] <= problem.slack(Priority.LIMIT))
    for duty in owed:
        steps = problem.total(unit.running[k] * (duty.open_s[k] / step_s) for k in duty.steps)
        most = (duty.owed_s + duty.open_s.max() - 1) / step_s
        most = math.floor(most) if duty.is_in_whole_steps else most
        problem.require(_FIRM * model.max_kw * (steps - most) <= problem.slack(Priority.LIMIT))
        problem.require(model.max_kw * (duty.least_s / step_s - steps) <= problem.slack(Priority.TARGET))


def burn_fuel(problem: Problem, unit: Commitment, generator: DeviceView[Generator], fuel: Fuel) -> None:
    """Girbau-Llistuella et al., eq. 22 and 23, for each day. What is left of the daily minimum is paid for too."""
    window, max_kw = problem.window, generator.model.max_kw
    l_per_h = [fuel.l_per_h * on + fuel.l_per_kwh * kw for on, kw in zip(unit.running, unit.output_kw, strict=True)]
    problem.pay_per_hour(fuel.cost_per_l, l_per_h)
    days, full_l_per_h = openings(WHOLE_DAY, window.seen.site.clock), fuel.l_per_h + fuel.l_per_kwh * max_kw
    for day, open_s, later_s in days.overlaps(window.edges):
        burnt_l = problem.total(l_per_h[k] * (open_s[k] / HOUR) for k in np.flatnonzero(open_s).tolist())
        before_l = generator.state("burnt_l") if day == generator.state("fuel_day") else 0.0
        if fuel.max_l_per_day is not None:
            excess_l = burnt_l - max(fuel.max_l_per_day - before_l, 0)
            kw_per_l = max_kw / full_l_per_h / problem.hours[0]
            problem.require(_FIRM * kw_per_l * excess_l <= problem.slack(Priority.LIMIT))
        least_l = fuel.min_l_per_day * share_in_run(days, day) - before_l - full_l_per_h * later_s / HOUR
        if least_l > 0:
            wasted_l = problem.variable()
            problem.require(burnt_l + wasted_l >= least_l)
            problem.pay(fuel.cost_per_l * wasted_l)


def pay_for_running(problem: Problem, unit: Commitment, model: Generator) -> None:
    problem.pay_per_hour(model.cost_per_kwh, unit.output_kw)
    problem.pay_per_hour(model.cost_per_h, unit.running)
    problem.pay(model.start_cost * problem.total(unit.starts) + model.stop_cost * problem.total(unit.stops))
    problem.avoid(unit.output_kw, weight=2)
    problem.avoid(unit.running)


def pay_for_squared_output(problem: Problem, unit: Commitment, model: Generator) -> None:
    """Eq. 9: the square as the greatest of its tangents. More are added where a step that is carried out lies."""
    square = problem.variables()  # of the output, over max_kw, which keeps the numbers near 1
    problem.pay_per_hour(model.cost_per_kw2h * model.max_kw, square)
    touching = [np.empty(0) for _ in problem.steps]

    def add_tangents(k: int, points_kw: Array) -> None:
        touching[k] = np.union1d(touching[k], points_kw)
        for at_kw in points_kw.tolist():
            slope = at_kw / model.max_kw
            problem.require(square[k] >= 2 * slope * unit.output_kw[k] - slope * at_kw * unit.running[k])

    def refine(solution: Solution) -> Callable[[], None] | None:
        finer = {}
        for k, output_kw in enumerate(solution.values(unit.output_kw[: problem.window.applied])):
            distance_kw = np.abs(touching[k] - output_kw).min()
            if output_kw > 1e-6 and distance_kw > _OUTPUT_PRECISION * model.max_kw:
                finer[k] = output_kw + np.linspace(-distance_kw, distance_kw, 2 * _TANGENTS + 1)[1:-1]

        def add() -> None:
            for k, points_kw in finer.items():
                add_tangents(k, points_kw)

        return add if finer else None

    for k in problem.steps:
        add_tangents(k, np.unique(np.linspace(model.min_kw, model.max_kw, _TANGENTS)))
    # Beside a large linear cost, finer tangents gain nothing, and are so nearly parallel that they upset the solver.
    if model.cost_per_kw2h * model.max_kw > _SLIGHT * abs(model.cost_per_kwh):
        problem.refine(refine)
