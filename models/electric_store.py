"""The parameters that a battery and an electric vehicle share."""

import math
from functools import partial
from typing import Annotated, Self

import numpy as np
from pydantic import Field, ValidationInfo, field_validator, model_validator

from cosim.capability import Traits
from cosim.parameters import Context, Efficiency, Magnitude, Share
from cosim.series.series import Series
from cosim.series.varying import Varying, VaryingMagnitude, VaryingShare, first_above, highest, lowest
from models.droop import GridForming
from models.inverter import CapCurve, Curve, check_curves
from models.storage import Conversion, Losses

VARYING_LIMITS = ("soc_min", "soc_max", "max_discharge_kw", "max_charge_kw")


class ElectricStore(GridForming):
    """A store with its inverter, and the limits on both."""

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
    def ages(self) -> bool:
        """It has the state `health`."""
        return False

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
            forms_grid=self.forming_share > 0,
            droop_share=self.forming_share,
            has_droop=self.droop_percent is not None,
        )
