"""One file, read with one set of options: its rows in time, and any of its columns as a series."""

import datetime as dt
import re
from collections.abc import Callable, Hashable
from functools import cached_property
from typing import TypeVar

import numpy as np

from cosim.clock import DAY, HOUR, Array, Clock, Indices, format_duration, parse_zone
from cosim.errors import hint, listing
from cosim.parameters import Context
from cosim.series.series import Steps
from cosim.series.tables import meters
from cosim.series.tables.cover import Pieces, cover, in_run
from cosim.series.tables.formats import read_table
from cosim.series.tables.numbers import MISSING, NUMBER, Numbers, read_numbers
from cosim.series.tables.options import ColumnOptions, FileOptions
from cosim.series.tables.table import Column, distinct, folded, matches, names, words
from cosim.series.tables.times import find_timing
from cosim.series.tables.times.intervals import Intervals, intervals_of, over_years
from cosim.series.units import Unit, conversion, is_amount, parse_unit, unit_text

T = TypeVar("T")
_ROW_OPTIONS = {"sheet", "time_column", "day_first", "zone", "stamp", "where"}
_REMARKS = "status|qualit|comment|remark|note|bemerk"


def remembered(context: Context, key: Hashable, work: Callable[[], T]) -> T:
    """The result of `work`, or its refusal, worked out once for each load of a scenario."""
    if key not in context.cache:
        try:
            context.cache[key] = work()
        except OSError as error:
            context.cache[key] = ValueError(f"cannot be read: {error.strerror}")
        except ValueError as error:
            context.cache[key] = error
    if isinstance(context.cache[key], ValueError):
        raise context.cache[key].with_traceback(None)
    return context.cache[key]


def open_source(form: FileOptions, clock: Clock, context: Context) -> "Source":
    key = ("rows", context.file(form.file), repr(form.model_dump(include=_ROW_OPTIONS)))
    return remembered(context, key, lambda: Source(form, clock, context))


