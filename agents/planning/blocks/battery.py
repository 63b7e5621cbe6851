"""A battery (Parisio and Glielmo, eq. 1 to 3, 10a and 10b)."""

import numpy as np

from agents.planning.conversion import Converter
from agents.planning.problem import Priority, Problem, Term
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView
from cosim.clock import Array
from models.battery import Battery
from models.storage import decay

_SEGMENTS = 8


def expect(battery: DeviceView[Battery]) -> Array:
    return np.full(len(battery.window.hours), float(battery.model.standby_kw))


def plan(problem: Problem, battery: DeviceView[Battery]) -> Schedule:
    return schedule_of(problem, battery, converter_of(problem, battery.model))


def converter_of(problem: Problem, model: Battery, usable: Array | float = 1.0) -> Converter:
    return Converter(problem, model.conversion, knots(model, _SEGMENTS), usable)


def knots(model: Battery, segments: int) -> Array:
    """A curve that bends gets `segments` even ones on each side of 0. Any other is followed exactly."""
    shares = np.linspace(0, 1, segments + 1 if model.loss_kw.a else 2)
    low_kw, high_kw = -model.discharge_limit_kw, model.charge_limit_kw
    corners_kw = [p_kw for p_kw, _ in model.loss_kw.points if low_kw < p_kw < high_kw]
    return np.unique(np.concatenate([low_kw * shares, high_kw * shares, corners_kw]))


def schedule_of(problem: Problem, battery: DeviceView[Battery], converter: Converter) -> Schedule:
    model, window = battery.model, problem.window
    stored_kwh = carry_stored_energy(problem, model, battery.state("soc"), converter, window.hours)
    if model.final_soc is not None:
        keep_in_reach(problem, model, model.final_soc, stored_kwh[-1], window.hours_beyond)
    pay_for_wear(problem, model, converter)
    soc = [stored * (1 / model.capacity_kwh) for stored in stored_kwh]
    return Schedule([power + model.standby_kw for power in converter.power_kw], states={"soc": soc})


def pay_for_wear(problem: Problem, model: Battery, converter: Converter, share: Array | float = 1.0) -> None:
    """`share` is the part of each step in which the converter runs."""
    problem.pay_per_hour(model.wear_cost_per_kwh * share, converter.discharge_kw)
    problem.avoid(converter.charge_kw)
    problem.avoid(converter.discharge_kw, weight=0.25)


def carry_stored_energy(problem: Problem, model: Battery, soc: float, converter: Converter, hours: Array) -> list[Term]:
    """The stored energy at each edge, from `soc` on, if the converter runs for `hours` in each step.

    The band is a hard limit wherever idling keeps it. Elsewhere the battery may be no further out than idling leaves
    it, and pays for each step that it is outside, which brings it back as fast as it can.
    """
    low_kwh, high_kwh = model.soc_min * model.capacity_kwh, model.soc_max * model.capacity_kwh
    kept, kwh_per_kw = (values.tolist() for values in decay(model.self_discharge_per_h, hours))
    idle_kwh, idle_kw = soc * model.capacity_kwh, float(model.conversion.inflow_kw(0.0))
    stored_kwh: list[Term] = [idle_kwh]
    for k in problem.steps:
        if not hours[k]:
            stored_kwh.append(stored_kwh[k])
            continue
        idle_kwh = kept[k] * idle_kwh + kwh_per_kw[k] * idle_kw
        stored = problem.variable(min(low_kwh, idle_kwh), max(high_kwh, idle_kwh))
        problem.require(stored == kept[k] * stored_kwh[k] + kwh_per_kw[k] * converter.inflow_kw[k])
        if idle_kwh < low_kwh - 1e-6:
            problem.require(stored + problem.slack(Priority.TARGET) >= low_kwh)
        if idle_kwh > high_kwh + 1e-6:
            problem.require(stored - problem.slack(Priority.TARGET) <= high_kwh)
        stored_kwh.append(stored)
    return stored_kwh


def keep_in_reach(problem: Problem, model: Battery, target_soc: float, end_kwh: Term, hours_beyond: float) -> None:
    """The window leaves no more to do than charging at full power does in the hours that are left after it."""
    kept, kwh_per_kw = map(float, decay(model.self_discharge_per_h, hours_beyond))
    later_kwh = kwh_per_kw * float(model.conversion.inflow_kw(model.charge_limit_kw))
    needed_kwh = min((target_soc * model.capacity_kwh - later_kwh) / max(kept, 1e-9), model.capacity_kwh)
    if needed_kwh > 0:
        problem.require(end_kwh + problem.slack(Priority.TARGET) >= needed_kwh)
