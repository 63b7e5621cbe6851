"""A generator's fuel and its daily limits (Girbau-Llistuella et al. 2017, eq. 22 and 23)."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import model_validator

from cosim.clock import Array, Clock, Mask, Span
from cosim.fleet import Arrays
from cosim.parameters import Magnitude, Parameters
from models.daily import WHOLE_DAY, Openings, openings

_NOTHING_L = 1e-6


class Fuel(Parameters):
    """What a generator burns. A day runs from midnight to midnight on the local clock."""

    l_per_kwh: Magnitude = 0
    """Litres for each kWh of output."""
    l_per_h: Magnitude = 0
    """Litres for each hour that it runs, on top of that."""
    cost_per_l: Magnitude = 0
    """The price of a litre, on top of the generator's other costs."""
    min_l_per_day: Magnitude = 0
    """Paid for whether it is burnt or not. A day that the run cuts short counts in proportion."""
    max_l_per_day: Magnitude | None = None
    """The generator throttles or stops so as not to burn more."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not (self.l_per_kwh or self.l_per_h):
            raise ValueError("needs `l_per_kwh` or `l_per_h`, or the generator burns nothing")
        if self.max_l_per_day is not None and self.min_l_per_day > self.max_l_per_day:
            raise ValueError(f"min_l_per_day ({self.min_l_per_day:g}) is above max_l_per_day ({self.max_l_per_day:g})")
        return self


def share_in_run(days: Openings, day: int) -> float:
    opens, closes = days.opens[day], days.closes[day]
    return float((min(closes, days.duration) - max(opens, 0)) / (closes - opens))


class FuelTanks:
    """The fuel of a fleet's members. It keeps `fuel_day` and `burnt_l`, so far that day, in the fleet's state."""

    def __init__(self, fuels: Sequence[Fuel | None], clock: Clock) -> None:
        def column(parameter: str, missing: float = 0) -> Array:
            values = (getattr(fuel, parameter, None) for fuel in fuels)
            return np.array([missing if value is None else value for value in values], dtype=float)

        self._l_per_kwh, self._l_per_h, self._cost_per_l = map(column, ("l_per_kwh", "l_per_h", "cost_per_l"))
        self._min_l, self._max_l = column("min_l_per_day"), column("max_l_per_day", np.inf)
        self._days = openings(WHOLE_DAY, clock)

    def first_state(self) -> Arrays:
        size = len(self._min_l)
        return {"fuel_day": np.full(size, (self._days.closes <= 0).sum()), "burnt_l": np.zeros(size)}

    def running_costs(self) -> tuple[Array, Array]:
        """The money for the fuel of a kWh, and for that of an hour at no load."""
        return self._cost_per_l * self._l_per_kwh, self._cost_per_l * self._l_per_h

    def midnight(self, state: Arrays) -> float:
        return float(self._days.closes[state["fuel_day"][0]])

    def most_kw(self, state: Arrays, span: Span) -> Array:
        """The output for which the day's fuel lasts through the span. Negative if it does not last at no load."""
        spare_l = self._max_l - state["burnt_l"] - self._l_per_h * span.hours
        spare_l = np.where(np.abs(spare_l) < _NOTHING_L, 0, spare_l)
        unbounded_kw = np.where(spare_l < 0, -np.inf, np.inf)
        return np.divide(spare_l, self._l_per_kwh * span.hours, out=unbounded_kw, where=self._l_per_kwh > 0)

    def burn(self, state: Arrays, running: Mask, output_kw: Array, span: Span) -> tuple[Arrays, Array, Array]:
        """The state at the end of the span, the litres burnt in it, and the money."""
        fuel_l = (self._l_per_h * running + self._l_per_kwh * output_kw) * span.hours
        day, burnt_l, paid_l = state["fuel_day"], state["burnt_l"] + fuel_l, fuel_l
        if span.end >= min(self.midnight(state), self._days.duration):
            paid_l = fuel_l + np.maximum(self._min_l * share_in_run(self._days, day[0]) - burnt_l, 0)
            day, burnt_l = day + 1, np.zeros(len(day))
        return {"fuel_day": day, "burnt_l": burnt_l}, fuel_l, paid_l * self._cost_per_l
