"""From what an agent sees to a learner's vector, and to the measurements that a reward can use."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, TypeAlias

import numpy as np

from cosim.clock import DAY, HOUR, Array, Clock, Span
from cosim.errors import InputError
from cosim.gym.actions import largest, names_in
from cosim.gym.step_kpis import with_a_value
from cosim.observation import Observation
from cosim.results.journal import SETPOINT
from cosim.results.result import Result
from cosim.series.bank import Bank
from cosim.series.series import Constant, Series
from cosim.site import Site

Observe: TypeAlias = Callable[[Observation], Any]

_CLOCK = ("day_sin", "day_cos", "elapsed")
_NUMBER = (float, int)
_ALL = slice(None)
_POWERS = ("p_kw", "q_kvar")
_CENTRES_AND_SPANS = {"pu": (1.0, 0.1), "percent": (0.0, 100.0)}


class NamedView:
    """Observes by name. A series gives a value for each step of the horizon, and anything else gives one."""

    def __init__(self, seen: Observation, names: Sequence[str] | None, horizon: int, endless: bool) -> None:
        """An `endless` task has no use for the share of the run that is over."""
        usual = (name for name in _usual_names(seen) if not (endless and name == "elapsed"))
        self._names = list(usual) if names is None else names_in(names)
        self._steps = max(-(-horizon // seen.site.step), 1)
        self._series = [name for name in self._names if _is_forecast(seen.site, name)]
        self.labels: list[str] = []
        for name in self._names:
            try:
                self._check(name, seen)
            except LookupError as error:
                raise InputError(f"observations: {name}: {error}") from error
            self.labels += self._labels_of(name)

    def begin(self, seen: Observation) -> None:
        """Series that are known ahead are read together, and the others as each is forecast."""
        site, forecasts = seen.site, seen._agent_state.forecasts
        certain = [name for name in self._series if forecasts.is_certain(*_parts(name))]
        uncertain = [name for name in self._series if name not in certain]
        states = [name for name in self._names if name not in _CLOCK and name not in self._series]
        self._uncertain, self._states = list(map(_parts, uncertain)), [(name, *_parts(name)) for name in states]
        series = [site.scenario.series(*_parts(name)) for name in certain]
        self._bank = Bank(series, site.clock, site.step) if series else None
        read = [*_CLOCK, *states, *(label for name in uncertain for label in self._labels_of(name))]
        read += [label for labels in zip(*map(self._labels_of, certain), strict=True) for label in labels]
        places = {label: place for place, label in enumerate(read)}
        self._order = [places[label] for label in self.labels]

    def __call__(self, seen: Observation, measured: Mapping[str, float]) -> list[float]:
        """`measured` is what the seat's `Gauges` have read at this step."""
        site, now = seen.site, seen.span.start
        values = _clock_values(site.clock, now)
        for name, owner, attribute in self._states:
            values.append(measured[name] if name in measured else seen.state(owner, attribute))
        for owner, attribute in self._uncertain:
            ahead = seen.forecast(owner, attribute, self._steps * site.step).tolist()
            values += ahead + ahead[-1:] * (self._steps - len(ahead))
        if self._bank is not None:
            rows = self._bank.steps(int(now // site.step), self._steps).tolist()
            for row in rows + rows[-1:] * (self._steps - len(rows)):
                values += row
        return [values[place] for place in self._order]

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

    def _labels_of(self, name: str) -> list[str]:
        return [f"{name}[{k}]" for k in range(self._steps)] if self._steps > 1 and name in self._series else [name]

    def _check(self, name: str, seen: Observation) -> None:
        if name in self._series:
            seen.forecast(*_parts(name), seen.site.step)
        elif "." in name:
            seen.state(*_parts(name))
        elif name not in _CLOCK:
            raise LookupError(f"write a name such as store.soc or market.buy_per_kwh, or one of {', '.join(_CLOCK)}")


class Gauges:
    """Every measurement of the devices in a seat's reach, by names such as `store.soc`, if it has a value."""

    def __init__(self, site: Site) -> None:
        self._groups = site.groups(site.reach)
        self._members = [
            (group.fleet, [(f"{d.name}.", k) for d, k in zip(group.devices, group.positions.tolist(), strict=True)])
            for group in self._groups
        ]

    def read(self, seen: Observation) -> dict[str, float]:
        measured, taken, noise = {}, seen._measured, seen._agent_state.noise
        for fleet, members in self._members:
            for attribute in taken.now.fleets[fleet].attributes():
                if (values := taken.of_fleet(fleet, attribute)) is not None:
                    numbers = noise.added(values, attribute, taken.now.time, fleet, _ALL).tolist()
                    for prefix, position in members:
                        if isinstance(number := numbers[position], _NUMBER):
                            measured[prefix + attribute] = float(number)
        self._measured = measured
        return with_a_value(measured)

    def at_end(self, result: Result, states: Mapping[int, Mapping[str, Any]], span: Span) -> dict[str, float]:
        """`states` are those of each fleet at the end of the run."""
        last = {}
        for group in self._groups:
            for device, position in zip(group.devices, group.positions, strict=True):
                for key in result.recorded.get(device.name, ()):
                    if not key.startswith(SETPOINT) or f"{device.name}.{key}" in self._measured:
                        last[f"{device.name}.{key}"] = _last_recorded(result, device.name, key, span)
                for key, values in states.get(group.fleet, {}).items():
                    if key not in _POWERS:
                        last[f"{device.name}.{key}"] = float(values[position])
        return with_a_value(last)


def _last_recorded(result: Result, owner: str, attribute: str, span: Span) -> float:
    """A power is the mean over the seat's last step, as it is in every other step."""
    starts, values = result._timed(owner, attribute)
    if attribute not in _POWERS or starts[-1] <= span.start:
        return float(values[-1])
    seconds = np.diff(np.append(starts, span.end).clip(span.start))
    return float(np.average(values[seconds > 0], weights=seconds[seconds > 0]))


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


def _is_forecast(site: Site, name: str) -> bool:
    owner, attribute = _parts(name)
    return owner == "market" or _is_series(site, owner, attribute)


def _parts(name: str) -> tuple[str, str]:
    owner, _, attribute = name.rpartition(".")
    return owner, attribute


def _clock_values(clock: Clock, seconds: float) -> list[float]:
    local = datetime.fromtimestamp(clock.start.timestamp() + seconds, clock.zone)
    angle = math.tau * (local.hour * HOUR + local.minute * 60 + local.second) / DAY
    return [math.sin(angle), math.cos(angle), seconds / clock.duration]
