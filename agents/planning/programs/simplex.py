"""A program's relaxation, kept in HiGHS from one solve and one window to the next."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.planning.programs.program import Program, Rows
from agents.planning.programs.terms import NOTHING, filled
from cosim.clock import Array, Indices


class Point(NamedTuple):
    x: Array
    objective: float


def new_highs() -> Any:
    import highspy  # late, so that checking a scenario loads no solver

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    return highs


class Simplex:
    """If a program has the matrix of the last one, only its bounds and costs are changed, and the basis stays."""

    def __init__(self) -> None:
        self._highs = new_highs()
        self._program: Program | None = None
        self._matrix: list[bytes] = []
        self._calls = 0
        """How many calls of `require` the matrix in HiGHS holds."""
        self._sent: dict[str, Array] = {}
        self.objective = np.empty(0)

    def load(self, program: Program) -> None:
        """Take a new program, or what has been added to the last one."""
        highs, self.objective = self._highs, program.objective()
        if program is self._program:
            self._extend(program)
        elif (matrix := _fingerprint(program)) != self._matrix:
            self._replace(program)
            self._matrix = matrix
        self._program, self._calls = program, len(program.rows)
        self._send("costs", highs.changeColsCost, self.objective)
        self._send("columns", highs.changeColsBounds, program.low, program.high)
        self._send("rows", highs.changeRowsBounds, program.row_low, program.row_high)

    def confine(self, columns: Indices, low: Array, high: Array) -> None:
        """Until the next `load`."""
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), low, high)
        self._sent["columns"][:, columns] = low, high

    def solve(self, deadline: float) -> Point | None:
        """None if there is no optimum, or no time. A warm start that ends in numerical trouble is tried again cold."""
        highs = self._highs
        for _ in ("warm", "cold"):
            if (left_s := deadline - time.monotonic()) <= 0:
                break
            highs.setOptionValue("time_limit", highs.getRunTime() + left_s)  # its clock runs on through all solves
            highs.run()
            if highs.getModelStatus().name == "kOptimal":
                values = highs.getSolution().col_value
                x = np.fromiter(values, float, len(values))
                return Point(x, float(self.objective @ x))
            if self.is_infeasible:
                break
            highs.clearSolver()
        return None

    @property
    def is_infeasible(self) -> bool:
        """Whether the last solve has proven that."""
        return bool(self._highs.getModelStatus().name == "kInfeasible")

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
        self._calls, self._sent = 0, {}
        self._extend(program)
        if basis is not None and basis.valid:
            highs.setBasis(basis)

    def _extend(self, program: Program) -> None:
        highs = self._highs
        columns, rows = highs.getNumCol(), highs.getNumRow()
        if len(program.low) > columns:
            highs.addVars(len(program.low) - columns, program.low[columns:], program.high[columns:])
            self._matrix = []
        if len(program.row_low) > rows:
            added = matrix_of(program.rows[self._calls :], rows, program)
            bounds = program.row_low[rows:], program.row_high[rows:]
            highs.addRows(added.shape[0], *bounds, added.nnz, added.indptr[:-1], added.indices, added.data)
            self._matrix = []


def matrix_of(calls: Sequence[Rows], first: int, program: Program) -> Any:
    """The sparse matrix of the program's rows from number `first` on, which `calls` have added."""
    from scipy.sparse import csr_array

    entries = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    for numbers, terms in calls:
        for columns, factors in terms.parts:
            used = (columns != NOTHING) & (numbers >= 0) & (factors != 0)
            rows = filled(numbers, used.shape, np.intp)[used] - first
            entries.append((rows, columns[used], filled(factors, used.shape)[used]))
    rows, columns, factors = map(np.concatenate, zip(*entries, strict=True))
    matrix = csr_array((factors, (rows, columns)), (len(program.row_low) - first, len(program.low)))
    matrix.eliminate_zeros()
    return matrix


def _fingerprint(program: Program) -> list[Any]:
    marks: list[Any] = [len(program.low)]
    for numbers, terms in program.rows:
        marks += (numbers.shape, numbers.tobytes())
        for columns, factors in terms.parts:
            marks += (columns.tobytes(), factors if isinstance(factors, float) else factors.tobytes())
    return marks
