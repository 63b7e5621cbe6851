"""The message that a planner sends down."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cosim.clock import Array, Indices, Span

GRID = "grid"
"""The name of the meter at the grid connection."""


class MeterLimits(NamedTuple):
    """What the agents below have to keep to at one meter. Each is a number, or has a value for each step."""

    import_kw: Array | float = math.inf
    """The most to draw."""
    export_kw: Array | float = math.inf
    """The most to feed in."""
    kva: Array | float = math.inf
    """The most apparent power, either way."""
    paid_kw: Array | float = math.inf
    """Under a demand charge, the most that can be imported without raising a peak that the plan counted on."""
    planned_kw: Array | float = math.nan
    """The exchange that the planner chose there, without the network's losses, which it has allowed for."""
    devices: Sequence[str] | None = None
    """Those behind the meter. None for all."""

    def at(self, steps: Indices | int) -> "MeterLimits":
        """Those of some of the plan's steps."""
        return MeterLimits._make(each[steps] if isinstance(each, np.ndarray) else each for each in self)


@dataclass(frozen=True)
class Plan:
    """What a built-in planner sends to its children, who find it in `seen.from_parent`.

    Every array has a value for each step. The steps may be uneven.
    """

    edges: Array
    """The bounds of its steps, in seconds from the start of the run."""
    exchange_kw: Array
    """What is drawn from the main grid, without the network's losses."""
    power_kw: Mapping[str, Array]
    """What each device is expected to draw, commanded or not."""
    setpoints: Mapping[str, Mapping[str, Array]]
    """By device and attribute. NaN leaves the device to its local rule."""
    states: Mapping[str, Mapping[str, Array]]
    """By device and attribute, such as `soc`, with a value at each edge."""
    paid_kw: Array | None = None
    """Under a demand charge, the most that can be imported without raising a peak. Infinite where none counts.

    None without such a charge, and if the planner holds a network's voltages.
    """
    limits: Mapping[str, MeterLimits] = field(default_factory=dict)
    """The limits by meter: `grid`, or a member's such as `member:a`."""

    def covers(self, time: float) -> bool:
        """Tell whether the plan reaches a moment.

        Args:
            time: In seconds from the start of the run, as `seen.span.start` is.
        """
        return bool(self.edges[0] <= time < self.edges[-1])

    def step_at(self, time: float) -> int:
        """Give the number of the step that holds a moment.

        Args:
            time: In seconds from the start of the run.
        """
        return int(self.edges.searchsorted(time, "right")) - 1

    def setpoints_at(self, time: float, devices: Iterable[str]) -> dict[str, dict[str, float]]:
        """Give the setpoints at a moment, as `Agent.control` returns them. There are none outside the plan.

        Args:
            time: In seconds from the start of the run.
            devices: Whose setpoints.
        """
        if not self.covers(time):
            return {}
        k = self.step_at(time)
        return {name: self._setpoint(name, k) for name in devices if name in self.setpoints}

    def setpoints_over(self, span: Span, devices: Iterable[str]) -> dict[str, Any]:
        """Give the setpoints for a step, as `Agent.control` returns them. One that changes inside it is a list.

        Args:
            span: The step, such as `seen.span`.
            devices: Whose setpoints, such as `seen.site.devices`.
        """
        devices, parts = list(devices), self.parts(span) if self.covers(span.start) else [span]
        return switching(parts, [self.setpoints_at(part.start, devices) for part in parts], devices)

    def parts(self, span: Span) -> list[Span]:
        """The span, cut at the plan's edges, as far as the plan reaches."""
        if self.edges[(first := self.step_at(span.start)) + 1] >= span.end:
            return [span]
        edges = np.minimum(self.edges[first + 1 : self.edges.searchsorted(span.end) + 1], span.end)
        return [Span(start, end, span.clock) for start, end in pairwise([span.start, *edges.tolist()])]

    def mean_exchange_kw(self, span: Span) -> float:
        """Over the part of the span that it covers."""
        first = self.step_at(span.start)
        if self.edges[first + 1] >= span.end:
            return float(self.exchange_kw[first])
        return float(np.average(self.exchange_kw, weights=np.diff(self.edges.clip(span.start, span.end))))

    def _setpoint(self, name: str, k: int) -> dict[str, float]:
        return {key: float(values[k]) for key, values in self.setpoints[name].items() if not math.isnan(values[k])}


def switching(
    parts: Sequence[Span], told: Sequence[Mapping[str, dict[str, float]]], devices: Iterable[str]
) -> dict[str, Any]:
    """Setpoints as `Agent.control` returns them, from those for each part of a step. One that changes is a list."""
    if len(parts) == 1:
        return {name: told[0][name] for name in devices if name in told[0]}
    setpoints: dict[str, Any] = {}
    for name in (name for name in devices if any(name in each for each in told)):
        stages = [last := told[0].get(name, {})]
        for part, each in zip(parts[1:], told[1:], strict=True):
            if each.get(name, {}) != last:
                stages.append({"after_s": float(part.start - parts[0].start), **(last := each.get(name, {}))})
        setpoints[name] = stages if len(stages) > 1 else last
    return setpoints
