"""A power flow by the implicit Z-bus method, whose matrix is factorised once and serves every step.

Each round turns the loads' powers into currents at the last voltages, and solves the linear network for these. The
error shrinks by about the relative voltage drop in a round, so in a distribution grid it beats Newton's method.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.clock import Indices
from cosim.grid import Phasors

_LEAST_GAIN = 3.0


class CurrentIteration:
    """For a circuit in which only the `slack` nodes hold a voltage. Raises RuntimeError if its matrix is singular."""

    def __init__(self, y_bus: sparse.csc_matrix, slack: Indices, tolerance_pu: float) -> None:
        """`tolerance_pu` is for the root mean square of the nodes' mismatches."""
        self._most_squares = tolerance_pu**2 * y_bus.shape[0]
        self._is_free = np.ones(y_bus.shape[0], complex)
        self._is_free[slack] = 0
        free = sparse.diags(self._is_free)
        matrix = sparse.csc_matrix(free @ y_bus @ free + sparse.diags(1 - self._is_free))
        self._solve = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.1, options={"SymmetricMode": True}).solve
        driving = -(free @ y_bus)[:, slack].toarray()
        driving[slack, np.arange(len(slack))] = 1
        self._per_slack_pu = self._solve(driving)
        self._idle: tuple[Phasors | None, Phasors] = (None, self._is_free)

    def voltages(self, start_pu: Phasors, injection_pu: Phasors, slack_pu: Phasors) -> Phasors | None:
        """None as soon as a round gains too little, as near a collapse."""
        if self._idle[0] is not slack_pu:
            self._idle = (slack_pu, (self._per_slack_pu * slack_pu).sum(axis=1))
        idle_pu, injection_pu = self._idle[1], injection_pu * self._is_free
        current, most = (injection_pu / start_pu).conj(), math.inf
        while True:
            voltage = self._solve(current)
            voltage += idle_pu
            before, current = current, (injection_pu / voltage).conj()
            before -= current
            squares = float(np.vdot(before, before).real)
            if squares < self._most_squares:
                return voltage
            if not squares < most:
                return None
            most = squares / _LEAST_GAIN**2
