"""Newton's method for an AC power flow: lightsim2grid's where that is installed, and else the same steps in SciPy."""

from collections.abc import Callable
from importlib.util import find_spec
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.clock import Indices
from cosim.grid import Phasors

_MOST_ROUNDS = 20

Iteration: TypeAlias = Callable[[Phasors, Phasors], Phasors | None]
"""From a first guess and each node's injection to the voltages, all per unit. None if it does not converge."""


class Equations(NamedTuple):
    """The power balance of a circuit's nodes."""

    y_bus: sparse.csc_matrix
    slack: Indices
    held: Indices
    """The nodes with a given active power and voltage magnitude."""
    loads: Indices
    """The nodes with a given active and reactive power."""
    tolerance_pu: float
    """On the greatest mismatch."""


def iterations(equations: Equations) -> list[Iteration]:
    """The ways to solve them, from the quickest to the surest."""
    if find_spec("lightsim2grid") is None:
        return [_ScipyNewton(equations)]
    return [_CompiledNewton(equations, keeps_jacobian) for keeps_jacobian in (True, False)]


class _CompiledNewton:
    def __init__(self, equations: Equations, keeps_jacobian: bool) -> None:
        from lightsim2grid.algorithm import NRSing_KLU, RefactorPolicyType

        self._y_bus, self._solver = equations.y_bus, NRSing_KLU()
        if keeps_jacobian:
            self._solver.set_refactor_policy(RefactorPolicyType.Chord)
        weights = np.zeros(self._y_bus.shape[0])
        weights[equations.slack] = 1 / len(equations.slack)
        slack, held, loads = (nodes.astype(np.int32) for nodes in (equations.slack, equations.held, equations.loads))
        self._arguments = (slack, weights, held, loads, _MOST_ROUNDS, equations.tolerance_pu)

    def __call__(self, start_pu: Phasors, injection_pu: Phasors) -> Phasors | None:
        if self._solver.compute_pf(self._y_bus, start_pu.copy(), injection_pu, *self._arguments):
            return np.array(self._solver.get_V())
        self._solver.reset()
        return None


class _ScipyNewton:
    """In polar form. The unknowns are the angles of the held nodes and the loads, and then the loads' magnitudes."""

    def __init__(self, equations: Equations) -> None:
        self._equations, size = equations, equations.y_bus.shape[0]
        self._turning = np.concatenate([equations.held, equations.loads])
        self._count = len(self._turning) + len(equations.loads)
        unknown = np.full((2, size), -1)
        unknown[0, self._turning], unknown[1, equations.loads] = np.split(np.arange(self._count), [len(self._turning)])
        self._y = y = equations.y_bus.tocoo()
        rows, columns = (unknown[:, np.append(nodes, np.arange(size))] for nodes in (y.row, y.col))
        # The Jacobian's entries: P by angle and by magnitude, then Q by both. Each has y's places, and the diagonal.
        rows, columns = rows[[0, 0, 1, 1]].ravel(), columns[[0, 1, 0, 1]].ravel()
        self._kept = (rows >= 0) & (columns >= 0)
        self._places = rows[self._kept], columns[self._kept]

    def __call__(self, start_pu: Phasors, injection_pu: Phasors) -> Phasors | None:
        y_bus, _, _, loads, tolerance_pu = self._equations
        angle, vm_pu, voltage = np.angle(start_pu), np.abs(start_pu), start_pu.copy()
        for rounds_left in reversed(range(_MOST_ROUNDS + 1)):
            power = voltage * (y_bus @ voltage).conj()
            mismatch = np.append((power - injection_pu).real[self._turning], (power - injection_pu).imag[loads])
            if (greatest := np.abs(mismatch).max(initial=0)) < tolerance_pu:
                return voltage
            if not (rounds_left and greatest < 1e30):
                break
            try:
                step = splu(self._jacobian(voltage, power)).solve(mismatch)
            except RuntimeError:  # it is singular
                break
            angle[self._turning] -= step[: len(self._turning)]
            vm_pu[loads] *= 1 - step[len(self._turning) :]
            voltage = vm_pu * np.exp(1j * angle)
        return None

    def _jacobian(self, voltage: Phasors, power: Phasors) -> sparse.csc_array:
        """By each angle, and by the relative change of each magnitude."""
        terms = voltage[self._y.row] * (self._y.data * voltage[self._y.col]).conj()
        by_angle, by_magnitude = 1j * np.append(-terms, power), np.append(terms, power)
        values = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        return sparse.csc_array((values[self._kept], self._places), (self._count, self._count))
