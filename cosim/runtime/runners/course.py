"""A fleet's course through its step, which stays as declared when something elsewhere cuts the step into parts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.clock import Mask, Span
from cosim.fleet import Arrays, Fleet, Wanted
from cosim.runtime.runners.messages import Order
from cosim.runtime.runners.setpoint_validator import taken_up
from cosim.scenario.timeline import Timeline

_SAME_MOMENT_S = 1e-3


class Course:
    """Steps a fleet part by part, with the result of one whole step.

    Another device's outage, lockstep and an agent that might be woken all cut a step. A member then keeps its orders,
    the means of its series and its operating point, until its setpoint changes or the grid overrules it. Only a
    member that is itself out or in an island during the step is *exposed*: it starts anew in each part.
    """

    __not_saved__ = ("_same_exposure_until",)  # a fork may have other events

    def __init__(self, fleet: Fleet[Any], timeline: Timeline) -> None:
        self._fleet, self._timeline, self._setting = fleet, timeline, fleet.setting
        self._has_points = fleet.decides_ahead and type(fleet).step is Fleet.step
        self._step_end, self._exposed = 0, np.zeros(len(fleet.members), bool)
        self._any_exposed = False
        self._same_exposure_until = 0
        """In lockstep the same members are exposed in each step up to the next event."""
        self._whole = Span(0, 0, fleet.setting.clock)
        """From one moment at which the fleet itself changes to the next."""
        self._ahead = self._whole
        """The rest of it, up to any change that has become known since."""
        self._point: Arrays = {}
        """What the members have decided. A record that adds up is held for each second."""
        self._setpoint: Wanted = {}
        self._valid_until = fleet.zeros

    def take_up(self, held: list[Order], sent: Sequence[Order], time: int) -> tuple[list[Order], int]:
        """The orders from `time` on, and the end of the part for which they hold."""
        step, timeline = self._setting.step, self._timeline
        if time >= self._step_end:
            self._step_end, held = min((time // step + 1) * step, self._setting.clock.duration), taken_up(sent, time)
            self._find_exposed(time)
        elif self._any_exposed:
            held = [*_only(held, ~self._exposed), *_only(taken_up(sent, time), self._exposed)]
        end = timeline.next_cut(time, step)
        if not (self._any_exposed or timeline.in_lockstep(time)):
            while end < self._step_end and not timeline.in_lockstep(end):
                end = timeline.next_cut(end, step)
        return held, end

    @property
    def step_end(self) -> int:
        return self._step_end

    def next_part(self, setpoint: Wanted, span: Span, until: float) -> Span:
        """The beginning of `span` in which no member switches by itself.

        Args:
            until: The next moment, at or after the span's end, at which orders or wires are known to change.
        """
        start, is_new = span.start, span.start >= self._whole.end
        if not is_new:
            until = min(until, self._whole.end)
        ahead = (
            span if until == span.end or (until > span.end and not self._has_points) else Span(start, until, span.clock)
        )
        moment = self._fleet.next_switch(setpoint, ahead)
        if start < moment < ahead.end - (0 if is_new else _SAME_MOMENT_S):
            until, ahead = moment, Span(start, moment, span.clock)
        if is_new:
            self._whole, self._valid_until = (
                ahead if ahead.end == until else Span(start, until, span.clock),
                self._fleet.zeros,
            )
        self._ahead = ahead
        return ahead if ahead.end <= span.end else span

    def step(self, setpoint: Wanted, part: Span) -> Arrays:
        """Run the part that `next_part` has given."""
        fleet, whole = self._fleet, self._whole
        if part is whole:
            return fleet.step(setpoint, part)
        if not self._has_points or (self._any_exposed and self._exposed.all()):
            return fleet.step(setpoint, part if self._any_exposed else replace(part, whole=whole))
        due = (self._valid_until <= part.start) | self._has_changed(setpoint)
        if due.any():
            self._decide(setpoint, due)
        seconds = part.end - part.start
        point = {key: each * seconds if fleet.combine(key) == "sum" else each for key, each in self._point.items()}
        if (anew := self._exposed | ~fleet.is_steady(whole)).any():
            point = _merged(anew, fleet.decide(setpoint, part), point)
        return point | fleet.apply(point, part if self._any_exposed else replace(part, whole=whole))

    def overrule(self, members: Mask) -> None:
        """These have not run as they decided, so they decide again."""
        self._valid_until = np.where(members, 0, self._valid_until)

    def _decide(self, setpoint: Wanted, due: Mask) -> None:
        fleet, ahead = self._fleet, self._ahead
        point, seconds = fleet.decide(setpoint, replace(ahead, whole=self._whole)), ahead.end - ahead.start
        point = {key: each / seconds if fleet.combine(key) == "sum" else each for key, each in point.items()}
        self._point, self._setpoint = point if due.all() else _merged(due, point, self._point), setpoint
        self._valid_until = np.where(due, ahead.end, self._valid_until)

    def _has_changed(self, setpoint: Wanted) -> Mask:
        changed = np.zeros(len(self._exposed), bool)
        for key in setpoint.keys() | self._setpoint.keys():
            new, old = setpoint.get(key, np.nan), self._setpoint.get(key, np.nan)
            changed |= (new != old) & ~(np.isnan(new) & np.isnan(old))
        return changed

    def _find_exposed(self, start: int) -> None:
        if self._step_end <= self._same_exposure_until:
            return
        setting, timeline = self._setting, self._timeline
        if self._any_exposed:
            self._exposed, self._any_exposed = np.zeros_like(self._exposed), False
        if timeline.next_cut(start, setting.step) == self._step_end and not timeline.in_lockstep(start):
            return
        time, out = start, set[frozenset[str]]()
        while time < self._step_end:
            out.add(timeline.outages(time).devices)
            if timeline.in_lockstep(time):
                self._exposed = self._exposed | setting.surroundings.islanded(time)
            time = timeline.next_event(time)
        if changing := frozenset.union(*out) - frozenset.intersection(*out):
            self._exposed = self._exposed | np.isin(setting.names, list(changing))
        self._any_exposed = bool(self._exposed.any())
        if timeline.in_lockstep(start):
            self._same_exposure_until = timeline.next_event(start)


def _merged(mask: Mask, new: Arrays, old: Arrays) -> Arrays:
    return {key: np.where(mask, values, old[key]) if key in old else values for key, values in new.items()}


def _only(orders: Sequence[Order], members: Mask) -> Iterator[Order]:
    """The orders, as far as they concern these members."""
    if members.all():
        yield from orders
        return
    for order in orders:
        entries = []
        for entry in order.entries:
            positions = np.atleast_1d(entry.position)
            if (kept := members[positions]).any():
                values = np.broadcast_to(entry.value, positions.shape)[kept]
                entries.append(entry._replace(position=positions[kept], value=values))
        if entries:
            yield order._replace(entries=entries)
