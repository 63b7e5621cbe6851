"""The local clock and calendar: times of day as a scenario writes them, and a run cut at such times."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, WithJsonSchema

from cosim.clock import DAY, HOUR, Array, Clock, Indices

_TIME_OF_DAY = re.compile(r"([01]?\d|2[0-3]|24(?!.*[1-9])):([0-5]\d)(?::([0-5]\d))?")


def _times_of_day(value: object) -> tuple[int, ...]:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f'is {value!r}; a window is two times of day, such as ["22:00", "06:00"]')
    return tuple(map(_time_of_day, value))


def _time_of_day(value: object) -> int:
    match = _TIME_OF_DAY.fullmatch(str(value).strip())
    if match is None:
        raise ValueError(f'{value!r} is not a time of day; write it from "00:00" to "24:00"')
    return (int(match[1]) * HOUR + int(match[2]) * 60 + int(match[3] or 0)) % DAY


_WINDOW = {"type": "array", "items": {"type": "string"}, "minItems": 2, "maxItems": 2, "title": "window"}
DailyWindow = Annotated[tuple[int, int], BeforeValidator(_times_of_day), WithJsonSchema(_WINDOW)]
"""Written as `["22:00", "06:00"]`, and held in seconds after midnight. Two equal times make a whole day."""
TimeOfDay = Annotated[int, BeforeValidator(_time_of_day), WithJsonSchema({"type": "string", "title": "time of day"})]
"""Written as `"18:00"`, and held in seconds after midnight."""


def length_of(window: tuple[int, int]) -> int:
    return (window[1] - window[0]) % DAY or DAY


@dataclass(frozen=True)
class Cells:
    """Stretches of time that each lie within one local day."""

    edges: Array
    """In seconds from the start of the run."""
    wall: NDArray[np.int64]
    """What the local clock shows when each begins, in seconds since 1970."""

    @property
    def second(self) -> NDArray[np.int64]:
        return self.wall % DAY

    @property
    def date(self) -> NDArray[Any]:
        return (self.wall // DAY).astype("datetime64[D]")

    @property
    def weekday(self) -> Indices:
        """Monday is 0."""
        return (self.wall // DAY + 3) % 7

    @property
    def month(self) -> Indices:
        """January is 1."""
        return self.date.astype("datetime64[M]").astype(int) % 12 + 1


def cells(clock: Clock, times_of_day: Iterable[int] = (), first: float = 0, last: float | None = None) -> Cells:
    """The time from `first` to `last` (default: the run), cut at midnight, at these times and where clocks change."""
    origin, last = int(clock.start.timestamp()), clock.duration if last is None else last
    changes, offsets = clock_changes(clock, int(first), int(last))
    days = np.arange((origin + int(first)) // DAY - 1, (origin + int(last)) // DAY + 2) * DAY
    walls = (days[:, None] + np.array(sorted({0, *times_of_day}))).ravel()
    bounds = [first, *changes, last]
    cuts = [np.array(bounds)]
    for since, until, offset in zip(bounds, bounds[1:], offsets, strict=False):
        moments = walls - offset - origin
        cuts.append(moments[(moments > since) & (moments < until)])
    edges = np.unique(np.concatenate(cuts)).astype(np.int64)
    shifts = np.array(offsets)[np.searchsorted(changes, edges[:-1], "right")]
    return Cells(edges.astype(float), edges[:-1] + origin + shifts)


@lru_cache(maxsize=16)
def clock_changes(clock: Clock, first: int, last: int) -> tuple[list[int], list[int]]:
    """The moments between two others at which the clocks change, and the offsets from UTC before and after each."""
    origin = int(clock.start.timestamp())

    def offset(moment: int) -> int:
        shift = datetime.fromtimestamp(origin + moment, clock.zone).utcoffset()
        return round(shift.total_seconds()) if shift else 0

    changes, offsets = [], [offset(first)]
    for before in range(first, last - 1, DAY):
        after = min(before + DAY, last - 1)
        if offset(after) != offsets[-1]:
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if offset(middle) == offsets[-1] else (before, middle)
            changes.append(after)
            offsets.append(offset(after))
    return changes, offsets


@dataclass(frozen=True)
class Months:
    """The local calendar months that a run touches."""

    names: list[str]
    """Such as `2024-06`."""
    edges: Array
    """Cut to the run."""
    days: Array
    """How many days of each the run covers."""
    share: Array
    """The same as a part of the whole month."""

    def at(self, time: float) -> int:
        return min(int(self.edges.searchsorted(time, "right")), len(self.names)) - 1


@lru_cache(maxsize=16)
def months_of(clock: Clock) -> Months:
    days = cells(clock, (), -33 * DAY, clock.duration + 33 * DAY)
    months, first, counts = np.unique(days.date.astype("datetime64[M]"), return_index=True, return_counts=True)
    starts, ends = days.edges[first], days.edges[first + counts]
    touched = (ends > 0) & (starts < clock.duration)
    months, starts, ends = months[touched], starts[touched], ends[touched]
    edges = np.append(starts, ends[-1]).clip(0, clock.duration)
    share = np.diff(edges) / (ends - starts)
    lengths = ((months + 1).astype("datetime64[D]") - months.astype("datetime64[D]")).astype(int)
    return Months([str(month) for month in months], edges, share * lengths, share)
