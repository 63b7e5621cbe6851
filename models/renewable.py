"""PV and wind plants: the weather sets what they have, and an agent may cap it."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from cosim.clock import Array, Span
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.model import Model
from cosim.parameters import Context, Magnitude, Positive, Share
from cosim.series.series import MagnitudeSeries, Series
from models.solar import Plane, Weather


class Renewable(Model):
    commands = ("p_kw", "curtail")
    role = "renewable"

    available_kw: MagnitudeSeries | None = None
    """What it could feed in."""
    control: Literal["none", "switch", "adjust"] = "adjust"
    """`none`: it ignores setpoints. `switch`: all or nothing. `adjust`: anything in between."""
    curtail_cost_per_kwh: Magnitude = 0
    """The cost of energy that it has and does not feed in."""

    def _is_from_weather(self, rating: str, weather: str) -> bool:
        given = [getattr(self, name) is not None for name in ("available_kw", rating, weather)]
        if given not in ([True, False, False], [False, True, True]):
            raise ValueError(f"needs either `available_kw`, or `{rating}` with `{weather}`")
        return given[1]

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Renewables":
        return Renewables(members, setting)


class Pv(Renewable):
    """A photovoltaic plant.

    Local rule: it feeds in all it has. A setpoint is `p_kw`, a negative cap, or `curtail`, the share to leave unused.
    A `switch` plant is on unless it is told to feed in nothing. Records `available_kw`, `curtailed_kw` and `cost`.
    """

    peak_kw: Magnitude | None = None
    """Its power at 1000 W/m², in place of `available_kw`."""
    irradiance_w_per_m2: MagnitudeSeries | None = None
    """On the modules' plane. The power is in proportion to it."""

    weather: Weather | None = None
    """An EPW, PVGIS or other weather file, in place of `irradiance_w_per_m2`. It needs the `pvlib` extra."""
    tilt_deg: float = Field(0, ge=0, le=90)
    """With `weather`: the modules' angle from the horizontal."""
    azimuth_deg: float | None = Field(None, ge=0, le=360)
    """With `weather`: where they face, with 90 east and 180 south. Default: the equator."""
    system_loss: Share = 0.14
    """With `weather`: the share lost in cables, inverter, dirt and mismatch."""

    @model_validator(mode="after")
    def _from_sunlight(self, info: ValidationInfo) -> Self:
        if self.weather is not None:
            if self.peak_kw is None or self.available_kw is not None or self.irradiance_w_per_m2 is not None:
                raise ValueError("has `weather`, which goes with `peak_kw` and no other series")
            per_kw = self.weather.power_per_kw(Plane(self.tilt_deg, self.azimuth_deg), Context.of(info))
            self.available_kw = per_kw.scaled(self.peak_kw * (1 - self.system_loss))
        elif unused := sorted(self.model_fields_set & {"tilt_deg", "azimuth_deg", "system_loss"}):
            raise ValueError(f"has `{unused[0]}`, which only counts with `weather`")
        elif self._is_from_weather("peak_kw", "irradiance_w_per_m2"):
            assert self.irradiance_w_per_m2 is not None
            self.available_kw = self.series_made_of("irradiance_w_per_m2", self.irradiance_w_per_m2)["available_kw"]
        return self

    def series_made_of(self, parameter: str, series: Series) -> dict[str, Series]:
        if parameter != "irradiance_w_per_m2" or self.peak_kw is None:
            return {}
        return {"available_kw": series.scaled(self.peak_kw / 1000)}


class Wind(Renewable):
    """A wind turbine.

    Local rule, setpoints and records are as for `pv`.
    """

    rated_kw: Magnitude | None = None
    """Its power from the rated speed on, in place of `available_kw`."""
    wind_m_per_s: MagnitudeSeries | None = None
    """At the hub. Between cut-in and rated speed the power grows with the cube of the speed."""
    cut_in_m_per_s: Magnitude = 3
    """Below this speed it gives nothing."""
    rated_m_per_s: Positive = 12
    """The speed at which it reaches `rated_kw`."""
    cut_out_m_per_s: Positive = 25
    """Above this speed it shuts down."""

    @model_validator(mode="after")
    def _from_wind_speed(self) -> Self:
        if not self.cut_in_m_per_s < self.rated_m_per_s <= self.cut_out_m_per_s:
            raise ValueError("cut_in_m_per_s, rated_m_per_s and cut_out_m_per_s must rise in this order")
        if self._is_from_weather("rated_kw", "wind_m_per_s"):
            assert self.wind_m_per_s is not None
            self.available_kw = self.series_made_of("wind_m_per_s", self.wind_m_per_s)["available_kw"]
        return self

    def series_made_of(self, parameter: str, series: Series) -> dict[str, Series]:
        if parameter != "wind_m_per_s" or self.rated_kw is None:
            return {}
        return {"available_kw": series.map(self._power_curve).scaled(self.rated_kw)}

    def _power_curve(self, speed: Array) -> Array:
        rising = (speed**3 - self.cut_in_m_per_s**3) / (self.rated_m_per_s**3 - self.cut_in_m_per_s**3)
        return np.clip(rising, 0, 1) * (speed <= self.cut_out_m_per_s)


class Renewables(Fleet[Renewable]):
    def __init__(self, members: Sequence[Renewable], setting: Setting) -> None:
        super().__init__(members, setting)
        self.available_kw, self.cost_per_kwh = self.bank("available_kw"), self.column("curtail_cost_per_kwh")
        control = np.array([member.control for member in members])
        self.adjusts, self.switches = control == "adjust", control == "switch"

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        fed_kw = available_kw = self.available_kw.over(span)
        if setpoint:
            cap_kw = -self.told(setpoint, "p_kw", (self.told(setpoint, "curtail", 0) - 1) * available_kw)
            switched_kw = np.where(self.switches & (cap_kw <= 1e-9), 0, available_kw)
            fed_kw = np.where(self.adjusts, np.clip(cap_kw, 0, available_kw), switched_kw)
        return {"p_kw": 0.0 - fed_kw, "q_kvar": self.zeros, "available_kw": available_kw}

    def apply(self, point: Arrays, span: Span) -> Arrays:
        curtailed_kw = point["available_kw"] + point["p_kw"]
        return {"curtailed_kw": curtailed_kw, "cost": curtailed_kw * self.cost_per_kwh * span.hours}
