"""The model behind `learned`: for each lead, a ridge regression on the usual day and on the latest departures from it.

Arrays are by cell and series. Cells are of equal length, and so many of them make a day.
"""

import numpy as np
from scipy.signal import lfilter

from cosim.clock import Array, Indices

# Chosen on March, July and November of the series in benchmarks/forecast_skill.py, which reports other months.
_USUAL_DAYS, _SLOW_DAYS, _WEEKS, _CLEAREST_DAYS, _LEVEL_DAYS = 8, 20, 8, 10, 7
_RIDGE = 2
_LEADS_H = (0, 0.25, 0.75, 2, 4, 8, 24, 72)
"""A regression is fitted at each of these leads, and the weights between them are interpolated."""
_MOST_ROWS = 3000


class Features:
    """What is known of a cell a day before it, and what is known of the series once a cell is over."""

    def __init__(self, values: Array, day: int) -> None:
        self.values, self.day = values, day
        self.usual = _same_time(values, day, _USUAL_DAYS)
        self.usual[:day] = values[:day]
        off, yesterday = values - self.usual, _later(values, day)
        weekly = _same_time(off, 7 * day, _WEEKS)
        self.clearest = np.abs(yesterday)
        for days in range(1, _CLEAREST_DAYS):
            np.maximum(self.clearest[days * day :], np.abs(yesterday[: -days * day]), out=self.clearest[days * day :])
        self.of_target = np.stack([weekly, yesterday - self.usual, _same_time(values, day, _SLOW_DAYS) - self.usual])
        level = _smoothed(values, _LEVEL_DAYS * day)
        self.of_issue = np.stack([off, _later(off, 1), _smoothed(off, day), values, _later(values, 1), weekly, level])
        # Sunshine departs from the usual by a share of the clearest day, not by an amount.
        floor = 0.05 * _smoothed(self.clearest, day) + 1e-12
        lately = _smoothed(off, day / 8) / (_smoothed(self.clearest, day / 8) + floor)
        self.shares = np.stack([off / (self.clearest + floor), lately]).clip(-1, 1)

    def of(self, issues: Indices, leads: Indices | int) -> tuple[Array, Array]:
        """The usual value, and the regressors on a new first axis. Only cells before an issue have a part in them."""
        cells = issues + leads % self.day
        weekly = self.of_target[0, issues + leads % (7 * self.day)]
        latest = np.broadcast_to(self.of_issue[:, issues - 1], (len(self.of_issue), *weekly.shape))
        shares = self.shares[:, issues - 1] * self.clearest[cells]
        return self.usual[cells], np.concatenate([weekly[None], self.of_target[1:, cells], latest, shares])


class Regression:
    """Fitted to the cells before `known`. It forecasts from any issue that `features` reach a week beyond."""

    def __init__(self, features: Features, known: int) -> None:
        self.features, day = features, features.day
        leads = (np.array(_LEADS_H) * day / 24).astype(int)
        leads = np.unique(np.where(leads % day == 0, np.maximum(leads - 1, 0), leads))
        self._leads = leads[leads <= max(known - 2 * day, 0)]
        self._weights = np.stack([self._fit(lead, known) for lead in self._leads.tolist()], axis=1)
        self._by_lead = self._weights[:, :0]

    def predict(self, issues: Indices, count: int) -> Array:
        """By issue, lead and series."""
        if count > self._by_lead.shape[1]:
            at_leads = np.log1p(np.arange(count)), np.log1p(self._leads)
            blend = np.array([np.interp(*at_leads, unit) for unit in np.eye(len(self._leads))])
            self._by_lead = np.einsum("fks,kl->fls", self._weights, blend)
        usual, regressors = self.features.of(issues[:, None], np.arange(count))
        return usual + np.einsum("fils,fls->ils", regressors, self._by_lead[:, :count])

    def _fit(self, lead: int, known: int) -> Array:
        """Weights by regressor and series, from the normal equations of the ridge regression."""
        day = self.features.day
        issues = np.arange(min(day + 1, known - lead - 1), known - lead)
        if len(issues) > _MOST_ROWS:
            issues = issues[np.linspace(0, len(issues) - 1, _MOST_ROWS).astype(int)]
        usual, regressors = self.features.of(issues, lead)
        wanted = self.features.values[issues + lead] - usual
        each = np.ascontiguousarray(regressors.transpose(2, 0, 1))
        # Neighbouring cells tell much the same, and the more so the longer the lead.
        ridge = _RIDGE * wanted.var(axis=0) * (1 + 24 * lead / day) * len(issues) / (known - day) * day / 24
        ridge += 1e-9 * np.einsum("sfi,sfi->s", each, each) + 1e-30
        normal = each @ each.transpose(0, 2, 1) + ridge[:, None, None] * np.eye(len(regressors))
        return np.linalg.solve(normal, each @ wanted.T[:, :, None])[:, :, 0].T


def _smoothed(values: Array, memory: float) -> Array:
    """The mean along the first axis, with weights that fall by 1/`memory` from each entry to the one before."""
    kept = 1 - 1 / max(memory, 1)
    total = np.cumsum(kept ** np.arange(len(values)))
    return lfilter([1], [1, -kept], values, axis=0) / total.reshape(-1, *[1] * (values.ndim - 1))


def _same_time(values: Array, period: int, memory: float) -> Array:
    """For each cell, the smoothed value of those that lie whole periods before it."""
    padded = np.pad(values, ((0, -len(values) % period), (0, 0)))
    smoothed = _smoothed(padded.reshape(-1, period, values.shape[1]), memory).reshape(padded.shape)
    return _later(smoothed, period)[: len(values)]


def _later(values: Array, cells: int) -> Array:
    return np.pad(values, ((cells, 0), (0, 0)))[: len(values)]
