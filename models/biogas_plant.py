"""A biogas plant: a digester, a gas store and an engine (Dkhili et al., eq. 1 to 4)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Self

import numpy as np
from pydantic import model_validator

from cosim.capability import Capability, Traits
from cosim.clock import Array, Span
from cosim.fleet import Arrays, Setting, Wanted
from cosim.parameters import Efficiency, Magnitude, Positive
from cosim.series.series import MagnitudeSeries
from models.droop import GridForming
from models.heat.cogeneration import cogeneration, heat_per_kwh
from models.tank import INSTANT_S, Tank, WaterTanks


class BiogasPlant(GridForming, Tank):
    """A biogas plant: a digester, a gas store and an engine.

    Local rule: it burns its inflow. A setpoint is `p_kw`, negative to feed in. At `max_m3` it burns at least its
    inflow, and flares what the engine cannot take. At `min_m3` it burns at most its inflow; if that is less than
    `min_kw`, the engine stops for the rest of the step. Records `volume_m3`,
    `flared_m3_per_h` and `tripped` (the share of the step for which it stopped so).
    """

    role = "generator"

    max_kw: Positive
    """Its greatest output."""
    min_kw: Magnitude = 0
    """Its least output, for as long as it has gas."""
    inflow_m3_per_h: MagnitudeSeries
    """The gas that the digester yields."""
    lhv_kwh_per_m3: Positive
    """The lower heating value of the gas."""
    efficiency: Efficiency
    """From gas to electricity."""
    forms_grid: bool = False
    """While its engine runs it forms an island's grid, and shares the imbalance as far as its gas lasts."""
    heat_per_kwh: Magnitude | None = None
    """The heat that it gives to its `circuit` with each kWh of electricity. It then records `heat_kw`."""

    @model_validator(mode="after")
    def _output_has_a_range(self) -> Self:
        if self.max_kw < self.min_kw:
            raise ValueError(f"max_kw ({self.max_kw:g}) is below min_kw ({self.min_kw:g})")
        return self

    @property
    def m3_per_kwh(self) -> float:
        """Eq. 2."""
        return 1 / (self.efficiency * self.lhv_kwh_per_m3)

    def declare_traits(self) -> Traits:
        return replace(
            super().declare_traits(),
            max_feed_kw=self.max_kw,
            min_feed_kw=self.min_kw,
            forms_grid=self.forms_grid,
            droop_share=self.share_at(self.max_kw) * self.forms_grid,
            has_droop=self.droop_percent is not None,
            heat=cogeneration(self.heat_per_kwh),
        )

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "BiogasPlants":
        return BiogasPlants(members, setting)


class BiogasPlants(WaterTanks[BiogasPlant]):
    def __init__(self, members: Sequence[BiogasPlant], setting: Setting) -> None:
        super().__init__(members, setting, "inflow_m3_per_h")
        self.min_kw, self.max_kw, self.m3_per_kwh = map(self.column, ("min_kw", "max_kw", "m3_per_kwh"))
        self._heat_per_kwh = heat_per_kwh(self.traits)

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        inflow_kw = self.flow_m3_per_h(span) / self.m3_per_kwh
        wanted_kw = np.minimum(np.maximum(-self.told(setpoint, "p_kw", -inflow_kw), self.min_kw), self.max_kw)
        wanted_kw = np.where(self.tripped(span), 0, wanted_kw)
        at_limit = self.seconds_to_limit(self._rise_m3_per_h(-wanted_kw, span)) <= INSTANT_S
        output_kw = np.where(at_limit, np.minimum(inflow_kw, self.max_kw), wanted_kw)
        starved = output_kw < self.min_kw * (1 - 1e-9)
        # A stopped engine whose store has filled up again runs, sooner than flare.
        refilled = self.tripped(span) & (self.state["volume_m3"] > (self.min_m3 + self.max_m3) / 2) & at_limit
        output_kw = np.where(starved, refilled * self.min_kw, output_kw)
        return {"p_kw": 0.0 - output_kw, "q_kvar": self.zeros, "tripped": 1.0 * (starved & ~refilled)}

    def capability(self, setpoint: Wanted, span: Span) -> Capability:
        can = super().capability(setpoint, span)
        return can.replace(forming=can.forming & (can.low_kw < 0) & ~self.tripped(span))

    def power_range(self, span: Span) -> tuple[Array, Array]:
        """It may burn less than its inflow when the store is full, and flares the rest."""
        gas_m3_per_h = self.flow_m3_per_h(span) + np.maximum(self.state["volume_m3"] - self.min_m3, 0) / span.hours
        most_kw = np.minimum(gas_m3_per_h / self.m3_per_kwh, self.max_kw)
        fuelled = most_kw >= self.min_kw * (1 - 1e-9)
        return -most_kw * fuelled, -np.minimum(self.min_kw, most_kw) * fuelled

    def next_switch(self, setpoint: Wanted, span: Span) -> float:
        rise_m3_per_h = self._rise_m3_per_h(self.decide(setpoint, span)["p_kw"], span)
        return self.first_of(self.seconds_to_limit(rise_m3_per_h), span)

    def apply(self, point: Arrays, span: Span) -> Arrays:
        flared_m3_per_h = np.maximum(self.fill(self._rise_m3_per_h(point["p_kw"], span), span), 0)
        self.warn_of(flared_m3_per_h, "the store is full, and {} m³/h of gas is flared", span)
        self.warn_of(point["tripped"] * self.min_kw, "too little gas for its min_kw of {}; the engine stops", span)
        self.trip(point["tripped"] > 0, span)
        heat = {} if self._heat_per_kwh is None else {"heat_kw": point["p_kw"] * self._heat_per_kwh}
        return {"flared_m3_per_h": flared_m3_per_h} | heat

    def _rise_m3_per_h(self, p_kw: Array, span: Span) -> Array:
        return self.flow_m3_per_h(span) + p_kw * self.m3_per_kwh
