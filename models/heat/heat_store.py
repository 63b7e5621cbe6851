"""A store of heat, such as a hot-water tank."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from cosim.capability import HeatTraits, Traits
from cosim.clock import Span
from cosim.fleet import Arrays, Setting, Wanted
from cosim.heat.fleet import HeatFleet, HeatRange
from cosim.model import Model
from cosim.parameters import Magnitude, Share
from models.storage import decay

WATER_KWH_PER_M3_K = 4.186 / 3.6


class HeatStore(Model):
    """A store of heat, or on a cooling circuit of cold. Its energy counts, and not its temperature.

    Local rule: it takes what its circuit has left over, and gives what that lacks before any source does. A setpoint is
    `heat_kw`, positive to charge. With `yields` it still takes up the difference. Records `heat_kw` and `soc`.
    """

    commands = ("heat_kw", "yields")
    role = "none"
    recorded_states = ("soc",)

    capacity_kwh: Magnitude | None = None
    """The heat that it holds when full."""
    volume_m3: Magnitude | None = None
    """In place of `capacity_kwh`: the water in it."""
    hot_c: float | None = None
    """With `volume_m3`: the higher of its temperatures when full and when empty."""
    cold_c: float | None = None
    """With `volume_m3`: the lower one."""
    max_kw: Magnitude | None = None
    """The most heat that it takes or gives. Default: no limit."""
    self_discharge_per_h: Share = 0
    """The share of its heat that it loses in an hour."""
    soc: Share = 0.5
    """How full it is at the start."""

    @model_validator(mode="after")
    def _has_a_capacity(self) -> Self:
        volume_m3, hot_c, cold_c = self.volume_m3, self.hot_c, self.cold_c
        if self.capacity_kwh is not None and (volume_m3, hot_c, cold_c) == (None, None, None):
            return self
        if self.capacity_kwh is not None or volume_m3 is None or hot_c is None or cold_c is None:
            raise ValueError("needs either `capacity_kwh`, or `volume_m3`, `hot_c` and `cold_c`")
        if hot_c <= cold_c:
            raise ValueError(f"hot_c ({hot_c:g}) must be above cold_c ({cold_c:g})")
        self.capacity_kwh = volume_m3 * (hot_c - cold_c) * WATER_KWH_PER_M3_K
        return self

    def declare_traits(self) -> Traits:
        capacity_kwh = self.capacity_kwh or 0
        return Traits(is_absent=capacity_kwh == 0, heat=HeatTraits("store", state="soc", kwh_per_unit=capacity_kwh))

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "HeatStores":
        return HeatStores(members, setting)


class HeatStores(HeatFleet[HeatStore]):
    recorded_states = ("soc",)

    def __init__(self, members: Sequence[HeatStore], setting: Setting) -> None:
        super().__init__(members, setting)
        self._capacity_kwh, self._max_kw = self.column("capacity_kwh"), self.column("max_kw", np.inf)
        self._self_discharge_per_h = self.column("self_discharge_per_h")
        self.state = {"soc": self.column("soc")}

    def heat_range(self, setpoint: Wanted, span: Span) -> HeatRange:
        kept, kwh_per_kw = decay(self._self_discharge_per_h, span.hours)
        left_kwh = kept * self.state["soc"].clip(0, 1) * self._capacity_kwh
        low_kw = -np.minimum(left_kwh / kwh_per_kw, self._max_kw)
        high_kw = np.minimum((self._capacity_kwh - left_kwh) / kwh_per_kw, self._max_kw)
        if "heat_kw" not in setpoint:
            return HeatRange(self.zeros, low_kw, high_kw, self.nobody, self.zeros, self.zeros)
        keeps = self.has(setpoint, "heat_kw") & (self.told(setpoint, "yields", 0) <= 0.5)
        wanted_kw = self.told(setpoint, "heat_kw", 0).clip(low_kw, high_kw)
        return HeatRange(wanted_kw, low_kw, high_kw, keeps, self.zeros, self.zeros)

    def apply(self, point: Arrays, span: Span) -> Arrays:
        kept, kwh_per_kw = decay(self._self_discharge_per_h, span.hours)
        gained = point["heat_kw"] * kwh_per_kw / np.maximum(self._capacity_kwh, 1e-12)
        self.state = {"soc": (kept * self.state["soc"] + gained).clip(0, 1)}
        return {}
