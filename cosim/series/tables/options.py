"""The keys with which a scenario says how a file is read, and their spelling in advice."""

import json
import re
from pathlib import Path
from typing import Literal

from pydantic import Field, field_validator

from cosim.clock import HOUR, parse_zone
from cosim.parameters import Duration, Name, Parameters
from cosim.series.units import parse_unit

Label = str | bool | int | float
ASSUMED = "Not stated, so assumed:"  # in the line that says how a file was read, before the options that settle it


class FileOptions(Parameters):
    """What holds for every column of a file."""

    file: str | Path
    """Its path, relative to the scenario."""
    sheet: Name | None = None
    """The sheet of a workbook, or the file in a zip archive. Optional when only one holds data."""
    block: int | None = Field(None, ge=1)
    """Which of several tables, each under its own header, from 1. Optional when they continue one another."""
    where: dict[Name, Label | list[Label]] = {}
    """Only the rows with this value, or one of this list, in each named column: `{PriceArea: DK2}`."""
    time_column: Name | list[Name] | None = None
    """The column of times, or a list of the columns of date and time. Optional unless several could be meant."""
    day_first: bool | None = None
    """Whether 01/02/2024 is in February. Optional when the file shows it."""
    zone: str | None = None
    """The zone of times without an offset. Default: the one that the file states, else `time.zone`."""
    stamp: Literal["start", "middle", "end"] | None = None
    """Which moment of its interval a row's time marks. Default: what the file shows, else the start."""
    hold: bool = False
    """Each row holds until the next, however long that is, and the last until the run ends."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Optional unless every number is like 1.500, which reads both ways."""
    max_gap: Duration = HOUR
    """The longest gap that is interpolated, with a warning."""

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        return name and parse_zone(name).key


class ColumnOptions(FileOptions):
    """What makes a series of one column."""

    column: Name | None = None
    """The column's name, a unique part of it, or its place from 1. Optional when there is one value column."""
    unit: str | None = None
    """The unit of the values, such as W, kWh or EUR/MWh. Default: the file's own, else the parameter's."""
    scale: float = 1
    """A factor on every value."""
    offset: float = 0
    """Added after `scale`, in the unit of the parameter."""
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
                "W/m2, m/s, km/h or g/kWh, and `scale` for any other"
            )
        return text


def as_yaml(value: object) -> str:
    """YAML on one line. Text is quoted unless it is read back as the same text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    plain = r"(?:[A-Za-z/]|\.\.?/)[\w/.+-]*|\d+(?:s|min|h|d)|\d{4}-\d\d-\d\d|[1-9]\d{0,8}"
    if isinstance(value, str) and re.fullmatch(plain, value) and value.lower() not in ("true", "false", "null"):
        return value
    return json.dumps(value, ensure_ascii=False)
