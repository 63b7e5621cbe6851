"""How an agent learns what a heat pump will draw: it runs copies of all devices on the pump's circuit."""

from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import numpy as np

from cosim.clock import Array, Span
from cosim.fleet import Arrays, Fleet
from cosim.grid import Phasors
from cosim.heat.balance import Circuits
from cosim.heat.fleet import HeatFleet, HeatRange
from cosim.scenario.scenario import heat_ports
from cosim.site import Group, Site


class CircuitCopies:
    """Copies of whole heat circuits, which are balanced as the plant's are. Arrays are in the order of `names`.

    Args:
        site: The agent's own.
        names: Devices whose circuits these are.
        copy_of: Makes the fleet of a group. With None, the group is expected to keep its last `heat_kw`.
    """

    def __init__(self, site: Site, names: Iterable[str], copy_of: Callable[[Group], Fleet[Any] | None]) -> None:
        self._groups = site.groups(site.scenario.circuit_mates(names))
        self.names = [device.name for group in self._groups for device in group.devices]
        self._fleets = [copy_of(group) for group in self._groups]
        self._circuits = Circuits([heat_ports(group.devices) for group in self._groups])
        self._heat_per_kwh = [
            np.array([heat.heat_per_kwh if (heat := device.traits.heat) else 0.0 for device in group.devices])
            for group in self._groups
        ]
        self._last_kw = [np.zeros(len(group.devices)) for group in self._groups]
        self._online = [np.ones(len(group.devices), bool) for group in self._groups]

    def measure(self, state: Callable[[Group, str], Array], out_of_service: Collection[str]) -> None:
        """Take the plant's states. `state` gives one of them for a group."""
        for number, (group, fleet) in enumerate(zip(self._groups, self._fleets, strict=True)):
            self._online[number] = np.array([device.name not in out_of_service for device in group.devices])
            if fleet is None:
                self._last_kw[number] = last_heat_kw(state, group)
            elif fleet.state:
                fleet.adopt(slice(None), {key: state(group, key) for key in fleet.state})

    def points(self, told: Mapping[str, Mapping[str, float]], span: Span, warms_buildings: bool = True) -> list[Arrays]:
        """The operating point of each group with these setpoints. `warms_buildings` is as for `Circuits.balance`."""
        points: list[Arrays] = []
        ranges = []
        for number, (group, fleet) in enumerate(zip(self._groups, self._fleets, strict=True)):
            wanted, point = _wanted(group, told), {"p_kw": 0 * self._last_kw[number], "heat_kw": self._last_kw[number]}
            if isinstance(fleet, HeatFleet):
                can = fleet.heat_range(wanted, span)
            else:
                point = fleet.decide(wanted, span) if fleet else point
                can = HeatRange.fixed(np.nan_to_num(point.get("heat_kw", point["p_kw"] * self._heat_per_kwh[number])))
            points.append(point)
            ranges.append(can.only(self._online[number]))
        for number, share in enumerate(self._circuits.balance(ranges, warms_buildings)):
            if isinstance(fleet := self._fleets[number], HeatFleet):
                fleet.allot([(span.end, share.heat_kw)])
                points[number] = fleet.decide({}, span)
        return points

    def kva(self, points: list[Arrays]) -> Phasors:
        """What each device draws from the grid at these operating points."""
        return np.concatenate([point["p_kw"] + 1j * point.get("q_kvar", 0) for point in points])

    def advance(self, points: list[Arrays], span: Span) -> None:
        """Carry the copies' states through a step."""
        for fleet, point in zip(self._fleets, points, strict=True):
            if fleet and fleet.state:
                fleet.apply(point, span)


def last_heat_kw(state: Callable[[Group, str], Array], group: Group) -> Array:
    """0 before the devices have recorded any."""
    try:
        return np.nan_to_num(state(group, "heat_kw"))
    except LookupError:
        return np.zeros(len(group.devices))


def _wanted(group: Group, told: Mapping[str, Mapping[str, float]]) -> Arrays:
    wanted: Arrays = {}
    for position, device in enumerate(group.devices if told else ()):
        for attribute, value in told.get(device.name, {}).items():
            if attribute not in wanted:
                wanted[attribute] = np.full(len(group.devices), np.nan)
            wanted[attribute][position] = value
    return wanted
