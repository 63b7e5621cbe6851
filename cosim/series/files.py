"""A series from a user's own file. `tables` does the reading, and is imported only when a scenario names a file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from pydantic import field_validator

from cosim.clock import HOUR, Clock, parse_zone
from cosim.parameters import Context, Duration, Name, Parameters
from cosim.series.series import ZERO, Series
from cosim.series.units import parse_unit

if TYPE_CHECKING:
    from cosim.series.tables.source import Source

Label = str | bool | int | float


class DataFile(Parameters):
    """A table with times: CSV or other delimited text, xlsx, Parquet or EPW."""

    file: str | Path
    """Its path, relative to the scenario."""
    sheet: Name | None = None
    """The sheet of a workbook. Optional when only one holds data."""
    where: dict[Name, Label | list[Label]] = {}
    """Only the rows with this value, or one of this list, in each named column: `{PriceArea: DK2}`."""
    time_column: Name | list[Name] | None = None
    """The column of times, or a list of the columns of date and time. Optional unless several could be meant."""
    day_first: bool | None = None
    """Whether 01/02/2024 is in February. Optional when the file shows it."""
    zone: str | None = None
    """The zone of times without an offset. Default: the one that the file states, else `time.zone`."""
    stamp: Literal["start", "end"] | None = None
    """Which end of its interval a row's time marks. Default: the start, unless the file shows that it is the end."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Optional unless every number is like 1.500, which reads both ways."""
    max_gap: Duration = HOUR
    """The longest gap that is interpolated, with a warning."""

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        return name and parse_zone(name).key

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
        except ValueError as error:
            raise ValueError(f"{self.file}: {error}") from error
        finally:
            context.notes[known:] = [f"{self.file}: {note}" for note in context.notes[known:]]


class FileForm(DataFile):
    """A column of a file. A finer series is averaged, a coarser one held."""

    column: Name | None = None
    """The column's name, or a unique part of it, in any letter case. Optional when there is one value column."""
    unit: str | None = None
    """The unit of the values, such as W, kWh or EUR/MWh. Default: the file's own, else the parameter's."""
    scale: float = 1
    """A factor on every value."""
    cumulative: bool = False
    """The values are a meter's readings, at any times."""
    fill: float | None = None
    """A value for empty cells, in the file's unit."""

    @field_validator("unit")
    @classmethod
    def _is_a_unit(cls, text: str | None) -> str | None:
        if text is not None and not parse_unit(text):
            raise ValueError(
                f"{text!r} is not a known unit. Use W, kW, MW, Wh, kWh, MWh, EUR/MWh, EUR/kWh, ct/kWh, L/s, m3/h, m3, "
                "W/m2, m/s or km/h, and `scale` for any other"
            )
        return text

    def read(self, parameter: str, context: Context) -> Series:
        context.file(self.file)
        if context.clock is None:
            return ZERO
        key = ("file", parameter, repr(self.model_dump(exclude={"scale"})))
        if key not in context.cache:
            with self.opened(context.clock, context) as source:
                context.cache[key] = source.series(self, parameter, context.notes)
        return context.cache[key].scaled(self.scale)
