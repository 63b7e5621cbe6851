"""The losses and loadings of a feeder's branches, from its voltages.

OpenDSS would work out every element's currents once for each of the two. One sparse product is ten times faster.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from cosim.clock import Array, Indices
from cosim.plant import BranchFlows, Phasors
from models.grid.phases import magnitude


class Currents:
    def __init__(self, dss: Any, names: Sequence[str]) -> None:
        self._dss, self._conductors, blocks, phases, rated_a = dss, list[str](), [], [], []
        self._entries: dict[str, slice] = {}
        filled, first_terminals = 0, []
        conductors = ["ground", *(name.lower() for name in dss.Circuit.YNodeOrder())]
        for name in names:
            dss.Circuit.SetActiveElement(name)
            element, first = dss.CktElement, len(self._conductors)
            nodes = np.asarray(element.NodeRef()).tolist()
            self._conductors += [conductors[node] for node in nodes]
            blocks.append(self._admittances().reshape(len(nodes), -1))
            # As OpenDSS has it: the highest current in a phase of the first terminal.
            phases.append(first + np.arange(3) % element.NumPhases())
            first_terminals += [first, first + element.NumConductors()]
            rated_a.append(element.NormalAmps())
            self._entries[name] = slice(filled, filled + blocks[-1].size)
            filled += blocks[-1].size
        sizes = np.array([len(block) for block in blocks], dtype=int)
        starts, size = np.cumsum(sizes) - sizes, len(self._conductors)
        columns = [np.tile(np.arange(start, start + count), count) for start, count in zip(starts, sizes, strict=True)]
        values, rows = (
            np.concatenate([np.empty(0, complex), *map(np.ravel, blocks)]),
            np.cumsum(np.repeat(sizes, sizes)),
        )
        self._y = sparse.csr_array(
            (values, np.concatenate([np.empty(0, int), *columns]), np.append(0, rows)), (size, size)
        )
        self._phases = np.array(phases, dtype=int).reshape(-1, 3).T.copy()
        self._first_terminals = np.array(first_terminals, dtype=int).reshape(-1, 2).T
        self._percent_per_a = 100 / np.where(np.array(rated_a) > 0, rated_a, np.inf)
        self._places = np.empty(0, int)

    def renumber(self, order: Mapping[str, int]) -> None:
        """Takes the place of each conductor among the voltages. The last one is the ground."""
        self._places = np.array([order.get(name, -1) for name in self._conductors], dtype=int)

    def refresh(self, names: Iterable[str]) -> None:
        """Reads the admittances of these elements again, after a tap or a switch has moved."""
        for name in self._entries.keys() & names:
            self._dss.Circuit.SetActiveElement(name)
            self._y.data[self._entries[name]] = self._admittances()

    def evaluate(self, volts: Phasors, elements: Indices) -> tuple[float, Array, Callable[[], BranchFlows]]:
        """The losses in kW, and of these elements the loadings in percent and the flows."""
        at_ends = volts.take(self._places)
        current_a = self._y @ at_ends
        loading_percent = magnitude(current_a.take(self._phases)).max(axis=0, initial=0) * self._percent_per_a
        tables = (self._first_terminals, self._phases, self._percent_per_a)
        flows = partial(_flows, at_ends, current_a, elements, *tables)
        return float(np.vdot(current_a, at_ends).real) / 1000, loading_percent[elements], flows

    def _admittances(self) -> Phasors:
        """Of the active element, row after row. OpenDSS gives them by columns."""
        by_columns = np.array(self._dss.CktElement.YPrim()).view(complex)
        return by_columns.reshape(math.isqrt(len(by_columns)), -1).T.ravel()


def _flows(
    volts: Phasors, current_a: Phasors, elements: Indices, terminals: Indices, phases: Indices, percent_per_a: Array
) -> BranchFlows:
    """`terminals` has the first conductor of each element's first terminal, and the one after its last."""
    power_va, phases = volts * current_a.conj(), phases[:, elements]
    before_va, with_va = np.append(0, power_va.cumsum())[terminals[:, elements]]
    loading = power_va[phases] * (percent_per_a[elements] / np.maximum(magnitude(volts[phases]), 1e-12))
    return BranchFlows((with_va - before_va) / 1000, magnitude(current_a[phases]).max(axis=0, initial=0), loading)
