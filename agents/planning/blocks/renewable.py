"""A PV or wind plant, curtailed as its `control` allows."""

import numpy as np

from agents.planning.problem import Problem, Solution
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView
from cosim.clock import Array
from models.renewable import Renewable


def expect(plant: DeviceView[Renewable]) -> Array:
    return -plant.forecast("available_kw")


def plan(problem: Problem, plant: DeviceView[Renewable]) -> Schedule:
    available_kw = -expect(plant)
    if plant.model.control == "none":
        return Schedule.fixed(-available_kw)
    if plant.model.control == "switch":
        curtailed_kw = [kw * problem.switch() if kw else 0.0 for kw in available_kw.tolist()]
    else:
        curtailed_kw = [problem.variable(0, kw) if kw else 0.0 for kw in available_kw.tolist()]
    problem.pay_per_hour(plant.model.curtail_cost_per_kwh, curtailed_kw)
    problem.avoid(curtailed_kw, weight=0.5)

    # No cap where nothing is curtailed, so that weather better than its forecast is used.
    def setpoints(solution: Solution) -> dict[str, Array]:
        curtailed = solution.values(curtailed_kw)
        return {"p_kw": np.where(curtailed > 1e-6, np.round(curtailed - available_kw, 7), np.nan)}

    return Schedule([unused - kw for unused, kw in zip(curtailed_kw, available_kw.tolist(), strict=True)], setpoints)
