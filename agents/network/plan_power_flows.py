"""How far planned powers take one section of the network past its limits, by the plant's own power flow."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from agents.network.model import NetworkModel, voltage_excess_pu
from cosim.capability import Capability
from cosim.clock import Array, Indices, Span
from cosim.grid import Flow, Outages, Phasors, Section, Units
from cosim.observation import Observation
from cosim.scenario.scenario import Device, Scenario

Forming: TypeAlias = tuple[tuple[int, float], ...]
"""The node and the share of each unit that forms an island's grid."""

_UNIT_PU, _UNIT_PERCENT, _UNIT_KW = 5e-6, 2e-3, 5e-4
"""An excess is counted in these, which are well inside what the plant warns of."""
_AMPLE_KW = 1e9
_MOST_HALVINGS = 20
_STEP = {1: 1e-3, 3: 2e-2}
"""By the number of phases: in three, a power flow is less precise."""
_ROOM_PU = 0.02


class LimitMargins(NamedTuple):
    pu: float = 0
    percent: float = 0


class Slopes(NamedTuple):
    """The quantities around one point, as a linear function of the draws at some of the nodes."""

    forming: Forming
    at_zero: Array
    nodes: Indices
    per_kva: Phasors
    """By quantity and each of `nodes`: for a kW as the real part, and for a kvar as the imaginary one."""
    at_kva: Phasors
    """Drawn there when they were taken. NaN where they have none for reactive power."""

    def across(self, kva: Phasors, quantity: int) -> Array:
        """How far these draws turn a current away from the direction that it had, which no slope tells."""
        return (np.nan_to_num(kva[..., self.nodes] - self.at_kva) @ self.per_kva[quantity].conj()).imag

    def predicted(self, kva: Phasors, quantity: int) -> Array:
        return self.at_zero[quantity] + along(self.per_kva[quantity], kva[..., self.nodes])

    def of(self, quantity: int, node_count: int) -> Phasors:
        per_kva = np.zeros(node_count, complex)
        per_kva[self.nodes] = self.per_kva[quantity]
        return per_kva


def along(per_kva: Phasors, kva: Phasors) -> Array:
    """`kva` has the nodes on its last axis."""
    return (kva @ per_kva.conj().T).real


