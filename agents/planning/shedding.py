"""Shedding cheap loads in an island, to keep energy for dear ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.planning.draws import Draws
from agents.planning.program import Priority, Program, Solution
from agents.planning.terms import Terms
from agents.planning.window import Window
from cosim.clock import Array
from models.load import Load


class Shedding(NamedTuple):
    """Of the loads that have one worth."""

    names: list[str]
    demand_kw: Terms
    shed_kw: Terms

    def shares(self, solution: Solution) -> Array:
        """NaN while they are served."""
        shed_kw = solution.values(self.shed_kw)
        return np.where(shed_kw > 1e-7, shed_kw / np.maximum(solution.values(self.demand_kw), 1e-7), np.nan)


def shed_by_worth(program: Program, window: Window, draws: Sequence[Draws]) -> tuple[list[Shedding], float]:
    """For each worth but the highest, the loads that the planner commands. Also gives the weight of all other load."""
    loads = [each for each in draws if each.batch.models[0].role == "load"]
    worths = [
        each.batch.column("premium_per_kwh")[:, 0] if isinstance(each.batch.models[0], Load) else np.zeros(1)
        for each in loads
    ]
    sheddings: list[Shedding] = []
    for worth in np.unique(np.concatenate([[], *worths]))[:-1]:
        names, demand_kw, reach = [], Terms(np.zeros(len(window.hours))), set(window.seen.site.reach)
        for each, own in zip(loads, worths, strict=True):
            if isinstance(each.batch.models[0], Load):
                rows = [i for i in np.flatnonzero(own == worth).tolist() if each.batch.names[i] in reach]
                names += [each.batch.names[row] for row in rows]
                demand_kw += each.power_kw[np.array(rows, dtype=int)].sum()
        if names:
            shed_kw = program.slack(
                Priority.LOAD, demand_kw.shape, _weight(len(sheddings)) * window.hours * window.dread
            )
            program.require(shed_kw <= demand_kw - np.minimum(program.bounds(demand_kw)[0], 0))
            sheddings.append(Shedding(names, demand_kw, shed_kw))
    return sheddings, _weight(len(sheddings))


def _weight(rank: int) -> float:
    """It rises by more than `dread` falls, so that worth comes before time."""
    return 1.5 ** min(rank, 12) + max(rank - 12, 0)
