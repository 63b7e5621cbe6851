"""A generator that can be started, stopped and dispatched."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from cosim.clock import Array, Mask, Span
from cosim.fleet import Arrays, Fleet, Offer, Setting, Wanted
from cosim.model import Model
from cosim.parameters import Duration, Magnitude, Positive

_LONG_AGO = -(2**40)
_NOTHING_KW = 1e-6


class Generator(Model):
    """A generator that is started, stopped and dispatched.

    Local rule: off. A setpoint is `p_kw`, negative to feed in, and `running`, to keep it on at no output.
    It keeps its minimum times and its ramp whatever it is told. Records `running`, `starts` and `cost`.
    """

    commands = ("p_kw", "running")
    role = "generator"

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
    start_cost: Magnitude = 0
    """For each start."""
    stop_cost: Magnitude = 0
    """For each stop."""
    min_up: Duration = 0
    """How long it runs at least, once started."""
    min_down: Duration = 0
    """How long it rests at least, once stopped."""
    ramp_kw_per_h: Positive | None = None
    """How fast its output changes. A start may reach, and a stop fall from, `min_kw` or one step's ramp."""
    running: bool = False
    """Whether it runs at the start. It has done so, or rested, long enough to switch, and at any output."""
    droop_share: Magnitude | None = None
    """Its weight in sharing an island's imbalance. Default: `max_kw`."""

    @model_validator(mode="after")
    def _range_is_open(self) -> Self:
        if self.min_kw > self.max_kw:
            raise ValueError(f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g})")
        return self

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
        self.start_cost, self.stop_cost = self.column("start_cost"), self.column("stop_cost")
        running = self.column("running") > 0
        self.state = {
            "running": running,
            "switched_s": np.full(len(members), _LONG_AGO),
            "output_kw": np.where(running, np.nan, 0),
        }

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        wanted_kw = -self.told(setpoint, "p_kw", 0)
        may_run, may_rest, least_kw, most_kw = self._freedom(span)
        wants_to_run = self.told(setpoint, "running", (wanted_kw > _NOTHING_KW).astype(float)) > 0.5
        running = (wants_to_run & may_run) | ~may_rest
        output_kw = np.where(running, np.clip(wanted_kw * wants_to_run, least_kw, most_kw), 0)
        return {"p_kw": 0.0 - output_kw, "q_kvar": self.zeros, "running": running}

    def apply(self, point: Arrays, span: Span) -> Arrays:
        was_running, output_kw = self.state["running"], -point["p_kw"]
        running = (point["running"] | (output_kw > _NOTHING_KW)) & point.get("online", True)
        records = {}
        if "online" in point:
            # An island may take less than a unit can throttle down to. The rest goes to a dump load.
            burnt_kw = np.where(running, np.maximum(output_kw, self._freedom(span)[2]), 0)
            records["dumped_kw"], output_kw = burnt_kw - output_kw, burnt_kw
        starts, stops = running & ~was_running, was_running & ~running
        per_h = (self.per_kw2h * output_kw + self.per_kwh) * output_kw + self.per_h * running
        cost = per_h * span.hours + self.start_cost * starts + self.stop_cost * stops
        switched_s = np.where(starts | stops, round(span.start), self.state["switched_s"])
        self.state = self.state | {"running": running, "switched_s": switched_s, "output_kw": output_kw}
        return records | {"running": running, "starts": starts, "cost": cost}

    def offer(self, setpoint: Wanted, span: Span) -> Offer:
        may_run, _, least_kw, most_kw = self._freedom(span)
        running, share = self.decide(setpoint, span)["running"], self.column("droop_share")
        full_load_per_kwh = self.per_kwh + self.per_kw2h * self.max_kw + self.per_h / self.max_kw
        order = np.where(may_run & ~running, full_load_per_kwh, np.inf)
        return Offer(-most_kw, -least_kw, np.where(np.isnan(share), self.max_kw, share), running, order)

    def _freedom(self, span: Span) -> tuple[Mask, Mask, Array, Array]:
        """Whether each may run and may rest in this span, and its least and greatest output if it runs."""
        running, output_kw = self.state["running"], self.state["output_kw"]
        since, ramp_kw = span.start - self.state["switched_s"], self.ramp_kw_per_h * span.hours
        threshold_kw = np.maximum(self.min_kw, ramp_kw)
        may_run = running | (since >= self.min_down)
        may_rest = ~running | ((since >= self.min_up) & ~(output_kw > threshold_kw + 1e-4))
        least_kw = np.fmax(self.min_kw, output_kw - ramp_kw)
        most_kw = np.fmin(self.max_kw, np.where(running, output_kw + ramp_kw, threshold_kw))
        return may_run, may_rest, least_kw, most_kw
