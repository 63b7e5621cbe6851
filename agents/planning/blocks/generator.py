"""Generators: commitment, ramps and costs (Parisio and Glielmo, eq. 7 to 10)."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from agents.optimisation.program import Program, Solution, Stage
from agents.optimisation.terms import Terms
from agents.planning.batch import Batch, BatchView
from agents.planning.block import Block, register
from agents.planning.parts import duty
from agents.planning.parts.generator_limits import burn_fuel, keep_programme, next_deliveries
from agents.planning.schedule import Schedules
from agents.planning.window import Window
from cosim.clock import HOUR, Array, Mask
from models.generator import Generator

_TANGENTS = 16
_FEW_TANGENTS = 5
_OUTPUT_PRECISION = 1e-4
_SLIGHT = 0.02
_BINDING = ("highest_start_cost", "highest_stop_cost", "min_up", "min_down", "run_for", "start_delay")


class Commitment(NamedTuple):
    """In the tail, `running` is a share of the step."""

    running: Terms
    starts: Terms
    stops: Terms
    output_kw: Terms
    may_switch: Mask


def duties(generators: BatchView[Generator], sight: float) -> Iterable[tuple[float, ...]]:
    """A start or a stop binds a unit for a time. A programme is a duty too, and so is a tank that may run dry."""
    window, ramp_h = generators.window, generators.column("max_kw") / generators.column("ramp_kw_per_h", np.inf)
    binds_s = max(generators.column("min_up").max(), generators.column("min_down").max(), ramp_h.max() * HOUR)
    binds_s += generators.column("start_delay").max()
    if binds_s > window.site.step:
        yield 0, window.edges[-2] + np.ceil(binds_s)
    yield from duty.moments(generators, sight)
    yield from ((0, delivery_s) for delivery_s in next_deliveries(generators))


def plan(program: Program, generators: BatchView[Generator]) -> Schedules:
    unit, was_running = commit(program, generators), generators.state("running")
    # Eq. 8, then 10c.
    program.require(
        unit.starts - unit.stops == unit.running - unit.running.before(was_running), unit.may_switch, "starts_and_stops"
    )
    ready = _ready_share(generators)
    program.require(unit.output_kw <= generators.column("max_kw") * ready * unit.running, name="max_output")
    if isinstance(built := generators.built("max_kw"), Terms):
        program.require(unit.output_kw <= generators.column("max_kw") * built, name="size")
    # A least output that follows a chosen size would be a product of two variables, so it is left out.
    min_kw = generators.column("min_kw") * (not isinstance(generators.built("min_kw"), Terms))
    program.require(unit.output_kw >= min_kw * ready * unit.running, min_kw > 0, "min_output")
    hold_minimum_times(program, generators, unit)
    if np.isfinite(generators.column("ramp_kw_per_h", np.inf)).any():
        limit_ramps(program, generators, unit)
    pay_for_running(program, generators, unit)
    if generators.column("cost_per_kw2h").any():
        pay_for_squared_output(program, generators, unit)
    if generators.column("run_for", 0).any():
        keep_programme(program, generators, unit.running)
    if any(model.fuel for model in generators.batch.models):
        burn_fuel(program, generators, _engine_on(generators, unit), unit.output_kw)

    def setpoints(solution: Solution) -> dict[str, Array]:
        output_kw, running = solution.values(unit.output_kw), solution.values(unit.running).round()
        holds_reserve = generators.window.scenario.grid.reserve is not None and not generators.batch.section.connected
        bound = sum(generators.column(key, 0) for key in _BINDING) + holds_reserve
        told = {"p_kw": -output_kw / np.maximum(ready, 1e-9), "running": running * ((output_kw > 1e-6) | (bound > 0))}
        if generators.column("start_delay").any():
            told["ready_at_s"] = _next_need_s(generators, running * (ready > 0) > 0)
        return told

    def most_feed_kw() -> Terms:
        rated_kw = generators.column("max_kw") * (ready == 1) * unit.running
        ramp_kw = generators.column("ramp_kw_per_h", np.inf) * generators.window.hours
        if not (binds := ramp_kw < generators.column("max_kw")).any():
            return rated_kw
        most_kw, last_kw = program.variables(generators.shape), generators.state("output_kw")
        before_kw = unit.output_kw.before(np.where(np.isnan(last_kw), generators.column("max_kw"), last_kw))
        ramp_kw = np.where(binds, ramp_kw, 0)
        program.require(most_kw <= rated_kw)
        program.require(
            most_kw <= before_kw + ramp_kw + (generators.column("min_kw") - ramp_kw).clip(0) * unit.starts, binds
        )
        return most_kw

    return Schedules(-unit.output_kw, setpoints, running=unit.running, most_feed_kw=most_feed_kw)


def _ready_share(generators: BatchView[Generator]) -> Array | float:
    """The part of each step in which a unit can feed in, if it is started as early as it can be.

    A later start costs a step nothing: the setpoint `ready_at_s` has the unit start its delay before that step.
    """
    if not (delay_s := generators.column("start_delay")).any():
        return 1.0
    window, switched_s = generators.window, generators.state("switched_s")
    free_s = np.maximum(switched_s + generators.column("min_down"), window.edges[0])
    ready_s = np.where(generators.state("running") > 0, switched_s, free_s) + delay_s
    return np.where(delay_s > 0, ((window.edges[1:] - ready_s) / np.diff(window.edges)).clip(0, 1), 1.0)


def _engine_on(generators: BatchView[Generator], unit: Commitment) -> Terms:
    """`running`, with each start's delay as a further share of its step."""
    if not (delay_s := generators.column("start_delay")).any():
        return unit.running
    edges = generators.window.edges
    return unit.running + unit.starts * (np.minimum(delay_s, edges[:-1] - edges[0]) / np.diff(edges))


