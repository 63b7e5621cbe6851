"""The stretch of time that each row stands for, in seconds of UTC."""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from cosim.clock import DAY, HOUR, Array, Indices, Mask
from cosim.series.tables.times.columns import Timing
from cosim.series.tables.times.dates import Moments
from cosim.series.tables.times.zones import both_readings, to_utc

# Fewer equal distances than this, in the midst of a file, are rows that are missing and not a change of step.
_RUN = 12


@dataclass
class Intervals:
    """Sorted, and without overlap. Row `rows[i]` of the table falls on interval `slots[i]`."""

    rows: Indices
    slots: Indices
    start: Array
    end: Array
    steps: Array
    """The step of the file around each interval."""
    at_end: bool
    """A row's time is the end of its interval."""
    regular: bool = True
    skipped: dict[int, float] = field(default_factory=dict)
    """The rows at a local time that the clocks skip."""
    notes: list[str] = field(default_factory=list)


def intervals_of(timing: Timing, rows: Indices, zone: dt.tzinfo, stamp: str | None, lone_step: int) -> Intervals:
    """`lone_step` is the length of a table's only row."""
    at, notes = _take(timing.at, rows), []
    if timing.from_zero_or_one and not (stamp or timing.is_named_end):
        raise ValueError("numbers its hours, and hour 1 may start or end at 01:00; set `stamp` to start or end")
    known_end = timing.until is not None or timing.period is not None
    at_end = not known_end and (stamp == "end" if stamp else timing.is_named_end or _runs_to_midnight(at))
    if not (stamp or known_end or timing.is_named_end) and (at.clock == DAY).any():
        which = "end" if at_end else "start"
        notes.append(f"has times of 24:00; each time is read as the {which} of its interval. `stamp` settles that")
    if timing.period:
        times, skipped = _elapsed(at, timing.period, zone)
    else:
        times, skipped = _ends_to_utc(at, zone) if at_end else to_utc(at.wall, at.offset, zone)
    if skipped.all():
        raise ValueError(f"has only times that do not exist in {zone}; set `zone` to the file's own")
    stamps, first, slots = np.unique(times[~skipped], return_index=True, return_inverse=True)
    kept = np.flatnonzero(~skipped)[first]
    regular = True
    if timing.period:
        steps = lengths = np.full(len(stamps), float(timing.period))
    elif timing.until is not None:
        steps = lengths = _to_ends(stamps, _take(timing.until, rows[kept]), zone)
    elif (calendar := _calendar_bounds(_take(at, kept), -1 if at_end else 1)) is not None:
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
    steps = end - start if timing.until else steps
    left_out = dict(zip(rows[skipped].tolist(), times[skipped].tolist(), strict=True))
    return Intervals(rows[~skipped], slots, start, end, steps, at_end, regular, left_out, notes)


def _take(moments: Moments, rows: Indices) -> Moments:
    return Moments(moments.days[rows], moments.clock[rows], moments.offset[rows])


def _runs_to_midnight(at: Moments) -> bool:
    """Days that run from 01:00 to 24:00, or from 00:15, are stamped at the end."""
    clocks = np.unique(at.clock)
    return len(clocks) > 1 and clocks[-1] == DAY and clocks[0] == clocks[1] - clocks[0] == at.clock[at.wall.argmin()]


def _ends_to_utc(at: Moments, zone: dt.tzinfo) -> tuple[Array, Mask]:
    """When clocks change, some write an end as the clock then shows it, and some as the start plus the step."""
    shown = to_utc(at.wall, at.offset, zone)
    distances = np.diff(np.unique(at.wall))
    if not len(distances) or (step := _commonest(distances)) > HOUR:
        return shown
    starts, skipped = to_utc(at.wall - step, at.offset, zone)
    return max(shown, (starts + step, skipped), key=lambda read: len(np.unique(read[0][~read[1]])))


def _elapsed(at: Moments, period: int, zone: dt.tzinfo) -> tuple[Array, Mask]:
    """Numbered periods. Some files count on through a short day, and some leave out the numbers of its lost hour."""
    midnight = to_utc(at.days, at.offset, zone)[0]
    length = to_utc(at.days + DAY, at.offset, zone)[0] - midnight
    last = pd.Series(at.clock).groupby(at.days).transform("max").to_numpy()
    if (over := last >= np.maximum(length, DAY)).any():
        date = dt.date(1970, 1, 1) + dt.timedelta(seconds=float(at.days[over][0]))
        raise ValueError(f"has more periods on {date} than that day has in {zone}; set `zone` to the file's own")
    times, skipped = midnight + at.clock, np.zeros(len(midnight), dtype=bool)
    by_clock = (length != DAY) & (last == DAY - period)
    times[by_clock], skipped[by_clock] = to_utc(at.wall[by_clock], at.offset[by_clock], zone)
    return times, skipped


def _to_ends(starts: Array, until: Moments, zone: dt.tzinfo) -> Array:
    """The length up to each stated end. In a repeated hour that is the first such time after the start."""
    wall = np.nan_to_num(until.wall)
    early, late, _ = both_readings(wall, zone)
    lengths = np.where(np.isnan(until.offset), np.where(early > starts, early, late), wall - until.offset) - starts
    known = lengths > 0
    return np.where(known, lengths, _commonest(lengths[known]) if known.any() else 0)


def _calendar_bounds(at: Moments, way: int) -> Array | None:
    """For rows of days or months, whose lengths vary: the local time one step on, or one step back."""
    days = np.diff(at.days) / DAY
    if not len(days) or np.ptp(at.clock) > 0 or days.min() < 1:
        return None
    dates = pd.DatetimeIndex(at.days.astype(np.int64).astype("datetime64[s]"))
    if dates.day.nunique() > 1:
        return at.wall + way * _commonest(days) * DAY
    months = int(_commonest(np.diff(dates.year * 12 + dates.month)))
    return (dates + pd.DateOffset(months=way * months)).as_unit("s").asi8 + at.clock


def _commonest(distances: Array) -> float:
    values, counts = np.unique(distances, return_counts=True)
    return float(values[counts.argmax()])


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
        return np.full(len(distances), _commonest(distances))
    settled = np.repeat(lasting, counts)
    steps = pd.Series(np.where(settled, distances, np.nan))
    # Between two steps the finer one counts, so that a doubtful stretch is a gap and is warned of.
    around = np.fmin(steps.ffill().to_numpy(), steps.bfill().to_numpy())
    return np.where(settled, distances, np.fmin(around, _commonest(distances) if settled.mean() < 0.5 else np.nan))


def over_years(timing: Timing, years: range) -> tuple[Timing, Indices]:
    """A typical year laid over these years, and the table's row for each new one. 29 February repeats the 28th."""
    rows = np.flatnonzero(~np.isnan(timing.at.wall))
    dates = pd.DatetimeIndex(timing.at.days[rows].astype(np.int64).astype("datetime64[s]"))
    typical = pd.DataFrame({"key": dates.month * 100 + dates.day, "row": rows})
    days = pd.date_range(f"{years[0]}-01-01", f"{years[-1]}-12-31", unit="s")
    keys = (days.month * 100 + days.day).to_numpy()
    keys = keys if (typical.key == 229).any() else np.where(keys == 229, 228, keys)
    laid = pd.DataFrame({"key": keys, "days": days.asi8}).merge(typical, on="key")
    rows = laid.row.to_numpy()
    at = Moments(laid.days.to_numpy(float), timing.at.clock[rows], timing.at.offset[rows])
    return Timing(timing.columns, at, zone=timing.zone), rows
