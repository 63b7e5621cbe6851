"""Windows that open every day on the local clock, and a run time that is owed in each. Plant and planners share it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from functools import lru_cache
from itertools import zip_longest
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim.clock import DAY, Array, Clock, Mask, Span, format_duration
from cosim.fleet import Arrays
from cosim.series.local_time import length_of

Seconds: TypeAlias = NDArray[np.int64]
WHOLE_DAY = (0, 0)


def check_fit(window: tuple[int, int], run_for: int) -> None:
    if run_for > length_of(window):
        needed, offered = format_duration(run_for), format_duration(length_of(window))
        raise ValueError(f"run_for ({needed}) does not fit into its window, which is open for {offered}")


@dataclass(frozen=True)
class Openings:
    """A window on each day, from before the run until after it, in seconds from the run's start."""

    opens: Seconds
    closes: Seconds
    duration: int
    """The run's."""

    def owed_s(self, run_for: int) -> Seconds:
        """A window that the run's start or end cuts owes what falls inside the run when it runs from its opening."""
        ends = np.minimum(np.minimum(self.opens + run_for, self.closes), self.duration)
        return np.maximum(ends - np.maximum(self.opens, 0), 0)

    def overlaps(self, edges: Array) -> Iterator[tuple[int, Array, float]]:
        """Each day that is open between `edges`, its seconds in each step, and its seconds in the rest of the run."""
        for day in np.flatnonzero((self.closes > edges[0]) & (self.opens < edges[-1])).tolist():
            open_s = np.diff(np.clip(edges, self.opens[day], self.closes[day]))
            yield day, open_s, max(min(self.closes[day], self.duration) - edges[-1], 0)


@lru_cache(maxsize=256)
def openings(window: tuple[int, int], clock: Clock) -> Openings:
    midnight = datetime.combine(clock.start.astimezone(clock.zone).date(), time(), clock.zone)

    def each_day(after_s: int) -> Seconds:
        # Adding to a local time moves the wall clock, so a night is an hour longer when the clocks go back.
        return np.array([clock.seconds(midnight + timedelta(d, after_s)) for d in range(-1, clock.duration // DAY + 4)])

    return Openings(each_day(window[0]), each_day(window[0] + length_of(window)), clock.duration)


def duty_of(window: tuple[int, int], run_for: int, done: int | None, clock: Clock) -> tuple[Openings, Seconds]:
    """A duty's windows, and the run time that it owes in each.

    Args:
        done: How long it has run in the window that is open at the start. Default: since that opened. The window
            then counts as opening before the run only if it has run at all.
    """
    days = openings(window, clock)
    owed_s, is_open = days.owed_s(run_for), (days.opens <= 0) & (days.closes > 0)
    if done is None:
        return days, owed_s
    left_s = np.clip(run_for - done, 0, np.minimum(days.closes, days.duration))
    opens = np.where(is_open, np.minimum(days.opens, -1) * (done > 0), days.opens)
    return replace(days, opens=opens), np.where(is_open, left_s, owed_s)


class Duties:
    """The run time that each member of a fleet owes.

    It keeps two entries of the fleet's state: `duty_day`, the window that is open or opens next, and `owed_s`.
    """

    def __init__(
        self, duties: Sequence[tuple[tuple[int, int], int]], clock: Clock, done: Sequence[int | None] = ()
    ) -> None:
        """Each duty is a window and a run time. `done` is as in `duty_of`, for each."""
        days, owed_s = zip(
            *(duty_of(duty[0], duty[1], own, clock) for duty, own in zip_longest(duties, done)), strict=True
        )
        self._rows, self._duration = np.arange(len(days)), clock.duration
        self._opens, self._closes = np.array([each.opens for each in days]), np.array([each.closes for each in days])
        self._owed_s = np.array(owed_s)

    def first_state(self) -> Arrays:
        day = (self._closes <= 0).sum(axis=1)
        return {"duty_day": day, "owed_s": self._owed_s[self._rows, day]}

    def opens(self, state: Arrays) -> Seconds:
        return self._opens[self._rows, state["duty_day"]]

    def may_run(self, state: Arrays, span: Span) -> Mask:
        return (self.opens(state) <= span.start) & (state["owed_s"] > 0)

    def has_begun(self, state: Arrays) -> Mask:
        return (state["owed_s"] < self._owed_s[self._rows, state["duty_day"]]) | (self.opens(state) < 0)

    def latest_start(self, state: Arrays) -> Seconds:
        return np.minimum(self._closes[self._rows, state["duty_day"]], self._duration) - state["owed_s"]

    def next_change(self, state: Arrays, running: Mask, span: Span) -> Array:
        """For each member, when its window next opens or closes, or its duty is done."""
        opens, closes = self.opens(state), self._closes[self._rows, state["duty_day"]]
        done = np.where(running, round(span.start) + state["owed_s"], np.inf)
        return np.where(opens > span.start, opens, np.minimum(done, closes))

    def missed_s(self, state: Arrays, running: Mask, span: Span) -> Array:
        """What is still owed where a window closes, or the run ends, within the span."""
        closes = np.minimum(self._closes[self._rows, state["duty_day"]], self._duration)
        return self._owed_after(state, running, span) * (closes <= span.end) * 1.0

    def after(self, state: Arrays, running: Mask, span: Span) -> Arrays:
        """The state at the end of a span."""
        owed_s, day = self._owed_after(state, running, span), state["duty_day"]
        while (closed := self._closes[self._rows, day] <= span.end).any():
            day = day + closed
            owed_s = np.where(closed, self._owed_s[self._rows, day], owed_s)
        return {"duty_day": day, "owed_s": owed_s}

    def _owed_after(self, state: Arrays, running: Mask, span: Span) -> Seconds:
        return np.maximum(state["owed_s"] - running * (round(span.end) - round(span.start)), 0)
