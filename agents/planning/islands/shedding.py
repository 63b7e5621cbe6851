"""Shedding cheap loads in an island, and in cheap hours, to keep energy for dear ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.optimisation.program import Priority, Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.batch import BatchView
from agents.planning.draws import Draws
from agents.planning.window import Window
from cosim.clock import Array, Mask
from cosim.series.series import Series

_WIDEST_RATIO = 1000
"""Of two prices that still count in proportion."""


class Shedding(NamedTuple):
    """Of the loads that have one worth."""

    names: list[str]
    demand_kw: Terms
    shed_kw: Terms

    def shares(self, solution: Solution) -> Array:
        """NaN while they are served."""
        shed_kw = solution.values(self.shed_kw)
        return np.where(shed_kw > 1e-7, shed_kw / np.maximum(solution.values(self.demand_kw), 1e-7), np.nan)


def shed_by_worth(program: Program, window: Window, draws: Sequence[Draws]) -> tuple[list[Shedding], Array]:
    """For each worth but the highest, the loads that the planner commands.

    Also gives the weight of a kW of all other load in each step.
    """
    loads = [each for each in draws if each.batch.role == "load"]
    market = window.scenario.market.unserved_per_kwh
    if loads and (isinstance(market, Series) or any(each.batch.varies("premium_per_kwh") for each in loads)):
        return _shed_by_price(program, window, loads, window.known("market", "unserved_per_kwh", market))
    worths = [
        each.batch.column("premium_per_kwh")[:, 0] if each.batch.block.can_be_shed else np.zeros(1) for each in loads
    ]
    sheddings: list[Shedding] = []
    for worth in np.unique(np.concatenate([[], *worths]))[:-1]:
        weight = _weight(len(sheddings)) * window.hours * window.shedding_weight
        sheddings += _shedding(program, window, loads, [own == worth for own in worths], weight)
    return sheddings, _weight(len(sheddings)) * window.hours * window.shedding_weight


def _shed_by_price(
    program: Program, window: Window, loads: Sequence[Draws], market: Array
) -> tuple[list[Shedding], Array]:
    """Where prices vary, the sum of price times unserved energy counts (Girbau-Llistuella et al., eq. 30).

    The plant sheds by itself only when nothing is left, so a load is told to in the steps before a dearer one.
    """

    def prices_of(each: Draws) -> Array:
        if not each.batch.block.can_be_shed:
            return market[None]
        own = BatchView(each.batch, window).varying("unserved_per_kwh")
        return np.where(np.isnan(own), market, own).round(9)

    prices = [prices_of(each) for each in loads]
    courses = np.unique(np.concatenate(prices), axis=0)
    dearest = np.maximum.accumulate(courses.max(axis=0)[::-1])[::-1]
    least = max(courses.min(), dearest[0] / _WIDEST_RATIO, 1e-9)
    lateness = window.hours * (1 + (window.shedding_weight - 1) / 100)
    sheddings: list[Shedding] = []
    for course in courses:
        if (pays := course < dearest - 1e-9).any():
            chosen = [(own == course).all(axis=1) for own in prices]
            weight = np.maximum(course / least, 0.5) * lateness
            sheddings += _shedding(program, window, loads, chosen, weight, pays)
    return sheddings, np.maximum(dearest / least, 1) * lateness


def _shedding(
    program: Program, window: Window, loads: Sequence[Draws], chosen: Sequence[Mask], weight: Array, where: Any = None
) -> list[Shedding]:
    """Of those of the chosen loads that the planner commands, if there are any."""
    names, demand_kw, reach = [], Terms(np.zeros(len(window.hours))), set(window.site.reach)
    for each, own in zip(loads, chosen, strict=True):
        if each.batch.block.can_be_shed:
            rows = [i for i in np.flatnonzero(own).tolist() if each.batch.names[i] in reach]
            names += [each.batch.names[row] for row in rows]
            demand_kw += each.power_kw[np.array(rows, dtype=int)].sum()
    if not names:
        return []
    shed_kw = program.slack(Priority.LOAD, demand_kw.shape, weight, where)
    program.require(shed_kw <= demand_kw - np.minimum(program.bounds(demand_kw)[0], 0))
    return [Shedding(names, demand_kw, shed_kw)]


def _weight(rank: int) -> float:
    """It rises by more than `shedding_weight` falls, so that worth comes before time."""
    return 1.5 ** min(rank, 12) + max(rank - 12, 0)
