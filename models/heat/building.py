"""A building as one thermal node: C·dT/dt = heat − cold + gains − loss·(T − outdoor)."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from cosim.capability import HeatTraits, Traits
from cosim.clock import HOUR, Array, Span
from cosim.fleet import ALL_KW, Arrays, Setting, Wanted
from cosim.heat.fleet import HeatFleet, HeatRange
from cosim.model import Model
from cosim.parameters import Context, Magnitude, Name, Positive
from cosim.series.series import ZERO, Series
from cosim.series.varying import Varying, VaryingNumber, as_series, first_above, highest, lowest
from models.heat.sources import mean_over_run

HEADROOM_K = 3
"""A building without `max_c` is heated to at most this much above its highest `min_c`."""
_LONGEST_H = 1e9
_FAR_K = 1e6
_SLIGHT_K = 1e-7


class Building(Model):
    """A building as one thermal node, which is solved exactly over a step.

    Local rule: the least heat, or cold, that has it in its band at the end of its step. Within the band it also takes
    what a heat pump or a boiler is told to give. A setpoint is `heat_kw` or `cold_kw`, which it keeps whatever the
    band. With `min_c` or `max_c`, its thermostat holds those instead. Records `indoor_c`, `heat_kw`, `min_c`, `max_c`,
    `discomfort_kh`, `discomfort_cost`, and with a cooling circuit `cold_kw`.
    """

    commands = ("heat_kw", "cold_kw", "min_c", "max_c")
    role = "none"
    certain = ("min_c", "max_c")
    recorded_states = ("indoor_c",)

    loss_kw_per_k: Magnitude
    """The heat that it loses for each kelvin above outdoors, by walls and air."""
    capacity_kwh_per_k: Positive
    """The heat that warms it by one kelvin."""
    outdoor_c: Series
    """The temperature outdoors."""
    gains_kw: Series = ZERO
    """Heat from the sun, people and appliances."""
    indoor_c: float | None = None
    """Its temperature at the start. Default: the end of its band that is nearer to outdoors."""
    min_c: VaryingNumber = 20
    """The lower end of its band."""
    max_c: VaryingNumber | None = None
    """The upper end. Without it, warmth is no discomfort, and it is heated to at most 3 K above its highest `min_c`."""
    max_heat_kw: Magnitude | None = None
    """The most heat, or cold, that its radiators or floor pass on. Default: no limit."""
    cooling_circuit: Name | None = None
    """The circuit that it draws cold from."""
    discomfort_per_kh: Magnitude | None = None
    """The price of an hour at 1 K outside its band. Default: `loss_kw_per_k` times `market.unserved_per_kwh`."""

    _mostly_cools: bool = False

    @property
    def top_c(self) -> Varying:
        """Up to where it may be heated."""
        if self.max_c is not None:
            return self.max_c
        is_wired = isinstance(self.min_c, Series) and self.min_c.is_wired
        return as_series(self.min_c).shifted(HEADROOM_K) if is_wired else highest(self.min_c) + HEADROOM_K

    @model_validator(mode="after")
    def _has_a_band(self, info: ValidationInfo) -> Self:
        context = Context.of(info)
        if self.cooling_circuit is not None and self.max_c is None:
            raise ValueError("has a `cooling_circuit`, and needs `max_c`, above which it is cooled")
        if context.clock and (moment := first_above(self.min_c, self.top_c, context.clock)) is not None:
            raise ValueError(f"min_c is above max_c at {context.clock.text(moment)}")
        if self.discomfort_per_kh is None:
            self.discomfort_per_kh = self.loss_kw_per_k * mean_over_run(context.unserved_per_kwh, info)
        outdoor_c, min_c, top_c, gains_kw = (
            mean_over_run(each, info) for each in (self.outdoor_c, self.min_c, self.top_c, self.gains_kw)
        )
        gained_kw = gains_kw + self.loss_kw_per_k * (outdoor_c - (min_c + top_c) / 2)
        self._mostly_cools = self.cooling_circuit is not None and gained_kw > 0
        if self.indoor_c is None:
            first = np.array([0, context.clock.step if context.clock else 1], dtype=float)
            self.indoor_c = float(as_series(self.top_c if self._mostly_cools else self.min_c).means(first)[0])
        return self

    def declare_traits(self) -> Traits:
        """Heat above its band is worth nothing, nor is cold below it."""
        sign = -1 if self._mostly_cools else 1
        useful = (lowest(self.min_c), np.inf) if self._mostly_cools else (-np.inf, highest(self.top_c))
        stored = {"state": "indoor_c", "kwh_per_unit": sign * self.capacity_kwh_per_k, "useful": useful}
        return Traits(heat=HeatTraits("building", cooling_circuit=self.cooling_circuit, **stored))  # type: ignore[arg-type]

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Buildings":
        return Buildings(members, setting)


def kelvin_per_kw(loss_kw_per_k: Array, capacity_kwh_per_k: Array, hours: Array | float) -> Array:
    """By how much a steady net inflow of 1 kW, counted at the first temperature, warms a building in so many hours."""
    time_constant_h = capacity_kwh_per_k / np.maximum(loss_kw_per_k, capacity_kwh_per_k / _LONGEST_H)
    return -np.expm1(-hours / time_constant_h) * time_constant_h / capacity_kwh_per_k


class Buildings(HeatFleet[Building]):
    recorded_states = ("indoor_c",)

    def __init__(self, members: Sequence[Building], setting: Setting) -> None:
        super().__init__(members, setting)
        self._loss, self._capacity = self.column("loss_kw_per_k"), self.column("capacity_kwh_per_k")
        self._outdoor_c, self._gains_kw = self.bank("outdoor_c"), self.bank("gains_kw")
        self._band = [self.varying("min_c"), self.varying("top_c"), self.varying("max_c")]
        self._max_kw, self._price = self.column("max_heat_kw", ALL_KW), self.column("discomfort_per_kh")
        is_cooled = np.array([member.cooling_circuit is not None for member in members])
        self._max_cold_kw = self._max_kw * is_cooled if is_cooled.any() else None
        self._over_step = kelvin_per_kw(self._loss, self._capacity, setting.step / HOUR)
        self.state = {"indoor_c": self.column("indoor_c")}

    def heat_range(self, setpoint: Wanted, span: Span) -> HeatRange:
        step = self._step_of(span)
        k_per_kw = self._k_per_kw(step.end - span.start)
        free_c = self.state["indoor_c"] + k_per_kw * self._inflow_kw(span)
        min_c, top_c = self._band[0].over(step), self._band[1].over(step)
        if setpoint:
            min_c, top_c = self.told(setpoint, "min_c", min_c), self.told(setpoint, "max_c", top_c)
        least_kw, most_kw = (min_c - free_c) / k_per_kw, (top_c - free_c) / k_per_kw
        heat = self._range(setpoint, ("heat_kw", "min_c", "max_c"), least_kw, most_kw, self._max_kw)
        if self._max_cold_kw is None:
            return heat
        cold = self._range(setpoint, ("cold_kw", "max_c", "min_c"), -most_kw, -least_kw, self._max_cold_kw)
        return HeatRange._make(map(np.concatenate, zip(heat, cold, strict=True)))

    def point_at(self, heat_kw: Array, span: Span) -> Arrays:
        if self._max_cold_kw is None:
            return {"heat_kw": heat_kw}
        return dict(zip(("heat_kw", "cold_kw"), np.split(heat_kw, 2), strict=True))

    def apply(self, point: Arrays, span: Span) -> Arrays:
        before_c, step = self.state["indoor_c"], self._step_of(span)
        inflow_kw = self._inflow_kw(span) + point["heat_kw"] - point.get("cold_kw", 0)
        after_c = before_c + self._k_per_kw(span.end - span.start) * inflow_kw
        self.state = {"indoor_c": after_c}
        min_c, max_c = self._band[0].over(step), self._band[2].over(step)
        beyond_k = np.fmax(min_c - np.minimum(before_c, after_c), np.maximum(before_c, after_c) - max_c)
        band = {"min_c": min_c, "max_c": max_c}
        if beyond_k.max() < _SLIGHT_K:
            return band | {"discomfort_kh": self.zeros, "discomfort_cost": self.zeros}
        slope, hours = inflow_kw / self._capacity, span.hours
        outside_kh = self._above_zero(min_c - before_c, -slope, hours) + self._above_zero(
            np.nan_to_num(before_c - max_c, nan=-_FAR_K), slope, hours
        )
        outside_kh = np.where(beyond_k < _SLIGHT_K, 0, outside_kh)
        return band | {"discomfort_kh": outside_kh, "discomfort_cost": outside_kh * self._price}

    def combine(self, attribute: str) -> Literal["mean", "sum", "last"]:
        return "sum" if attribute.startswith("discomfort") else super().combine(attribute)

    def _step_of(self, span: Span) -> Span:
        """The whole step that the span is a part of."""
        step, clock = self.setting.step, span.clock
        if span.end - span.start >= step:
            return span
        start = span.start // step * step
        return Span(start, max(min(start + step, clock.duration), span.end), clock)

    def _k_per_kw(self, seconds: float) -> Array:
        is_step = seconds == self.setting.step
        return self._over_step if is_step else kelvin_per_kw(self._loss, self._capacity, seconds / HOUR)

    def _inflow_kw(self, span: Span) -> Array:
        """Without its circuits, at the present temperature."""
        outdoor_c, gains_kw = self.in_step(self._outdoor_c, span), self.in_step(self._gains_kw, span)
        return gains_kw + self._loss * (outdoor_c - self.state["indoor_c"])

    def _range(
        self, setpoint: Wanted, keys: Sequence[str], least_kw: Array, most_kw: Array, max_kw: Array
    ) -> HeatRange:
        """For heat or for cold. `keys` are the setpoints of its power, and of the ends that ask for and bound that."""
        least_kw = np.minimum(np.maximum(least_kw, 0), max_kw)
        most_kw = np.minimum(np.maximum(most_kw, least_kw), max_kw)
        if keys[0] not in setpoint:
            return HeatRange(least_kw, least_kw, most_kw, self.nobody, self.zeros, self.zeros)
        is_told, has_least, has_most = (self.has(setpoint, key) for key in keys)
        told_kw = self.told(setpoint, keys[0], least_kw).clip(0, np.where(has_most, most_kw, max_kw))
        low_kw = np.where(has_least, least_kw, told_kw)
        wanted_kw = np.maximum(told_kw, low_kw)
        high_kw = np.where(has_most | ~is_told, np.maximum(most_kw, wanted_kw), wanted_kw)
        return HeatRange(wanted_kw, low_kw, high_kw, is_told, self.zeros, self.zeros)

    def _above_zero(self, first_k: Array, slope: Array, hours: float) -> Array:
        """The integral of the positive part of `first_k + slope·τ·(1 − exp(−t/τ))` over so many hours."""
        tau = self._capacity / np.maximum(self._loss, self._capacity / _LONGEST_H)

        def integral(t: Array | float) -> Array:
            return first_k * t + slope * tau * (t + tau * np.expm1(-t / tau))

        share = np.divide(-first_k, slope * tau, out=self.zeros + 1, where=slope != 0)
        crosses = (share >= 0) & (share < 1)
        at_zero_h = np.minimum(np.where(crosses, -tau * np.log1p(-share * crosses), hours), hours)
        return np.maximum(integral(at_zero_h), 0) + np.maximum(integral(hours) - integral(at_zero_h), 0)
