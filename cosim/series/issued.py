"""A forecast from a file that says when each value became known. A time may have a row from each issue."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from cosim.clock import HOUR, Array, Clock, Indices
from cosim.parameters import Context, Name
from cosim.series.files import FileForm
from cosim.series.forecast import LAST_DAY
from cosim.series.series import ZERO, Series, Steps
from cosim.series.units import conversion, parse_unit

if TYPE_CHECKING:
    from cosim.series.tables.source import Source


class Issued(Series):
    """Row `i` gives `values[i]` to the interval from `start[slots[i]]` to `end[slots[i]]`, from `issued[i]` on.

    Rows are sorted by their interval, and then by their issue.
    """

    def __init__(self, start: Array, end: Array, slots: Indices, issued: Array, values: Array) -> None:
        self.start, self.end, self.slots, self.issued, self.values = start, end, slots, issued, values

    def as_of(self, now: float, start: float, end: float) -> Steps:
        """The latest that was issued by `now`, from a day before `start` to `end`, or as far as it goes."""
        wanted = [self.end.searchsorted(start - LAST_DAY, "right"), self.start.searchsorted(end)]
        rows = np.arange(*self.slots.searchsorted(wanted))
        rows = rows[self.issued[rows] <= now]
        rows = rows[np.append(np.diff(self.slots[rows]) > 0, True)]
        return Steps(np.append(self.start[self.slots[rows]], self.end[self.slots[rows[-1]]]), self.values[rows])

    def means(self, edges: Array) -> Array:
        return self.as_of(np.inf, edges[0], edges[-1]).means(edges)

    def bounds(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def map(self, function: Callable[[Array], Array]) -> Series:
        return Issued(self.start, self.end, self.slots, self.issued, function(self.values))

    def scaled(self, factor: float) -> Series:
        return self.map(lambda values: values * factor)


class IssuedForm(FileForm):
    """A file under `forecast.given`. It takes the keys of any other, but `cumulative`."""

    issued: Name
    """The column of the times at which each value became known."""

    def read(self, parameter: str, context: Context) -> Series:
        path = context.file(self.file)
        if self.cumulative:
            raise ValueError("has `issued` and `cumulative`; a forecast is no meter's reading")
        if context.clock is None:
            return ZERO
        from cosim.series.tables.formats.detect import read_table
        from cosim.series.tables.times.columns import find_timing

        form = self
        if self.time_column is None:
            try:
                table = read_table(path, self.sheet, self.block)
                others = [column for column in table.columns if column is not table.find(self.issued, "issued")]
                timing = find_timing(replace(table, columns=others), [], self.day_first, bool(self.zone))[0]
            except ValueError as error:
                raise ValueError(f"{self.file}: {error}") from error
            form = self.model_copy(update={"time_column": [column.name for column in timing.columns]})
        with form.opened(context.clock, context) as source:
            context.notes.extend(filter(None, [source.intervals.stamp.doubt]))
            return self._rows(source, parameter, context.clock).scaled(self.scale).shifted(self.offset)

    def _rows(self, source: "Source", parameter: str, clock: Clock) -> Issued:
        from cosim.series.tables.cover import in_run
        from cosim.series.tables.times.columns import find_timing

        table = source.table
        stamps, column = table.find(self.issued, "issued"), source.column(self.column)
        intervals = source.intervals_of(column)
        rows, slots, (start, end) = intervals.rows, intervals.slots, intervals.since(clock)
        numbers = source.numbers(column, parameter, self.unit)
        timing = find_timing(replace(table, columns=[stamps]), [stamps.name], self.day_first, False)[0]
        issued = timing.unix_times(timing.zone or source.zone)[rows] - clock.start.timestamp()
        values = numbers.values[rows] if self.fill is None else np.nan_to_num(numbers.values[rows], nan=self.fill)
        for wrong, cells, wanted in (
            (numbers.unreadable[rows] | np.isinf(values), column, "a finite number"),
            (np.isnan(issued) & ~np.isnan(values), stamps, "a time"),
        ):
            if len(bad := np.flatnonzero(wrong & in_run(start, end, clock)[slots])):
                text, when = cells.cells[rows[bad[0]]].as_py()[:60], clock.text(start[slots[bad[0]]])
                raise ValueError(
                    f"line {table.lines[rows[bad[0]]]}, for {when}: {text!r} in {cells.name!r} is not {wanted}"
                )
        unit = parse_unit(self.unit or numbers.unit)
        factor, per_hour = conversion(unit, parameter) if unit else (1.0, False)
        values = values * factor / ((end - start)[slots] / HOUR if per_hour else 1)
        kept = np.flatnonzero(np.isfinite(values) & ~np.isnan(issued))
        kept = kept[np.lexsort((issued[kept], slots[kept]))]
        series = Issued(start, end, slots[kept], issued[kept], values[kept])
        _check(series, table.lines[rows[kept]], clock)
        return series


def _check(series: Issued, lines: Indices, clock: Clock) -> None:
    """Each moment of the run needs one value from an issue, and that by the time at which it comes."""
    start, end = series.start[series.slots], series.end[series.slots]
    twice = (np.diff(series.slots) == 0) & (np.diff(series.issued) == 0) & (np.diff(series.values) != 0)
    if len(row := np.flatnonzero(twice & (end[1:] > 0) & (start[1:] < clock.duration))):
        first = row[0]
        raise ValueError(
            f"has two values for {clock.text(start[first])} in one issue, on lines {lines[first]} and "
            f"{lines[first + 1]}; choose rows with `where`"
        )
    in_time = np.unique(series.slots[(series.issued <= np.maximum(start, 0)) & (end > 0)])
    covered = np.append(0, series.end[in_time])
    missing = covered[np.append(series.start[in_time], np.inf) > covered + 1e-3][0]
    if missing < clock.duration:
        raise ValueError(f"does not cover the run; nothing for {clock.text(missing)} is issued by that time")
