"""What publishers call the columns of a weather file."""

import re
from collections.abc import Sequence
from typing import Protocol, TypeVar

# By pvlib's name: those of pvlib, PVGIS, the NSRDB, TMY3, PVWatts, NASA POWER, Open-Meteo, CAMS and the DWD.
_NAMES = {
    "ghi": r"ghi|g\(h\)|allsky.sfc.sw.dwn|shortwave.radiation(?:.instant)?|global.(?:horizontal|radiation).*|"
    r"globalstrahlung|gs.10|swgdn|swgnd|globhor",
    "dni": r"dni|bni|gb\(n\)|allsky.sfc.sw.dni|direct.normal.*|beam.irradiance",
    "dhi": r"dhi|dif|gd\(h\)|allsky.sfc.sw.diff|diffuse.(?:horizontal|radiation|irradiance).*|ds.10|diffhor",
    "temp_air": r"temp.air|t2m|(?:air.|ambient.)?temp(?:erature)?(?:.2m)?|dry.?bulb.*|t.?amb|tdry|(?:luft)?temperatur",
    "wind_speed": r"wind.?speed(?:.10m)?|ws(?:10m|2m)?|wspd|windvel|windgeschwindigkeit",
}


class _Named(Protocol):
    weather: str | None
    """Its quantity, where its publisher is known."""

    @property
    def name(self) -> str: ...


C = TypeVar("C", bound=_Named)


def weather_columns(columns: Sequence[C]) -> dict[str, C]:
    """The first column for each quantity that has one. A unit may follow its name."""
    found: dict[str, C] = {}
    for column in columns:
        for quantity, pattern in _NAMES.items():
            named = re.match(rf"(?i)(?:{pattern})(?:$|[ _]?[(\[]|_w| (?:k?w|°|deg|m/s))", column.name)
            if named or column.weather == quantity:
                found.setdefault(quantity, column)
    return found
