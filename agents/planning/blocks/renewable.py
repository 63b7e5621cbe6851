"""PV and wind plants, curtailed as their `control` allows, and not below their minimum (Gholami and Pisano, eq. 2)."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.batch import BatchView
from agents.planning.schedule import Schedules
from cosim.clock import Array, Mask
from models.renewable import Renewable


def expect(plants: Any) -> Array:
    return -np.minimum(plants.forecast("available_kw"), plants.column("feed_limit_kw"))


def is_flexible(plant: Renewable) -> bool:
    return plant.control != "none"


def plan(program: Program, plants: BatchView[Renewable]) -> Schedules:
    window, switched = plants.window, plants.batch.derived(_are_switched)
    curtailed_kw, any_switched = program.variables(plants.shape), switched.any()
    program.pay(plants.varying("curtail_cost_per_kwh"), curtailed_kw, window.hours)
    program.avoid(0.5, curtailed_kw, window.hours)
    can_renew = not (any_switched or plants.batch.varies("curtail_cost_per_kwh"))
    has_minimum = plants.batch.varies("min_kw") or plants.column("min_kw").any()

    def with_weather(plants: BatchView[Renewable]) -> Schedules:
        available_kw = -expect(plants)
        firm_kw = np.minimum(plants.varying("min_kw"), available_kw) if has_minimum else None
        program.confine(curtailed_kw, 0, available_kw if firm_kw is None else available_kw - firm_kw)
        if any_switched:
            where = switched & (available_kw > 0) & window.in_horizon
            program.require(curtailed_kw == available_kw * program.switches(plants.shape, where), where)

        # No cap where nothing is curtailed, so that weather better than its forecast is used.
        def setpoints(solution: Solution) -> dict[str, Array]:
            curtailed = solution.values(curtailed_kw)
            return {"p_kw": np.where(curtailed > 1e-6, (curtailed - available_kw).round(7), np.nan)}

        share_of, renew = (curtailed_kw, Terms(available_kw * switched)), with_weather if can_renew else None
        return Schedules(curtailed_kw - available_kw, setpoints, share_of=share_of, renew=renew, firm_kw=firm_kw)

    return with_weather(plants)


def _are_switched(plants: Sequence[Renewable]) -> Mask:
    return np.array([[plant.control == "switch"] for plant in plants])
