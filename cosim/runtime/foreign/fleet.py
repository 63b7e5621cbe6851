"""The runner of devices that are entities of mosaik simulators."""

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from cosim.clock import Array, Mask, Span
from cosim.coupling import NOT_TOLD, AttachedDevice
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.loading.scalar_fleet import is_rate
from cosim.results.journal import Journal
from cosim.runtime.foreign.outbox import Outbox, OutboxConnection
from cosim.runtime.foreign.tape import Tape
from cosim.runtime.runners.devices import FleetRunner
from cosim.runtime.runners.messages import Inputs, Order, next_call
from cosim.runtime.runners.setpoint_validator import setpoints_at, switches
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.series.bank import Bank
from cosim.series.series import Series


class ForeignFleetRunner(FleetRunner):
    """Phases: `send` gives the simulators their inputs as a part begins, and mosaik steps them by its own rules.

    So their outputs are only known at the part's last tick, where `declare` reads them. The step of the grid or of any
    agent therefore ends a part.
    """

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        super().__init__(scenario, number, timeline, journal)
        self._tap, self._steps = None, {self._step, *(team[0].step for team in scenario.teams)}
        self.ports["feed"] = None
        self._start = self._sent_until = 0
        self._end = self._end_of_part()
        self._orders: list[Order] = []
        models, lines = self._replay.members, []
        self._settable = []
        for key in dict.fromkeys(key for model in models for key in model.commands):
            links = {n: model.inputs[key] for n, model in enumerate(models) if key in model.commands}
            lines += [
                OutboxConnection(self._names[n], self._names[n], link.attr, link.scale) for n, link in links.items()
            ]
            self._settable.append(_Settable(key, {n: link.default for n, link in links.items()}, self._replay.setting))
        self._strands = []
        for strand, (wire, sender) in enumerate(self._inlet.strands if self._inlet else ()):
            receiver, into = scenario.wires[wire].receiver, scenario.wires[wire].written.input
            if into is not None:
                link = models[scenario.slots[receiver][1]].inputs[into]
                lines.append(OutboxConnection(sender, receiver, link.attr, link.scale))
                self._strands.append(strand)
        self.outbox, self.tape = Outbox(lines), self._replay.tape

    def send(self, time: int, inputs: Inputs) -> int:
        if time >= self._sent_until:
            self._sent_until, self._orders = self._begin(time, inputs)
        moments = [math.ceil(moment) for moment in switches(self._orders, max(time - 1, 0), self._sent_until)]
        span = Span(time, min([self._sent_until, *(moment for moment in moments if moment > time)]), self._clock)
        if time in moments:
            self._replay.switches.append(time)
        setpoint = setpoints_at(self._orders, span.start, len(self._names))
        if setpoint:
            self._setpoints_of_step.append((span.end - time, setpoint))
        wired = self._inlet.of_strands[self._strands] if self._inlet else np.empty(0)
        values = np.concatenate([*(each.values(setpoint, span) for each in self._settable), wired])
        self.outbox.put(values, time % self._step == 0)
        return int(span.end)

    def declare(self, time: int, inputs: Inputs) -> int:
        end = next_call(inputs, self._end)
        if time < end - 1:
            return end - 1
        self._declare(self._start, end, [])
        self._start = end
        self._end = self._end_of_part()
        return end if "calls" in inputs or end == self._clock.duration else self._end - 1

    def _end_of_part(self) -> int:
        cuts = (self._timeline.next_cut(self._start, step) for step in self._steps)
        return min(self._timeline.next_grid_cut(self._start), *cuts)

    def _make_fleet(self, models: list[Any], setting: Setting) -> Fleet[Any]:
        self._replay = _Replay(models, setting)
        return self._replay


class _Settable:
    """One key of `inputs`, for the devices that have it: the setpoint, or else the default."""

    def __init__(self, key: str, defaults: dict[int, Series | None], setting: Setting) -> None:
        self._key, self._positions = key, np.array(list(defaults))
        self._with_default = np.array([series is not None for series in defaults.values()])
        given = [series for series in defaults.values() if series is not None]
        self._defaults = Bank(given, setting.clock, setting.step) if given else None

    def values(self, setpoint: Wanted, span: Span) -> Array:
        values = np.full(len(self._positions), np.nan)
        if self._defaults:
            values[self._with_default] = self._defaults.over(span)
        told = setpoint[self._key][self._positions] if self._key in setpoint else values
        return np.where(np.isnan(told), values, told)


class _Replay(Fleet[AttachedDevice]):
    """Reads what the simulators have done. A power or a flow is the mean over the span, and any other the last."""

    decides_ahead = False

    def __init__(self, members: Sequence[AttachedDevice], setting: Setting) -> None:
        super().__init__(members, setting)
        self._keys = list(dict.fromkeys(key for member in members for key in member.outputs))
        self.tape = Tape(self._keys, len(members))
        self.switches: list[int] = []
        having = {key: np.array([key in member.outputs for member in members]) for key in self._keys}
        self._absent = {key: ~has for key, has in having.items() if not has.all() and key != "q_kvar"}

    def next_switch(self, setpoint: Wanted, span: Span) -> float:
        self.switches = [moment for moment in self.switches if moment > span.start]
        return min([span.end, *self.switches])

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        played = self.tape.play(int(span.end))
        records = dict(played[-1].records)
        for key in filter(is_rate, self._keys if len(played) > 1 else ()):
            areas = sum((held.end - held.start) * held.records[key] for held in played)
            records[key] = np.asarray(areas / (span.end - span.start))
        for key, absent in self._absent.items():
            records[key] = np.where(absent, np.nan, records[key])
        return {"p_kw": self.zeros} | records

    def apply(self, point: Arrays, span: Span) -> Arrays:
        self.state = {key: point[key] for key in self._keys}
        return {}

    def overrule(self, records: Arrays, p_kw: Array, q_kvar: Array, online: Mask, span: Span) -> Arrays:
        for index in np.flatnonzero(np.abs(p_kw - records["p_kw"]) > 1e-6).tolist():
            self.setting.warn(self.setting.names[index], NOT_TOLD, span.start)
        return super().overrule(records, p_kw, q_kvar, online, span)

    def combine(self, attribute: str) -> Literal["mean", "sum", "last"]:
        return "mean" if is_rate(attribute) else "last"
