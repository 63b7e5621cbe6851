"""The power of tilted PV modules from a weather file, through pvlib."""

from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from pydantic import Field

from cosim.clock import HOUR, Array
from cosim.parameters import Context, Name
from cosim.series.files import DataFile, FileForm
from cosim.series.series import ZERO, Series, Steps
from cosim.series.weather_names import weather_columns

if TYPE_CHECKING:
    from cosim.series.tables.source import Source

# The unit that each column is needed in.
_UNITS = {"ghi": "_w_per_m2", "dni": "_w_per_m2", "dhi": "_w_per_m2", "temp_air": "", "wind_speed": "_m_per_s"}
_POWER_PER_KELVIN = -0.004
_ALBEDO = 0.2


class Plane(NamedTuple):
    tilt_deg: float
    azimuth_deg: float | None


class Sky(NamedTuple):
    """The weather and the sun between `edges`, by pvlib's names."""

    edges: Array
    values: dict[str, Array]
    latitude_deg: float


class Weather(DataFile):
    """A weather file with irradiance on the horizontal (`ghi`), or with its direct and diffuse parts (`dni`, `dhi`).

    Columns `temp_air` and `wind_speed` are used where it has them.
    """

    columns: dict[Literal["ghi", "dni", "dhi", "temp_air", "wind_speed"], Name] = {}
    """The file's own names, where they are not found: `{ghi: Pyranometer 1}`."""
    latitude_deg: float | None = Field(None, ge=-90, le=90)
    """North of the equator. Default: the file's own."""
    longitude_deg: float | None = Field(None, ge=-180, le=180)
    """East of Greenwich. Default: the file's own."""

    def power_per_kw(self, plane: Plane, context: Context) -> Series:
        """For each kW of peak power, before the losses of the system."""
        if find_spec("pvlib") is None:
            raise ValueError('has `weather`, which needs pvlib: pip install ".[pvlib]"')
        if context.clock is None:
            return ZERO
        key = ("sky", repr(self))
        if key not in context.cache:
            with self.opened(context.clock, context) as source:
                context.cache[key] = self._sky(source, context.notes)
        if (key, plane) not in context.cache:
            context.cache[key, plane] = Steps(context.cache[key].edges, _module_power(context.cache[key], plane))
        return context.cache[key, plane]

    def _sky(self, source: "Source", notes: list[str]) -> Sky:
        import pandas as pd
        from pvlib import irradiance, solarposition

        site = source.table.site | self.model_dump(include={"latitude_deg", "longitude_deg"}, exclude_none=True)
        series = self._columns(source, site, notes)
        if len(site) < 2:
            raise ValueError("does not say where it is from; add `latitude_deg` and `longitude_deg`")
        edges = series["ghi" if "ghi" in series else "dni"].edges
        edges = edges[edges >= max(column.known_from for column in series.values())]
        values = {name: column.means(edges) for name, column in series.items()}
        times = pd.to_datetime(_sun_times(source, edges), unit="s", utc=True)
        sun = solarposition.get_solarposition(times, site["latitude_deg"], site["longitude_deg"], method="ephemeris")
        values |= {name: sun[name].to_numpy() for name in ("apparent_zenith", "azimuth")}
        values["dni_extra"] = irradiance.get_extra_radiation(times).to_numpy()
        if "ghi" not in values:
            values["ghi"] = values["dhi"] + values["dni"] * np.maximum(np.cos(np.radians(values["apparent_zenith"])), 0)
        if not {"dni", "dhi"} <= values.keys():
            parts = irradiance.erbs(values["ghi"], sun["zenith"].to_numpy(), times.dayofyear.to_numpy())
            values |= {name: parts[name] for name in ("dni", "dhi")}
        light = np.maximum(values["ghi"], 0)
        if light[values["apparent_zenith"] > 95].sum() > 0.02 * light.sum():
            notes.append("has sunlight while the sun is down; check `zone`, `latitude_deg` and `longitude_deg`")
        return Sky(edges, values, site["latitude_deg"])

    def _columns(self, source: "Source", site: dict[str, float], notes: list[str]) -> dict[str, Steps]:
        found = weather_columns(source.value_columns)
        found |= {key: source.table.find(name, "columns", source.value_columns) for key, name in self.columns.items()}
        if "ghi" not in found and not {"dni", "dhi"} <= found.keys():
            raise ValueError(
                "has no column `ghi` of irradiance on the horizontal, only "
                f"{source.table.names(source.value_columns)}. "
                "If one of them is that, name it as `columns: {ghi: NAME}`. "
                "Irradiance on the modules' own plane, such as G(i), goes into `irradiance_w_per_m2`"
            )
        if "temp_air" not in found:
            notes.append("has no column `temp_air`, so the air is taken to be at 20 °C; `columns` can name one")
        series, checked = {}, "ghi" if "ghi" in found else "dhi"
        for quantity, column in found.items():
            form = FileForm.model_construct(**dict(self), column=str(source.table.key(column)), cumulative=False)
            series[quantity] = source.series(
                form, quantity + _UNITS[quantity], notes, site if quantity == checked else {}
            )
        return series


def _sun_times(source: "Source", edges: Array) -> Array:
    """In Unix time: the middle of each interval, or the instant at which PVGIS took its value."""
    starts, ends = (source.clock.start.timestamp() + bounds for bounds in (edges[:-1], edges[1:]))
    if source.table.sampled_at is None:
        return (starts + ends) / 2
    shift = source.zone.utcoffset(source.clock.start.replace(tzinfo=None))
    return ends - HOUR + (shift.total_seconds() if shift else 0) + source.table.sampled_at


def _module_power(sky: Sky, plane: Plane) -> Array:
    """Hay and Davies' sky, reflection off the glass, Faiman's module temperature and the PVWatts DC model."""
    from pvlib import iam, irradiance, pvsystem, temperature

    values = sky.values
    facing = plane.azimuth_deg if plane.azimuth_deg is not None else 180 if sky.latitude_deg >= 0 else 0
    angles = (plane.tilt_deg, facing, values["apparent_zenith"], values["azimuth"])
    light = {name: np.maximum(values[name], 0) for name in ("dni", "ghi", "dhi", "dni_extra")}
    on_plane = irradiance.get_total_irradiance(*angles, **light, albedo=_ALBEDO, model="haydavies")
    absorbed = on_plane["poa_direct"] * iam.physical(irradiance.aoi(*angles)) + on_plane["poa_diffuse"]
    module_c = temperature.faiman(on_plane["poa_global"], values.get("temp_air", 20), values.get("wind_speed", 1))
    return np.maximum(np.nan_to_num(pvsystem.pvwatts_dc(absorbed, module_c, 1, _POWER_PER_KELVIN)), 0)
