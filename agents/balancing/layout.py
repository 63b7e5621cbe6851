"""Where the devices of several microgrids lie in flat arrays."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from cosim.clock import Array, Indices
from cosim.grid import Outages
from cosim.scenario.scenario import Device, Scenario


class Sums:
    """Adds up the last axis of an array by `owner`, which is sorted. With one entry each, that is the array itself."""

    def __init__(self, owner: Indices, count: int) -> None:
        self.owner, self._count = owner, count
        self._having, self._starts = np.unique(owner, return_index=True)

    def __call__(self, values: Array) -> Array:
        if len(self._having) == self._count:
            return values if len(self.owner) == self._count else np.add.reduceat(values, self._starts, -1)
        sums = np.zeros((*values.shape[:-1], self._count))
        if len(self._having):
            sums[..., self._having] = np.add.reduceat(values, self._starts, -1)
        return sums


class CellLayout:
    """A *cell* is the part of a microgrid at one node. Cells are in the order of their microgrids."""

    def __init__(self, scenario: Scenario, names: Sequence[str]) -> None:
        self.scenario, self.names = scenario, names
        self.devices: list[Device] = []
        self.cell_of: dict[str, int] = {}
        owners: list[int] = []
        nodes: list[int] = []
        for number, name in enumerate(names):
            devices = [scenario.devices[device] for device in scenario.agents[name].devices]
            own_nodes = sorted({device.node for device in devices}) or [scenario.grid.find_bus(None)[0]]
            cells = {node: len(nodes) + index for index, node in enumerate(own_nodes)}
            self.cell_of |= {device.name: cells[device.node] for device in devices}
            self.devices += devices
            owners += [number] * len(own_nodes)
            nodes += own_nodes
        self.owner, self.nodes = np.array(owners, dtype=int), np.array(nodes, dtype=int)
        self.cells = stretches(self.owner, len(names))
        """Each microgrid's cells."""
        self.total = Sums(self.owner, len(names))
        """From cells to microgrids."""

    def islands(self, outages: Outages) -> Indices:
        """For each microgrid 0 if it reaches the main grid, and else the number of its island."""
        labels = np.zeros(self.scenario.grid.node_count, dtype=int)
        for number, section in enumerate(self.scenario.grid.sections(outages), 1):
            labels[section.nodes] = 0 if section.connected else number
        return np.minimum.reduceat(labels[self.nodes], [cells.start for cells in self.cells])


def sum_by(owner: Indices, values: Array, count: int) -> Array:
    return np.bincount(owner, values, count).astype(float, copy=False)


def stretches(owner: Indices, count: int) -> list[slice]:
    """Where each number lies in the sorted `owner`."""
    return [slice(*ends) for ends in pairwise(owner.searchsorted(np.arange(count + 1)).tolist())]
