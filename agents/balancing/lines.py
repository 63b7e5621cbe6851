"""Step 2: how much more each line can carry, from the AC power flow and its slopes (sections 4.3.1 and 4.5.2)."""

from typing import NamedTuple

import numpy as np

from cosim.clock import Array, Indices, Span
from cosim.grid import CONNECTION_LIMITS, Flow, Phasors
from cosim.sensing.network_view import NetworkView
from cosim.series.varying import highest

TOLERANCE_PERCENT = 0.02
"""Rounds of AC power flow end this near to a limit, so they aim at twice as much below it."""
_FAR_PERCENT = 10
_MOST_TRUE_PER_LINEAR = 2
_LEAST_SHARE = 5e-3
"""A smaller share of a kW flows through a branch only by way of voltages and losses, and is left out."""
_SCALE_KW = 100


class LineMargins(NamedTuple):
    """The cells may change their draw by any Δ with `factors @ Δ <= percent`. A row is one limit in one direction."""

    factors: Array
    percent: Array
    """Of the rating. Below 0 for an overload."""


class Lines:
    """The part of the network that reaches the main grid. The limits of the connection count as lines.

    The AC power flow gives each flow, with its losses, and what voltage and reactive power leave of each rating. The
    slopes of the idle network, which are the paper's PTDFs, only tell how that changes.

    Args:
        view: Under the outages for which it is made.
        cell_nodes: The node of each cell.
        device_nodes: All nodes at which the draw can change.
    """

    def __init__(self, view: NetworkView, cell_nodes: Indices, device_nodes: Indices) -> None:
        grid, branches = view.grid, view.grid.elements.branches
        self._cell_nodes = cell_nodes
        self._last: tuple[Phasors, Array, Array] | None = None
        nodes, idle_kva = np.union1d(cell_nodes, device_nodes).astype(int), np.zeros(grid.node_count, complex)
        linear = view.linearise(idle_kva, nodes, nodes[:0], _SCALE_KW, quantities=_flows_and_loadings)
        per_kw = np.zeros((len(linear.values), grid.node_count))
        per_kw[:, nodes] = linear.per_kw.real
        shares, factors = np.split(per_kw, [len(branches)])
        is_used, elements = np.abs(shares) > _LEAST_SHARE, np.tile(np.arange(len(branches)), grid.terminals)
        self.shares = (shares * is_used)[:, cell_nodes]
        """For each branch, the flow from its first bus for each kW that a cell draws."""
        idle_percent = linear.values[len(branches) :]
        self._terminals = np.flatnonzero(np.abs(factors).max(axis=1) + np.abs(idle_percent) > 0)
        factors, elements = (factors * is_used[elements])[self._terminals], elements[self._terminals]
        self._idle_percent, self._slopes = idle_percent[self._terminals], factors
        self._most_percent = grid.limits.max_loading_percent[elements]

        ways = [
            (name, sign) for name, signs in zip(CONNECTION_LIMITS, ([1], [-1], [1, -1]), strict=True) for sign in signs
        ]
        ways = [(name, sign) for name, sign in ways if not view.outages.grid and getattr(grid, name) is not None]
        self._keys, self._signs = [name for name, _ in ways], np.array([sign for _, sign in ways], dtype=float)
        self._percent_per_kw = 100 / np.maximum([highest(getattr(grid, name)) for name in self._keys], 1)
        connected = np.isin(np.arange(grid.node_count), grid.sections(view.outages)[0].nodes)
        factors = np.vstack([factors, -factors, np.outer(self._signs * self._percent_per_kw, connected)])
        self._factors, self._reach = factors[:, cell_nodes], np.abs(factors).astype(np.float32)
        self.names = [branches[element] for element in elements] * 2 + self._keys
        """What each row limits."""

    def are_far_from_limits(
        self, view: NetworkView, cell_kva: Phasors, beside_kva: Phasors, swing_kw: Array, span: Span
    ) -> bool:
        """The PTDF check: since the last AC power flow, no line can have come near its limit, however cells swing."""
        if self._last is None:
            return False
        last_kva, percent, limits_kw = self._last
        if self._keys and (self._limits_kw(view, span) != limits_kw).any():
            return False
        moved_kva = np.abs(beside_kva + view.at_nodes(self._cell_nodes, cell_kva) - last_kva)
        moved_kva += np.bincount(self._cell_nodes, swing_kw, len(moved_kva))
        moved_percent = _MOST_TRUE_PER_LINEAR * (self._reach @ moved_kva.astype(np.float32))
        return bool((percent - moved_percent).min() > _FAR_PERCENT)

    def margins(self, view: NetworkView, cell_kva: Phasors, beside_kva: Phasors, span: Span) -> LineMargins:
        """At this draw of the cells, and of all other devices at each node. Without a power flow, the slopes count."""
        flow = view.solve(kva := beside_kva + view.at_nodes(self._cell_nodes, cell_kva))
        loading = flow.branches().loading.ravel()[self._terminals]
        loading = loading if flow.converged else self._idle_percent + self._slopes @ kva.real
        room = np.sqrt(np.maximum(self._most_percent**2 - loading.imag**2, 0))
        limits_kw, exchange_kva = self._limits_kw(view, span), flow.exchange_kva
        is_rating = np.array([key == "max_exchange_kva" for key in self._keys], dtype=bool)
        room_kw = np.sqrt(np.maximum(limits_kw**2 - is_rating * exchange_kva.imag**2, 0))
        at_connection = (room_kw - self._signs * exchange_kva.real) * self._percent_per_kw
        percent = np.concatenate([room - loading.real, room + loading.real, at_connection])
        self._last = kva, percent, limits_kw
        return LineMargins(self._factors, percent - 2 * TOLERANCE_PERCENT * bool(len(flow.loading_percent)))

    def _limits_kw(self, view: NetworkView, span: Span) -> Array:
        limits = dict(
            zip(CONNECTION_LIMITS, (*view.grid.trade_limits_kw(span), view.grid.rating_kva(span)), strict=True)
        )
        return np.array([limits[key] for key in self._keys])


def _flows_and_loadings(flow: Flow) -> Phasors:
    branches = flow.branches()
    return np.concatenate([branches.kva, branches.loading.ravel()])
