"""The day after the window, guessed from the days before. It puts a value on the water and gas that are left."""

from dataclasses import replace

import numpy as np

from agents.planning.parts.tank import Store
from agents.planning.window import Window
from agents.switch_control.problem import SwitchProblem
from cosim.clock import DAY, HOUR, Array
from cosim.series.series import Steps

_MEMORY_S = 7 * DAY
_STEP_S = 2 * HOUR


class Diary:
    """Keeps the gap and the steady powers as the windows expected them. It reads no forecast beyond the horizon."""

    def __init__(self) -> None:
        self._starts, self._rows = np.empty(0), np.empty((0, 0))

    def with_sequel(self, task: SwitchProblem, window: Window) -> SwitchProblem:
        """The task, followed by a mean day in long steps, as far as the run lasts."""
        self._note(window, np.column_stack([task.gap_kw, *(store.steady_kw for store in task.stores)]))
        length_s = min(round(window.hours_beyond * HOUR), DAY)
        if not length_s:
            return task
        edges = window.edges[-1] + np.linspace(0, length_s, -(-length_s // _STEP_S) + 1)
        gap_kw, *steady_kw = (self._mean_day(column).means(edges) for column in self._rows.T)
        stores = [_extended(store, np.diff(edges) / HOUR, kw) for store, kw in zip(task.stores, steady_kw, strict=True)]
        return replace(task, stores=stores, gap_kw=np.append(task.gap_kw, gap_kw))

    def _note(self, window: Window, rows: Array) -> None:
        past = (self._starts < window.edges[0]) & (self._starts >= window.edges[-1] - _MEMORY_S)
        self._rows = np.concatenate([self._rows[past], rows]) if past.any() else rows
        self._starts = np.append(self._starts[past], window.edges[:-1])

    def _mean_day(self, values: Array) -> Steps:
        """Hour by hour. One that has not been seen yet gets the mean of the others."""
        hours = (self._starts % DAY // HOUR).astype(int)
        sums, counts = np.bincount(hours, values, 24), np.bincount(hours, minlength=24)
        return Steps(np.arange(25.0) * HOUR, np.where(counts, sums / np.maximum(counts, 1), values.mean()), repeat=True)


def _extended(store: Store, hours: Array, steady_kw: Array) -> Store:
    """The level can always be held in the added steps, so they never cost the window its solution."""
    low_kw, high_kw, floor_kwh = (
        np.append(values, np.full(len(hours), values[-1])) for values in (store.low_kw, store.high_kw, store.floor_kwh)
    )
    steady_kw = np.append(store.steady_kw, np.clip(steady_kw, low_kw[-1], high_kw[-1]))
    hours = np.append(store.hours, hours)
    return replace(store, hours=hours, low_kw=low_kw, high_kw=high_kw, steady_kw=steady_kw, floor_kwh=floor_kwh)
