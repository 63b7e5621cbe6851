"""The scenario's `investment`: what the devices cost to buy and to keep, and how long they last."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import Field, model_validator

from cosim.billing.capital import Capital, Outlay
from cosim.billing.market import Market
from cosim.clock import DAY, Clock
from cosim.errors import hint
from cosim.model import Model
from cosim.parameters import Magnitude, Name, Parameters, Positive, Share
from cosim.scenario.components import ScenarioComponents
from cosim.scenario.problems import Key, Problems
from cosim.series.local_time import months_of
from cosim.series.series import Series

if TYPE_CHECKING:
    from cosim.scenario.scenario import Scenario

_RATINGS = ("size_kw", "peak_kw", "rated_kw", "max_kw", "pump_kw", "power_kw", "max_heat_kw")
_HIGHEST_YIELD = 1.5
"""No plant gives this many kW for each kW of its rating."""


class Asset(Parameters):
    """What one device costs. Each copy counts, and a device of size 0 costs nothing."""

    cost: Magnitude = 0
    """Whatever its size."""
    per_kw: Magnitude = 0
    """For each kW of `peak_kw`, `rated_kw`, `max_kw` or `pump_kw`, or of the `scale` of a plant's profile or file."""
    per_kwh: Magnitude = 0
    """For each kWh of `capacity_kwh`."""
    upkeep_per_year: Magnitude = 0
    """An amount of money."""
    upkeep_per_kw_year: Magnitude = 0
    """For each kW that `per_kw` counts."""
    upkeep_per_kwh_year: Magnitude = 0
    """For each kWh of `capacity_kwh`."""
    life_years: Positive | None = None
    """Its life by the calendar. It lasts until the first of its lives is over, and the outlay is spread over that."""
    life_hours: Positive | None = None
    """A generator's life in running hours."""
    life_cycles: Positive | None = None
    """A store's life in full cycles."""

    @model_validator(mode="after")
    def _has_a_life(self) -> Self:
        if not (self.life_years or self.life_hours or self.life_cycles):
            raise ValueError("needs `life_years`, `life_hours` or `life_cycles`")
        return self


class Investment(Parameters):
    """Outlays, which count in `capital_cost` and `total_cost` as annuities."""

    discount_rate: Share = 0
    """For a year, such as 0.05."""
    years: Annotated[int, Field(ge=1, le=200)] | None = None
    """The project's life. With it, the run has a `cash_flow`, and the KPIs `npc` and `lcoe`."""
    escalation: Annotated[float, Field(gt=-1, lt=1)] = 0
    """The yearly rise of the running costs after the first year, such as 0.02."""
    devices: dict[Name, Asset] = {}
    """By the device's name. `grid` is the connection, whose rating is `grid.max_import_kw`."""

    @model_validator(mode="after")
    def _escalates_over_years(self) -> Self:
        if self.escalation and self.years is None:
            raise ValueError("has `escalation`, which needs the project's life in `years`")
        return self


def capital_of(investment: Investment, components: ScenarioComponents, problems: Problems) -> Capital:
    """Price each device that the section names. Mistakes go to `problems`."""
    outlays: list[Outlay] = []
    for name, asset in investment.devices.items():
        key: Key = ("investment", "devices", name)
        if name == "grid":
            with problems.at(key):
                outlays += _connection(asset, components.data.get("grid") or {})
            continue
        entries = [own for own, written in components.written["devices"].items() if name in (own, written[-1])]
        if not entries:
            problems.add(key, f"there is no device {name!r}.{hint(name, components.written['devices'])}")
        for family in (components.families[entry] for entry in entries if entry in components.families):
            with problems.at(key):
                outlay = _outlay(asset, family.device.model, _written(components.data, family.key), key, problems)
                outlays += [outlay._replace(device=device) for device in family.names()] if outlay else []
    return Capital(outlays, investment.discount_rate, investment.years, investment.escalation)


def capacities_kwh(scenario: "Scenario") -> dict[str, float]:
    """The capacity of each electrical store that states one."""
    stores = (device for device in scenario.devices.values() if device.model.role == "storage")
    return {store.name: kwh for store in stores if (kwh := _size_kwh(store.model)) is not None}


