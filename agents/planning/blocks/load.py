"""Loads that may be curtailed (Parisio and Glielmo, section II-D and eq. 10d)."""

from typing import Any

import numpy as np

from agents.optimisation.program import Priority, Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.batch import BatchView
from agents.planning.block import Block, register
from agents.planning.parts.ratings import keep_within
from agents.planning.schedule import Schedules, as_terms
from cosim.clock import Array
from models.load import Load


def expect(loads: Any) -> Terms | Array:
    return loads.series("demand_kw")


def is_flexible(load: Load) -> bool:
    return load.curtail_max.bounds()[1] > 0


def plan(program: Program, loads: BatchView[Load]) -> Schedules:
    window, reduced_kw = loads.window, program.variables(loads.shape)
    program.pay(loads.varying("curtail_cost_per_kwh"), reduced_kw, window.hours)
    program.avoid(3, reduced_kw, window.hours)
    if loads.in_outage:
        program.penalise(Priority.CURTAILMENT, reduced_kw, window.hours * window.shedding_weight)

    def with_demand(loads: BatchView[Load]) -> Schedules:
        demand_kw, flexible_kw, most = expect(loads), loads.series("demand_kw", low=0), loads.forecast("curtail_max")
        least = np.minimum(loads.forecast("curtail_min"), most)
        keep_within(program, reduced_kw, least * flexible_kw, most * flexible_kw)
        share_of = (reduced_kw, as_terms(flexible_kw))

        # A share, not a power: a demand above its forecast must not be cut for that alone.
        def setpoints(solution: Solution) -> dict[str, Array]:
            return {"curtail": solution.values(reduced_kw) / np.maximum(solution.values(share_of[1]), 1e-9)}

        renew = None if loads.batch.varies("curtail_cost_per_kwh") else with_demand
        return Schedules(demand_kw - reduced_kw, setpoints, share_of=share_of, renew=renew)

    return with_demand(loads)


register(Load, Block(plan, is_flexible, expect, can_be_shed=True, reactive_series="demand_kvar"))
