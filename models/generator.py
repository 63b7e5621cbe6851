"""A generator that can be started, stopped and dispatched."""

import math
from collections.abc import Sequence
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from cosim.capability import Capability, Traits
from cosim.clock import HOUR, Array, Mask, Span
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.parameters import Duration, Magnitude, Positive, Share, Step
from cosim.series.local_time import DailyWindow
from cosim.series.series import ZERO, MagnitudeSeries
from cosim.series.varying import Varying, VaryingMagnitude, VaryingNumber, highest
from models.daily import WHOLE_DAY, Duties, check_fit
from models.droop import GridForming
from models.fuel import Fuel, FuelTanks
from models.heat.cogeneration import cogeneration, heat_per_kwh

_LONG_AGO = -(2**40)
_NOTHING_KW = 1e-6


class Generator(GridForming):
    """A generator that is started, stopped and dispatched.

    Local rule: off; a programmable unit runs at `max_kw` from its window's opening. A setpoint is `p_kw`, negative to
    feed in, and `running`, to keep it on at no output. With `ready_at_s`, in seconds from the start of the run, it
    starts its `start_delay` before then. It keeps its minimum times and its ramp whatever it is told, and above those
    its window, run time and fuel. Records `running`, `starts` and `cost`, with `fuel` also `fuel_l`, with a tank
    `level_l`, and if it is programmable `missed_kwh`: its `min_kw` for the run time that it left out.
    """

    commands = ("p_kw", "running", "ready_at_s")
    role = "generator"
    certain = ("co2_kg_per_kwh", "cost_per_kwh", "start_cost", "stop_cost")

    max_kw: Magnitude
    """Its greatest output. With 0 there is no generator, as in the first case of a sweep."""
    min_kw: Magnitude = 0
    """Its least output while it runs."""
    min_share: Share | None = None
    """In place of `min_kw`: that over `max_kw`."""
    cost_per_kwh: VaryingNumber = 0
    """The linear cost of its output."""
    cost_per_kw2h: Magnitude = 0
    """Times the square of its output, per hour."""
    cost_per_h: Magnitude = 0
    """While it runs: the fuel at no load, and upkeep."""
    start_cost: VaryingMagnitude = 0
    """For each start."""
    stop_cost: VaryingMagnitude = 0
    """For each stop."""
    min_up: Duration = 0
    """How long it runs at least, once started."""
    min_down: Duration = 0
    """How long it rests at least, once stopped."""
    start_delay: Duration = 0
    """How long after a start it can feed in. Until then it runs at no output."""
    ramp_kw_per_h: Positive | None = None
    """How fast its output changes. A start may reach, and a stop fall from, `min_kw` or one step's ramp."""
    running: bool = False
    """Whether it runs at the start."""
    since: Duration | None = None
    """How long it has been running, or resting, at the start. Default: long enough to switch."""
    output_kw: Magnitude | None = None
    """What it feeds in at the start, for its ramp. Default: any output."""
    window: DailyWindow | None = None
    """With `run_for`, a programmable unit: when it may run, every day on the local clock, as `["08:00", "20:00"]`."""
    run_for: Step | None = None
    """How long a programmable unit runs in each window. Planners use all of it, and it never runs longer."""
    fuel: Fuel | None = None
    """`{l_per_kwh, l_per_h, cost_per_l}`, with a tank `{tank_l, level_l, refill_every}`, and with daily limits
    `{min_l_per_day, max_l_per_day}`."""
    co2_kg_per_kwh: MagnitudeSeries = ZERO
    """Emitted for its output. It then records `co2_kg`."""
    heat_per_kwh: Magnitude | None = None
    """The heat that it gives to its `circuit` with each kWh of electricity. It then records `heat_kw`."""

    @model_validator(mode="after")
    def _range_is_open(self) -> Self:
        if self.min_share is not None:
            if self.min_kw and not math.isclose(self.min_kw, self.min_share * self.max_kw):
                raise ValueError("has both `min_kw` and `min_share`; keep one")
            self.min_kw = self.min_share * self.max_kw
        if self.max_kw == 0:
            self.min_kw, self.running, self.window, self.run_for, self.fuel = 0, False, None, None, None
        if self.min_kw > self.max_kw:
            raise ValueError(f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g})")
        return self

    @model_validator(mode="after")
    def _start_is_possible(self) -> Self:
        if self.output_kw and self.max_kw:
            if not self.running:
                raise ValueError(f"has an output_kw of {self.output_kw:g} at the start, so it needs `running: true`")
            if self.output_kw > self.max_kw:
                raise ValueError(f"output_kw ({self.output_kw:g}) is above max_kw ({self.max_kw:g})")
        return self

    @model_validator(mode="after")
    def _programme_fits(self) -> Self:
        if self.window is not None and self.run_for is not None:
            check_fit(self.window, self.run_for)
        elif self.window is not None or self.run_for is not None:
            raise ValueError("a programmable unit needs both `window` and `run_for`")
        return self

    @property
    def fuel_cost_per_l(self) -> Varying:
        return self.fuel.cost_per_l if self.fuel else 0.0

    @property
    def full_load_cost_per_kwh(self) -> float | None:
        """At its highest prices. None for a generator of no size."""
        if self.max_kw == 0:
            return None
        l_per_kwh = self.fuel.l_per_kwh + self.fuel.l_per_h / self.max_kw if self.fuel else 0
        own = highest(self.cost_per_kwh) + self.cost_per_kw2h * self.max_kw + self.cost_per_h / self.max_kw
        return own + highest(self.fuel_cost_per_l) * l_per_kwh

    @property
    def highest_start_cost(self) -> float:
        return highest(self.start_cost)

    @property
    def highest_stop_cost(self) -> float:
        return highest(self.stop_cost)

    def declare_traits(self) -> Traits:
        return Traits(
            predictable=True,
            is_absent=self.max_kw == 0,
            controllable=True,
            is_started=True,
            max_feed_kw=self.max_kw,
            min_feed_kw=self.min_kw,
            min_up_s=self.min_up,
            min_down_s=self.min_down,
            start_delay_s=self.start_delay,
            forms_grid=self.max_kw > 0,
            droop_share=self.share_at(self.max_kw),
            has_droop=self.droop_percent is not None,
            full_load_cost_per_kwh=self.full_load_cost_per_kwh,
            heat=cogeneration(self.heat_per_kwh),
        )

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Generators":
        return Generators(members, setting)


