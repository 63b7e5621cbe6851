"""From a learner's vector to setpoints, and from what an agent sees to a vector."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from cosim.agent import Setpoints
from cosim.clock import DAY, HOUR, Array
from cosim.errors import InputError, hint
from cosim.model import Model
from cosim.observation import Observation
from cosim.results.result import Result
from cosim.series.series import Constant, Series
from cosim.site import Site

Act: TypeAlias = Callable[[dict[str, float], Observation], Setpoints | None]
Observe: TypeAlias = Callable[[Observation], Any]
Ranges: TypeAlias = dict[str, tuple[float, float]]

_CLOCK = ("day_sin", "day_cos", "elapsed")
_DIRECTIONS = {"load": (0, 1), "storage": (-1, 1), "generator": (-1, 0), "renewable": (-1, 0)}


def action_ranges(site: Site, wanted: Sequence[str] | Mapping[str, tuple[float, float]] | None, free: bool) -> Ranges:
    """What -1 and 1 stand for in each action. With `free`, a name need not be that of a setpoint."""
    devices = site.scenario.devices
    reach = site.reach if free or can_delegate(site) else site.devices
    rated = {f"{name}.p_kw": span for name in reach if (span := _power_range(devices[name].model))}
    ranges = {}
    for name in rated if wanted is None else _names(wanted):
        if not free:
            _check_setpoint(name, site, reach)
        if isinstance(wanted, Mapping):
            ranges[name] = _checked_range(name, wanted[name])
        elif name in rated:
            ranges[name] = rated[name]
        else:
            raise InputError(f"actions: {name} has no known range; give one, as in {{{name!r}: (0, 1)}}")
    if not ranges:
        raise InputError(f"{site.name} commands no device with a rated p_kw; give `actions`, and for messages `act`")
    return ranges


def can_delegate(site: Site) -> bool:
    """An agent with a method `delegate(setpoints, seen)` knows how to tell its children what the learner wants."""
    return bool(site.children) and hasattr(site.scenario.agents[site.name].agent, "delegate")


def set_devices(values: dict[str, float], seen: Observation) -> Setpoints:
    """The default `act`: each value is the setpoint that it is named after."""
    site, setpoints = seen.site, dict[str, dict[str, float]]()
    for name, value in values.items():
        device, _, attribute = name.rpartition(".")
        setpoints.setdefault(device, {})[attribute] = value
    if can_delegate(site):
        site.scenario.agents[site.name].agent.delegate(setpoints, seen)  # type: ignore[attr-defined]
    return {device: setpoints[device] for device in site.devices if device in setpoints}


def _power_range(model: Model) -> tuple[float, float] | None:
    """Its largest parameter in kW, in the direction of its role."""
    powers = [value for key, value in model if key.endswith("_kw") and isinstance(value, int | float | Series)]
    rating_kw = max((power.bounds()[1] if isinstance(power, Series) else power for power in powers), default=0)
    if rating_kw <= 0 or model.role == "none" or (model.commands is not None and "p_kw" not in model.commands):
        return None
    low, high = _DIRECTIONS[model.role]
    return low * rating_kw + 0.0, high * rating_kw + 0.0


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


def _names(given: Sequence[str] | Mapping[str, Any]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


class NamedView:
    """Observes by name. A series gives a value for each step of the horizon, and anything else gives one."""

    def __init__(self, seen: Observation, names: Sequence[str] | None, horizon: int) -> None:
        self._names = list(_usual_names(seen)) if names is None else _names(names)
        self._steps = max(-(-horizon // seen.site.step), 1)
        self.labels: list[str] = []
        for name in self._names:
            try:
                size = len(self._read(name, seen))
            except LookupError as error:
                raise InputError(f"observations: {name}: {error}") from error
            self.labels += [name] if size == 1 else [f"{name}[{k}]" for k in range(size)]

    def __call__(self, seen: Observation) -> Array:
        return np.concatenate([np.empty(0), *(self._read(name, seen) for name in self._names)])

    def at_end(self, last: Array, result: Result, site: Site) -> Array:
        """No agent acts at the end of the run. Measurements come from its records, and series stay as last seen."""
        final = dict(zip(_CLOCK, _clock_values(site, site.clock.duration), strict=True))
        for name in self._names:
            owner, _, attribute = name.rpartition(".")
            if attribute in result.recorded.get(owner, ()) and not _is_series(site, owner, attribute):
                final[name] = result.series(owner, attribute).iloc[-1]
        return np.array([final.get(label, value) for label, value in zip(self.labels, last, strict=True)])

    def _read(self, name: str, seen: Observation) -> Any:
        if name in _CLOCK:
            return [_clock_values(seen.site, seen.span.start)[_CLOCK.index(name)]]
        owner, dot, attribute = name.rpartition(".")
        if not dot:
            raise LookupError(f"write a name such as store.soc or market.buy_per_kwh, or one of {', '.join(_CLOCK)}")
        if owner != "market" and not _is_series(seen.site, owner, attribute):
            return [seen.state(owner, attribute)]
        ahead = seen.forecast(owner, attribute, self._steps * seen.site.step)
        return ahead[np.minimum(np.arange(self._steps), len(ahead) - 1)]


def _usual_names(seen: Observation) -> Iterator[str]:
    """The clock, the states and voltages in the seat's reach, the last exchange, and every series that varies."""
    site, scenario = seen.site, seen.site.scenario
    yield from _CLOCK
    yield from (f"{name}.{state}" for name in site.reach for state in seen.states(name))
    yield "grid.p_kw"
    buses = dict.fromkeys(scenario.devices[name].bus for name in site.reach)
    yield from (f"{scenario.grid.elements.buses[bus]}.vm_pu" for bus in buses if bus is not None)
    owners = {"market": scenario.market, **{name: device.model for name, device in scenario.devices.items()}}
    for owner, parameters in owners.items():
        yield from (f"{owner}.{k}" for k, v in parameters if isinstance(v, Series) and not isinstance(v, Constant))


def _is_series(site: Site, owner: str, attribute: str) -> bool:
    device = site.scenario.devices.get(owner)
    return device is not None and isinstance(getattr(device.model, attribute, None), Series)


def _clock_values(site: Site, seconds: float) -> tuple[float, float, float]:
    local = site.clock.time(seconds)
    angle = math.tau * (local.hour * HOUR + local.minute * 60 + local.second) / DAY
    return math.sin(angle), math.cos(angle), seconds / site.clock.duration
