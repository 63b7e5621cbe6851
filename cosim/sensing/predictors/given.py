"""The forecasts that a scenario gives under `forecast.given`."""

import numpy as np

from cosim.clock import Array
from cosim.sensing.predictors.base import ForecastRequest, Predictor, Subject
from cosim.sensing.predictors.persistence import LocalClock, PublishedPrices, is_published
from cosim.series.issued import Issued
from cosim.series.series import Series


class GivenForecast(Predictor):
    """Prices that are published take the place of their forecast."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self._members = [subject.scenario.given[name, subject.parameter] for name in subject.names]
        self._local = LocalClock(subject.clock)
        published = is_published(subject.scenario, subject.names[0], subject.parameter)
        self._published = PublishedPrices(subject) if published else None

    def forecast(self, request: ForecastRequest) -> Array:
        return np.column_stack([rows.mean(axis=0) for rows in self._rows(request)])

    def ensemble(self, request: ForecastRequest, members: int) -> Array:
        each = zip(self._rows(request), self.subject.labels, strict=True)
        return np.stack([self.choose(rows, members, label, request.now) for rows, label in each], axis=-1)

    def _rows(self, request: ForecastRequest) -> list[Array]:
        """For each series, its members by step. Copies share theirs."""
        edges, rows = self.subject.edges(request), dict[tuple[Series, ...], Array]()
        for members, label in zip(self._members, self.subject.labels, strict=True):
            if members not in rows:
                rows[members] = np.array([self._means(member, edges, request.now, label) for member in members])
        if self._published:
            known = edges[1:] <= self._published.known_until(request)
            return [np.where(known, super().forecast(request)[:, 0], rows[self._members[0]])]
        return [rows[members] for members in self._members]

    def _means(self, series: Series, edges: Array, now: float, label: str) -> Array:
        if not isinstance(series, Issued):
            return series.means(edges)
        known = series.as_of(now, edges[0], edges[-1])
        since, until = known.edges[[0, -1]].tolist()
        if until < edges[-1]:
            when = self.subject.clock.text(until)
            text = f"what has been issued of {label} does not cover the time from {when}; its last day is repeated"
            self.subject.journal.warn("forecast", text, now, topic=f"{label} issued")
        return self._local.repeated(lambda cuts: known.means(cuts)[:, None], edges, since, until)[:, 0]
