"""A program with switches and with squares or cones, solved as a series of linear ones (Duran and Grossmann 1986)."""

import time
from collections.abc import Callable

import numpy as np

from agents.optimisation.branch_and_cut import branch_and_cut
from agents.optimisation.interior_point import InteriorPoint
from agents.optimisation.program import Program
from agents.optimisation.simplex import Point
from cosim.clock import Array

_SPREAD = np.array([-0.6, -0.3, -0.15, -0.07, -0.03, -0.01, 0, 0.01, 0.03, 0.07, 0.15, 0.3, 0.6])
"""Where tangents are laid around a solution, as shares of the largest of the squared terms, or of two radians."""
_ROUNDING = 1e-5
"""What the solvers' own tolerances leave open of the objective."""


def approximate(
    program: Program,
    convex: InteriorPoint,
    held_at: Callable[[Array], Point | None],
    best: Point | None,
    deadline: float,
) -> tuple[Point | None, bool]:
    """The best solution from `best` on, and whether it is proven to be within the gap of the optimum.

    Each square and cone is replaced by tangents, which gives a lower bound and a choice of switches. `held_at` finds
    the true cost of that choice, and new tangents are laid there.
    """
    linear, (objective, scale), tried = program.copy(), program.objective(), set()
    roots = [(each.terms - each.centre) * np.sqrt(each.weight * scale) for each in program.squares]
    squares = [linear.variables(root.shape) for root in roots]
    objective = np.append(objective, np.ones(len(linear.low) - len(objective)))
    point, spread = convex.solve(deadline), _SPREAD
    while point:
        first = 0
        for radius, x, y in program.cones:
            angles, first = convex.angles[first : first + x.constant.size].reshape(x.shape), first + x.constant.size
            angles = np.add.outer(2 * spread, angles)
            linear.require(x * np.cos(angles) + y * np.sin(angles) <= radius)
        for root, square in zip(roots, squares, strict=True):
            at = np.add.outer(spread * max(np.abs(root.value(point.x)).max(), 1), root.value(point.x))
            linear.require(2 * at * root - at**2 <= square)
        start = best and np.concatenate([best.x, *(np.ravel(root.value(best.x) ** 2) for root in roots)])
        found, is_proven = branch_and_cut(linear, objective, start, deadline - time.monotonic(), convex.gap)
        if found is None:
            break
        switches = found[program.whole].round()
        if (point := held_at(switches)) and (best is None or point.objective < best.objective):
            best = point
        is_close = best and best.objective - objective @ found <= convex.gap * abs(best.objective) + _ROUNDING
        if is_close or not is_proven or tuple(switches) in tried:
            return best, is_proven
        tried.add(tuple(switches))
        if point is None:  # the tangents let a choice through that the cones forbid
            sides = [(x.value(found).ravel(), y.value(found).ravel()) for _, x, y in program.cones]
            convex.angles = np.concatenate([np.empty(0), *(np.arctan2(y, x) for x, y in sides)])
            point = Point(found, np.inf)
        spread = _SPREAD[5:8]
    return best, False
