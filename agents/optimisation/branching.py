"""A short depth-first search over the switches, on the relaxation.

Most windows of a unit commitment need a handful of nodes, which take less time than SCIP takes to read the program.
"""

import numpy as np

from agents.optimisation.interior_point import InteriorPoint
from agents.optimisation.program import Program
from agents.optimisation.simplex import Point, Simplex
from cosim.clock import Array

WHOLE = 1e-6
_MOST_NODES = 40


def fractions(switches: Array) -> Array:
    return np.abs(switches - np.round(switches))


def dive(program: Program, relaxation: Simplex | InteriorPoint, relaxed: Point, deadline: float) -> Point | None:
    """A solution from rounding many switches at a time, for a program too large to branch on each.

    Each round sets the highest third of the fractions to 1, and holds the switches that are 1 already.
    """
    whole, point = program.whole, relaxed
    low = program.low[whole]
    try:
        for _ in range(_MOST_NODES):
            switches = point.x[whole]
            if not (is_split := fractions(switches) >= WHOLE).any():
                return point
            parts = np.where(is_split, switches % 1, 0)
            rounded = np.argsort(-parts, kind="stable")[: -(-np.count_nonzero(is_split) // 3)]
            low[rounded] = np.ceil(switches[rounded])
            relaxation.confine(whole, low, program.high[whole])
            if (solved := relaxation.solve(deadline)) is None:
                break
            point = solved
        return None
    finally:
        relaxation.confine(whole, program.low[whole], program.high[whole])


def search(
    program: Program,
    relaxation: Simplex | InteriorPoint,
    relaxed: Point,
    best: Point | None,
    deadline: float,
    gap: float,
) -> tuple[Point | None, bool]:
    """The best solution from `best` on, and whether it is proven to be within `gap` of the optimum."""
    whole = program.whole
    low, high, point = program.low[whole], program.high[whole], relaxed
    waiting: list[tuple[float, Array, Array]] = []

    def may_gain(bound: float) -> bool:
        return best is None or best.objective - bound > gap * abs(bound)

    try:
        for _ in range(_MOST_NODES):
            if point.x.size and may_gain(point.objective):
                switches = point.x[whole]
                if (apart := fractions(switches)).max() < WHOLE:
                    best = point
                else:
                    chosen = np.arange(len(whole)) == apart.argmax()
                    down = (point.objective, low, np.where(chosen, np.floor(switches), high))
                    up = (point.objective, np.where(chosen, np.ceil(switches), low), high)
                    waiting += (down, up) if switches[chosen] % 1 >= 0.5 else (up, down)
            if not (waiting := [node for node in waiting if may_gain(node[0])]):
                return best, True
            _, low, high = waiting.pop()
            relaxation.confine(whole, low, high)
            if (solved := relaxation.solve(deadline)) is None and not relaxation.is_infeasible:
                break
            point = solved or Point(np.empty(0), np.inf)
        return best, False
    finally:
        relaxation.confine(whole, program.low[whole], program.high[whole])
