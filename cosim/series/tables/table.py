"""A table as the file holds it: named columns of text, and what else the file says of them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.clock import Indices, Mask
from cosim.errors import listing, nearest

Cells: TypeAlias = pa.Array
"""Trimmed text, never null. Arrow runs a pattern over a million cells far faster than Python."""

MOST_BYTES = 500_000_000
MOST_CELLS = 100_000_000
MOST_COLUMNS = 20_000


def check_size(size_bytes: int = 0, rows: int = 0, columns: int = 0) -> None:
    for what, size, most in (
        ("bytes", size_bytes, MOST_BYTES),
        ("columns", columns, MOST_COLUMNS),
        ("cells", rows * columns, MOST_CELLS),
    ):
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


def distinct(cells: Cells) -> tuple[Cells, Indices]:
    """Each text once, and for each cell which of them it holds."""
    encoded = pc.dictionary_encode(cells)
    return encoded.dictionary, encoded.indices.to_numpy().astype(np.intp)


def spread(count: int, most: int = 200) -> Indices:
    """Row numbers from first to last, few enough to look at one by one."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def words(text: str) -> str:
    """A name without its letter case and its way of joining words."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return " ".join(re.findall(r"[^\W_]+", parted)).casefold()


def folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", text).casefold().replace("_", " ").split())


@dataclass(eq=False)
class Column:
    number: int
    """Its place in the file, from 1."""
    header: tuple[str, ...]
    """Its cells in the rows of the header, top down."""
    cells: Cells
    unit: str = ""
    """Where the file states it outside the header."""
    stamp: str | None = None
    """Where its publisher stamps it otherwise than the other columns."""
    is_label: bool = False
    """It names the series of each row, though perhaps by a number."""

    @property
    def name(self) -> str:
        return " ".join(self.header) or str(self.number)

    @cached_property
    def sample(self) -> Cells:
        """Some of its cells that are not empty."""
        filled = self.cells.filter(pc.not_equal(self.cells, ""))
        return filled.take(spread(len(filled)))

    def is_mostly(self, pattern: str) -> bool:
        return 2 * int(matches(self.sample, pattern).sum()) > len(self.sample)


@dataclass(eq=False)
class DataTable:
    form: str
    """The kind of file, in words."""
    columns: list[Column]
    lines: Indices
    """Where each row is in the file, from 1."""
    margin: list[str] = field(default_factory=list)
    """The lines above and below the rows."""
    strays: list[int] = field(default_factory=list)
    """Lines between the rows that hold numbers and no time."""
    separator: str = ""
    blocks: Indices | None = None
    """Where the header is repeated: under which one each row stands, from 1."""
    unit: str = ""
    """One that the margin states for no column in particular."""
    zone: str | None = None
    """The format's own."""
    stamp: str | None = None
    """The format's own, for rows of less than a day."""
    standard_time: bool = False
    """Its clocks never go forward."""
    typical: bool = False
    """It holds a typical year, which serves any year."""
    site: dict[str, float] = field(default_factory=dict)
    """A weather file's `latitude_deg` and `longitude_deg`."""
    sampled_at: float | None = None
    """PVGIS takes a row's irradiance at one instant: this many seconds after the row's time, read as UTC."""
    as_written: "DataTable | None" = None
    """Where columns were taken for the times of a day: the table in which each is a series."""

    def for_column(self, wanted: str | None) -> "DataTable":
        """To ask for one of a day's numbered columns by its name says that they are series, such as 24 houses."""
        if wanted is None or self.as_written is None or wanted.startswith("#"):
            return self
        kept = {column.name for column in self.columns}
        taken = [column for column in self.as_written.columns if column.name not in kept]
        names = {folded(re.sub(r"[(\[].*", "", text)) for column in taken for text in column.header[-1:]}
        is_named = folded(wanted) in names or any(folded(wanted) == folded(column.name) for column in taken)
        return self.as_written if is_named and folded(wanted) not in map(folded, kept) else self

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
        part = folded(wanted)
        # A part never ends inside a number: "DMA 1" is not in "DMA 10".
        inside = re.compile(r"(?<!\d)" * part[:1].isdigit() + re.escape(part) + r"(?!\d)" * part[-1:].isdigit())
        tests = (
            lambda column: column.name == wanted,
            lambda column: part in map(folded, (column.name, *column.header)),
            lambda column: part in (folded(re.sub(r"[(\[][^(\[]*$", "", text)) for text in column.header),
            lambda column: column in among and inside.search(folded(column.name)),
            lambda column: inside.search(folded(column.name)),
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
