"""The devices whose power an agent can work out and change, as arrays with one entry for each."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.common.fleet_copies import FleetCopies, Told
from cosim.clock import Array, Mask, Span
from cosim.fleet import ALL_KW
from cosim.grid import Phasors
from cosim.model import Model
from cosim.scenario.scenario import Device
from cosim.site import Site

_PROBE_KW = 1e-3
_USUAL_KW = 100


@dataclass(frozen=True)
class ControlRange:
    """What each device can do in one step."""

    kva: Phasors
    """What it draws with the setpoints that it has."""
    low_kw: Array
    high_kw: Array
    least_feed_kw: Array
    """It feeds in either nothing or at least this much: a `switch` plant's all, or a generator's minimum."""
    inverter_kva: Array
    kvar_per_kw: Array
    fixed_kvar: Array
    """One without an inverter draws this, and `kvar_per_kw` for each kW."""
    held: Mask
    """It is inside a step of its own, and takes no setpoint until that ends."""


class ControllableDevices(FleetCopies):
    """Of the named devices, those whose power an agent can work out and change, with the tap changers beside them.

    The arguments are those of `FleetCopies`.
    """

    def __init__(self, site: Site, names: Iterable[str], model_of: Callable[[Device], Model] | None = None) -> None:
        self._scenario, every = site.scenario, [site.scenario.devices[name] for name in names]
        super().__init__(site, (device.name for device in every if device.traits.controllable), model_of)
        self.tap_changers = [device for device in every if device.traits.moves_tap]
        self.stores: Mask = self.trait("is_store").astype(bool)
        self.kvar_per_kw = self.trait("kvar_per_kw").astype(float)
        self.inverter_kva = self.trait("controlled_kva").astype(float)
        self._steps = np.array([device.step for device in self.devices], dtype=int)

    @cached_property
    def size_kw(self) -> Array:
        """The most by which a setpoint can change the power of each. It sets the scale of a solve."""
        sizes_kw, scenario = [], self._scenario
        for device, traits in zip(self.devices, self.traits, strict=True):
            if traits.follows is None:
                sizes_kw.append(max(traits.max_feed_kw, traits.max_draw_kw, traits.controlled_kva))
                continue
            series = getattr(device.model, traits.follows)
            if scenario.sensors.foresight:
                most_kw = max(series.bounds()[1], 0)
            else:  # not even this may tell of what is to come
                most_kw = max(Span(0, 1, scenario.clock).mean(series), traits.controlled_kva or _USUAL_KW)
            sizes_kw.append(max(traits.curtailable_share * most_kw, 1e-3 * traits.controlled_kva))
        return np.array(sizes_kw, dtype=float)

    @property
    def energy(self) -> Array:
        """The value of each one's `energy_state`, such as its `soc`. 0 for a device that stores nothing."""
        states = (fleet.state.get(fleet.traits[0].energy_state or "", fleet.zeros) for fleet in self._fleets)
        return np.concatenate([np.empty(0), *states])

    def ranges(self, kva: Phasors, span: Span) -> ControlRange:
        """What each can do in the span, beside drawing `kva`."""
        low_kw = np.minimum(self.if_told(-ALL_KW, span), kva.real)
        high_kw = np.maximum(self.if_told(ALL_KW, span), kva.real)
        feed_kw = -self.if_told(-_PROBE_KW, span)
        least_feed_kw = np.where((feed_kw > 2 * _PROBE_KW) & (high_kw >= 0), feed_kw, 0)
        is_load, without = (self.roles == "load") & (np.abs(kva.real) > _PROBE_KW), self.inverter_kva == 0
        ratio = np.divide(kva.imag, kva.real, out=self.kvar_per_kw * without, where=is_load)
        reactive = (self.inverter_kva * self.online, ratio, (kva.imag - ratio * kva.real) * without)
        return ControlRange(kva, low_kw, high_kw, least_feed_kw, *reactive, self.held(span))

    def held(self, span: Span) -> Mask:
        """Which are inside a step of their own, and take up no setpoint in the span."""
        return (span.start % self._steps != 0) & (self._steps >= 2 * (span.end - span.start))

    def setpoints(self, told: Told, was_kva: Phasors, kva: Phasors) -> Told:
        """`told`, with new setpoints for the devices that are to draw `kva` and would draw something else."""
        changed: Told = {}
        for i in np.flatnonzero(kva != was_kva).tolist():
            setpoint = changed[self.names[i]] = self.setpoint(i, kva[i].real)
            own, model = told.get(self.names[i], {}), self.devices[i].model
            if self.roles[i] == "renewable" and kva[i].real == was_kva[i].real:  # no cap on weather that is better
                setpoint = changed[self.names[i]] = dict(own)
            on_curve = getattr(model, "volt_var", None) and "q_kvar" not in own and kva[i].imag == was_kva[i].imag
            if self.inverter_kva[i] and not on_curve:
                setpoint["q_kvar"] = float(kva[i].imag)
            if self.devices[i].traits.is_started:
                setpoint["running"] = float(kva[i].real < 0)
        return told | changed
