"""The stretch of time that each row stands for, in seconds of UTC."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cosim.clock import DAY, HOUR, Array, Clock, Indices, Mask
from cosim.series.tables.times.dates import WrittenTimes
from cosim.series.tables.times.timing import RowTimes, Stamp, commonest, ends_to_utc
from cosim.series.tables.times.zones import both_readings, to_utc

# Fewer equal distances than this, in the midst of a file, are rows that are missing and not a change of step.
_RUN = 12


@dataclass
class Intervals:
    """The rows' intervals, sorted and without overlap. Row `rows[i]` falls on interval `slots[i]`."""

    rows: Indices
    slots: Indices
    start: Array
    end: Array
    steps: Array  # the step of the file around each interval
    stamp: Stamp
    regular: bool = True
    skipped: dict[int, float] = field(default_factory=dict)  # the rows at a local time that the clocks skip

    def since(self, clock: Clock) -> tuple[Array, Array]:
        """Starts and ends, in seconds from the start of the run."""
        return self.start - clock.start.timestamp(), self.end - clock.start.timestamp()

    def hold(self) -> None:
        """Let each row last until the next, or since the one before if its time is its end."""
        if self.stamp.marks == "end":
            self.start = np.append(self.start[0], self.end[:-1])
        else:
            self.end = np.append(self.start[1:], self.end[-1])


def intervals_of(timing: RowTimes, rows: Indices, zone: dt.tzinfo, stamp: Stamp, lone_step: int) -> Intervals:
    """The intervals of some rows. `lone_step` is the length in seconds of a table's only row."""
    at, at_end = timing.at.take(rows), stamp.marks == "end"
    at.clock = at.clock + stamp.short
    if timing.period:
        times, skipped = _elapsed(at, timing.period, zone)
    else:
        times, skipped = ends_to_utc(at, zone) if at_end else to_utc(at.wall, at.offset, zone)
    if skipped.all():
        raise ValueError(f"has only times that do not exist in {zone}; set `zone` to the file's own")
    stamps, first, slots = np.unique(times[~skipped], return_index=True, return_inverse=True)
    kept = np.flatnonzero(~skipped)[first]
    regular = True
    if timing.period:
        steps = lengths = np.full(len(stamps), float(timing.period))
    elif timing.until is not None:
        steps = lengths = _to_ends(stamps, timing.until.take(rows[kept]), zone)
    elif (calendar := _calendar_bounds(at.take(kept), -1 if at_end else 1)) is not None:
        steps = lengths = np.abs(to_utc(calendar, at.offset[kept], zone)[0] - stamps)
    else:
        way = -1 if at_end else 1
        lengths, steps, regular = _from_distances(np.diff(stamps)[::way], lone_step)
        lengths, steps = lengths[::way], steps[::way]
    start, end = (stamps - lengths, stamps) if at_end else (stamps, stamps + lengths)
    end = np.minimum(end, np.append(start[1:], np.inf)) if not at_end else end
    start = np.maximum(start, np.append(-np.inf, end[:-1])) if at_end else start
    if not (end > start).all():
        raise ValueError("has an interval that does not end after it starts; set `time_column` to the starts")
    if stamp.marks == "middle":
        start = np.maximum.accumulate(start - steps / 2)
        end = np.minimum(end - steps / 2, np.append(start[1:], np.inf))
    steps = end - start if timing.until else steps
    left_out = dict(zip(rows[skipped].tolist(), times[skipped].tolist(), strict=True))
    return Intervals(rows[~skipped], slots, start, end, steps, stamp, regular, left_out)