class Source:
    def __init__(self, form: FileOptions, clock: Clock, context: Context) -> None:
        path, self.clock, self.history = context.file(form.file), clock, context.history
        self.table = table = remembered(context, ("table", path, form.sheet), lambda: read_table(path, form.sheet))
        wanted = [form.time_column] if isinstance(form.time_column, str) else form.time_column or []
        asked = (wanted, form.day_first, bool(form.zone))
        self.timing, self._time_columns = remembered(
            context, ("times", table, repr(asked)), lambda: find_timing(table, *asked)
        )
        self.zone: dt.tzinfo = parse_zone(form.zone) if form.zone else self.timing.zone or clock.zone
        self._filters = {table.find(name, "where"): kept for name, kept in form.where.items()}
        self.intervals = self._intervals(form.stamp)
        self.start, self.end = (times - clock.start.timestamp() for times in (self.intervals.start, self.intervals.end))
        self.judged = in_run(self.start, self.end, clock)
        self.notes = [*self.intervals.notes, *self._doubts(form)]

    def _intervals(self, stamp: str | None) -> Intervals:
        timing, origin, chosen = self.timing, np.arange(len(self.table.lines)), self._chosen_rows()
        if self.table.typical:
            first, last = (
                self.clock.time(seconds).year for seconds in (-self.history - DAY, self.clock.duration + DAY)
            )
            timing, origin = over_years(timing, range(first, last + 1))
        rows = np.flatnonzero(chosen[origin] & ~np.isnan(timing.at.wall))
        if not len(rows):
            raise ValueError("has no row that meets all of `where`")
        intervals = intervals_of(timing, rows, self.zone, stamp, self.clock.step)
        intervals.rows = origin[intervals.rows]
        intervals.skipped = {int(origin[row]): time for row, time in intervals.skipped.items()}
        return intervals

    def _chosen_rows(self) -> np.ndarray:
        chosen = np.ones(len(self.table.lines), dtype=bool)
        for column, kept in self._filters.items():
            texts, codes = distinct(column.cells)
            held = [_comparable(text) for text in texts.to_pylist()]
            wanted = {_comparable(value): value for value in (kept if isinstance(kept, list) else [kept])}
            for absent in wanted.keys() - held:
                advice = hint(wanted[absent], texts[:1000].to_pylist())
                raise ValueError(f"has no row with {wanted[absent]!r} in column {column.name!r}.{advice}")
            chosen &= np.array([text in wanted for text in held])[codes]
        return chosen

    def _doubts(self, form: FileOptions) -> list[str]:
        table, notes = self.table, []
        if lost := sorted([*table.strays, *table.lines[np.isnan(self.timing.at.wall)].tolist()]):
            notes.append(f"has no readable time on line {listing(map(str, lost))}, which is left out")
        steps = np.unique(self.intervals.steps[self.judged])
        if len(steps) > 1 and steps[-1] > 1.5 * steps[0] >= 1.5:
            notes.append(f"has rows of {listing(format_duration(round(step)) for step in steps)} in the run")
        if table.sampled_at is not None and not form.zone and self.zone.utcoffset(None):
            notes.append(f"states {self.zone}, but PVGIS writes its rows in UTC; `zone: UTC` puts the sun on time")
        return notes

    @cached_property
    def value_columns(self) -> list[Column]:
        return [column for column in self._other_columns if _holds_values(column, first=self.table.columns[0])]

    @property
    def _other_columns(self) -> list[Column]:
        return [column for column in self.table.columns if column not in (*self._time_columns, *self._filters)]

    @cached_property
    def labels(self) -> dict[Column, list[str]]:
        """The columns that may tell several series in a long table apart, each with what it holds."""
        found = {}
        for column in self._other_columns:
            if column not in self.value_columns or column.is_mostly(r"\d+"):
                texts = column.cells.take(self.intervals.rows).unique()
                if 1 < len(texts) <= max(len(self.intervals.rows) // 2, 2) and not matches(texts, MISSING).all():
                    found[column] = texts[:100].to_pylist()
        shared = len(self.intervals.rows) - len(self.start)
        return dict(sorted(found.items(), key=lambda item: self._still_shared(item[0]) if shared else 0))

    @cached_property
    def mixed_by(self) -> Column | None:
        """Sensors that log at their own times never share a time, so only a column of names gives them away."""
        if self.intervals.regular:
            return None
        named = (c for c, held in self.labels.items() if c not in self.value_columns and len(set(held) - {""}) > 1)
        return next((column for column in named if not re.search(_REMARKS, words(column.name))), None)

    def _still_shared(self, column: Column) -> tuple[int, bool]:
        codes = distinct(column.cells.take(self.intervals.rows))[1]
        return -len(np.unique(codes * len(self.start) + self.intervals.slots)), column in self.value_columns

    def column(self, wanted: str | None) -> Column:
        if wanted is not None:
            column = self.table.find(wanted, "column", self.value_columns)
            if column in self._time_columns:
                raise ValueError(f"has times in column {column.name!r}; `column` takes: {names(self.value_columns)}")
            return column
        if not self.value_columns:
            raise ValueError(f"has no column of numbers beside its times. Its columns are: {names(self.table.columns)}")
        first = self.value_columns[0]
        if any(not c.cells.equals(first.cells) or self.unit(c) != self.unit(first) for c in self.value_columns[1:]):
            raise ValueError(f"has several columns of values; set `column` to one of: {names(self.value_columns)}")
        return first

    def unit(self, column: Column) -> str:
        """As the header states it, or a column of units, or a legend."""
        if text := next(filter(None, map(unit_text, column.header[::-1])), ""):
            return text
        found = [other for other in self._unit_columns if other.number == column.number + 1]
        for other in found or self._unit_columns * (len(self.value_columns) == 1 == len(self._unit_columns)):
            texts = [text for text in other.cells.take(self.intervals.rows).unique().to_pylist() if text]
            if len(set(map(parse_unit, texts))) > 1:
                raise ValueError(f"has rows in {listing(texts)}; choose with `where: {{{other.name}: {texts[0]}}}`")
            return texts[0] if texts else ""
        return column.unit

    @cached_property
    def _unit_columns(self) -> list[Column]:
        def holds_units(column: Column) -> bool:
            texts = column.sample.unique().to_pylist()
            named = re.search(r"unit|uom|heit|heid|unid|enhe", words(column.name))
            return any(parse_unit(text) and (named or len(text) > 1) for text in texts[:20])

        return [c for c in self.table.columns if c not in self.value_columns and holds_units(c)]

    def series(self, form: ColumnOptions, parameter: str, notes: list[str]) -> Steps:
        column = self.column(form.column)
        numbers = read_numbers(column, self.table, form.decimal)
        unit = self._unit(form, column, numbers, notes)
        factor, per_hour = conversion(unit, parameter) if unit else (1.0, form.cumulative)
        values = self._one_each(column, numbers, form.fill, notes) * factor
        if form.cumulative:
            if unit and not is_amount(unit):
                raise ValueError(f"holds {unit.quantity}, which no meter counts up; drop `cumulative` or set `unit`")
            pieces = self._between_readings(values, form.stamp, notes)
        else:
            if (
                "cumulative" not in form.model_fields_set
                and (per_hour or not unit)
                and meters.looks_like_readings(values)
            ):
                notes.append(f"column {column.name!r} never falls; if it holds meter readings, set `cumulative: true`")
            values = values / ((self.end - self.start) / HOUR if per_hour else 1)
            pieces = Pieces(self.start, self.end, values, self.intervals.steps, np.zeros(len(values)))
        return cover(pieces, form.max_gap, self.clock, self.history, notes)

    def _unit(self, form: ColumnOptions, column: Column, numbers: Numbers, notes: list[str]) -> Unit | None:
        stated = numbers.unit or self.unit(column)
        if form.unit and stated and parse_unit(stated) != parse_unit(form.unit):
            notes.append(f"states {stated} for column {column.name!r}, which is read as {form.unit}, as `unit` says")
        if not form.unit and not stated:
            if odd := re.search(r"[(\[]([^\s\d()]\S{1,10})[)\]]$", column.name):
                notes.append(f"{odd[1]} in column {column.name!r} is no known unit; nothing is converted. Set `unit`")
            elif "energ" in column.name.lower() and (self.intervals.steps != HOUR).any() and not form.cumulative:
                notes.append(f"column {column.name!r} states no unit; if it holds energy, set `unit: kWh`")
        return parse_unit(form.unit or stated)

    def _between_readings(self, readings: Array, stamp: str | None, notes: list[str]) -> Pieces:
        """A row that gives both ends of an interval holds the reading at its end."""
        at_end = self.intervals.at_end or (bool(self.timing.until or self.timing.period) and stamp != "start")
        times, step = self.end if at_end else self.start, float(np.median(self.intervals.steps))
        return meters.hourly_rates(times, readings, step, self.intervals.regular, self.clock, notes)

    def _one_each(self, column: Column, numbers: Numbers, fill: float | None, notes: list[str]) -> Array:
        """The value of each interval. What is wrong outside the run counts as missing."""
        rows, slots = self.intervals.rows, self.intervals.slots
        if len(bad := rows[numbers.unreadable[rows] & self.judged[slots]]):
            text = column.cells[bad[0]].as_py()[:60]
            raise ValueError(f"line {self.table.lines[bad[0]]}: {text!r} in column {column.name!r} is not a number")
        self._check_skipped(numbers.values, notes)
        low, high = np.full((2, len(self.start)), np.nan)
        np.fmin.at(low, slots, numbers.values[rows])
        np.fmax.at(high, slots, numbers.values[rows])
        if len(twice := np.flatnonzero((low < high) & self.judged)):
            raise ValueError(self._two_values(twice[0], rows[slots == twice[0]], numbers.values, column))
        if self.mixed_by:
            raise ValueError(f"may mix the rows of several series; {self._where_advice(self.mixed_by)}")
        return np.where(low < high, np.nan, low if fill is None else np.where(np.isnan(low), fill, low))

    def _check_skipped(self, values: Array, notes: list[str]) -> None:
        """A value in the hour that clocks skip shows that the file keeps another zone. Some portals pad it with 0."""
        for row, time in self.intervals.skipped.items():
            if not np.isnan(values[row]):
                text = (
                    f"line {self.table.lines[row]} has a value for a time that does not exist in {self.zone}, where "
                    "the clocks go forward then. If the file has no summer time, set `zone`, say to UTC or Etc/GMT-1"
                )
                if values[row] and 0 <= time - self.clock.start.timestamp() < self.clock.duration:
                    raise ValueError(text)
                return notes.append(text)
        return None

    def _two_values(self, slot: int, rows: Indices, values: Array, column: Column) -> str:
        first, second = sorted((rows[np.nanargmin(values[rows])], rows[np.nanargmax(values[rows])]))
        label = next((c for c in self.labels if c is not column and c.cells[first] != c.cells[second]), None)
        advice = self._where_advice(label) if label else "delete one, or set `zone` if the clocks go back then"
        return (
            f"has two different values for {self.clock.text((self.end if self.intervals.at_end else self.start)[slot])}"
            f": {values[first]:g} on line {self.table.lines[first]} and {values[second]:g} on line "
            f"{self.table.lines[second]}; {advice}"
        )

    def _where_advice(self, label: Column) -> str:
        held = self.labels[label]
        return (
            f"choose rows with `where: {{{label.name}: {held[0]}}}`, or a list. That column holds: {listing(held, 12)}"
        )


def _comparable(value: object) -> str | float:
    text = folded(str(value))
    return float(text) if re.fullmatch(r"[+-]?\d{1,15}(?:\.\d*)?", text) else text


def _holds_values(column: Column, first: Column) -> bool:
    """Neither text, nor a meter's long number, nor the row numbers that pandas and R write first."""
    texts = column.sample.filter(~matches(column.sample, MISSING))
    if not len(texts):
        return bool(len(column.sample) or unit_text(column.name)) and bool(column.header)
    if column is first and words(" ".join(column.header)) in ("", "index", "unnamed 0", "no", "nr", "row"):
        counts = column.cells[:100].to_pylist()
        if any(counts == [str(start + row) for row in range(len(counts))] for start in (0, 1)):
            return False
    return 2 * matches(texts, NUMBER).sum() >= len(texts) and not matches(texts, r"\d{13,}|\d+[a-z]{1,2}\d.*").all()
