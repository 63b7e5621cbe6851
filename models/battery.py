"""A battery with its inverter."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from cosim.capability import Capability, Traits
from cosim.clock import Array, Span
from cosim.errors import listing
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.model import Model
from cosim.parameters import Parameters, Share
from models.electric_store import VARYING_LIMITS, ElectricStore
from models.storage import Conversion, decay

_NO_LIMIT_KW = 1e12
_YEAR_H = 365 * 24


class Ageing(Parameters):
    """How a battery loses capacity. Both rates are shares of its first capacity, and they add up."""

    per_year: Share = 0
    """Lost in 365 days, whether it is used or not."""
    per_cycle: Share = 0
    """Lost in a full cycle: energy in and out at the terminals of twice the first capacity."""


class Battery(ElectricStore):
    """A battery with its inverter.

    Local rule: idle, once its reserve is full. A setpoint is `p_kw`, positive to charge, and with an inverter rating
    `q_kvar`. One that starts outside its band may not move further out. Records `soc` and `cost`.
    """

    ageing: Ageing | None = None
    """With it, the state `health` falls from 1. `soc` stays a share of the first capacity, so it is at most `health`,
    and `soc_min` and `soc_max` shrink likewise."""

    @property
    def ages(self) -> bool:
        return isinstance(self.ageing, Ageing)

    def declare_traits(self) -> Traits:
        return replace(super().declare_traits(), controllable=True, is_store=True, forms_grid=self.capacity_kwh > 0)

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Batteries":
        return Batteries(members, setting)


def as_battery(model: Model, traits: Traits) -> ElectricStore:
    """The model if it has a battery's physics, and else a battery with the size and ratings of its `traits`."""
    if isinstance(model, ElectricStore):
        return model
    return Battery(
        capacity_kwh=traits.capacity_kwh,
        max_charge_kw=traits.max_draw_kw,
        max_discharge_kw=traits.max_feed_kw,
        charge_efficiency=traits.charge_efficiency,
        discharge_efficiency=traits.discharge_efficiency,
    )


class BatteryLimits(NamedTuple):
    """Those that hold in a span."""

    soc_min: Array
    soc_max: Array
    discharge_kw: Array
    charge_kw: Array


