"""Which rows of a grid are data, which are its header, and which are titles, comments and totals."""

import re
from collections import Counter
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.clock import Indices, Mask
from cosim.series.tables.formats.cells import Grid
from cosim.series.tables.numbers import NUMBER
from cosim.series.tables.table import Cells, Column, Table, cells_of, matches, matches_by_row, spread
from cosim.series.tables.times.dates import CLOCKED, DATED, NUMERIC_TIME
from cosim.series.units import parse_unit

_TOTAL = re.compile(
    r"(?:sub|grand |zwischen)?(?:total|sum|gesamt|totaal|somme|average|mean|mittel|min|max)", re.IGNORECASE
)
_MARGIN_LINES = 100
_HEADER_ROWS = 4


class NoRowsError(ValueError):
    def __init__(self) -> None:
        super().__init__(
            "has no rows with a date and a value, such as `2024-06-01 18:00,2.5`. "
            "Values without dates go into the scenario, as {values: [...], step: 1h}"
        )


def lay_out(grid: Grid) -> Table:
    anchor, pattern = _anchor(grid)
    everywhere = np.arange(len(grid.lines))
    dates = _carried_down(grid.column(anchor, everywhere), grid.column(anchor + 1, everywhere))
    timed = matches(dates, pattern)
    rows = np.flatnonzero(timed)
    rows = rows[rows >= _first_row(grid, timed, anchor)]
    body = [dates.take(rows) if i == anchor else grid.column(i, rows) for i in range(grid.widths[rows].max())]
    columns = [Column(index + 1, (), cells) for index, cells in enumerate(body)]
    header = _header(grid, rows, columns, anchor)
    for column in columns:
        column.header = tuple(" ".join(cell.split()) for row in header for cell in row[column.number - 1 :][:1] if cell)
    outside = [*everywhere[: rows[0]][-_MARGIN_LINES:], *everywhere[rows[-1] + 1 :][:_MARGIN_LINES]]
    return Table(
        grid.form,
        [column for column in columns if column.header or len(column.sample)],
        grid.lines[rows],
        margin=_margin([row for row in map(grid.row, outside) if row and row not in header[-1:]]),
        strays=_strays(grid, rows[0] + np.flatnonzero(~timed[rows[0] : rows[-1]]), header),
        separator=grid.separator,
    )


def _margin(rows: list[list[str]]) -> list[str]:
    """Lines of text. A row of names above a row of figures gives a line for each pair."""
    lines = [" ".join(row) for row in rows]
    for (names, figures), (before, after) in zip(pairwise(rows), pairwise(matches_by_row(rows, NUMBER)), strict=True):
        if len(names) == len(figures) > 2 and after.any() and not before.any():
            lines = [*map("{}: {}".format, names, figures), *lines]
    return lines


def _anchor(grid: Grid) -> tuple[int, str]:
    """The column whose cells mark the rows of data, and the pattern that they follow."""
    filled = np.flatnonzero(grid.widths > 1)
    sample = filled[spread(len(filled))]
    rows = [grid.row(index) for index in sample]
    written: Counter[int] = Counter()
    numeric: Counter[int] = Counter()
    for numbers, dated, counted in zip(*(matches_by_row(rows, p) for p in (NUMBER, DATED, NUMERIC_TIME)), strict=True):
        weight = 100 if numbers.any() else 1  # the date of an export has no number beside it
        written.update(dict.fromkeys(np.flatnonzero(dated).tolist(), weight))
        numeric.update(dict.fromkeys(np.flatnonzero(counted).tolist(), 100))
    if not written and not numeric:
        raise NoRowsError
    carried = any(matches(grid.column(i + 1, sample), CLOCKED).any() for i in written)
    by_text = carried or 2 * max(written.values(), default=0) >= max(numeric.values(), default=0)
    counts = written if by_text else numeric
    return max(sorted(counts), key=counts.__getitem__), DATED if by_text else NUMERIC_TIME


def _carried_down(dates: Cells, beside: Cells) -> Cells:
    """Spreadsheets often show a date only on the first row of its day."""
    blank = matches(dates, "") & matches(beside, CLOCKED)
    return pc.fill_null_forward(pc.if_else(blank, pa.scalar(None, pa.string()), dates)).fill_null("")


