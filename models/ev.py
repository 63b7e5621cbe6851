"""An electric vehicle: a battery that comes and goes."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from cosim.clock import HOUR, Array, Indices, Mask, Span
from cosim.fleet import Arrays, Setting, Wanted
from cosim.parameters import Context, Magnitude, Moment, Parameters, Share
from models.battery import Batteries, Battery
from models.storage import decay

_NEVER = 2**40
_NOTHING_SOC = 1e-4


class Session(Parameters):
    """One stay at the charger."""

    arrive: Moment
    """When it is plugged in."""
    leave: Moment
    """When it is unplugged."""
    soc: Share
    """The state of charge on arrival, or at the start of the run if it has arrived by then."""
    target_soc: Share
    """The least state of charge to leave with."""

    @model_validator(mode="after")
    def _leaves_after_it_arrives(self, info: ValidationInfo) -> Self:
        if (clock := Context.of(info).clock) and self.leave <= self.arrive:
            raise ValueError(f"leave ({clock.text(self.leave)}) is not after arrive ({clock.text(self.arrive)})")
        return self


class Ev(Battery):
    """An electric vehicle with its charger.

    Local rule: full power until the session's target. A setpoint is as for a battery, and is the power for the part
    of the step in which the car is plugged in. Records `soc`, which holds its last value while the car is away, `cost`
    and `missed_kwh`. Agents can also measure `plugged`, and the `target_soc` and `leave_s` (in seconds from the start
    of the run) of the present session, which are 0 while it is away.
    """

    max_discharge_kw: Magnitude = 0
    """The limit when discharging."""
    soc: Share = 0.5
    """The state of charge that is recorded until it first arrives."""
    droop_share: Magnitude = 0
    """Its weight in sharing an island's imbalance while it is plugged in. With 0, it does not form a grid."""
    sessions: list[Session]
    """A list of `{arrive, leave, soc, target_soc}`."""

    @field_validator("sessions")
    @classmethod
    def _do_not_overlap(cls, sessions: list[Session], info: ValidationInfo) -> list[Session]:
        context, sessions = Context.of(info), sorted(sessions, key=lambda session: session.arrive)
        if clock := context.clock:
            for earlier, later in pairwise(sessions):
                if later.arrive < earlier.leave:
                    arrive, leave = clock.text(later.arrive), clock.text(earlier.leave)
                    raise ValueError(f"overlap: the car arrives at {arrive}, but is plugged in until {leave}")
            if sessions and not any(session.leave > 0 and session.arrive < clock.duration for session in sessions):
                context.notes.append("none of the sessions lies within the run")
        return sessions

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Evs":
        return Evs(members, setting)


class Timetable:
    """The sessions of many cars, as flat arrays in the order of the cars. Each car ends on one that never comes."""

    def __init__(self, cars: Sequence[Ev]) -> None:
        rows: list[tuple[float, ...]] = []
        for number, car in enumerate(cars):
            rows += [(number, s.arrive, s.leave, s.soc, s.target_soc) for s in car.sessions if s.leave > 0]
            rows.append((number, _NEVER, _NEVER, 0, 0))
        table = np.array(rows).T
        self.car, self.arrive_s, self.leave_s = table[:3].astype(int)
        self.soc, self.target_soc = table[3:].astype(float)
        self._first = np.searchsorted(self.car, np.arange(len(cars)))
        self._by_departure = np.argsort(self.leave_s)
        self._departures_s = self.leave_s[self._by_departure].astype(float)
        self._departed, self._current = 0, self._first

    def at(self, time: float) -> Indices:
        """For each car, the position of the session that is under way, or else of its next one."""
        departed = int(self._departures_s.searchsorted(time, "right"))
        if departed != self._departed:
            cars = self.car[self._by_departure[:departed]]
            self._departed, self._current = departed, self._first + np.bincount(cars, minlength=len(self._first))
        return self._current


class _Stay(NamedTuple):
    """Each car's time at its charger within one span."""

    session: Indices
    share: Array
    """Of the span."""
    left: Array
    """The state of charge that self-discharge alone leaves at its end."""
    soc_per_kw: Array


