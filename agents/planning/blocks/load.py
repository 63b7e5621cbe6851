"""A load that may be curtailed (Parisio and Glielmo, section II-D and eq. 10d)."""

import numpy as np

from agents.planning.problem import Problem, Solution
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView
from cosim.clock import Array
from models.load import Load


def expect(load: DeviceView[Load]) -> Array:
    return load.forecast("demand_kw")


def plan(problem: Problem, load: DeviceView[Load]) -> Schedule:
    demand_kw = expect(load)
    if load.model.curtail_max.bounds()[1] == 0:
        return Schedule.fixed(demand_kw)
    flexible_kw = np.maximum(demand_kw, 0)
    most_kw = load.forecast("curtail_max") * flexible_kw
    reduced_kw = problem.variables(np.minimum(load.forecast("curtail_min") * flexible_kw, most_kw), most_kw)
    problem.pay_per_hour(load.model.curtail_cost_per_kwh, reduced_kw)
    problem.avoid(reduced_kw, weight=3)

    # A share, not a power: a demand above its forecast must not be cut for that alone.
    def setpoints(solution: Solution) -> dict[str, Array]:
        return {"curtail": solution.values(reduced_kw) / np.maximum(flexible_kw, 1e-9)}

    return Schedule([d - reduced for d, reduced in zip(demand_kw.tolist(), reduced_kw, strict=True)], setpoints)
