"""A table with one set of options: which rows count, the time that each stands for, and what the columns hold."""

import datetime as dt
import re
from functools import cached_property

import numpy as np

from cosim.clock import DAY, Clock, Mask, parse_zone
from cosim.errors import hint, listing
from cosim.series.tables.numbers import MISSING, NUMBER, Numbers, read_numbers
from cosim.series.tables.options import FileOptions
from cosim.series.tables.table import Column, DataTable, distinct, matches, normalised, words
from cosim.series.tables.times.intervals import Intervals, intervals_of
from cosim.series.tables.times.timing import RowTimes, find_stamp
from cosim.series.tables.times.typical import over_years, own_standard_time
from cosim.series.units import parse_unit, serves, unit_text

_A_NUMBER = r"\b(?:no|nr|number|\w*nummer|ean|mpan|mprn|nmi|prm|account|serial|stn)$"


class TimedTable:
    """A table with the rows that its options choose, and the interval that each stands for."""

    def __init__(
        self, table: DataTable, times: tuple[RowTimes, list[Column]], options: FileOptions, clock: Clock, history: int
    ) -> None:
        self.table, self.options, self.clock, self.history = table, options, clock, history
        self.timing, self._time_columns = times
        self.notes: list[str] = []  # warnings that hold for every column
        self.zone = self._zone()
        self.filters = {table.find(name, "where"): kept for name, kept in options.where.items()}
        self.chosen = self._chosen_rows()
        self.intervals = self._intervals(self.chosen, table.stamp)
        if lost := sorted({*table.untimed_lines, *table.lines[np.isnan(self.timing.at.wall)].tolist()}):
            self.notes.append(f"has no readable time on line {listing(map(str, lost))}, which is left out")
        if table.sampled_at is not None and not options.zone and self.zone.utcoffset(None):
            self.notes.append(f"states {self.zone}, but PVGIS writes its rows in UTC; `zone: UTC` puts the sun on time")

    @property
    def states_zone(self) -> bool:
        return bool(self.options.zone or self.timing.zone or self.timing.has_offsets)

    def _zone(self) -> dt.tzinfo:
        if self.options.zone:
            return parse_zone(self.options.zone)
        if self.states_zone or not (self.timing.typical or self.table.standard_time):
            return self.timing.zone or self.clock.zone
        zone, guessed = own_standard_time(self.clock.zone, self.clock.start.year, self.table.site.get("longitude_deg"))
        if guessed:
            self.notes.append(f"is read in {zone}, the standard time that its longitude suggests; `zone` settles that")
        return zone

    def _chosen_rows(self) -> Mask:
        chosen = np.ones(len(self.table.lines), dtype=bool)
        for column, kept in self.filters.items():
            texts, codes = distinct(column.cells)
            held = [comparable(text) for text in texts.to_pylist()]
            wanted = {comparable(value): value for value in (kept if isinstance(kept, list) else [kept])}
            for absent in wanted.keys() - held:
                advice = hint(wanted[absent], texts[:1000].to_pylist())
                raise ValueError(f"has no row with {wanted[absent]!r} in column {column.name!r}.{advice}")
            chosen &= np.array([text in wanted for text in held])[codes]
        return chosen

    def intervals_of(self, column: Column, only: Mask | None = None) -> Intervals:
        """A column may have a stamp of its own."""
        if only is None and not column.stamp:
            return self.intervals
        return self._intervals(self.chosen if only is None else self.chosen & only, column.stamp or self.table.stamp)

    def _intervals(self, chosen: Mask, stated_stamp: str | None) -> Intervals:
        timing, origin = self.timing, np.arange(len(self.table.lines))
        if timing.typical:
            first, last = (self.clock.time(at).year for at in (-self.history - DAY, self.clock.duration + DAY))
            timing, origin = over_years(timing, range(first, last + 1))
        rows = np.flatnonzero(chosen[origin] & ~np.isnan(timing.at.wall))
        if not len(rows):
            raise ValueError("has no row that meets all of `where`")
        option = self.options.stamp or ("start" if self.options.hold and not timing.is_named_end else None)
        at, start = timing.at.take(rows), self.clock.start.timestamp()
        stamp = find_stamp(timing, at, self.zone, option, stated_stamp, self.table.stamp_below, start)
        intervals = intervals_of(timing, rows, self.zone, stamp, self.clock.step)
        intervals.rows = origin[intervals.rows]
        intervals.skipped = {int(origin[row]): time for row, time in intervals.skipped.items()}
        if self.options.hold:
            intervals.hold()
        return intervals

    @cached_property
    def other_columns(self) -> list[Column]:
        return [column for column in self.table.columns if column not in self._time_columns]

    @cached_property
    def value_columns(self) -> list[Column]:
        first = self.table.columns[0]
        return [column for column in self.other_columns if column not in self.filters and _holds_values(column, first)]

    def column(self, wanted: str | None) -> Column:
        table, valued = self.table, self.value_columns
        if wanted is not None:
            column = table.find(wanted, "column", valued)
            if column in self._time_columns:
                raise ValueError(f"has times in column {column.name!r}; `column` takes: {table.names(valued)}")
            return column
        if not valued:
            raise ValueError(
                f"has no column of numbers beside its times. Its columns are: {table.names(table.columns)}"
            )
        if any(not c.cells.equals(valued[0].cells) or self.units(c) != self.units(valued[0]) for c in valued[1:]):
            raise ValueError(f"has several columns of values; set `column` to one of: {table.names(valued)}")
        return valued[0]

    def numbers(self, column: Column, parameter: str = "", unit: str | None = None) -> Numbers:
        """A column's values, with the unit that the file states, if that can be meant for `parameter`.

        Rows in several units of one quantity are converted: to `unit` if it is one of them, else to the first.
        """
        numbers = read_numbers(column, self.table, self.options.decimal)
        units = {parse_unit(text): text for text in ([numbers.unit] if numbers.unit else self.units(column))}
        general = self.table.unit if not parameter or serves(parse_unit(self.table.unit), parameter) else ""
        numbers.unit = units.get(parse_unit(unit or ""), next(iter(units.values()), general))
        if len(units) > 1 and (other := self._unit_column(column)):
            if not (first := parse_unit(numbers.unit)) or any(not u or u.quantity != first.quantity for u in units):
                raise ValueError(f"has rows in {listing(units.values())}; write column {column.name!r} in one unit")
            texts, codes = distinct(other.cells)
            factors = [each.factor if each else np.nan for each in map(parse_unit, texts.to_pylist())]
            numbers.values *= np.array(factors)[codes] / first.factor
        return numbers

    def units(self, column: Column) -> list[str]:
        """As its publisher or the header states it, or a column of units, or a legend. Several, where rows differ."""
        if text := column.known_unit or next(filter(None, map(unit_text, column.header[::-1])), ""):
            return [text]
        if other := self._unit_column(column):
            texts = other.cells.take(self.intervals.rows).unique()
            return [*{parse_unit(text): text for text in texts.filter(~matches(texts, MISSING)).to_pylist()}.values()]
        return [column.unit] if column.unit else []

    def _unit_column(self, column: Column) -> Column | None:
        """The one that follows it, or else the only one."""
        found = [other for other in self._unit_columns if other.number == column.number + 1]
        alone = len([c for c in self.value_columns if not c.is_mostly(r"\d{6,}")]) == 1 == len(self._unit_columns)
        return next(iter(found or self._unit_columns * alone), None)

    @cached_property
    def _unit_columns(self) -> list[Column]:
        def holds_units(column: Column) -> bool:
            texts = column.sample.unique().to_pylist()
            named = re.search(r"unit|uom|heit|heid|unid|enhe", words(column.name))
            return any(parse_unit(text) and (named or len(text) > 1) for text in texts[:20])

        return [c for c in self.table.columns if c not in self.value_columns and holds_units(c)]


