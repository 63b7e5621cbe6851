"""From what an agent sees to a learner's vector, and to the measurements that a reward can use."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from cosim.clock import DAY, HOUR, Array, Clock, Span
from cosim.errors import InputError
from cosim.gym.actions import largest, names_in
from cosim.observation import Observation
from cosim.results.result import Result
from cosim.series.series import Constant, Series
from cosim.site import Site

Observe: TypeAlias = Callable[[Observation], Any]

_CLOCK = ("day_sin", "day_cos", "elapsed")
_NUMBER = (float, int)
_POWERS = ("p_kw", "q_kvar")
_CENTRES_AND_SPANS = {"pu": (1.0, 0.1), "percent": (0.0, 100.0)}


class NamedView:
    """Observes by name. A series gives a value for each step of the horizon, and anything else gives one."""

    def __init__(self, seen: Observation, names: Sequence[str] | None, horizon: int, endless: bool) -> None:
        """An `endless` task has no use for the share of the run that is over."""
        usual = (name for name in _usual_names(seen) if not (endless and name == "elapsed"))
        self._names = list(usual) if names is None else names_in(names)
        self._steps = max(-(-horizon // seen.site.step), 1)
        self._readers: list[Callable[[Observation], list[float]]] = []
        self.labels: list[str] = []
        for name in self._names:
            try:
                self._readers.append(self._reader(name, seen.site))
                size = len(self._readers[-1](seen))
            except LookupError as error:
                raise InputError(f"observations: {name}: {error}") from error
            self.labels += [name] if size == 1 else [f"{name}[{k}]" for k in range(size)]

    def __call__(self, seen: Observation) -> list[float]:
        return [value for read in self._readers for value in read(seen)]

    def at_end(
        self, last: Sequence[float], result: Result, site: Site, span: Span, measured: Mapping[str, float]
    ) -> list[float]:
        """No agent acts at the end of the run. Measurements come from its records, and series stay as last seen."""
        final = dict(zip(_CLOCK, _clock_values(site.clock, site.clock.duration), strict=True))
        for name in self._names:
            owner, _, attribute = name.rpartition(".")
            if _is_series(site, owner, attribute):
                continue
            if name in measured:
                final[name] = measured[name]
            elif attribute in result.recorded.get(owner, ()):
                final[name] = _last_recorded(result, owner, attribute, span)
        return [final.get(label, value) for label, value in zip(self.labels, last, strict=True)]

    def scales(self, site: Site) -> tuple[Array, Array]:
        """What to take from each value, and what to divide it by, to bring it to about -1 to 1."""
        centres, spans = np.reshape([_scale(label, site) for label in self.labels], (-1, 2)).T
        return centres, np.where((spans > 0) & np.isfinite(spans), spans, 1)

    def _reader(self, name: str, site: Site) -> Callable[[Observation], list[float]]:
        if name in _CLOCK:
            return partial(_clock_value, _CLOCK.index(name))
        owner, dot, attribute = name.rpartition(".")
        if not dot:
            raise LookupError(f"write a name such as store.soc or market.buy_per_kwh, or one of {', '.join(_CLOCK)}")
        if owner != "market" and not _is_series(site, owner, attribute):
            return lambda seen: [seen.state(owner, attribute)]
        return partial(self._ahead, owner, attribute)

    def _ahead(self, owner: str, series: str, seen: Observation) -> list[float]:
        ahead = seen.forecast(owner, series, self._steps * seen.site.step).tolist()
        return ahead + ahead[-1:] * (self._steps - len(ahead))


class Gauges:
    """Every measurement of the devices in a seat's reach, by names such as `store.soc`, if it has a value."""

    def __init__(self, site: Site) -> None:
        self._groups = site.groups(site.reach)

    def read(self, seen: Observation) -> dict[str, float]:
        measured = {}
        for group in self._groups:
            for attribute in seen._measured.now.fleets[group.fleet].attributes():
                if seen._measured.of_fleet(group.fleet, attribute) is not None:
                    for device, value in zip(group.devices, seen.state(group, attribute).tolist(), strict=True):
                        if isinstance(value, _NUMBER) and math.isfinite(value):
                            measured[f"{device.name}.{attribute}"] = float(value)
        return measured

    def at_end(self, result: Result, states: Mapping[int, Mapping[str, Any]], span: Span) -> dict[str, float]:
        """`states` are those of each fleet at the end of the run."""
        last = {}
        for group in self._groups:
            for device, position in zip(group.devices, group.positions, strict=True):
                for key in result.recorded.get(device.name, ()):
                    last[f"{device.name}.{key}"] = _last_recorded(result, device.name, key, span)
                for key, values in states.get(group.fleet, {}).items():
                    if key not in _POWERS:
                        last[f"{device.name}.{key}"] = float(values[position])
        return {name: value for name, value in last.items() if math.isfinite(value)}


def _last_recorded(result: Result, owner: str, attribute: str, span: Span) -> float:
    """A power is the mean over the seat's last step, as it is in every other step."""
    recorded = result.series(owner, attribute)
    if attribute not in _POWERS:
        return float(recorded.iloc[-1])
    starts = recorded.index.as_unit("s").asi8 - span.clock.start.timestamp()
    seconds = np.diff(np.append(starts, span.end).clip(span.start))
    return float(np.average(recorded.to_numpy()[seconds > 0], weights=seconds[seconds > 0]))


def _scale(label: str, site: Site) -> tuple[float, float]:
    owner, _, attribute = (label.rpartition("[")[0] if label.endswith("]") else label).rpartition(".")
    scenario, unit = site.scenario, "kw" if attribute in _POWERS else attribute.rpartition("_")[2]
    if owner == "market" or _is_series(site, owner, attribute):
        return 0, scenario.series(owner, attribute).rating
    if unit in _CENTRES_AND_SPANS:
        return _CENTRES_AND_SPANS[unit]
    if unit == "s" and not attribute.endswith("_per_s"):
        return 0, site.clock.duration
    if owner == "grid":
        return 0, sum(largest(device.model, unit) for device in scenario.devices.values())
    return 0, largest(scenario.devices[owner].model, unit) if owner in scenario.devices and "_" in attribute else 1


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


@lru_cache(maxsize=1)
def _clock_values(clock: Clock, seconds: float) -> tuple[float, float, float]:
    local = (clock.start + timedelta(seconds=seconds)).astimezone(clock.zone)
    angle = math.tau * (local.hour * HOUR + local.minute * 60 + local.second) / DAY
    return math.sin(angle), math.cos(angle), seconds / clock.duration


def _clock_value(position: int, seen: Observation) -> list[float]:
    return [_clock_values(seen.site.clock, seen.span.start)[position]]
