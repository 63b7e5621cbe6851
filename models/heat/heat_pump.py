"""A heat pump, a heating rod or a chiller."""

import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np
from pydantic import ValidationInfo, model_validator

from cosim.capability import HeatTraits, Traits
from cosim.clock import Array, Span
from cosim.fleet import Arrays, Setting, Wanted
from cosim.heat.fleet import HeatRange
from cosim.model import Model
from cosim.parameters import Efficiency, Magnitude
from cosim.series.series import ZERO, MagnitudeSeries, Series
from models.heat.catalogue import CopFit, cop_fit
from models.heat.sources import HeatSources, mean_over_run

LEAST_LIFT_K = 5
"""A heat exchanger needs a difference of temperature, so the lift never counts as less."""
_ZERO_C_IN_K = 273.15
_TEMPERATURES = ("source", "supply", "outdoor")


class HeatPump(Model):
    """A heat pump. With `cop: 1` it is a heating rod, and on a cooling circuit a chiller.

    Local rule: it gives what its circuit lacks. A setpoint is `p_kw`. It draws more if the circuit still lacks heat,
    and with `yields` less sooner than have heat dumped. Records `heat_kw`, `cop` and `dumped_heat_kw`.
    """

    commands = ("p_kw", "yields")
    certain = ("cop", "supply_c")

    max_kw: Magnitude
    """The most electric power that it draws."""
    min_kw: Magnitude = 0
    """The least electric power while it runs."""
    cop: MagnitudeSeries = ZERO
    """The heat, or cold, that it gives for each kWh of electricity."""
    source_c: Series = ZERO
    """In place of `cop`: the temperature of the air, brine or water that it takes heat from, or a chiller gives to."""
    supply_c: Series = ZERO
    """With `source_c`: the temperature of its circuit."""
    carnot_share: Efficiency = 0.45
    """With `source_c`: its COP over that of Carnot, (`supply_c` + 273.15) / |`supply_c` − `source_c`|."""
    model: str | None = None
    """In place of `carnot_share`: a heat pump that `hplib` has, whose measured COP it takes. Needs the extra `heat`."""
    outdoor_c: Series = ZERO
    """With a `model` that takes heat from brine or water: the temperature outdoors, which stands for its part load."""
    power_factor: Efficiency = 1
    """cos φ, inductive."""

    _mean_cop: float = 1
    _has_cop: bool = False
    _fit: CopFit = CopFit()

    @property
    def has_cop(self) -> bool:
        """Its COP is given, and does not follow from temperatures."""
        return self._has_cop

    def factor(self, name: str) -> float:
        """A number that `cop_of` needs."""
        if name == "has_fit":
            return self.model is not None
        return float(getattr(self._fit if name in CopFit._fields else self, name))

    @model_validator(mode="after")
    def _has_one_cop(self, info: ValidationInfo) -> Self:
        given = self.model_fields_set
        self._has_cop = "cop" in given
        if self.min_kw > self.max_kw > 0:
            raise ValueError(f"min_kw ({self.min_kw:g}) is above max_kw ({self.max_kw:g})")
        self.min_kw = min(self.min_kw, self.max_kw)
        if self.has_cop and (
            others := [key for key in ("source_c", "supply_c", "carnot_share", "model") if key in given]
        ):
            raise ValueError(f"has both `cop` and `{others[0]}`; keep one")
        if not (self.has_cop or {"source_c", "supply_c"} <= given):
            raise ValueError("needs either `cop`, or `source_c` and `supply_c`")
        if self.model is not None:
            self._fit = cop_fit(self.model)
            if "carnot_share" in given:
                raise ValueError("has both `model` and `carnot_share`; keep one")
        if bool(self._fit.per_outdoor_k) != ("outdoor_c" in given):
            raise ValueError("takes `outdoor_c` with a `model` for brine or water, and only then. Air is `source_c`")
        if self.has_cop and self.cop.bounds()[0] <= 0 and not self.cop.is_wired:
            raise ValueError("has a `cop` of 0; it must be above that, such as 3")
        self._mean_cop = float(cop_of(lambda key: np.array(mean_over_run(getattr(self, key), info)), self.factor))
        return self

    def declare_traits(self) -> Traits:
        return Traits(
            predictable=True,
            controllable=True,
            is_absent=self.max_kw == 0,
            max_draw_kw=self.max_kw,
            kvar_per_kw=math.tan(math.acos(self.power_factor)),
            heat=HeatTraits("pump", heat_per_kwh=self._mean_cop),
        )

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "HeatPumps":
        return HeatPumps(members, setting)


def cop_of(series: Callable[[str], Array], factor: Callable[[str], Array | float]) -> Array:
    """The COP of heat pumps, for the plant and for planners.

    Args:
        series: Gives the values of a series parameter.
        factor: Gives each pump's `HeatPump.factor` of a name.
    """
    has_cop = np.asarray(factor("has_cop")) > 0
    if has_cop.all():
        return np.maximum(series("cop"), 1e-6)
    supply_c = series("supply_c")
    lift_k = np.maximum(np.abs(supply_c - series("source_c")), LEAST_LIFT_K)
    cop = factor("carnot_share") * (supply_c + _ZERO_C_IN_K) / lift_k
    if np.count_nonzero(has_fit := factor("has_fit")):
        fitted = factor("constant") + sum(factor(f"per_{at}_k") * series(f"{at}_c") for at in _TEMPERATURES)
        cop = np.where(has_fit, np.maximum(fitted, 1), cop)  # below 1 its heating rod takes over
    return np.where(has_cop, np.maximum(series("cop"), 1e-6), cop) if has_cop.any() else cop


def factors(pumps: Sequence[HeatPump], name: str) -> Array:
    """`HeatPump.factor` of each. Copies share their parameters, which are asked once."""
    each = {id(pump): pump for pump in pumps}
    found = {key: pump.factor(name) for key, pump in each.items()}
    return np.array([found[id(pump)] for pump in pumps], dtype=float)


class HeatPumps(HeatSources[HeatPump]):
    def __init__(self, members: Sequence[HeatPump], setting: Setting) -> None:
        super().__init__(members, setting)
        self._min_kw, self._max_kw = self.column("min_kw"), self.column("max_kw")
        self._series = {key: self.bank(key) for key in ("cop", "source_c", "supply_c", "outdoor_c")}
        self._columns = {key: factors(members, key) for key in ("has_cop", "has_fit", "carnot_share", *CopFit._fields)}
        self._kvar_per_kw = self.trait("kvar_per_kw") if (self.column("power_factor") < 1).any() else None
        self._cop = self.zeros + 1

    def heat_range(self, setpoint: Wanted, span: Span) -> HeatRange:
        cop = self._cop = cop_of(lambda key: self.in_step(self._series[key], span), self._columns.__getitem__)
        told_kw = setpoint["p_kw"] * cop if "p_kw" in setpoint else None
        return self.source_range(setpoint, told_kw, self._min_kw * cop, self._max_kw * cop)

    def power_range(self, span: Span) -> tuple[Array, Array]:
        """By its rating. Its circuit may allow less."""
        return self.zeros, self._max_kw

    def point_at(self, heat_kw: Array, span: Span) -> Arrays:
        p_kw = (0.0 - heat_kw) / self._cop
        q_kvar = self.zeros if self._kvar_per_kw is None else p_kw * self._kvar_per_kw
        return {"p_kw": p_kw, "q_kvar": q_kvar, "heat_kw": heat_kw, "cop": self._cop}

    def apply(self, point: Arrays, span: Span) -> Arrays:
        return {"heat_kw": 0.0 - point["p_kw"] * point["cop"]} if "online" in point else {}
