"""The devices whose power an agent can work out and change, as arrays with one entry for each."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import accumulate, pairwise
from typing import TypeAlias

import numpy as np

from agents.common.device_measurements import Sensed
from cosim.clock import Array, Mask, Span
from cosim.fleet import Arrays, Setting
from cosim.grid import Phasors
from cosim.model import Model
from cosim.observation import Observation
from cosim.scenario.scenario import Device, Scenario
from cosim.series.series import Series
from cosim.site import Site
from models.battery import Battery
from models.generator import Generator
from models.load import Load, kvar_per_kw
from models.renewable import Pv, Renewable, Wind
from models.tap_changer import TapChanger

Told: TypeAlias = dict[str, dict[str, float]]
"""Setpoints by device and attribute."""

_KNOWN = (Battery, Generator, Load, Pv, Renewable, Wind)
ALL_KW = 1e12
_PROBE_KW = 1e-3
_USUAL_KW = 100


def is_known(device: Device) -> bool:
    """A subclass may behave in any way, so it is not known."""
    return type(device.model) in _KNOWN


def commanded_kva(model: Model) -> float:
    """The rating of an inverter that takes a `q_kvar` setpoint, or 0."""
    if isinstance(model, Renewable) and (model.control == "none" or not model.reactive_control):
        return 0.0
    return getattr(model, "inverter_kva", None) or 0.0


def reach_kw(model: Model, scenario: Scenario) -> float:
    """The most by which a setpoint can change the power of a known kind. It sets the scale of a solve."""

    def most_kw(series: Series) -> float:
        """Without foresight not even this may tell of what is to come."""
        if scenario.sensors.foresight:
            return max(series.bounds()[1], 0)
        return max(Span(0, 1, scenario.clock).mean(series), commanded_kva(model) or _USUAL_KW)

    if isinstance(model, Battery):
        return max(model.charge_limit_kw, model.discharge_limit_kw, model.inverter_kva or 0)
    if isinstance(model, Renewable):
        if model.control == "none" or model.available_kw is None:
            return 0
        return max(most_kw(model.available_kw), 1e-3 * commanded_kva(model))
    if isinstance(model, Load):
        return model.curtail_max.bounds()[1] * most_kw(model.demand_kw)
    assert isinstance(model, Generator)
    return model.max_kw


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


class ControllableDevices:
    """Copies of the plant's fleets say what a setpoint would do, so each device's limits are written only once."""

    def __init__(
        self,
        site: Site,
        names: Iterable[str],
        model_of: Callable[[Device], Model] | None = None,
        known: Callable[[Device], bool] = is_known,
        sensed: Sensed | None = None,
    ) -> None:
        """Kinds that are not known are left out. A series is as the agent senses it, or as `model_of` has it."""
        self.scenario, names = site.scenario, list(names)
        every = (site.scenario.devices[name] for name in names)
        self.tap_changers = [device for device in every if isinstance(device.model, TapChanger)]
        self.taps = [d.model.tap for d in self.tap_changers if isinstance(d.model, TapChanger)]
        self._groups = site.groups(name for name in names if known(site.scenario.devices[name]))
        self.devices = [device for group in self._groups for device in group.devices]
        self.names = [device.name for device in self.devices]
        self.nodes = np.array([device.node for device in self.devices], dtype=int)
        self.roles = np.array([device.model.role for device in self.devices], dtype=str)
        self.stores: Mask = self.roles == "storage"
        self.kvar_per_kw = np.array([kvar_per_kw(device.model) for device in self.devices])
        self.inverter_kva = np.array([commanded_kva(device.model) for device in self.devices])
        self._steps = np.array([device.step for device in self.devices], dtype=int)
        self.online: Mask = np.ones(len(self.names), bool)
        self._parts = [slice(*ends) for ends in pairwise([0, *accumulate(len(g.devices) for g in self._groups)])]
        self._fleets, self._sensed = [], sensed or Sensed()
        for group, part in zip(self._groups, self._parts, strict=True):
            models = [model_of(device) if model_of else device.model for device in group.devices]
            setting = (
                Setting(self.names[part], site.clock, site.step) if model_of else self._sensed.setting(site, group)
            )
            self._fleets.append(type(models[0]).fleet(models, setting))

    def measure(self, seen: Observation) -> None:
        """Take the plant's states, and its demand and weather."""
        self._sensed.seen = seen
        for group, fleet in zip(self._groups, self._fleets, strict=True):
            fleet.state = {key: seen.state(group, key) for key in fleet.state}
        self.online = np.array([name not in seen.outages.devices for name in self.names], dtype=bool)

    def drawn_kva(self, seen: Observation) -> Phasors:
        """As measured over the agent's last step."""
        return _joined(seen.state(group, "p_kw") + 1j * seen.state(group, "q_kvar") for group in self._groups)

    @property
    def soc(self) -> Array:
        return _joined(fleet.state.get("soc", fleet.zeros) for fleet in self._fleets)

    def kva(self, told: Told, span: Span) -> Phasors:
        """What each would draw."""
        points = (fleet.decide(wanted, span) for fleet, wanted in zip(self._fleets, self._wanted(told), strict=True))
        return _joined(point["p_kw"] + 1j * point["q_kvar"] for point in points) * self.online

    def if_told(self, p_kw: float, span: Span) -> Array:
        """What each would draw if all had this setpoint."""
        points = (fleet.decide({"p_kw": fleet.zeros + p_kw}, span) for fleet in self._fleets)
        return _joined(point["p_kw"] for point in points) * self.online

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
            if self.roles[i] == "generator":
                setpoint["running"] = float(kva[i].real < 0)
        return told | changed

    def advance(self, told: Told, span: Span) -> None:
        """Carry the states through a step."""
        for fleet, part, wanted in zip(self._fleets, self._parts, self._wanted(told), strict=True):
            if fleet.state:
                point, online = fleet.decide(wanted, span), self.online[part]
                fleet.apply(point if online.all() else point | {"p_kw": point["p_kw"] * online, "online": online}, span)

    def _wanted(self, told: Mapping[str, Mapping[str, float]]) -> Iterable[Arrays]:
        for part in self._parts:
            names, wanted = self.names[part], {}
            for i, name in enumerate(names):
                for attribute, value in told.get(name, {}).items():
                    if attribute not in wanted:
                        wanted[attribute] = np.full(len(names), np.nan)
                    wanted[attribute][i] = value
            yield wanted


def _joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *arrays])