def _elapsed(at: WrittenTimes, period: int, zone: dt.tzinfo) -> tuple[Array, Mask]:
    """Numbered periods. Some files count on through a short day, and some leave out the numbers of its lost hour."""
    midnight = to_utc(at.days, at.offset, zone)[0]
    length = to_utc(at.days + DAY, at.offset, zone)[0] - midnight
    last = pd.Series(at.clock).groupby(at.days).transform("max").to_numpy()
    if (over := last >= np.maximum(length, DAY)).any():
        date = dt.date(1970, 1, 1) + dt.timedelta(seconds=float(at.days[over][0]))
        raise ValueError(f"has more periods on {date} than that day has in {zone}; set `zone` to the file's own")
    # Others call the repeated hour 25, and put its rows after the hour that it repeats.
    before = pd.Series(at.clock).where(at.clock < DAY).ffill() + period
    repeat = before.where((at.clock == DAY) & before.between(2 * HOUR, 4 * HOUR)).groupby(at.days).transform("max")
    moved = np.where(at.clock >= DAY, (repeat - DAY).fillna(0), HOUR * (at.clock >= repeat))
    times, skipped = midnight + at.clock + moved, np.zeros(len(midnight), dtype=bool)
    by_clock = (length != DAY) & (last == DAY - period)
    times[by_clock], skipped[by_clock] = to_utc(at.wall[by_clock], at.offset[by_clock], zone)
    return times, skipped


def _to_ends(starts: Array, until: WrittenTimes, zone: dt.tzinfo) -> Array:
    """The length up to each stated end. In a repeated hour that is the first such time after the start."""
    wall = np.nan_to_num(until.wall)
    early, late, _ = both_readings(wall, zone)
    lengths = np.where(np.isnan(until.offset), np.where(early > starts, early, late), wall - until.offset) - starts
    known = lengths > 0
    return np.where(known, lengths, commonest(lengths[known]) if known.any() else 0)


def _calendar_bounds(at: WrittenTimes, way: int) -> Array | None:
    """For rows of days or months, whose lengths vary: the local time one step on, or one step back."""
    days = np.diff(at.days) / DAY
    if not len(days) or np.ptp(at.clock) > 0 or days.min() < 1:
        return None
    dates = pd.DatetimeIndex(at.days.astype(np.int64).astype("datetime64[s]"))
    if dates.day.nunique() > 1:
        return at.wall + way * commonest(days) * DAY
    months = int(commonest(np.diff(dates.year * 12 + dates.month)))
    return (dates + pd.DateOffset(months=way * months)).as_unit("s").asi8 + at.clock


def _from_distances(distances: Array, lone_step: int) -> tuple[Array, Array, bool]:
    """Each row's length and the step around it, and whether the rows keep to a step at all."""
    if not len(distances):
        return np.array([float(lone_step)]), np.array([float(lone_step)]), True
    steps = _local_steps(np.where(distances >= 10, distances.round(), np.maximum(distances.round(3), 1e-3)))
    multiples = (distances / steps).round()
    on_grid = (np.abs(distances / steps - multiples) <= 0.1) & (multiples > 0)
    regular = on_grid.mean() >= 0.9 and ((multiples == 1).mean() >= 0.5 or steps.min() >= 60)
    if not regular:
        steps = np.full(len(distances), np.median(distances))
    # A logger that writes on change holds its value for a while; one that keeps a step has missed a row.
    held = np.maximum(1.5 * steps, 0 if regular else HOUR)
    lengths = np.where(distances < held, distances, steps)
    return np.append(lengths, steps[-1]), np.append(steps, steps[-1]), bool(regular)


def _local_steps(distances: Array) -> Array:
    """A file may change its step, as prices did from hours to quarter-hours."""
    firsts = np.flatnonzero(np.append(True, np.diff(distances) != 0))
    counts = np.diff(np.append(firsts, len(distances)))
    lasting = counts >= _RUN
    lasting[[0, -1]] |= counts[[0, -1]] >= 2
    if not lasting.any():
        return np.full(len(distances), commonest(distances))
    settled = np.repeat(lasting, counts)
    steps = pd.Series(np.where(settled, distances, np.nan))
    # Between two steps the finer one counts, so that a doubtful stretch is a gap and is warned of.
    around = np.fmin(steps.ffill().to_numpy(), steps.bfill().to_numpy())
    return np.where(settled, distances, np.fmin(around, commonest(distances) if settled.mean() < 0.5 else np.nan))
