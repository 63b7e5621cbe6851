"""Applies the entries of `publishers.yaml` to a table. A new layout needs an entry there, and no code."""

import re
from functools import cache
from pathlib import Path
from typing import Literal, TypeVar

import pyarrow.compute as pc
from pydantic import BaseModel
from ruamel.yaml import YAML

from cosim.clock import DAY, HOUR
from cosim.series.tables.table import DataTable, StampMarks, floats
from cosim.series.tables.times.zones import offset_name

T = TypeVar("T")


class Publisher(BaseModel, extra="forbid"):
    """What a publisher's files mean and do not say. Columns are chosen by a pattern of their whole name.

    Attributes:
        sign: A pattern that is searched for in the lines around the table, then the columns' names and the first two
            rows, each with commas between the cells. A named group gives that key its number from the file.
        zone: A name, an offset such as `UTC+10`, or `longitude` for the nearest whole hour of the place.
        stamp: Which moment of its interval a time marks, where the step is shorter than `stamp_below_s`.
        sampled_min: With `sampled_h`, how long after the start of its hour a row's irradiance was taken.
        whole_hours: The first column's times end in minutes, and each row stands for the whole hour.
        header: The names, for a file that has none.
        registers: The columns of meter readings. `labels` hold no values, and `unused` ones are left out.
        missing: By column, the number that marks a missing value. `weather` gives pvlib's name of its quantity.
    """

    sign: str
    name: str = ""
    zone: str | None = None
    utc_offset_h: float | None = None
    latitude_deg: float | None = None
    longitude_deg: float | None = None
    day_first: bool | None = None
    stamp: StampMarks | None = None
    stamp_below_s: int = DAY
    typical: bool = False
    sampled_min: float | None = None
    sampled_h: float = 0
    whole_hours: bool = False
    header: list[str] = []
    registers: str | None = None
    labels: str | None = None
    unused: str | None = None
    units: dict[str, str] = {}
    stamps: dict[str, StampMarks] = {}
    missing: dict[str, float] = {}
    weather: dict[str, Literal["ghi", "dni", "dhi", "temp_air", "wind_speed"]] = {}


@cache
def publishers() -> list[Publisher]:
    return [Publisher(**entry) for entry in YAML(typ="safe", pure=True).load(Path(__file__).with_suffix(".yaml"))]


def apply_publisher(table: DataTable) -> DataTable:
    """Add to a table what is known of its publisher."""
    rows = zip(*([column.name, *column.cells[:2].to_pylist()] for column in table.columns[:200]), strict=True)
    text = "\n".join([*(line[:300] for line in table.margin), *(",".join(row)[:5000] for row in rows)])
    keys: dict[str, object] = {"sign": ""}
    for entry in reversed(publishers()):
        if found := re.search(entry.sign, text, re.IGNORECASE | re.MULTILINE):
            keys |= entry.model_dump(include=entry.model_fields_set)
            keys |= {key: number.replace(",", ".") for key, number in found.groupdict().items()}
    known = Publisher.model_validate(keys)
    table.form = f"{known.name}, {table.form}" if known.name else table.form
    table.site |= known.model_dump(include={"latitude_deg", "longitude_deg"}, exclude_none=True)
    zone, hours = known.zone, known.utc_offset_h
    if zone == "longitude":
        zone, hours = None, round(table.site["longitude_deg"] / 15) if "longitude_deg" in table.site else None
    table.zone = table.zone or zone if hours is None else offset_name(hours)
    table.stamp, table.stamp_below = known.stamp or table.stamp, known.stamp_below_s
    table.typical, table.day_first = table.typical or known.typical, known.day_first
    table.sampled_at = None if known.sampled_min is None else known.sampled_min * 60 + known.sampled_h * HOUR
    if known.whole_hours:
        table.columns[0].cells = pc.replace_substring_regex(table.columns[0].cells, r"\d\d$", "00")
    for column, name in zip(table.columns, known.header, strict=False):
        column.header = (name,)
    table.columns = [column for column in table.columns if not _is_named(column.name, known.unused)]
    for column in table.columns:
        column.known_unit, column.stamp = _value_for(column.name, known.units), _value_for(column.name, known.stamps)
        column.is_label |= _is_named(column.name, known.labels)
        column.weather = _value_for(column.name, known.weather)
        column.registers = table.lines > 0 if _is_named(column.name, known.registers) else None
        if (mark := _value_for(column.name, known.missing)) is not None:
            column.cells = pc.if_else(floats(column.cells) == mark, "", column.cells)
    return table


def _is_named(name: str, pattern: str | None) -> bool:
    return bool(pattern and re.fullmatch(pattern, name, re.IGNORECASE))


def _value_for(name: str, by_pattern: dict[str, T]) -> T | None:
    return next((value for pattern, value in by_pattern.items() if _is_named(name, pattern)), None)
