"""What the devices cost to build, spread over their lives."""

from collections.abc import Mapping
from typing import Any

from cosim.billing.capital import Capital, annuity_factor
from cosim.billing.market import Market
from cosim.clock import Clock
from cosim.errors import hint
from cosim.model import Model
from cosim.parameters import Magnitude, Name, Parameters, Positive, Share
from cosim.scenario.components import ScenarioComponents
from cosim.scenario.problems import Key, Problems
from cosim.series.local_time import months_of
from cosim.series.series import Series

_RATINGS = ("peak_kw", "rated_kw", "max_kw", "pump_kw", "power_kw")


class Asset(Parameters):
    """What one device costs. Each copy counts, and a device of size 0 costs nothing."""

    cost: Magnitude = 0
    """Whatever its size."""
    per_kw: Magnitude = 0
    """For each kW of `peak_kw`, `rated_kw`, `max_kw` or `pump_kw`, or of the `scale` of a plant's profile."""
    per_kwh: Magnitude = 0
    """For each kWh of `capacity_kwh`."""
    upkeep_per_year: Magnitude = 0
    """An amount of money."""
    life_years: Positive
    """The time over which the outlay is paid off."""


class Investment(Parameters):
    """Outlays, which count in `capital_cost` and `total_cost` as annuities."""

    discount_rate: Share = 0
    """For a year, such as 0.05."""
    devices: dict[Name, Asset]
    """By the device's name."""


def capital_of(investment: Investment, roster: ScenarioComponents, problems: Problems) -> Capital:
    outlay = annuity = upkeep = 0.0
    for name, asset in investment.devices.items():
        key: Key = ("investment", "devices", name)
        entries = [own for own, written in roster.written["devices"].items() if name in (own, written[-1])]
        if not entries:
            problems.add(key, f"there is no device {name!r}.{hint(name, roster.written['devices'])}")
        for family in (roster.families[entry] for entry in entries if entry in roster.families):
            with problems.at(key):
                price = _price(asset, family.device.model, _written(roster.data, family.key), key, problems)
                if price is not None:
                    outlay += price * family.size
                    annuity += price * family.size * annuity_factor(investment.discount_rate, asset.life_years)
                    upkeep += asset.upkeep_per_year * family.size
    return Capital(outlay, annuity, upkeep)


def warn_of_parts_of_months(market: Market, clock: Clock, problems: Problems) -> None:
    months = months_of(clock)
    if market.charges and market.charges.peaks and (times := len(months.names) / months.share.sum()) > 1.01:
        problems.warn(
            ("investment",),
            f"demand charges are due in full for each month, and the run covers {months.days.sum():.3g} days in "
            f"{len(months.names)} of them, so `total_cost` and the payback weigh those charges {times:.3g} times too "
            "much. Run whole months",
        )


def _price(asset: Asset, model: Model, written: Mapping[str, Any], key: Key, problems: Problems) -> float | None:
    """None for a device that is not built."""
    size_kwh = getattr(model, "size_kwh", getattr(model, "capacity_kwh", None))
    size_kw = getattr(model, "size_kw", None)
    for rating in _RATINGS:
        size_kw = getattr(model, rating, None) if size_kw is None else size_kw
    if size_kw is None and isinstance(available_kw := getattr(model, "available_kw", None), Series):
        form = written.get("available_kw")
        is_profile = isinstance(form, Mapping) and "profile" in form
        size_kw = float(form.get("scale", 1)) if is_profile else available_kw.bounds()[1]  # type: ignore[union-attr]
        if asset.per_kw and size_kw and not is_profile:
            problems.warn(key, f"has no rating, so `per_kw` counts its highest `available_kw`, {size_kw:.6g}")
    if asset.per_kwh and not isinstance(size_kwh, int | float):
        raise ValueError("has `per_kwh`, and the device has no `capacity_kwh`; give its `cost`")
    if asset.per_kw and not isinstance(size_kw, int | float):
        raise ValueError("has `per_kw`, and the device has no rating such as `max_kw`; give its `cost`")
    if size_kwh == 0 or (size_kwh is None and size_kw == 0):
        return None
    return asset.cost + (asset.per_kw and asset.per_kw * size_kw) + (asset.per_kwh and asset.per_kwh * size_kwh)  # type: ignore[operator]


def _written(data: Any, key: Key) -> Mapping[str, Any]:
    for part in key:
        data = data[part]
    return data
