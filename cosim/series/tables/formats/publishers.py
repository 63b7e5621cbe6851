"""What a format fixes and its rows do not say: the zone, the names and the units of EPW, PVGIS and OMIE files."""

import re

import numpy as np
import pyarrow.compute as pc

from cosim.clock import HOUR
from cosim.series.tables.formats.cells import Grid
from cosim.series.tables.table import Cells, Column, Table, cells_of, matches
from cosim.series.tables.times.dates import YEAR
from cosim.series.units import parse_unit, unit_text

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
_DECIMAL = r"[+-]?(?:\d+\.?\d*|\.\d+)"


def is_epw(grid: Grid) -> bool:
    first = grid.row(0) if len(grid.lines) > 8 else []
    return len(first) >= 9 and first[0].upper() == "LOCATION" and grid.row(1)[:1] == ["DESIGN CONDITIONS"]


def epw(grid: Grid) -> Table:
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
    offset_h = _stated(margin, "Irradiance Time Offset")
    return Table(
        "EPW weather",
        columns,
        grid.lines[rows],
        separator=",",
        zone=f"UTC{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{abs(hours) % 1 * 60:02.0f}",
        typical=True,
        site={"latitude_deg": latitude, "longitude_deg": longitude},
        sampled_at=None if offset_h is None else (1 + offset_h) * HOUR,
    )


def _floats(cells: Cells) -> np.ndarray:
    return pc.if_else(matches(cells, _DECIMAL), cells, "nan").cast("float64").to_numpy()


def _stated(margin: list[str], name: str) -> float | None:
    found = (re.search(rf"(?i){name}[^:]*: *({_DECIMAL})", line) for line in margin)
    return next((float(match[1]) for match in found if match), None)


def annotated(table: Table) -> Table:
    """With the units that a legend or a line such as `Unit: kWh` gives, and with what its publisher leaves unsaid."""
    first = table.columns[0]
    if first.is_mostly(r"\d{8}:\d{4}"):
        _pvgis(table)
    elif any(line.upper().startswith("MARGINALPDBC") for line in table.margin) and first.is_mostly(YEAR):
        table.zone = "Europe/Madrid"
        names = ("year", "month", "day", "period", "Portugal (EUR/MWh)", "Spain (EUR/MWh)")
        for column, name in zip(table.columns, names, strict=False):
            column.header = (name,)
    site = {f"{name}_deg": _stated(table.margin, name) for name in ("latitude", "longitude")}
    table.site = {key: degrees for key, degrees in site.items() if degrees is not None}
    general = next(filter(None, map(_unit_for_all, table.margin)), "")
    for column in table.columns:
        legend = rf"(?i)^\W*{re.escape(column.name)}(?: units?)?:(.*)|\b{re.escape(column.name)} in ([^\s,]+)"
        stated = (found[1] or found[2] for line in table.margin if (found := re.search(legend, line)))
        column.unit = next(filter(None, (_lone_unit(text or "") for text in stated)), general)
    return table


def _lone_unit(text: str) -> str:
    """Not that of a figure, as in `Load: 10 MW at most`."""
    return "" if re.match(r"\s*\d[\d.,]*\s", text) else unit_text(text)


def _unit_for_all(line: str) -> str:
    """From `Unit: kWh`, or from a title such as `Consumption in Wh`."""
    found = re.search(r"(?i)(?:^\W*(?:units?|einheit|eenheid|unité)\W+|^[^,]*\bin )(\S+?)\.?$", line)
    return found[1] if found and parse_unit(found[1]) else ""


def _pvgis(table: Table) -> None:
    """Its times are UTC. A row stands for its whole hour, though the satellite looked some minutes past it."""
    time = table.columns[0]
    minutes = pc.utf8_slice_codeunits(time.cells, 11).unique().to_pylist()
    if time.name.lower() not in ("time", "time(utc)") or len(minutes) > 1 or not minutes[0].isdigit():
        return
    time.cells = pc.utf8_slice_codeunits(time.cells, 0, 11)
    offset_h = _stated(table.margin, "Irradiance Time Offset") or 0
    table.form, table.zone, table.sampled_at = "PVGIS weather", "UTC", int(minutes[0]) * 60 + offset_h * HOUR
    years = pc.utf8_slice_codeunits(time.cells, 0, 4).unique()
    table.typical = any(line.startswith("month year") for line in table.margin) or (
        len(table.lines) == 8760 and len(years) > 2
    )
