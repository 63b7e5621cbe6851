"""The rows that the simplex does without until a solution breaks them."""

from typing import Any

import numpy as np

from agents.optimisation.program import Program
from cosim.clock import Array, Indices

_TOLERANCE = 1e-7
"""That of HiGHS for the rows that it has."""


class LazyConstraints:
    """Constraints that enter the solver only once a solution violates them.

    Of a network's limits and an inverter's tangents few ever bind, but each would slow every pivot.
    """

    def __init__(self) -> None:
        self._blocks: list[tuple[Indices, Any]] = []

    def __bool__(self) -> bool:
        return bool(self._blocks)

    def add(self, numbers: Indices, matrix: Any) -> None:
        self._blocks.append((numbers, matrix))

    def take_broken(self, program: Program, x: Array) -> list[tuple[Indices, Any]]:
        """The numbers and the matrix of the rows that `x` breaks. They are no longer held back."""
        taken = []
        for position, (numbers, matrix) in enumerate(self._blocks):
            values = matrix @ x[: matrix.shape[1]]
            broken = np.maximum(values - program.row_high[numbers], program.row_low[numbers] - values) > _TOLERANCE
            if broken.any():
                taken.append((numbers[broken], matrix[broken]))
                self._blocks[position] = numbers[~broken], matrix[~broken]
        return taken
