"""The least and the most that devices draw which switch inside a step, as pumps do. Limits must hold at both."""

from collections.abc import Callable
from copy import copy

import numpy as np

from agents.common.fleet_copies import FleetCopies, Told
from agents.planning.blocks import block_of
from cosim.clock import Array, Span
from cosim.model import Model
from cosim.observation import Observation
from cosim.scenario.scenario import Device
from cosim.site import Site


class Pulses:
    """Copies of all such devices of the scenario, which are run through each step.

    Args:
        model_of: As for `FleetCopies`.
    """

    def __init__(self, site: Site, model_of: Callable[[Device], Model] | None = None) -> None:
        devices = site.scenario.devices
        self._copies: list[FleetCopies] = []
        for group in site.groups(name for name, device in devices.items() if block_of(device.model).switches_in_step):
            own = copy(site)
            own.step = group.devices[0].step  # a duty is a share of the device's own step
            self._copies.append(FleetCopies(own, [device.name for device in group.devices], model_of))
        self.names = [name for copies in self._copies for name in copies.names]
        self.nodes = np.array([devices[name].node for name in self.names], dtype=int)
        self._under_way: list[tuple[int, Array] | None] = []

    def measure(self, seen: Observation) -> None:
        self._under_way = []
        for copies in self._copies:
            copies.measure(seen)
            begun = seen.under_way(copies.groups[0])
            self._under_way.append(begun and (begun.end, seen.power_range(copies.groups[0])))

    def extremes_kw(self, told: Told, span: Span) -> Array:
        """A row of the least, and one of the most, that each draws in the span. The copies are then at its end."""
        extremes_kw = [np.empty((2, 0))]
        for copies, begun in zip(self._copies, self._under_way, strict=True):
            start, powers_kw = span.start, []
            if begun and begun[0] > start:
                start, powers_kw = begun[0], list(begun[1])
            step = copies.devices[0].step
            while start < span.end:
                rest = Span(start, min(span.end, (start // step + 1) * step), span.clock)
                part = Span(start, copies.next_switch(told, rest), span.clock)
                powers_kw.append(copies.kva(told, part).real)
                copies.advance(told, part)
                start = part.end
            extremes_kw.append(np.array([np.min(powers_kw, axis=0), np.max(powers_kw, axis=0)]))
        return np.hstack(extremes_kw)
