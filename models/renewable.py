"""PV and wind plants: the weather sets what they have, and an agent may cap it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import Field, ValidationInfo, model_validator

from cosim.capability import Capability, Traits
from cosim.clock import Array, Span
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.model import Model
from cosim.parameters import Context, Magnitude, Positive, Share
from cosim.series.series import ZERO, MagnitudeSeries, Series
from cosim.series.varying import VaryingMagnitude, highest
from models.inverter import CapCurve, Curve, check_curves
from models.solar import Plane, Weather


class Renewable(Model):
    """A plant that feeds in what a series says, such as a hydro or biomass plant with a profile.

    Local rule, setpoints and records are as for `pv`.
    """

    commands = ("p_kw", "curtail", "q_kvar")
    role = "renewable"
    certain = ("min_kw", "curtail_cost_per_kwh")

    available_kw: MagnitudeSeries | None = None
    """What it could feed in."""
    control: Literal["none", "switch", "adjust"] = "adjust"
    """`none`: it ignores setpoints. `switch`: all or nothing. `adjust`: anything in between."""
    min_kw: VaryingMagnitude = 0
    """No setpoint curtails it below this. When it has less, it feeds in all that it has."""
    curtail_cost_per_kwh: VaryingMagnitude = 0
    """The cost of energy that it has and does not feed in."""
    inverter_kva: Magnitude | None = None
    """The limit on apparent power. Active power comes first. With it, the plant takes a `q_kvar` setpoint."""
    reactive_control: bool = True
    """Built-in agents set its reactive power. With `false` they leave that to its own rule or curve."""
    power_factor: float = Field(1, ge=-1, le=1)
    """cos φ without a setpoint. It draws reactive power, which lowers the voltage; with a minus sign it supplies it."""
    reactive_kvar: Series = ZERO
    """The reactive power that it draws without a setpoint, in place of `power_factor`."""
    volt_var: Curve | None = None
    """Pairs of a voltage and the reactive power drawn, as a share of `inverter_kva`. A setpoint comes first."""
    volt_watt: CapCurve | None = None
    """Pairs of a voltage and the most that it feeds in, as a share of `inverter_kva`."""

    @model_validator(mode="after")
    def _has_one_rule_for_reactive_power(self) -> Self:
        check_curves(self)
        if self.power_factor == 0:
            raise ValueError("has a `power_factor` of 0, at which it could feed in nothing")
        rules = {"power_factor": abs(self.power_factor) < 1, "reactive_kvar": any(self.reactive_kvar.bounds())}
        if len(given := [key for key, rule in (rules | {"volt_var": self.volt_var}).items() if rule]) > 1:
            raise ValueError(f"has both `{given[0]}` and `{given[1]}`; keep one")
        if type(self) is Renewable and self.available_kw is None:
            raise ValueError("needs `available_kw`")
        return self

    @model_validator(mode="after")
    def _minimum_can_be_set(self) -> Self:
        if self.control != "adjust" and highest(self.min_kw):
            raise ValueError(f"has `min_kw`, which needs `control: adjust`, and its control is `{self.control}`")
        return self

    @property
    def feed_limit_kw(self) -> float:
        """The most that its inverter passes at its power factor."""
        return np.inf if self.inverter_kva is None else self.inverter_kva * abs(self.power_factor)

    @property
    def kvar_per_kw(self) -> float:
        return -math.copysign(math.tan(math.acos(abs(self.power_factor))), self.power_factor)

    def _is_from_weather(self, rating: str, weather: str) -> bool:
        given = [getattr(self, name) is not None for name in ("available_kw", rating, weather)]
        if given not in ([True, False, False], [False, True, True]):
            raise ValueError(f"needs either `available_kw`, or `{rating}` with `{weather}`")
        return given[1]

    def declare_traits(self) -> Traits:
        obeys = self.control != "none"
        return Traits(
            predictable=True,
            controllable=True,
            follows="available_kw",
            curtailable_share=float(obeys),
            is_switched=self.control == "switch",
            min_feed_kw=highest(self.min_kw),
            controlled_kva=(self.inverter_kva or 0) if obeys and self.reactive_control else 0,
            kvar_per_kw=self.kvar_per_kw,
            follows_voltage=bool(self.volt_var or self.volt_watt),
        )

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "Renewables":
        return Renewables(members, setting)


class Pv(Renewable):
    """A photovoltaic plant.

    Local rule: it feeds in all it has. A setpoint is `p_kw`, a negative cap, or `curtail`, the share to leave unused.
    With an inverter rating it takes `q_kvar` too. A `switch` plant is on unless it is told to feed in nothing.
    Records `available_kw`, `curtailed_kw` and `cost`.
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

    def declare_traits(self) -> Traits:
        return replace(super().declare_traits(), resource="pv")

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

    def declare_traits(self) -> Traits:
        return replace(super().declare_traits(), resource="wind")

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
        self.available_kw, self._cost_per_kwh = self.bank("available_kw"), self.varying("curtail_cost_per_kwh")
        self.cost_per_kwh, self.min_kw = self._cost_per_kwh.highest, self.varying("min_kw")
        self.has_minimum = bool(self.min_kw.highest.any())
        control = np.array([member.control for member in members])
        self.adjusts, self.switches = control == "adjust", control == "switch"
        self._obeys, self._most_kw = control != "none", self.column("feed_limit_kw")
        self._ignores = 1.0 - self._obeys
        self._inverter_kva, self._kvar_per_kw = self.column("inverter_kva", np.inf), self.column("kvar_per_kw")
        self._has_series = any(any(member.reactive_kvar.bounds()) for member in members)
        self._reactive_kvar = self.bank("reactive_kvar")
        self._is_reactive = self._has_series or bool(self._kvar_per_kw.any())

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        fed_kw = available_kw = self.available_kw.over(span)
        if setpoint:
            cap_kw = -self.told(setpoint, "p_kw", (self.told(setpoint, "curtail", 0) - 1) * available_kw)
            if self.has_minimum:
                cap_kw = np.maximum(cap_kw, self.min_kw.over(span))
            switched_kw = np.where(self.switches & (cap_kw <= 1e-9), 0, available_kw)
            fed_kw = np.where(self.adjusts, np.clip(cap_kw, 0, available_kw), switched_kw)
        p_kw = 0.0 - np.minimum(fed_kw, self._most_kw)
        q_kvar = self._reactive(setpoint, p_kw, span) if self._is_reactive or "q_kvar" in setpoint else self.zeros
        return {"p_kw": p_kw, "q_kvar": q_kvar, "available_kw": available_kw}

    def capability(self, setpoint: Wanted, span: Span) -> Capability:
        low_kw, firm_kw = -np.minimum(self.available_kw.over(span), self._most_kw), self.min_kw.over(span)
        if not self.has_minimum:
            return self.rated.replace(low_kw=low_kw, high_kw=low_kw * self._ignores)
        high_kw = np.where(self._obeys, np.maximum(low_kw, -firm_kw), low_kw)
        return self.rated.replace(low_kw=low_kw, high_kw=high_kw, firm_kw=firm_kw)

    def _reactive(self, setpoint: Wanted, p_kw: Array, span: Span) -> Array:
        own_kvar = p_kw * self._kvar_per_kw + (self._reactive_kvar.over(span) if self._has_series else 0.0)
        q_kvar = np.where(
            self._obeys & (self._inverter_kva < np.inf), self.told(setpoint, "q_kvar", own_kvar), own_kvar
        )
        room_kvar = np.sqrt(np.maximum(self._inverter_kva**2 - p_kw**2, 0))
        return np.clip(q_kvar, -room_kvar, room_kvar)

    def apply(self, point: Arrays, span: Span) -> Arrays:
        curtailed_kw = point["available_kw"] + point["p_kw"]
        if self.has_minimum and "online" in point:
            self._warn_below_minimum(point, span)
        return {"curtailed_kw": curtailed_kw, "cost": curtailed_kw * self._cost_per_kwh.over(span) * span.hours}

    def _warn_below_minimum(self, point: Arrays, span: Span) -> None:
        least_kw = np.minimum(np.minimum(self.min_kw.over(span), point["available_kw"]), self._most_kw)
        short_kw = (least_kw + point["p_kw"]) * point["online"]
        for i in np.flatnonzero(short_kw > 1e-3).tolist():
            text = f"it is cut to {short_kw[i]:.4g} kW below its min_kw, since an island or its volt_watt takes no more"
            self.setting.warn(self.setting.names[i], text, span.start)
