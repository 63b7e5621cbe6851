"""An electric vehicle: a battery that comes and goes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from pydantic import (
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from cosim.capability import Capability, Traits
from cosim.clock import HOUR, Array, Clock, Indices, Mask, Span
from cosim.fleet import Arrays, Setting, Wanted
from cosim.parameters import Context, Magnitude, Positive, Share
from cosim.series.varying import VaryingMagnitude, highest
from models.battery import Batteries
from models.electric_store import ElectricStore
from models.stays.log import Log
from models.stays.routine import Routine
from models.stays.sessions import NEVER, Arrival, ChargingSession, Timetable, first_overlap, linked
from models.storage import decay

_NOTHING_SOC = 1e-4
_NOTHING_KW = 1e-4
_SESSIONS = TypeAdapter(list[ChargingSession], config={"defer_build": True})

if TYPE_CHECKING:
    SessionsOrLog = list[ChargingSession]
else:
    SessionsOrLog = list[ChargingSession] | Log  # a log is read into a list


class Ev(ElectricStore):
    """An electric vehicle with its charger.

    Local rule: full power until the session's target. A setpoint is as for a battery, and is the power for the part
    of the step in which the car is plugged in. Records `soc`, which holds its last value while the car is away, `cost`
    and `missed_kwh`. Agents can also measure `plugged`, and the `target_soc` and `leave_s` (in seconds from the start
    of the run) of the present session, which are 0 while it is away.
    """

    capacity_kwh: Positive
    """The energy that it holds at a `soc` of 1."""
    max_discharge_kw: VaryingMagnitude = 0
    """The limit when discharging."""
    min_charge_kw: Magnitude = 0
    """The charger is off, or draws at least this. A lower setpoint is off, unless it ends the charge in the step."""
    soc: Share = 0.5
    """The state of charge at the start, unless a session that is under way has its own."""
    droop_share: Magnitude = 0
    """Its weight in sharing an island's imbalance while it is plugged in. With 0 and no droop, it forms no grid."""
    sessions: SessionsOrLog = []
    """A list of `{arrive, leave, soc, target_soc}`, or a log of stays as `{file: log.csv}`."""
    routine: Routine | None = None
    """In place of `sessions`: `{arrive, leave, days, target_soc}` with `soc` or `trip_kwh`."""

    _drawn_for: tuple[Clock, int] | None = None

    @field_validator("sessions", mode="plain", json_schema_input_type=SessionsOrLog)
    @classmethod
    def _in_order(cls, value: Any, info: ValidationInfo) -> list[ChargingSession]:
        context, car = Context.of(info), info.data
        if isinstance(value, Mapping):
            efficiency = car.get("charge_efficiency") or car.get("efficiency", 1)
            soc_per_kwh = efficiency / car.get("capacity_kwh", np.inf)
            sessions = Log.model_validate(value).sessions(context, soc_per_kwh, highest(car.get("soc_max", 1)))
        else:
            sessions = sorted(_SESSIONS.validate_python(value, context=context), key=lambda session: session.arrive)
        if clock := context.clock:
            if overlap := first_overlap(sessions, clock):
                raise ValueError(f"overlap: {overlap[1]}")
            if value and not any(session.leave > 0 and session.arrive < clock.duration for session in sessions):
                context.notes.append("none of the sessions lies within the run")
        return sessions

    @model_validator(mode="after")
    def _has_its_stays(self, info: ValidationInfo) -> Self:
        context = Context.of(info)
        if ("sessions" in self.model_fields_set) == (self.routine is not None):
            raise ValueError("needs either `sessions` or a `routine`")
        if self.min_charge_kw > self.charge_limit_kw:
            raise ValueError(
                f"min_charge_kw ({self.min_charge_kw:g}) is above its limit of {self.charge_limit_kw:g} kW"
            )
        stays: Sequence[Arrival] = [self.routine] if self.routine else self.sessions
        if (trip_kwh := max((stay.trip_kwh or 0 for stay in stays), default=0)) > self.capacity_kwh:
            raise ValueError(f"has a trip_kwh of {trip_kwh:g}, more than its capacity_kwh of {self.capacity_kwh:g}")
        if any(
            (after.trip_kwh or 0) > stay.target_soc * self.capacity_kwh
            for stay, after in pairwise([*stays, *stays[: bool(self.routine)]])
        ):
            context.notes.append("a trip takes more than the target_soc before it holds, so that target is raised")
        if self.routine and context.clock:
            self._drawn_for = context.clock, context.seed
        self.sessions = self._stays("")
        if self.routine and context.clock and not self.sessions:
            context.notes.append("its routine has no stay within the run")
        return self

    def for_device(self, name: str) -> Self:
        return self.model_copy(update={"sessions": self._stays(name)}) if self.routine and self.routine.spread else self

    def _stays(self, name: str) -> list[ChargingSession]:
        sessions = self.sessions
        if self.routine and self._drawn_for:
            sessions = self.routine.sessions(self._drawn_for[0], self.capacity_kwh, self._drawn_for[1], name)
            if sessions and sessions[0].arrive <= 0 and "soc" in self.model_fields_set:
                sessions[0].soc = None
        return linked(sessions, self.soc, self.capacity_kwh)

    def declare_traits(self) -> Traits:
        return replace(super().declare_traits(), is_mobile=True)

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Evs":
        return Evs(members, setting)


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
        self.timetable = Timetable([member.sessions for member in members])
        self.min_charge_kw = self.column("min_charge_kw")
        self._has_least = bool(self.min_charge_kw.any())
        self._reached_soc = np.full(len(self.timetable.car), np.nan)
        self._known_stay: tuple[Span, Array, _Stay] | None = None
        self._move_to(0, self.state["soc"], since=-np.inf)

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        stay = self._stay(span)
        low_kw, high_kw = self._terminal_range(stay.left, stay.soc_per_kw, span)
        wanted_kw = self.told(setpoint, "p_kw", np.nan) - self.standby_kw
        if (on_its_own := np.isnan(wanted_kw)).any():
            target_soc = np.maximum(self.timetable.target_soc[stay.session], self.reserve_soc)
            wanted_kw = np.where(on_its_own, self._to_reach_kw(target_soc, stay.left, stay.soc_per_kw), wanted_kw)
        terminal_kw = self._within_renewables(
            np.minimum(np.maximum(wanted_kw, low_kw), high_kw) * (stay.share > 0), span
        )
        if self._has_least:
            terminal_kw = terminal_kw * ~self._too_little(terminal_kw, stay, self.limits(span).soc_max)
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

    def capability(self, setpoint: Wanted, span: Span) -> Capability:
        return super().capability(setpoint, span).replace(forming=self.rated.forming & (self._stay(span).share == 1))

    def power_range(self, span: Span) -> tuple[Array, Array]:
        """The least and the greatest mean `p_kw` over the span."""
        stay = self._stay(span)
        low_kw, high_kw = self._terminal_range(stay.left, stay.soc_per_kw, span)
        return low_kw * stay.share + self.standby_kw, high_kw * stay.share + self.standby_kw

    def next_switch(self, setpoint: Wanted, span: Span) -> float:
        """Where a car is back for a second session."""
        session = self.timetable.at(span.start)
        ending = session[self.timetable.leave_s[session] < span.end]
        return float(self.timetable.arrive_s[ending + 1].min(initial=NEVER).clip(max=span.end))

    def is_steady(self, span: Span) -> Mask:
        """All but the cars that come or go inside it."""
        session = self.timetable.at(span.start)
        moments = np.array([self.timetable.arrive_s[session], self.timetable.leave_s[session]])
        return np.array(~((moments > span.start) & (moments < span.end)).any(axis=0))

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

    def _too_little(self, terminal_kw: Array, stay: _Stay, soc_max: Array) -> Mask:
        """A mean below the least power is possible only in the step in which the car reaches its target, or is full."""
        target_soc = np.minimum(self.timetable.target_soc[stay.session], soc_max)
        goal_soc = np.where(stay.left < target_soc - _NOTHING_SOC / 100, target_soc, soc_max)
        least_kw = np.minimum(self.min_charge_kw, self._to_reach_kw(goal_soc, stay.left, stay.soc_per_kw))
        return (terminal_kw > 0) & (terminal_kw < least_kw - _NOTHING_KW)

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
            first_soc = np.where(
                arrive_s[partly] > span.start, table.arrival_soc(session, soc, self.capacity_kwh)[partly], soc[partly]
            )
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
        arriving = plugged & (arrive_s >= since)
        self.state = {
            "soc": np.where(arriving, table.arrival_soc(session, soc, self.capacity_kwh), soc)
            if arriving.any()
            else soc,
            "plugged": plugged,
            "target_soc": table.target_soc[session] * plugged,
            "leave_s": table.leave_s[session] * plugged,
        }
