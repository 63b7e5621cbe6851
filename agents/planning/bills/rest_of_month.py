"""What a planner under a demand charge learns from its last days about the rest of the month.

A higher peak costs once and may gain on every day, which no single window shows. So once a day the window is planned
as if the rest of the month were like it. A peak that several of the last days would choose is expected, and cheap.

And a full battery is what holds a peak that is not in sight yet. So what a window leaves in it is worth as much as it
costs to put back in the cheap hours of those days.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from agents.optimisation.solver import Solver
from agents.planning.bills.meter import peak_charges
from agents.planning.bills.peak_margin import PastErrors, needs_margin
from agents.planning.dispatch import Dispatch
from agents.planning.inputs import has_exact_forecasts
from agents.planning.planned_devices import PlannedDevices
from agents.planning.window import RestOfMonth, Window
from cosim.clock import DAY

_DAYS = 7
_CHEAP = 0.15
"""The share of a day's hours that count as cheap."""
_GAP = 1e-3


class Experience:
    def __init__(self) -> None:
        self._chosen_kw: deque[list[float]] = deque(maxlen=_DAYS)
        self._cheap_per_kwh: deque[float] = deque(maxlen=_DAYS)
        self._solver, self._due = Solver(), 0.0
        self._outlook = RestOfMonth()
        self._errors: dict[str, PastErrors] | None = None

    def added_to(self, window: Window, roster: PlannedDevices, time_limit_s: float) -> Window:
        scenario, now = window.scenario, window.edges[0]
        is_whole_day = DAY <= window.edges[-1] - now < scenario.clock.duration - now
        if not has_exact_forecasts(scenario):
            if self._errors is None:
                billed = (each for each in window.site.meters if needs_margin(window.site, each))
                self._errors = {each.meter: PastErrors(window, each) for each in billed}
            self._outlook = self._outlook._replace(risks={name: own.risk(window) for name, own in self._errors.items()})
        if now >= self._due and is_whole_day and not window.outages.grid:
            unset_kw = (math.inf,) * len(peak_charges(window.site))
            self._due = now + DAY
            self._learn(
                Dispatch(replace(window, rest_of_month=self._outlook._replace(peaks_kw=unset_kw)), roster), time_limit_s
            )
        return replace(window, rest_of_month=self._outlook)

    def _learn(self, day: Dispatch, time_limit_s: float) -> None:
        solution, window = self._solver.solve(day.program, time_limit_s, _GAP), day.window
        if solution is None or not day.trades:
            return
        self._chosen_kw.append([charge.highest_kw(solution) for charge in day.billed])
        billed = (trade for trade in day.trades.values() if trade.billed)
        by_meter = [np.where(solution.values(each.export_kw) > 1e-6, each.prices[1], each.prices[0]) for each in billed]
        prices = np.min(by_meter, axis=0)[window.in_horizon]
        hours = window.hours[window.in_horizon]
        self._cheap_per_kwh.append(float(np.quantile(prices, _CHEAP, weights=hours, method="inverted_cdf")))
        # One day's gain is no reason: it takes two days, and three of a whole week.
        days = len(self._chosen_kw)
        peaks_kw = np.sort(self._chosen_kw, axis=0)[-2 if days < _DAYS - 1 else -3].tolist() if days > 1 else ()
        self._outlook = self._outlook._replace(
            peaks_kw=tuple(peaks_kw), refill_per_kwh=float(np.median(self._cheap_per_kwh))
        )