class Batteries(Fleet[ElectricStore]):
    """`soc_min`, `soc_max`, `charge_kw` and `discharge_kw` are the widest of the run. `limits` has those of a span."""

    recorded_states: ClassVar[tuple[str, ...]] = ("soc",)
    __not_saved__ = ("_known_range",)

    def __init__(self, members: Sequence[ElectricStore], setting: Setting) -> None:
        super().__init__(members, setting)
        self._varying = [self.varying(key, _NO_LIMIT_KW) for key in VARYING_LIMITS]
        self.limits_vary, self._size_kwh = any(each.varies for each in self._varying), self.column("capacity_kwh")
        self.capacity_kwh = np.where(self._size_kwh > 0, self._size_kwh, 1)
        """To divide by: it is 1 for a battery without capacity."""
        self.soc_min, self.soc_max = self._varying[0].lowest, self._varying[1].highest
        self.charge_kw, self.discharge_kw = self.column("charge_limit_kw"), self.column("discharge_limit_kw")
        self.standby_kw, self.inverter_kva = self.column("standby_kw"), self.column("inverter_kva", 0)
        self.self_discharge_per_h, self.wear_per_kwh = map(self.column, ("self_discharge_per_h", "wear_cost_per_kwh"))
        self.conversion = Conversion.of_many([member.conversion for member in members])
        self.state["soc"] = self.column("soc")
        self._wears = bool(self.wear_per_kwh.any())
        self._band = np.array([self.soc_min, self.soc_max])
        self.reserve_soc, self._barred = self.column("reserve_soc"), self.column("charge_from_grid") == 0
        self._has_reserve, self._has_barred = bool(self.reserve_soc.any()), bool(self._barred.any())
        self._least_kw, self._most_kw = np.array([[-self.discharge_kw, self.zeros], [self.zeros, self.charge_kw]])
        self._decay_hours, self._decay = 0.0, (self.zeros, self.zeros)
        self._known_range: tuple[Array, Span, tuple[Array, Array]] | None = None
        self._widest = BatteryLimits(self.soc_min, self.soc_max, self.discharge_kw, self.charge_kw)
        self._ages = any(member.ages for member in members)
        if self._ages:
            rates = [dict(member)["ageing"] if member.ages else Ageing() for member in members]
            self._loss_per_h = np.array([each.per_year / _YEAR_H for each in rates])
            self._loss_per_kwh = np.array([each.per_cycle for each in rates]) / (2 * self.capacity_kwh)
            self.state["health"], self.limits_vary = np.ones(len(members)), True
            self.recorded_states = ("soc", "health")  # type: ignore[misc]

    def limits(self, span: Span) -> BatteryLimits:
        if not self.limits_vary:
            return self._widest
        soc_min, soc_max, out_kw, in_kw = (column.over(span) for column in self._varying)
        if self._ages:
            soc_min, soc_max = soc_min * self.state["health"], soc_max * self.state["health"]
        return BatteryLimits(soc_min, soc_max, np.minimum(out_kw, self.discharge_kw), np.minimum(in_kw, self.charge_kw))

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        p_kw = self.standby_kw
        refilling = self._has_reserve and (self.state["soc"] < self.reserve_soc - 1e-9).any()
        if "p_kw" in setpoint or refilling:
            low_kw, high_kw = self.power_range(span)
            own_kw = p_kw + self._refill_kw(span) if refilling else p_kw
            p_kw = np.minimum(np.maximum(self.told(setpoint, "p_kw", own_kw), low_kw), high_kw)
            if self._has_barred:
                p_kw = self._within_renewables(p_kw - self.standby_kw, span) + self.standby_kw
        return {"p_kw": p_kw, "q_kvar": self._reactive_kvar(setpoint, p_kw)}

    def apply(self, point: Arrays, span: Span) -> Arrays:
        terminal_kw = point["p_kw"] - self.standby_kw
        if "online" in point:
            terminal_kw *= point["online"]
        kept, soc_per_kw = self._decay_over(span)
        soc = self.state["soc"] * kept + self.conversion.inflow_kw(terminal_kw) * soc_per_kw
        if self._ages:
            lost = (self._loss_per_h + self._loss_per_kwh * np.abs(terminal_kw)) * span.hours
            self.state["health"] = np.maximum(self.state["health"] - lost, 0)
        self.state["soc"] = np.minimum(np.maximum(soc, self.zeros), self.state["health"] if self._ages else 1.0)
        return {"cost": np.maximum(-terminal_kw, 0) * self.wear_per_kwh * span.hours if self._wears else self.zeros}

    def power_range(self, span: Span) -> tuple[Array, Array]:
        """The least and the greatest `p_kw` that each can hold for the whole span. Idling is always allowed."""
        soc, known = self.state["soc"], self._known_range
        if known is None or known[0] is not soc or known[1] is not span:
            kept, soc_per_kw = self._decay_over(span)
            low_kw, high_kw = self._terminal_range(soc * kept, soc_per_kw, span)
            known = self._known_range = soc, span, (low_kw + self.standby_kw, high_kw + self.standby_kw)
        return known[2]

    def capability(self, setpoint: Wanted, span: Span) -> Capability:
        (low_kw, high_kw), size_kwh, soc = self.power_range(span), self._size_kwh, self.state["soc"]
        room_kwh = np.maximum(self.limits(span).soc_max - soc, 0) * size_kwh
        return self.rated.replace(low_kw=low_kw, high_kw=high_kw, stored_kwh=soc * size_kwh, room_kwh=room_kwh)

    def finish(self) -> None:
        if self._has_barred and (plants := self.setting.surroundings.unforeseen):
            text = (
                f"only its agent can hold charge_from_grid, since the feed-in of {listing(plants)} is not known ahead"
            )
            self.setting.warn(self.setting.names[int(self._barred.argmax())], text, 0)
        target, soc = self.column("final_soc", 0), self.state["soc"]
        for i in np.flatnonzero(soc < target - 1e-4).tolist():
            text = f"it ends with a soc of {soc[i]:.4g}, short of its final_soc of {target[i]:g}"
            self.setting.warn(self.setting.names[i], text, self.setting.clock.duration)

    def _terminal_range(self, left: Array, soc_per_kw: Array, span: Span) -> tuple[Array, Array]:
        """`left` is the state of charge that self-discharge alone would leave."""
        band, least_kw, most_kw, site = self._band, self._least_kw, self._most_kw, self.setting.surroundings
        if self.limits_vary:
            now = self.limits(span)
            band = np.array([now.soc_min, now.soc_max])
            least_kw, most_kw = np.maximum(least_kw, -now.discharge_kw), np.minimum(most_kw, now.charge_kw)
        if self._has_reserve:
            reserve_soc = self.reserve_soc * ~site.islanded(span.start) * self.state.get("health", 1.0)
            band = np.array([np.maximum(band[0], reserve_soc), band[1]])
        to_band_kw = self.conversion.terminal_kw((band - left) / soc_per_kw)
        range_kw = np.minimum(np.maximum(to_band_kw, least_kw), most_kw)
        low_kw, high_kw = range_kw[0], range_kw[1]
        if self._has_barred:
            high_kw = np.where(self._barred, np.minimum(high_kw, site.renewable_kw(span)), high_kw)
        return low_kw, high_kw

    def _to_reach_kw(self, soc: Array, left: Array, soc_per_kw: Array) -> Array:
        return np.maximum(self.conversion.terminal_kw((soc - left) / soc_per_kw), 0)

    def _refill_kw(self, span: Span) -> Array:
        (kept, soc_per_kw), site = self._decay_over(span), self.setting.surroundings
        wanted_kw = np.minimum(
            self._to_reach_kw(self.reserve_soc, self.state["soc"] * kept, soc_per_kw), self.limits(span).charge_kw
        )
        wanted_kw *= ~site.islanded(span.start) & (self.reserve_soc > 0)
        return site.within(site.import_room_kw(span), wanted_kw) if wanted_kw.any() else wanted_kw

    def _within_renewables(self, terminal_kw: Array, span: Span) -> Array:
        """Those that may not charge from the grid share what the renewables have."""
        if not self._has_barred:
            return terminal_kw
        site, charging = self.setting.surroundings, self._barred & (terminal_kw > 0)
        return np.where(charging, site.within(site.renewable_kw(span), terminal_kw * charging), terminal_kw)

    def _reactive_kvar(self, setpoint: Wanted, p_kw: Array) -> Array:
        if "q_kvar" not in setpoint:
            return self.zeros
        room_kvar = np.sqrt(np.maximum(self.inverter_kva**2 - p_kw**2, 0))
        return np.clip(self.told(setpoint, "q_kvar", 0), -room_kvar, room_kvar)

    def _decay_over(self, span: Span) -> tuple[Array, Array]:
        if span.hours != self._decay_hours:
            kept, kwh_per_kw = decay(self.self_discharge_per_h, span.hours)
            self._decay_hours, self._decay = span.hours, (kept, kwh_per_kw / self.capacity_kwh)
        return self._decay
