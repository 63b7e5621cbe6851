"""From a file's intervals to a series that covers the run. Only the run's own span is judged."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from cosim.clock import Array, Clock, Mask, format_duration
from cosim.series.series import Steps

_MOST_BRIDGE_CELLS = 1000
Advice = Callable[[float, float, str | None], str]
"""What to do about the time between two moments. For a gap it is also given the `max_gap` that would bridge all."""


@dataclass
class IntervalValues:
    """Sorted intervals, in seconds from the start of the run. A value of NaN is missing."""

    start: Array
    end: Array
    values: Array
    steps: Array
    unread: Array  # how much of each interval lies between meter readings that are further apart than usual

    def take(self, which: Mask | slice) -> "IntervalValues":
        return IntervalValues(
            self.start[which], self.end[which], self.values[which], self.steps[which], self.unread[which]
        )


class WithPast(Steps):
    """A series that also holds time before the run, for forecasts. Checks see the run alone."""

    def bounds(self) -> tuple[float, float]:
        values = self.values[self.edges[1:] > 0]
        return float(values.min()), float(values.max())


def in_run(start: Array, end: Array, clock: Clock) -> Mask:
    """Which intervals, in seconds from the start of the run, reach into it."""
    return (end > 0) & (start < clock.duration)


def cover(pieces: IntervalValues, max_gap: int, clock: Clock, history: int, notes: list[str], advise: Advice) -> Steps:
    """The values over the run and `history` seconds before it. Gaps of up to `max_gap` seconds are interpolated."""
    pieces = pieces.take(~np.isnan(pieces.values))
    _reach_ends(pieces, clock)
    _check_ends(pieces, clock, advise)
    # Holes between the intervals, and then the unread parts of the intervals themselves.
    begins = np.append(pieces.end[:-1], pieces.end - pieces.unread)
    ends = np.append(pieces.start[1:], pieces.end)
    gaps, long = ends - begins > 1e-3, ends - begins > max_gap
    judged = gaps & in_run(np.append(pieces.end[:-1], pieces.start), ends, clock)
    if (judged & long).any():
        first = np.flatnonzero(judged & long)[begins[judged & long].argmin()]
        longest = (ends - begins)[judged].max()
        raise ValueError(
            f"has a gap of {_length(ends[first] - begins[first])}; the first missing time is "
            f"{clock.text(max(begins[first], 0))}. {advise(begins[first], ends[first], _length(longest))}"
        )
    if count := int(judged.sum()):
        what = "a gap is interpolated, from" if count == 1 else f"{count} gaps are interpolated, the first from"
        notes.append(f"{what} {clock.text(max(begins[judged].min(), 0))}")
    known_from = max(-history, pieces.start[0], ends[long & (ends <= 0)].max(initial=-np.inf))
    return _joined(pieces, known_from, clock.duration)


def _reach_ends(pieces: IntervalValues, clock: Clock) -> None:
    """A logger stamps its rows a moment early or late."""
    if len(pieces.values):
        early, late = np.minimum(0.01 * pieces.steps[[0, -1]], 30)
        pieces.start[0] = 0 if 0 < pieces.start[0] <= early else pieces.start[0]
        pieces.end[-1] = clock.duration if 0 < clock.duration - pieces.end[-1] <= late else pieces.end[-1]


def _check_ends(pieces: IntervalValues, clock: Clock, advise: Advice) -> None:
    if not len(pieces.values):
        held, missing = "it has no values", (0.0, float(clock.duration))
    elif pieces.start[0] > 0 or pieces.end[-1] < clock.duration:
        held = f"it has values from {clock.text(pieces.start[0])} to {clock.text(pieces.end[-1])}"
        missing = (0, pieces.start[0]) if pieces.start[0] > 0 else (max(pieces.end[-1], 0), clock.duration)
    else:
        return
    text = f"does not cover the run; the first missing time is {clock.text(missing[0])}, and {held}. "
    raise ValueError((text + advise(*missing, None)).removesuffix(". "))


def _length(seconds: float) -> str:
    """Rounded up, so that it serves as `max_gap`."""
    grain = 3600 if seconds > 6 * 3600 else 60 if seconds > 300 else 1
    return format_duration(int(np.ceil(seconds / grain)) * grain)


def _joined(pieces: IntervalValues, since: float, until: float) -> Steps:
    """With a straight line across each hole, in cells of the file's step."""
    pieces = pieces.take(slice(pieces.start.searchsorted(since, "right") - 1, pieces.end.searchsorted(until) + 1))
    holes = np.flatnonzero(pieces.start[1:] - pieces.end[:-1] > 1e-3)
    widths = pieces.start[holes + 1] - pieces.end[holes]
    counts = np.clip((widths / pieces.steps[holes]).round(), 1, _MOST_BRIDGE_CELLS).astype(int)
    hole, cells = np.repeat(holes, counts), np.repeat(counts, counts)
    place = np.arange(len(hole)) - np.repeat(np.cumsum(counts) - counts, counts)
    starts = pieces.end[hole] + np.repeat(widths, counts) * place / cells
    bridge = pieces.values[hole] + np.diff(pieces.values)[hole] * (place + 1) / (cells + 1)
    edges = np.append(np.insert(pieces.start, hole + 1, starts), pieces.end[-1])
    values = np.insert(pieces.values, hole + 1, bridge)
    first, last = edges.searchsorted(since, "right") - 1, edges.searchsorted(until)
    edges, values = edges[first : last + 1], values[first:last]
    if values[edges[1:] > 0].min() >= 0:
        values = np.maximum(values, 0)  # the past is not judged, and must not give a magnitude a negative forecast
    return WithPast(edges, values)
