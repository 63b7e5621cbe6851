"""The profiles that ship with the package: one year in quarter-hours of local time, which serves any year."""

import json
from collections.abc import Callable
from datetime import date
from functools import cache
from typing import Any

import numpy as np
from pydantic import field_validator

from cosim.clock import DAY, Array, Clock, Indices
from cosim.errors import hint
from cosim.files import shipped
from cosim.parameters import Context, Parameters
from cosim.series.local_time import Cells, clock_changes
from cosim.series.series import ZERO, Series
from cosim.series.tables.cover import WithPast

YEAR = 2016
CELL = 900
_DAYS_BEFORE = np.cumsum([0, 31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30])
"""Each month, in a leap year."""
_LONGEST_PAST = 300 * DAY
"""A year back, a profile has the very values that are to be forecast."""


@cache
def catalogue() -> dict[str, dict[str, Any]]:
    """Each profile's `description`, its `source`, and whether it follows the `weekdays`."""
    return json.loads((shipped.DATA / "profiles.json").read_text(encoding="utf-8"))


def yearly_sum(name: str) -> float:
    """A profile's integral over 365 days, in hours: the kWh for each kW of `scale`."""
    return float(_year(name)[0].mean() * 365 * 24)


class ProfileForm(Parameters):
    """A profile that ships with the package. `cosim list` names them."""

    profile: str
    """Its name."""
    scale: float = 1
    """A factor on every value: the peak demand of a load, or the rated power of a plant."""
    offset: float = 0
    """Added after `scale`."""

    @field_validator("profile")
    @classmethod
    def _is_shipped(cls, name: str) -> str:
        if name not in catalogue():
            raise ValueError(f"{name!r} is not a shipped profile.{hint(name, catalogue())}")
        return name

    def read(self, parameter: str, context: Context) -> Series:
        if context.clock is None:
            return ZERO
        key = ("profile", self.profile)
        if key not in context.cache:
            context.cache[key] = _lay_over(self.profile, context.clock, min(context.history, _LONGEST_PAST))
        return context.cache[key].scaled(self.scale).shifted(self.offset)


class _Profile(WithPast):
    """`reach` samples the values that it can take in a year."""

    def __init__(self, edges: Array, values: Array, reach: Array) -> None:
        super().__init__(edges, values)
        self._reach = reach

    @property
    def rating(self) -> float:
        return float(np.abs(self._reach).max())

    def map(self, function: Callable[[Array], Array]) -> Series:
        return _Profile(self.edges, function(self.values), function(self._reach))


@cache
def _year(name: str) -> tuple[Array, Array]:
    """Its values, and a sample of their range, which reaches 1 at least since `scale` is a rating."""
    import pyarrow.parquet as pq

    year = pq.read_table(shipped.DATA / "profiles.parquet", columns=[name])[name].to_numpy() / 10_000
    return year, np.linspace(year.min(), max(year.max(), 1), 33)


def _lay_over(name: str, clock: Clock, history: int) -> Series:
    year, reach = _year(name)
    edges, cells = cells_of_the_year(clock, history, catalogue()[name]["weekdays"])
    return _Profile(edges, year[cells], reach)


def cells_of_the_year(clock: Clock, history: int, weekdays: bool) -> tuple[Array, Indices]:
    """The run's quarter-hours, and for each that of the same local date and time in the profiles' year."""
    origin = int(clock.start.timestamp())
    edges = np.arange((origin - history) // CELL * CELL, origin + clock.duration + CELL, CELL)
    changes, offsets = clock_changes(clock, int(edges[0]) - origin, int(edges[-1]) - origin)
    local = Cells(
        edges.astype(float), edges[:-1] + np.array(offsets)[np.searchsorted(changes, edges[:-1] - origin, "right")]
    )
    months = local.date.astype("datetime64[M]")
    day = _DAYS_BEFORE[months.astype(int) % 12] + (local.date - months).astype(int)
    if weekdays:
        weekday = (day + date(YEAR, 1, 1).weekday()) % 7
        day = day + (local.weekday - weekday + 3) % 7 - 3
        day = day + 7 * (day < 0) - 7 * (day > 365)
    cell = (day * DAY + local.second) // CELL
    return (edges - origin).astype(float), cell
