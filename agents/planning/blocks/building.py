"""Buildings, by the plant's exact solution over a step. Their band is a target."""

import numpy as np

from agents.optimisation.program import Priority, Program, Solution
from agents.optimisation.terms import Terms, filled
from agents.planning.batch import BatchView
from agents.planning.block import Block, register
from agents.planning.parts.tank import duties
from agents.planning.resampling import at_edges
from agents.planning.schedule import CarrierFlow, Schedules
from cosim.clock import Array
from models.heat.building import Building, kelvin_per_kw

_WITHHELD_WEIGHT = 0.5
"""Of a kWh of heat that is withheld. Up to a COP of 10, a kWh of electricity then weighs less than one over a limit."""
_UNCOOLED_WEIGHT = 0.1
"""So a building that nothing cools is not left too cold ahead of a hot day."""
_LONGEST_H = 50
_SLIGHT_K = 1e-3
_NO_LIMIT_C = 1000


def plan(program: Program, buildings: BatchView[Building]) -> Schedules:
    shape, batch, first_c = buildings.shape, buildings.batch, buildings.state("indoor_c")
    loss, max_kw = buildings.column("loss_kw_per_k"), buildings.column("max_heat_kw", np.inf)
    is_heated, is_cooled = (
        np.array([[n is not None] for n in own]) for own in (batch.circuits, batch.cooling_circuits)
    )
    heat_kw, cold_kw = (program.variables(shape, 0, max_kw, where) for where in (is_heated, is_cooled))
    after_c = program.variables(shape, -np.inf)
    before_c = after_c.before(first_c)
    free_kw = buildings.series("gains_kw") + loss * buildings.forecast("outdoor_c")
    k_per_kw = kelvin_per_kw(loss, buildings.column("capacity_kwh_per_k"), buildings.window.hours)
    warming_kw = heat_kw - cold_kw + free_kw - loss * before_c
    program.require((after_c - before_c) / k_per_kw == warming_kw, name="indoor_temperature")

    min_c, top_c = (filled(buildings.varying(key), shape) for key in ("min_c", "top_c"))
    _stay_above(program, buildings, after_c, first_c, min_c, _WITHHELD_WEIGHT)
    _stay_above(program, buildings, -after_c, -first_c, -top_c, np.where(is_cooled, _WITHHELD_WEIGHT, _UNCOOLED_WEIGHT))
    indoor_c = at_edges(first_c, after_c)

    def setpoints(solution: Solution) -> dict[str, Array]:
        """The thermostat holds the band against a wrong forecast, but for the steps in which the plan leaves it."""
        planned_c = solution.values(indoor_c)
        lowest_c, highest_c = (end(planned_c[:, :-1], planned_c[:, 1:]) for end in (np.minimum, np.maximum))
        told = {
            "heat_kw": solution.values(heat_kw),
            "min_c": np.where(lowest_c > min_c - _SLIGHT_K, min_c, -_NO_LIMIT_C),
            "max_c": np.where(highest_c < top_c + _SLIGHT_K, top_c, _NO_LIMIT_C),
        }
        return told | {"cold_kw": solution.values(cold_kw)} if is_cooled.any() else told

    flows = [CarrierFlow("heat_kw", batch.circuits, heat_kw)]
    flows += [CarrierFlow("heat_kw", batch.cooling_circuits, cold_kw, "cold_kw")] * bool(is_cooled.any())
    return Schedules(Terms(np.zeros(shape)), setpoints, {"indoor_c": indoor_c}, flows)


def _stay_above(
    program: Program,
    buildings: BatchView[Building],
    after_c: Terms,
    first_c: Array,
    low_c: Array,
    weight: Array | float,
) -> None:
    """Hold each step's `low_c` at its start and at its end.

    A miss is counted in the kWh that the thermostat would have given: those by which the building falls below the
    band, and those that it loses less while it stays there.
    """
    shape, capacity = buildings.shape, buildings.column("capacity_kwh_per_k")
    loss = np.maximum(buildings.column("loss_kw_per_k"), capacity / _LONGEST_H)
    at_end_c = np.maximum(low_c, np.append(low_c[:, 1:], low_c[:, -1:], axis=1))
    below_k = program.slack(Priority.TARGET, shape, weight * loss * buildings.window.hours)
    fall_k = program.slack(Priority.TARGET, shape, weight * capacity)
    program.require(after_c + below_k >= at_end_c, name="comfort")
    program.require(fall_k >= below_k - below_k.before(np.maximum(low_c[:, :1] - first_c, 0)))


register(Building, Block(plan, expect=lambda buildings: 0.0, duties=duties, serves_demand=True))
