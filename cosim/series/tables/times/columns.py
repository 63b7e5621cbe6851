"""Which columns of a table tell the time, and how they go together."""

import datetime as dt
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cosim.clock import DAY, HOUR
from cosim.series.tables.table import Column, DataTable, distinct, matches, words
from cosim.series.tables.times import dates
from cosim.series.tables.times.dates import COUNTED, DATED, Dates
from cosim.series.tables.times.parts import in_parts, with_time_of_day, without_year
from cosim.series.tables.times.timing import RowTimes, same_day
from cosim.series.tables.times.typical import is_typical
from cosim.series.tables.times.zones import OFFSET, offset_seconds, zone_in, zone_stated

_TIME_NAME = r"time|date|datum|zeit|stamp|epoch|unix|utc|fecha|yyyy|\b(?:ts|t|dt|day|start|end|from|to|data)\b"
_OF_THE_RECORD = r"(?i)last.?change|updated|modified|created"


def find_timing(
    table: DataTable, wanted: Sequence[str], day_first: bool | None, zone_is_given: bool
) -> tuple[RowTimes, list[Column]]:
    """The table's times, and all columns that hold times of any kind."""
    chosen = [table.find(name, "time_column") for name in wanted]
    found = _written(table, chosen, day_first) or in_parts(table) or _counted(table, chosen) or without_year(table)
    used = list(dict.fromkeys(column for timing in found for column in timing.columns))
    if chosen:
        found = [timing for timing in found if set(chosen) <= set(timing.columns)]
    found = [timing for timing in found if not np.isnan(timing.at.wall).all()]
    if not found and (shown := next((column for column in chosen or used if len(column.sample)), None)):
        text = shown.sample[0].as_py()[:60]
        raise ValueError(f"has {text!r} in column {shown.name!r}, which is not a time such as 2024-06-01 18:00")
    if not found:
        raise ValueError(
            f"has no column of dates. If they are numbers, set `time_column` to one of: {table.names(table.columns)}"
        )
    for timing in found:
        legend = (re.search(rf"\b{re.escape(timing.name)} in (\S+)", line) for line in table.margin)
        timing.zone = zone_in(timing.name) or next((zone_in(stated[1]) for stated in legend if stated), None)
    timing = _best(_paired(found), table)
    _add_offsets(timing, table)
    if not timing.zone and (table.zone or not _is_local(timing)):
        timing.zone = zone_in(table.zone) if table.zone else zone_stated(table.margin)
    timing.typical = timing.typical or is_typical(timing.at, table.typical)
    _number_long_days(timing)
    _settle_unknown_zones(timing, zone_is_given)
    return timing, used


def _add_offsets(timing: RowTimes, table: DataTable) -> None:
    """From a column such as `Time Zone`, which holds EST and EDT."""
    named = (column for column in table.columns if re.fullmatch(r"time ?zone|tz|utc offset", words(column.name)))
    if column := next((column for column in named if matches(column.cells, OFFSET).all()), None):
        texts, codes = distinct(column.cells)
        offsets = np.array([offset_seconds(text.lower()) for text in texts.to_pylist()])[codes]
        # One name on every row, such as CET, may stand for a region with its summer time.
        if len(texts) == 1:
            timing.zone = timing.zone or zone_in(texts[0].as_py())
        elif not timing.zone:
            timing.at.offset = np.where(np.isnan(timing.at.offset), offsets, timing.at.offset)


def _number_long_days(timing: RowTimes) -> None:
    """Times up to 25:00, on the one long day of a year, are elapsed since midnight: each day's periods are numbered."""
    at, ends = timing.at, (timing.until or timing.at).clock
    if timing.period or not (late := ends > DAY).any():
        return
    clocks = np.unique(at.clock[~np.isnan(at.wall)])
    if len(np.unique(at.days[late])) > 1 + np.ptp(at.days[~np.isnan(at.wall)]) / (360 * DAY) or len(clocks) < 2:
        at.clock = np.where(late, np.nan, at.clock)
        return
    timing.period = int(min(np.median(np.diff(clocks)), HOUR))
    at.clock, timing.until = at.clock - timing.period * (clocks[0] > 0 and timing.until is None), None


