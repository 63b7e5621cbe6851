"""Tables in which the time of day runs across the columns, brought to one row for each time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa

from cosim.series.tables.formats.cells import CellGrid, grid_of
from cosim.series.tables.formats.layout import TOTAL
from cosim.series.tables.formats.timed_rows import MARGIN_LINES
from cosim.series.tables.numbers import MISSING, NUMBER
from cosim.series.tables.table import Cells, Column, DataTable, cells_of, matches, words
from cosim.series.tables.times.dates import DATED, NUMERIC_TIME
from cosim.series.tables.times.parts import PERIOD_NAME
from cosim.series.units import unit_text

_CLOCK = r"\d\d?[:h.]\d\d(?::\d\d)?(?: ?[ap]m)?"
_HEAD = re.compile(rf"(?i)(\D*?)({_CLOCK}(?: ?(?:[-–]|to) ?{_CLOCK})?|\d\d? ?[-–] ?\d\d?|\d{{1,4}})(\D*)")
_NUMBERED = rf"|h|p|q|v|t|hh|value|val|read|reading|{PERIOD_NAME}|(?:hour|interval|period) end(?:ing)?"
_PERIODS_IN_A_DAY = (24, 48, 96, 144, 288)


def _times_of_day(names: Sequence[str]) -> tuple[dict[int, str], str]:
    """The places of names such as `00:30`, `H1` or `kWh 00:00-00:15`, each with its time, and the words beside it."""
    found: dict[str, dict[int, str]] = {}
    for place, name in enumerate(names):
        if head := _HEAD.fullmatch(name):
            found.setdefault(" ".join(f"{head[1]} {head[3]}".split()), {})[place] = head[2]
    for beside, times in found.items():
        count, texts = len(times), list(times.values())
        if not any(23 * n <= 24 * count <= 25 * n for n in _PERIODS_IN_A_DAY):
            continue
        if not all(map(str.isdigit, texts)):
            return times, beside
        if all(len(text) == 4 for text in texts) and {"0100", "1200", "2300"} <= set(texts):
            return {place: f"{text[:2]}:{text[2:]}" for place, text in times.items()}, beside
        counted = [*map(int, texts)] in ([*range(count)], [*range(1, count + 1)])
        if counted and re.fullmatch(_NUMBERED, words(beside.replace(unit_text(beside), ""))):
            return times, beside
    return {}, ""


def transposed(grid: CellGrid) -> CellGrid:
    """The grid with a column for each series, if it holds one day with a row for each."""
    for index in np.flatnonzero(grid.widths[:MARGIN_LINES] > 23)[:3]:
        head = grid.row(index)
        times, _ = _times_of_day(head)
        if not times or min(times) != 1 or len(grid.lines) - index > MARGIN_LINES:
            continue
        series = [row for row in map(grid.row, range(index + 1, len(grid.lines))) if len(row) > 1]
        if series and not matches(cells_of([row[0] for row in series]), f"{DATED}|{NUMERIC_TIME}").any():
            above = [*map(grid.row, range(index)), head[:1], [], ["period", *(row[0] for row in series)]]
            rows = [[time, *("".join(row[place : place + 1]) for row in series)] for place, time in times.items()]
            lines = np.append(grid.lines[:index], [grid.lines[index]] * (3 + len(rows)))
            return replace(grid_of(grid.form, above + rows), lines=lines, separator=grid.separator)
    return grid


def one_row_per_time(table: DataTable) -> DataTable:
    """The table with the columns `period` and `value`, if it has a day in each row."""
    times, beside = _times_of_day([column.header[-1] if column.header else "" for column in table.columns])
    others = [column for place, column in enumerate(table.columns) if place not in times]
    if not times or any(map(_tells_the_time_of_day, others)):
        return table
    row, period = np.divmod(np.arange(len(table.lines) * len(times)), len(times))
    values = pa.concat_arrays([table.columns[place].cells for place in times]).take(period * len(table.lines) + row)
    numbered = times[min(times)].isdigit() or "25:" in times[max(times)]
    kept = _is_in_the_day(values, period, len(times), numbered)
    row, period = row[kept], period[kept]
    columns = [replace(c, cells=c.cells.take(row), is_label=True) for c in others if not _sums_up(c)]
    first, ending = table.columns[min(times)].number, re.search(r"\b(?:he|end|ending)\b", words(beside))
    columns += [
        Column(first, ("period ending" if ending else "period",), cells_of([*times.values()]).take(period)),
        Column(first + 1, ("value",), values.filter(kept), unit_text(beside)),
    ]
    blocks = None if table.blocks is None else table.blocks[row]
    form = f"{table.form}, a day in each row"
    return replace(table, form=form, columns=columns, lines=table.lines[row], blocks=blocks, as_written=table)


def _tells_the_time_of_day(column: Column) -> bool:
    """Then the numbered columns are series of their own."""
    clocks = {found[0] for text in column.sample.to_pylist() if (found := re.search(r"\d\d?:\d\d", text))}
    named = re.fullmatch(PERIOD_NAME, words(column.name)) and len(column.sample.unique()) > 2
    unix = column.number == 1 and column.is_mostly(r"\d{9,}") and column.is_mostly(NUMERIC_TIME)
    return len(clocks) > 2 or bool(named) or (unix and len(column.sample.unique()) == len(column.sample))


def _sums_up(column: Column) -> bool:
    fractions = matches(column.sample, r".*\d[.,]\d*[1-9].*").any()
    return column.is_mostly(NUMBER) and bool(TOTAL.search(column.name) or fractions)


def _is_in_the_day(values: Cells, period: np.ndarray, count: int, numbered: bool) -> np.ndarray:
    """Numbered columns leave room for a day of 25 hours. The end of a shorter one is empty or padded with 0."""
    each_hour = round(count / 24)
    blank = matches(values, MISSING).reshape(-1, count)
    blank[:, 24 * each_hour :] |= matches(values, r"0(?:[.,]0*)?").reshape(-1, count)[:, 24 * each_hour :]
    to_the_end = np.logical_and.accumulate(blank[:, ::-1], axis=1)[:, ::-1].ravel()
    return ~(to_the_end & (period >= (23 if numbered else 24) * each_hour))
