"""Asking a user's `Forecaster`, and checking what it answers."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from cosim.clock import Array
from cosim.errors import explain
from cosim.parameters import fresh
from cosim.scenario.data import writable
from cosim.sensing.predictors.base import BadForecast, ForecastRequest, Predictor, Subject
from cosim.series.forecast import Forecaster

_MOST_STEPS_BEFORE = 200_000


@dataclass
class _Asked:
    """A user's forecaster, and its last answer: when the agent had heard of the steps before `known`."""

    forecaster: Forecaster
    known: int
    rows: Array


class Own(Predictor):
    """Of a single series."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        assert subject.scenario.forecaster is not None
        self._label = subject.labels[0]
        key = (self._label, subject.step, repr(writable(subject.scenario.as_run.get("forecast"))))
        self._asked = subject.kept.setdefault(key, _Asked(fresh(subject.scenario.forecaster), -1, np.empty((1, 0))))
        self._forecaster = self._asked.forecaster
        (series,), clock, step = subject.series, subject.clock, subject.step
        self._before = min(int(min(self._forecaster.looks_back, -series.known_from) // step), _MOST_STEPS_BEFORE)
        edges = clock.edges(step, -self._before, self._before + clock.count(step))
        self._values = series.means(edges)
        self._times = (pd.Timestamp(clock.start) + pd.to_timedelta(edges[:-1].astype(int), "s")).tz_convert(clock.zone)

    def forecast(self, request: ForecastRequest) -> Array:
        return self._members(request).mean(axis=0)[:, None]

    def ensemble(self, request: ForecastRequest, members: int) -> Array:
        return self.choose(self._members(request), members, self._label, request.now)[..., None]

    def _members(self, request: ForecastRequest) -> Array:
        """It is asked once in a step, unless a longer horizon is wanted later."""
        late, asked = request.first - request.known, self._asked
        if request.known != asked.known or late + request.count > asked.rows.shape[1]:
            now = self._before + request.known
            past = pd.Series(self._values[:now].copy(), self._times[:now], name=self._label)
            asked.known, asked.rows = request.known, self._predict(past, self._times[now : now + late + request.count])
        return asked.rows[:, late : late + request.count]

    def _predict(self, past: pd.Series, times: pd.DatetimeIndex) -> Array:
        what = f"{type(self._forecaster).__name__}'s forecast of {self._label}"
        try:
            answer = self._forecaster.predict(past, times)
        except Exception as error:
            raise BadForecast(f"{what} raised {explain(error)}") from error
        if (
            isinstance(answer, pd.Series)
            and isinstance(answer.index, pd.DatetimeIndex)
            and times.isin(answer.index).all()
        ):
            answer = answer.reindex(times) if answer.index.is_unique else answer
        try:
            rows = np.array(answer, dtype=float)
        except (TypeError, ValueError):
            raise BadForecast(f"{what} is no array of numbers: {answer!r:.80}") from None
        if rows.ndim not in (1, 2) or rows.shape[-1] != len(times) or not rows.size:
            found = "is None" if answer is None else f"has the shape {rows.shape}"
            raise BadForecast(f"{what} {found}; it needs {len(times)} values, or a row of as many for each member")
        rows = np.atleast_2d(rows)
        if not (finite := np.isfinite(rows).all(axis=0)).all():
            when = self.subject.clock.text(self.subject.clock.seconds(times[finite.argmin()]))
            advice = ". `past` is empty, since the series has no values before the run" * past.empty
            raise BadForecast(f"{what} is not finite for {when}{advice}")
        return np.maximum(rows, 0) if self.subject.parameter == "available_kw" else rows
