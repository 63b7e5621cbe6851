"""How an agent asks what its devices can do: it runs copies of their fleets on what it has measured."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from itertools import accumulate, compress, pairwise, repeat
from typing import Any, TypeAlias

import numpy as np

from agents.common.device_measurements import Sensed
from agents.planning.circuit_copies import CircuitCopies
from cosim.capability import Capability, Traits
from cosim.clock import Array, Mask, Span
from cosim.fleet import Arrays, Fleet, Setting
from cosim.grid import Phasors
from cosim.model import Model
from cosim.observation import Observation
from cosim.scenario.scenario import Device
from cosim.site import Group, Site

Told: TypeAlias = dict[str, dict[str, float]]
"""Setpoints by device and attribute."""


class FleetCopies:
    """Copies of devices in an agent's hands. Every array has an entry for each device, in the order of `names`.

    Make it in `prepare`, and call `measure` at each step. So each device's limits are written only once, in its kind,
    and the agent knows no more than its sensors show.

    Args:
        site: The agent's own.
        names: The devices. By its traits, each `can_be_copied`.
        model_of: Gives the parameters of a copy, with forecasts for its series. Default: a series is as measured.
        sensed: How series are measured. Default: as `seen.actual` does.
    """

    def __init__(
        self,
        site: Site,
        names: Iterable[str],
        model_of: Callable[[Device], Model] | None = None,
        sensed: Sensed | None = None,
    ) -> None:
        self.groups = site.groups(names)
        self.devices = [device for group in self.groups for device in group.devices]
        self.names = [device.name for device in self.devices]
        self.nodes = np.array([device.node for device in self.devices], dtype=int)
        self.roles = np.array([device.model.role for device in self.devices], dtype=str)
        self.online: Mask = np.ones(len(self.names), bool)
        self._any_out = False
        self._parts = [slice(*ends) for ends in pairwise([0, *accumulate(len(g.devices) for g in self.groups)])]
        self._sensed = sensed or Sensed()

        def copy_of(group: Group) -> Fleet[Any]:
            models = [model_of(device) if model_of else device.model for device in group.devices]
            own = [device.name for device in group.devices]
            setting = Setting(own, site.clock, site.step) if model_of else self._sensed.setting(site, group)
            return type(models[0]).fleet(models, replace(setting, is_copy=True))

        self._fleets = list(map(copy_of, self.groups))
        self.pumps: Mask = np.array([traits.is_heat_pump for traits in self.traits], bool)
        """What these draw depends on their heat circuits, which are copied whole."""
        pumps = list(compress(self.names, self.pumps))
        self._circuits = None
        if pumps:
            self._circuits = CircuitCopies(site, pumps, lambda g: copy_of(g) if g.devices[0].traits.heat else None)
        self.on_circuits: list[str] = self._circuits.names if self._circuits else []
        """All devices on those. Their setpoints count too."""
        rows = {name: row for row, name in enumerate(self.on_circuits)}
        self._pump_rows = np.array([rows[name] for name in pumps], dtype=int)
        self._last_told: Told = {}

    @property
    def traits(self) -> list[Traits]:
        """Those of each device, with the ratings that only its fleet can find."""
        return [traits for fleet in self._fleets for traits in fleet.traits]

    def trait(self, name: str) -> Array:
        """One of the `Traits` that is a number or a flag, such as `capacity_kwh` or `is_store`."""
        values = [getattr(traits, name) for traits in self.traits]
        return np.array(values, dtype=bool if all(isinstance(value, bool) for value in values) else float)

    def measure(self, seen: Observation) -> None:
        """Take the plant's states, its demand and weather, and its outages."""
        self._sensed.seen = seen
        for group, fleet in zip(self.groups, self._fleets, strict=True):
            if keys := seen.states(group.devices[0].name):
                fleet.adopt(slice(None), {key: seen.state(group, key) for key in keys})
        if self._any_out or seen.outages.devices:
            self.online = np.array([name not in seen.outages.devices for name in self.names], dtype=bool)
            self._any_out = not self.online.all()
        if self._circuits:
            self._circuits.measure(seen.state, seen.outages.devices)

    def capability(self, span: Span, told: Told | None = None) -> Capability:
        """What each can do in the span. Only `forming` and `start_rank` depend on the setpoints `told`."""
        pairs = zip(self._fleets, self._wanted(told) if told else repeat({}), strict=False)
        can = Capability.joined([fleet.capability(wanted, span) for fleet, wanted in pairs])
        return can.only(self.online) if self._any_out else can

    def drawn_kva(self, seen: Observation) -> Phasors:
        """What each drew over the agent's last step."""
        return _joined(seen.state(group, "p_kw") + 1j * seen.state(group, "q_kvar") for group in self.groups)

    def kva(self, told: Told, span: Span) -> Phasors:
        """What each would draw with these setpoints."""
        points = (fleet.decide(wanted, span) for fleet, wanted in zip(self._fleets, self._wanted(told), strict=True))
        kva = _joined(point["p_kw"] + 1j * point.get("q_kvar", 0) for point in points) * self.online
        if self._circuits:
            kva[self.pumps], self._last_told = self._pumps_kva(told, span), told
        return kva

    def own_kw(self, span: Span) -> Array:
        """What each would draw under its local rule."""
        own_kw = _joined([fleet.decide({}, span)["p_kw"] for fleet in self._fleets]) * self.online
        if self._circuits:
            own_kw[self.pumps] = self._pumps_kva({}, span).real
        return own_kw

    def if_told(self, p_kw: float, span: Span, warms_buildings: bool = True) -> Array:
        """What each would draw if all had this setpoint.

        The other devices on a heat pump's circuit have the setpoints of the last call of `kva`. Without
        `warms_buildings`, it gives no heat that only a building could take.
        """
        points = (fleet.decide({"p_kw": fleet.zeros + p_kw}, span) for fleet in self._fleets)
        drawn_kw = _joined(point["p_kw"] for point in points) * self.online
        if self._circuits:
            told = {self.names[i]: self.setpoint(i, p_kw) for i in np.flatnonzero(self.pumps).tolist()}
            drawn_kw[self.pumps] = self._pumps_kva(self._last_told | told, span, warms_buildings).real
        return drawn_kw

    def setpoint(self, position: int, p_kw: float) -> dict[str, float]:
        """The one that asks a device for a power. A heat pump is to have no heat dumped for it."""
        return {"p_kw": float(p_kw), "yields": 1.0} if self.pumps[position] else {"p_kw": float(p_kw)}

    def next_switch(self, told: Told, span: Span) -> float:
        """The first moment in the span at which one switches by itself, or else its end."""
        pairs = zip(self._fleets, self._wanted(told), strict=True)
        return min((fleet.next_switch(wanted, span) for fleet, wanted in pairs), default=span.end)

    def advance(self, told: Told, span: Span) -> None:
        """Carry the copies' states through a step."""
        for fleet, part, wanted in zip(self._fleets, self._parts, self._wanted(told), strict=True):
            if fleet.state:
                point, online = fleet.decide(wanted, span), self.online[part]
                fleet.apply(point if online.all() else point | {"p_kw": point["p_kw"] * online, "online": online}, span)
        if self._circuits:
            self._circuits.advance(self._circuits.points(told, span), span)

    def _pumps_kva(self, told: Told, span: Span, warms_buildings: bool = True) -> Phasors:
        assert self._circuits is not None
        return self._circuits.kva(self._circuits.points(told, span, warms_buildings))[self._pump_rows]

    def _wanted(self, told: Mapping[str, Mapping[str, float]]) -> Iterator[Arrays]:
        for part in self._parts:
            names, wanted = self.names[part], {}
            for i, name in enumerate(names if told else ()):
                for attribute, value in told.get(name, {}).items():
                    if attribute not in wanted:
                        wanted[attribute] = np.full(len(names), np.nan)
                    wanted[attribute][i] = value
            yield wanted


def _joined(arrays: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([np.empty(0), *arrays])
