"""A file as a scenario uses it: opened once for each load, with any of its columns as a series."""

from collections.abc import Callable, Hashable
from functools import partial
from typing import TypeVar

from cosim.clock import Clock
from cosim.parameters import Context
from cosim.series.series import Steps
from cosim.series.tables.formats.detect import read_table
from cosim.series.tables.options import ColumnOptions, FileOptions
from cosim.series.tables.reading import TableReader
from cosim.series.tables.sun import daylight_warnings
from cosim.series.tables.table import DataTable
from cosim.series.tables.timed import TimedTable
from cosim.series.tables.times.columns import find_timing
from cosim.series.units import unit_of

T = TypeVar("T")
_ROW_OPTIONS = {"sheet", "block", "time_column", "day_first", "zone", "stamp", "hold", "where", "decimal"}


def cached(context: Context, key: Hashable, work: Callable[[], T]) -> T:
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
    """A file under its options. It is read once for each load of a scenario."""
    place = (context.file(form.file), form.sheet, form.block)
    read = partial(context.kept.read, place[0], place, lambda: read_table(*place))
    table = cached(context, ("table", *place), read)
    table = table.for_column(form.column if isinstance(form, ColumnOptions) else None)
    key = ("rows", table, clock, repr(form.model_dump(include=_ROW_OPTIONS)))
    return cached(context, key, lambda: Source(table, form, clock, context))


class Source(TimedTable):
    """An open file, whose columns can be read as series."""

    def __init__(self, table: DataTable, form: FileOptions, clock: Clock, context: Context) -> None:
        wanted = [form.time_column] if isinstance(form.time_column, str) else form.time_column or []
        asked = (wanted, form.day_first, bool(form.zone))
        path, how = context.file(form.file), (form.sheet, form.block, table.form, repr(asked))
        timed = partial(context.kept.read, path, how, lambda: (table, find_timing(table, *asked)))
        table, times = cached(context, ("times", table, repr(asked)), timed)
        super().__init__(table, times, form, clock, context.history)
        self.readings: list[str] = []  # how each series was read

    def series(
        self, form: ColumnOptions, parameter: str, notes: list[str], site: dict[str, float] | None = None
    ) -> Steps:
        """Irradiance is checked against the sun at `site`, which is the file's own unless it is given."""
        reading = TableReader(self, form, parameter, notes)
        series, wanted = reading.series(), unit_of(parameter)
        longitude_deg = (self.table.site if site is None else site).get("longitude_deg")
        if wanted and wanted.quantity == "irradiance" and longitude_deg is not None and self.table.sampled_at is None:
            notes.extend(
                daylight_warnings(reading.intervals, reading.values, longitude_deg) if not form.cumulative else ()
            )
        self.readings.append(reading.described(series))
        return series
