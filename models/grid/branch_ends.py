"""The loadings and flows of lines and transformers, from the voltages and currents at their ends."""

import numpy as np

from cosim.clock import Array, Indices
from cosim.plant import BranchFlows, Phasors
from models.grid.network import Network


class BranchEnds:
    """A table with a column for each rated element, and in it the ends that count for it, repeated to fill it.

    Args:
        inside: The rows of `Network.branches` that a circuit has.
        nodes: The circuit's node at the from end of each of these, then at each one's to end.
    """

    def __init__(self, network: Network, inside: Indices, nodes: Indices) -> None:
        branches, ends = network.branches, dict[int, list[int]]()
        for end, element in enumerate(np.tile(branches.elements[inside], 2).tolist()):
            if element >= 0:
                ends.setdefault(element, []).append(end)
        depth = max(map(len, ends.values()), default=2)
        self.elements = np.array(list(ends), dtype=int)
        self._ends = np.array([(own * depth)[:depth] for own in ends.values()], dtype=int).reshape(-1, depth).T.copy()
        self._percent_per_pu = np.concatenate([branches.from_percent[inside], branches.to_percent[inside]])[self._ends]
        self._nodes, self._base_kva = nodes[self._ends], network.base_kva
        self._base_a = branches.from_base_a[inside][self._ends[0]]

    def loadings(self, current_pu: Array) -> Array:
        """In percent, from the magnitude of the current at each end."""
        return np.maximum.reduce(current_pu[self._ends] * self._percent_per_pu)

    def flows(self, voltage_pu: Phasors, current_pu: Phasors) -> BranchFlows:
        """From the voltage at each node and the current at each end. In three phases, both have a row for each."""
        voltage, current = np.atleast_2d(voltage_pu)[:, self._nodes], np.atleast_2d(current_pu)[:, self._ends]
        power_pu, phases = voltage * current.conj(), len(voltage)
        loading = power_pu * (self._percent_per_pu / np.maximum(np.abs(voltage), 1e-12))
        kva = power_pu[:, 0].sum(axis=0) * (self._base_kva / phases)
        current_a = np.abs(current[:, 0]).max(axis=0) * self._base_a
        return BranchFlows(kva, current_a, loading.reshape(phases * len(self._ends), -1))
