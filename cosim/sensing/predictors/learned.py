"""The forecast `learned`: when a model is fitted, on which past, and the ensemble that its own errors make."""

from collections.abc import Sequence

import numpy as np

from cosim.clock import DAY, HOUR, Array, Indices
from cosim.sensing.predictors.base import ForecastRequest, Predictor, Subject
from cosim.sensing.predictors.persistence import LocalClock
from cosim.sensing.predictors.regression import Features, Regression
from cosim.series.forecast import LEARNS_AFTER, LEARNS_FROM
from cosim.series.noise import Noisy
from cosim.series.series import Constant, Scaled, Series, stacked

_FINEST = 5 * 60


class Learned(Predictor):
    """Multiples of one series share a model."""

    def __init__(self, subject: Subject) -> None:
        super().__init__(subject)
        step = subject.step
        cell = step if step >= _FINEST and DAY % step == 0 else _FINEST if step < HOUR else HOUR
        bases, factors = zip(*(_as_multiple(series, cell) for series in subject.series), strict=True)
        alike: dict[float, list[Series]] = {}
        for base in dict.fromkeys(bases):
            alike.setdefault(np.inf if isinstance(base, Constant) else max(base.known_from, -LEARNS_FROM), []).append(
                base
            )
        self._learners = [
            _Learner(Subject(subject.scenario, subject.journal, [], subject.parameter, own, step), since, cell)
            for since, own in alike.items()
        ]
        column = {base: i for i, base in enumerate(base for own in alike.values() for base in own)}
        self._columns, self._factors = np.array([column[base] for base in bases]), np.array(factors)

    def forecast(self, request: ForecastRequest) -> Array:
        return self._spread([learner.forecast(request) for learner in self._learners])

    def ensemble(self, request: ForecastRequest, members: int) -> Array:
        return self._spread([learner.ensemble(request, members) for learner in self._learners])

    def _spread(self, parts: Sequence[Array]) -> Array:
        return np.concatenate(parts, axis=-1)[..., self._columns] * self._factors


class _Learner(Predictor):
    """For series whose past begins at one moment. The model's cells follow the local clock."""

    def __init__(self, subject: Subject, since: float, cell: int) -> None:
        super().__init__(subject)
        self._since, self._cell, self._day = since, cell, DAY // cell
        self._read, self._local = stacked(subject.series), LocalClock(subject.clock)
        self._valid = range(0)

    def forecast(self, request: ForecastRequest) -> Array:
        return self.ensemble(request, 1)[0]

    def ensemble(self, request: ForecastRequest, members: int) -> Array:
        """The members are the forecast plus its errors from the same hour on earlier days, less their mean.

        All series take the same days, so what made them err together does so again.
        """
        edges, until = self.subject.edges(request), request.known * self.subject.step
        if self._since == np.inf or until - self._since < LEARNS_AFTER:
            since = min(self._since, 0)
            first_known = max(until, since + self.subject.step)
            return np.tile(self._local.repeated(self._read, edges, since, first_known), (members, 1, 1))
        known, last = until // self._cell, int(-(-edges[-1] // self._cell))
        if known not in self._valid:
            self._fit(known)
        issue = self._wall_cells(np.array([known]))
        leads = np.maximum(self._wall_cells(np.arange(known, last)) - issue, 0)
        count, issue = int(leads.max()) + 1, issue - self._origin
        earlier = self._earlier(int(issue[0]), count, members) if members > 1 else issue[:0]
        paths = self._model.predict(np.append(issue, earlier), count).clip(self._lowest, None)
        if len(earlier):
            errors = self._model.features.values[earlier[:, None] + np.arange(count)] - paths[1:]
            paths = (paths[0] + errors - errors.mean(axis=0)).clip(self._lowest, None)
        return self._in_steps(np.broadcast_to(paths, (members, *paths.shape[1:]))[:, leads], known, edges)

    def _fit(self, known: int) -> None:
        """It is fitted anew each week of the run, and each day while the past is shorter than four weeks."""
        oldest = int(-(-self._since // self._cell))
        period = self._day * (7 if known // (7 * self._day) * 7 * self._day - oldest >= 28 * self._day else 1)
        start = max(known // period * period, min(oldest + LEARNS_AFTER // self._cell - 1, known))
        self._valid = range(start, (known // period + 1) * period)
        first, whole = max(oldest, start - LEARNS_FROM // self._cell), self.subject.clock.duration // self._cell
        # This reaches past `start`, since each forecast rests on the cells up to its own issue.
        cells = np.arange(first, min(self._valid.stop, whole) + 1)
        values, walls = self._read((cells * self._cell).astype(float)), self._wall_cells(cells[:-1])
        # A skipped hour repeats the cell before it, and of an hour that occurs twice the first counts.
        self._origin, (seen, rows) = walls[0], np.unique(walls, return_index=True)
        on_wall = values[rows[seen.searchsorted(np.arange(walls[0], walls.max() + 1), "right") - 1]]
        fitted = int(self._wall_cells(np.array([start]))[0] - self._origin)
        self._model = Regression(Features(np.pad(on_wall, ((0, 8 * self._day), (0, 0))), self._day), fitted)
        self._lowest = np.where((on_wall[:fitted].min(axis=0) >= 0) & (not self.subject.is_temperature), 0, -np.inf)

    def _earlier(self, issue: int, count: int, members: int) -> Indices:
        """The last issues at this time of day whose outcome is known. With too few days, neighbouring cells serve."""
        days = np.arange(issue - -(-count // self._day) * self._day, self._day, -self._day)
        if not len(days):
            return days
        rounds, place = np.divmod(np.arange(members), len(days))
        return np.maximum(days[place] - rounds, 1)

    def _wall_cells(self, cells: Indices) -> Indices:
        return (self._local.wall((cells * self._cell).astype(float)) // self._cell).astype(int)

    def _in_steps(self, paths: Array, first: int, edges: Array) -> Array:
        """From cells, of which `paths` begin with number `first`, to the means between `edges`."""
        if self._cell == self.subject.step:
            return paths[:, int(edges[0]) // self._cell - first :]
        place = edges / self._cell - first
        cell = np.minimum(place.astype(int), paths.shape[1] - 1)
        integral = (np.cumsum(paths, axis=1) - paths)[:, cell] + paths[:, cell] * (place - cell)[:, None]
        return np.diff(integral, axis=1) / np.diff(place)[:, None]


def _as_multiple(series: Series, cell: int) -> tuple[Series, float]:
    """Synthetic noise leaves the mean of each of its slots as it is."""
    if isinstance(series, Scaled):
        base, factor = _as_multiple(series.base, cell)
        return base, factor * series.factor
    if isinstance(series, Noisy) and cell % series.noise.slot == 0:
        return _as_multiple(series.base, cell)
    return series, 1
