"""A load, which an agent may curtail within the shares that it allows."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from cosim.capability import Capability, Traits
from cosim.clock import Array, Span
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.model import Model
from cosim.parameters import Context, Efficiency
from cosim.series.series import ZERO, Series, ShareSeries
from cosim.series.sums import Sum
from cosim.series.varying import Varying, VaryingMagnitude, as_series, first_above


class Load(Model):
    """A demand, which may allow curtailment.

    Local rule: it draws its demand. A setpoint is `p_kw`, or `curtail`, the share of the demand to go without.
    In an island it also takes `shed`, a share that is cut against its will and counts as unserved.
    Records `demand_kw`, `reduced_kw` (curtailed by its agent) and `cost`.
    """

    commands = ("p_kw", "curtail", "shed")
    certain = ("curtail_min", "curtail_max", "curtail_cost_per_kwh", "unserved_per_kwh")

    demand_kw: Series
    """What it would draw."""
    power_factor: Efficiency = 1
    """cos φ, inductive."""
    demand_kvar: Series = ZERO
    """Its reactive demand, in place of `power_factor`. It is curtailed by the same share as `demand_kw`."""
    curtail_min: ShareSeries = ZERO
    """The least share of the demand that it goes without while it is commanded."""
    curtail_max: ShareSeries = ZERO
    """The greatest share that it may go without."""
    curtail_cost_per_kwh: VaryingMagnitude = 0
    """The cost of curtailed energy."""
    unserved_per_kwh: VaryingMagnitude | None = None
    """The cost of shedding it. An island sheds the cheapest loads first. Default: the market's."""

    _premium_per_kwh: Varying = 0

    @property
    def premium_per_kwh(self) -> Varying:
        """How much more than the market's price it costs to shed."""
        return self._premium_per_kwh

    @model_validator(mode="after")
    def _has_its_worth(self, info: ValidationInfo) -> Self:
        own, context = self.unserved_per_kwh, Context.of(info)
        if own is None:
            return self
        if isinstance(own, Series) or isinstance(context.unserved_per_kwh, Series):
            run = (0, context.clock.duration if context.clock else 1)
            self._premium_per_kwh = Sum([as_series(own), as_series(context.unserved_per_kwh).scaled(-1)], run)
        else:
            self._premium_per_kwh = own - context.unserved_per_kwh
        return self

    @field_validator("unserved_per_kwh")
    @classmethod
    def _is_no_wire(cls, price: Varying | None) -> Varying | None:
        if isinstance(price, Series) and price.is_wired:
            raise ValueError("is a wire; this price must be known before the run, so give a number or another series")
        return price

    @field_validator("demand_kw")
    @classmethod
    def _note_feed_in(cls, demand_kw: Series, info: ValidationInfo) -> Series:
        if (lowest := demand_kw.bounds()[0]) < 0 and not demand_kw.is_wired:
            Context.of(info).notes.append(f"demand_kw goes down to {lowest:g}; below zero the load feeds the grid")
        return demand_kw

    @model_validator(mode="after")
    def _shares_are_ordered(self, info: ValidationInfo) -> Self:
        if any(self.demand_kvar.bounds()) and self.power_factor != 1:
            raise ValueError("has both `power_factor` and `demand_kvar`; keep one")
        clock = Context.of(info).clock
        if clock and (moment := first_above(self.curtail_min, self.curtail_max, clock)) is not None:
            raise ValueError(f"curtail_min is above curtail_max at {clock.text(moment)}")
        return self

    def declare_traits(self) -> Traits:
        """With a `demand_kvar`, its `kvar_per_kw` is the ratio of the peaks."""
        ratio = math.tan(math.acos(self.power_factor))
        if any(self.demand_kvar.bounds()):
            peak_kvar, peak_kw = (max(series.bounds(), key=abs) for series in (self.demand_kvar, self.demand_kw))
            ratio = peak_kvar / peak_kw if peak_kw and math.isfinite(peak_kvar) else 0.0
        most = self.curtail_max.bounds()[1]
        return Traits(
            predictable=True, controllable=True, follows="demand_kw", curtailable_share=most, kvar_per_kw=ratio
        )

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Loads":
        return Loads(members, setting)


class Loads(Fleet[Load]):
    def __init__(self, members: Sequence[Load], setting: Setting) -> None:
        super().__init__(members, setting)
        self.demand_kw, self.least, self.most = map(self.bank, ("demand_kw", "curtail_min", "curtail_max"))
        self.kvar_per_kw = np.tan(np.arccos(self.column("power_factor")))
        has_series = any(any(member.demand_kvar.bounds()) for member in members)
        self.demand_kvar = self.bank("demand_kvar") if has_series else None
        self.inductive = bool(self.kvar_per_kw.any())
        self._cost_per_kwh, self._premium = self.varying("curtail_cost_per_kwh"), self.varying("premium_per_kwh")
        self.cost_per_kwh = self._cost_per_kwh.highest

    def premium_per_kwh(self) -> Array | None:
        fixed = self._premium.highest
        if self._premium.varies:
            fixed = fixed * [not isinstance(member.premium_per_kwh, Series) for member in self.members]
        return fixed if fixed.any() else None

    def capability(self, setpoint: Wanted, span: Span) -> Capability:
        """Its range is what it draws when it is curtailed the most, and when it is left alone."""
        demand_kw = self.demand_kw.over(span)
        low_kw = demand_kw - self.most.over(span) * np.maximum(demand_kw, 0) if self._is_curtailable else demand_kw
        rank = self._premium.over(span).round(9) if self._premium.varies else self._premium.highest
        return self.rated.replace(low_kw=low_kw, high_kw=demand_kw, shed_rank=rank)

    @cached_property
    def _is_curtailable(self) -> bool:
        return any(each.curtailable_share for each in self.traits)

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        p_kw = demand_kw = self.demand_kw.over(span)
        reduced_kw = cost = self.zeros
        if setpoint:
            flexible_kw = np.maximum(demand_kw, 0)
            by_share_kw = demand_kw - self.told(setpoint, "curtail", np.nan) * flexible_kw
            wanted_kw = demand_kw - self.told(setpoint, "p_kw", by_share_kw)
            allowed_kw = np.clip(wanted_kw, self.least.over(span) * flexible_kw, self.most.over(span) * flexible_kw)
            reduced_kw = np.nan_to_num(allowed_kw)
            p_kw, cost = demand_kw - reduced_kw, reduced_kw * self._cost_per_kwh.over(span) * span.hours
        unserved_kw = self.zeros
        if "shed" in setpoint:
            share = self.told(setpoint, "shed", 0).clip(0, 1) * self.setting.surroundings.islanded(span.start)
            unserved_kw = share * np.maximum(p_kw, 0)
            p_kw = p_kw - unserved_kw
        q_kvar = p_kw * self.kvar_per_kw if self.inductive else self.zeros
        if self.demand_kvar is not None:
            kept = np.divide(p_kw, demand_kw, out=self.zeros + 1, where=demand_kw != 0) if setpoint else 1.0
            q_kvar = q_kvar + self.demand_kvar.over(span) * kept
        records = {"demand_kw": demand_kw, "reduced_kw": reduced_kw, "cost": cost, "unserved_kw": unserved_kw}
        return {"p_kw": p_kw, "q_kvar": q_kvar, **records}
