"""A load that must run for a time each day, whenever it suits inside a window."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from cosim.capability import Traits
from cosim.clock import Mask, Span, format_duration
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.model import Model
from cosim.parameters import Context, Duration, Positive, Step
from cosim.series.local_time import DailyWindow
from models.daily import Duties, check_fit, openings

_NOTHING_KW = 1e-6


class ShiftableLoad(Model):
    """A load that runs for a set time in a daily window, such as a water heater.

    Local rule: it runs from the window's opening. A setpoint is `p_kw`: on if above 0, else off. Whatever it is told,
    it runs only inside its window, stops once its time is done, and starts when it can wait no longer.
    Records `running`.
    """

    commands = ("p_kw",)

    power_kw: Positive
    """What it draws while it runs."""
    run_for: Step
    """How long it runs in each window."""
    window: DailyWindow = Field(["22:00", "06:00"], validate_default=True)
    """When it may run, every day on the local clock."""
    contiguous: bool = False
    """Once started, it runs to the end without a pause."""
    done: Duration | None = None
    """How long it has run in the window that is open at the start. Default: as its local rule would have."""

    @model_validator(mode="after")
    def _fits(self, info: ValidationInfo) -> Self:
        check_fit(self.window, self.run_for)
        if self.done is not None and (clock := Context.of(info).clock):
            days = openings(self.window, clock)
            left_s, still_s = int(days.closes[days.closes > 0][0]), self.run_for - self.done
            if days.opens[days.closes > 0][0] > 0:
                Context.of(info).notes += ["`done` has no effect: its window is not open at the start"] * bool(
                    self.done
                )
            elif still_s > left_s:
                Context.of(info).notes.append(
                    f"its window closes in {format_duration(left_s)}, before its run_for is done"
                )
        return self

    def declare_traits(self) -> Traits:
        return Traits(predictable=True, max_draw_kw=self.power_kw)

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "ShiftableLoads":
        return ShiftableLoads(members, setting)


class ShiftableLoads(Fleet[ShiftableLoad]):
    def __init__(self, members: Sequence[ShiftableLoad], setting: Setting) -> None:
        super().__init__(members, setting)
        self.power_kw, self.contiguous = self.column("power_kw"), self.column("contiguous") > 0
        self._duties = Duties(
            [(member.window, member.run_for) for member in members], setting.clock, [member.done for member in members]
        )
        self.state = self._duties.first_state()

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        running = self._running(setpoint, span)
        return {"p_kw": self.power_kw * running, "q_kvar": self.zeros, "running": running}

    def apply(self, point: Arrays, span: Span) -> Arrays:
        # What an outage takes from it counts as unserved, so it is not made up for as well.
        self.state = self._duties.after(self.state, point["running"], span)
        return {}

    def next_switch(self, setpoint: Wanted, span: Span) -> float:
        change = self._duties.next_change(self.state, running := self._running(setpoint, span), span)
        latest = self._duties.latest_start(self.state)
        return float(np.where(~running & (latest > span.start), np.minimum(change, latest), change).min())

    def _running(self, setpoint: Wanted, span: Span) -> Mask:
        duties, state = self._duties, self.state
        must_run = (duties.latest_start(state) <= span.start) | (self.contiguous & duties.has_begun(state))
        return duties.may_run(state, span) & (must_run | (self.told(setpoint, "p_kw", 1) > _NOTHING_KW))
