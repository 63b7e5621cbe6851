"""The sizes of variables and constraints whose units are unknown, from the constraints that link them to a power."""

from collections.abc import Sequence

import numpy as np

from agents.optimisation.terms import NOTHING, Terms
from cosim.clock import Array, Indices

_ORDINARY = 100
_LEAST_SHARE = 1e-5
"""No size is less than this share of a constraint's constant or of a switch, however weak the link to the power."""


def column_sizes(rows: Terms, power_kw: Terms, unknown: Indices, whole: Sequence[int], count: int) -> Array:
    """For each of `count` columns, by how much it changes with 1 kW. It is 1 unless `unknown`, or without a link.

    `rows` and `power_kw` have one part each. A column gets its size from the rows nearest to the power.
    """
    sizes, least = np.ones(count), np.zeros(count)
    sizes[unknown], least[list(whole)] = np.inf, _LEAST_SHARE
    terms, row_size = power_kw, np.ones(power_kw.shape)
    while True:
        ((columns, factors),) = terms.parts
        reached = np.isinf(sizes[columns]) & (factors != 0) & (row_size > 0)
        if terms is rows and not reached.any():
            return np.where(np.isinf(sizes), 1, sizes)
        found = np.broadcast_to(row_size, reached.shape)[reached] / np.abs(factors)[reached]
        np.minimum.at(sizes, columns[reached], np.maximum(found, least[columns[reached]]))
        terms, row_size = rows, row_sizes(rows, np.where(np.isinf(sizes), 0, sizes))


def row_sizes(rows: Terms, sizes: Array) -> Array:
    """By how much each row changes with 1 kW. It is 0 for one whose columns all have the size 0."""
    ((columns, factors),) = rows.parts
    size = (np.abs(factors) * sizes[columns] * (columns != NOTHING)).max(0, initial=0)
    return np.maximum(size, _LEAST_SHARE * np.abs(np.nan_to_num(rows.constant, posinf=0, neginf=0)) * (size > 0))


def unit_for(sizes: Array) -> Array:
    """The units in which these sizes are ordinary, so that a solver's tolerances fit them. Most are 1."""
    return np.where(sizes > 0, sizes / sizes.clip(1 / _ORDINARY, _ORDINARY), 1)
