"""A car's stays at its charger."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from cosim.clock import Array, Clock, Indices
from cosim.parameters import Context, Magnitude, Moment, Parameters, Share

NEVER = 2**40


class Arrival(Parameters):
    """How full a car comes, and how full it wants to leave."""

    soc: Share | None = None
    """The state of charge on arrival."""
    trip_kwh: Magnitude | None = None
    """In place of `soc`: it arrives with what it left with, less this."""
    target_soc: Share
    """The least state of charge to leave with."""

    @model_validator(mode="after")
    def _arrives_one_way(self) -> Self:
        if (self.soc is None) == (self.trip_kwh is None):
            raise ValueError("needs either `soc` or `trip_kwh`, to know how full the car arrives")
        return self


class ChargingSession(Arrival):
    """One stay at the charger. One that is under way when the run starts has its `soc` then, or else the car's."""

    arrive: Moment
    """When it is plugged in."""
    leave: Moment
    """When it is unplugged."""

    @model_validator(mode="after")
    def _leaves_after_it_arrives(self, info: ValidationInfo) -> Self:
        if (clock := Context.of(info).clock) and self.leave <= self.arrive:
            raise ValueError(f"leave ({clock.text(self.leave)}) is not after arrive ({clock.text(self.arrive)})")
        return self


def first_overlap(sessions: Sequence[ChargingSession], clock: Clock) -> tuple[int, str] | None:
    """Of sessions in order of arrival: the position of the first that begins too early, and the fault in words."""
    for number, (earlier, later) in enumerate(pairwise(sessions), 1):
        if later.arrive < earlier.leave:
            arrive, leave = clock.text(later.arrive), clock.text(earlier.leave)
            return number, f"the car arrives at {arrive}, but is plugged in until {leave}"
    return None


def linked(sessions: Sequence[ChargingSession], first_soc: float, capacity_kwh: float) -> list[ChargingSession]:
    """The sessions as the run meets them: the one under way has a `soc`, and each target covers the next trip."""
    found = []
    for session, following in zip(sessions, [*sessions[1:], None], strict=False):
        changes: dict[str, float | None] = {}
        if session.arrive <= 0 and session.soc is None:
            changes |= {"soc": first_soc, "trip_kwh": None}
        if following and (needed := (following.trip_kwh or 0) / capacity_kwh) > session.target_soc:
            changes["target_soc"] = min(needed, 1)
        found.append(session.model_copy(update=changes) if changes else session)
    return found


class Timetable:
    """The sessions of many cars, as flat arrays in the order of the cars. Each car ends on one that never comes."""

    def __init__(self, cars: Sequence[Sequence[ChargingSession]]) -> None:
        rows = {id(sessions): sessions for sessions in cars}  # copies share their list
        tables = {key: _table(sessions) for key, sessions in rows.items()}
        table = np.concatenate([tables[id(sessions)] for sessions in cars]).T
        self.car = np.repeat(np.arange(len(cars)), [len(tables[id(sessions)]) for sessions in cars])
        self.arrive_s, self.leave_s = table[:2].astype(int)
        self.soc, self.trip_kwh, self.target_soc = table[2:].copy()
        """`soc` is NaN where a car arrives from a trip."""
        self._by_departure = np.argsort(self.leave_s)
        self._departures_s = self.leave_s[self._by_departure].astype(float)
        self._departed, self._current = 0, np.searchsorted(self.car, np.arange(len(cars)))

    def arrival_soc(self, session: Indices, left_with: Array, capacity_kwh: Array) -> Array:
        after_trip = np.maximum(left_with - self.trip_kwh[session] / capacity_kwh, 0)
        return np.where(np.isnan(self.soc[session]), after_trip, self.soc[session])

    def at(self, time: float) -> Indices:
        """For each car, the position of the session that is under way, or else of its next one."""
        departed = int(self._departures_s.searchsorted(time, "right"))
        if departed != self._departed:
            first, last = sorted((departed, self._departed))
            moves = np.bincount(self.car[self._by_departure[first:last]], minlength=len(self._current))
            self._departed, self._current = departed, self._current + (moves if last == departed else -moves)
        return self._current


def _table(sessions: Sequence[ChargingSession]) -> np.ndarray:
    rows = [(s.arrive, s.leave, s.soc, s.trip_kwh or 0, s.target_soc) for s in sessions if s.leave > 0]
    return np.array([*rows, (NEVER, NEVER, 0, 0, 0)], dtype=float)
