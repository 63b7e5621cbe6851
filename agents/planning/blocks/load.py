"""Loads that may be curtailed (Parisio and Glielmo, section II-D and eq. 10d)."""

from typing import Any

import numpy as np

from agents.optimisation.program import Priority, Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.batch import BatchView
from agents.planning.schedule import Schedules
from cosim.clock import Array
from models.load import Load


def expect(loads: Any) -> Array:
    return loads.forecast("demand_kw")


def is_flexible(load: Load) -> bool:
    return load.curtail_max.bounds()[1] > 0


def plan(program: Program, loads: BatchView[Load]) -> Schedules:
    window, reduced_kw = loads.window, program.variables(loads.shape)
    program.pay(loads.varying("curtail_cost_per_kwh"), reduced_kw, window.hours)
    program.avoid(3, reduced_kw, window.hours)
    if loads.in_outage:
        program.penalise(Priority.CURTAILMENT, reduced_kw, window.hours * window.shedding_weight)

    def with_demand(loads: BatchView[Load]) -> Schedules:
        demand_kw = expect(loads)
        flexible_kw = np.maximum(demand_kw, 0)
        most_kw = loads.forecast("curtail_max") * flexible_kw
        program.confine(reduced_kw, np.minimum(loads.forecast("curtail_min") * flexible_kw, most_kw), most_kw)

        # A share, not a power: a demand above its forecast must not be cut for that alone.
        def setpoints(solution: Solution) -> dict[str, Array]:
            return {"curtail": solution.values(reduced_kw) / np.maximum(flexible_kw, 1e-9)}

        renew = None if loads.batch.varies("curtail_cost_per_kwh") else with_demand
        return Schedules(demand_kw - reduced_kw, setpoints, share_of=(reduced_kw, Terms(flexible_kw)), renew=renew)

    return with_demand(loads)
