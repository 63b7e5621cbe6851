"""A program's relaxation, kept in HiGHS from one solve and one window to the next."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from agents.optimisation.lazy_constraints import LazyConstraints
from agents.optimisation.matrices import matrix_of
from agents.optimisation.program import Program
from cosim.clock import Array, Indices

_ALL = slice(None)
_ANY_PIVOTS = 2**31 - 1


class Point(NamedTuple):
    """The optimum of a relaxation, in which switches may be fractions."""

    x: Array
    objective: float
    duals: Callable[[], Array] | None = None
    """Those of the rows, in units of cost."""


def new_highs() -> Any:
    import highspy  # late, so that checking a scenario loads no solver

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


class Simplex:
    """Solves linear relaxations.

    If a program has the matrix of the last one, only its bounds and costs are changed, and the basis stays.
    """

    def __init__(self) -> None:
        self._highs = new_highs()
        self._program: Program | None = None
        self._matrix: list[bytes] = []
        self._calls = 0
        """How many calls of `require` the matrix in HiGHS holds."""
        self._row_count, self._reserve, self._is_close = 0, LazyConstraints(), False
        self._rows: Indices | slice = _ALL
        """Those of the program that HiGHS has, in its order."""
        self._sent: dict[str, Array] = {}
        self.objective, self._scale = np.empty(0), 1.0

    def load(self, program: Program) -> None:
        """Take a new program, or what has been added to the last one."""
        highs, (self.objective, self._scale) = self._highs, program.objective()
        if program is self._program:
            self._extend(program)
        elif (matrix := _fingerprint(program)) != self._matrix:
            self._replace(program)
            self._matrix = [] if program.rare else matrix
        self._program, self._calls = program, len(program.rows)
        self._send("costs", highs.changeColsCost, self.objective)
        self._send("columns", highs.changeColsBounds, program.low, program.high)
        self._send("rows", highs.changeRowsBounds, program.row_low[self._rows], program.row_high[self._rows])

    def confine(self, columns: Indices, low: Array, high: Array) -> None:
        """Until the next `load`."""
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)
        self._sent["columns"][:, columns] = low, high

    def solve(self, deadline: float) -> Point | None:
        """None if there is no optimum, or no time."""
        while (point := self._solve(deadline)) and self._reserve:
            assert self._program is not None
            if not (broken := self._reserve.take_broken(self._program, point.x)):
                break
            for numbers, matrix in broken:
                self._add_rows(self._program, numbers, matrix)
        return point

    def _solve(self, deadline: float) -> Point | None:
        """A warm start that ends in numerical trouble is tried again cold."""
        highs = self._highs
        for is_warm in (True, False):
            if (left_s := deadline - time.monotonic()) <= 0:
                break
            highs.setOptionValue("time_limit", highs.getRunTime() + left_s)  # its clock runs on through all solves
            self._stay_close(is_warm and bool(self._reserve))
            highs.run()
            if highs.getModelStatus().name == "kOptimal":
                values = (found := highs.getSolution()).col_value
                x = np.fromiter(values, float, len(values))
                return Point(
                    x, float(self.objective @ x), partial(_duals, found, self._rows, self._row_count, self._scale)
                )
            if self.is_infeasible:
                break
            highs.clearSolver()
        return None

    @property
    def is_infeasible(self) -> bool:
        """Whether the last solve has proven that."""
        return bool(self._highs.getModelStatus().name == "kInfeasible")

    def _stay_close(self, is_wanted: bool) -> None:
        """HiGHS perturbs the costs against stalling, and so wanders among equal plans, each of which breaks other rows.

        Without that it gets a limit on its pivots, after which the cold start takes over.
        """
        if is_wanted or self._is_close:
            self._is_close, pivots = is_wanted, self._highs.getNumCol() if is_wanted else _ANY_PIVOTS
            self._highs.setOptionValue("dual_simplex_cost_perturbation_multiplier", 0.0 if is_wanted else 1.0)
            self._highs.setOptionValue("simplex_iteration_limit", pivots)
            # Devex pricing: exact steepest edges would be worked out again after each row that is added.
            self._highs.setOptionValue("simplex_dual_edge_weight_strategy", 1 if is_wanted else -1)

    def _send(self, what: str, change: Callable[..., object], *arrays: Array) -> None:
        """Only the numbers that HiGHS does not have yet, since it checks each one."""
        new, old = np.array(arrays), self._sent.get(what)
        is_known = old is not None and old.shape == new.shape
        is_new = np.logical_or.reduce(new != old) if is_known else np.ones(len(new[0]))
        if len(numbers := is_new.nonzero()[0]):
            change(len(numbers), numbers.astype(np.int32), *new.take(numbers, axis=1))
        self._sent[what] = new

    def _replace(self, program: Program) -> None:
        highs, columns, rows = self._highs, len(program.low), len(program.row_low)
        basis = highs.getBasis() if (highs.getNumCol(), highs.getNumRow()) == (columns, rows) else None
        highs.clearModel()
        self._calls, self._sent, self._row_count, self._rows, self._reserve = 0, {}, 0, _ALL, LazyConstraints()
        self._extend(program)
        if basis is not None and basis.valid:
            highs.setBasis(basis)

    def _extend(self, program: Program) -> None:
        highs = self._highs
        columns, rows = highs.getNumCol(), self._row_count
        if len(program.low) > columns:
            highs.addVars(len(program.low) - columns, program.low[columns:], program.high[columns:])
            self._matrix = []
        if len(program.row_low) > rows:
            added = matrix_of(program.rows[self._calls :], rows, program)
            numbers, self._row_count = np.arange(rows, len(program.row_low)), len(program.row_low)
            if program.rare:
                self._rows = np.arange(rows)[self._rows] if self._rows is _ALL else self._rows
                if (is_rare := np.isin(numbers, np.concatenate(program.rare))).any():
                    self._reserve.add(numbers[is_rare], added[is_rare])
                    numbers, added = numbers[~is_rare], added[~is_rare]
            self._add_rows(program, numbers, added)

    def _add_rows(self, program: Program, numbers: Indices, matrix: Any) -> None:
        bounds = program.row_low[numbers], program.row_high[numbers]
        self._highs.addRows(len(numbers), *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
        self._matrix = []
        if not isinstance(self._rows, slice):
            self._rows = np.concatenate([self._rows, numbers])


def _duals(found: Any, rows: Indices | slice, count: int, scale: float) -> Array:
    duals = np.zeros(count)
    duals[rows] = found.row_dual
    return duals / scale


def _fingerprint(program: Program) -> list[Any]:
    marks: list[Any] = [len(program.low)]
    for numbers, terms in program.rows:
        marks += (numbers.shape, numbers.tobytes())
        for columns, factors in terms.parts:
            marks += (columns.tobytes(), factors if isinstance(factors, float) else factors.tobytes())
    return marks
