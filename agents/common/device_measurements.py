"""A second fleet in an agent's hands must not read the true series: it runs on what the agent's sensors show."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from cosim.clock import Array, Span
from cosim.fleet import Setting
from cosim.observation import Observation
from cosim.scenario.surroundings import KnowingOutages
from cosim.series.bank import Bank
from cosim.site import Group, Site


class Sensed:
    """Make the fleets with `setting`, and set `seen` at each step. For any span, a series is then what `read` gives."""

    seen: Observation
    span: Span | None = None
    """Set it where `read` answers for a part of the step."""

    def __init__(self, read: Callable[[Observation, Group, str], Array] = Observation.actual) -> None:
        self.read = read

    def setting(self, site: Site, group: Group) -> Setting:
        names = [device.name for device in group.devices]
        certain = group.devices[0].model.certain
        reading = partial(self._reading, group, certain)
        around = KnowingOutages(site.scenario, group.devices, lambda time: self.seen.outages)
        return Setting(names, site.clock, site.step, reading=reading, surroundings=around)

    def _reading(self, group: Group, certain: Sequence[str], series: str) -> Bank | None:
        return None if series in certain else _DeviceReading(self, group, series)


class _DeviceReading(Bank):
    def __init__(self, sensed: Sensed, group: Group, series: str) -> None:
        self._sensed, self._group, self._series = sensed, group, series
        self._last: tuple[Observation, Span | None, Array] | None = None

    def steps(self, first: int, count: int) -> Array:
        return np.tile(self.over(self._sensed.seen.span), (count, 1))

    def over(self, span: Span) -> Array:
        seen, part = self._sensed.seen, self._sensed.span
        if self._last is None or self._last[0] is not seen or self._last[1] is not part:
            self._last = (seen, part, self._sensed.read(seen, self._group, self._series))
        return self._last[2]