def _first_row(grid: Grid, timed: Mask, anchor: int) -> int:
    """Lines above the header may hold dates too. They have no number, and text comes between them and the data."""
    first = index = int(timed.argmax())
    for index in range(first, min(first + _MARGIN_LINES, len(timed))):
        row = grid.row(index)
        if timed[index] and matches(cells_of(row[:anchor] + row[anchor + 1 :]), NUMBER).any():
            break
        if row and not timed[index] and timed[index + 1 :].any():
            first = index + 1
    return first


def _header(grid: Grid, rows: Indices, columns: list[Column], anchor: int) -> list[list[str]]:
    """The adjoining rows above the data that name its columns: names, and perhaps groups and units."""
    valued = [c.number - 1 for c in columns if c.number - 1 != anchor and c.is_mostly(NUMBER)]
    header: list[list[str]] = []
    for index in range(rows[0] - 1, max(rows[0] - _MARGIN_LINES, 0) - 1, -1):
        row = grid.row(index)
        comment = bool(row) and (row[0].startswith(("#", "//")) or row[0].lower().startswith("sep="))
        lone = len(row) < 2 and not (row and valued[:1] == [0] and grid.widths[index] > 1)
        if lone or (comment and (header or len(row) != len(columns) or row[0][0] != "#")):
            if header:
                break
            continue
        if grid.separator == " " and not header:
            row = _with_clock_column(row, columns, anchor)
        named = sum(bool(cell) for place in valued for cell in row[place : place + 1])
        if header and (len(header) == _HEADER_ROWS or not named or not _goes_above(row, header, valued, anchor)):
            break
        header.insert(0, row)
    if header:
        _refuse_overhang(grid, rows, columns, max(anchor + 1, *map(len, header)))
        header[0] = _spread_groups(header)
    return header


def _with_clock_column(row: list[str], columns: list[Column], anchor: int) -> list[str]:
    """Spaces part a date from its time, under one name."""
    short = len(row) == len(columns) - 1 > anchor and columns[anchor + 1].is_mostly(CLOCKED)
    return [*row[: anchor + 1], "", *row[anchor + 1 :]] if short else row


def _goes_above(row: list[str], header: list[list[str]], valued: list[int], anchor: int) -> bool:
    """Whether the header so far needs this row: it lacks a name, repeats one, or holds only units."""
    names = [" ".join(cell for below in header for cell in below[place : place + 1]) for place in valued]
    unnamed_time = not any(cell.strip("-") for below in header for cell in below[anchor : anchor + 1])
    only_units = any(not name or name[0] in "([" or parse_unit(name) for name in names)
    if unnamed_time or len(set(names)) < len(names):
        return only_units or len(set(names)) < len(names) or len(row) > max(valued)
    # Not a line such as "Meter, 4711" or "End, 2024-06-01".
    return only_units and not matches(cells_of(row), f"{NUMBER}|{DATED}").any()


def _spread_groups(header: list[list[str]]) -> list[str]:
    """A merged cell above names that repeat holds its text only at its left end."""
    top, below = header[0], [cell for row in header[1:2] for cell in row if cell]
    if len(set(below)) == len(below):
        return top
    top = top + [""] * (len(header[1]) - len(top))
    for index in range(2, len(top)):
        top[index] = top[index] or top[index - 1]
    return top


def _refuse_overhang(grid: Grid, rows: Indices, columns: list[Column], width: int) -> None:
    """A number beyond the last name means that cells have slipped, as when 1,5 is cut at its comma."""
    for column in columns[width:] if grid.separator else ():
        if (over := matches(column.cells, NUMBER)).any():
            row = rows[over.argmax()]
            advice = " A number with a comma needs quotation marks, or semicolons between the cells."
            raise ValueError(
                f"line {grid.lines[row]} has {len(grid.row(row))} cells, and the header names {width}."
                + (advice if grid.separator == "," else " Give each column a name.")
            )


def _strays(grid: Grid, untimed: Indices, header: list[list[str]]) -> list[int]:
    rows = {index: grid.row(index) for index in untimed[grid.widths[untimed] > 1][:10_000]}
    strays = []
    for (index, row), numbers in zip(rows.items(), matches_by_row([*rows.values()], NUMBER), strict=True):
        if numbers.any() and not (row in header or row[0].startswith("#") or any(map(_TOTAL.match, row))):
            strays.append(int(grid.lines[index]))
    return strays
