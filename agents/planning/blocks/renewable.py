"""PV and wind plants, curtailed as their `control` allows, and not below their minimum (Gholami and Pisano, eq. 2)."""

from typing import Any

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning import tie_breaks
from agents.planning.batch import BatchView
from agents.planning.block import Block, register
from agents.planning.parts.ratings import MOST_KW, keep_within
from agents.planning.schedule import Schedules, as_terms
from cosim.clock import Array, Mask
from models.renewable import Renewable


def expect(plants: Any) -> Terms | Array:
    return -_available_kw(plants, np.inf)


def is_flexible(plant: Renewable) -> bool:
    return plant.control != "none"


def plan(program: Program, plants: BatchView[Renewable]) -> Schedules:
    window, switched = plants.window, plants.batch.trait("is_switched") > 0
    curtailed_kw, any_switched = program.variables(plants.shape), switched.any()
    program.pay(plants.varying("curtail_cost_per_kwh"), curtailed_kw, window.hours)
    program.avoid(tie_breaks.curtailing(window), curtailed_kw, window.hours)
    can_renew = not (any_switched or plants.batch.varies("curtail_cost_per_kwh"))
    has_minimum = plants.batch.varies("min_kw") or plants.column("min_kw").any()

    def with_weather(plants: BatchView[Renewable]) -> Schedules:
        available_kw = _available_kw(plants, np.inf)
        firm_kw = _available_kw(plants, plants.varying("min_kw")) if has_minimum else None
        keep_within(program, curtailed_kw, 0, available_kw if firm_kw is None else available_kw - firm_kw)
        whole_kw = as_terms(available_kw)
        if (
            isinstance(plants.built("available_kw"), Terms)
            and (limited := np.isfinite(plants.column("feed_limit_kw"))).any()
        ):
            limit_kw = np.where(limited, plants.column("feed_limit_kw"), 0)
            program.require(whole_kw - curtailed_kw <= limit_kw, limited)
        if any_switched:
            _curtail_all_or_nothing(program, curtailed_kw, whole_kw, switched & window.in_horizon)

        # No cap where nothing is curtailed, so that weather better than its forecast is used.
        def setpoints(solution: Solution) -> dict[str, Array]:
            curtailed = solution.values(curtailed_kw)
            return {"p_kw": np.where(curtailed > 1e-6, (curtailed - solution.values(whole_kw)).round(7), np.nan)}

        return Schedules(
            curtailed_kw - available_kw,
            setpoints,
            share_of=(curtailed_kw, whole_kw * switched),
            firm_kw=None if firm_kw is None else as_terms(firm_kw),
            renew=with_weather if can_renew else None,
        )

    return with_weather(plants)


def _available_kw(plants: Any, up_to_kw: Array | float) -> Terms | Array:
    """Where the plan chooses a plant's size, its `feed_limit_kw` is a constraint, and does not cut the series."""
    built = plants.built("available_kw")
    most_kw = up_to_kw if isinstance(built, Terms) else np.minimum(plants.column("feed_limit_kw"), up_to_kw)
    return plants.series("available_kw", 0, most_kw) * built


def _curtail_all_or_nothing(program: Program, curtailed_kw: Terms, available_kw: Terms, where: Mask) -> None:
    most_kw = np.minimum(program.bounds(available_kw)[1], MOST_KW)
    where = where & (most_kw > 0)
    off = program.switches(where.shape, where)
    program.require(curtailed_kw <= most_kw * off, where)
    program.require(available_kw - curtailed_kw <= most_kw * (1 - off), where)


register(Renewable, Block(plan, is_flexible, expect, limits=("min_kw",), reactive_series="reactive_kvar"))
