"""AEMO's NEM12 meter data: a 200 record names a channel, and each 300 record below it holds a day."""

from itertools import pairwise

import numpy as np
import pyarrow as pa

from cosim.clock import DAY
from cosim.series.tables.formats.cells import CellGrid
from cosim.series.tables.table import Column, DataTable, cells_of, matches

_NULL = "N"  # the quality of values that are missing, and written as 0


def is_nem12(grid: CellGrid) -> bool:
    top = [row for row in map(grid.row, range(min(len(grid.lines), 20))) if len(row) >= 9]
    return any(first[0] == "200" and second[0] == "300" and len(second) > 24 for first, second in pairwise(top))


def read_nem12(grid: CellGrid) -> DataTable:
    """One row for each interval, in market time, which has no summer time."""
    channel: list[str] = []
    days: list[tuple[int, list[str], str, list[str]]] = []
    for index, line in enumerate(grid.lines):
        row = grid.row(index) or [""]
        if row[0] == "200":
            channel = row
            if len(row) < 9 or not row[8].isdigit() or int(row[8]) not in (1, 5, 10, 15, 30, 60):
                raise ValueError(f"line {line} is a NEM12 200 record without a length of interval, such as 30")
        elif row[0] == "300" and channel:
            days.append((line, channel, *_day(row, DAY // 60 // int(channel[8]), line)))
        elif row[0] == "400" and days and row[3:4] == [_NULL] and row[1].isdigit() and row[2].isdigit():
            values = days[-1][3]
            values[:] = ["" if int(row[1]) <= n <= int(row[2]) else value for n, value in enumerate(values, 1)]
    counts = np.array([len(values) for *_, values in days])
    day = np.repeat(np.arange(len(days)), counts)
    length = 1440 // counts[day]
    minute = (np.arange(len(day)) - (np.cumsum(counts) - counts)[day]) * length
    clocks = cells_of([f"{m // 60:02}:{m % 60:02}" for m in range(1441)])
    cells = {
        "date": cells_of([f"{date[:4]}-{date[4:6]}-{date[6:]}" for _, _, date, _ in days]).take(day),
        "from": clocks.take(minute),
        "to": clocks.take(minute + length),
        "nmi": cells_of([channel[1] for _, channel, _, _ in days]).take(day),
        "channel": cells_of([channel[4] for _, channel, _, _ in days]).take(day),
        "value": pa.concat_arrays([cells_of(values) for *_, values in days]),
        "unit": cells_of([channel[7] for _, channel, _, _ in days]).take(day),
    }
    columns = [Column(n, (name,), cells[name], is_label=name in ("nmi", "channel")) for n, name in enumerate(cells, 1)]
    return DataTable("NEM12", columns, np.array([line for line, *_ in days])[day], separator=",", zone="UTC+10")


def _day(row: list[str], count: int, line: int) -> tuple[str, list[str]]:
    """Its date and its values. The letter of their quality follows them."""
    lettered = np.flatnonzero(matches(cells_of(row[2:]), r"[a-z]\d*"))
    if (found := lettered[0] if len(lettered) else len(row) - 2) != count:
        raise ValueError(f"line {line} has {found} values, and its NEM12 200 record calls for {count}")
    return row[1], [""] * count if row[2 + count :][:1] == [_NULL] else row[2 : 2 + count]
