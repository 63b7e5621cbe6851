"""A year's heat demand as a profile: the standard load profiles of the BDEW, as the `demandlib` package has them."""

from dataclasses import replace
from datetime import UTC, datetime
from typing import Literal

import numpy as np
from pydantic import Field

from cosim.clock import HOUR, Array, Clock
from cosim.parameters import Context, Magnitude, Parameters
from cosim.series.files import FileForm
from cosim.series.series import ZERO, Series
from cosim.series.tables.cover import WithPast

_RANGE_C = (-20, 39)
"""The method's tables and its sigmoid end there."""


class BdewForm(Parameters):
    """An hourly heat demand in kW, which follows the outdoor temperature. It needs the extra `heat`."""

    bdew: Literal["EFH", "MFH", "GHD", "GBA", "GBD", "GBH", "GGA", "GGB", "GHA", "GKO", "GMF", "GMK", "GPD", "GWA"]
    """EFH is a house for one family, MFH one for several, GHD all trades and services. The others are one trade."""
    kwh_per_year: Magnitude
    """The heat of each calendar year."""
    weather: FileForm
    """A file of the outdoor temperature, `{file: ...}`. It must cover each calendar year of the run, or be typical."""
    building_class: int = Field(11, ge=1, le=11)
    """For EFH and MFH: the BDEW's class, by the share of old buildings. 11 is the German mean."""
    windy: bool = False
    """The site is exposed to wind."""
    hot_water: bool = True
    """The demand includes hot water."""

    def read(self, parameter: str, context: Context) -> Series:
        if (clock := context.clock) is None:
            return ZERO
        key = ("bdew", repr(self.model_dump(exclude={"kwh_per_year"})))
        if key not in context.cache:
            years = [_whole(year, clock) for year in range(clock.time(0).year, clock.time(clock.duration - 1).year + 1)]
            shares = np.concatenate([self._shares(year, context) for year in years])
            edges = clock.seconds(years[0].start) + HOUR * np.arange(len(shares) + 1.0)
            hours = int(edges.searchsorted(clock.duration))
            context.cache[key] = WithPast(edges[: hours + 1], shares[:hours])
        return context.cache[key].scaled(self.kwh_per_year)

    def _shares(self, year: Clock, context: Context) -> Array:
        """Of the year's heat, in each of its hours. The profile follows the local clock."""
        import pandas as pd

        try:
            from demandlib.bdew import HeatBuilding
        except ImportError:
            raise ValueError('a BDEW profile needs demandlib: pip install "microgrid-cosim[heat]"') from None
        try:
            outdoor = self.weather.read("outdoor_c", replace(context, clock=year, history=0, cache={}))
        except ValueError as error:
            raise ValueError(
                f"shares out the whole year {year.time(0).year}, and needs its weather. {error}"
            ) from error
        outdoor_c = outdoor.means(year.edges(HOUR, 0, year.count(HOUR))).clip(*_RANGE_C)
        local = pd.date_range(year.time(0), periods=len(outdoor_c), freq="h").tz_localize(None)
        wall = pd.date_range(local[0], periods=len(outdoor_c), freq="h")
        profile = HeatBuilding(
            wall,
            temperature=pd.Series(outdoor_c),
            shlp_type=self.bdew,
            building_class=self.building_class * (self.bdew in ("EFH", "MFH")),
            wind_class=int(self.windy),
            ww_incl=self.hot_water,
        ).get_normalized_bdew_profile()
        shares = profile.to_numpy()[np.minimum(wall.searchsorted(local), len(wall) - 1)]
        return shares / shares.sum()


def _whole(year: int, clock: Clock) -> Clock:
    start, end = (datetime(each, 1, 1, tzinfo=clock.zone).astimezone(UTC) for each in (year, year + 1))
    return Clock(start, round((end - start).total_seconds()), HOUR, clock.zone)
