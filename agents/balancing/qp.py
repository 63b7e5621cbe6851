"""A quadratic program on Clarabel."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from cosim.clock import Array

Rows: TypeAlias = Sequence[tuple[Any, Array]]
"""Pairs of a matrix and a right-hand side."""


def minimise(hessian: Any, linear: Array, at_most: Rows, equal: Rows = ()) -> Array | None:
    """The x with the least ½ x'·hessian·x + linear'·x. None if there is none, or the solver does not find it."""
    import clarabel
    from scipy import sparse

    rows = [*equal, *at_most]
    matrix = sparse.vstack([sparse.csr_array(block) for block, _ in rows], format="csc")
    equalities = sum(len(side) for _, side in equal)
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(matrix.shape[0] - equalities)]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    sides = np.concatenate([side for _, side in rows])
    solution = clarabel.DefaultSolver(
        sparse.triu(sparse.csc_matrix(hessian), format="csc"), linear, matrix, sides, cones, settings
    ).solve()
    return np.array(solution.x) if str(solution.status) in ("Solved", "AlmostSolved") else None
