"""Every device but the stores. Real-time control takes its power as given, save that it may curtail PV and wind."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from agents.balancing.layout import Sums
from agents.common.device_measurements import Sensed
from agents.planning.blocks import expect
from agents.planning.plan import Plan
from agents.planning.window import DeviceView, Window
from cosim.capability import Traits
from cosim.clock import Array, Indices, Mask, Span
from cosim.fleet import Fleet, Setting
from cosim.observation import Observation
from cosim.scenario.scenario import Device
from cosim.site import Group, Site


class CellReading(NamedTuple):
    """For each cell, over one slice."""

    p_kw: Array
    """Before real-time control curtails anything."""
    q_kvar: Array
    curtailable_kw: Array
    gross_kw: Array
    """Demand plus generation."""
    plants_kw: Mapping[int, Array]
    """Each plant's `p_kw`, by fleet."""
    firm_kw: Mapping[int, Array]
    """The part of that which cannot be curtailed, for the fleets with a `min_kw`."""


@dataclass
class _Twin:
    """A second fleet of loads or plants. These have no state, so it draws what the first does on the same series."""

    group: Group
    fleet: Fleet[Any]
    at_cells: Sums
    online: Mask
    setpoints: dict[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        traits = self.fleet.traits
        self.series, self.feeds = str(traits[0].follows), traits[0].follows == "available_kw"
        self.adjusts = np.array([is_adjustable_plant(each) for each in traits])
        self.has_minimum = any(each.min_feed_kw for each in traits)


def follows_a_series(device: Device) -> bool:
    return device.traits.follows in ("demand_kw", "available_kw")


def is_adjustable_plant(traits: Traits) -> bool:
    return traits.follows == "available_kw" and traits.curtailable_share > 0 and not traits.is_switched


class Inflexible:
    def __init__(
        self, site: Site, devices: Sequence[Device], cell_of: Mapping[str, int], cells: int, foresight: bool
    ) -> None:
        """With `foresight` it knows what loads and plants will draw. Else it has what the agent's sensors show."""
        self._cell_of, self._cells, self._sensed = cell_of, cells, Sensed()
        self._twins: dict[int, _Twin] = {}
        self._places: dict[str, tuple[_Twin, int]] = {}
        for group in site.groups(sorted((d.name for d in devices if follows_a_series(d)), key=cell_of.__getitem__)):
            names, models = [device.name for device in group.devices], [device.model for device in group.devices]
            true = Setting(names, site.clock, max(group.devices[0].step, site.step))
            fleet = type(models[0]).fleet(models, true if foresight else self._sensed.setting(site, group))
            twin = _Twin(group, fleet, Sums(np.array([cell_of[n] for n in names]), cells), np.ones(len(names), bool))
            self._twins[group.fleet] = twin
            self._places |= {name: (twin, position) for position, name in enumerate(names)}
        self._others = [device for device in devices if not follows_a_series(device)]
        self._planned_kw: dict[str, float] = {}
        self._told: set[str] = set()
        self._out: frozenset[str] = frozenset()

    def positions(self, group: Group) -> Indices:
        """Where a group of plants lies in `CellReading.plants_kw`."""
        return np.array([self._places[device.name][1] for device in group.devices])

    def cut_off(self, names: frozenset[str]) -> None:
        for name in (self._out | names) & self._places.keys():
            twin, position = self._places[name]
            twin.online[position] = name not in names
        self._out = names

    def follow(self, names: Iterable[str], plan: Plan | None, now: float) -> dict[str, dict[str, float]]:
        """Expect these devices to do as the plan says for now, and give its setpoints for them."""
        names = list(names)
        told = {name: own for name, own in plan.setpoints_at(now, names).items() if own} if plan else {}
        for name in self._told.intersection(names) | told.keys():
            self._planned_kw.pop(name, None)
            if name in self._places:
                twin, position = self._places[name]
                for key in twin.setpoints.keys() | told.get(name, {}).keys():
                    if key not in twin.setpoints:
                        twin.setpoints[key] = np.full(len(twin.online), np.nan)
                    twin.setpoints[key][position] = told.get(name, {}).get(key, np.nan)
            elif plan and name in told:
                self._planned_kw[name] = float(plan.power_kw[name][plan.step_at(now)])
        self._told = self._told.difference(names) | told.keys()
        return told

    def read(self, seen: Observation, spans: Sequence[Span]) -> list[CellReading]:
        """Demand and weather in the agent's slices, from the one that begins. Any further one takes foresight."""
        self._sensed.seen = seen
        others_kw = self._others_kw(seen, int(spans[-1].end - spans[0].start))
        return [self._read(span, others_kw[k]) for k, span in enumerate(spans)]

    def forecast_kw(self, seen: Observation, slot: int, seconds: int) -> Array:
        """The mean draw that is forecast for the slot under way, of which `seconds` are left."""
        p_kw = self._others_kw(seen, seconds).mean(axis=0)
        for twin in self._twins.values():
            each_kw = seen.forecast(twin.group, twin.series, slot, slot)[0] * twin.online
            p_kw += (-1 if twin.feeds else 1) * twin.at_cells(each_kw)
        return p_kw

    def _read(self, span: Span, p_kw: Array) -> CellReading:
        (q_kvar, curtailable_kw, gross_kw), plants_kw, firm_kw = np.zeros((3, self._cells)), {}, {}
        for number, twin in self._twins.items():
            step = twin.fleet.setting.step
            start = span.start // step * step
            own = Span(start, min(start + step, span.clock.duration), span.clock)
            point = twin.fleet.decide(twin.setpoints, over := own if own.end >= span.end else span)
            each_kw = point["p_kw"] * twin.online if self._out else point["p_kw"]
            cell_kw = twin.at_cells(each_kw)
            p_kw, gross_kw = p_kw + cell_kw, gross_kw + np.abs(cell_kw)
            if twin.feeds:
                plants_kw[number] = each_kw
                if twin.has_minimum:
                    firm_kw[number] = np.maximum(each_kw, -twin.fleet.capability({}, over).firm_kw)
                    each_kw = each_kw - firm_kw[number]
                curtailable_kw -= twin.at_cells(each_kw * twin.adjusts)
            if point["q_kvar"] is not twin.fleet.zeros:
                q_kvar += twin.at_cells(point["q_kvar"] * twin.online)
        return CellReading(p_kw, q_kvar, curtailable_kw, gross_kw, plants_kw, firm_kw)

    def _others_kw(self, seen: Observation, seconds: int) -> Array:
        """A row for each slice. A device of another kind follows the plan, or else its local rule."""
        p_kw = np.zeros((-(-seconds // seen.site.step), self._cells))
        for device in self._others:
            if device.name not in self._out:
                view = DeviceView(device.name, device.model, Window.ahead(seen, seconds, seconds))
                planned_kw = self._planned_kw.get(device.name)
                p_kw[:, self._cell_of[device.name]] += expect(view) if planned_kw is None else planned_kw
        return p_kw
