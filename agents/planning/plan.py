"""The message that a planner sends down."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from cosim.clock import Array


@dataclass(frozen=True)
class Plan:
    """Every array has a value for each step between `edges`, which are in seconds from the start of the run."""

    edges: Array
    exchange_kw: Array
    """With the main grid, without the network's losses."""
    power_kw: Mapping[str, Array]
    """What each device is expected to draw, commanded or not."""
    setpoints: Mapping[str, Mapping[str, Array]]
    """By device and attribute. NaN leaves the device to its local rule."""
    states: Mapping[str, Mapping[str, Array]]
    """By device and attribute, such as `soc`, with a value at each edge."""

    def covers(self, time: float) -> bool:
        return bool(self.edges[0] <= time < self.edges[-1])

    def step_at(self, time: float) -> int:
        return int(self.edges.searchsorted(time, "right")) - 1

    def setpoints_at(self, time: float, devices: Iterable[str]) -> dict[str, dict[str, float]]:
        """The devices' setpoints, as `Agent.control` returns them. There are none outside the plan."""
        if not self.covers(time):
            return {}
        k = self.step_at(time)
        return {
            name: {key: float(values[k]) for key, values in self.setpoints[name].items() if not np.isnan(values[k])}
            for name in devices
            if name in self.setpoints
        }
