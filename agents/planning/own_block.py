"""Running the `plan` method of a user's model beside the built-in blocks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.planning.batch import BatchView
from agents.planning.local_rule import run_ahead
from agents.planning.problem import Problem, Schedule
from agents.planning.resampling import at_moments
from agents.planning.schedule import CarrierFlow, Schedules
from agents.planning.window import DeviceView
from cosim.clock import Array


def plan(program: Program, view: BatchView[Any]) -> Schedules:
    """The method gets the planner's own steps, uncut and without the tail. There its devices follow their rule."""
    window, step, hold = view.window, view.window.site.step, view.batch.hold
    starts = window.edges[:-1]
    begins = window.in_horizon & ((np.ceil(starts // step * step / hold) * hold == starts) | (starts == starts[0]))
    if not begins.any():
        return Schedules.fixed(run_ahead(view.devices))
    own = window.with_edges(np.append(starts[begins], window.edges[window.in_horizon.sum()]))
    problem, devices = Problem(program, own), BatchView(view.batch, own).devices
    schedules = [_checked(device.model.plan(problem, device), device) for device in devices]
    powers = [term for schedule in schedules for term in schedule.power_kw]
    heats = [schedule.heat_kw for schedule in schedules]
    problem.hand_over([*powers, *(term for each in heats if each is not None for term in each)])
    power_kw = problem.terms(powers).reshape(len(devices), -1)
    steps = np.where(window.in_horizon, begins.cumsum() - 1, -1)

    def setpoints(solution: Solution) -> dict[str, Array]:
        told = _stacked([schedule.setpoints_in(problem.solution(solution)) for schedule in schedules])
        return {key: values[:, steps] for key, values in told.items()}

    states = {}
    for key in dict.fromkeys(key for schedule in schedules for key in schedule.states):
        rows = [schedule.states.get(key, [np.nan] * len(own.edges)) for schedule in schedules]
        terms = problem.terms([term for row in rows for term in row])
        states[key] = at_moments(terms.reshape(len(rows), -1), own.edges, window.edges)

    later_kw = run_ahead(view.devices) if (steps < 0).any() else 0.0
    flows = []
    if view.batch.on_circuits and any(each is not None for each in heats):
        by_rule = run_ahead(devices, "heat_kw").tolist() if any(each is None for each in heats) else []
        rows = [by_rule[row] if each is None else each for row, each in enumerate(heats)]
        heat_kw = problem.terms([term for row in rows for term in row]).reshape(len(devices), -1)
        later_heat_kw = run_ahead(view.devices, "heat_kw") if (steps < 0).any() else 0.0
        flows.append(CarrierFlow("heat_kw", view.batch.circuits, heat_kw.at_steps(steps, later_heat_kw)))
    return Schedules(power_kw.at_steps(steps, later_kw), setpoints, states, flows)


def _checked(answer: object, device: DeviceView[Any]) -> Schedule:
    steps = len(device.window.hours)
    flows = [answer.power_kw, answer.heat_kw] if isinstance(answer, Schedule) else []
    if not isinstance(answer, Schedule) or any(each is not None and len(list(each)) != steps for each in flows):
        code = device.model.plan.__code__
        raise TypeError(
            f"plan() of {device.name} must return Schedule(power_kw), with a term for each of the {steps} steps "
            f"({code.co_filename}:{code.co_firstlineno})"
        )
    return answer


def _stacked(each: Sequence[Mapping[str, Array]]) -> dict[str, Array]:
    """A row for each device, which is NaN if it lacks that attribute."""
    absent = {key: np.full(len(values), np.nan) for own in each for key, values in own.items()}
    return {key: np.array([own.get(key, nothing) for own in each], dtype=float) for key, nothing in absent.items()}
