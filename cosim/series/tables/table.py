"""A table as the file holds it: named columns of text, and what else the file says of them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.clock import DAY, Array, Indices, Mask
from cosim.errors import listing, nearest

Cells: TypeAlias = pa.Array
"""Trimmed text, never null. Arrow runs a pattern over a million cells far faster than Python."""
StampMarks: TypeAlias = Literal["start", "middle", "end"]

MOST_BYTES = 500_000_000
MOST_CELLS = 100_000_000
MOST_COLUMNS = 20_000


def check_size(size_bytes: int = 0, rows: int = 0, columns: int = 0) -> None:
    held = {"bytes": size_bytes, "columns": columns, "cells": rows * columns}
    for (what, size), most in zip(held.items(), (MOST_BYTES, MOST_COLUMNS, MOST_CELLS), strict=True):
        if size > most:
            raise ValueError(f"holds {size:,} {what}; the most is {most:,}. Cut it to what the run needs")


def cells_of(texts: Sequence[str]) -> Cells:
    return pa.array(texts, pa.string())


def matches(cells: Cells, pattern: str) -> Mask:
    """Which cells are wholly of this pattern, in any letter case."""
    return pc.match_substring_regex(cells, f"^(?:{pattern})$", ignore_case=True).to_numpy(zero_copy_only=False)


def matches_by_row(rows: Sequence[Sequence[str]], pattern: str) -> list[Mask]:
    """As `matches` for each row, with the pattern compiled once."""
    found = matches(cells_of([cell for row in rows for cell in row]), pattern)
    return np.split(found, np.cumsum([len(row) for row in rows], dtype=int))[:-1]


def floats(cells: Cells, pattern: str = r"[+-]?(?:\d+\.?\d*|\.\d+)") -> Array:
    """The cells as numbers, with NaN for those that are not of this pattern."""
    return pc.if_else(matches(cells, pattern), cells, "nan").cast("float64").to_numpy()


def distinct(cells: Cells) -> tuple[Cells, Indices]:
    """Each text once, and for each cell which of them it holds."""
    encoded = pc.dictionary_encode(cells)
    return encoded.dictionary, encoded.indices.to_numpy().astype(np.intp)


def sample_rows(count: int, most: int = 200) -> Indices:
    """Row numbers from first to last, few enough to look at one by one."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def words(text: str) -> str:
    """A name without its letter case and its way of joining words."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[^\W_]+", parted)).casefold()


def normalised(text: str) -> str:
    """A text in small letters and with single spaces, for comparing."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


@dataclass(eq=False)
class Column:
    """One column of text, and what the file or its publisher says of it."""

    number: int  # its place in the file, from 1
    header: tuple[str, ...]  # its cells in the rows of the header, top down
    cells: Cells
    unit: str = ""  # where the file states it outside the header
    known_unit: str | None = None  # its publisher's, which overrides what the header seems to say
    stamp: str | None = None  # where its publisher stamps it otherwise than the other columns
    weather: str | None = None  # pvlib's name of its quantity, where its publisher is known
    registers: Mask | None = None  # the rows that are said to hold a meter's reading at the end of their interval
    is_label: bool = False  # it names the series of each row, though perhaps by a number

    @property
    def name(self) -> str:
        return " ".join(self.header) or str(self.number)

    @cached_property
    def sample(self) -> Cells:
        """Some of its cells that are not empty."""
        filled = self.cells.filter(pc.not_equal(self.cells, ""))
        return filled.take(sample_rows(len(filled)))

    def is_mostly(self, pattern: str) -> bool:
        return 2 * int(matches(self.sample, pattern).sum()) > len(self.sample)


