"""Which rows of a grid are data, which are its header, and which are titles, comments and totals."""

import re
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from cosim.clock import Indices
from cosim.series.tables.formats.cells import CellGrid
from cosim.series.tables.formats.timed_rows import MARGIN_LINES, TimedRows, find_timed_rows
from cosim.series.tables.numbers import NUMBER
from cosim.series.tables.table import Column, DataTable, block_advice, cells_of, matches, matches_by_row
from cosim.series.tables.times.dates import CLOCKED, DATED
from cosim.series.units import parse_unit, unit_text

TOTAL = re.compile(
    r"(?:sub|grand |zwischen)?(?:total|sum|gesamt|totaal|somme|average|mean|mittel|min|max)", re.IGNORECASE
)
_HEADER_ROWS = 4
_HEADER_SAMPLE = 5000


def table_in_grid(grid: CellGrid, block: int | None = None, date: str = "") -> DataTable:
    """The table in a grid. Tables under one repeated header are joined, unless `block` chooses one."""
    dated = find_timed_rows(grid, date)
    rows = dated.rows
    columns = _columns(grid, dated, rows[:_HEADER_SAMPLE])
    header = _header(grid, rows, columns, dated.index)
    between = rows[0] + np.flatnonzero(np.bincount(rows - rows[0]) == 0)
    heads = _later_headers(grid, between, header, dated.index)
    # Tables under one header are numbered in turn. Where headers differ, all under the same one are one block.
    numbers = list(heads.values()) if any(heads.values()) else range(1, len(heads) + 1)
    blocks = np.array([0, *numbers])[np.searchsorted(list(heads), rows)] + 1
    if block is not None and block > blocks.max():
        raise ValueError(f"has no `block` {block}: it holds {blocks.max()} table{'s' * bool(heads)}")
    if block is not None and heads:
        date = "" if dated.titles is None else dated.titles[(blocks == block).argmax()].as_py()
        return _block(grid, rows, blocks, block, date)
    if any(heads.values()) and not all(_continues(header, grid.row(index)) for index in heads):
        raise ValueError(f"holds tables with different columns; {block_advice(grid.lines[rows], blocks)}")
    columns = _columns(grid, dated, rows) if len(rows) > _HEADER_SAMPLE else columns
    if header:
        _refuse_extra_cells(grid, rows, columns, max(dated.index + 1, *map(len, header)))
    named = [_spread_groups(header), *header[1:]] if header else []
    for column in columns:
        column.header = tuple(" ".join(cell.split()) for row in named for cell in row[column.number - 1 :][:1] if cell)
    if dated.titles is not None:
        columns.insert(0, Column(0, ("date",), dated.titles))
    below = range(rows[-1] + 1, min(rows[-1] + 1 + MARGIN_LINES, len(grid.lines)))
    return DataTable(
        grid.form,
        [column for column in columns if column.header or len(column.sample)],
        grid.lines[rows],
        margin=_margin([row for row in map(grid.row, [*range(rows[0])[-MARGIN_LINES:], *below]) if row], header),
        untimed_lines=_untimed_lines(grid, between, header, list(heads), rows),
        separator=grid.separator,
        blocks=blocks if heads else None,
    )


def _columns(grid: CellGrid, dated: TimedRows, rows: Indices) -> list[Column]:
    return [
        Column(index + 1, (), dated.cells.take(rows) if index == dated.index else grid.column(index, rows))
        for index in range(grid.widths[rows].max())
    ]


def _margin(rows: list[list[str]], header: list[list[str]]) -> list[str]:
    """Lines of text. A row of names above a row of figures gives a line for each pair."""
    rows = [row for row in rows if row not in header[-1:] and "".join(row).strip("-")]
    lines = [" ".join(row) for row in rows]
    for (names, figures), (before, after) in zip(pairwise(rows), pairwise(matches_by_row(rows, NUMBER)), strict=True):
        if len(names) >= len(figures) > 2 and after.any() and not before.any():
            lines = [*map("{}: {}".format, names, figures), *lines]
    return lines


def _later_headers(grid: CellGrid, between: Indices, header: list[list[str]], time_at: int) -> dict[int, int]:
    """The rows among the data that name the columns again, each with which of the different headers it is, from 0."""
    first = next((row for row in header[::-1] if len(row) > time_at and row[time_at].strip("-")[:1].isalpha()), None)
    if first is None:
        return {}
    names = grid.column(time_at, between)
    alike = [name for name in names.unique()[:10_000].to_pylist() if _is_alike(name, first[time_at])]
    found = pc.is_in(names, cells_of(alike)).to_numpy(zero_copy_only=False) & (grid.widths[between] > 1)
    rows = {int(index): tuple(grid.row(index)) for index in between[found]}
    kinds = {row: kind for kind, row in enumerate(dict.fromkeys([tuple(first), *rows.values()]))}
    return {index: kinds[row] for index, row in rows.items()}


