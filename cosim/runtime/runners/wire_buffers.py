"""The sending end of wires: the recent past of each attribute that a wire takes from a fleet or a team."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.clock import Array
from cosim.fleet import Arrays
from cosim.loading.scalar_fleet import is_rate
from cosim.scenario.scenario import Scenario, Wire
from cosim.sensing.measurements import Piece


class Stretch(NamedTuple):
    """An attribute of all members from one moment to another. A state moves from `first` to `last`."""

    start: float
    end: float
    first: Array
    last: Array
    area: Array | float = 0.0
    """Of a power or a flow: its integral over the seconds from the start of the run up to `start`."""

    def at(self, time: float) -> Array:
        if self.first is self.last or time <= self.start:
            return self.first
        if self.last.dtype != float:
            return self.last
        return self.first + (self.last - self.first) * ((time - self.start) / (self.end - self.start))

    def area_by(self, time: float) -> Array:
        known = self.first if math.isfinite(self.first.sum()) else np.where(np.isnan(self.first), 0, self.first)
        return self.area + known * (time - self.start)


class HeldValue(NamedTuple):
    start: float
    end: float
    records: Arrays


class Feed(NamedTuple):
    sender: str
    serial: int
    """A fleet has two phases, and the later feed counts."""
    stretches: Mapping[str, Sequence[Stretch]]
    attributes: Sequence[str]
    """All that it has, for a message."""


class Sender(NamedTuple):
    """Where a wire finds one of its senders. `runner` is `fleet3`, `team0` or `grid`."""

    runner: str
    position: int
    step: int


def senders(scenario: Scenario) -> dict[str, Sender]:
    elements, wanted = scenario.grid.elements, {name for wire in scenario.wires for name in wire.senders}
    groups = [
        (f"fleet{n}", fleet[0].step, [device.name for device in fleet]) for n, fleet in enumerate(scenario.fleets)
    ]
    groups += [(f"team{n}", team[0].step, [seat.name for seat in team]) for n, team in enumerate(scenario.teams)]
    groups[:0] = [("grid", 0, list(names)) for names in (["grid"], ["bus"], elements.buses, elements.branches)]
    return {
        name: Sender(runner, position, step)
        for runner, step, names in groups
        for position, name in enumerate(names)
        if name in wanted
    }


class WireBuffer:
    """It keeps only what a receiver can still ask for, so a fast sender hands a slow one a few arrays."""

    def __init__(self, runner: str, size: int, sender_step: int, wanted: Iterable[tuple[str, int]]) -> None:
        """`wanted` has an attribute and the step of a receiver for each wire."""
        self._runner, self._sender_step, self._nothing = runner, sender_step, np.full(size, np.nan)
        self._steps: dict[str, set[int]] = {}
        for attribute, step in wanted:
            self._steps.setdefault(attribute, set()).add(step)
        self.feed = Feed(runner, 0, dict.fromkeys(self._steps, ()), ())

    @staticmethod
    def of(runner: str, size: int, step: int, scenario: Scenario) -> "WireBuffer | None":
        """None if no wire starts there."""
        found = senders(scenario) if scenario.wires else {}

        def starts_here(wire: Wire) -> bool:
            return bool(wire.senders) and not wire.written.is_direct and found[wire.senders[0]].runner == runner

        wanted = {(w.written.attribute, scenario.devices[w.receiver].step) for w in filter(starts_here, scenario.wires)}
        return WireBuffer(runner, size, step, wanted) if wanted else None

    def hold(self, start: int, end: int, records: Arrays) -> Feed:
        """Add records. Where there is none, the last one holds."""
        for attribute, stretches in self.feed.stretches.items():
            values = records.get(attribute, self._nothing)
            if stretches:
                records = records | {attribute: np.where(np.isnan(values), stretches[-1].last, values)}
        return self.add([HeldValue(start, end, records)], {}, {})

    def add(self, pieces: Sequence[Piece | HeldValue], before: Arrays, after: Arrays) -> Feed:
        """Pieces that were added before from the same moment on, and have been run again, are replaced."""
        stretches = {}
        for attribute, steps in self._steps.items():
            if attribute in after and attribute not in pieces[-1].records:
                last = after[attribute]
                first = last if is_rate(attribute) else before.get(attribute, last)
                new = [Stretch(pieces[0].start, pieces[-1].end, first, last)]
            else:
                values = [piece.records.get(attribute, self._nothing) for piece in pieces]
                new = [Stretch(piece.start, piece.end, own, own) for piece, own in zip(pieces, values, strict=True)]
            stretches[attribute] = self._joined(self.feed.stretches[attribute], new, steps, is_rate(attribute))
        self.feed = Feed(self._runner, self.feed.serial + 1, stretches, [*pieces[-1].records, *after])
        return self.feed

    def _joined(self, old: Sequence[Stretch], new: list[Stretch], steps: set[int], with_area: bool) -> list[Stretch]:
        now = new[0].start
        earlier = [stretch for stretch in old if stretch.start < now]
        asked = [
            (now // step + ahead) * step - lag
            for step in steps
            for ahead in (0, 1)
            for lag in (step, min(step, self._sender_step))
        ]
        kept = [each for each in earlier[:-1] if any(each.start <= moment < each.end for moment in asked)] + earlier[
            -1:
        ]
        for stretch in new:
            kept.append(Stretch(*stretch[:4], kept[-1].area_by(stretch.start)) if with_area and kept else stretch)
        return kept
