"""The voltage limits of any network, as linear limits on the powers of the towers and plants.

Voltages fall as a device draws more. So the upper limit needs a look only where all draw their least, and the lower
one where all draw their most. From there Newton's method on the AC power flow finds where the limit is just met.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.clock import Array, Indices, Span
from cosim.grid import Outages, Phasors
from cosim.scenario.scenario import Scenario

_UPPER, _LOWER = 1, -1
_TOLERANCE_PU = 2e-5
_LEAST_INFLUENCE_PU = 1e-4
_PROBE = 1e-3
_NEWTON_ROUNDS = 8


def _rated_kw(model: Any) -> float:
    traits = model.declare_traits()
    return float(max(traits.max_draw_kw, traits.max_feed_kw))


class ConnectedFeeder:
    """The part of the network that reaches the main grid, under one set of outages."""

    def __init__(self, scenario: Scenario, nodes: Indices, outages: Outages, devices: Sequence[str]) -> None:
        from models.grid.plant import circuit_of

        network = scenario.grid.network  # type: ignore[attr-defined]
        self._circuit, self._own_kva = circuit_of(network, nodes, outages), network.own_kva
        self._places = np.searchsorted(nodes, [scenario.devices[name].node for name in devices])
        self._circuit.adjust(scenario.grid.conditions(Span(0, scenario.clock.duration, scenario.clock)))
        self._probes_kw = np.diag([_rated_kw(scenario.devices[name].model) * _PROBE for name in devices])
        self._watched = np.isin(nodes, network.bus_nodes)
        # A bus that the devices cannot move, such as the grid connection, would hide those that they can.
        idle = np.zeros(len(network.own_kva), complex)
        changes_pu = [self._vm_pu(idle, probe_kw) - self._vm_pu(idle, 0 * probe_kw) for probe_kw in self._probes_kw]
        self._watched[self._watched] = ~(np.abs(changes_pu).sum(axis=0) < _LEAST_INFLUENCE_PU * _PROBE)
        high_pu, low_pu = np.full(len(idle) + 1, np.inf), np.zeros(len(idle) + 1)
        np.minimum.at(high_pu, network.bus_nodes, scenario.grid.limits.vm_max_pu)
        np.maximum.at(low_pu, network.bus_nodes, scenario.grid.limits.vm_min_pu)
        self._limit_pu = {_UPPER: high_pu[nodes[self._watched]], _LOWER: low_pu[nodes[self._watched]]}
        self._known: dict[bytes, list[Array]] = {}
        self._known_before: dict[bytes, list[Array]] = {}

    def ahead(self, others_kva: Phasors) -> "Voltages":
        """Begin a window. It shares all steps but one with the last, so what was found there is kept."""
        self._known_before, self._known = self._known, {}
        return Voltages(self, others_kva)

    def limits(self, others_kva: Phasors, low_kw: Array, high_kw: Array) -> list[Array]:
        """Those that can bind for powers from `low_kw` to `high_kw`."""
        key = others_kva.tobytes() + low_kw.tobytes() + high_kw.tobytes()
        if (limits := self._known_before.get(key, self._known.get(key))) is None:
            corners = ((_UPPER, low_kw), (_LOWER, high_kw))
            broken = [(side, at_kw) for side, at_kw in corners if side in self.breaches(others_kva, at_kw)]
            limits = [self.tangent(others_kva, side, at_kw, low_kw, high_kw) for side, at_kw in broken]
        self._known[key] = limits
        return limits

    def breaches(self, others_kva: Phasors, power_kw: Array) -> list[int]:
        """The limits that are broken. A power flow without a solution counts as a voltage that is too low."""
        vm_pu = self._vm_pu(others_kva, power_kw)
        if np.isnan(vm_pu).any():
            return [_LOWER]
        return [side for side, limit_pu in self._limit_pu.items() if (side * (vm_pu - limit_pu) > _TOLERANCE_PU).any()]

    def tangent(self, others_kva: Phasors, side: int, at_kw: Array, low_kw: Array, high_kw: Array) -> Array:
        """The worst bus's excess in pu as w · (powers, 1), near `at_kw` and where it is 0, or as near as they reach."""
        tangent = np.append(0 * at_kw, 1.0)
        for _ in range(_NEWTON_ROUNDS):
            vm_pu = self._vm_pu(others_kva, at_kw)
            bus, slopes = int(np.argmax(side * (vm_pu - self._limit_pu[side]))), np.zeros(len(at_kw))
            for i in np.flatnonzero(low_kw < high_kw).tolist():
                lighter_pu = self._vm_pu(others_kva, at_kw - self._probes_kw[i])[bus]
                slopes[i] = side * (vm_pu[bus] - lighter_pu) / self._probes_kw[i, i]
            excess_pu = side * (vm_pu[bus] - self._limit_pu[side][bus])
            if np.isnan(excess_pu + slopes.sum()):
                at_kw = (at_kw + low_kw) / 2
                continue
            tangent = np.append(slopes, excess_pu - slopes @ at_kw)
            movable = slopes * np.where(slopes * excess_pu > 0, at_kw > low_kw, at_kw < high_kw)
            if abs(excess_pu) < _TOLERANCE_PU / 10 or not movable.any():
                break
            at_kw = np.clip(at_kw - movable * excess_pu / (movable @ movable), low_kw, high_kw)
        return tangent

    def _vm_pu(self, others_kva: Phasors, power_kw: Array) -> Array:
        """At the watched buses. NaN if the power flow has no solution."""
        nodes = self._circuit.nodes
        solution = self._circuit.solve(
            (others_kva + self._own_kva)[nodes] + np.bincount(self._places, power_kw, len(nodes))
        )
        return np.full(self._watched.sum(), np.nan) if solution is None else solution.vm_pu[self._watched]


@dataclass(frozen=True)
class Voltages:
    """A feeder over one window."""

    feeder: ConnectedFeeder
    others_kva: Phasors
    """By step and node: what all other devices draw."""

    def hold(self, step: int, power_kw: Array) -> bool:
        return not self.feeder.breaches(self.others_kva[step], power_kw)
