"""A series from a user's own file. `tables` does the reading, and is imported only when a scenario names a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from cosim.clock import Clock
from cosim.parameters import Context
from cosim.series.series import ZERO, Series
from cosim.series.tables.options import ColumnOptions, FileOptions

if TYPE_CHECKING:
    from cosim.series.tables.source import Source


class DataFile(FileOptions):
    """A table with times: CSV or other delimited text, a workbook, Parquet, EPW, NEM12 or Green Button XML."""

    @contextmanager
    def opened(self, clock: Clock, context: Context) -> Iterator["Source"]:
        """Its rows, parsed once for each load. Errors and warnings from within get the file's name."""
        from cosim.series.tables.source import open_source

        context.file(self.file)
        known = len(context.notes)
        try:
            source = open_source(self, clock, context)
            context.notes.extend(source.notes)
            source.notes.clear()
            yield source
            context.readings.extend(f"{self.file}: {reading}" for reading in source.readings)
            source.readings.clear()
        except ValueError as error:
            raise ValueError(f"{self.file}: {error}") from error
        finally:
            context.notes[known:] = [f"{self.file}: {note}" for note in context.notes[known:]]


class FileForm(ColumnOptions, DataFile):
    """A column of a file. A finer series is averaged, a coarser one held."""

    def read(self, parameter: str, context: Context) -> Series:
        context.file(self.file)
        if context.clock is None:
            return ZERO
        key = ("file", parameter, repr(self.model_dump(exclude={"scale", "offset"})))
        if key not in context.cache:
            with self.opened(context.clock, context) as source:
                context.cache[key] = source.series(self, parameter, context.notes)
        return context.cache[key].scaled(self.scale).shifted(self.offset)
