"""Typical years, which serve any year in the standard time of their place."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd

from cosim.clock import DAY, HOUR, Indices
from cosim.series.tables.times.dates import WrittenTimes
from cosim.series.tables.times.timing import RowTimes
from cosim.series.tables.times.zones import standard_time

# How far a zone's standard time is from the sun's, in Galicia and in Argentina.
_MOST_HOURS_FROM_SUN = 2


def is_typical(at: WrittenTimes, stated: bool) -> bool:
    """Whether no time of the year comes twice, and the file is `stated` to be typical or mixes its months' years."""
    days, clock = at.days[~np.isnan(at.wall)], at.clock[~np.isnan(at.wall)]
    jumps = np.flatnonzero(np.abs(np.diff(days)) > 360 * DAY)
    if not stated and not (len(jumps) and clock.any()):
        return False
    dates = pd.DatetimeIndex(days.astype(np.int64).astype("datetime64[s]"))
    onward = np.isin(np.diff(dates.day_of_year)[jumps], (0, 1, 2))
    in_year = (dates.month * 100 + dates.day).to_numpy(float) * 2 * DAY + clock
    return bool((stated or onward.all()) and len(np.unique(in_year)) == len(np.unique(days + clock)))


def own_standard_time(zone: dt.tzinfo, year: int, longitude_deg: float | None) -> tuple[dt.tzinfo, bool]:
    """That of the scenario's `zone`, unless the place is elsewhere; and whether it is guessed from the longitude."""
    standard = standard_time(zone, year)
    if longitude_deg is None:
        return standard, False
    off_h = abs(standard.utcoffset(None).total_seconds() / HOUR - longitude_deg / 15)
    if off_h <= (0.5 if str(zone) == "UTC" else _MOST_HOURS_FROM_SUN):
        return standard, False
    return dt.timezone(dt.timedelta(hours=round(longitude_deg / 15))), True


def over_years(timing: RowTimes, years: range) -> tuple[RowTimes, Indices]:
    """A typical year laid over these years, and the table's row for each new one. 29 February repeats the 28th."""
    rows = np.flatnonzero(~np.isnan(timing.at.wall))
    dates = pd.DatetimeIndex(timing.at.days[rows].astype(np.int64).astype("datetime64[s]"))
    typical = pd.DataFrame({"key": dates.month * 100 + dates.day, "row": rows})
    days = pd.date_range(f"{years[0]}-01-01", f"{years[-1]}-12-31", unit="s")
    keys = (days.month * 100 + days.day).to_numpy()
    keys = keys if (typical.key == 229).any() else np.where(keys == 229, 228, keys)
    laid = pd.DataFrame({"key": keys, "days": days.asi8}).merge(typical, on="key")
    rows = laid.row.to_numpy()
    at = WrittenTimes(laid.days.to_numpy(float), timing.at.clock[rows], timing.at.offset[rows])
    until = timing.until and timing.until.take(rows)
    if until:
        until.days = at.days + DAY * (until.days != timing.at.days[rows])
    return replace(timing, at=at, until=until, typical=False), rows
