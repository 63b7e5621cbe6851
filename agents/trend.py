"""Sensors without foresight show the last step. A forecast says how the step that begins will differ from that."""

from dataclasses import dataclass

import numpy as np

from cosim.clock import Array
from cosim.observation import Observation
from cosim.site import Group

_POWERS = ("demand_kw", "available_kw")


@dataclass
class _Course:
    """One series of a group, as of one of the agent's steps."""

    step: int
    sensed: Array
    forecast: Array
    change: Array
    """Of the forecast, from the step before. 0 where that is not known."""
    agreed: float = 0.0
    """Over all steps so far, the sum of the forecast's changes times the true ones."""
    squared: float = 0.0

    def follow(self, step: int, sensed: Array, forecast: Array) -> None:
        in_turn = step == self.step + 1
        if in_turn:
            self.agreed += float(self.change @ (sensed - self.sensed))
            self.squared += float(self.change @ self.change)
        self.change = (forecast - self.forecast) * in_turn
        self.step, self.sensed, self.forecast = step, sensed, forecast

    @property
    def trust(self) -> float:
        """The share of a forecast change that has come true, by least squares."""
        return min(max(self.agreed / self.squared, 0), 1) if self.squared else 1


class Trend:
    """The last step's demand and weather, moved by as much of their forecast change as has come true so far."""

    def __init__(self) -> None:
        self._courses: dict[tuple[Group, str], _Course] = {}

    def read(self, seen: Observation, group: Group, series: str) -> Array:
        sensed = seen.actual(group, series)
        if series not in _POWERS:
            return sensed
        step, forecast = int(seen.span.start // seen.site.step), seen.forecast(group, series, seen.site.step)[0]
        course = self._courses.setdefault((group, series), _Course(step, sensed, forecast, np.zeros(len(sensed))))
        if step > course.step:
            course.follow(step, sensed, forecast)
        return np.maximum(sensed + course.trust * course.change, np.minimum(sensed, 0))