def comparable(value: object) -> str | float:
    """A cell or a value of `where`, so that 3 equals 3.0 and case does not count."""
    text = normalised(str(value))
    return float(text) if re.fullmatch(r"[+-]?\d{1,15}(?:\.\d*)?", text) else text


def _holds_values(column: Column, first: Column) -> bool:
    """Neither text, nor a meter's long number, nor the row numbers that pandas and R write first."""
    texts, name = column.sample.filter(~matches(column.sample, MISSING)), words(column.name)
    if column.is_label or not len(texts):
        return not column.is_label and bool(len(column.sample) or unit_text(column.name)) and bool(column.header)
    if column is first and words(" ".join(column.header)) in ("", "index", "unnamed 0", "no", "nr", "row"):
        counts = column.cells[:100].to_pylist()
        if any(counts == [str(start + row) for row in range(len(counts))] for start in (0, 1)):
            return False
    is_id = re.search(r"\b(?:pt)?id$", name) or (re.search(_A_NUMBER, name) and len(texts.unique()) == 1)
    if is_id and matches(texts, r"\d+").all():
        return False
    named = r"\d{13,}|\d+[a-z]{1,2}\d.*|\d+ ?min(?:utes)?"
    return 2 * matches(texts, NUMBER).sum() >= len(texts) and not matches(texts, named).all()
