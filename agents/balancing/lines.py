"""Step 2: how much more each line can carry, from an AC power flow and the PTDFs (sections 4.3.1 and 4.5.2)."""

from typing import Any, NamedTuple

import numpy as np

from cosim.clock import Array, Indices, Span
from cosim.grid import Outages, Phasors
from cosim.series.varying import highest

TOLERANCE_PERCENT = 0.02
"""Rounds of AC power flow end this near to a limit, so they aim at twice as much below it."""
_FAR_PERCENT = 10
_MOST_AC_PER_DC = 2


class LineMargins(NamedTuple):
    """The cells may change their draw by any Δ with `factors @ Δ <= percent`. A row is one limit in one direction."""

    factors: Array
    percent: Array
    """Of the rating. Below 0 for an overload."""


class Lines:
    """The part of the network that reaches the main grid. The limits of the connection count as lines.

    The AC power flow gives each flow, with its losses, and what voltage and reactive power leave of each rating. The
    PTDFs only tell how that changes, so a few rounds of both remove the error of the DC model.
    """

    def __init__(self, grid: Any, outages: Outages, cell_nodes: Indices) -> None:
        network = grid.network
        self._grid, self._cell_nodes, self._nodes = grid, cell_nodes, network.split(outages)[0]
        self._circuit = None
        self._last: tuple[Phasors, Array] | None = None
        self.names: list[str] = []
        """What each row limits."""
        rows = np.zeros((0, grid.node_count))
        self.ptdf = rows[:, cell_nodes]
        """For each branch, the flow from its from end for each kW that a cell draws."""
        if len(self._nodes) > 1:
            from models.grid.plant import circuit_of

            self._circuit = circuit = circuit_of(network, self._nodes, outages)
            self._ptdf_of_nodes = circuit.flow_factors()  # eq. 21 and 22
            spread = np.zeros((len(circuit.branches), grid.node_count))
            spread[:, self._nodes] = self._ptdf_of_nodes
            self.ptdf = spread[:, cell_nodes]
            elements = np.tile(network.branches.elements[circuit.branches], 2)
            self._rated = np.flatnonzero((circuit.percent_per_pu > 0) & (elements >= 0))
            self._most_percent = grid.limits.max_loading_percent[elements[self._rated]]
            self._percent_per_kw = circuit.percent_per_pu[self._rated] / circuit.base_kva
            rows = np.vstack([spread, -spread])[self._rated] * self._percent_per_kw[:, None]
            self.names = [grid.elements.branches[element] for element in elements[self._rated]] * 2
        limits = {"max_import_kw": 1, "max_export_kw": -1} if len(self._nodes) else {}
        signs = {name: sign for name, sign in limits.items() if getattr(grid, name) is not None}
        self._signs = np.array(list(signs.values()), dtype=float)
        self._ways, given = [int(sign < 0) for sign in signs.values()], [getattr(grid, name) for name in signs]
        self._limits_kw = np.array(list(map(highest, given)), dtype=float)
        self._limit_percent_per_kw = 100 / np.maximum(self._limits_kw, 1)
        connected = np.isin(np.arange(grid.node_count), self._nodes)
        self._rating_signs = np.array([1.0, -1.0] if len(self._nodes) and grid.max_exchange_kva is not None else [])
        self._rating_kva = highest(grid.max_exchange_kva or 0)
        self._rating_percent_per_kw = 100 / max(self._rating_kva, 1)
        at_connection = np.append(
            self._signs * self._limit_percent_per_kw, self._rating_signs * self._rating_percent_per_kw
        )
        factors = np.vstack([rows, -rows, np.outer(at_connection, connected)])
        self._factors, self._reach = factors[:, cell_nodes], np.abs(factors).astype(np.float32)
        self.names += [*signs, *["max_exchange_kva"] * len(self._rating_signs)]

    def are_far_from_limits(self, cell_kva: Phasors, beside_kva: Phasors, swing_kw: Array, span: Span) -> bool:
        """The PTDF check: since the last AC power flow, no line can have come near its limit, however cells swing."""
        if self._last is None or (self._ways and (self._limits_in(span) != self._limits_kw).any()):
            return False
        if len(self._rating_signs) and self._grid.rating_kva(span) != self._rating_kva:
            return False
        last_kva, percent = self._last
        moved_kva = np.abs(self._at_nodes(cell_kva, beside_kva) - last_kva)
        moved_kva += np.bincount(self._cell_nodes, swing_kw, len(moved_kva))
        return bool((percent - _MOST_AC_PER_DC * (self._reach @ moved_kva.astype(np.float32))).min() > _FAR_PERCENT)

    def margins(self, cell_kva: Phasors, beside_kva: Phasors, span: Span) -> LineMargins:
        """At this draw of the cells, and of all other devices at each node."""
        all_kva = self._at_nodes(cell_kva, beside_kva)
        kva = all_kva[self._nodes]
        exchange_kva, of_lines = complex(kva.real.sum(), kva.imag.sum()), []
        if circuit := self._circuit:
            if solution := circuit.solve(kva):
                voltage = np.asarray(circuit.voltage_pu)
                current, at_ends = circuit.y_ends @ voltage, voltage[circuit.ends]
                # Power for each pu of voltage, which is what loads a line.
                flow_kva = at_ends / np.abs(at_ends) * current.conj() * circuit.base_kva
                exchange_kva = solution.slack_kva
            else:
                flow_kva = np.outer([1, -1], self._ptdf_of_nodes @ kva.real).ravel() + 0j
            loading = flow_kva[self._rated] * self._percent_per_kw
            room = np.sqrt(np.maximum(self._most_percent**2 - loading.imag**2, 0))
            of_lines = [room - loading.real, room + loading.real]
        self._limits_kw = self._limits_in(span)
        at_connection = (self._limits_kw - self._signs * exchange_kva.real) * self._limit_percent_per_kw
        percent = np.concatenate([*of_lines, at_connection])
        if len(self._rating_signs):
            self._rating_kva = self._grid.rating_kva(span)
            room_kw = max(self._rating_kva**2 - exchange_kva.imag**2, 0) ** 0.5 - self._rating_signs * exchange_kva.real
            percent = np.append(percent, room_kw * self._rating_percent_per_kw)
        self._last = all_kva, percent
        return LineMargins(self._factors, percent - 2 * TOLERANCE_PERCENT if circuit else percent)

    def _limits_in(self, span: Span) -> Array:
        return np.array(self._grid.trade_limits_kw(span))[self._ways]

    def _at_nodes(self, cell_kva: Phasors, beside_kva: Phasors) -> Phasors:
        kva = beside_kva + self._grid.network.own_kva
        np.add.at(kva, self._cell_nodes, cell_kva)
        return kva
