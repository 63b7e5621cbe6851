"""A series that follows the local calendar, such as a time-of-use price."""

from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator, WithJsonSchema

from cosim.clock import DAY, Array, Clock, Indices, Mask
from cosim.errors import hint, listing
from cosim.parameters import Context, Parameters
from cosim.series.local_time import Cells, DailyWindow, cells, length_of
from cosim.series.series import ZERO, Series, Steps

SUNDAY = 6
_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAYS = {"weekdays": (0, 1, 2, 3, 4), "weekend": (5, 6)} | {name[:3]: (day,) for day, name in enumerate(_NAMES)}
_SPELLINGS = _DAYS | {name: _DAYS[name[:3]] for name in _NAMES} | {"weekends": (5, 6), "all": tuple(range(7))}


def _days(value: Any) -> tuple[int, ...]:
    words = value if isinstance(value, list | tuple) else [value]
    if not words:
        raise ValueError("is empty, so it never matches; leave it out to mean every day")
    for word in words:
        if str(word).lower() not in _SPELLINGS:
            raise ValueError(f"{word!r} is not a day.{hint(word, _DAYS)}")
    return tuple(sorted({day for word in words for day in _SPELLINGS[word.lower()]}))


def _months(value: Any) -> tuple[int, ...]:
    numbers = value if isinstance(value, list | tuple) else [value]
    if not numbers or not all(type(number) is int and 1 <= number <= 12 for number in numbers):
        raise ValueError(f"is {value!r}; list months as numbers from 1 to 12, such as [6, 7, 8]")
    return tuple(numbers)


def _calendar_of(place: str, years: Iterable[int] = ()) -> Any:
    import holidays

    country, _, region = place.upper().partition("-")
    known = holidays.list_supported_countries()
    if country not in known:
        raise ValueError(f"{place!r} is no country with known holidays; write a code such as DE or US-CA")
    regions = {name.upper(): name for name in known[country]}
    if region and region not in regions:
        raise ValueError(f"{country} has no region {region!r}.{hint(region, regions) or ' Write the country alone.'}")
    return holidays.country_holidays(country, subdiv=regions.get(region), years=years)


def _has_holidays(place: str) -> str:
    _calendar_of(place)
    return place


def _one_or_list(item: dict[str, Any], title: str) -> WithJsonSchema:
    return WithJsonSchema({"anyOf": [item, {"type": "array", "items": item}], "title": title})


Days = Annotated[tuple[int, ...], BeforeValidator(_days), _one_or_list({"type": "string"}, "days")]
"""Written as `weekdays`, `weekend` or `[mon, sat]`, and held as numbers, with 0 for Monday."""
MonthNumbers = Annotated[tuple[int, ...], BeforeValidator(_months), _one_or_list({"type": "integer"}, "list")]
Holidays = Annotated[str, AfterValidator(_has_holidays)]


def weekdays(local: Cells, holidays: str | None) -> Indices:
    """The day of the week of each cell, with the public holidays of a place as Sundays."""
    if holidays is None:
        return local.weekday
    years = np.unique(local.date.astype("datetime64[Y]")).astype(int) + 1970
    free: NDArray[Any] = np.array(list(_calendar_of(holidays, years.tolist())), dtype="datetime64[D]")
    return np.where(np.isin(local.date, free), SUNDAY, local.weekday)


class When(Parameters):
    """The instants whose own date and time, on the local clock, match all of the keys that are given."""

    days: Days | None = None
    """`weekdays`, `weekend`, or a list such as `[mon, sat]`."""
    hours: DailyWindow | None = None
    """From and until, such as `["22:00", "06:00"]`."""
    months: MonthNumbers | None = None
    """Such as `[6, 7, 8]`."""

    def matches(self, second: NDArray[Any], weekday: Indices, month: Indices) -> Mask:
        found = np.ones(len(second), bool)
        if self.hours:
            found &= (second - self.hours[0]) % DAY < length_of(self.hours)
        if self.days:
            found &= np.isin(weekday, self.days)
        return found & np.isin(month, self.months) if self.months else found


class Period(When):
    value: float
    """The value in this period."""


class CalendarForm(Parameters):
    """Values by the local clock and calendar. Each instant takes the first period that matches it."""

    periods: list[Period]
    """Each is `{days, hours, months, value}`."""
    default: float | None = None
    """The value where no period matches. Optional if they cover the run."""
    holidays: Holidays | None = None
    """A country or region, such as `DE` or `US-CA`, whose public holidays count as Sundays."""
    scale: float = 1
    """A factor on every value."""
    offset: float = 0
    """Added after `scale`."""

    def read(self, parameter: str, context: Context) -> Series:
        if context.clock is None:
            return ZERO
        local = cells(context.clock, self._cuts, -context.history)
        chosen = self._choose(local.second, weekdays(local, self.holidays), local.month)
        in_run = local.edges[1:] > 0
        if self.default is None and (gaps := in_run & (chosen < 0)).any():
            moment = context.clock.text(max(local.edges[gaps.argmax()], 0))
            raise ValueError(f"has no period for {moment}; add one, or a `default`")
        context.notes.extend(self._unused(parameter, chosen[in_run], context.clock))
        values = np.array([*(period.value for period in self.periods), self.default or 0])[chosen]
        return joined_steps(local.edges, values * self.scale + self.offset)

    @property
    def _cuts(self) -> list[int]:
        return [0, *(second for period in self.periods for second in period.hours or ())]

    def _choose(self, second: NDArray[Any], weekday: Indices, month: Indices) -> Indices:
        """The position of the first period that matches, or -1."""
        chosen = np.full(len(second), -1)
        for number, period in reversed(list(enumerate(self.periods))):
            chosen[period.matches(second, weekday, month)] = number
        return chosen

    def _unused(self, parameter: str, chosen: Indices, clock: Clock) -> Iterable[str]:
        """A summer price is no mistake in a winter's run, unless nothing else matches either."""
        any_time = (axis.ravel() for axis in np.meshgrid(self._cuts, range(7), range(1, 13)))
        if hidden := sorted(set(range(len(self.periods))) - set(self._choose(*any_time).tolist())):
            names = listing(f"periods[{number}]" for number in hidden)
            yield f"{names} of {parameter} never matches: earlier periods take all of its times. Put it before them"
        elif self.periods and (chosen < 0).all():
            span = f"{clock.text(0)} to {clock.text(clock.duration)}"
            yield f"the periods of {parameter} never match from {span}, so it has its `default` throughout"


def joined_steps(edges: Array, values: Array) -> Steps:
    """With one step for neighbours that have the same value."""
    firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    return Steps(np.append(edges[firsts], edges[-1]), values[firsts])