class Evs(Batteries):
    """A car that comes or goes inside a step draws its mean power over the step, so that many cars cut no step."""

    def __init__(self, members: Sequence[Ev], setting: Setting) -> None:
        super().__init__(members, setting)
        self.timetable = Timetable(members)
        self._reached_soc = np.full(len(self.timetable.car), np.nan)
        self._known_stay: tuple[Span, Array, _Stay] | None = None
        self._move_to(0, self.state["soc"], since=-np.inf)

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        stay = self._stay(span)
        low_kw, high_kw = self._terminal_range(stay.left, stay.soc_per_kw)
        wanted_kw = self.told(setpoint, "p_kw", np.nan) - self.standby_kw
        if (on_its_own := np.isnan(wanted_kw)).any():
            missing_kw = (self.timetable.target_soc[stay.session] - stay.left) / stay.soc_per_kw
            wanted_kw = np.where(on_its_own, np.maximum(self.conversion.terminal_kw(missing_kw), 0), wanted_kw)
        terminal_kw = np.minimum(np.maximum(wanted_kw, low_kw), high_kw)
        q_kvar = self._reactive_kvar(setpoint, terminal_kw + self.standby_kw)
        return {"p_kw": terminal_kw * stay.share + self.standby_kw, "q_kvar": q_kvar * stay.share}

    def apply(self, point: Arrays, span: Span) -> Arrays:
        stay, mean_kw = self._stay(span), (point["p_kw"] - self.standby_kw) * point.get("online", True)
        here = stay.share > 0
        soc = stay.left + self.conversion.inflow_kw(mean_kw / np.where(here, stay.share, 1)) * stay.soc_per_kw
        soc = np.where(here, np.minimum(np.maximum(soc, 0), 1), self.state["soc"])
        self._reached_soc[stay.session] = soc
        self._move_to(span.end, soc, since=span.end)
        cost = np.maximum(-mean_kw, 0) * self.wear_per_kwh * span.hours
        return {"cost": cost, "missed_kwh": self._missed_kwh(stay.session, soc, span)}

    def kwh_per_unit(self) -> dict[str, Array]:
        """What a car holds drives away with it."""
        return {}

    def power_range(self, span: Span) -> tuple[Array, Array]:
        """The least and the greatest mean `p_kw` over the span."""
        stay = self._stay(span)
        low_kw, high_kw = self._terminal_range(stay.left, stay.soc_per_kw)
        return low_kw * stay.share + self.standby_kw, high_kw * stay.share + self.standby_kw

    def next_switch(self, setpoint: Wanted, span: Span) -> float:
        """Where a car is back for a second session."""
        session = self.timetable.at(span.start)
        ending = session[self.timetable.leave_s[session] < span.end]
        return float(self.timetable.arrive_s[ending + 1].min(initial=_NEVER).clip(max=span.end))

    def finish(self) -> None:
        """Warnings wait until now, because the grid may have a step run again."""
        super().finish()
        table, clock = self.timetable, self.setting.clock
        best_soc = self._best_soc(np.arange(len(table.car)), self._reached_soc)
        for i in np.flatnonzero(
            (table.arrive_s < clock.duration) & (best_soc < table.target_soc - _NOTHING_SOC)
        ).tolist():
            leaves = "leaves with" if table.leave_s[i] <= clock.duration else "will leave after the run with at most"
            text = f"it {leaves} a soc of {best_soc[i]:.4g}, short of its target_soc of {table.target_soc[i]:g}"
            self.setting.warn(self.setting.names[table.car[i]], text, min(table.leave_s[i], clock.duration))

    def _missed_kwh(self, session: Indices, soc: Array, span: Span) -> Array:
        """What the cars that leave go without. At the run's end, also what the others can no longer get."""
        table = self.timetable
        ends = table.leave_s[session] <= span.end
        if span.end == span.clock.duration:
            ends = table.arrive_s[session] < span.end
        if not ends.any():
            return self.zeros
        short_soc = table.target_soc[session] - self._best_soc(session, soc)
        return np.where(ends & (short_soc > _NOTHING_SOC), short_soc * self.capacity_kwh, 0)

    def _best_soc(self, session: Indices, soc: Array) -> Array:
        """What a car leaves with, if it has `soc` and charges at full power from the run's end on."""
        car, after_s = self.timetable.car[session], self.timetable.leave_s[session] - self.setting.clock.duration
        kept, kwh_per_kw = decay(self.self_discharge_per_h[car], after_s.clip(0) / HOUR)
        return soc * kept + kwh_per_kw * (self.conversion.inflow_kw(self.charge_kw) / self.capacity_kwh)[car]

    def _forming(self, span: Span) -> Mask:
        return (self._ratings[0] > 0) & (self._stay(span).share == 1)

    def _stay(self, span: Span) -> _Stay:
        soc = self.state["soc"]
        if self._known_stay and self._known_stay[0] == span and self._known_stay[1] is soc:
            return self._known_stay[2]
        table, session = self.timetable, self.timetable.at(span.start)
        arrive_s = table.arrive_s[session]
        seconds = np.maximum(np.minimum(table.leave_s[session], span.end) - np.maximum(arrive_s, span.start), 0)
        share = seconds / (span.end - span.start)
        kept, soc_per_kw = self._decay_over(span)
        left = soc * kept
        if (partly := np.flatnonzero((share > 0) & (share < 1))).size:
            first_soc = np.where(arrive_s[partly] > span.start, table.soc[session[partly]], soc[partly])
            kept, kwh_per_kw = decay(self.self_discharge_per_h[partly], seconds[partly] / HOUR)
            soc_per_kw = soc_per_kw.copy()
            left[partly], soc_per_kw[partly] = first_soc * kept, kwh_per_kw / self.capacity_kwh[partly]
        self._known_stay = span, soc, _Stay(session, share, left, soc_per_kw)
        return self._known_stay[2]

    def _move_to(self, time: float, soc: Array, since: float) -> None:
        """Set the state. A car that has arrived at or after `since` has its session's first `soc`."""
        table, session = self.timetable, self.timetable.at(time)
        arrive_s = table.arrive_s[session]
        plugged = arrive_s <= time
        self.state = {
            "soc": np.where(plugged & (arrive_s >= since), table.soc[session], soc),
            "plugged": plugged,
            "target_soc": table.target_soc[session] * plugged,
            "leave_s": table.leave_s[session] * plugged,
        }
