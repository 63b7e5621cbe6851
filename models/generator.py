"""A generator that can be started, stopped and dispatched."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from cosim.capability import Capability, Traits
from cosim.clock import HOUR, Array, Mask, Span
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.model import Model
from cosim.parameters import Duration, Magnitude, Positive, Step
from cosim.series.local_time import DailyWindow
from cosim.series.series import ZERO, MagnitudeSeries
from cosim.series.varying import VaryingMagnitude, highest
from models.daily import WHOLE_DAY, Duties, check_fit
from models.fuel import Fuel, FuelTanks

_LONG_AGO = -(2**40)
_NOTHING_KW = 1e-6


class Generator(Model):
    """A generator that is started, stopped and dispatched.

    Local rule: off; a programmable unit runs at `max_kw` from its window's opening. A setpoint is `p_kw`, negative to
    feed in, and `running`, to keep it on at no output. It keeps its minimum times and its ramp whatever it is told, and
    above those its window, run time and fuel. Records `running`, `starts` and `cost`, with `fuel` also `fuel_l`,
    and if it is programmable `missed_kwh`: its `min_kw` for the run time that it left out.
    """

    commands = ("p_kw", "running")
    role = "generator"
    certain = ("co2_kg_per_kwh", "start_cost", "stop_cost")

    max_kw: Positive
    """Its greatest output."""
    min_kw: Magnitude = 0
    """Its least output while it runs."""
    cost_per_kwh: float = 0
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
    ramp_kw_per_h: Positive | None = None
    """How fast its output changes. A start may reach, and a stop fall from, `min_kw` or one step's ramp."""
    running: bool = False
    """Whether it runs at the start. It has done so, or rested, long enough to switch, and at any output."""
    window: DailyWindow | None = None
    """With `run_for`, a programmable unit: when it may run, every day on the local clock, as `["08:00", "20:00"]`."""
    run_for: Step | None = None
    """How long a programmable unit runs in each window. Planners use all of it, and it never runs longer."""
    fuel: Fuel | None = None
    """`{l_per_kwh, l_per_h, cost_per_l, min_l_per_day, max_l_per_day}`: litres, their price and their daily limits."""
    co2_kg_per_kwh: MagnitudeSeries = ZERO
    """Emitted for its output. It then records `co2_kg`."""
    droop_share: Magnitude | None = None
    """Its weight in sharing an island's imbalance. Default: `max_kw`."""

    @model_validator(mode="after")
    def _range_is_open(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g})")
        return self

    @model_validator(mode="after")
    def _programme_fits(self) -> Self:
        if self.window is not None and self.run_for is not None:
            check_fit(self.window, self.run_for)
        elif self.window is not None or self.run_for is not None:
            raise ValueError("a programmable unit needs both `window` and `run_for`")
        return self

    @property
    def full_load_cost_per_kwh(self) -> float:
        fuel = self.fuel.cost_per_l * (self.fuel.l_per_kwh + self.fuel.l_per_h / self.max_kw) if self.fuel else 0
        return self.cost_per_kwh + self.cost_per_kw2h * self.max_kw + self.cost_per_h / self.max_kw + fuel

    @property
    def highest_start_cost(self) -> float:
        return highest(self.start_cost)

    @property
    def highest_stop_cost(self) -> float:
        return highest(self.stop_cost)

    def declare_traits(self) -> Traits:
        return Traits(
            predictable=True,
            controllable=True,
            is_started=True,
            max_feed_kw=self.max_kw,
            min_feed_kw=self.min_kw,
            min_up_s=self.min_up,
            min_down_s=self.min_down,
            forms_grid=True,
            droop_share=self.max_kw if self.droop_share is None else self.droop_share,
            full_load_cost_per_kwh=self.full_load_cost_per_kwh,
        )

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Generators":
        return Generators(members, setting)