class _Freedom(NamedTuple):
    """What each generator may do in a span."""

    may_run: Mask
    may_rest: Mask
    least_kw: Array
    """Its least output once it runs and is ready, as `most_kw` is its greatest."""
    most_kw: Array


class Generators(Fleet[Generator]):
    """State: `running`; `switched_s`, the second of the last start or stop; `output_kw`, NaN while it is unknown."""

    def __init__(self, members: Sequence[Generator], setting: Setting) -> None:
        super().__init__(members, setting)
        self.min_kw, self.max_kw = self.column("min_kw"), self.column("max_kw")
        self.min_up, self.min_down, self.start_delay = map(self.column, ("min_up", "min_down", "start_delay"))
        self.ramp_kw_per_h = self.column("ramp_kw_per_h", np.inf)
        self._per_kw2h, self._per_h = self.column("cost_per_kw2h"), self.column("cost_per_h")
        self._per_kwh, self._start_cost, self._stop_cost = map(
            self.varying, ("cost_per_kwh", "start_cost", "stop_cost")
        )
        running = self.column("running") > 0
        self.state = {
            "running": running,
            "switched_s": -self.column("since", -_LONG_AGO).astype(np.int64),
            "output_kw": np.where(running, self.column("output_kw"), 0),
        }
        self._programmable = self.column("run_for", 0) > 0
        self._own_kw = -self.max_kw * self._programmable
        self._duties, self._tanks = None, None
        self._heat_per_kwh = heat_per_kwh(self.traits)
        emits = any(member.co2_kg_per_kwh is not ZERO for member in members)
        self._co2_kg_per_kwh = self.bank("co2_kg_per_kwh") if emits else None
        if self._programmable.any():
            self._duties = Duties([(m.window or WHOLE_DAY, m.run_for or 0) for m in members], setting.clock)
            self.state |= self._duties.first_state()
        if any(member.fuel for member in members):
            self._tanks = FuelTanks([member.fuel for member in members], setting.clock, setting.step)
            self.state |= self._tanks.first_state()
            self.recorded_states = ("level_l",) if "level_l" in self.state else ()  # type: ignore[misc]
        self._has_times, self._has_delay = bool(self.min_up.any() or self.min_down.any()), bool(self.start_delay.any())
        self._has_ramp = bool(np.isfinite(self.ramp_kw_per_h).any())
        self._unbound = _Freedom(self.max_kw > 0, self.zeros == 0, self.min_kw, self.max_kw)
        self._prices_vary = self._per_kwh.varies or self._start_cost.varies or bool(self._tanks and self._tanks.varies)
        if not self._prices_vary:
            self.rated = self._priced(Span(0, 1, setting.clock))

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        free = self._freedom(span)
        running, wanted_kw = self._wish(setpoint, free, span)
        feeding = running & (self._ready_s(span.start) <= span.start) if self._has_delay else running
        output_kw = np.minimum(np.maximum(wanted_kw, free.least_kw), free.most_kw) * feeding
        return {"p_kw": 0.0 - output_kw, "q_kvar": self.zeros, "running": running}

    def apply(self, point: Arrays, span: Span) -> Arrays:
        was_running, output_kw = self.state["running"], -point["p_kw"]
        running, records = point["running"] | (output_kw > _NOTHING_KW), {}
        if "online" in point:
            free = self._freedom(span)
            is_ready = self._ready_s(span.start) <= span.start
            # One that the island has started earlier in this step keeps its minimum time too.
            running = (running | ~free.may_rest) & point["online"]
            # An island may take less than a unit can throttle down to. The rest goes to a dump load.
            burnt_kw = np.maximum(output_kw, free.least_kw * is_ready) * running
            records["dumped_kw"], output_kw = burnt_kw - output_kw, burnt_kw
        switches = running != was_running
        starts, state = switches & running, self.state | {"running": running, "output_kw": output_kw}
        cost = (
            (self._per_kw2h * output_kw + self._per_kwh.over(span)) * output_kw + self._per_h * running
        ) * span.hours
        if np.count_nonzero(switches):
            cost = cost + np.where(running, self._start_cost.over(span), self._stop_cost.over(span)) * switches
            state["switched_s"] = np.where(switches, round(span.start), state["switched_s"])
        if self._heat_per_kwh is not None:
            records["heat_kw"] = 0.0 - output_kw * self._heat_per_kwh
        if self._co2_kg_per_kwh:
            records["co2_kg"] = self._co2_kg_per_kwh.over(span) * output_kw * span.hours
        if self._duties:
            records["missed_kwh"] = self._duties.missed_s(self.state, running, span) / HOUR * self.min_kw
            state |= self._duties.after(self.state, running, span)
        if self._tanks:
            burnt, records["fuel_l"], fuel_cost = self._tanks.burn(self.state, running, output_kw, span)
            state, cost = state | burnt, cost + fuel_cost
        self.state = state
        return records | {"running": running, "starts": starts, "cost": cost}

    def overrule(self, records: Arrays, p_kw: Array, q_kvar: Array, online: Mask, span: Span) -> Arrays:
        """The record `starting` marks those that an island has started, and that cannot feed in yet."""
        records = dict(records)
        records["running"] = records["running"] | records.pop("starting", False)
        return super().overrule(records, p_kw, q_kvar, online, span)

    def capability(self, setpoint: Wanted, span: Span) -> Capability:
        free, rated = self._freedom(span), self._priced(span) if self._prices_vary else self.rated
        running, wanted_kw = self._wish(setpoint, free, span)
        rows: Arrays = {"running": self.state["running"], "forming": running}
        rows["start_rank"] = np.where(running, np.inf, rated.start_rank)
        if free is not self._unbound:
            rows |= {"may_run": free.may_run, "may_stop": free.may_rest, "low_kw": -free.most_kw}
            rows |= {"high_kw": -free.least_kw, "start_rank": np.where(free.may_run, rows["start_rank"], np.inf)}
        if self._has_ramp:
            rows["droop_from_kw"] = -np.minimum(np.maximum(wanted_kw, self.min_kw), self.max_kw)
        if self._has_delay:
            rows["ready_s"] = np.where(running | self.state["running"], self._ready_s(span.start), np.inf)
        return rated.replace(**rows)

    def next_switch(self, setpoint: Wanted, span: Span) -> float:
        moment = self._tanks.next_change(self.state, span) if self._tanks else span.end
        if self._duties or self._has_delay:
            running = self._wish(setpoint, self._freedom(span), span)[0]
        if self._duties:
            moment = min(moment, self._duties.next_change(self.state, running, span)[self._programmable].min())
        if self._has_delay:
            may_start_s = np.maximum(self._start_s(setpoint), self.state["switched_s"] + self.min_down)
            due_s = np.where(running, self._ready_s(span.start), may_start_s)
            moment = due_s[due_s > span.start].min(initial=moment)
        return float(moment)

    def combine(self, attribute: str) -> Literal["mean", "sum", "last"]:
        return "sum" if attribute == "fuel_l" else super().combine(attribute)

    def _priced(self, span: Span) -> Capability:
        """The ratings, with the prices of this span."""
        fuel_per_kwh, fuel_per_h = self._tanks.running_costs(span) if self._tanks else (0, 0)
        per_kwh, per_h = self._per_kwh.over(span) + fuel_per_kwh, self._per_h + fuel_per_h
        at_full_load = per_kwh + self._per_kw2h * self.max_kw + per_h / np.maximum(self.max_kw, _NOTHING_KW)
        return self.rated.replace(
            low_kw=-self.max_kw,
            high_kw=-self.min_kw,
            may_run=self._unbound.may_run,
            start_rank=np.where(self._unbound.may_run, at_full_load, np.inf),
            cost_per_kwh=per_kwh,
            cost_per_kw2h=self._per_kw2h,
            cost_per_h=per_h,
            start_cost=self._start_cost.over(span),
        )

    def _wish(self, setpoint: Wanted, free: _Freedom, span: Span) -> tuple[Mask, Array]:
        """Whether each runs, and the output that it is asked for."""
        wanted_kw = -self.told(setpoint, "p_kw", self._own_kw)
        wants_to_run = wanted_kw > _NOTHING_KW
        if "running" in setpoint:
            wants_to_run = self.told(setpoint, "running", np.where(wants_to_run, 1.0, 0.0)) > 0.5
            wanted_kw = wanted_kw * wants_to_run
        if self._has_delay:
            wants_to_run = wants_to_run | (self._start_s(setpoint) <= span.start)
        return (wants_to_run & free.may_run) | ~free.may_rest, wanted_kw

    def _start_s(self, setpoint: Wanted) -> Array:
        """When each must start, to be ready when its setpoint says."""
        return self.told(setpoint, "ready_at_s", np.inf) - self.start_delay

    def _ready_s(self, now: float) -> Array:
        """When each can feed in, if one that rests is started now."""
        started_s = np.where(self.state["running"], self.state["switched_s"], now)
        return np.where(self.start_delay > 0, started_s + self.start_delay, -np.inf)

    def _freedom(self, span: Span) -> _Freedom:
        has_fuel_limit = self._tanks is not None and self._tanks.is_limited
        if not (self._has_times or self._has_ramp or self._duties or has_fuel_limit):
            return self._unbound
        may_run, may_rest, least_kw, most_kw = self._unbound
        running, output_kw = self.state["running"], self.state["output_kw"]
        if self._has_times:
            since = span.start - self.state["switched_s"]
            may_run, may_rest = may_run & (running | (since >= self.min_down)), ~running | (since >= self.min_up)
        if self._has_ramp:
            ramp_kw = self.ramp_kw_per_h * span.hours
            may_rest = may_rest & ~(output_kw > np.maximum(self.min_kw, ramp_kw) + 1e-4)
            least_kw = np.fmax(self.min_kw, output_kw - ramp_kw)
            most_kw = np.fmin(self.max_kw, np.maximum(output_kw + ramp_kw, self.min_kw))
        if self._duties:
            barred = self._programmable & ~self._duties.may_run(self.state, span)
            may_run, may_rest = may_run & ~barred, may_rest | barred
        if self._tanks and has_fuel_limit:
            fuelled_kw = self._tanks.most_kw(self.state, span)
            dry = fuelled_kw < np.maximum(self.min_kw - 1e-4, _NOTHING_KW)
            most_kw = np.minimum(most_kw, np.maximum(fuelled_kw, self.min_kw))
            may_run, may_rest, least_kw = may_run & ~dry, may_rest | dry, np.minimum(least_kw, most_kw)
        return _Freedom(may_run, may_rest, least_kw, most_kw)