class PlannedPowerFlows:
    """A *quantity* is a voltage, a loading or the exchange, signed so that its limit is an upper one.

    The last three are the reactive exchange, which has no limit of its own, the import and the export.
    """

    def __init__(self, scenario: Scenario, section: Section, outages: Outages, margins: LimitMargins | None) -> None:
        """Without `margins`, only the exchange with the main grid is limited."""
        grid = scenario.grid
        self.section, self._grid, self._outages = section, grid, Outages(outages.grid, outages.lines)
        self._model, self._margins = NetworkModel(scenario, self._outages), margins
        self._plant, limits = self._model.plant, grid.limits
        self._band_pu = limits.low[limits.is_voltage], limits.high[limits.is_voltage]
        self._on_curves: Mapping[str, complex] = {}
        self.tap_changers: Sequence[str] = ()
        """Those that the planner will move."""
        self._voltages = np.flatnonzero(limits.is_voltage)
        units = np.where(limits.is_voltage, _UNIT_PU, _UNIT_PERCENT)
        self._units = np.concatenate([-units[self._voltages], units, [_UNIT_KW, _UNIT_KW, -_UNIT_KW]])
        self.reach = np.where(self._units == _UNIT_PERCENT, 5 / _UNIT_PERCENT, np.inf)
        """How wrong a slope may be for no other reason than curvature. A loading turns round with its flow."""

    def limits(self, edges: Array) -> Array:
        """By step and quantity."""
        grid, limits, margins = self._grid, self._grid.limits, self._margins or LimitMargins(-np.inf, -np.inf)
        high = limits.high - np.where(limits.is_voltage, margins.pu, margins.percent)
        network = np.tile(np.append(limits.low[self._voltages] + margins.pu, high), (len(edges) - 1, 1))
        trade_kw = [self.import_limit_kw(edges), -grid.exchange_limit_kw("max_export_kw", edges)]
        return np.column_stack([network, np.full(len(network), np.inf), *trade_kw]) / self._units

    def turn_to(self, seen: Observation, span: Span, vm_pu: float | None, on_curves: Mapping[str, complex]) -> None:
        """`on_curves` is what the inverters want whose curves will act."""
        self._model.measure(seen)
        self._model.turn_to(span, vm_pu)
        self._on_curves = on_curves

    def import_limit_kw(self, edges: Array) -> Array:
        return self._grid.exchange_limit_kw("max_import_kw", edges)

    def voltage_at(self, device: Device, quantities: Any) -> Any:
        """In pu, as its inverter measures it, from an array with the quantities on its first axis."""
        phases = np.flatnonzero(self._grid.phases_at(np.array([device.node])))
        rows = phases * len(self._grid.elements.buses) + (device.bus or 0)
        return -quantities[rows].mean(axis=0) * _UNIT_PU

    def exchange_kva(self, quantities: Array) -> Phasors:
        return np.asarray(quantities[..., -2] + 1j * quantities[..., -3], complex) * _UNIT_KW

    def nearest_solved(self, kva: Phasors, forming: Forming) -> tuple[Phasors, Array]:
        """These draws, or the largest part of them by halves that has a power flow, and the quantities there."""
        for _ in range(_MOST_HALVINGS):
            if (flow := self._settled(kva, forming)).converged:
                break
            kva, self._on_curves = kva / 2, {name: each / 2 for name, each in self._on_curves.items()}
        return kva, self._quantities(flow)

    def by_curves_kva(self) -> Phasors:
        """What the inverters' curves have added to each node's draw in the last power flow."""
        kva = np.zeros(self._grid.node_count, complex)
        for name, wanted_kva in self._on_curves.items():
            kva[self._model.node_of[name]] += self._model.on_curves[name] - wanted_kva
        return kva

    def slopes(self, kva: Phasors, forming: Forming, nodes: Indices, reactive_nodes: Indices) -> Slopes:
        """By a small step at each of the nodes, in which taps and inverters stay as they have settled."""
        here, solve = self._quantities(self._settled(kva, forming)), partial(self._flow, forming=forming)
        settled_kva, step_kw = kva + self.by_curves_kva(), max(_STEP[self._grid.phase_count] * np.abs(kva).max(), 1e-3)
        per_kva = np.zeros((len(here), len(nodes)), complex)
        for direction, some in ((1, nodes), (1j, reactive_nodes)):
            for node in some.tolist():
                moved = settled_kva.copy()
                moved[node] += direction * step_kw
                change = self._quantities(self._model.frozen(moved, solve)) - here
                per_kva[:, nodes.searchsorted(node)] += direction * np.nan_to_num(change) / step_kw
        per_kva[-2:] = per_kva[-2:].real  # or reactive power would go to its limit to save a little of the losses
        at_kva = np.where(np.isin(nodes, reactive_nodes), kva[nodes], np.nan)
        return Slopes(forming, here - along(per_kva, kva[nodes]), nodes, per_kva, at_kva)

    def _settled(self, kva: Phasors, forming: Forming) -> Flow:
        """With the planner's own taps where they leave the voltages most room."""
        model, solve, flows = self._model, partial(self._flow, forming=forming), list[Flow]()

        def excess_pu(taps: dict[str, dict[str, float]]) -> float:
            flows.append(model.settle(kva, self._on_curves, taps, solve))
            return voltage_excess_pu(flows[-1], *self._band_pu)

        if not self.tap_changers:
            return model.settle(kva, self._on_curves, {}, solve)
        model.best_taps(self.tap_changers, excess_pu, -_ROOM_PU)
        return flows[-1]

    def _quantities(self, flow: Flow) -> Array:
        kva = flow.exchange_kva if flow.converged and self.section.connected else complex(np.nan, np.nan)
        values = self._grid.limits.values(flow)
        return np.concatenate([values[self._voltages], values, [kva.imag, kva.real, kva.real]]) / self._units

    def _flow(self, kva: Phasors, forming: Sequence[tuple[int, float]]) -> Flow:
        if self.section.connected and self._outages == Outages():
            return self._plant.solve(kva)
        nodes, count = self.section.nodes, len(forming)
        at, shares = np.array(forming).reshape(-1, 2).T
        ample = np.full(count, _AMPLE_KW)
        formers = Capability.passive(count).replace(low_kw=-ample, high_kw=ample, share=shares, forming=True)
        capability = Capability.joined([Capability.passive(len(nodes)), formers])
        everywhere, drawn = np.append(nodes, at.astype(int)), np.pad(kva[nodes], (0, count))
        return self._plant.settle(Units(everywhere, drawn, np.ones(len(drawn), bool), capability), self._outages)[0]
