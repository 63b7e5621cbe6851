"""The receiving end of wires: what each wire into a fleet carries for the part of a step that begins."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from cosim.clock import Array, Indices
from cosim.errors import RunError, hint
from cosim.loading.scalar_fleet import is_rate
from cosim.results.journal import Journal
from cosim.runtime.runners.messages import Inputs
from cosim.runtime.runners.wire_buffers import Feed, Stretch, senders
from cosim.scenario.scenario import Scenario
from cosim.sensing.measurements import GridReport
from cosim.series.wired import OWN_BUS


@dataclass(frozen=True)
class _Channel:
    """The strands that take one attribute from one runner in the same way."""

    runner: str
    sender_step: int
    attribute: str
    is_late: bool
    of_branches: bool
    of_whole_grid: bool
    strands: Indices
    positions: Indices


class Inlet:
    """A wire has a strand for each of its senders. A strand whose sender gives no value keeps its last."""

    def __init__(self, scenario: Scenario, fleet: int, numbers: Sequence[int], journal: Journal) -> None:
        """`numbers` are the wires that end here."""
        self._scenario, self._journal, self._step = scenario, journal, scenario.fleets[fleet][0].step
        self.strands = [(number, name) for number in numbers for name in scenario.wires[number].senders]
        self._numbers = np.array([number for number, _ in self.strands], int)
        written, found = [scenario.wires[number].written for number, _ in self.strands], senders(scenario)
        branches = set(scenario.grid.elements.branches)
        alike: dict[tuple[str, int, str, bool, bool, bool], list[tuple[int, int]]] = {}
        for strand, (wire, (_, name)) in enumerate(zip(written, self.strands, strict=True)):
            runner, position, step = found[name]
            key = (runner, step, wire.attribute, wire.initial is not None, name in branches, name == "grid")
            alike.setdefault(key, []).append((strand, position))
        self._channels = [_Channel(*key, *np.array(members).T) for key, members in alike.items()]
        self._may_be_empty = np.array([wire.input is not None for wire in written], bool)
        self._never_given, self._all_given = np.ones(len(self.strands), bool), False
        self.of_strands: Array = np.array([np.nan if wire.initial is None else wire.initial for wire in written])
        _, wire_of, counts = np.unique(self._numbers, return_inverse=True, return_counts=True)
        self._shares = 1 / counts[wire_of]
        self._feeds: Mapping[str, Feed] = {}

    @staticmethod
    def of(scenario: Scenario, fleet: int, journal: Journal) -> "Inlet | None":
        """None if no wire ends there."""
        ours = [(number, wire) for number, wire in enumerate(scenario.wires) if not wire.written.is_direct]
        numbers = [number for number, wire in ours if scenario.slots[wire.receiver][0] == fleet]
        return Inlet(scenario, fleet, numbers, journal) if numbers else None

    def horizon(self, inputs: Inputs) -> float:
        """How far the powers and flows are known that arrive without a lag. To lose nothing, the part ends there."""
        self._feeds = {feed.sender: feed for feed in sorted(inputs.get("feed", ()), key=lambda feed: feed.serial)}
        return min(
            (
                self._feeds[channel.runner].stretches[channel.attribute][-1].end
                for channel in self._channels
                if is_rate(channel.attribute) and not channel.is_late and channel.sender_step >= self._step
            ),
            default=math.inf,
        )

    def read(self, start: int, end: int, inputs: Inputs) -> Array:
        """A value for each of the scenario's wires, with 0 for those that end elsewhere. It follows `horizon`."""
        values = self.of_strands.copy()
        for channel in self._channels:
            if channel.runner == "grid":
                sent = _of_grid(channel, inputs["flows"][0])
            else:
                sent = self._of_feed(channel, self._feeds[channel.runner].stretches[channel.attribute], start, end)
            if sent is None:
                continue
            sent, strands = sent[channel.positions], channel.strands
            if not math.isfinite(sent.sum()):
                sent, strands = sent[np.isfinite(sent)], strands[np.isfinite(sent)]
            values[strands] = sent
            if not self._all_given:
                self._never_given[strands] = False
        self.of_strands = values
        if not self._all_given:
            self._check(start, end)
            self._all_given = not self._never_given.any()
            # `initial` stands for the sum of a wire's senders.
            values = np.where(self._never_given, np.nan_to_num(values) * self._shares, values)
        return np.bincount(self._numbers, values, len(self._scenario.wires)).astype(float, copy=False)

    def _of_feed(self, channel: _Channel, stretches: Sequence[Stretch], start: int, end: int) -> Array | None:
        step_start = start // self._step * self._step
        if channel.is_late and step_start == 0:
            return None
        if not is_rate(channel.attribute):
            moment = step_start - min(self._step, channel.sender_step) if channel.is_late else start
            return _holding(stretches, moment).at(moment)
        if not channel.is_late and channel.sender_step >= self._step:
            if stretches[-1].end < end:
                self._warn_of_sampling(channel, start)
            return _mean(stretches, start, end)
        if step_start == 0:
            return stretches[-1].first * 0.0
        return _mean(stretches, step_start - self._step, step_start)

    def _warn_of_sampling(self, channel: _Channel, start: int) -> None:
        """In lockstep a part cannot end where a foreign simulator takes its next step."""
        for number, name in (self.strands[strand] for strand in channel.strands[:20]):
            text = (
                f"its wire only samples {name}.{channel.attribute} in an island, or with taps or inverter curves, "
                f"so the energy can differ. Give {name} the `step` of its simulator"
            )
            self._journal.warn(self._scenario.wires[number].receiver, text, start)

    def _check(self, start: int, end: int) -> None:
        clock = self._scenario.clock
        for strand in np.flatnonzero(np.isnan(self.of_strands) & ~self._may_be_empty)[:1]:
            receiver, text = self._complaint(strand)
            cure = "If it only comes later, give the wire `initial`"
            raise RunError(f"{receiver} failed at {clock.text(start)}: {text} {cure}")
        if end == clock.duration and start >= self._step:
            for strand in np.flatnonzero(self._never_given)[:20]:
                self._journal.warn(*self._complaint(strand), start)

    def _complaint(self, strand: int) -> tuple[str, str]:
        number, name = self.strands[strand]
        wire, runner = self._scenario.wires[number], next(c.runner for c in self._channels if strand in c.strands)
        attribute, known = wire.written.attribute, self._feeds[runner].attributes if runner in self._feeds else ()
        advice = "" if attribute in known else hint(attribute, dict.fromkeys(known))
        return wire.receiver, f"{name} has given no number for {attribute!r} ({wire.written.place}).{advice}"


