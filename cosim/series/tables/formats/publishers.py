"""What a publisher's files mean and do not say. To add one, add its `Convention`."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import pyarrow.compute as pc

from cosim.clock import HOUR
from cosim.series.tables.formats.margin import DECIMAL, figure
from cosim.series.tables.table import DataTable
from cosim.series.tables.times.zones import offset_name


@dataclass(frozen=True)
class Convention:
    publisher: str
    sign: str
    """A pattern, in any letter case, in the margin or in a last line of the columns' names with commas between."""
    zone: str | None = None
    stamp: str | None = None
    header: tuple[str, ...] = ()
    """For a file that has none."""
    units: Mapping[str, str] = field(default_factory=dict)
    """By a pattern of a column's name."""
    stamps: Mapping[str, str] = field(default_factory=dict)
    """By a pattern of a column's name."""
    finish: Callable[[DataTable], None] | None = None
    """For what must be worked out from the file."""


def _pvgis(table: DataTable) -> None:
    """A row stands for its whole hour, though the satellite looked some minutes past it."""
    time = table.columns[0]
    minutes = pc.utf8_slice_codeunits(time.cells, 11).unique().to_pylist()
    if len(minutes) == 1 and minutes[0].isdigit():
        time.cells = pc.utf8_slice_codeunits(time.cells, 0, 11)
        table.zone, table.stamp = "UTC", "start"
        table.sampled_at = int(minutes[0]) * 60 + (figure(table.margin, "Irradiance Time Offset") or 0) * HOUR
        table.typical = any(line.startswith("month year") for line in table.margin)


def _tmy3(table: DataTable) -> None:
    """Its first line ends with the zone, the place and the height."""
    if found := re.search(rf"({DECIMAL}) ({DECIMAL}) ({DECIMAL}) {DECIMAL}(?: \D.*)?$", "".join(table.margin[:1])):
        hours, latitude, longitude = map(float, found.groups())
        if abs(hours) <= 14 and abs(latitude) <= 90 and abs(longitude) <= 180:
            table.zone, table.site = offset_name(hours), {"latitude_deg": latitude, "longitude_deg": longitude}
    # Series of real years are sold in this layout too.
    table.typical = len(table.lines) <= 8760 and not re.search("(?i)time ?series", " ".join(table.margin))


def _sam(table: DataTable) -> None:
    if table.columns[4].sample.unique().to_pylist() == ["30"]:
        table.stamp = "middle"


def _nasa_power(table: DataTable) -> None:
    """Its LST is the time of the nearest meridian that is a whole hour from Greenwich."""
    if table.standard_time and "longitude_deg" in table.site:
        table.zone = offset_name(round(table.site["longitude_deg"] / 15))


CONVENTIONS = (
    Convention("PVGIS", r"^time(?:\(UTC\))?,.*\n\d{8}:\d{4}$", finish=_pvgis),
    Convention("TMY3", r"^Date \(MM/DD/YYYY\),Time \(HH:MM\),.*GHI", stamp="end", finish=_tmy3),
    Convention("PVWatts", r"^PVWatts", stamp="start"),
    Convention("NSRDB", r"^Source: NSRDB(?s:.*)^Year,Month,Day,Hour,Minute,", stamp="middle"),
    Convention("SAM", r"^Year,Month,Day,Hour,Minute,.*\b(?:GHI|DNI)\b", finish=_sam),
    Convention("NASA POWER", r"NASA/POWER", stamp="start", finish=_nasa_power),
    Convention(
        "Open-Meteo",
        r"^utc.offset.seconds: |\b(?:shortwave|direct|diffuse)_radiation\b",
        stamp="start",
        stamps={r"(?!.*instant).*(?:radiation|irradiance|precipitation|rain|sunshine)": "end"},
    ),
    Convention("DWD", r"^STATIONS_ID,MESS_DATUM,.*\b(?:GS|FF)_10\b", "UTC", "end", units={"[GD]S_10": "J/cm2"}),
    Convention(
        "KNMI", r"^(?:# )?STN,YYYYMMDD,HH?,", "UTC", units={"T$": "0.1 °C", "Q$": "J/cm2", "F[FHX]$": "0.1 m/s"}
    ),
    Convention("Campbell Scientific", r"^TOA5 ", stamp="end"),
    Convention("Enedis", r"Identifiant PRM(?s:.*)Horodate", "Europe/Paris", "end"),
    Convention("EDF", r"^date,Date et heure de relève par le distributeur", "Europe/Paris", "end"),
    Convention(
        "AEMO",
        r"^(?=.*\b(?:SETTLEMENTDATE|INTERVAL_DATETIME)\b).*\b(?:REGION|REGIONID|DUID|RRP)\b",
        "UTC+10",
        "end",
        units={"RRP$": "AUD/MWh", "TOTALDEMAND|SCADAVALUE|OPERATIONAL_DEMAND": "MW"},
    ),
    Convention(
        "ERCOT",
        r"^Delivery ?Date,.*(?:DSTFlag|Repeated ?Hour ?Flag)",
        "America/Chicago",
        units={"Settlement ?Point ?Price": "USD/MWh"},
    ),
    Convention("IESO", r"^Date,Hour,.*Ontario Demand", "UTC-5", units={".* Demand": "MW"}),
    Convention(
        "OMIE",
        r"^MARGINALPDBC",
        "Europe/Madrid",
        header=("year", "month", "day", "period", "Portugal (EUR/MWh)", "Spain (EUR/MWh)"),
    ),
    Convention("OMIE", r"^OMIE - Mercado", "Europe/Madrid"),
)


def follow_convention(table: DataTable) -> None:
    """A sign may go on into one more line, which holds the table's first cell."""
    names = ",".join(column.name for column in table.columns[:200])
    text = "\n".join([*(line[:300] for line in table.margin), names, table.columns[0].cells[0].as_py()])
    known = next((c for c in CONVENTIONS if re.search(c.sign, text, re.IGNORECASE | re.MULTILINE)), None)
    if known is None:
        return
    table.form = f"{known.publisher}, {table.form}"
    table.zone, table.stamp = known.zone, known.stamp or table.stamp
    for column, name in zip(table.columns, known.header, strict=False):
        column.header = (name,)
    for column in table.columns:
        column.unit = _for(column.name, known.units) or column.unit
        column.stamp = _for(column.name, known.stamps)
    if known.finish:
        known.finish(table)


def _for(name: str, patterns: Mapping[str, str]) -> str | None:
    return next((value for pattern, value in patterns.items() if re.match(pattern, name, re.IGNORECASE)), None)
