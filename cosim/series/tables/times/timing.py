"""The times of a table's rows as they are written, and which moment of its interval each marks."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np

from cosim.clock import DAY, HOUR, Array, Mask
from cosim.series.tables.table import Column, words
from cosim.series.tables.times.dates import WrittenTimes
from cosim.series.tables.times.zones import to_utc

_END_NAME = (
    r"\b(?:end|ending|ended|endtime|ende|he|to|until|till|bis|tot|fin|fine|fim|hasta|endzeit|eind\w*)\b|"
    r"(?:intervall|zeit|perioden)ende"
)
_START_NAME = r"\b(?:start\w*|begin\w*|from|von|ab|van|d[ée]but|inicio|inizio|desde)\b"


@dataclass(eq=False)
class RowTimes:
    """The time `at` which each row is stamped, and `until` which it lasts if the file says so."""

    columns: list[Column]
    at: WrittenTimes
    until: WrittenTimes | None = None
    period: int | None = None
    """Where the periods of a day are numbered, their length. `at.clock` is then the time elapsed since midnight."""
    from_zero_or_one: bool = False
    """The hours are numbers, and the file does not show whether a day begins with 0 or with 1."""
    zone: dt.tzinfo | None = None  # as the file states it
    typical: bool = False  # the years mean nothing

    @property
    def name(self) -> str:
        return " + ".join(column.name for column in self.columns)

    @property
    def has_offsets(self) -> bool:
        return not np.isnan(self.at.offset[~np.isnan(self.at.wall)]).any()

    @property
    def is_named_end(self) -> bool:
        return bool(re.search(_END_NAME, words(self.name)))

    @property
    def is_named_start(self) -> bool:
        return bool(re.search(_START_NAME, words(self.name)))

    def unix_times(self, zone: dt.tzinfo) -> Array:
        """For each row, or NaN where it is unreadable. `zone` is that of times without an offset."""
        known, times = ~np.isnan(self.at.wall), np.full(len(self.at.wall), np.nan)
        times[known] = to_utc(self.at.wall[known], self.at.offset[known], zone)[0]
        return times


def same_day(start: WrittenTimes, clock: Array, offset: Array) -> WrittenTimes:
    """An end that gives only the time of day. It may lie an hour before its start, when the clocks go back."""
    next_day = (clock < start.clock - HOUR) | (clock == 0)
    return WrittenTimes(start.days + DAY * next_day, clock, np.where(np.isnan(offset), start.offset, offset))


@dataclass(frozen=True)
class Stamp:
    """Which moment of its interval a row's time marks, and how that is known."""

    marks: str
    """`start`, `middle` or `end`."""
    basis: str
    """`option`, `columns`, `publisher`, `rows`, or `default` where nothing speaks for it."""
    doubt: str = ""  # a warning, where the rows hint at another reading or are all that speaks for this one
    short: int = 0  # seconds by which an end such as 00:14:59 falls short


def find_stamp(
    timing: RowTimes,
    at: WrittenTimes,
    zone: dt.tzinfo,
    option: str | None,
    stated: str | None,
    below: int,
    run_start: float,
) -> Stamp:
    """Which moment of its interval each time of the rows `at` marks.

    Args:
        option: What the scenario says.
        stated: What the margin or the publisher says, for steps of fewer seconds than `below`.
        run_start: In Unix time.
    """
    if timing.until is not None or timing.period is not None:
        return Stamp("start", "columns")
    walls = np.sort(at.wall)
    walls = walls[np.append(True, np.diff(walls) > 0)]
    step = commonest(np.diff(walls)) if len(walls) > 1 else DAY
    short = next((s for s in (1, 60) if len(walls) > 2 and step >= 900 and not ((at.clock + s) % step).any()), 0)
    if option or timing.is_named_end:
        marks = option or "end"
        return Stamp(marks, "option" if option else "columns", short=short * (marks == "end"))
    if stated and step < below:
        return Stamp(stated, "publisher")
    if timing.from_zero_or_one:
        raise ValueError("numbers its hours, and hour 1 may start or end at 01:00; set `stamp` to start or end")
    if timing.is_named_start:
        return Stamp("start", "columns")
    if short:
        return _guess("end", "has times just short of a round one, such as 00:59", short)
    return _from_rows(at, walls, step, zone, run_start) if 60 <= step <= DAY / 2 else Stamp("start", "default")


def _from_rows(at: WrittenTimes, walls: Array, step: float, zone: dt.tzinfo, run_start: float) -> Stamp:
    begins_a_step_late = walls[0] % DAY == step
    if (at.clock == DAY).any():
        return _guess("end" if begins_a_step_late else "start", "has times of 24:00")
    first = np.array([at.wall.argmin()])
    # A day of UTC runs from 01:00 to 00:00 on a clock that is an hour ahead.
    utc_days = at.offset[first][0] == step
    if begins_a_step_late and walls[-1] % DAY == 0:
        begins_the_run = to_utc(at.wall[first], at.offset[first], zone)[0][0] == run_start
        return _guess("start" if utc_days or begins_the_run else "end", f"runs from {_clock(step)} to 00:00")
    if step <= HOUR and to_utc(at.wall, at.offset, zone)[1].any() and not ends_to_utc(at, zone)[1].any():
        return _guess("end", "has a row at the moment when the clocks go forward, and none at the time they go to")
    if walls[-1] - walls[0] < DAY - step:
        return Stamp("start", "default")
    if begins_a_step_late and not utc_days:
        return _guess("start", f"begins at {_clock(step)}, as files do whose times are ends")
    if (walls % step == step / 2).all() and to_utc(at.wall[first], at.offset[first], zone)[0][0] % step:
        return _guess("start", f"has times such as {_clock(step / 2)}, as files do whose times are middles")
    return Stamp("start", "default")


def _guess(marks: str, hint: str, short: int = 0) -> Stamp:
    doubt = f"{hint}; each time is read as the {marks} of its interval. `stamp` settles that"
    return Stamp(marks, "default" if marks == "start" else "rows", doubt, short)


def _clock(seconds: float) -> str:
    return f"{int(seconds // HOUR):02}:{int(seconds // 60 % 60):02}"


def ends_to_utc(at: WrittenTimes, zone: dt.tzinfo) -> tuple[Array, Mask]:
    """Ends in UTC. When clocks change, some files write them as the clock shows, some as start plus step."""
    shown = to_utc(at.wall, at.offset, zone)
    distances = np.diff(np.unique(at.wall))
    if not len(distances) or (step := commonest(distances)) > HOUR:
        return shown
    starts, skipped = to_utc(at.wall - step, at.offset, zone)
    return max(shown, (starts + step, skipped), key=lambda read: len(np.unique(read[0][~read[1]])))


def commonest(distances: Array) -> float:
    values, counts = np.unique(distances, return_counts=True)
    return float(values[counts.argmax()])
