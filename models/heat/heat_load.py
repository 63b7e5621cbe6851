"""A demand for heat, such as hot water or a process."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from cosim.capability import HeatTraits, Traits
from cosim.clock import Array, Span
from cosim.fleet import Arrays, Setting, Wanted
from cosim.heat.fleet import HeatFleet, HeatRange
from cosim.model import Model
from cosim.parameters import Context
from cosim.series.series import Series
from cosim.series.varying import Varying, VaryingMagnitude


class HeatLoad(Model):
    """A demand for heat, or on a cooling circuit for cold.

    It takes no setpoint. Records `heat_kw` (what it gets), `demand_kw`, `unserved_heat_kw` and `cost`.
    """

    commands = ()
    role = "none"
    certain = ("unserved_per_kwh",)

    demand_kw: Series
    """The heat that it would draw. Below zero it feeds the circuit, as a solar collector or waste heat does."""
    unserved_per_kwh: VaryingMagnitude | None = None
    """The cost of heat that it does not get. A circuit cuts the cheapest loads first. Default: the market's."""

    _markets_per_kwh: Varying = 0

    @property
    def price_per_kwh(self) -> Varying:
        """What its unserved heat costs."""
        return self._markets_per_kwh if self.unserved_per_kwh is None else self.unserved_per_kwh

    @model_validator(mode="after")
    def _knows_the_market(self, info: ValidationInfo) -> Self:
        self._markets_per_kwh = Context.of(info).unserved_per_kwh
        return self

    def declare_traits(self) -> Traits:
        return Traits(heat=HeatTraits("any" if self.demand_kw.bounds()[0] < 0 else "load"))

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "HeatLoads":
        return HeatLoads(members, setting)


class HeatLoads(HeatFleet[HeatLoad]):
    def __init__(self, members: Sequence[HeatLoad], setting: Setting) -> None:
        super().__init__(members, setting)
        self._demand_kw, self._price = self.bank("demand_kw"), self.varying("price_per_kwh")

    def heat_range(self, setpoint: Wanted, span: Span) -> HeatRange:
        demand_kw = self.in_step(self._demand_kw, span)
        return HeatRange(demand_kw, demand_kw, demand_kw, self.nobody, self.zeros, self._price.over(span))

    def point_at(self, heat_kw: Array, span: Span) -> Arrays:
        demand_kw = self.in_step(self._demand_kw, span)
        lack_kw = demand_kw - heat_kw
        unserved_kw = np.where(lack_kw > 1e-9, lack_kw, 0)
        cost = unserved_kw * self._price.over(span) * span.hours
        return {"heat_kw": heat_kw, "demand_kw": demand_kw, "unserved_heat_kw": unserved_kw, "cost": cost}
