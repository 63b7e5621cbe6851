"""EnergyPlus weather files. Their columns are named in `publishers.yaml`."""

import numpy as np

from cosim.series.tables.formats.cells import CellGrid
from cosim.series.tables.table import Column, DataTable, cells_of, floats, matches
from cosim.series.tables.times.zones import offset_name


def is_epw(grid: CellGrid) -> bool:
    first = grid.row(0) if len(grid.lines) > 8 else []
    return len(first) >= 9 and first[0].upper() == "LOCATION" and grid.row(1)[:1] == ["DESIGN CONDITIONS"]


def read_epw(grid: CellGrid) -> DataTable:
    """The rows, in the standard time of the place. They are a typical year, unless a day comes in two years."""
    rows = np.flatnonzero(matches(grid.column(0, np.arange(len(grid.lines))), r"\d{1,4}") & (grid.widths > 21))
    latitude, longitude, hours = floats(cells_of(grid.row(0)[6:9]))
    year, month, day, hour, minute = (floats(grid.column(index, rows)) for index in range(5))
    if not len(rows) or not np.isfinite([latitude, longitude, *month, *day, *hour]).all() or not abs(hours) <= 14:
        raise ValueError("is an EPW file with a damaged LOCATION line or damaged rows")
    count = len(set(zip(year, month, day, hour, strict=True)))
    typical, each_hour = count == len(set(zip(month, day, hour, strict=True))), round(len(rows) / count)
    minute = np.nan_to_num(minute) - 60 // each_hour if each_hour > 1 else np.zeros(len(rows))
    parts = zip(np.where(typical, 2000, year), month, day, hour - 1, minute, strict=True)
    columns = [Column(1, (), cells_of(["{:04.0f}-{:02.0f}-{:02.0f} {:02.0f}:{:02.0f}".format(*row) for row in parts]))]
    columns += [Column(index + 1, (), grid.column(index, rows)) for index in range(6, 35)]
    table = DataTable("EPW weather", columns, grid.lines[rows], separator=",", stamp="start", typical=typical)
    table.margin = [" ".join(grid.row(index)) for index in range(min(rows[0], 20))]
    table.zone, table.site = offset_name(hours), {"latitude_deg": latitude, "longitude_deg": longitude}
    return table
