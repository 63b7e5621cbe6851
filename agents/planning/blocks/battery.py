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
    model = battery.model
    knots_kw = knots(model, _SEGMENTS if model.loss_kw.a else 1)
    return schedule_of(problem, battery, Converter(problem, knots_kw, model.conversion.inflow_kw(knots_kw)))


def knots(model: Battery, segments: int) -> Array:
    """Even segments on each side of 0."""
    shares = np.linspace(0, 1, segments + 1)
    return np.union1d(-model.discharge_limit_kw * shares, model.charge_limit_kw * shares)


def schedule_of(problem: Problem, battery: DeviceView[Battery], converter: Converter) -> Schedule:
    model = battery.model
    stored_kwh = carry_stored_energy(problem, model, battery.state("soc") * model.capacity_kwh, converter)
    if model.final_soc is not None:
        keep_final_soc_in_reach(problem, model, model.final_soc, stored_kwh[-1])
    problem.pay_per_hour(model.wear_cost_per_kwh, converter.discharge_kw)
    problem.avoid(converter.charge_kw)
    problem.avoid(converter.discharge_kw, weight=0.25)
    soc = [stored * (1 / model.capacity_kwh) for stored in stored_kwh]
    return Schedule([power + model.standby_kw for power in converter.power_kw], states={"soc": soc})


def carry_stored_energy(problem: Problem, model: Battery, start_kwh: float, converter: Converter) -> list[Term]:
    """The stored energy at each edge.

    The band is a hard limit wherever idling keeps it. Elsewhere the battery may be no further out than idling leaves
    it, and pays for each step that it is outside, which brings it back as fast as it can.
    """
    low_kwh, high_kwh = model.soc_min * model.capacity_kwh, model.soc_max * model.capacity_kwh
    kept, kwh_per_kw = (values.tolist() for values in decay(model.self_discharge_per_h, problem.window.hours))
    stored_kwh: list[Term] = [start_kwh]
    idle_kwh, idle_kw = start_kwh, float(model.conversion.inflow_kw(0.0))
    for k in problem.steps:
        idle_kwh = kept[k] * idle_kwh + kwh_per_kw[k] * idle_kw
        stored = problem.variable(min(low_kwh, idle_kwh), max(high_kwh, idle_kwh))
        problem.require(stored == kept[k] * stored_kwh[k] + kwh_per_kw[k] * converter.inflow_kw[k])
        if idle_kwh < low_kwh - 1e-6:
            problem.require(stored + problem.slack(Priority.TARGET) >= low_kwh)
        if idle_kwh > high_kwh + 1e-6:
            problem.require(stored - problem.slack(Priority.TARGET) <= high_kwh)
        stored_kwh.append(stored)
    return stored_kwh


def keep_final_soc_in_reach(problem: Problem, model: Battery, final_soc: float, end_kwh: Term) -> None:
    """The window leaves no more to do than charging at full power does in the rest of the run."""
    kept, kwh_per_kw = map(float, decay(model.self_discharge_per_h, problem.window.hours_beyond))
    later_kwh = kwh_per_kw * float(model.conversion.inflow_kw(model.charge_limit_kw))
    needed_kwh = min((final_soc * model.capacity_kwh - later_kwh) / max(kept, 1e-9), model.capacity_kwh)
    if needed_kwh > 0:
        problem.require(end_kwh + problem.slack(Priority.TARGET) >= needed_kwh)
