"""Which columns of a table tell the time, and how they go together."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow.compute as pc

from cosim.clock import DAY, HOUR, Array
from cosim.series.tables.table import Column, Table, matches, names, words
from cosim.series.tables.times import dates
from cosim.series.tables.times.dates import CLOCKED, COUNTED, DATED, YEAR, Dates, Moments
from cosim.series.tables.times.zones import to_utc, zone_in, zone_stated

_TIME_NAME = r"time|date|datum|zeit|stamp|epoch|unix|utc|fecha|\b(?:ts|t|dt|day|start|end|from|to|data)\b"
_END_NAME = r"\b(?:end|ending|ended|endtime|ende|he|to|until|till|bis|tot|fin|fine|hasta)\b"
_HOUR_NAME = r"\b(?:hour|hours|hr|he|hh|stunde|hora|heure|ora|uur)\b"
_PART_NAMES = {
    "year": "year|yr|yyyy|jahr|año|année|anno|jaar",
    "month": "month|mo|mm|monat|mes|mois|mese|maand",
    "day": "day|dy|dd|tag|d[ií]a|jour|giorno|dag",
    "minute": "minutes?|min|mn|minuto",
    "second": "seconds?|sec",
}
_PERIODS = (HOUR, 1800, 900, 600, 300)


@dataclass(eq=False)
class Timing:
    """The times of a table's rows, as they are written."""

    columns: list[Column]
    at: Moments
    until: Moments | None = None
    period: int | None = None
    """Where the periods of a day are numbered, their length. `at.clock` is then the time elapsed since midnight."""
    from_zero_or_one: bool = False
    """The hours are numbers, and the file does not show whether a day begins with 0 or with 1."""
    zone: dt.tzinfo | None = None
    """As the file states it."""

    @property
    def name(self) -> str:
        return " + ".join(column.name for column in self.columns)

    @property
    def has_offsets(self) -> bool:
        return not np.isnan(self.at.offset[~np.isnan(self.at.wall)]).any()

    @property
    def is_named_end(self) -> bool:
        return bool(re.search(_END_NAME, words(self.name)))


def find_timing(
    table: Table, wanted: Sequence[str], day_first: bool | None, zone_is_given: bool
) -> tuple[Timing, list[Column]]:
    """The table's times, and all columns that hold times of any kind."""
    chosen = [table.find(name, "time_column") for name in wanted]
    found = _written(table, chosen, day_first) or _in_parts(table) or _counted(table, chosen)
    used = list(dict.fromkeys(column for timing in found for column in timing.columns))
    if chosen:
        found = [timing for timing in found if set(chosen) <= set(timing.columns)]
    found = [timing for timing in found if not np.isnan(timing.at.wall).all()]
    if not found and (shown := next((column for column in chosen or used if len(column.sample)), None)):
        text = shown.sample[0].as_py()[:60]
        raise ValueError(f"has {text!r} in column {shown.name!r}, which is not a time such as 2024-06-01 18:00")
    if not found:
        raise ValueError(
            f"has no column of dates. If they are numbers, set `time_column` to one of: {names(table.columns)}"
        )
    for timing in found:
        legend = (re.search(rf"\b{re.escape(timing.name)} in (\S+)", line) for line in table.margin)
        timing.zone = zone_in(timing.name) or next((zone_in(stated[1]) for stated in legend if stated), None)
    timing = _best(_paired(found))
    if table.zone:
        timing.zone = zone_in(table.zone)
    elif not (timing.zone or _is_local(timing)):
        timing.zone = zone_stated(table.margin)
    _settle_unknown_zones(timing, zone_is_given)
    return timing, used


def instants(table: Table, column: Column, zone: dt.tzinfo, day_first: bool | None = None) -> Array:
    """Unix time for each row, or NaN where it is unreadable. `zone` serves where the file states none."""
    timing = find_timing(replace(table, columns=[column]), [column.name], day_first, zone_is_given=False)[0]
    known, times = ~np.isnan(timing.at.wall), np.full(len(table.lines), np.nan)
    times[known] = to_utc(timing.at.wall[known], timing.at.offset[known], timing.zone or zone)[0]
    return times


