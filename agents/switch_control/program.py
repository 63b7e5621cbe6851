"""A second-order cone program, written a whole window at a time, and its solution by Clarabel."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.clock import Array, Indices


class Affine:
    """A vector of linear expressions: `constant`, plus a factor times a variable for each of `terms`."""

    __slots__ = ("constant", "terms")

    def __init__(self, constant: Array, terms: Sequence[tuple[Indices, Array]] = ()) -> None:
        self.constant, self.terms = constant, terms

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, rows: Any) -> "Affine":
        return Affine(self.constant[rows], [(columns[rows], factors[rows]) for columns, factors in self.terms])

    def __add__(self, other: "Affine | Array | float") -> "Affine":
        if isinstance(other, Affine):
            return Affine(self.constant + other.constant, [*self.terms, *other.terms])
        return Affine(self.constant + other, self.terms)

    def __sub__(self, other: "Affine | Array | float") -> "Affine":
        return self + other * -1.0

    def __mul__(self, by: Array | float) -> "Affine":
        return Affine(self.constant * by, [(columns, factors * by) for columns, factors in self.terms])

    def at(self, x: Array) -> Array:
        return sum((factors * x[columns] for columns, factors in self.terms), self.constant)

    def before(self, first: float) -> "Affine":
        """Each row's predecessor, with `first` for the first row."""
        rows = np.arange(len(self)) - 1
        return self[rows] * (rows >= 0).astype(float) + np.where(rows < 0, first, 0.0)


def total(parts: Sequence[Affine]) -> Affine:
    return sum(parts[1:], parts[0])


@dataclass(frozen=True)
class SwitchSolution:
    x: Array
    optimal: bool
    """False for the best solution of a solve that ran out of time."""
    duals: Any = None
    """Of the cones' rows, from Clarabel."""

    @property
    def touching(self) -> Array:
        """For each cone, the y/s at which the optimum leans on it. The duals tell that even where s is 0."""
        first, second, third = np.reshape(self.duals, (-1, 3)).T
        return third / (first - second)


class ConeProgram:
    """Minimise the sum of `costs`, where `zero` are 0, `at_most_zero` are ≤ 0, and each (t, y, s) has y² ≤ t·s."""

    def __init__(self) -> None:
        self.size = 0
        self.costs: list[Affine] = []
        self.zero: list[Affine] = []
        self.at_most_zero: list[Affine] = []
        self.cones: list[tuple[Affine, Affine, Affine]] = []
        self.integers: list[int] = []

    def variables(self, count: int, integer: bool = False) -> Affine:
        columns = np.arange(self.size, self.size + count)
        self.size += count
        if integer:
            self.integers += columns.tolist()
        return Affine(np.zeros(count), [(columns, np.ones(count))])

    def pay_for_square(self, weight: Array | float, value: Affine, over: Affine | None = None) -> None:
        """Add weight · value² / over to the objective."""
        bound = self.variables(len(value))
        self.cones.append((bound, value, Affine(np.ones(len(value))) if over is None else over))
        self.costs.append(bound * weight)

    def excess(self, count: int, price: Array | float) -> Affine:
        """By how much soft limits are missed."""
        slack = self.variables(count)
        self.at_most_zero.append(slack * -1.0)
        self.costs.append(slack * price)
        return slack

    def with_integers_at(self, x: Array) -> "ConeProgram":
        fixed, columns = copy(self), np.array(self.integers)
        fixed.zero = [*self.zero, Affine(-np.round(x[columns]), [(columns, np.ones(len(columns)))])]
        return fixed

    def objective(self) -> tuple[Array, float]:
        """Its factor on each variable, and its constant."""
        columns, factors = map(np.concatenate, zip(*(term for cost in self.costs for term in cost.terms), strict=True))
        constant = sum(float(cost.constant.sum()) for cost in self.costs)
        return np.bincount(columns, factors, self.size).astype(float), constant

    def matrix(self, blocks: Sequence[Affine], rows: Sequence[Indices] | None = None) -> tuple[Any, Array]:
        """The factors and the constants of blocks. Each has the given `rows`, or those after the one before."""
        from scipy import sparse

        rows = rows or _consecutive(blocks)
        constants = np.empty(sum(map(len, blocks)))
        constants[np.concatenate(rows)] = np.concatenate([block.constant for block in blocks])
        entries = [(own, *term) for own, block in zip(rows, blocks, strict=True) for term in block.terms]
        row, column, factor = map(np.concatenate, zip(*entries, strict=True))
        matrix = sparse.csc_matrix((factor, (row, column)), (len(constants), self.size))
        matrix.eliminate_zeros()
        return matrix, constants


def _consecutive(blocks: Sequence[Affine]) -> list[Indices]:
    ends = np.cumsum([len(block) for block in blocks]).tolist()
    return [np.arange(end - len(block), end) for end, block in zip(ends, blocks, strict=True)]


def solve_on_clarabel(program: ConeProgram, time_limit_s: float, gap: float) -> SwitchSolution | None:
    """The global optimum. None if there is no solution, or no time to find it."""
    import clarabel  # late, so that checking a scenario loads no solver
    from scipy import sparse

    # Clarabel holds b − A·x in its cones. y² ≤ t·s is the cone ‖(t − s, 2y)‖ ≤ t + s, in three rows side by side.
    blocks = [*program.zero, *program.at_most_zero]
    rows, equalities, linear = _consecutive(blocks), sum(map(len, program.zero)), sum(map(len, blocks))
    first = linear
    for t, y, s in program.cones:
        blocks += [(t + s) * -1.0, t - s, y * 2.0]
        rows += [np.arange(first + offset, first + 3 * len(t), 3) for offset in range(3)]
        first += 3 * len(t)
    matrix, constants = program.matrix(blocks, rows)
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(linear - equalities)]
    cones += [clarabel.SecondOrderConeT(3)] * ((first - linear) // 3)

    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.direct_solve_method = False, time_limit_s, "qdldl"
    # The shares of a step settle far more slowly than the objective does.
    settings.tol_gap_abs = settings.tol_gap_rel = max(gap / 100, 1e-10)
    no_squares, costs = sparse.csc_matrix((program.size, program.size)), program.objective()[0]
    # Refining each Newton step takes half of the time, and is rarely needed.
    for refine, accepted in ((False, ["Solved"]), (True, ["Solved", "AlmostSolved"])):
        settings.iterative_refinement_enable = settings.equilibrate_enable = refine
        solution = clarabel.DefaultSolver(no_squares, costs, matrix, -constants, cones, settings).solve()
        if str(solution.status) in accepted:
            return SwitchSolution(np.array(solution.x), optimal=True, duals=solution.z[linear:])
        if str(solution.status) in ("PrimalInfeasible", "MaxTime"):
            break
    return None
