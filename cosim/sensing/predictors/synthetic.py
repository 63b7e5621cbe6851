"""Forecasts made of the truth and a seeded error, which is the same whoever asks: `noisy` and `drifting`."""

import zlib
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cosim.clock import DAY, HOUR, Array
from cosim.sensing.predictors.base import ForecastRequest, Predictor, Subject

_BLOCK = 256
_LASTS_H = 6
"""A drifting error's correlation falls to 1/e in this time, and its growth with the lead has the same time constant."""
_MEMORY_H = 48
_ERROR_OF_K = 10
"""The error of a temperature is that share of so many kelvins."""
_SHARED = 0.8
"""The share of a drifting error's variance that devices of one kind have in common."""


class NoisyForecast(Predictor):
    """Each step of each series is off by a normal error of its own, which never turns its sign."""

    def forecast(self, request: ForecastRequest) -> Array:
        return self._off_by(super().forecast(request), self.errors(request, 0))

    def ensemble(self, request: ForecastRequest, members: int) -> Array:
        """The forecast with further errors of the same kind, in opposite pairs. So no member knows the truth."""
        pairs = [self.errors(request, draw + 1) for draw in range(members // 2)]
        errors = [
            *pairs,
            *(-error for error in pairs),
            *[np.zeros((request.count, len(self.subject.names)))] * (members % 2),
        ]
        return self._off_by(self.forecast(request), np.array(errors))

    def _off_by(self, values: Array, errors: Array) -> Array:
        """0 °C is no natural zero, so a temperature's error does not depend on its value."""
        return values + _ERROR_OF_K * errors if self.subject.is_temperature else values * np.maximum(1 + errors, 0)

    def errors(self, request: ForecastRequest, draw: int) -> Array:
        """Relative errors by step and series. Draw 0 is the forecast's own."""
        scenario = self.subject.scenario
        return scenario.forecast.error * _normal(scenario.seed, self.subject.labels, draw, request.first, request.count)


class Drifting(NoisyForecast):
    """The error is a slow random process in the time that is forecast, times a factor that grows with the lead."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        kind = subject.scenario.devices[subject.names[0]].kind.rpartition(":")[2]
        self._sky = f"all {'temperatures' if subject.is_temperature else kind}"
        self._hourly: dict[int, tuple[int, Array]] = {}

    def errors(self, request: ForecastRequest, draw: int) -> Array:
        edges = self.subject.edges(request)
        middle_h = (edges[:-1] + edges[1:]) / (2 * HOUR)
        lead_h = middle_h - request.known * self.subject.step / HOUR
        growth = np.sqrt(np.expm1(-lead_h / _LASTS_H) / np.expm1(-DAY / HOUR / _LASTS_H))
        hours, part = middle_h.astype(int), middle_h[:, None] % 1
        first, hourly = self._process(draw, int(hours[0]), int(hours[-1]) + 2)
        between = (1 - part) * hourly[hours - first] + part * hourly[hours - first + 1]
        variance = 1 - 2 * part * (1 - part) * (1 - np.exp(-1 / _LASTS_H))
        return self.subject.scenario.forecast.error * growth[:, None] * between / np.sqrt(variance)

    def _process(self, draw: int, start: int, stop: int) -> tuple[int, Array]:
        """A first hour, and from it on values of variance 1 that cover the hours from `start` to `stop`."""
        first, values = self._hourly.get(draw, (0, np.empty(0)))
        if start < first or stop > first + len(values):
            labels, count = [self._sky, *self.subject.labels], 2 * (stop - start) + _MEMORY_H
            white = _normal(self.subject.scenario.seed, labels, draw, start, count + _MEMORY_H - 1)
            white = np.sqrt(_SHARED) * white[:, :1] + np.sqrt(1 - _SHARED) * white[:, 1:]
            weights = np.exp(np.arange(_MEMORY_H) / _LASTS_H)
            values = sliding_window_view(white, _MEMORY_H, axis=0) @ (weights / np.linalg.norm(weights))
            self._hourly[draw] = (start, values)
        return self._hourly[draw]


def _normal(seed: int, labels: Sequence[str], draw: int, first: int, count: int) -> Array:
    """Rows `first` to `first + count` of an endless column of standard normal numbers for each label."""
    blocks, offset = range(first // _BLOCK, (first + count - 1) // _BLOCK + 1), first % _BLOCK
    keys = [f"{label} {draw}" if draw else label for label in labels]
    return np.vstack([np.array([_block(seed, key, b) for key in keys]).T for b in blocks])[offset : offset + count]


@lru_cache(maxsize=8192)
def _block(seed: int, key: str, number: int) -> Array:
    return np.random.default_rng([seed, zlib.crc32(key.encode()), number]).standard_normal(_BLOCK)
