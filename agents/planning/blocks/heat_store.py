"""Stores of heat, and the loads that draw on them."""

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.batch import BatchView
from agents.planning.block import Block, register
from agents.planning.parts.ratings import keep_within
from agents.planning.parts.tank import duties
from agents.planning.resampling import at_edges
from agents.planning.schedule import CarrierFlow, Schedules, as_terms
from cosim.clock import Array
from models.heat.heat_load import HeatLoad
from models.heat.heat_store import HeatStore
from models.storage import decay


def plan(program: Program, tanks: BatchView[HeatStore]) -> Schedules:
    capacity_kwh, max_kw = tanks.column("capacity_kwh"), tanks.column("max_kw", np.inf)
    there_kwh = capacity_kwh * tanks.built("capacity_kwh")
    heat_kw, stored_kwh = program.variables(tanks.shape, -max_kw, max_kw), program.variables(tanks.shape)
    keep_within(program, stored_kwh, 0.0, there_kwh)
    first_kwh = as_terms(there_kwh * tanks.state("soc").clip(0, 1)) * (np.arange(len(tanks.window.edges)) == 0)
    at_edges_kwh = at_edges(0.0, stored_kwh) + first_kwh
    kept, kwh_per_kw = decay(tanks.column("self_discharge_per_h"), tanks.window.hours)
    program.require(stored_kwh == kept * at_edges_kwh[:, :-1] + kwh_per_kw * heat_kw, name="stored_heat")

    def setpoints(solution: Solution) -> dict[str, Array]:
        """Where a source has no setpoint, it is the tank's that makes it run as planned."""
        return {"heat_kw": solution.values(heat_kw), "yields": np.full(tanks.shape, float(tanks.batch.has_sources))}

    flows = [CarrierFlow("heat_kw", tanks.batch.circuits, heat_kw)]
    return Schedules(Terms(np.zeros(tanks.shape)), setpoints, {"soc": at_edges_kwh / capacity_kwh}, flows)


def demands(loads: BatchView[HeatLoad]) -> list[CarrierFlow]:
    return [CarrierFlow("heat_kw", loads.batch.circuits, as_terms(loads.series("demand_kw")))]


register(HeatStore, Block(plan, expect=lambda tanks: 0.0, duties=duties, serves_demand=True, yields_in_step=True))
register(HeatLoad, Block(expect=lambda loads: 0.0, expect_flows=demands))
