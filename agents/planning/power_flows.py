"""How far planned powers take one section of the network past its limits, by the plant's own power flow."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from cosim.clock import Array, Indices, Span
from cosim.fleet import Offer
from cosim.grid import Flow, Grid, Outages, Phasors, Section, Units

Forming: TypeAlias = tuple[tuple[int, float], ...]
"""The node and the share of each unit that forms an island's grid."""

_UNIT_PU, _UNIT_PERCENT, _UNIT_KW = 5e-6, 2e-3, 5e-4
"""An excess is counted in these, which are well inside what the plant warns of."""
_AMPLE_KW = 1e9
_MOST_HALVINGS = 20


class Margins(NamedTuple):
    pu: float = 0
    percent: float = 0


class Slopes(NamedTuple):
    """The quantities around one point, as a linear function of the draws."""

    forming: Forming
    at_zero: Array
    per_kva: Phasors
    """By quantity and node: for a kW as the real part, and for a kvar as the imaginary one."""

    def predicted(self, kva: Phasors, quantities: Indices | int) -> Array:
        return self.at_zero[quantities] + along(self.per_kva[quantities], kva)


def along(per_kva: Phasors, kva: Phasors) -> Array:
    """`kva` has the nodes on its last axis."""
    return (kva @ per_kva.conj().T).real


class PowerFlows:
    """A *quantity* is a voltage, a loading or the exchange, signed so that its limit is an upper one."""

    def __init__(self, grid: Grid, section: Section, outages: Outages, margins: Margins | None) -> None:
        """Without `margins`, only the exchange with the main grid is limited."""
        self.section, self._grid, self._outages = section, grid, Outages(outages.grid, outages.lines)
        self._plant, self._margins = grid.plant(), margins
        limits = grid.limits
        self._voltages = np.flatnonzero(limits.is_voltage)
        units = np.where(limits.is_voltage, _UNIT_PU, _UNIT_PERCENT)
        self._units = np.concatenate([-units[self._voltages], units, [_UNIT_KW, -_UNIT_KW]])
        self.reach = np.where(self._units == _UNIT_PERCENT, 5 / _UNIT_PERCENT, np.inf)
        """How wrong a slope may be for no other reason than curvature. A loading turns round with its flow."""

    def limits(self, edges: Array) -> Array:
        """By step and quantity."""
        grid, limits, margins = self._grid, self._grid.limits, self._margins or Margins(-np.inf, -np.inf)
        high = limits.high - np.where(limits.is_voltage, margins.pu, margins.percent)
        network = np.tile(np.append(limits.low[self._voltages] + margins.pu, high), (len(edges) - 1, 1))
        trade_kw = [self.import_limit_kw(edges), -grid.exchange_limit_kw("max_export_kw", edges)]
        return np.column_stack([network, *trade_kw]) / self._units

    def turn_to(self, span: Span) -> None:
        self._plant.adjust(self._grid.conditions(span))

    def import_limit_kw(self, edges: Array) -> Array:
        return self._grid.exchange_limit_kw("max_import_kw", edges)

    def nearest_solved(self, kva: Phasors, forming: Forming) -> tuple[Phasors, Array]:
        """These draws, or the largest part of them by halves that has a power flow, and the quantities there."""
        for _ in range(_MOST_HALVINGS):
            if (flow := self._flow(kva, forming)).converged:
                break
            kva = kva / 2
        return kva, self._quantities(flow)

    def slopes(self, kva: Phasors, forming: Forming, nodes: Indices, reactive_nodes: Indices) -> Slopes:
        """By a small step at each of the nodes."""
        here, step_kw = self._quantities(self._flow(kva, forming)), max(1e-3 * np.abs(kva).max(), 1e-3)
        per_kva = np.zeros((len(here), len(kva)), complex)
        for direction, some in ((1, nodes), (1j, reactive_nodes)):
            for node in some.tolist():
                moved = kva.copy()
                moved[node] += direction * step_kw
                per_kva[:, node] += direction * np.nan_to_num(self._quantities(self._flow(moved, forming)) - here)
        per_kva /= step_kw
        return Slopes(forming, here - along(per_kva, kva), per_kva)

    def _quantities(self, flow: Flow) -> Array:
        p_kw = flow.exchange_kva.real if flow.converged and self.section.connected else np.nan
        values = self._grid.limits.values(flow)
        return np.concatenate([values[self._voltages], values, [p_kw, p_kw]]) / self._units

    def _flow(self, kva: Phasors, forming: Sequence[tuple[int, float]]) -> Flow:
        if self.section.connected and self._outages == Outages():
            return self._plant.solve(kva)
        nodes, count = self.section.nodes, len(forming)
        at, shares = np.array(forming).reshape(-1, 2).T
        ample = np.full(count, _AMPLE_KW)
        offer = Offer.joined([Offer.none(len(nodes)), Offer(-ample, ample, shares, ample > 0, ample * np.inf)])
        everywhere, drawn = np.append(nodes, at.astype(int)), np.pad(kva[nodes], (0, count))
        return self._plant.settle(Units(everywhere, drawn, np.ones(len(drawn), bool), offer), self._outages)[0]
