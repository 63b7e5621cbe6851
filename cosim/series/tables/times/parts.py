"""Times that are spread over several columns: year, month and day, a time of day, and numbered periods."""

import re
from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from cosim.clock import DAY, HOUR, Array
from cosim.series.tables.table import Cells, Column, DataTable, floats, matches, words
from cosim.series.tables.times import dates
from cosim.series.tables.times.dates import CLOCKED, YEAR, WrittenTimes
from cosim.series.tables.times.timing import RowTimes, same_day
from cosim.series.tables.times.zones import zone_in

_HOUR_NAME = r"\b(?:hour|hours|hr|he|hh|stunde|hora|heure|ora|uur)\b"
_SLICE_NAME = r"\b(?:interval\w*|period[oe]?|quarter|viertelstunde)\b"
PERIOD_NAME = rf"(?:\w+ )?(?:{_HOUR_NAME}|{_SLICE_NAME})(?: ending)?"
"""The whole name of a column that numbers the parts of a day."""
PART_NAMES = {
    "year": "year|yr|yyyy|jahr|año|année|anno|jaar",
    "month": "month|mo|mm|monat|mes|mois|mese|maand",
    "day": "day|dy|dd|tag|d[ií]a|jour|giorno|dag",
    "day of year": "doy|do y|day ?of ?(?:the )?year|j ?day|julian(?: ?day)?|year ?day|yday|day|dn",
    "minute": "minutes?|min|mn|minuto",
    "second": "seconds?|sec",
}
_PERIODS = (HOUR, 1800, 900, 600, 300)
_LEAP_YEAR = 2000


def in_parts(table: DataTable) -> list[RowTimes]:
    """The times in columns of year, month and day: by their names, or side by side without a header."""
    year, month, day, day_of_year = (_part(table, name) for name in ("year", "month", "day", "day of year"))
    if not any(column.header for column in table.columns) and table.columns[0].is_mostly(YEAR):
        year, month, day = (*(c if _is_whole(c) else None for c in table.columns[:3]), None, None)[:3]
    if year and month and day:
        return _on_days(table, [year, month, day], _days(_whole(year), _whole(month), _whole(day)))
    if year and day_of_year and not month:
        first, count = np.ones(len(table.lines)), _whole(day_of_year)
        since = np.where((count >= 1) & (count <= 366), count - 1, np.nan) * DAY
        return _on_days(table, [year, day_of_year], _days(_whole(year), first, first) + since)
    return []


def without_year(table: DataTable) -> list[RowTimes]:
    month, day = _part(table, "month"), _part(table, "day")
    if not month or not day:
        return []
    days = _days(np.full(len(table.lines), _LEAP_YEAR), _whole(month), _whole(day))
    return [replace(timing, typical=True) for timing in _on_days(table, [month, day], days)]


def _days(*parts: Array) -> Array:
    triples, codes = np.unique(np.nan_to_num(parts), axis=1, return_inverse=True)
    return np.array([dates.midnight(*triple) for triple in triples.T.astype(int).tolist()])[codes.ravel()]


def _on_days(table: DataTable, columns: list[Column], days: Array) -> list[RowTimes]:
    timing = RowTimes(columns, WrittenTimes(days, np.zeros(len(days)), np.full(len(days), np.nan)))
    return with_time_of_day([timing], table, [])


def _part(table: DataTable, part: str) -> Column | None:
    named = (column for column in table.columns if re.fullmatch(PART_NAMES[part], words(column.name)))
    return next(filter(_is_whole, named), None)


def _is_whole(column: Column) -> bool:
    return column.is_mostly(r"\d+(?:\.0+)?")


def _whole(column: Column) -> Array:
    return floats(column.cells, r"\d{1,4}(?:\.0+)?")


def with_time_of_day(found: list[RowTimes], table: DataTable, chosen: list[Column]) -> list[RowTimes]:
    """The times, where dates without one take it from a column of times or of numbered periods."""
    bare = [timing for timing in found if not np.nan_to_num(timing.at.clock).any() and timing.until is None]
    if not bare:
        return found
    others = [column for column in table.columns if not any(column in timing.columns for timing in found)]
    others = [column for column in others if column in chosen] or others
    clocks = [column for column in others if column.is_mostly(CLOCKED) or _holds_hhmm(column)]
    if len(bare) == len(clocks):
        joined = [_at_clock(timing, column) for timing, column in zip(bare, clocks, strict=True)]
    elif clocks:
        joined = [_at_clock(timing, column) for timing in bare for column in clocks]
    else:
        joined = [_numbered(timing, others, table) for timing in bare]
    return [timing for timing in found if timing not in bare] + joined


