"""The batteries and cars of several microgrids: their targets, and what each can do in a slice (section 3.1.1)."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.balancing.layout import CellLayout, Sums, stretches
from agents.common.fleet_copies import FleetCopies
from agents.planning.plan import Plan
from cosim.clock import HOUR, Array, Indices, Mask, Span
from cosim.fleet import Setting
from cosim.observation import Observation
from cosim.scenario.scenario import Device
from cosim.series.series import Series
from cosim.site import Group, Site
from models.battery import Batteries, as_battery
from models.electric_store import ElectricStore
from models.stays.sessions import Timetable
from models.storage import Values, decay


class StoreRange(NamedTuple):
    """Each store's power at its terminals, as a mean over one slice."""

    floor_kw: Array
    low_kw: Array
    """From here to `high_kw` it can still reach its target (eq. 9 and 10)."""
    steady_kw: Array
    """Held from now on, this reaches the target."""
    high_kw: Array
    ceiling_kw: Array
    share: Array
    """The part of the slice in which it is there."""
    needed_kws: Array
    """What it draws at `steady_kw`, up to its deadline, in kilowatt-seconds."""


class CellStores(Batteries):
    """The stores, in the order of their cells. A battery is a car that never leaves.

    A store of another kind is planned as a battery of its size, and kept within the range that it gives in each slice.
    """

    def __init__(self, layout: CellLayout, sites: Sequence[Site], step: int) -> None:
        own = [device for device in layout.devices if device.traits.stores_electricity]
        self.devices: list[Device] = sorted(own, key=lambda device: layout.cell_of[device.name])
        names = [device.name for device in self.devices]
        self._others = FleetCopies(sites[0], (d.name for d in self.devices if d.traits.energy_state != "soc"))
        found = dict(zip(self._others.names, self._others.traits, strict=True))
        traits = [found.get(device.name) or device.traits for device in self.devices]
        models = [as_battery(device.model, each) for device, each in zip(self.devices, traits, strict=True)]
        super().__init__(models, Setting(names, layout.scenario.clock, step))
        self.cell = np.array([layout.cell_of[name] for name in names], dtype=int)
        self.owner = layout.owner[self.cell]
        self.at_cells, self.total = Sums(self.cell, len(layout.owner)), Sums(self.owner, len(sites))
        self.spans = stretches(self.owner, len(sites))
        """Each microgrid's stores."""
        self._position = {name: position for position, name in enumerate(names)}
        self._measured = self._located(sites[0].groups(name for name in names if name not in found))
        self._of_others = np.array([self._position[name] for name in self._others.names], dtype=int)
        self.commanded = [self._located(site.groups(names[own])) for site, own in zip(sites, self.spans, strict=True)]

        self.is_car = np.array([each.is_mobile for each in traits], dtype=bool)
        cars: list[Any] = [model for model, each in zip(models, traits, strict=True) if each.is_mobile]
        self._timetable = Timetable([car.sessions for car in cars]) if cars else None
        self._session = np.full(len(cars), -1)
        self.arrive_s, self.leave_s = self.zeros - np.inf, self.zeros + np.inf
        self._arrival_soc, self._leaving_soc = self.zeros.copy(), self.zeros.copy()
        self.first_soc = self.soc = self.state["soc"]
        self.online = np.ones(len(names), bool)
        self.target_soc, self.deadline_s = self.zeros, self.zeros
        self._full_kw = self.conversion.inflow_kw(np.array([self.charge_kw, -self.discharge_kw]))
        self._power_series = _power_series(models)
        self._leaks = bool(self.self_discharge_per_h.any())

    def measure(self, seen: Observation) -> Mask | None:
        """Read the states of charge. Gives the cars that have moved on to another session, if there are any."""
        soc, moved_on = self.zeros.copy(), None
        for group, positions in self._measured:
            soc[positions] = seen.state(group, "soc")
        if self._others.names:
            self._others.measure(seen)
            soc[self._of_others] = self._others.capability(seen.span).stored_kwh / self.capacity_kwh[self._of_others]
            if seen.span.start == 0:
                self.first_soc[self._of_others] = soc[self._of_others]
        if (table := self._timetable) and (session := table.at(seen.span.start)) is not self._session:
            cars, moved_on = self.is_car, np.zeros(len(soc), bool)
            moved_on[cars], self._session = session != self._session, session
            self.arrive_s[cars], self.leave_s[cars] = table.arrive_s[session], table.leave_s[session]
            self._arrival_soc[cars] = table.arrival_soc(session, soc[cars], self.capacity_kwh[cars])
            self._leaving_soc[cars] = table.target_soc[session]
        self.soc = np.where(self.arrive_s > seen.span.start, self._arrival_soc, soc)
        return moved_on

    def aim(self, which: Mask, wanted_soc: Array, now: float, end: Array) -> None:
        """Set targets for `end`, or for an earlier departure. A car without a `wanted_soc` charges evenly."""
        begins = np.maximum(self.arrive_s, now)
        deadline = np.minimum(self.leave_s, end)
        progress = np.maximum(deadline - begins, 0) / np.maximum(self.leave_s - begins, 1)
        even_soc = self.soc + np.maximum(self._leaving_soc - self.soc, 0) * progress
        afterwards_s = np.where(self.is_car, self.leave_s - deadline, 0)
        in_time_soc = self._reaching(self._leaving_soc, afterwards_s, self._full_between(deadline, afterwards_s)[0])
        target = np.maximum(np.where(np.isnan(wanted_soc), even_soc, wanted_soc), in_time_soc)
        band = self.limits(Span(now, max(float(end.max(initial=0)), now + 1), self.setting.clock))
        target = np.clip(target, np.minimum(band.soc_min, self.soc), np.maximum(band.soc_max, self.soc))
        self.target_soc = np.where(which, target, self.target_soc)
        self.deadline_s = np.where(which, deadline, self.deadline_s)

    def planned_soc(self, position: int, plan: Plan, now: float, end: float) -> float:
        """What the plan has a store hold at `end`, which lies in the plan's step that is under way."""
        name, k = self.setting.names[position], plan.step_at(now)
        arrives, leaves = self.arrive_s[position], self.leave_s[position]
        first, last = max(plan.edges[k], arrives), min(plan.edges[k + 1], leaves)
        if last <= first:
            return np.nan
        if (soc := plan.states.get(name, {}).get("soc")) is not None:
            first_soc = self._arrival_soc[position] if arrives > plan.edges[k] else soc[k]
            return float(np.interp(end, [first, last], [first_soc, soc[k + 1]]))
        model, hours = self.members[position], max(min(end, last) - max(now, first), 0) / HOUR
        inflow_kw = model.conversion.inflow_kw(plan.power_kw[name][k] - model.standby_kw)
        return float(self.soc[position] + inflow_kw * hours / self.capacity_kwh[position])

    def room(self, span: Span) -> StoreRange:
        """The bounds apply to the power that reaches the store, and are converted afterwards."""
        here_s, total_s = self._seconds(span)
        kept, soc_per_kw = self.decay_in(np.maximum(here_s, 1))
        left = self.soc * kept
        floor_kw, ceiling_kw = self._terminal_range(left, soc_per_kw, span)
        if self._others.names:
            can = self._others.capability(span)
            floor_kw[self._of_others], ceiling_kw[self._of_others] = can.low_kw, can.high_kw
        after_s = np.maximum(total_s - here_s, 0)
        after_soc = self._reaching(self.target_soc, after_s, self._full_between(span.end, after_s))
        kept, steady_soc_per_kw = self.decay_in(np.maximum(total_s, 1))
        inflow_kw = np.vstack(
            [(after_soc - left) / soc_per_kw, (self.target_soc - self.soc * kept) / steady_soc_per_kw]
        )
        low_kw, high_kw, steady_kw = np.minimum(
            np.maximum(self.conversion.terminal_kw(inflow_kw), floor_kw), ceiling_kw
        )
        steady_kw, share = np.minimum(np.maximum(steady_kw, low_kw), high_kw), here_s / (span.end - span.start)
        means_kw = (kw * share for kw in (floor_kw, low_kw, steady_kw, high_kw, ceiling_kw))
        return StoreRange._make([*means_kw, share, steady_kw * total_s])

    def most_flexible_kw(self, span: Span) -> Array:
        """Two rows of powers. Between them each store has the widest bounds in the next slice (section 4.5.3).

        Below them its band or its target takes from what it can then discharge, and above from what it can charge.
        """
        here_s, total_s = self._seconds(span)
        after_s = np.maximum(total_s - here_s, 0)
        next_s = np.minimum(after_s, span.end - span.start)
        now, later_kw = self.limits(span), self._full_between(span.end + next_s, after_s - next_s)
        ends_soc = np.clip(self._reaching(self.target_soc, after_s - next_s, later_kw), now.soc_min, now.soc_max)
        kept, soc_per_kw = self.decay_in(np.maximum(here_s, 1))
        inflow_kw = (
            self._reaching(ends_soc, next_s, self._full_between(span.end, next_s)[::-1]) - self.soc * kept
        ) / soc_per_kw
        terminal_kw = np.clip(self.conversion.terminal_kw(inflow_kw), -now.discharge_kw, now.charge_kw)
        return np.sort(terminal_kw, axis=0) * here_s / (span.end - span.start)

    def decay_in(self, seconds: Array) -> tuple[Values, Array]:
        """The share of the charge that is left after `seconds`, and the charge that each kW of inflow has added."""
        kept, kwh_per_kw = decay(self.self_discharge_per_h, seconds / HOUR) if self._leaks else (1.0, seconds / HOUR)
        return kept, kwh_per_kw / self.capacity_kwh

    def _seconds(self, span: Span) -> tuple[Array, Array]:
        """For how long each is there: in the slice, and from its start up to the deadline."""
        begins = np.maximum(self.arrive_s, span.start)
        here_s = np.maximum(np.minimum(self.leave_s, span.end) - begins, 0) * self.online
        return here_s, np.maximum(self.deadline_s - begins, 0) * self.online

    def _full_between(self, start: Values, seconds: Array) -> Array:
        """The inflow while charging and while discharging at each store's mean limit over a time of its own."""
        if not self._power_series:
            return self._full_kw
        limits_kw, starts = np.array([self.charge_kw, self.discharge_kw]), self.zeros + start
        ends = np.minimum(starts + seconds, self.setting.clock.duration)
        for (way, series), members in self._power_series.items():
            members = members[ends[members] > starts[members]]
            edges = np.union1d(starts[members], ends[members])
            if len(members):
                so_far = np.append(0, (series.means(edges) * np.diff(edges)).cumsum())
                first, last = (so_far[edges.searchsorted(moments[members])] for moments in (starts, ends))
                limits_kw[way, members] = np.minimum(limits_kw[way, members], (last - first) / (ends - starts)[members])
        return self.conversion.inflow_kw(limits_kw * [[1], [-1]])

    def _reaching(self, soc: Array, seconds: Array, inflow_kw: Array) -> Array:
        """The state of charge from which `inflow_kw` leads to `soc` in `seconds` (eq. 6)."""
        kept, soc_per_kw = self.decay_in(seconds)
        return (soc - inflow_kw * soc_per_kw) / np.maximum(kept, 1e-12)

    def _located(self, groups: Sequence[Group]) -> list[tuple[Group, Indices]]:
        return [(group, np.array([self._position[device.name] for device in group.devices])) for group in groups]


def _power_series(models: Sequence[ElectricStore]) -> dict[tuple[int, Series], Indices]:
    """Who has each series as a limit on charging (0) or on discharging (1)."""
    members: dict[tuple[int, Series], list[int]] = {}
    for position, model in enumerate(models):
        for way, limit in enumerate((model.max_charge_kw, model.max_discharge_kw)):
            if isinstance(limit, Series):
                members.setdefault((way, limit), []).append(position)
    return {key: np.array(positions) for key, positions in members.items()}
