"""The relaxation of a program with squares or cones, solved by Clarabel's interior point method."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.optimisation.matrices import entries_of
from agents.optimisation.program import Program, Rows
from agents.optimisation.simplex import Point
from agents.optimisation.terms import Terms, filled
from cosim.clock import Array, Indices

_DENSER = 4
"""Squares whose Hessian would have so many times their own entries get a variable each."""


class InteriorPoint:
    """Solves convex relaxations. While only the costs change, Clarabel keeps the structure of its factorisation.

    Args:
        gap: The relative gap that the whole solve is to reach. Variables settle far more slowly than the objective
            does, so Clarabel gets a hundredth of it.
    """

    def __init__(self, gap: float) -> None:
        self.gap = gap
        self.is_infeasible = False
        """Whether the last solve has proven that."""
        self.angles = np.empty(0)
        """For each cone, the direction in which the last optimum presses on it. The duals tell that at its tip too."""
        self._shape: tuple[object, ...] = ()
        self._clarabel: Any = None
        self._bounds: Any = np.empty(0)
        self._weights_sent = np.empty(0)

    def load(self, program: Program) -> None:
        """Take a new program, or what has been changed in the last one."""
        squares = program.squares
        shape = (program, program.size[:2], [_places(each.terms) for each in squares])
        if shape != self._shape:
            self._shape, self._clarabel = shape, None
            self._state(program)
        self.objective, self._scale = program.objective()
        self._weights = _joined([filled(each.weight * self._scale, each.terms.shape) for each in squares])
        self._offsets = _joined([each.terms.constant - each.centre for each in squares])
        added = len(self._weights) * self._has_own_columns
        low = np.concatenate([program.low, np.full(added, -np.inf), program.row_low, np.zeros(added)])
        high = np.concatenate([program.high, np.full(added, np.inf), program.row_high, np.zeros(added)])
        if not np.array_equal(bounds := np.array([low, high]), self._bounds):
            self._bounds, self._clarabel = bounds, None

    def confine(self, columns: Indices, low: Array, high: Array) -> None:
        """Give columns other bounds until the next `load`."""
        self._bounds[:, columns], self._clarabel = (low, high), None

    def solve(self, deadline: float) -> Point | None:
        """None if there is no optimum, or no time."""
        import clarabel  # late, so that checking a scenario loads no solver

        if self._clarabel is None:
            self._arrange()
        if not self._free.any():
            self.is_infeasible = any(map(len, self._rows))
            return None if self.is_infeasible else self._point([], [])
        rows, columns, factors = self._squared
        slopes = 2 * self._weights * (self._offsets + self._squared_at(self._fixed))
        costs = np.bincount(columns, factors * slopes[rows], len(self._fixed)).astype(float)
        costs[: len(self.objective)] += self.objective
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method, settings.presolve_enable = False, "qdldl", False
        settings.tol_gap_abs = settings.tol_gap_rel = min(max(self.gap / 100, 1e-10), 1e-6)
        self.is_infeasible = False
        # Refining each Newton step takes half of the time, and is rarely needed.
        for is_careful in (False, True):
            if (left_s := deadline - time.monotonic()) <= 0:
                break
            settings.time_limit, settings.iterative_refinement_enable = left_s, is_careful
            if self._clarabel is None or is_careful or not np.array_equal(self._weights, self._weights_sent):
                self._clarabel = clarabel.DefaultSolver(
                    self._hessian(), costs[self._free], *self._constraints, settings
                )
                self._weights_sent = self._weights
            else:
                self._clarabel.update(q=costs[self._free], settings=settings)
            found = self._clarabel.solve()
            if str(found.status) == "Solved" or (is_careful and str(found.status) == "AlmostSolved"):
                return self._point(found.x, found.z)
            if str(found.status) == "PrimalInfeasible":
                self.is_infeasible = True
                break
        return None

    def _state(self, program: Program) -> None:
        """The entries of the constraints, with a row for each column's bounds first, and those of squares and cones."""
        self._squared = rows, columns, factors = entries_of(_numbered([each.terms for each in program.squares]))
        width, height = len(program.low), len(program.row_low)
        entries = [entries_of(program.rows)]
        self._has_own_columns = min((np.bincount(rows) ** 2).sum(), len(np.unique(columns)) ** 2) > _DENSER * len(rows)
        if self._has_own_columns:
            own = np.arange(sum(each.terms.constant.size for each in program.squares))
            entries += [(height + rows, columns, factors), (height + own, width + own, -np.ones(len(own)))]
            self._squared, width = (own, width + own, np.ones(len(own))), width + len(own)
        bounds = np.arange(width), np.arange(width), np.ones(width)
        entries = [bounds, *((width + rows, columns, factors) for rows, columns, factors in entries)]
        self._entries = [np.concatenate(each) for each in zip(*entries, strict=True)]
        self._width, self._height = width, height
        sides = [_numbered([cone[side] for cone in program.cones]) for side in range(3)]
        self._cones = entries_of([Rows(3 * numbers + n, terms) for n in range(3) for numbers, terms in sides[n]])
        self._cone_constants = np.array([_joined([terms.constant for _, terms in side]) for side in sides]).T.ravel()

    def _arrange(self) -> None:
        """Clarabel holds b − A·x in its cones: equalities, upper and lower bounds, circles. Fixed columns join b."""
        import clarabel
        from scipy.sparse import csc_matrix

        (low, high), (rows, columns, factors), width = self._bounds, self._entries, self._width
        self._free = low[:width] != high[:width]
        self._fixed = np.where(self._free, 0, low[:width])
        given = np.bincount(rows, factors * self._fixed[columns], len(low))
        # A row without a free column is left out if it holds, and else makes the program infeasible.
        is_broken = np.maximum(low - given, given - high) > 1e-7
        matters = is_broken | (np.bincount(rows, self._free[columns], len(low)) > 0)
        equal = low == high
        kinds = (equal, 1, high), (~equal & (high < 1e20), 1, high), (~equal & (low > -1e20), -1, low)
        self._rows = [np.flatnonzero(kind & matters) for kind, *_ in kinds]
        entries, sides, first = [], [], 0
        for chosen, (_, sign, bound) in zip(self._rows, kinds, strict=True):
            place = np.full(len(low), -1)
            place[chosen], first = first + np.arange(len(chosen)), first + len(chosen)
            entries.append((place[rows], columns, sign * factors))
            sides.append(sign * (bound - given)[chosen])
        rows, columns, factors = self._cones
        entries.append((first + rows, columns, -factors))
        constants = self._cone_constants
        sides.append(constants + np.bincount(rows, factors * self._fixed[columns], len(constants)))
        rows, columns, factors = map(np.concatenate, zip(*entries, strict=True))
        used, side = (rows >= 0) & self._free[columns], np.concatenate(sides)
        places = rows[used], self._free.cumsum()[columns[used]] - 1
        cones = [clarabel.ZeroConeT(len(self._rows[0])), clarabel.NonnegativeConeT(first - len(self._rows[0]))]
        cones += [clarabel.SecondOrderConeT(3)] * (len(self._cone_constants) // 3)
        self._constraints = csc_matrix((factors[used], places), (len(side), self._free.sum())), side, cones

    def _hessian(self) -> Any:
        from scipy.sparse import csc_matrix, triu

        (rows, columns, factors), size = self._squared, self._free.sum()
        if not (used := self._free[columns]).any():
            return csc_matrix((size, size))
        places = rows[used], self._free.cumsum()[columns[used]] - 1
        roots = csc_matrix(((factors * np.sqrt(2 * self._weights[rows]))[used], places), (len(self._weights), size))
        return triu(roots.T @ roots, format="csc")

    def _squared_at(self, x: Array) -> Array:
        rows, columns, factors = self._squared
        return np.bincount(rows, factors * x[columns], len(self._weights)).astype(float)

    def _point(self, values: list[float], z: list[float]) -> Point:
        x, of_program = self._fixed.copy(), slice(self._width, self._width + self._height)
        x[self._free] = values
        x = x.clip(*self._bounds[:, : self._width])
        if z and len(self._cone_constants):
            _, along_x, along_y = np.reshape(z[-len(self._cone_constants) :], (-1, 3)).T
            self.angles = np.arctan2(-along_y, -along_x)
        rows, scale = self._rows, self._scale

        def duals() -> Array:
            signs = np.repeat([-1, -1, 1], [*map(len, rows)])
            return np.bincount(np.concatenate(rows), signs * z[: len(signs)], of_program.stop)[of_program] / scale

        squares, x = self._weights @ (self._squared_at(x) + self._offsets) ** 2, x[: len(self.objective)]
        return Point(x, float(self.objective @ x + squares), duals)


def _places(terms: Terms) -> list[object]:
    return [(columns.shape, columns.tobytes(), np.asarray(factors).tobytes()) for columns, factors in terms.parts]


def _joined(arrays: Sequence[Array]) -> Array:
    return np.concatenate([np.empty(0), *(each.ravel() for each in arrays)])


def _numbered(each: Sequence[Terms]) -> list[Rows]:
    ends = np.cumsum([terms.constant.size for terms in each], dtype=int)
    return [Rows(np.arange(end - t.constant.size, end).reshape(t.shape), t) for end, t in zip(ends, each, strict=True)]
