"""A linear program of very many devices, solved as several small ones that each get a share of the site.

The simplex takes longer than in proportion to the devices, since every balance holds all of them. Parts with a like
mix of devices find nearly the same prices, so together they come close to the optimum. Those prices, as Lagrange
multipliers, then prove how close.
"""

import time
from typing import Any, NamedTuple

import numpy as np

from agents.optimisation.matrices import matrix_of
from agents.optimisation.program import Program
from agents.optimisation.simplex import new_highs
from cosim.clock import Array, Indices, Mask

_MANY_COLUMNS = 30_000
_GAP = 1e-3
_COLUMNS_IN_A_PART = 10_000
_COUPLING_ENTRIES = 150
_LEAST_COLUMNS_OF_A_DEVICE = 9
_OUTSIZE = 10
_SHARED = -1


class _Subprogram(NamedTuple):
    highs: Any
    columns: Indices
    coupling: Indices
    """The positions of the coupling rows among its own."""


def is_worth_it(program: Program, gap: float) -> bool:
    """A `gap` of 0 asks for the optimum itself."""
    return len(program.low) > _MANY_COLUMNS and not (len(program.whole) or program.squares or program.cones) and gap > 0


def solve_in_parts(program: Program, objective: Array, deadline: float, gap: float) -> Array | None:
    """None unless the result misses no soft limit, and is proven to be within `gap` of the optimum, or `_GAP`."""
    matrix = matrix_of(program.rows, 0, program)
    coupling = np.diff(matrix.indptr) > _COUPLING_ENTRIES
    count = -(-len(objective) // _COLUMNS_IN_A_PART)
    part_of_column, part_of_row = _dealt_out(program, matrix, coupling, count)
    if (part_of_column == _SHARED).mean() * count > 1:
        return None
    x, multipliers, parts = np.zeros(len(objective)), np.zeros(coupling.sum()), []
    for number in range(count):
        columns, rows = (np.flatnonzero((of == number) | (of == _SHARED)) for of in (part_of_column, part_of_row))
        share, row_share = (
            np.where(of == _SHARED, 1 / count, 1) for of in (part_of_column[columns], part_of_row[rows])
        )
        own, highs = matrix[rows][:, columns], new_highs()
        highs.addVars(len(columns), program.low[columns] * share, program.high[columns] * share)
        sides = program.row_low[rows] * row_share, program.row_high[rows] * row_share
        highs.addRows(len(rows), *sides, own.nnz, own.indptr[:-1], own.indices, own.data)
        parts.append(part := _Subprogram(highs, columns, np.flatnonzero(coupling[rows])))
        if not _solves(part, objective, deadline):
            return None
        solution = highs.getSolution()
        x[columns] += solution.col_value
        multipliers += np.array(solution.row_dual)[part.coupling] / count

    if any(penalty.value(x).max(initial=0) > 1e-6 for _, penalty in program.penalties):
        return None

    sides = np.where(multipliers > 0, program.row_low[coupling], program.row_high[coupling])
    bound = multipliers @ np.where(np.isfinite(sides), sides, 0)
    priced, free = objective - matrix[coupling].T @ multipliers, np.full(len(multipliers), np.inf)
    for part in parts:
        part.highs.changeRowsBounds(len(free), part.coupling.astype(np.int32), -free, free)
        if not _solves(part, priced, deadline):
            return None
        bound += part.highs.getObjectiveValue()
    return x if objective @ x - bound <= max(gap, _GAP) * np.abs(objective) @ np.abs(x) else None


def _solves(part: _Subprogram, objective: Array, deadline: float) -> bool:
    highs, count = part.highs, len(part.columns)
    highs.changeColsCost(count, np.arange(count, dtype=np.int32), objective[part.columns])
    highs.setOptionValue("time_limit", highs.getRunTime() + max(deadline - time.monotonic(), 0))
    highs.run()
    return time.monotonic() < deadline and highs.getModelStatus().name == "kOptimal"


def _dealt_out(program: Program, matrix: Any, coupling: Mask, count: int) -> tuple[Indices, Indices]:
    """The part of each column and row. A device is what hangs together without the coupling rows.

    They are dealt out by size. Every part gets a share of the rest: the trade, and any device far above the usual size.
    """
    from scipy.sparse import block_array
    from scipy.sparse.csgraph import connected_components

    own, columns = matrix[~coupling], matrix.shape[1]
    devices, labels = connected_components(block_array([[None, own.T], [own, None]]), directed=False)
    widths = np.bincount(labels[:columns], minlength=devices)
    coupled = np.abs(matrix[coupling]).sum(0) > 0
    ranges_kw = np.bincount(labels[:columns], np.where(coupled, program.high - program.low, 0), devices)
    kw = ranges_kw / np.maximum(np.bincount(labels[:columns], coupled, devices), 1)
    is_device = (widths >= _LEAST_COLUMNS_OF_A_DEVICE) & np.isfinite(kw)
    if is_device.any():
        is_device &= kw <= _OUTSIZE * np.median(kw[is_device])
    part_of = np.full(devices, _SHARED)
    in_order = np.flatnonzero(is_device)[np.lexsort((kw[is_device], widths[is_device]))]
    turns = np.arange(len(in_order)) % (2 * count)
    part_of[in_order] = np.minimum(turns, 2 * count - 1 - turns)
    part_of_row = np.full(len(coupling), _SHARED)
    part_of_row[~coupling] = part_of[labels[columns:]]
    return part_of[labels[:columns]], part_of_row
