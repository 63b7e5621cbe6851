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
    squared_errors: Array
    """Of the changes so far, summed."""
    count: int = 0

    def follow(self, step: int, sensed: Array, forecast: Array) -> None:
        in_turn = step == self.step + 1
        if in_turn and self.step > 0:  # the sensors show the first step twice
            self.squared_errors += (sensed - self.sensed - self.change) ** 2
            self.count += 1
        self.change = (forecast - self.forecast) * in_turn
        self.step, self.sensed, self.forecast = step, sensed, forecast

    @property
    def trusted_change(self) -> Array:
        """None of a change that is within the usual error, and nearly all of one far beyond it."""
        doubt = self.squared_errors / max(self.count, 1) / np.maximum(self.change**2, 1e-12)
        return self.change * np.maximum(1 - doubt, 0)


class Trend:
    """The last step's demand and weather, moved by their forecast change where that is beyond its usual error."""

    def __init__(self) -> None:
        self._courses: dict[tuple[Group, str], _Course] = {}

    def read(self, seen: Observation, group: Group, series: str) -> Array:
        sensed = seen.actual(group, series)
        if series not in _POWERS:
            return sensed
        step, forecast = int(seen.span.start // seen.site.step), seen.forecast(group, series, seen.site.step)[0]
        course = self._courses.setdefault((group, series), _Course(step, sensed, forecast, 0 * sensed, 0 * sensed))
        if step > course.step:
            course.follow(step, sensed, forecast)
        return np.maximum(sensed + course.trusted_change, np.minimum(sensed, 0))
