"""A car that comes and goes by the local clock, day after day."""

import zlib
from typing import Annotated, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from cosim.clock import DAY, HOUR, Array, Clock
from cosim.parameters import Duration, Parameters, Share
from cosim.series.calendar import Days, Holidays, weekdays
from cosim.series.local_time import TimeOfDay, cells, length_of
from models.daily import openings
from models.stays.sessions import Arrival, ChargingSession

_MOST_DEVIATIONS = 2.5


class Spread(Parameters):
    """Standard deviations, drawn from the seed for each copy and stay. A duration alone sets `time`."""

    time: Duration = Field(1800, le=6 * HOUR)
    """Of the times of arrival and of leaving."""
    energy: Share = 0.2
    """Of `trip_kwh`, or of the energy between `soc` and `target_soc`, as a share of it."""


def _from_one_value(value: object) -> object:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return {"energy": value} if value else {"time": "0s", "energy": 0}
    return {"time": value} if isinstance(value, str) else value


class Routine(Arrival):
    """A stay on each of some days."""

    arrive: TimeOfDay
    """On the local clock, such as `"18:00"`."""
    leave: TimeOfDay
    """On the next day, if it is earlier than `arrive`."""
    days: Days | None = None
    """The days on which it arrives: `weekdays`, `weekend`, or a list such as `[mon, sat]`. Default: all."""
    holidays: Holidays | None = None
    """A country or region, such as `DE` or `US-CA`, whose public holidays count as Sundays."""
    spread: Annotated[Spread | None, BeforeValidator(_from_one_value, Spread | str | float | None)] = None
    """`{time, energy}`: how much the stays differ."""

    @model_validator(mode="after")
    def _is_away_at_times(self) -> Self:
        if self.arrive == self.leave:
            raise ValueError("has the same time for `arrive` and `leave`")
        return self

    def sessions(self, clock: Clock, capacity_kwh: float, seed: int, name: str) -> list[ChargingSession]:
        """Those that reach into the run. A day's draws depend on its date, so a run of any span meets the same."""
        window = (self.arrive, self.leave)
        days = openings(window, clock)
        arrive, leave, energy = days.opens, days.closes, np.ones(len(days.opens))
        local = cells(clock, (), float(arrive[0]), float(arrive[-1] + 1))
        day = local.edges.searchsorted(arrive, "right") - 1
        if self.spread:
            early, late, more = _draws(seed, name, local.wall[day] // DAY)
            # Neither end moves past the middle of the stay, or of the time away.
            inward, outward = (0.49 * seconds for seconds in (length_of(window), DAY - length_of(window)))
            arrive = arrive + np.clip(early * self.spread.time, -outward, inward).astype(int)
            leave = leave + np.clip(late * self.spread.time, -inward, outward).astype(int)
            energy = np.maximum(1 + self.spread.energy * more, 0)
        leave = np.minimum(leave, np.append(arrive[1:], leave[-1]))  # the night of a clock change is short
        comes = np.isin(weekdays(local, self.holidays)[day], self.days or range(7))
        comes &= (leave > np.maximum(arrive, 0)) & (arrive < clock.duration)
        stays = zip(arrive[comes].tolist(), leave[comes].tolist(), energy[comes].tolist(), strict=True)
        return [self._session(*stay, capacity_kwh) for stay in stays]

    def _session(self, arrive: int, leave: int, energy: float, capacity_kwh: float) -> ChargingSession:
        soc, trip_kwh, target = self.soc, self.trip_kwh, self.target_soc
        if soc is not None and energy != 1:
            soc = min(max(target - (target - soc) * energy, 0), 1)
        trip_kwh = trip_kwh and min(trip_kwh * energy, capacity_kwh)
        return ChargingSession.model_construct(
            arrive=arrive, leave=leave, soc=soc, trip_kwh=trip_kwh, target_soc=target
        )


def _draws(seed: int, name: str, dates: np.ndarray) -> Array:
    """Three normal numbers for each date, which is counted in days."""
    blocks, row = np.divmod(dates - dates[0] // 512 * 512, 512)
    first, owner = int(dates[0]) // 512 + 2**20, zlib.crc32(name.encode())
    drawn = [np.random.default_rng([seed, owner, first + n]).standard_normal((512, 3)) for n in range(blocks[-1] + 1)]
    return np.array(drawn)[blocks, row].T.clip(-_MOST_DEVIATIONS, _MOST_DEVIATIONS)
