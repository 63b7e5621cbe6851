"""Simulated time. Inside a run it is counted in seconds from the start; one second is one mosaik tick."""

import re
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from fractions import Fraction
from typing import TYPE_CHECKING, Protocol, TypeAlias
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
from numpy.typing import NDArray

from cosim.errors import nearest

if TYPE_CHECKING:
    import pandas as pd

Array: TypeAlias = NDArray[np.float64]
Indices: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]

HOUR = 3600
DAY = 24 * HOUR
_SECONDS = {"d": DAY, "h": HOUR, "min": 60, "s": 1}
_DURATION = re.compile(r"(\d{1,15}(?:\.\d{0,15})?|\.\d{1,15})\s*(d|h|min|s)")
_LONGEST = 1000 * 366 * DAY


def parse_duration(value: object) -> int:
    """Seconds in a text such as `15s`, `10min`, `1.5h` or `7d`, or in a `timedelta`."""
    if isinstance(value, timedelta) and value >= timedelta(0):
        seconds = Fraction(value.total_seconds())
    elif isinstance(value, str) and (match := _DURATION.fullmatch(value.strip().lower())):
        seconds = Fraction(match[1]) * _SECONDS[match[2]]
    else:
        raise ValueError(f"{value!r} is not a duration; write a number and a unit, such as 15s, 10min, 1.5h or 7d")
    if seconds.denominator != 1:
        raise ValueError(f"{value} is not a whole number of seconds")
    if seconds > _LONGEST:
        raise ValueError(f"{value} is more than 1000 years")
    return int(seconds)


def format_duration(seconds: int) -> str:
    unit = next(unit for unit, size in _SECONDS.items() if seconds % size == 0) if seconds else "s"
    return f"{seconds // _SECONDS[unit]}{unit}"


def parse_zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(available_timezones())
        close = [zone for zone in known if zone.casefold().endswith("/" + name.casefold())] or nearest(name, known)
        advice = f"Did you mean {close[0]!r}?" if close else "Use a name such as Europe/Berlin or UTC."
        raise ValueError(f"{name!r} is not a time zone. {advice}") from None


def parse_time(value: object, zone: ZoneInfo) -> datetime:
    """A date or time as UTC. Without an offset it is read in `zone`, where it must occur exactly once."""
    try:
        moment = datetime.fromisoformat(value.isoformat() if isinstance(value, date) else str(value).strip())
    except ValueError:
        raise ValueError(f"{value!r} is not a time; write it as 2024-06-01 or 2024-06-01 18:00") from None
    if moment.microsecond:
        raise ValueError(f"{value} is not a whole second")
    if not 1700 <= moment.year <= 2250:
        raise ValueError(f"{value} is outside the years 1700 to 2250")
    if moment.tzinfo is None:
        first, second = moment.replace(tzinfo=zone, fold=0), moment.replace(tzinfo=zone, fold=1)
        if first.timestamp() > second.timestamp():
            raise ValueError(f"{value} does not exist in {zone.key}, where the clocks go forward then")
        if first.timestamp() < second.timestamp():
            raise ValueError(
                f"{value} occurs twice in {zone.key}, where the clocks go back then; "
                f"write {first.isoformat(' ')} or {second.isoformat(' ')}"
            )
        moment = first
    return moment.astimezone(UTC)


@dataclass(frozen=True)
class Clock:
    """The span of a run: its `start` in UTC, and its `duration` and default `step` in seconds."""

    start: datetime
    duration: int
    step: int
    zone: ZoneInfo

    def seconds(self, moment: datetime) -> int:
        return round(moment.timestamp() - self.start.timestamp())

    def time(self, seconds: float) -> "pd.Timestamp":
        """The moment, in the scenario's zone."""
        import pandas as pd

        return pd.Timestamp(self.start + timedelta(seconds=float(seconds))).tz_convert(self.zone)

    def text(self, seconds: float) -> str:
        """The moment as messages show it."""
        local = (self.start + timedelta(seconds=float(seconds))).astimezone(self.zone)
        return local.strftime("%Y-%m-%d %H:%M:%S %Z" if local.second else "%Y-%m-%d %H:%M %Z")

    def count(self, step: int) -> int:
        """How many steps of this length the run has. The last one may be cut short."""
        return -(-self.duration // step)

    def edges(self, step: int, first: int, count: int) -> Array:
        """The bounds of `count` steps from step number `first`, or of as many as the run has left."""
        last = min(first + count, self.count(step))
        return np.minimum(np.arange(first, last + 1, dtype=float) * step, self.duration)


class Averaged(Protocol):
    """A series, as far as a span needs it."""

    def means(self, edges: Array) -> Array: ...


@dataclass(frozen=True, slots=True)
class Span:
    """A step, or a part of one: `seen.span` in an agent, and `self.now` in a model."""

    start: float
    """When it begins, in seconds from the start of the run."""
    end: float
    """When it ends, likewise."""
    clock: Clock
    overruled: bool = False
    """For a `Model`: the step is run again, at the power that the grid allowed."""
    whole: "Span | None" = None
    """Of a part that something elsewhere has cut off a device's step: the span over which its series are averaged."""

    @property
    def hours(self) -> float:
        """Its length, in hours."""
        return (self.end - self.start) / HOUR

    @property
    def time(self) -> "pd.Timestamp":
        """When it begins, in the scenario's zone."""
        return self.clock.time(self.start)

    def mean(self, series: Averaged) -> float:
        """Give the mean of a series over this span, or over the whole step if a split has no bearing on the device.

        Args:
            series: A parameter of the type `cosim.Series`.
        """
        span = self.whole or self
        return float(series.means(np.array([span.start, span.end], dtype=float))[0])
