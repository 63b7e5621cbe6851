"""EnergyPlus weather files."""

import numpy as np
import pyarrow.compute as pc

from cosim.clock import HOUR
from cosim.series.tables.formats.cells import CellGrid
from cosim.series.tables.formats.margin import DECIMAL, figure
from cosim.series.tables.table import Cells, Column, DataTable, cells_of, matches
from cosim.series.tables.times.zones import offset_name

# pvlib's names, each with its unit and the number that marks a missing value (EnergyPlus, Auxiliary Programs).
_EPW_FIELDS = {
    "temp_air": ("°C", 99.9), "temp_dew": ("°C", 99.9), "relative_humidity": ("%", 999),
    "atmospheric_pressure": ("", 999999), "etr": ("W/m2", 9999), "etrn": ("W/m2", 9999),
    "ghi_infrared": ("W/m2", 9999), "ghi": ("W/m2", 9999), "dni": ("W/m2", 9999), "dhi": ("W/m2", 9999),
    "global_hor_illum": ("", 999999), "direct_normal_illum": ("", 999999), "diffuse_horizontal_illum": ("", 999999),
    "zenith_luminance": ("", 9999), "wind_direction": ("", 999), "wind_speed": ("m/s", 999),
    "total_sky_cover": ("", 99), "opaque_sky_cover": ("", 99), "visibility": ("", 9999), "ceiling_height": ("", 99999),
    "present_weather_observation": ("", 9), "present_weather_codes": ("", 999999999), "precipitable_water": ("", 999),
    "aerosol_optical_depth": ("", 0.999), "snow_depth": ("", 999), "days_since_last_snowfall": ("", 99),
    "albedo": ("", 999), "liquid_precipitation_depth": ("", 999), "liquid_precipitation_quantity": ("", 99),
}  # fmt: skip


def is_epw(grid: CellGrid) -> bool:
    first = grid.row(0) if len(grid.lines) > 8 else []
    return len(first) >= 9 and first[0].upper() == "LOCATION" and grid.row(1)[:1] == ["DESIGN CONDITIONS"]


def epw(grid: CellGrid) -> DataTable:
    """Hour 1 is the first of the day, in the standard time of the place."""
    everywhere = np.arange(len(grid.lines))
    rows = np.flatnonzero(matches(grid.column(0, everywhere), r"\d{1,4}") & (grid.widths > 21))
    latitude, longitude, hours = _floats(cells_of(grid.row(0)[6:9]))
    month, day, hour, minute = (_floats(grid.column(index, rows)) for index in range(1, 5))
    if not len(rows) or not np.isfinite([latitude, longitude, *month, *day, *hour]).all() or not abs(hours) <= 14:
        raise ValueError("is an EPW file with a damaged LOCATION line or damaged rows")
    each_hour = round(len(rows) / len(set(zip(month, day, hour, strict=True))))
    minutes = np.nan_to_num(minute) - 60 // each_hour if each_hour > 1 else np.zeros(len(rows))
    times = [
        f"2000-{m:02.0f}-{d:02.0f} {h - 1:02.0f}:{n:02.0f}"
        for m, d, h, n in zip(month, day, hour, minutes, strict=True)
    ]
    columns = [Column(1, ("time",), cells_of(times))]
    for index, (name, (unit, missing)) in enumerate(_EPW_FIELDS.items(), 6):
        cells = grid.column(index, rows)
        columns.append(Column(index + 1, (name,), pc.if_else(_floats(cells) == missing, "", cells), unit))
    margin = [" ".join(grid.row(index)) for index in range(min(rows[0], 20))]
    offset_h = figure(margin, "Irradiance Time Offset")
    return DataTable(
        "EPW weather",
        columns,
        grid.lines[rows],
        separator=",",
        zone=offset_name(hours),
        stamp="start",
        typical=True,
        site={"latitude_deg": latitude, "longitude_deg": longitude},
        sampled_at=None if offset_h is None else (1 + offset_h) * HOUR,
    )


def _floats(cells: Cells) -> np.ndarray:
    return pc.if_else(matches(cells, DECIMAL), cells, "nan").cast("float64").to_numpy()
