"""The rows of a grid that hold data, found by the column in which each begins to tell its time."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cosim.clock import Indices, Mask
from cosim.errors import listing
from cosim.series.tables.formats.cells import CellGrid
from cosim.series.tables.numbers import NUMBER
from cosim.series.tables.table import Cells, cells_of, matches, matches_by_row, sample_rows, words
from cosim.series.tables.times.dates import CLOCKED, DATED, NUMERIC_TIME, dates_in
from cosim.series.tables.times.parts import PART_NAMES, PERIOD_NAME

MARGIN_LINES = 100
_COUNT = r"\d{1,3}(?:\.0)?"


class NoRowsError(ValueError):
    """A file or sheet has no row with a time and a value."""

    def __init__(self) -> None:
        super().__init__(
            "has no rows with a date and a value, such as `2024-06-01 18:00,2.5`. "
            "Values without dates go into the scenario, as {values: [...], step: 1h}"
        )


@dataclass
class TimedRows:
    """The rows of a grid that hold data, and the column `index` in which their times begin."""

    index: int
    cells: Cells  # that column, in every row of the grid
    rows: Indices
    titles: Cells | None = None  # for `rows` that give only the time of day: the date above each


def find_timed_rows(grid: CellGrid, date: str = "") -> TimedRows:
    """The rows with a time. `date` serves those that give only a time of day, and have no date above them."""
    filled = np.flatnonzero(grid.widths > 1)
    sample = filled[sample_rows(len(filled))]
    rows = [grid.row(index) for index in sample]
    numbers = matches_by_row(rows, NUMBER)
    written, numeric = (_time_counts(matches_by_row(rows, pattern), numbers) for pattern in (DATED, NUMERIC_TIME))
    most_written = max(written.values(), default=0)
    carried = any(matches(grid.column(index + 1, sample), CLOCKED).any() for index in written)
    undated = not carried and 2 * most_written < 100 * sum(found.any() for found in numbers)
    if undated and (dated := _by_month(grid) or _under_titles(grid, date)):
        return dated
    if not written and not numeric:
        raise NoRowsError
    by_text = carried or 2 * most_written >= max(numeric.values(), default=0)
    votes = written if by_text else numeric
    index, everywhere = max(sorted(votes), key=votes.__getitem__), np.arange(len(grid.lines))
    cells = _carried_down(grid.column(index, everywhere), grid.column(index + 1, everywhere))
    timed = matches(cells, DATED if by_text else NUMERIC_TIME)
    first = _first_row(grid, timed, index)
    return TimedRows(index, cells, first + np.flatnonzero(timed[first:]))


def _time_counts(found: list[Mask], numbers: list[Mask]) -> Counter[int]:
    """For each column, how often it holds a time. The date of an export has no number beside it, and counts little."""
    votes: Counter[int] = Counter()
    for timed, valued in zip(found, numbers, strict=True):
        votes.update(dict.fromkeys(np.flatnonzero(timed).tolist(), 100 if valued.any() else 1))
    return votes


def _top(grid: CellGrid) -> list[list[str]]:
    return [[words(cell) for cell in grid.row(index)[:20]] for index in range(min(len(grid.lines), MARGIN_LINES))]


def _below(grid: CellGrid, header: int, index: int, pattern: str) -> TimedRows | None:
    cells = grid.column(index, np.arange(len(grid.lines)))
    rows = np.flatnonzero(matches(cells, pattern) & (grid.widths > 1))
    return TimedRows(index, cells, rows[rows > header]) if (rows > header).any() else None


def _by_month(grid: CellGrid) -> TimedRows | None:
    """A typical year may name month and day, and no year."""
    for row, names in enumerate(_top(grid)):
        year, month, day = ([re.fullmatch(PART_NAMES[p], name) for name in names] for p in ("year", "month", "day"))
        if any(month) and any(day) and not any(year):
            return _below(grid, row, [*map(bool, month)].index(True), _COUNT)
    return None


def _under_titles(grid: CellGrid, date: str) -> TimedRows | None:
    """Rows that begin with a time of day or a numbered hour, and have their date in a line above them."""
    named = next((row for row, names in enumerate(_top(grid)) if names and re.fullmatch(PERIOD_NAME, names[0])), None)
    dated = _below(grid, -1, 0, CLOCKED) or (None if named is None else _below(grid, named, 0, _COUNT))
    if dated is None:
        return None
    firsts = np.flatnonzero(np.diff(dated.rows, prepend=-2) > 1)
    titles = [date]
    for first in firsts:
        above = range(dated.rows[first - 1] + 1 if first else 0, dated.rows[first])[-MARGIN_LINES:]
        found = list(dict.fromkeys(text for index in above for text in dates_in(" ; ".join(grid.row(index))[:2000])))
        if len(found) > 1:
            raise ValueError(f"has times without dates under several dates: {listing(found)}; leave one above them")
        if not found and not titles[-1]:
            return None
        titles.append(found[0] if found else titles[-1])
    dated.titles = cells_of(titles).take(firsts.searchsorted(np.arange(len(dated.rows)), "right"))
    return dated


def _carried_down(dates: Cells, beside: Cells) -> Cells:
    """Spreadsheets often show a date only on the first row of its day."""
    blank = matches(dates, "") & matches(beside, CLOCKED)
    return pc.fill_null_forward(pc.if_else(blank, pa.scalar(None, pa.string()), dates)).fill_null("")


def _first_row(grid: CellGrid, timed: Mask, time_at: int) -> int:
    """Lines above the header may hold dates too. They have no number, and text comes between them and the data."""
    first = index = int(timed.argmax())
    for index in range(first, min(first + MARGIN_LINES, len(timed))):
        row = grid.row(index)
        if timed[index] and matches(cells_of(row[:time_at] + row[time_at + 1 :]), NUMBER).any():
            break
        if row and not timed[index] and timed[index + 1 :].any():
            first = index + 1
    return first
