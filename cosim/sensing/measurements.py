"""What the plant tells the agents, and how a value at the agent's own time is read from it."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.billing.meter import MeterReading
from cosim.clock import Array
from cosim.fleet import Arrays
from cosim.grid import Phasors


class Piece:
    """A stretch of time in which a fleet's power is constant."""

    __slots__ = ("end", "kva", "records", "start")

    def __init__(self, start: float, end: float, records: Arrays) -> None:
        self.start, self.end, self.records = start, end, records
        self.kva: Phasors = records["p_kw"].astype(complex)
        self.kva.imag = records["q_kvar"]


class FleetReport(NamedTuple):
    """A fleet's latest step. An agent's time lies inside it or at its end, so energy is sent, not power."""

    fleet: int
    start: int
    end: int
    before: Arrays
    after: Arrays
    drawn: Phasors
    """Kilovolt-ampere-seconds from the start of the run up to `start`."""
    pieces: Sequence[Piece]
    carried: Array | None = None
    """What the scenario's wires carry into this fleet, with 0 for the others."""

    def drawn_by(self, time: int) -> Phasors:
        drawn = self.drawn
        for piece in self.pieces:
            if piece.start < time:
                drawn = drawn + piece.kva * complex(min(piece.end, time) - piece.start)
        return drawn

    def value(self, attribute: str, time: int) -> NDArray[Any] | None:
        if attribute not in self.after:
            return next((p.records.get(attribute) for p in reversed(self.pieces) if p.start < time), None)
        after = self.after[attribute]
        if time >= self.end or after.dtype != float or attribute.endswith("_kw") or attribute not in self.before:
            return after
        before = self.before[attribute]
        return before + (after - before) * ((time - self.start) / (self.end - self.start))

    def attributes(self) -> list[str]:
        known = {"p_kw": None, "q_kvar": None, **self.after}
        for piece in self.pieces:
            known |= piece.records
        return list(known)


class GridReport(NamedTuple):
    """The power flows so far."""

    end: int
    totals: Mapping[str, float]
    """`p_kw`, `q_kvar` and `losses_kw`, each summed over the seconds up to `end`."""
    latest: Mapping[str, float]
    """Those, and the `frequency_hz` of the island that is farthest from nominal, in the last power flow."""
    vm_pu: Array
    loading_percent: Array
    readings: tuple[MeterReading, ...] = ()
    """Of the meters that have charges beyond their prices, as of the last whole step of the grid."""
    by_phase: Mapping[str, Array] = {}
    """In three phases: `vm_a_pu`, `vm_b_pu`, `vm_c_pu` and `unbalance_percent` of each bus."""
    positions: Mapping[str, float] | None = None
    """Of a feeder's own regulators and capacitors."""
    branch_flows: Mapping[str, Array] = {}
    """`p_kw`, `q_kvar` and `current_a` of each branch, if anything in the scenario can read them."""
    frequency_hz: Array = np.empty(0)
    """At each bus. NaN where it is dark."""
    members_kw: Array = np.zeros(0)
    """What each member drew in the last power flow."""
    members_kw_s: Array = np.zeros(0)
    """The same, summed over the seconds up to `end`."""


class Snapshot(NamedTuple):
    """Everything measured, as of one moment."""

    time: int
    fleets: Mapping[int, FleetReport]
    grid: GridReport
    late: Mapping[str, "Snapshot"] = {}
    """For each agent behind a late link, the newest snapshot that has reached it."""


class Measurements:
    """States as of `now`, and mean powers since `earlier`. Each array is worked out when it is first asked for."""

    def __init__(self, now: Snapshot, earlier: Snapshot) -> None:
        self.now, self._earlier = now, earlier
        self._read: dict[tuple[int, str], NDArray[Any] | None] = {}

    def of_fleet(self, fleet: int, attribute: str) -> NDArray[Any] | None:
        if (fleet, attribute) not in self._read:
            self._read[fleet, attribute] = self._work_out(fleet, attribute)
        return self._read[fleet, attribute]

    @cached_property
    def carried(self) -> Array | None:
        """The last value of each of the scenario's wires. None before the first step."""
        carried = [report.carried for report in self.now.fleets.values() if report.carried is not None]
        return np.sum(carried, axis=0) if carried else None

    def of_grid(self, attribute: str) -> float:
        now, earlier = self.now.grid, self._earlier.grid
        if now.end == earlier.end or attribute not in now.totals:
            return now.latest[attribute]
        return (now.totals[attribute] - earlier.totals[attribute]) / (now.end - earlier.end)

    @cached_property
    def members_kw(self) -> Array:
        """The mean power at each member's meter."""
        now, earlier = self.now.grid, self._earlier.grid
        if now.end == earlier.end:
            return now.members_kw
        return (now.members_kw_s - earlier.members_kw_s) / (now.end - earlier.end)

    def _work_out(self, fleet: int, attribute: str) -> NDArray[Any] | None:
        report = self.now.fleets[fleet]
        if attribute not in ("p_kw", "q_kvar"):
            return report.value(attribute, self.now.time)
        if len(report.pieces) == 1 and (report.start, report.end) == (self._earlier.time, self.now.time):
            kva = report.pieces[0].kva
            return kva.real if attribute == "p_kw" else kva.imag
        drawn = report.drawn_by(self.now.time) - self._earlier.fleets[fleet].drawn_by(self._earlier.time)
        mean = drawn / max(self.now.time - self._earlier.time, 1)
        return np.real(mean) if attribute == "p_kw" else np.imag(mean)
