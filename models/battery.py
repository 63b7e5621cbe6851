"""A battery with its inverter."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Annotated, NamedTuple, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from cosim.capability import Capability, Traits
from cosim.clock import Array, Span
from cosim.errors import listing
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.model import Model
from cosim.parameters import Context, Efficiency, Magnitude, Share
from cosim.series.series import Series
from cosim.series.varying import Varying, VaryingMagnitude, VaryingShare, first_above, highest, lowest
from models.droop import GridForming
from models.inverter import CapCurve, Curve, check_curves
from models.storage import Conversion, Losses, decay

VARYING_LIMITS = ("soc_min", "soc_max", "max_discharge_kw", "max_charge_kw")
_NO_LIMIT_KW = 1e12


class Battery(GridForming):
    """A battery with its inverter.

    Local rule: idle, once its reserve is full. A setpoint is `p_kw`, positive to charge, and with an inverter rating
    `q_kvar`. One that starts outside its band may not move further out. Records `soc` and `cost`.
    """

    commands = ("p_kw", "q_kvar")
    role = "storage"
    certain = VARYING_LIMITS

    capacity_kwh: Magnitude
    """The energy that it holds at a `soc` of 1. With 0 there is no battery, as in the first case of a sweep."""
    max_kw: Magnitude | None = None
    """The limit at the terminals, both ways."""
    c_rate: Magnitude | None = None
    """In place of `max_kw`: that over `capacity_kwh`, per hour."""
    max_charge_kw: VaryingMagnitude | None = None
    """The limit when charging. Default: `max_kw`."""
    max_discharge_kw: VaryingMagnitude | None = None
    """The limit when discharging. Default: `max_kw`."""
    efficiency: Efficiency = 1
    """Each way."""
    charge_efficiency: Efficiency | None = None
    """Default: `efficiency`."""
    discharge_efficiency: Efficiency | None = None
    """Default: `efficiency`."""
    loss_kw: Losses = Losses()
    """`{a, b, c}`: further losses of a·p² + b·|p| + c, taken from the store.
    Or `{points: [[p_kw, loss_kw], ...]}`: any convex curve, from full discharge (p below 0) to full charge."""
    self_discharge_per_h: Annotated[Share, Field(lt=1)] = 0
    """The share of the stored energy that it loses in an hour."""
    soc: Share = 0.5
    """The state of charge at the start."""
    soc_min: VaryingShare = 0
    """It does not discharge below this. Where a series rises, planners charge it in time."""
    soc_max: VaryingShare = 1
    """It does not charge above this. Where a series falls, planners discharge it in time."""
    reserve_soc: Share = 0
    """It discharges below this only in an outage. Afterwards it is refilled as fast as the limits allow."""
    charge_from_grid: bool = True
    """With `false` it charges at no more than the site's renewables feed in."""
    final_soc: Share | None = None
    """Planners leave at least this at the end of the run."""
    inverter_kva: Magnitude | None = None
    """The limit on apparent power. Active power comes first. Without it there is no reactive power."""
    volt_var: Curve | None = None
    """Pairs of a voltage and the reactive power drawn, as a share of `inverter_kva`. A setpoint comes first."""
    volt_watt: CapCurve | None = None
    """Pairs of a voltage and the most that it feeds in, as a share of `inverter_kva`."""
    standby_kw: Magnitude = 0
    """Drawn from the grid at all times, as a part of its `p_kw`."""
    wear_cost_per_kwh: Magnitude = 0
    """The cost of energy discharged at the terminals."""

    @field_validator("reserve_soc")
    @classmethod
    def _can_be_held(cls, reserve_soc: float, info: ValidationInfo) -> float:
        if reserve_soc > (soc_max := highest(info.data.get("soc_max", 1))):
            raise ValueError(f"is {reserve_soc:g}, above soc_max ({soc_max:g}), so it could never be filled")
        return reserve_soc

    @model_validator(mode="after")
    def _power_follows_capacity(self) -> Self:
        if self.c_rate is not None:
            if self.max_kw is not None and not math.isclose(self.max_kw, self.c_rate * self.capacity_kwh):
                raise ValueError("has both `max_kw` and `c_rate`; keep one")
            self.max_kw = self.c_rate * self.capacity_kwh
        return self

    @model_validator(mode="after")
    def _stands_in_for_none(self) -> Self:
        """A battery without capacity can do nothing, whatever its other keys say."""
        if self.capacity_kwh == 0:
            self.loss_kw = Losses()
            self.max_kw = self.max_charge_kw = self.max_discharge_kw = self.standby_kw = self.droop_share = 0
            self.soc = self.soc_min = self.reserve_soc = 0
            self.final_soc = self.inverter_kva = self.volt_var = self.volt_watt = None
        return self

    @model_validator(mode="after")
    def _wires_have_a_rating(self) -> Self:
        for key in ("max_charge_kw", "max_discharge_kw"):
            if isinstance(limit := getattr(self, key), Series) and limit.is_wired:
                if self.max_kw is None:
                    raise ValueError(f"has a wire for `{key}`, so it needs `max_kw`, the most that this can be")
                setattr(self, key, limit.map(partial(np.minimum, self.max_kw)))
        return self

    @model_validator(mode="after")
    def _is_consistent(self, info: ValidationInfo) -> Self:
        check_curves(self)
        if self.max_kw is None and None in (self.max_charge_kw, self.max_discharge_kw):
            missing = [key for key in ("max_charge_kw", "max_discharge_kw") if getattr(self, key) is None]
            raise ValueError(f"needs `max_kw`, or {'both ' * (len(missing) - 1)}`{'` and `'.join(missing)}`")
        if not isinstance(self.soc_min, Series) and not isinstance(self.soc_max, Series):
            if self.soc_min > self.soc_max:
                raise ValueError(f"soc_min ({self.soc_min:g}) is above soc_max ({self.soc_max:g})")
        elif (clock := Context.of(info).clock) and (at := first_above(self.soc_min, self.soc_max, clock)) is not None:
            raise ValueError(f"soc_min is above soc_max at {clock.text(at)}")
        losses, low_kw, high_kw = self.loss_kw, 0.0 - self.discharge_limit_kw, self.charge_limit_kw
        if losses.points and (losses.points[0][0] > low_kw or losses.points[-1][0] < high_kw):
            raise ValueError(f"the points of loss_kw must reach from {low_kw:g} kW, discharging, to {high_kw:g} kW")
        steepest = losses.lines[-1][0] if losses.points else losses.b + 2 * losses.a * high_kw
        if steepest >= (self.charge_efficiency or self.efficiency):
            raise ValueError("loss_kw is so large that charging harder would store less; its p is in kW")
        return self

    @property
    def size_kw(self) -> float:
        return max(highest(kw) if kw else 0 for kw in (self.max_kw, self.max_charge_kw, self.max_discharge_kw))

    @property
    def lowest_soc(self) -> float:
        return lowest(self.soc_min)

    @property
    def highest_soc(self) -> float:
        return highest(self.soc_max)

    @property
    def charge_limit_kw(self) -> float:
        """The most at any time of the run, as is `discharge_limit_kw`."""
        return self._limit_kw(self.max_charge_kw, -self.standby_kw)

    @property
    def discharge_limit_kw(self) -> float:
        return self._limit_kw(self.max_discharge_kw, self.standby_kw)

    def _limit_kw(self, one_way_kw: Varying | None, beside_kw: float) -> float:
        limit_kw = (self.max_kw or 0.0) if one_way_kw is None else highest(one_way_kw)
        return limit_kw if self.inverter_kva is None else max(min(limit_kw, self.inverter_kva + beside_kw), 0)

    @property
    def forming_share(self) -> float:
        """Its weight in sharing an island's imbalance."""
        return self.share_at(max(self.charge_limit_kw, self.discharge_limit_kw))

    @property
    def conversion(self) -> Conversion:
        efficiencies = (self.charge_efficiency or self.efficiency, self.discharge_efficiency or self.efficiency)
        losses = self.loss_kw
        return Conversion(*efficiencies, losses.a, losses.b, losses.c, losses.lines if losses.points else ())

    def declare_traits(self) -> Traits:
        return Traits(
            predictable=True,
            is_absent=self.capacity_kwh == 0,
            controllable=True,
            is_store=True,
            max_feed_kw=self.discharge_limit_kw,
            max_draw_kw=self.charge_limit_kw,
            energy_state="soc",
            kwh_per_unit=self.capacity_kwh,
            capacity_kwh=self.capacity_kwh,
            charge_efficiency=self.charge_efficiency or self.efficiency,
            discharge_efficiency=self.discharge_efficiency or self.efficiency,
            max_kva=np.inf if self.inverter_kva is None else self.inverter_kva,
            controlled_kva=self.inverter_kva or 0,
            follows_voltage=bool(self.volt_var or self.volt_watt),
            forms_grid=self.capacity_kwh > 0,
            droop_share=self.forming_share,
            has_droop=self.droop_percent is not None,
        )

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Batteries":
        return Batteries(members, setting)