def _of_grid(channel: _Channel, report: GridReport) -> Array | None:
    if channel.is_late and report.end == 0:
        return None
    details = report.branch_flows if channel.of_branches else report.by_phase
    if channel.attribute == "frequency_hz" and len(report.frequency_hz) and not channel.of_whole_grid:
        return np.nan_to_num(report.frequency_hz)
    if channel.attribute in report.latest and not channel.of_branches:
        return np.nan_to_num([report.latest[channel.attribute]])
    values = details[channel.attribute] if channel.attribute in details else getattr(report, channel.attribute)
    # Without a network there is one bus, and a bus that is cut off has no voltage.
    return np.nan_to_num(values) if len(values) else np.full(1, float(channel.attribute == OWN_BUS))


def _holding(stretches: Sequence[Stretch], moment: float) -> Stretch:
    return next(stretch for stretch in reversed(stretches) if stretch.start <= moment)


def _mean(stretches: Sequence[Stretch], start: int, end: int) -> Array:
    """Inside one stretch it is the value itself, free of the integral's rounding."""
    first, last = _holding(stretches, start), next(stretch for stretch in reversed(stretches) if stretch.start < end)
    after = _holding(stretches, end)  # of a step that is over, only the first stretch may be left
    if first is last and (first is after or first.end >= end):
        return first.first
    return np.where(np.isnan(last.first), np.nan, (after.area_by(end) - first.area_by(start)) / (end - start))
