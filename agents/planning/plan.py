"""The message that a planner sends down."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.clock import Array, Span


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
    paid_kw: Array | None = None
    """Under a demand charge, the most that can be imported without raising a peak. Infinite where none counts."""

    def covers(self, time: float) -> bool:
        return bool(self.edges[0] <= time < self.edges[-1])

    def step_at(self, time: float) -> int:
        return int(self.edges.searchsorted(time, "right")) - 1

    def setpoints_at(self, time: float, devices: Iterable[str]) -> dict[str, dict[str, float]]:
        """The devices' setpoints, as `Agent.control` returns them. There are none outside the plan."""
        if not self.covers(time):
            return {}
        k = self.step_at(time)
        return {name: self._setpoint(name, k) for name in devices if name in self.setpoints}

    def setpoints_over(self, span: Span, devices: Iterable[str]) -> dict[str, Any]:
        """As `setpoints_at` its start. A device whose setpoint changes inside the span gets a list that switches."""
        setpoints: dict[str, Any] = self.setpoints_at(span.start, devices)
        first, end = self.step_at(span.start), min(int(self.edges.searchsorted(span.end)), len(self.edges) - 1)
        for name, last in setpoints.items() if end > first + 1 else ():
            stages = [last]
            for k in range(first + 1, end):
                if (setpoint := self._setpoint(name, k)) != last:
                    stages.append({"after_s": float(self.edges[k] - span.start), **(last := setpoint)})
            setpoints[name] = stages if len(stages) > 1 else last
        return setpoints

    def mean_exchange_kw(self, span: Span) -> float:
        """Over the part of the span that it covers."""
        first = self.step_at(span.start)
        if self.edges[first + 1] >= span.end:
            return float(self.exchange_kw[first])
        return float(np.average(self.exchange_kw, weights=np.diff(self.edges.clip(span.start, span.end))))

    def _setpoint(self, name: str, k: int) -> dict[str, float]:
        return {key: float(values[k]) for key, values in self.setpoints[name].items() if not math.isnan(values[k])}
