"""A boiler, which burns a fuel for heat."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from cosim.capability import HeatTraits, Traits
from cosim.clock import Array, Span
from cosim.fleet import Arrays, Setting, Wanted
from cosim.heat.fleet import HeatRange
from cosim.model import Model
from cosim.parameters import Magnitude
from cosim.series.varying import VaryingMagnitude, VaryingNumber
from models.heat.sources import HeatSources, mean_over_run


class Boiler(Model):
    """A boiler, which burns a fuel for heat. It needs no electricity, and runs on in a blackout.

    Local rule: it gives what its circuit lacks. A setpoint is `heat_kw`, negative to feed the circuit. With `yields` it
    gives less sooner than have heat dumped. Records `heat_kw`, `fuel_kwh`, `cost`, `co2_kg` and `dumped_heat_kw`.
    """

    commands = ("heat_kw", "yields")
    role = "none"
    certain = ("fuel_cost_per_kwh", "co2_kg_per_kwh")

    max_heat_kw: Magnitude
    """The most heat that it gives."""
    efficiency: Annotated[float, Field(gt=0, le=1.2)] = 0.9
    """From fuel to heat. A condensing boiler reaches more than 1 if the fuel counts by its lower heating value."""
    fuel_cost_per_kwh: VaryingNumber = 0
    """For each kWh of fuel."""
    co2_kg_per_kwh: VaryingMagnitude = 0
    """For each kWh of fuel."""

    _mean_per_kwh: float = 0

    @model_validator(mode="after")
    def _has_a_mean_price(self, info: ValidationInfo) -> Self:
        self._mean_per_kwh = mean_over_run(self.fuel_cost_per_kwh, info) / self.efficiency
        return self

    def declare_traits(self) -> Traits:
        return Traits(is_absent=self.max_heat_kw == 0, heat=HeatTraits("boiler", cost_per_kwh=self._mean_per_kwh))

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Boilers":
        return Boilers(members, setting)


class Boilers(HeatSources[Boiler]):
    def __init__(self, members: Sequence[Boiler], setting: Setting) -> None:
        super().__init__(members, setting)
        self._max_kw, self._efficiency = self.column("max_heat_kw"), self.column("efficiency")
        self._price, self._co2 = self.varying("fuel_cost_per_kwh"), self.varying("co2_kg_per_kwh")

    def heat_range(self, setpoint: Wanted, span: Span) -> HeatRange:
        told_kw = np.negative(setpoint["heat_kw"]) if "heat_kw" in setpoint else None
        return self.source_range(setpoint, told_kw, self.zeros, self._max_kw)

    def point_at(self, heat_kw: Array, span: Span) -> Arrays:
        fuel_kwh = (0.0 - heat_kw) / self._efficiency * span.hours
        cost, co2_kg = fuel_kwh * self._price.over(span), fuel_kwh * self._co2.over(span)
        return {"heat_kw": heat_kw, "fuel_kwh": fuel_kwh, "cost": cost, "co2_kg": co2_kg}

    def combine(self, attribute: str) -> Literal["mean", "sum", "last"]:
        return "sum" if attribute == "fuel_kwh" else super().combine(attribute)
