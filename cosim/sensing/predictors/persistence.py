"""Forecasts that repeat the last known day on the local clock: `persistence`, and prices before their publication."""

import numpy as np

from cosim.clock import DAY, Array, Clock
from cosim.scenario.scenario import Scenario
from cosim.sensing.predictors.base import ForecastRequest, Predictor, Subject
from cosim.series.forecast import LEARNS_FROM
from cosim.series.local_time import clock_changes
from cosim.series.series import Reader, stacked


class LocalClock:
    """Between seconds from the start of the run and what the local clock shows, in seconds since 1970."""

    def __init__(self, clock: Clock) -> None:
        changes, offsets = clock_changes(clock, -LEARNS_FROM - 3 * DAY, clock.duration + 12 * DAY)
        self._changes, self._shifts = np.array(changes), np.array(offsets) + clock.start.timestamp()

    def wall(self, moments: Array) -> Array:
        return moments + self._shifts[self._changes.searchsorted(moments, "right")]

    def moment(self, wall: Array) -> Array:
        """A time that occurs twice is the first of them, and one that the clocks skip lies as far after the skip."""
        walls = self._changes + np.maximum(self._shifts[:-1], self._shifts[1:])
        return wall - self._shifts[walls.searchsorted(wall, "right")]

    def repeated(self, read: Reader, edges: Array, since: float, until: float, peeks: bool = False) -> Array:
        """Means between `edges` of series that are known from `since` to `until`, and then repeat their last day.

        What that day lacks is the last known value, or with `peeks` the series' first day, though that is to come.
        """
        cuts = np.union1d(edges, np.clip(until, edges[0], edges[-1]))
        start, length = cuts[:-1], np.diff(cuts)
        wall, days = self.wall(start), np.maximum(np.ceil((cuts[1:] - until) / DAY) - 1, 0)
        source = np.where(days > 0, self.moment(wall - days * DAY), start)
        while (unknown := source + length > until).any():
            days += unknown
            source = np.where(unknown, self.moment(wall - days * DAY), source)
        while peeks and (early := (source < since) & (days > 0)).any():
            days -= early
            source = np.where(early, np.where(days > 0, self.moment(wall - days * DAY), start), source)
        means = np.tile(read(np.array([until - 1, until])), (len(start), 1))
        for shift in np.unique(shifts := start - source):
            chosen = (shifts == shift) & (source >= since)
            means[chosen] = read(cuts - shift)[chosen]
        if len(cuts) == len(edges):
            return means
        return np.add.reduceat(means * length[:, None], cuts.searchsorted(edges[:-1])) / np.diff(edges)[:, None]


class Persistence(Predictor):
    peeks = True

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        self.local, since = LocalClock(subject.clock), np.array([series.known_from for series in subject.series])
        alike = {start: np.flatnonzero(since == start) for start in np.unique(since).tolist()}
        self._parts = [(start, own, stacked([subject.series[i] for i in own.tolist()])) for start, own in alike.items()]

    def known_until(self, request: ForecastRequest) -> float:
        return request.known * self.subject.step

    def forecast(self, request: ForecastRequest) -> Array:
        edges, until = self.subject.edges(request), self.known_until(request)
        values = np.empty((request.count, len(self.subject.series)))
        for since, columns, read in self._parts:
            values[:, columns] = self.local.repeated(read, edges, since, until, self.peeks)
        return values


class PublishedPrices(Persistence):
    """A day's prices are known from `forecast.prices_published` on the day before."""

    peeks = False

    def known_until(self, request: ForecastRequest) -> float:
        day, second = divmod(self.local.wall(np.array([request.now])), DAY)
        days = 1 + (second >= (self.subject.scenario.forecast.prices_published or 0))
        return float(self.local.moment((day + days) * DAY)[0])


def is_published(scenario: Scenario, name: str, parameter: str) -> bool:
    is_price = (name == "market" or name.startswith("member:")) and parameter in ("buy_per_kwh", "sell_per_kwh")
    return is_price and scenario.forecast.prices_published is not None
