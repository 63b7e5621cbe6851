"""A fleet in many outages at once, under its local rule. Each outage has a lane: a row of copies of the members."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.backup.history import History
from cosim.capability import Capability
from cosim.clock import Array, Mask, Span
from cosim.fleet import Arrays, Fleet, Setting
from cosim.grid import Outages, Phasors
from cosim.scenario.scenario import Device, Scenario
from cosim.scenario.surroundings import SiteSurroundings
from cosim.series.series import Series


def can_be_copied(devices: Sequence[Device]) -> bool:
    wired = (isinstance(value, Series) and value.is_wired for device in devices for _, value in device.model)
    return devices[0].model.predictable and not any(wired) and not devices[0].traits.is_heat_pump


class Replay:
    """Devices that cannot be copied want what they drew in the run, and form no grid."""

    def __init__(self, number: int, history: History) -> None:
        self._number, self._history = number, history

    def enter(self, lane: int, time: int) -> None:
        """An outage begins in this lane."""

    def plan(self, span: Span) -> tuple[Capability | None, list[float]]:
        """What the members can do in a step, and the moments in it at which they switch."""
        return None, []

    def wanted(self, part: Span) -> Phasors:
        """For each member, lane after lane, or once for all lanes."""
        return self._history.kva(self._number, part)

    def obey(self, kva: Phasors, live: Mask, starting: Mask, part: Span) -> None:
        """Live through a part of the step with what the islands allow. They wait for the `starting` units."""


class Twins(Replay):
    """It runs as the plant does in an island: a step as the fleet would like it, and again as the grid allows."""

    def __init__(self, scenario: Scenario, number: int, history: History, lanes: int) -> None:
        super().__init__(number, history)
        devices, self._size = scenario.fleets[number], len(scenario.fleets[number])
        self._stateful = bool(history.state(number, 0) or history.state(number, scenario.clock.duration - 1))
        around, copies = _InLanes(scenario, devices, lambda time: Outages(grid=True)), list(devices)
        copies *= lanes if self._stateful else 1
        setting = Setting([device.name for device in copies], scenario.clock, devices[0].step, surroundings=around)
        self._fleet: Fleet[Any] = type(devices[0].model).fleet([device.model for device in copies], setting)
        self._decides = type(self._fleet).step is Fleet.step
        self._pieces: list[tuple[float, Arrays]] = []

    def enter(self, lane: int, time: int) -> None:
        if self._stateful:
            members = slice(lane * self._size, (lane + 1) * self._size)
            self._fleet.adopt(members, self._history.state(self._number, time))

    def plan(self, span: Span) -> tuple[Capability | None, list[float]]:
        fleet, time = self._fleet, span.start
        capability = fleet.capability({}, span)
        if self._decides and not time < fleet.next_switch({}, span) < span.end:
            self._pieces = [(span.end, fleet.decide({}, span))]
            return capability, []
        saved, self._pieces = fleet.save(), []
        while time < span.end:
            switch = fleet.next_switch({}, Span(time, span.end, span.clock))
            end = switch if time < switch < span.end else span.end
            self._pieces.append((end, fleet.step({}, Span(time, end, span.clock))))
            time = end
        fleet.restore(saved)
        return capability, [end for end, _ in self._pieces[:-1]]

    def wanted(self, part: Span) -> Phasors:
        self._records = records = next(records for end, records in self._pieces if end > part.start)
        return records["p_kw"] + 1j * records.get("q_kvar", 0)

    def obey(self, kva: Phasors, live: Mask, starting: Mask, part: Span) -> None:
        if self._stateful:
            records = self._records | {"starting": starting.ravel()} if starting.any() else self._records
            self._fleet.overrule(records, kva.real.ravel(), kva.imag.ravel(), live.ravel(), part)


class _InLanes(SiteSurroundings):
    def islanded(self, time: float) -> Mask:
        return np.ones(1, bool)

    def within(self, total_kw: float, each_kw: Array) -> Array:
        lanes_kw = each_kw.reshape(-1, len(self._devices))
        return np.concatenate([super(_InLanes, self).within(total_kw, lane_kw) for lane_kw in lanes_kw])
