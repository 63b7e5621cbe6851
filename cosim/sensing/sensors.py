"""What an agent's sensors make of the truth: which step they show, and their noise."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cosim.clock import Array, Mask, Span
from cosim.errors import hint
from cosim.loading.kinds import is_built_in
from cosim.scenario.scenario import Scenario
from cosim.sensing.forecasts import Forecasts
from cosim.sensing.measurements import Snapshot
from cosim.series.series import Series
from cosim.site import Group, Site

_OF_THE_NETWORK = ("vm_pu", "loading_percent", "current_a")


class SensorNoise:
    """A sensor has one error at one moment, whoever reads it and however often."""

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._sigmas = scenario, scenario.sensors.noise
        self._time, self._errors = -1, dict[tuple[int, str], Array]()

    def added(self, values: Any, attribute: str, time: int, fleet: int | None = None, positions: Any = 0) -> Any:
        """`values` of a fleet's members as measured at `time`. Without a fleet, the grid and its elements are meant."""
        if not self._sigmas.get(attribute) or np.asarray(values).dtype.kind != "f":
            return values
        measured = values + self._sigmas[attribute] * self._draws(attribute, time, fleet)[positions]
        return np.clip(measured, 0, 1) if attribute == "soc" else measured

    def unused(self, now: Snapshot) -> list[str]:
        """A warning for each name under `sensors.noise` that nothing measures."""
        if not self._sigmas:
            return []
        known = {
            *now.grid.latest,
            *_OF_THE_NETWORK,
            *(key for fleet in now.fleets.values() for key in fleet.attributes()),
        }
        for fleet in self._scenario.fleets:
            known.update(key for key, value in fleet[0].model if isinstance(value, Series))
        return [
            f"nothing measures {name!r}, so its noise has no effect.{hint(name, sorted(known))}"
            for name in self._sigmas
            if name not in known
        ]

    def _draws(self, attribute: str, time: int, fleet: int | None) -> Array:
        if time != self._time:
            self._time, self._errors = time, {}
        key = (0 if fleet is None else fleet + 1, attribute)
        if key not in self._errors:
            elements = self._scenario.grid.elements
            size = (
                max(len(elements.buses), len(elements.branches), len(self._scenario.members), 1)
                if fleet is None
                else len(self._scenario.fleets[fleet])
            )
            random = np.random.default_rng([self._scenario.seed, zlib.crc32(attribute.encode()), key[0], int(time)])
            self._errors[key] = random.standard_normal(size)
        return self._errors[key]


class SeriesSensors:
    """One agent's readings of demand and weather. With foresight they show the step that begins, else the last one."""

    def __init__(self, site: Site, forecasts: Forecasts, noise: SensorNoise) -> None:
        agent = site.scenario.agents[site.name].agent
        self._site, self._forecasts, self._noise = site, forecasts, noise
        self._built_in = is_built_in(type(agent))
        self._near = None if agent.reads_site_meter or not self._built_in else {*site.reach, "market", "grid"}
        self._near_in_group: dict[Group, Mask] = {}

    def read(self, of: str | Group, series: str, span: Span, measured_at: int) -> Array:
        site, slots = self._site, self._site.scenario.slots
        foreseen = self._foresees(of, late=measured_at < span.start)
        if foreseen is np.True_ or foreseen.all():
            values = self._forecasts.actual(of, series, span, site.step)
        else:
            end = measured_at or min(site.step, site.clock.duration)
            values = self._forecasts.actual(of, series, Span(max(end - site.step, 0), end, site.clock), site.step)
            if foreseen.any():
                values = np.where(foreseen, self._forecasts.actual(of, series, span, site.step), values)
        if series not in site.scenario.sensors.noise or not (isinstance(of, Group) or of in slots):
            return values
        fleet, positions = (of.fleet, of.positions) if isinstance(of, Group) else slots[of]
        measured = self._noise.added(values, series, measured_at, fleet, positions)
        return np.maximum(measured, 0) if series == "available_kw" else measured

    def _foresees(self, of: str | Group, late: bool) -> np.bool_ | NDArray[np.bool_]:
        if not self._site.scenario.sensors.foresight or (late and self._built_in):
            return np.False_
        if self._near is None:
            return np.True_
        if not isinstance(of, Group):
            return np.bool_(of in self._near)
        if of not in self._near_in_group:
            self._near_in_group[of] = np.array([device.name in self._near for device in of.devices])
        return self._near_in_group[of]
