"""The devices whose power an agent can work out and change, as arrays with one entry for each."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.common.device_measurements import Sensed
from agents.common.fleet_copies import FleetCopies, Told
from cosim.clock import Array, Mask, Span
from cosim.fleet import ALL_KW, Fleet
from cosim.grid import Phasors
from cosim.model import Model
from cosim.scenario.scenario import Device, Scenario
from cosim.site import Site

__all__ = ["ALL_KW", "ControlRange", "ControllableDevices", "Told", "commanded_kva", "is_known", "reach_kw"]

_PROBE_KW = 1e-3
_USUAL_KW = 100


def is_known(device: Device) -> bool:
    """An agent can work out and change its power."""
    return device.traits.controllable


def commanded_kva(model: Model) -> float:
    """The rating of an inverter that takes a `q_kvar` setpoint, or 0."""
    return model.declare_traits().controlled_kva


def reach_kw(model: Model, scenario: Scenario) -> float:
    """The most by which a setpoint can change the power of a controllable device. It sets the scale of a solve."""
    traits = model.declare_traits()
    if traits.follows is None:
        rating_kw = max(traits.max_feed_kw, traits.max_draw_kw, traits.controlled_kva)
        return rating_kw or (0 if traits.energy_state == "soc" or traits.is_started else _USUAL_KW)
    series = getattr(model, traits.follows)
    if scenario.sensors.foresight:
        most_kw = max(series.bounds()[1], 0)
    else:  # not even this may tell of what is to come
        most_kw = max(Span(0, 1, scenario.clock).mean(series), traits.controlled_kva or _USUAL_KW)
    return max(traits.curtailable_share * most_kw, 1e-3 * traits.controlled_kva)


@dataclass(frozen=True)
class ControlRange:
    """What each lever can do in one step."""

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
    """The devices whose power an agent can work out and change, with the tap changers beside them."""

    def __init__(
        self,
        site: Site,
        names: Iterable[str],
        model_of: Callable[[Device], Model] | None = None,
        known: Callable[[Device], bool] = is_known,
        sensed: Sensed | None = None,
    ) -> None:
        """Kinds that are not known are left out. A series is as the agent senses it, or as `model_of` has it."""
        self.scenario, every = site.scenario, [site.scenario.devices[name] for name in names]
        super().__init__(site, (device.name for device in every if known(device)), model_of, sensed)
        self.tap_changers = [device for device in every if device.traits.moves_tap]
        self.taps = [device.model.tap for device in self.tap_changers]  # type: ignore[attr-defined]
        self.stores: Mask = self.roles == "storage"
        self.kvar_per_kw, self.inverter_kva = (
            self.trait(key).astype(float) for key in ("kvar_per_kw", "controlled_kva")
        )
        self._steps = np.array([device.step for device in self.devices], dtype=int)

    @property
    def soc(self) -> Array:
        """0 for a device that stores nothing."""
        return np.concatenate([np.empty(0), *map(_soc, self._fleets)])

    def room(self, kva: Phasors, span: Span) -> ControlRange:
        low_kw = np.minimum(self.if_told(-ALL_KW, span), kva.real)
        high_kw = np.maximum(self.if_told(ALL_KW, span), kva.real)
        feed_kw = -self.if_told(-_PROBE_KW, span)
        least_feed_kw = np.where((feed_kw > 2 * _PROBE_KW) & (high_kw >= 0), feed_kw, 0)
        is_load, without = (self.roles == "load") & (np.abs(kva.real) > _PROBE_KW), self.inverter_kva == 0
        ratio = np.divide(kva.imag, kva.real, out=self.kvar_per_kw * without, where=is_load)
        reactive = (self.inverter_kva * self.online, ratio, (kva.imag - ratio * kva.real) * without)
        return ControlRange(kva, low_kw, high_kw, least_feed_kw, *reactive, self.held(span))

    def held(self, span: Span) -> Mask:
        """In lockstep every step of an agent cuts the devices' steps."""
        return (
            (span.start % self._steps != 0)
            & (self._steps >= 2 * (span.end - span.start))
            & (not self.scenario.regulated)
        )

    def setpoints(self, told: Told, was_kva: Phasors, kva: Phasors) -> Told:
        """`told`, with new setpoints for the levers that are to draw `kva` and would draw something else."""
        changed: Told = {}
        for i in np.flatnonzero(kva != was_kva).tolist():
            setpoint = changed[self.names[i]] = {"p_kw": float(kva[i].real)}
            own, model = told.get(self.names[i], {}), self.devices[i].model
            if self.roles[i] == "renewable" and kva[i].real == was_kva[i].real:  # no cap on weather that is better
                setpoint = changed[self.names[i]] = dict(own)
            on_curve = getattr(model, "volt_var", None) and "q_kvar" not in own and kva[i].imag == was_kva[i].imag
            if self.inverter_kva[i] and not on_curve:
                setpoint["q_kvar"] = float(kva[i].imag)
            if self.devices[i].traits.is_started:
                setpoint["running"] = float(kva[i].real < 0)
        return told | changed


def _soc(fleet: Fleet[Any]) -> Array:
    if (state := fleet.traits[0].energy_state) is None or state == "soc":
        return fleet.state.get("soc", fleet.zeros)
    return fleet.state[state] * fleet.trait("kwh_per_unit") / np.maximum(fleet.trait("capacity_kwh"), 1e-9)
