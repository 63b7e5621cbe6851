"""Heat pumps and boilers. Their setpoints yield, so that a demand below its forecast has no heat dumped."""

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning import tie_breaks
from agents.planning.batch import BatchView
from agents.planning.block import Block, register
from agents.planning.parts.ratings import keep_within
from agents.planning.schedule import CarrierFlow, Schedules
from cosim.clock import Array
from models.heat.boiler import Boiler
from models.heat.heat_pump import HeatPump, cop_of, factors


def plan_pumps(program: Program, pumps: BatchView[HeatPump]) -> Schedules:
    power_kw, min_kw, max_kw = program.variables(pumps.shape), pumps.column("min_kw"), pumps.column("max_kw")
    keep_within(program, power_kw, 0.0, max_kw * pumps.built("max_kw"))
    if np.count_nonzero(min_kw):
        # Beyond the horizon a mean is enough.
        switches = (min_kw > 0) & pumps.window.in_horizon
        running = program.switches(pumps.shape, switches)
        program.require(power_kw >= min_kw * running, switches, name="heat_pump_min")
        program.require(power_kw <= max_kw * running, switches, name="heat_pump_max")
        program.count(running[min_kw[:, 0] > 0][:, pumps.window.in_horizon])
    program.avoid(tie_breaks.HEATING, power_kw, pumps.window.hours)

    def setpoints(solution: Solution) -> dict[str, Array]:
        return {"p_kw": solution.values(power_kw), "yields": np.ones(pumps.shape)}

    heat_kw = -power_kw * cop_of(pumps.forecast, lambda name: pumps.batch.derived(factors, name)[:, None])
    return Schedules(power_kw, setpoints, flows=[CarrierFlow("heat_kw", pumps.batch.circuits, heat_kw)])


def plan_boilers(program: Program, boilers: BatchView[Boiler]) -> Schedules:
    given_kw, hours = program.variables(boilers.shape), boilers.window.hours
    keep_within(program, given_kw, 0.0, boilers.column("max_heat_kw") * boilers.built("max_heat_kw"))
    program.pay(boilers.varying("fuel_cost_per_kwh") / boilers.column("efficiency"), given_kw, hours)
    program.avoid(tie_breaks.HEATING, given_kw, hours)

    def setpoints(solution: Solution) -> dict[str, Array]:
        return {"heat_kw": 0.0 - solution.values(given_kw), "yields": np.ones(boilers.shape)}

    flows = [CarrierFlow("heat_kw", boilers.batch.circuits, -given_kw)]
    return Schedules(Terms(np.zeros(boilers.shape)), setpoints, flows=flows)


register(HeatPump, Block(plan_pumps))
register(Boiler, Block(plan_boilers, expect=lambda boilers: 0.0))
