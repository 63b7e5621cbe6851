"""The daily run times that devices owe inside a window of planning."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from agents.planning.batch import BatchView
from cosim.clock import Array, Indices, Mask
from models.daily import duty_of, openings


class PlannedDuties(NamedTuple):
    """A row for each device and day, in the order of the devices."""

    devices: Indices
    opens: Array
    later_s: Array
    """The seconds in which the device may still run after the last step."""
    owed_s: Array
    begun: Mask
    open_s: Array
    """The seconds of each step in which it may run."""

    @staticmethod
    def of(view: BatchView[Any]) -> "PlannedDuties":
        """What has been done so far comes from the plant, so a duty is met once, whatever the horizon."""
        window, rows = view.window, []
        states = zip(view.batch.models, view.state("duty_day")[:, 0], view.state("owed_s")[:, 0], strict=True)
        for number, (model, today, owed_today_s) in enumerate(states):
            if model.run_for is None:
                continue
            days, full_s = duty_of(model.window, model.run_for, getattr(model, "done", None), window.site.clock)
            for day, open_s, later_s in days.overlaps(window.edges):
                owed_s = min(owed_today_s if day == today else full_s[day] * (day > today), open_s.sum() + later_s)
                begun = (day == today and owed_today_s < full_s[day]) or days.opens[day] < 0
                if owed_s and open_s.any() and days.opens[day] < window.forecast_end:
                    rows.append([number, days.opens[day], later_s, owed_s, begun, *open_s])
        table = np.array(rows, dtype=float).reshape(-1, 5 + len(window.hours))
        opens, later_s, owed_s, begun = table[:, 1:5].T[:, :, None]
        return PlannedDuties(table[:, 0].astype(np.intp), opens, later_s, owed_s, begun > 0, table[:, 5:])

    def of_rows(self, rows: Mask) -> "PlannedDuties":
        return PlannedDuties(*(column[rows] for column in self))  # type: ignore[arg-type]

    @property
    def least_s(self) -> Array:
        """A plan leaves no more than there is time for later."""
        return np.maximum(self.owed_s - self.later_s, 0)

    def longest_s(self, steps: Mask) -> Array:
        """The longest that each is open in one of these steps, and at least a second."""
        return (self.open_s * steps).max(axis=1, keepdims=True, initial=1)

    def are_in_whole(self, steps: Mask) -> Mask:
        """Whether each is done with a whole number of these steps, whichever it takes."""
        longest_s = self.longest_s(steps)
        return (self.owed_s % longest_s == 0) & ~(self.open_s * steps % longest_s).any(axis=1, keepdims=True)


def moments(view: BatchView[Any], sight: float) -> Iterator[tuple[float, ...]]:
    """For each day: when its window opens, when the local rule is done, and when the window closes."""
    for window, run_for in {(model.window, model.run_for) for model in view.batch.models if model.run_for}:
        days = openings(window, view.window.site.clock)
        for day in np.flatnonzero((days.closes > view.window.edges[0]) & (days.opens < sight)):
            yield days.opens[day], days.opens[day] + run_for, days.closes[day]
