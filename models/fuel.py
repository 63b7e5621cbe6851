"""A generator's fuel, its tank, and its daily limits (Girbau-Llistuella et al. 2017, eq. 22 and 23)."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from cosim.clock import Array, Clock, Mask, Span
from cosim.fleet import Arrays
from cosim.parameters import Magnitude, Parameters, Step
from cosim.series.series import Series
from cosim.series.varying import VaryingColumn, VaryingMagnitude
from models.daily import WHOLE_DAY, Openings, openings

_NOTHING_L = 1e-6
_NEVER_S = 2.0**40


class Fuel(Parameters):
    """What a generator burns. A day runs from midnight to midnight on the local clock."""

    l_per_kwh: Magnitude = 0
    """Litres for each kWh of output."""
    l_per_h: Magnitude = 0
    """Litres for each hour that it runs, on top of that."""
    cost_per_l: VaryingMagnitude = 0
    """The price of a litre, on top of the generator's other costs."""
    min_l_per_day: Magnitude = 0
    """Paid for whether it is burnt or not. A day that the run cuts short counts in proportion."""
    max_l_per_day: Magnitude | None = None
    """The generator throttles or stops so as not to burn more."""
    tank_l: Magnitude | None = None
    """What its tank holds when full. The generator throttles or stops as that runs dry. Default: it never does."""
    level_l: Magnitude | None = None
    """What the tank holds at the start. Default: it is full."""
    refill_every: Step | None = None
    """A delivery fills the tank so long after the start of the run, and so on. Default: none comes."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not (self.l_per_kwh or self.l_per_h):
            raise ValueError("needs `l_per_kwh` or `l_per_h`, or the generator burns nothing")
        if self.max_l_per_day is not None and self.min_l_per_day > self.max_l_per_day:
            raise ValueError(f"min_l_per_day ({self.min_l_per_day:g}) is above max_l_per_day ({self.max_l_per_day:g})")
        if self.tank_l is None and (self.level_l is not None or self.refill_every):
            raise ValueError(f"has `{'refill_every' if self.refill_every else 'level_l'}`, which needs `tank_l`")
        if self.tank_l is not None and (self.level_l or 0) > self.tank_l:
            raise ValueError(f"level_l ({self.level_l:g}) is above tank_l ({self.tank_l:g})")
        if isinstance(self.cost_per_l, Series) and self.cost_per_l.is_wired:
            raise ValueError("has a wire for `cost_per_l`, which must be known before the run; give another series")
        return self


def share_in_run(days: Openings, day: int) -> float:
    opens, closes = days.opens[day], days.closes[day]
    return float((min(closes, days.duration) - max(opens, 0)) / (closes - opens))


class FuelTanks:
    """The fuel of a fleet's members.

    In the fleet's state it keeps `fuel_day`, `burnt_l` so far that day, and `level_l`, which is NaN without a tank.
    """

    def __init__(self, fuels: Sequence[Fuel | None], clock: Clock, step: int) -> None:
        def column(parameter: str, missing: float = 0) -> Array:
            values = (getattr(fuel, parameter, None) for fuel in fuels)
            return np.array([missing if value is None else value for value in values], dtype=float)

        self._l_per_kwh, self._l_per_h = column("l_per_kwh"), column("l_per_h")
        self._cost_per_l = VaryingColumn([fuel.cost_per_l if fuel else 0 for fuel in fuels], clock, step)
        self._min_l, self._max_l = column("min_l_per_day"), column("max_l_per_day", np.inf)
        self._tank_l, self._refill_s = column("tank_l", np.nan), column("refill_every", _NEVER_S)
        self._first_l = np.fmin(column("level_l", np.nan), self._tank_l)
        self._days = openings(WHOLE_DAY, clock)
        self._has_tank = not np.isnan(self._tank_l).all()
        self.varies = self._cost_per_l.varies
        self.is_limited = self._has_tank or bool(np.isfinite(self._max_l).any())

    def first_state(self) -> Arrays:
        size = len(self._min_l)
        state = {"fuel_day": np.full(size, (self._days.closes <= 0).sum()), "burnt_l": np.zeros(size)}
        return state | {"level_l": self._first_l} if self._has_tank else state

    def running_costs(self, span: Span) -> tuple[Array, Array]:
        """The money for the fuel of a kWh, and for that of an hour at no load."""
        cost_per_l = self._cost_per_l.over(span)
        return cost_per_l * self._l_per_kwh, cost_per_l * self._l_per_h

    def next_change(self, state: Arrays, span: Span) -> float:
        """The next midnight or delivery."""
        midnight = self._midnight(state)
        return min(midnight, self._next_delivery_s(span.start).min()) if self._has_tank else midnight

    def most_kw(self, state: Arrays, span: Span) -> Array:
        """The output for which the fuel lasts through the span. Negative if it does not last at no load."""
        spare_l = np.fmin(self._max_l - state["burnt_l"], state.get("level_l", np.inf)) - self._l_per_h * span.hours
        spare_l = np.where(np.abs(spare_l) < _NOTHING_L, 0, spare_l)
        unbounded_kw = np.where(spare_l < 0, -np.inf, np.inf)
        return np.divide(spare_l, self._l_per_kwh * span.hours, out=unbounded_kw, where=self._l_per_kwh > 0)

    def burn(self, state: Arrays, running: Mask, output_kw: Array, span: Span) -> tuple[Arrays, Array, Array]:
        """The state at the end of the span, the litres burnt in it, and the money."""
        fuel_l = (self._l_per_h * running + self._l_per_kwh * output_kw) * span.hours
        day, burnt_l, paid_l = state["fuel_day"], state["burnt_l"] + fuel_l, fuel_l
        if span.end >= min(self._midnight(state), self._days.duration):
            paid_l = fuel_l + np.maximum(self._min_l * share_in_run(self._days, day[0]) - burnt_l, 0)
            day, burnt_l = day + 1, np.zeros(len(day))
        after = {"fuel_day": day, "burnt_l": burnt_l}
        if self._has_tank:
            is_refilled = self._next_delivery_s(span.start) <= span.end
            after["level_l"] = np.where(is_refilled, self._tank_l, np.maximum(state["level_l"] - fuel_l, 0))
        return after, fuel_l, paid_l * self._cost_per_l.over(span)

    def _midnight(self, state: Arrays) -> float:
        return float(self._days.closes[state["fuel_day"][0]])

    def _next_delivery_s(self, time: float) -> Array:
        return (time // self._refill_s + 1) * self._refill_s
