"""The stretch of time that one solve plans, and each device as it is seen from there."""

from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from cosim.clock import HOUR, Array
from cosim.model import Model
from cosim.observation import Observation
from cosim.series.series import Series, Steps

M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class Window:
    seen: Observation
    edges: Array
    """The bounds of its steps, in seconds from the start of the run."""
    applied: int
    """How many of its steps are carried out before the next plan."""
    renewable_margin: float = 0
    """The share that is taken off every forecast of `available_kw`."""

    @staticmethod
    def ahead(seen: Observation, horizon: int, replan: int, renewable_margin: float = 0) -> "Window":
        """From the step that begins. Durations are rounded up to whole steps, and cut at the end of the run."""
        step = seen.site.step
        edges = seen.site.clock.edges(step, int(seen.span.start // step), -(-horizon // step))
        return Window(seen, edges, min(-(-replan // step), len(edges) - 1), renewable_margin)

    @cached_property
    def hours(self) -> Array:
        return np.diff(self.edges) / HOUR

    @property
    def hours_beyond(self) -> float:
        """From its end to the end of the run."""
        return (self.seen.site.clock.duration - self.edges[-1]) / HOUR

    def whole_steps(self, seconds: float) -> int:
        return max(int(-(-seconds // self.seen.site.step)), 0)

    def forecast(self, name: str, series: str) -> Array:
        values = self.seen.forecast(name, series, int(self.edges[-1] - self.edges[0]))
        return values * (1 - self.renewable_margin) if series == "available_kw" else values


@dataclass(frozen=True)
class DeviceView(Generic[M]):
    """What a planning block knows of its device: the parameters in `model`, measurements and forecasts."""

    name: str
    model: M
    window: Window

    def state(self, attribute: str) -> float:
        """As measured at the start of the window."""
        return self.window.seen.state(self.name, attribute)

    def forecast(self, series: str) -> Array:
        """A series parameter, with a value for each step of the window."""
        return self.window.forecast(self.name, series)

    def as_forecast(self) -> M:
        """A copy of the model in which each series is its forecast."""
        series = [key for key, value in self.model if isinstance(value, Series)]
        return self.model.model_copy(update={key: Steps(self.window.edges, self.forecast(key)) for key in series})
