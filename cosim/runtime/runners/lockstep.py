"""The grid's work in lockstep, where it may overrule each device: islands, their reserve, and units that start."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from cosim.capability import Capability
from cosim.clock import Array, Mask, Span
from cosim.fleet import Arrays
from cosim.plant import Conditions, Flow, Outages, Phasors, Plant, Units
from cosim.results.journal import Journal
from cosim.runtime.runners.messages import Trace, Verdict
from cosim.runtime.runners.regulated import Regulated
from cosim.scenario.scenario import Scenario


class SettledPart(NamedTuple):
    """A part of a step, in which all powers are constant."""

    span: Span
    flow: Flow
    kva: Phasors
    verdicts: list[Verdict]
    """For each trace."""
    reserve_short_kw: float


class _Layout:
    """The devices of all fleets, one after the other, in the order of the traces."""

    def __init__(self, scenario: Scenario, traces: Sequence[Trace]) -> None:
        devices = [device for trace in traces for device in scenario.fleets[trace.fleet]]
        traits, reserve = [device.traits for device in devices], scenario.grid.reserve
        self.fleets = [trace.fleet for trace in traces]
        self.parts = [slice(*ends) for ends in pairwise([0, *accumulate(len(trace.nodes) for trace in traces)])]
        self.nodes = np.array([device.node for device in devices], dtype=int)
        self.all_online = np.ones(len(devices), bool)
        self.has_delays = any(each.start_delay_s for each in traits)
        self.is_generator = np.array([device.model.role == "generator" for device in devices], dtype=bool)
        pairs = zip(traits, devices, strict=True)
        self.reserve_per_kw = np.array([reserve.per_kw(t, d.model.role) if reserve else 0.0 for t, d in pairs])


class Lockstep:
    """Settles each part of a step from what the fleets want and can do."""

    __not_saved__ = ("_known_layout", "_layout", "_online", "_can", "_ready_s")

    def __init__(self, scenario: Scenario, plant: Plant, journal: Journal) -> None:
        self._scenario, self._plant = scenario, plant
        self._regulated = Regulated(scenario, plant, journal) if scenario.regulated else None
        self._known_layout: _Layout | None = None

    def begin(self, traces: Sequence[Trace]) -> None:
        """Take what the fleets can do in the step."""
        if self._known_layout is None or self._known_layout.fleets != [trace.fleet for trace in traces]:
            self._known_layout = _Layout(self._scenario, traces)
        self._layout, self._online = self._known_layout, self._known_layout.all_online
        self._can = Capability.joined([trace.capability or Capability.passive(len(trace.nodes)) for trace in traces])
        for trace, part in zip(traces, self._layout.parts, strict=True):
            if trace.online is not None:
                self._online = self._online.copy()
                self._online[part] = trace.online
        self._ready_s = self._can.ready_s

    def settle(
        self, traces: Sequence[Trace], draws: Sequence[Phasors], conditions: Conditions, outages: Outages
    ) -> SettledPart:
        """The span of `conditions`, or its beginning if a tap moves or a generator becomes ready inside it."""
        assert conditions.span is not None
        span, layout, until = conditions.span, self._layout, conditions.span.end
        units = Units(layout.nodes, np.concatenate(draws) if draws else np.empty(0, complex), self._online, self._can)
        waiting, records = None, dict[int, Arrays]()
        if layout.has_delays and (outages.grid or outages.lines):
            units, waiting, until = self._without_starting_units(units, span, outages)
        if self._regulated is None:
            flow, kva, live = self._plant.settle(units, outages)
        else:
            flow, kva, live, records, tap_due = self._regulated.settle(traces, units, conditions, outages)
            until = min(until, tap_due)
        if until < span.end:
            span = Span(span.start, until, span.clock)
        if waiting is not None:  # they are not on the bus yet, so they run on beside a dark island
            live = live | waiting
            for fleet, part in zip(layout.fleets, layout.parts, strict=True):
                if waiting[part].any():
                    records[fleet] = records.get(fleet, {}) | {"starting": waiting[part]}
        verdicts = [
            Verdict(span.start, span.end, kva[part], live[part], records.get(fleet, {}))
            for fleet, part in zip(layout.fleets, layout.parts, strict=True)
        ]
        return SettledPart(span, flow, kva, verdicts, self._reserve_short_kw(flow, units, kva))

    def _without_starting_units(self, units: Units, span: Span, outages: Outages) -> tuple[Units, Mask | None, float]:
        """The islands start the units that they would if all were ready at once, and go without those that are not.

        Also gives those units, and when the first of them is ready.
        """
        ready_s = units.capability.ready_if_started(self._ready_s, span.start)
        if not (unready := (ready_s > span.start) & units.online).any():
            return units, None, span.end
        started = np.zeros(len(ready_s), bool)
        for island in self._plant.settle(units, outages)[0].islands:
            started[island.units] = island.forming
        self._ready_s, waiting = np.where(started, ready_s, np.inf), started & unready
        can = units.capability.without_forming(unready)
        return replace(units, capability=can), waiting, float(ready_s[waiting].min(initial=span.end))

    def _reserve_short_kw(self, flow: Flow, units: Units, kva: Phasors) -> float:
        """Summed over the islands. Demand counts whether it is served or not."""
        if (reserve := self._scenario.grid.reserve) is None or not flow.islands:
            return 0.0
        can, per_kw, short_kw = units.capability, self._layout.reserve_per_kw, 0.0
        needed_kw: Array = np.maximum(per_kw * np.where(per_kw > 0, units.kva.real, kva.real), 0)
        room_kw = np.maximum(kva.real - can.low_kw, 0) * (can.share > 0)
        for island in flow.islands:
            here, forming = island.units, island.forming
            island_kw = float(needed_kw[here].sum()) + reserve.load * island.own_load_kw
            held_kw = room_kw[here] * forming
            largest_kw = ((held_kw - kva.real[here]) * self._layout.is_generator[here]).max(initial=0)
            short_kw += reserve.short_kw(island_kw, float(held_kw.sum()), float(largest_kw))
        return short_kw
