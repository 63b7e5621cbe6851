"""Sensors without foresight show the last step. A forecast says how the step that begins will differ from that."""

from dataclasses import dataclass

import numpy as np

from agents.planning.inputs import has_exact_forecasts
from cosim.clock import Array, Span
from cosim.observation import Observation
from cosim.site import Group, Site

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


class ExpectedSeries:
    """Demand and weather in a part of the step that begins. Set `span` to that part.

    A rule on its own takes them as its sensors show them. Under a parent it also has the forecast, since a plan's
    setpoints must not be set against the demand of the last step, or against the mean of a step that the plan has cut.
    """

    span: Span

    def __init__(self, site: Site) -> None:
        scenario = site.scenario
        self._has_forecast = site.parent is not None
        self._trend = Trend() if self._has_forecast and not scenario.sensors.foresight else None
        self._is_exact = has_exact_forecasts(scenario)

    def read(self, seen: Observation, group: Group, series: str) -> Array:
        if not self._has_forecast or series not in _POWERS:
            return seen.actual(group, series)
        if self._is_exact:
            return _forecast(seen, group, series, self.span)
        whole = self._trend.read(seen, group, series) if self._trend else seen.actual(group, series)
        if self.span is seen.span:
            return whole
        shape = _forecast(seen, group, series, self.span) - _forecast(seen, group, series, seen.span)
        return np.maximum(whole + shape, np.minimum(whole, 0))


def _forecast(seen: Observation, group: Group, series: str, span: Span) -> Array:
    """The mean over a span in the agent's step. A device draws the mean of a series over each of its own steps."""
    step = group.devices[0].step
    edges = np.arange(seen.span.start // step, -(-span.end // step) + 1) * step
    seconds = np.diff(edges.clip(span.start, span.end))
    return seconds @ seen.forecast(group, series, int(edges[-1] - edges[0]), step) / seconds.sum()