class Generators(Fleet[Generator]):
    """State: `running`; `switched_s`, the second of the last start or stop; `output_kw`, NaN while it is unknown."""

    def __init__(self, members: Sequence[Generator], setting: Setting) -> None:
        super().__init__(members, setting)
        self.min_kw, self.max_kw, self.min_up, self.min_down = map(
            self.column, ("min_kw", "max_kw", "min_up", "min_down")
        )
        self.ramp_kw_per_h = self.column("ramp_kw_per_h", np.inf)
        self.per_kwh, self.per_kw2h, self.per_h = map(self.column, ("cost_per_kwh", "cost_per_kw2h", "cost_per_h"))
        self._switching = self.varying("start_cost"), self.varying("stop_cost")
        self.start_cost, self.stop_cost = (cost.highest for cost in self._switching)
        running = self.column("running") > 0
        self.state = {
            "running": running,
            "switched_s": np.full(len(members), _LONG_AGO),
            "output_kw": np.where(running, np.nan, 0),
        }
        self._programmable = self.column("run_for", 0) > 0
        self._duties, self._tanks = None, None
        emits = any(member.co2_kg_per_kwh is not ZERO for member in members)
        self._co2_kg_per_kwh = self.bank("co2_kg_per_kwh") if emits else None
        if self._programmable.any():
            self._duties = Duties([(m.window or WHOLE_DAY, m.run_for or 0) for m in members], setting.clock)
            self.state |= self._duties.first_state()
        if any(member.fuel for member in members):
            self._tanks = FuelTanks([member.fuel for member in members], setting.clock)
            self.state |= self._tanks.first_state()
        fuel_per_kwh, fuel_per_h = self._tanks.running_costs() if self._tanks else (0, 0)
        self._start_rank = self.column("full_load_cost_per_kwh")
        self.rated = self.rated.replace(
            cost_per_kwh=self.per_kwh + fuel_per_kwh, cost_per_kw2h=self.per_kw2h, cost_per_h=self.per_h + fuel_per_h
        )

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        wanted_kw = -self.told(setpoint, "p_kw", -self.max_kw * self._programmable)
        may_run, may_rest, least_kw, most_kw = self._freedom(span)
        wants_to_run = self.told(setpoint, "running", (wanted_kw > _NOTHING_KW).astype(float)) > 0.5
        running = (wants_to_run & may_run) | ~may_rest
        output_kw = np.where(running, np.clip(wanted_kw * wants_to_run, least_kw, most_kw), 0)
        return {"p_kw": 0.0 - output_kw, "q_kvar": self.zeros, "running": running}

    def apply(self, point: Arrays, span: Span) -> Arrays:
        was_running, output_kw = self.state["running"], -point["p_kw"]
        running, records = point["running"] | (output_kw > _NOTHING_KW), {}
        if "online" in point:
            # One that the island has started earlier in this step keeps its minimum time too.
            _, may_rest, least_kw, _ = self._freedom(span)
            running = (running | ~may_rest) & point["online"]
            # An island may take less than a unit can throttle down to. The rest goes to a dump load.
            burnt_kw = np.where(running, np.maximum(output_kw, least_kw), 0)
            records["dumped_kw"], output_kw = burnt_kw - output_kw, burnt_kw
        starts, stops = running & ~was_running, was_running & ~running
        per_h = (self.per_kw2h * output_kw + self.per_kwh) * output_kw + self.per_h * running
        start_cost, stop_cost = self._switching
        cost = per_h * span.hours + start_cost.over(span) * starts + stop_cost.over(span) * stops
        if self._co2_kg_per_kwh:
            records["co2_kg"] = self._co2_kg_per_kwh.over(span) * output_kw * span.hours
        switched_s = np.where(starts | stops, round(span.start), self.state["switched_s"])
        if self._duties:
            records["missed_kwh"] = self._duties.missed_s(self.state, running, span) / HOUR * self.min_kw
            self.state = self.state | self._duties.after(self.state, running, span)
        if self._tanks:
            burnt, records["fuel_l"], fuel_cost = self._tanks.burn(self.state, running, output_kw, span)
            self.state, cost = self.state | burnt, cost + fuel_cost
        self.state = self.state | {"running": running, "switched_s": switched_s, "output_kw": output_kw}
        return records | {"running": running, "starts": starts, "cost": cost}

    def capability(self, setpoint: Wanted, span: Span) -> Capability:
        may_run, may_rest, least_kw, most_kw = self._freedom(span)
        running = self.decide(setpoint, span)["running"]
        return self.rated.replace(
            low_kw=-most_kw,
            high_kw=-least_kw,
            running=self.state["running"],
            may_run=may_run,
            may_stop=may_rest,
            forming=running,
            start_rank=np.where(may_run & ~running, self._start_rank, np.inf),
            start_cost=self._switching[0].over(span),
        )

    def next_switch(self, setpoint: Wanted, span: Span) -> float:
        moment = self._tanks.midnight(self.state) if self._tanks else span.end
        if self._duties:
            changes = self._duties.next_change(self.state, self.decide(setpoint, span)["running"], span)
            moment = min(moment, changes[self._programmable].min())
        return float(moment)

    def combine(self, attribute: str) -> Literal["mean", "sum", "last"]:
        return "sum" if attribute == "fuel_l" else super().combine(attribute)

    def _freedom(self, span: Span) -> tuple[Mask, Mask, Array, Array]:
        """Whether each may run and may rest in this span, and its least and greatest output if it runs."""
        running, output_kw = self.state["running"], self.state["output_kw"]
        since, ramp_kw = span.start - self.state["switched_s"], self.ramp_kw_per_h * span.hours
        threshold_kw = np.maximum(self.min_kw, ramp_kw)
        may_run = running | (since >= self.min_down)
        may_rest = ~running | ((since >= self.min_up) & ~(output_kw > threshold_kw + 1e-4))
        least_kw = np.fmax(self.min_kw, output_kw - ramp_kw)
        most_kw = np.fmin(self.max_kw, np.where(running, output_kw + ramp_kw, threshold_kw))
        if self._duties:
            barred = self._programmable & ~self._duties.may_run(self.state, span)
            may_run, may_rest = may_run & ~barred, may_rest | barred
        if self._tanks:
            fuelled_kw = self._tanks.most_kw(self.state, span)
            dry = fuelled_kw < np.maximum(self.min_kw - 1e-4, _NOTHING_KW)
            most_kw = np.minimum(most_kw, np.maximum(fuelled_kw, self.min_kw))
            may_run, may_rest, least_kw = may_run & ~dry, may_rest | dry, np.minimum(least_kw, most_kw)
        return may_run, may_rest, least_kw, most_kw