def _settle_unknown_zones(timing: RowTimes, zone_is_given: bool) -> None:
    for moments in filter(None, (timing.at, timing.until)):
        unknown = moments.offset == dates.UNKNOWN_ZONE
        if unknown.any() and not zone_is_given:
            text = timing.columns[-1].cells[unknown.argmax()].as_py()
            raise ValueError(f"has times such as {text!r}, whose last letters name no single zone; set `zone`")
        moments.offset = np.where(unknown, np.nan, moments.offset)


def _written(table: DataTable, chosen: list[Column], day_first: bool | None) -> list[RowTimes]:
    dated = [column for column in table.columns if column.is_mostly(DATED)]
    if not dated:
        return []
    parts = [(column, cells) for column in dated for cells in dates.split_range(column.cells)]
    cut = [Dates(cells) if matches(cells[:200], DATED).any() or len(parts) == 1 else None for _, cells in parts]
    texts = [text for part in cut if part for text in part.texts]
    order = dates.is_day_first(texts, " ".join(column.name for column in dated), day_first, table.day_first)
    found: list[RowTimes] = []
    for (column, cells), part in zip(parts, cut, strict=True):
        if found and found[-1].columns == [column]:
            start = found[-1].at
            found[-1].until = part.read(order) if part else same_day(start, *dates.read_clocks(cells))
        else:
            found.append(RowTimes([column], (part or Dates(cells)).read(order)))
    return with_time_of_day(found, table, chosen) + _counted(table, chosen, named_only=True)


def _counted(table: DataTable, chosen: list[Column], named_only: bool = False) -> list[RowTimes]:
    """A value may look like a count of days or seconds, so the column needs a fitting name, or the first place."""
    counts = [column for column in table.columns if column.is_mostly(COUNTED)]
    named = [column for column in counts if column in chosen or re.search(_TIME_NAME, words(column.name))]
    if named_only:
        return [RowTimes([c], dates.read_counted(c.cells)) for c in named if c in chosen or c.is_mostly(r"\d{10,}")]
    columns = named or [column for column in counts if column is table.columns[0]]
    return with_time_of_day([RowTimes([c], dates.read_counted(c.cells)) for c in columns], table, chosen)


def _paired(found: list[RowTimes]) -> list[RowTimes]:
    """Two times of a row are its start and end, when the ends are the starts of other rows."""
    for start in found:
        for end in found:
            alike = start.zone == end.zone or (None in (start.zone, end.zone) and end.is_named_end)
            if start is end or start.until or end.until or not alike or _is_local(start) != _is_local(end):
                continue
            until = same_day(start.at, end.at.clock, end.at.offset) if start.columns[0] is end.columns[0] else end.at
            later = until.wall > start.at.wall
            # An end may be the last second or minute of its interval.
            for short in (0, 1, 60):
                joins = np.isin(until.wall + short, start.at.wall).sum()
                if later.mean() > 0.6 and 2 * joins >= len(later) - 1 and not start.is_named_end:
                    whole = replace(start, until=replace(until, clock=until.clock + short))
                    return [whole, *_paired([timing for timing in found if timing not in (start, end)])]
    return found


def _is_local(timing: RowTimes) -> bool:
    return bool(re.search("lo[ck]al", timing.name, re.IGNORECASE))


def _best(found: list[RowTimes], table: DataTable) -> RowTimes:
    """Of several times, the one that leaves least open. A date that is the same in every row is the export's."""
    found = [timing for timing in found if not re.search(_OF_THE_RECORD, timing.name)] or found
    counts = [len(np.unique(timing.at.wall)) for timing in found] if len(found) > 1 else [1]
    found = [timing for timing, count in zip(found, counts, strict=True) if count > 0.5 * max(counts)]

    def rank(timing: RowTimes) -> tuple[bool, ...]:
        fixed = timing.has_offsets or isinstance(timing.zone, dt.timezone)
        return fixed, timing.zone is not None, timing.until is not None, _is_local(timing), not timing.is_named_end

    best = max(found, key=rank)
    rivals = [timing for timing in found if rank(timing) == rank(best)]
    instants = [timing.at.wall - np.nan_to_num(timing.at.offset) for timing in rivals]
    if not all(np.array_equal(instants[0], other, equal_nan=True) for other in instants):
        choice = table.names([timing.columns[-1] for timing in rivals])
        raise ValueError(f"has several columns of times; set `time_column` to one of: {choice}")
    return best
