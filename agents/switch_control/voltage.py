"""The voltage limits of any network, as linear limits on the powers of the towers and plants.

Voltages fall as a device draws more. So the upper limit needs a look only where all draw their least, and the lower
one where all draw their most. From there Newton's method on the AC power flow finds where the limit is just met.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from cosim.clock import Array
from cosim.grid import Flow, Phasors
from cosim.scenario.scenario import Device
from cosim.sensing.network_view import NetworkView

_UPPER, _LOWER = 1, -1
_TOLERANCE_PU = 2e-5
_LEAST_INFLUENCE_PU = 1e-4
_NEWTON_ROUNDS = 8


class ConnectedFeeder:
    """The part of the network that reaches the main grid, under one set of outages.

    Args:
        view: It has to be set again at each step, as `view`.
        devices: The towers and plants.
    """

    __not_saved__ = ("view",)

    def __init__(self, view: NetworkView, devices: Sequence[Device]) -> None:
        self.view, self.nodes = view, np.array([device.node for device in devices])
        self._rated_kw = np.array([max(d.traits.max_draw_kw, d.traits.max_feed_kw) for d in devices])
        # A bus that the devices cannot move, such as the grid connection, would hide those that they can.
        influence_pu = np.abs(self.slopes(np.zeros(view.grid.node_count, complex))[1]) @ self._rated_kw
        self.buses = np.flatnonzero(influence_pu >= _LEAST_INFLUENCE_PU)
        limits = view.grid.limits
        self.limit_pu = {_UPPER: limits.vm_max_pu[self.buses], _LOWER: limits.vm_min_pu[self.buses]}
        self.known: dict[object, list[Array]] = {}
        self.known_before: dict[object, list[Array]] = {}

    def ahead(self, others_kva: Phasors, upstream_pu: Sequence[float | None]) -> "Voltages":
        """Begin a window. It shares all steps but one with the last, so what was found there is kept."""
        self.known_before, self.known = self.known, {}
        return Voltages(self, others_kva, upstream_pu)

    def slopes(self, kva: Phasors) -> tuple[Array, Array]:
        """Each bus's voltage at these draws, and its change for each kW more that each device draws."""
        nodes, columns = np.unique(self.nodes, return_inverse=True)
        linear = self.view.linearise(kva, nodes, nodes[:0], self._rated_kw.max(), quantities=_voltages)
        return linear.values.real, linear.per_kw.real[:, columns]


def _voltages(flow: Flow) -> Phasors:
    return flow.vm_pu.astype(complex)


@dataclass(frozen=True)
class Voltages:
    """A feeder over one window. Powers have an entry for each of its devices."""

    feeder: ConnectedFeeder
    others_kva: Phasors
    """By step and node: what all other devices draw."""
    upstream_pu: Sequence[float | None]
    """By step: the voltage at the grid connection."""

    def hold(self, step: int, power_kw: Array) -> bool:
        return not self.breaches(step, power_kw)

    def limits(self, step: int, low_kw: Array, high_kw: Array) -> list[Array]:
        """The `tangent` of each limit that can bind for powers from `low_kw` to `high_kw`."""
        feeder, powers = self.feeder, (self.others_kva[step], low_kw, high_kw)
        key = (*(each.tobytes() for each in powers), self.upstream_pu[step], *feeder.view.taps.values())
        if (limits := feeder.known_before.get(key, feeder.known.get(key))) is None:
            corners = ((_UPPER, low_kw), (_LOWER, high_kw))
            broken = [(side, at_kw) for side, at_kw in corners if side in self.breaches(step, at_kw)]
            limits = [self.tangent(step, side, at_kw, low_kw, high_kw) for side, at_kw in broken]
        feeder.known[key] = limits
        return limits

    def breaches(self, step: int, power_kw: Array) -> list[int]:
        """The limits that are broken: 1 for the upper, -1 for the lower. Without a power flow, it is the lower."""
        feeder = self.feeder
        if not (flow := feeder.view.solve(self._kva(step, power_kw))).converged:
            return [_LOWER]
        vm_pu = flow.vm_pu[feeder.buses]
        return [side for side, limit_pu in feeder.limit_pu.items() if (side * (vm_pu - limit_pu) > _TOLERANCE_PU).any()]

    def tangent(self, step: int, side: int, at_kw: Array, low_kw: Array, high_kw: Array) -> Array:
        """The worst bus's excess in pu as w · (powers, 1), near `at_kw` and where it is 0, or as near as they reach."""
        feeder, tangent = self.feeder, np.append(0 * at_kw, 1.0)
        for _ in range(_NEWTON_ROUNDS if len(feeder.buses) else 0):
            vm_pu, pu_per_kw = (each[feeder.buses] for each in feeder.slopes(self._kva(step, at_kw)))
            bus = int(np.argmax(excesses_pu := side * (vm_pu - feeder.limit_pu[side])))
            excess_pu, slopes = excesses_pu[bus], side * pu_per_kw[bus] * (low_kw < high_kw)
            if np.isnan(excess_pu):
                at_kw = (at_kw + low_kw) / 2
                continue
            tangent = np.append(slopes, excess_pu - slopes @ at_kw)
            movable = slopes * np.where(slopes * excess_pu > 0, at_kw > low_kw, at_kw < high_kw)
            if abs(excess_pu) < _TOLERANCE_PU / 10 or not movable.any():
                break
            at_kw = np.clip(at_kw - movable * excess_pu / (movable @ movable), low_kw, high_kw)
        return tangent

    def _kva(self, step: int, power_kw: Array) -> Phasors:
        """At each node. It also turns the view to the step."""
        view = self.feeder.view
        view.turn_to(None, self.upstream_pu[step])
        return self.others_kva[step] + view.at_nodes(self.feeder.nodes, power_kw)