def _holds_hhmm(column: Column) -> bool:
    """Such as 0930, or a logger's 930."""
    name = words(column.name)
    if not (re.search(rf"time|zeit|hhmm|hr ?min|{_HOUR_NAME}", name) or (len(name) <= 4 and zone_in(name))):
        return False
    padded = re.search("time|zeit|hhmm", name) and column.is_mostly(r"[0-2]\d\.?[0-5]\d(?:[0-5]\d)?")
    all_fit = matches(column.sample, r"(?:[01]?\d|2[0-4])?[0-5]\d|\d").all()
    return bool(padded or (all_fit and matches(column.sample, r"\d{4}").any()))


def _at_clock(timing: RowTimes, column: Column) -> RowTimes:
    cells: Cells = column.cells
    if column.is_mostly(r"\d{1,4}"):
        cells = pc.if_else(pc.equal(cells, ""), "", pc.utf8_lpad(cells, 4, "0"))
    start, *end = dates.split_range(cells)
    at = WrittenTimes(timing.at.days, *dates.read_clocks(pc.if_else(pc.equal(start, ""), "?", start)))
    if end:
        return RowTimes([*timing.columns, column], at, same_day(at, *dates.read_clocks(end[0])))
    return RowTimes([*timing.columns, column], _with_closing_midnights(at))


def _with_closing_midnights(at: WrittenTimes) -> WrittenTimes:
    """00:00 means 24:00 where it follows the last time of its own date, in rows that run forwards or backwards."""
    firsts = np.flatnonzero(np.append(True, np.diff(at.wall) != 0))
    days, clock = at.days[firsts], at.clock[firsts]
    closing = np.zeros(len(firsts), dtype=bool)
    for way in (1, -1):
        d, c = days[::way], clock[::way]
        evening = (c[1:-1] >= DAY - HOUR) & (c[:-2] < c[1:-1]) & (c[:-2] > 0) & (d[1:-1] == d[2:])
        # Where days begin at 00:00, that time may also begin the next series of the same day.
        last = (np.append(d[3:], np.inf)[: len(d[2:])] > d[2:]) | (c[0] > 0)
        closing[::way][2:] |= evening & (c[2:] == 0) & last
    return replace(at, clock=at.clock + DAY * np.repeat(closing, np.diff(np.append(firsts, len(at.clock)))))


def _numbered(timing: RowTimes, others: list[Column], table: DataTable) -> RowTimes:
    """Hours from 0 are a time of day. Periods from 1 are counted from midnight, 23 or 25 hours when clocks change."""
    if len(np.unique(timing.at.days)) == len(timing.at.days):
        return timing
    for column in sorted(others, key=lambda column: not re.search(f"{_HOUR_NAME}|{_SLICE_NAME}", words(column.name))):
        if not column.is_mostly(r"\d{1,3}(?:\.0+)?"):
            continue
        numbers, hourly = _whole(column), re.search(_HOUR_NAME, words(column.name))
        low, high, count = np.nanmin(numbers), np.nanmax(numbers), len(np.unique(numbers[~np.isnan(numbers)]))
        complete = low <= 1 and count >= 0.9 * high
        period = next((p for p in _PERIODS if complete and 23 <= (high - low + 1) * p / HOUR <= 25), None)
        if not period and not (hourly and high <= 25):
            continue
        if period in (HOUR, None) and (within := _within_hours([other for other in others if other is not column])):
            slices = _whole(within)
            length = HOUR // int(np.nanmax(slices))
            clock = (numbers - min(low, 1)) * HOUR + (slices - 1) * length
            return RowTimes([*timing.columns, column, within], replace(timing.at, clock=clock), period=length)
        parts = {size: part for name, size in (("minute", 60), ("second", 1)) if (part := _part(table, name))}
        columns = [*timing.columns, column, *parts.values()]
        if period and low == 1 and not parts:
            return RowTimes(columns, replace(timing.at, clock=(numbers - 1) * period), period=period)
        clock = numbers * (period or HOUR) + sum(_whole(part) * size for size, part in parts.items())
        return RowTimes(columns, replace(timing.at, clock=clock), from_zero_or_one=bool(low) and not parts)
    return timing


def _within_hours(others: list[Column]) -> Column | None:
    """The column that numbers the intervals of each hour from 1."""
    for column in others:
        if re.search(_SLICE_NAME, words(column.name)) and _is_whole(column):
            numbers = _whole(column)
            held = np.unique(numbers[~np.isnan(numbers)])
            if len(held) in (2, 4, 6, 12) and (held == np.arange(len(held)) + 1).all():
                return column
    return None