def _settle_unknown_zones(timing: Timing, zone_is_given: bool) -> None:
    for moments in filter(None, (timing.at, timing.until)):
        unknown = moments.offset == dates.UNKNOWN_ZONE
        if unknown.any() and not zone_is_given:
            text = timing.columns[-1].cells[unknown.argmax()].as_py()
            raise ValueError(f"has times such as {text!r}, whose last letters name no single zone; set `zone`")
        moments.offset = np.where(unknown, np.nan, moments.offset)


def _written(table: Table, chosen: list[Column], day_first: bool | None) -> list[Timing]:
    dated = [column for column in table.columns if column.is_mostly(DATED)]
    if not dated:
        return []
    parts = [(column, cells) for column in dated for cells in dates.split_range(column.cells)]
    cut = [Dates(cells) if matches(cells[:200], DATED).any() or len(parts) == 1 else None for _, cells in parts]
    texts = [text for part in cut if part for text in part.texts]
    order = dates.is_day_first(texts, " ".join(column.name for column in dated), day_first)
    found: list[Timing] = []
    for (column, cells), part in zip(parts, cut, strict=True):
        if found and found[-1].columns == [column]:
            start = found[-1].at
            found[-1].until = part.read(order) if part else _same_day(start, *dates.read_clocks(cells))
        else:
            found.append(Timing([column], (part or Dates(cells)).read(order)))
    return _with_time_of_day(found, table, chosen) + _counted(table, chosen, named_only=True)


def _same_day(start: Moments, clock: Array, offset: Array) -> Moments:
    """An end that gives only the time of day. It may lie an hour before its start, when the clocks go back."""
    next_day = (clock < start.clock - HOUR) | (clock == 0)
    return Moments(start.days + DAY * next_day, clock, np.where(np.isnan(offset), start.offset, offset))


def _counted(table: Table, chosen: list[Column], named_only: bool = False) -> list[Timing]:
    """A value may look like a count of days or seconds, so the column needs a fitting name, or the first place."""
    counts = [column for column in table.columns if column.is_mostly(COUNTED)]
    named = [column for column in counts if column in chosen or re.search(_TIME_NAME, words(column.name))]
    if named_only:
        return [Timing([c], dates.read_counted(c.cells)) for c in named if c in chosen or c.is_mostly(r"\d{10,}")]
    columns = named or [column for column in counts if column is table.columns[0]]
    return _with_time_of_day([Timing([c], dates.read_counted(c.cells)) for c in columns], table, chosen)


def _in_parts(table: Table) -> list[Timing]:
    """Year, month and day in columns of their own: by their names, or side by side where there is no header."""
    columns = [_part(table, name) for name in ("year", "month", "day")]
    if not any(column.header for column in table.columns) and table.columns[0].is_mostly(YEAR):
        columns = [*table.columns[:3]]
    parts = [column for column in columns if column and column.is_mostly(r"\d+(?:\.0)?")]
    if len(parts) < 3:
        return []
    triples, codes = np.unique(np.nan_to_num([_whole(column) for column in parts]), axis=1, return_inverse=True)
    days = np.array([dates.midnight(*triple) for triple in triples.T.astype(int).tolist()])[codes.ravel()]
    timing = Timing(parts, Moments(days, np.zeros(len(days)), np.full(len(days), np.nan)))
    return _with_time_of_day([timing], table, [])


def _part(table: Table, part: str) -> Column | None:
    return next((column for column in table.columns if re.fullmatch(_PART_NAMES[part], words(column.name))), None)


def _whole(column: Column) -> Array:
    whole = matches(column.cells, r"\d{1,4}(?:\.0+)?")
    return pc.if_else(whole, column.cells, "nan").cast("float64").to_numpy()


def _with_time_of_day(found: list[Timing], table: Table, chosen: list[Column]) -> list[Timing]:
    """Dates without a time take it from a column of times, or of numbered periods."""
    bare = [timing for timing in found if not np.nan_to_num(timing.at.clock).any() and timing.until is None]
    others = [column for column in table.columns if not any(column in timing.columns for timing in found)]
    others = [column for column in others if column in chosen] or others
    clocks = [column for column in others if column.is_mostly(CLOCKED) or _holds_hhmm(column)]
    if not bare:
        return found
    if len(bare) == len(clocks):
        joined = [_at_clock(timing, column) for timing, column in zip(bare, clocks, strict=True)]
    elif clocks:
        joined = [_at_clock(timing, column) for timing in bare for column in clocks]
    else:
        joined = [_numbered(timing, others, table) for timing in bare]
    return [timing for timing in found if timing not in bare] + joined


