"""A water tower, whose pump is on or off (Dkhili et al., eq. 5 to 8)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from cosim.capability import Traits
from cosim.clock import HOUR, Array, Mask, Span
from cosim.fleet import Arrays, Setting, Wanted
from cosim.parameters import Efficiency, Magnitude, Positive
from cosim.series.series import MagnitudeSeries
from models.tank import INSTANT_S, Tank, WaterTanks

_WATER_KN_PER_M3 = 9.81


class WaterTower(Tank):
    """A water tower, whose pump is on or off.

    Local rule: on at `min_m3`, off at `max_m3`, and off at first. A setpoint is `p_kw`. One between 0 and `pump_kw`
    is a duty: the pump runs for that share of the device's step, and switches as late as it can. If a setpoint would
    break a limit, the local rule takes over for the rest of the step. Records `volume_m3`, `starts`,
    `unserved_m3_per_h` (water not delivered), `missed_kwh` (the energy to lift that, unless the grid cut it), and as
    shares of the step `running` and `tripped` (overruled so).
    With `pump_low_kw`, off means that power, and it also records `spilt_m3_per_h`: what overflows a full tank.
    """

    pump_kw: Positive
    """What the pump draws while it runs."""
    pump_low_kw: Magnitude = 0
    """What it draws in its low state, which takes the place of off. It lifts water in proportion."""
    head_m: Positive
    """The height to which it lifts the water."""
    efficiency: Efficiency
    """Of the pump and its motor."""
    demand_m3_per_h: MagnitudeSeries
    """The water that is drawn from the tank."""

    @model_validator(mode="after")
    def _pump_fits_tank(self) -> Self:
        if self.pump_low_kw >= self.pump_kw:
            raise ValueError(f"pump_low_kw ({self.pump_low_kw:g}) must be below pump_kw ({self.pump_kw:g})")
        if (self.max_m3 - self.min_m3) / self.m3_per_kwh / self.pump_kw * HOUR < 1:
            raise ValueError("the pump would fill it from min_m3 to max_m3 in less than a second; check the units")
        return self

    @property
    def m3_per_kwh(self) -> float:
        """Eq. 6."""
        return HOUR * self.efficiency / (_WATER_KN_PER_M3 * self.head_m)

    def declare_traits(self) -> Traits:
        return replace(super().declare_traits(), max_draw_kw=self.pump_kw)

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "WaterTowers":
        return WaterTowers(members, setting)


class _Switching(NamedTuple):
    on: Mask
    tripped: Mask
    lasts_s: Array
    """Until the next switch."""


class WaterTowers(WaterTanks[WaterTower]):
    """Further state: `running`, it is switched on; `pumping`, it has power too; `run_s`, its time on in this step.

    `shed_kwh` is what the grid has cut from the pump since it last rested, less the water that has lacked for that.
    """

    def __init__(self, members: Sequence[WaterTower], setting: Setting) -> None:
        super().__init__(members, setting, "demand_m3_per_h")
        self.pump_kw, self.m3_per_kwh = self.column("pump_kw"), self.column("m3_per_kwh")
        self.low_kw = self.column("pump_low_kw")
        self._has_low_state = bool(self.low_kw.any())
        off = np.zeros(len(members), bool)
        self.state |= {"running": off, "pumping": off, "run_s": self.zeros, "shed_kwh": self.zeros}

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        on, tripped, _ = self._switching(setpoint, span)
        p_kw = np.where(on, self.pump_kw, self.low_kw)
        return {"p_kw": p_kw, "q_kvar": self.zeros, "running": 1.0 * on, "tripped": 1.0 * tripped}

    def next_switch(self, setpoint: Wanted, span: Span) -> float:
        return self.first_of(self._switching(setpoint, span).lasts_s, span)

    def apply(self, point: Arrays, span: Span) -> Arrays:
        # In an island that sheds load, the pump lifts as much as the energy that it gets.
        rise_m3_per_h = point["p_kw"] * self.m3_per_kwh - self.flow_m3_per_h(span)
        beyond_m3_per_h = self.fill(rise_m3_per_h, span)
        unserved_m3_per_h, records = np.maximum(-beyond_m3_per_h, 0), {}
        if self._has_low_state:
            records["spilt_m3_per_h"] = spilt = np.maximum(beyond_m3_per_h, 0)
            self.warn_of(spilt, "the tank is full, and {} m³/h of what pump_low_kw lifts overflows", span)
        self.warn_of(unserved_m3_per_h, "the tank is down to its reserve, and {} m³/h of water is not delivered", span)
        self.trip(point["tripped"] > 0, span)
        running = point["running"] > 0
        pumping = running & (point["p_kw"] > 0)
        starts = 1.0 * (pumping & ~self.state["pumping"])
        run_s = (self.state["run_s"] + running * (span.end - span.start)) * (span.end < self.whole_step(span)[1])
        # What the grid has cut from the pump counts as unserved, so the water that it would have lifted is not missed.
        cut_kwh = np.maximum(np.where(running, self.pump_kw, self.low_kw) - point["p_kw"], 0) * span.hours
        lacking_kwh = unserved_m3_per_h / self.m3_per_kwh * span.hours - self.state["shed_kwh"] * running - cut_kwh
        self.state |= {"running": running, "pumping": pumping, "run_s": run_s, "shed_kwh": np.maximum(-lacking_kwh, 0)}
        missed_kwh = np.where(lacking_kwh > 1e-9, lacking_kwh, 0)
        return {"starts": starts, "unserved_m3_per_h": unserved_m3_per_h, "missed_kwh": missed_kwh} | records

    def _switching(self, setpoint: Wanted, span: Span) -> _Switching:
        volume_m3, demand_m3_per_h = self.state["volume_m3"], self.flow_m3_per_h(span)
        rise_m3_per_h = self.pump_kw * self.m3_per_kwh - demand_m3_per_h
        # Where the low state lifts more than is drawn, the reserve is never reached.
        fall_m3_per_h = np.minimum(self.low_kw * self.m3_per_kwh - demand_m3_per_h, 0)
        until_full_s, until_low_s = self.seconds_to_limit(rise_m3_per_h), self.seconds_to_limit(fall_m3_per_h)
        full = (rise_m3_per_h > 0) & (until_full_s <= INSTANT_S)
        low = (until_low_s <= INSTANT_S) | (volume_m3 < self.min_m3 * (1 - 1e-9))

        duty = (self.told(setpoint, "p_kw", np.nan) - self.low_kw) / (self.pump_kw - self.low_kw)
        on_s, off_s = self._time_owed(duty, span)
        must_run, must_rest = off_s <= INSTANT_S, (on_s <= INSTANT_S) & (off_s > INSTANT_S)
        tripped = self.tripped(span) | (must_run & full) | (must_rest & low)
        by_rule = tripped | np.isnan(duty)
        wanted = np.where(
            by_rule, self.state["running"] | (volume_m3 <= self.min_m3), must_run | (self.state["running"] & ~must_rest)
        )
        on = (wanted | low) & ~full
        owed_s = np.where(by_rule, np.inf, np.where(on, on_s, off_s))
        return _Switching(on, tripped, np.minimum(owed_s, np.where(on, until_full_s, until_low_s)))

    def _time_owed(self, duty: Array, span: Span) -> tuple[Array, Array]:
        """For how long each is yet to be on, and to be off, in this step. NaN without a setpoint."""
        start, end = self.whole_step(span)
        left_s = end - span.start
        on_s = np.where(
            duty >= 1, left_s, np.minimum(np.maximum(duty * (end - start) - self.state["run_s"], 0), left_s)
        )
        return on_s, left_s - on_s