def _next_need_s(generators: BatchView[Generator], feeds: Mask) -> Array:
    """For each step in which a unit does not feed in, when the next one begins in which it does. Else NaN."""
    begins_s = np.where(feeds, generators.window.edges[:-1], np.inf)
    next_s = np.minimum.accumulate(begins_s[:, ::-1], axis=1)[:, ::-1]
    return np.where(np.isfinite(next_s) & ~feeds & (generators.column("start_delay") > 0), next_s, np.nan)


def commit(program: Program, generators: BatchView[Generator]) -> Commitment:
    """Where a limit has cut the planner's step, only a programmable unit switches inside it."""
    window, shape = generators.window, generators.shape
    planners_step = window.edges[:-1] // window.site.step
    may_switch = (np.diff(planners_step, prepend=-1) > 0) | (generators.column("run_for", 0) > 0)
    switches = program.switches(shape, may_switch, window.in_horizon, _as_last_planned(generators))
    program.count(switches)
    last_switch = np.maximum.accumulate(np.arange(shape[1]) * may_switch, axis=1)
    running = switches[np.arange(shape[0])[:, None], last_switch]
    starts, stops = (program.variables(shape, 0, 1, may_switch) for _ in range(2))
    return Commitment(running, starts, stops, program.variables(shape, 0, generators.column("max_kw")), may_switch)


def _as_last_planned(generators: BatchView[Generator]) -> Array:
    """Its last step stands for those that the last plan did not reach."""
    plan, unknown = generators.window.last_plan, np.full(generators.shape, np.nan)
    if plan is None:
        return unknown
    steps = np.minimum(plan.edges.searchsorted(generators.window.edges[:-1], "right"), len(plan.edges) - 1) - 1
    told = [plan.setpoints.get(name, {}).get("running") for name in generators.batch.names]
    return np.array([unknown[0] if running is None else running[steps] for running in told])


def hold_minimum_times(program: Program, generators: BatchView[Generator], unit: Commitment) -> None:
    """A unit that started within `min_up` is running, and one that stopped within `min_down` is at rest.

    This is the tight form of eq. 7. Each time is at least a step, which keeps a start and a stop from coinciding.
    """
    window, was_running, switched_s = generators.window, generators.state("running"), generators.state("switched_s")
    for name, switches, state, was in (
        ("min_up", unit.starts, unit.running, was_running),
        ("min_down", unit.stops, 1 - unit.running, 1 - was_running),
    ):
        seconds, steps = np.maximum(generators.column(name), 1), np.arange(generators.shape[1])
        first = was * _share_before(switched_s + seconds, window)
        if name == "min_down":  # after its rest it takes its delay to start
            seconds = seconds + generators.column("start_delay") * (seconds > 1)
        longest = (window.edges[:-1].searchsorted(window.edges[:-1] + seconds.max()) - steps).max()
        earlier = steps - np.arange(longest)[:, None]
        recent = switches.at_steps(earlier) * _share_before(window.edges[earlier] + seconds[:, None], window)
        program.require(recent.sum(1) + first <= state, unit.may_switch, name)


