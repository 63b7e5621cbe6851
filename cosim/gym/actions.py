"""From a learner's vector to setpoints."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from cosim.agent import Setpoints
from cosim.errors import InputError, hint
from cosim.model import Model
from cosim.observation import Observation
from cosim.series.series import Series
from cosim.site import Site

Act: TypeAlias = Callable[[dict[str, float], Observation], Setpoints | None]
Actions: TypeAlias = Sequence[str] | Mapping[str, tuple[float, float]]
Ranges: TypeAlias = dict[str, tuple[float, float]]

_DIRECTIONS = {"load": (0, 1), "storage": (-1, 1), "generator": (-1, 0), "renewable": (-1, 0)}


def action_ranges(site: Site, wanted: Actions | None, free: bool) -> Ranges:
    """What -1 and 1 stand for in each action. With `free`, a name need not be that of a setpoint."""
    devices = site.scenario.devices
    reach = site.reach if free or can_delegate(site) else site.devices
    rated = {f"{name}.p_kw": span for name in reach if (span := _power_range(devices[name].model))}
    usual = [key for name in reach if (key := f"{name}.p_kw") in rated and _can_move(devices[name].model)]
    ranges = {}
    for name in usual if wanted is None else names_in(wanted):
        if not free:
            _check_setpoint(name, site, reach)
        if isinstance(wanted, Mapping):
            ranges[name] = _checked_range(name, wanted[name])
        elif name in rated:
            ranges[name] = rated[name]
        else:
            raise InputError(f"actions: {name} has no known range; give one, as in {{{name!r}: (0, 1)}}")
    if not ranges:
        cure = "give `actions`, and for messages `act`"
        raise InputError(f"{site.name} commands no device with a rated p_kw that can move; {cure}")
    return ranges


def ends_of(ranges: Ranges, site: Site) -> Ranges:
    """Default ranges, widened to what this episode's series reach: a plant's -1 is all that it has, on any day."""
    ends = dict(ranges)
    for name, (low, high) in ranges.items():
        if device := site.scenario.devices.get(name.removesuffix(".p_kw")):
            if device.model.role == "renewable":
                ends[name] = min(low, -largest(device.model, "kw")), high
            elif device.model.role == "load":
                ends[name] = low, max(high, largest(device.model, "kw", Series))
    return ends


def can_delegate(site: Site) -> bool:
    """An agent with a method `delegate(setpoints, seen)` knows how to tell its children what the learner wants."""
    return bool(site.children) and hasattr(site.scenario.agents[site.name].agent, "delegate")


def set_devices(values: dict[str, float], seen: Observation) -> Setpoints:
    """The default `act`: each value is the setpoint that it is named after."""
    site = seen.site
    setpoints: dict[str, dict[str, float]] = {}
    for name, value in values.items():
        device, _, attribute = name.rpartition(".")
        setpoints.setdefault(device, {})[attribute] = value
    if not site.children:  # then every action is of a device of its own
        return setpoints
    if can_delegate(site):
        site.scenario.agents[site.name].agent.delegate(setpoints, seen)  # type: ignore[attr-defined]
    return {device: setpoints[device] for device in site.devices if device in setpoints}


def largest(model: Model, unit: str, kind: Any = int | float | Series) -> float:
    """The largest of its parameters in a unit, or 0. A series counts with its rating. A plant's minimum is none."""
    left_out = "min_kw" if model.role == "renewable" else None
    values = [value for key, value in model if key.endswith(f"_{unit}") and key != left_out and isinstance(value, kind)]
    sizes = (value.rating if isinstance(value, Series) else abs(value) for value in values)
    return max(filter(math.isfinite, sizes), default=0.0)


def names_in(given: Sequence[str] | Mapping[str, Any]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def _power_range(model: Model) -> tuple[float, float] | None:
    """Its rating, in the direction of its role."""
    rating_kw = largest(model, "kw")
    if model.role == "renewable":
        stated_kw = min(largest(model, "kw", int | float) or math.inf, getattr(model, "feed_limit_kw", math.inf))
        rating_kw = stated_kw if stated_kw < math.inf else rating_kw
    if rating_kw <= 0 or model.role == "none" or (model.commands is not None and "p_kw" not in model.commands):
        return None
    low, high = _DIRECTIONS[model.role]
    if (back_kw := getattr(model, "max_discharge_kw", None)) is not None and model.role in ("load", "storage"):
        return 0.0 - (back_kw.rating if isinstance(back_kw, Series) else back_kw), float(rating_kw)
    if least_kw := getattr(model, "pump_low_kw", 0):
        return float(least_kw), float(rating_kw)
    return low * rating_kw + 0.0, high * rating_kw + 0.0


def _can_move(model: Model) -> bool:
    curtail_max = getattr(model, "curtail_max", None)
    return getattr(model, "control", None) != "none" and not (
        isinstance(curtail_max, Series) and not curtail_max.rating
    )


def _check_setpoint(name: str, site: Site, reach: Sequence[str]) -> None:
    device, _, attribute = name.rpartition(".")
    if device not in reach:
        known = [f"{other}.p_kw" for other in reach]
        raise InputError(f"actions: {name!r} is no setpoint of a device that {site.name} commands.{hint(name, known)}")
    accepted = site.scenario.devices[device].model.commands
    if accepted is not None and attribute not in accepted:
        raise InputError(f"actions: {device} does not take {attribute!r}.{hint(attribute, accepted)}")


def _checked_range(name: str, given: Any) -> tuple[float, float]:
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"actions: the range of {name} is {given!r}; it must be two finite numbers, the lower first")
    return low, high
