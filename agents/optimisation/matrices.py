"""A program's constraints as the sparse matrix that a solver takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.optimisation.program import Program, Rows
from agents.optimisation.terms import NOTHING, filled
from cosim.clock import Array, Indices


def entries_of(calls: Sequence[Rows]) -> tuple[Indices, Indices, Array]:
    """The row, the column and the factor of each entry of a matrix. Entries in the same place add up."""
    entries = [(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0))]
    for numbers, terms in calls:
        for columns, factors in terms.parts:
            used = (columns != NOTHING) & (numbers >= 0) & (factors != 0)
            entries.append(
                (filled(numbers, used.shape, np.intp)[used], columns[used], filled(factors, used.shape)[used])
            )
    rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
    return rows, columns, values


def matrix_of(calls: Sequence[Rows], first: int, program: Program) -> Any:
    """The sparse matrix of the program's rows from number `first` on, which `calls` have added."""
    from scipy.sparse import csr_array

    rows, columns, factors = entries_of(calls)
    matrix = csr_array((factors, (rows - first, columns)), (len(program.row_low) - first, len(program.low)))
    matrix.eliminate_zeros()
    return matrix