def warn_of_short_runs(investment: Investment, market: Market, clock: Clock, problems: Problems) -> None:
    """Say where scaling the run to a year may mislead."""
    months, days = months_of(clock), clock.duration / DAY
    if market.charges and market.charges.peaks and (times := len(months.names) / months.share.sum()) > 1.01:
        problems.warn(
            ("investment",),
            f"demand charges are due in full for each month, and the run covers {months.days.sum():.3g} days in "
            f"{len(months.names)} of them, so `total_cost` and the payback weigh those charges {times:.3g} times too "
            "much. Run whole months",
        )
    if investment.years and days < 364:
        problems.warn(
            ("investment", "years"),
            f"the run covers {days:.3g} of a year's 365 days, so its running costs, load, hours and cycles are taken "
            f"{365 / days:.3g} times for each year. Run a whole year to count the seasons",
        )


def _outlay(asset: Asset, model: Model, written: Mapping[str, Any], key: Key, problems: Problems) -> Outlay | None:
    """None for a device that is not built."""
    by_kw, by_kwh = asset.per_kw or asset.upkeep_per_kw_year, asset.per_kwh or asset.upkeep_per_kwh_year
    size_kwh, (size_kw, doubt) = _size_kwh(model), _size_kw(model, written)
    if by_kwh and size_kwh is None:
        name = "per_kwh" if asset.per_kwh else "upkeep_per_kwh_year"
        raise ValueError(f"has `{name}`, and the device has no `capacity_kwh`; give its `cost`")
    if by_kw and size_kw is None:
        name = "per_kw" if asset.per_kw else "upkeep_per_kw_year"
        raise ValueError(f"has `{name}`, and the device has no rating such as `max_kw`; give its `cost`")
    if asset.life_cycles and (size_kwh is None or model.role != "storage"):
        raise ValueError("has `life_cycles`, and the device is no store with a `capacity_kwh`; give its `life_years`")
    if asset.life_hours and model.role != "generator":
        raise ValueError("has `life_hours`, and the device is no generator; give its `life_years`")
    if size_kwh == 0 or (size_kwh is None and size_kw == 0):
        return None
    if by_kw and doubt:
        problems.warn(key, doubt)
    return _priced(asset, size_kw if by_kw and size_kw else 0, size_kwh or 0)


def _connection(asset: Asset, grid: Mapping[str, Any]) -> list[Outlay]:
    if not isinstance(kw := grid.get("max_import_kw"), int | float):
        raise ValueError("prices the connection, which needs a number as `grid.max_import_kw`")
    if asset.per_kwh or asset.upkeep_per_kwh_year or asset.life_hours or asset.life_cycles:
        raise ValueError("prices the connection, which has no capacity, running hours or cycles")
    return [_priced(asset, kw, 0)] if kw else []


def _priced(asset: Asset, kw: float, kwh: float) -> Outlay:
    return Outlay(
        device="",
        parts=(
            (asset.cost, asset.upkeep_per_year),
            (asset.per_kw * kw, asset.upkeep_per_kw_year * kw),
            (asset.per_kwh * kwh, asset.upkeep_per_kwh_year * kwh),
        ),
        kw=kw,
        kwh=kwh,
        life_years=asset.life_years or math.inf,
        life_hours=asset.life_hours or math.inf,
        life_cycles=asset.life_cycles or math.inf,
    )


def _size_kwh(model: Model) -> float | None:
    return _first_number(model, ("size_kwh", "capacity_kwh"))


def _size_kw(model: Model, written: Mapping[str, Any]) -> tuple[float | None, str]:
    """The rating that a price per kW is for, and a warning if that may not be what the user means."""
    rating_kw, available_kw = _first_number(model, _RATINGS), getattr(model, "available_kw", None)
    if rating_kw is not None or not isinstance(available_kw, Series):
        return rating_kw, ""
    form, highest_kw = written.get("available_kw"), available_kw.bounds()[1]
    form = form if isinstance(form, Mapping) else {}
    if "profile" in form:
        return float(form.get("scale", 1)), ""
    if "file" in form and (scale := float(form.get("scale", -1))) >= 0:
        doubt = (
            f"`per_kw` counts the file's `scale` of {scale:g} as the rating, and the plant gives up to "
            f"{highest_kw:.6g} kW. If the file is not in kW for each kW of rating, give the plant's `cost`"
        )
        return scale, doubt if highest_kw > _HIGHEST_YIELD * scale else ""
    return highest_kw, f"has no rating, so `per_kw` counts its highest `available_kw`, {highest_kw:.6g}"


def _first_number(model: Model, names: tuple[str, ...]) -> float | None:
    values = (getattr(model, name, None) for name in names)
    return next((value for value in values if isinstance(value, int | float)), None)


def _written(data: Any, key: Key) -> Mapping[str, Any]:
    for part in key:
        data = data[part]
    return data