@dataclass(eq=False)
class DataTable:
    """The rows of a file that hold data, and what the file or its publisher says of them."""

    form: str  # the kind of file, in words
    columns: list[Column]
    lines: Indices  # where each row is in the file, from 1
    margin: list[str] = field(default_factory=list)  # the lines above and below the rows
    untimed_lines: list[int] = field(default_factory=list)  # lines among the rows with numbers and no time
    separator: str = ""
    blocks: Indices | None = None  # where the header is repeated: under which one each row stands, from 1
    unit: str = ""  # one that the margin states for no column in particular
    zone: str | None = None
    day_first: bool | None = None
    stamp: str | None = None
    stamp_below: int = DAY  # `stamp` holds for steps of fewer seconds than this
    standard_time: bool = False  # its clocks never go forward
    typical: bool = False  # it holds a typical year, which serves any year
    site: dict[str, float] = field(default_factory=dict)  # a weather file's `latitude_deg` and `longitude_deg`
    sampled_at: float | None = None  # irradiance is of one instant: so many seconds after the row's time, read as UTC
    as_written: "DataTable | None" = None  # where columns were taken for times of day: the table with each as a series

    def for_column(self, wanted: str | None) -> "DataTable":
        """To ask for one of a day's numbered columns by its name says that they are series, such as 24 houses."""
        if wanted is None or self.as_written is None or wanted.startswith("#"):
            return self
        kept = {column.name for column in self.columns}
        taken = [column for column in self.as_written.columns if column.name not in kept]
        names = {normalised(re.sub(r"[(\[].*", "", text)) for column in taken for text in column.header[-1:]}
        is_named = normalised(wanted) in names or any(normalised(wanted) == normalised(column.name) for column in taken)
        return self.as_written if is_named and normalised(wanted) not in map(normalised, kept) else self

    def find(self, wanted: str, option: str, among: Sequence[Column] | None = None) -> Column:
        """The column of this name, else with this part in its name, else at this place. `among` come first."""
        among = among or self.columns
        found = self._like(wanted, among)
        if len(found) == 1:
            return found[0]
        if found:
            raise ValueError(f"has several columns like {wanted!r}; set `{option}` to one of: {self.names(found)}")
        close = nearest(wanted, [column.name for column in among])
        advice = f"Did you mean {close[0]!r}? " if close else ""
        raise ValueError(f"has no column {wanted!r}. {advice}`{option}` takes one of: {self.names(among)}")

    def _like(self, wanted: str, among: Sequence[Column]) -> list[Column]:
        part = normalised(wanted)
        # A part never ends inside a number: "DMA 1" is not in "DMA 10".
        inside = re.compile(r"(?<!\d)" * part[:1].isdigit() + re.escape(part) + r"(?!\d)" * part[-1:].isdigit())
        tests = (
            lambda column: column.name == wanted,
            lambda column: part in map(normalised, (column.name, *column.header)),
            lambda column: part in (normalised(re.sub(r"[(\[][^(\[]*$", "", text)) for text in column.header),
            lambda column: column in among and inside.search(normalised(column.name)),
            lambda column: inside.search(normalised(column.name)),
        )
        found = next(filter(None, ([column for column in self.columns if test(column)] for test in tests)), [])
        placed = [column for column in self.columns if part.removeprefix("#") == str(column.number)]
        return found if len(found) == 1 else placed or found

    def key(self, column: Column) -> str | int:
        """What `find` takes for this column alone: its name, or else its place."""
        if sum(other.name == column.name for other in self.columns) == 1:
            return column.name
        is_free = not any(re.search(rf"(?<!\d){column.number}(?!\d)", other.name) for other in self.columns)
        return column.number if is_free else f"#{column.number}"

    def names(self, columns: Sequence[Column]) -> str:
        keys = {column: self.key(column) for column in columns[:24]}
        shown = [repr(c.name[:80]) if key == c.name else f"{key!r} (for {c.name[:80]!r})" for c, key in keys.items()]
        return listing([*shown, *(column.name for column in columns[24:])], 24)


def block_advice(lines: Indices, blocks: Indices) -> str:
    numbers, firsts = np.unique(blocks, return_index=True)
    return f"set `block` to one of: {listing(map('{} (from line {})'.format, numbers, lines[firsts]), 12)}"