def _share_before(moments: Array, window: Window) -> Array:
    """Of each step. Inside the horizon it is rounded up."""
    share = ((moments - window.edges[:-1]) / (window.hours * HOUR)).clip(0, 1)
    return np.where(window.in_horizon, share > 0, share.round(9))


def limit_ramps(program: Program, generators: BatchView[Generator], unit: Commitment) -> None:
    """Eq. 10e, which as printed forbids any start with `min_kw` above the ramp. A start or a stop may jump that far."""
    max_kw, last_kw = generators.column("max_kw"), generators.state("output_kw")
    ramp_kw = np.minimum(generators.column("ramp_kw_per_h", np.inf) * generators.window.hours, max_kw)
    jump_kw = np.maximum(generators.column("min_kw"), ramp_kw)
    binds = (ramp_kw < max_kw) & ~(np.isnan(last_kw) & (np.arange(generators.shape[1]) == 0))
    rise_kw = unit.output_kw - unit.output_kw.before(np.nan_to_num(last_kw))
    ran = unit.running.before(generators.state("running"))
    program.require(rise_kw <= ramp_kw * ran + jump_kw * unit.starts, binds, "ramp_up")
    program.require(-rise_kw <= ramp_kw * unit.running + jump_kw * unit.stops, binds, "ramp_down")


def pay_for_running(program: Program, generators: BatchView[Generator], unit: Commitment) -> None:
    hours = generators.window.hours
    program.pay(generators.varying("cost_per_kwh"), unit.output_kw, hours)
    program.pay(generators.column("cost_per_h"), _engine_on(generators, unit), hours)
    program.pay(generators.varying("start_cost", at_start=True), unit.starts)
    program.pay(generators.varying("stop_cost", at_start=True), unit.stops)
    program.avoid(2 + 0.1 * generators.tie_break_weight, unit.output_kw, hours)
    program.avoid(1, unit.running, hours)


def pay_for_squared_output(program: Program, generators: BatchView[Generator], unit: Commitment) -> None:
    """Eq. 9: the square as the greatest of its tangents. More are added where a step that is carried out lies."""
    window, (min_kw, max_kw) = generators.window, map(generators.column, ("min_kw", "max_kw"))
    price = generators.column("cost_per_kw2h") * max_kw
    square = program.variables(generators.shape, where=price > 0)  # over max_kw, which keeps the numbers near 1
    program.pay(price, square, window.hours)
    # Beside a large linear cost, a few tangents are enough to choose the units that run.
    matters = price > _SLIGHT * np.abs(generators.varying("cost_per_kwh")).min(axis=1, keepdims=True)
    touching_kw: list[Array] = []

    def add_tangents(at_kw: Array, where: Mask) -> None:
        slope = at_kw / max_kw
        program.require(square >= 2 * slope * unit.output_kw - slope * at_kw * unit.running, where, "fuel_curve")
        touching_kw.extend(np.where(where, at_kw, np.inf) + np.zeros(generators.shape))

    def refine(solution: Solution) -> bool:
        output_kw = solution.values(unit.output_kw)
        distance_kw = np.abs(np.array(touching_kw) - output_kw).min(0)
        coarse = (price > 0) & (output_kw > 1e-6) & (distance_kw > _OUTPUT_PRECISION * max_kw)
        coarse[:, window.applied :] = False
        if coarse.any():
            around = np.linspace(-1, 1, 2 * _TANGENTS + 1)[1:-1, None, None]
            add_tangents(output_kw + around * np.where(coarse, distance_kw, 0), coarse)
        return bool(coarse.any())

    for count, where in ((_TANGENTS, matters), (_FEW_TANGENTS, (price > 0) & ~matters)):
        if where.any():
            add_tangents(np.linspace(min_kw, max_kw, count), where)
    program.refine(refine, Stage.FINE)


def ramps_slowly(generators: Batch[Generator]) -> bool:
    ramp_kw = generators.column("ramp_kw_per_h", np.inf) * generators.group.devices[0].step / HOUR
    return bool((ramp_kw < generators.column("max_kw")).any())


register(Generator, Block(plan, duties=duties, longest_tail_s=np.inf, ramps_slowly=ramps_slowly))