def _continues(header: list[list[str]], later: list[str]) -> bool:
    """A header that is only worded otherwise has the same units, and no name in another place."""
    first = header[-1]
    if len(first) != len(later):
        return False
    pairs = zip(first, later, strict=True)
    return all(a == b or (parse_unit(unit_text(a)) == parse_unit(unit_text(b)) and b not in first) for a, b in pairs)


def _is_alike(name: str, first: str) -> bool:
    """The same but for one word of three or more, as `Energy received time` and `Energy delivered time`."""
    these, those = name.split(), first.split()
    return len(these) == len(those) and sum(map(str.__ne__, these, those)) <= (len(those) > 2)


def _block(grid: CellGrid, rows: Indices, blocks: Indices, block: int, date: str) -> DataTable:
    """A line belongs to the block of the next row. What the top of the file says holds for every block."""
    following = rows.searchsorted(np.arange(len(grid.lines))).clip(max=len(rows) - 1)
    table = table_in_grid(grid.take(np.flatnonzero(blocks[following] == block)), date=date)
    if block > 1:
        table.margin += _margin([row for row in map(grid.row, range(rows[0] - 1)[-MARGIN_LINES:]) if row], [])
    return table


def _header(grid: CellGrid, rows: Indices, columns: list[Column], time_at: int) -> list[list[str]]:
    """The adjoining rows above the data that name its columns: names, and perhaps groups and units."""
    valued = [c.number - 1 for c in columns if c.number - 1 != time_at and c.is_mostly(NUMBER)]
    header: list[list[str]] = []
    for index in range(rows[0] - 1, max(rows[0] - MARGIN_LINES, 0) - 1, -1):
        row = grid.row(index)
        comment = bool(row) and (row[0].startswith(("#", "//")) or row[0].lower().startswith("sep="))
        lone = len(row) < 2 and not (row and valued[:1] == [0] and grid.widths[index] > 1)
        if lone or (comment and (header or len(row) != len(columns) or row[0][0] != "#")):
            if header:
                break
            continue
        if grid.separator == " " and not header:
            row = _with_clock_column(row, columns, time_at)
        named = sum(bool(cell) for place in valued for cell in row[place : place + 1])
        if header and (len(header) == _HEADER_ROWS or not named or not _goes_above(row, header, valued, time_at)):
            break
        header.insert(0, row)
    return header


def _with_clock_column(row: list[str], columns: list[Column], time_at: int) -> list[str]:
    """Spaces part a date from its time, under one name."""
    short = len(row) == len(columns) - 1 > time_at and columns[time_at + 1].is_mostly(CLOCKED)
    return [*row[: time_at + 1], "", *row[time_at + 1 :]] if short else row


def _goes_above(row: list[str], header: list[list[str]], valued: list[int], time_at: int) -> bool:
    """Whether the header so far needs this row: it lacks a name, repeats one, or holds only units."""
    names = [" ".join(cell for below in header for cell in below[place : place + 1]) for place in valued]
    unnamed_time = not any(cell.strip("-") for below in header for cell in below[time_at : time_at + 1])
    tops = header[0][time_at + 1 :] if len(header) > 1 else []
    only_units = any(not name or name[0] in "([" or parse_unit(name) for name in names) or any(map(parse_unit, tops))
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


def _refuse_extra_cells(grid: CellGrid, rows: Indices, columns: list[Column], width: int) -> None:
    """A number beyond the last name means that cells have slipped, as when 1,5 is cut at its comma."""
    for column in columns[width:] if grid.separator else ():
        if (over := matches(column.cells, NUMBER)).any():
            row = rows[over.argmax()]
            advice = " A number with a comma needs quotation marks, or semicolons between the cells."
            raise ValueError(
                f"line {grid.lines[row]} has {len(grid.row(row))} cells, and the header names {width}."
                + (advice if grid.separator == "," else " Give each column a name.")
            )


def _untimed_lines(
    grid: CellGrid, untimed: Indices, header: list[list[str]], heads: list[int], timed: Indices
) -> list[int]:
    """Lines with numbers and no time. Those that lead up to a later header are its title."""
    untimed = untimed[~np.isin(timed.searchsorted(untimed), timed.searchsorted(heads))]
    rows = {index: grid.row(index) for index in untimed[grid.widths[untimed] > 1][:10_000]}
    lines = []
    for (index, row), numbers in zip(rows.items(), matches_by_row([*rows.values()], NUMBER), strict=True):
        if numbers.any() and not (row in header or row[0].startswith("#") or any(map(TOTAL.match, row))):
            lines.append(int(grid.lines[index]))
    return lines