def _holds_hhmm(column: Column) -> bool:
    return bool(re.search("time|zeit|hhmm", words(column.name))) and column.is_mostly(r"[0-2]\d\.?[0-5]\d(?:[0-5]\d)?")


def _at_clock(timing: Timing, column: Column) -> Timing:
    start, *end = dates.split_range(column.cells)
    at = Moments(timing.at.days, *dates.read_clocks(pc.if_else(pc.equal(start, ""), "?", start)))
    return Timing([*timing.columns, column], at, _same_day(at, *dates.read_clocks(end[0])) if end else None)


def _numbered(timing: Timing, others: list[Column], table: Table) -> Timing:
    """Hours from 0 are a time of day. Periods from 1 are counted from midnight, 23 or 25 hours when clocks change."""
    if len(np.unique(timing.at.days)) == len(timing.at.days):
        return timing
    for column in sorted(others, key=lambda column: not re.search(_HOUR_NAME + "|period", words(column.name))):
        if not column.is_mostly(r"\d{1,3}(?:\.0+)?"):
            continue
        numbers, hourly = _whole(column), re.search(_HOUR_NAME, words(column.name))
        low, high, count = np.nanmin(numbers), np.nanmax(numbers), len(np.unique(numbers[~np.isnan(numbers)]))
        complete = low <= 1 and count >= 0.9 * high
        period = next((p for p in _PERIODS if complete and 23 <= (high - low + 1) * p / HOUR <= 25), None)
        if not period and not (hourly and high <= 25):
            continue
        parts = {size: part for name, size in (("minute", 60), ("second", 1)) if (part := _part(table, name))}
        columns = [*timing.columns, column, *parts.values()]
        if period and low == 1 and not parts:
            return Timing(columns, replace(timing.at, clock=(numbers - 1) * period), period=period)
        clock = numbers * (period or HOUR) + sum(_whole(part) * size for size, part in parts.items())
        return Timing(columns, replace(timing.at, clock=clock), from_zero_or_one=bool(low) and not parts)
    return timing


def _paired(found: list[Timing]) -> list[Timing]:
    """Two times of a row are its start and end, when the ends are the starts of other rows."""
    for start in found:
        for end in found:
            alike = start.zone == end.zone or (None in (start.zone, end.zone) and end.is_named_end)
            if start is end or start.until or end.until or not alike or _is_local(start) != _is_local(end):
                continue
            until = _same_day(start.at, end.at.clock, end.at.offset) if start.columns[0] is end.columns[0] else end.at
            later = until.wall > start.at.wall
            # An end may be the last second or minute of its interval.
            for short in (0, 1, 60):
                joins = np.isin(until.wall + short, start.at.wall).sum()
                if later.mean() > 0.6 and 2 * joins >= len(later) - 1 and not start.is_named_end:
                    whole = replace(start, until=replace(until, clock=until.clock + short))
                    return [whole, *_paired([timing for timing in found if timing not in (start, end)])]
    return found


def _is_local(timing: Timing) -> bool:
    return bool(re.search("lo[ck]al", timing.name, re.IGNORECASE))


def _best(found: list[Timing]) -> Timing:
    """Of several times, the one that leaves least open. A date that is the same in every row is the export's."""
    counts = [len(np.unique(timing.at.wall)) for timing in found] if len(found) > 1 else [1]
    found = [timing for timing, count in zip(found, counts, strict=True) if count > 0.5 * max(counts)]

    def rank(timing: Timing) -> tuple[bool, ...]:
        fixed = timing.has_offsets or isinstance(timing.zone, dt.timezone)
        return fixed, timing.zone is not None, timing.until is not None, _is_local(timing), not timing.is_named_end

    best = max(found, key=rank)
    rivals = [timing for timing in found if rank(timing) == rank(best)]
    instants = [timing.at.wall - np.nan_to_num(timing.at.offset) for timing in rivals]
    if not all(np.array_equal(instants[0], other, equal_nan=True) for other in instants):
        choice = names([timing.columns[-1] for timing in rivals])
        raise ValueError(f"has several columns of times; set `time_column` to one of: {choice}")
    return best