def as_battery(model: Model, traits: Traits) -> Battery:
    """The model if it has a battery's physics, and else a battery with the size and ratings of its `traits`."""
    if isinstance(model, Battery):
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


class Batteries(Fleet[Battery]):
    """`soc_min`, `soc_max`, `charge_kw` and `discharge_kw` are the widest of the run. `limits` has those of a span."""

    recorded_states = ("soc",)

    def __init__(self, members: Sequence[Battery], setting: Setting) -> None:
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
        self._widest = BatteryLimits(self.soc_min, self.soc_max, self.discharge_kw, self.charge_kw)

    def limits(self, span: Span) -> BatteryLimits:
        if not self.limits_vary:
            return self._widest
        soc_min, soc_max, out_kw, in_kw = (column.over(span) for column in self._varying)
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
        self.state["soc"] = np.minimum(np.maximum(soc, self.zeros), 1.0)
        return {"cost": np.maximum(-terminal_kw, 0) * self.wear_per_kwh * span.hours if self._wears else self.zeros}

    def power_range(self, span: Span) -> tuple[Array, Array]:
        """The least and the greatest `p_kw` that each can hold for the whole span. Idling is always allowed."""
        kept, soc_per_kw = self._decay_over(span)
        low_kw, high_kw = self._terminal_range(self.state["soc"] * kept, soc_per_kw, span)
        return low_kw + self.standby_kw, high_kw + self.standby_kw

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
            band = np.array([np.maximum(band[0], self.reserve_soc * ~site.islanded(span.start)), band[1]])
        to_band_kw = self.conversion.terminal_kw((band - left) / soc_per_kw)
        low_kw, high_kw = np.minimum(np.maximum(to_band_kw, least_kw), most_kw)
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
