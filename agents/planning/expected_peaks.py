"""The peaks that a month will reach anyway, as a planner learns them from its last days.

A higher peak costs once and may gain on every day, which no single window shows. So once a day the window is planned
as if the rest of the month were like it. A peak that several of the last days would choose is expected, and cheap.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from agents.planning.dispatch import Dispatch
from agents.planning.roster import Roster
from agents.planning.solver import Solver
from agents.planning.window import Window
from cosim.clock import DAY

_DAYS = 7
_GAP = 1e-3


class ExpectedPeaks:
    def __init__(self) -> None:
        self._chosen_kw: deque[list[float]] = deque(maxlen=_DAYS)
        self._solver, self._due = Solver(), 0.0
        self._expected_kw: tuple[float, ...] = ()

    def added_to(self, window: Window, roster: Roster, time_limit_s: float) -> Window:
        scenario, now = window.seen.site.scenario, window.edges[0]
        is_whole_day = DAY <= window.edges[-1] - now < scenario.clock.duration - now
        if now >= self._due and is_whole_day and scenario.market.charges and not window.seen.outages.grid:
            dispatch = Dispatch(
                replace(window, expected_peaks_kw=(math.inf,) * len(scenario.market.charges.peaks)), roster
            )
            self._due = now + DAY
            if solution := self._solver.solve(dispatch.program, time_limit_s, _GAP):
                self._chosen_kw.append([solution.values(kw).max(initial=0) for kw in dispatch.billed_kw])
            # One day's gain is no reason: it takes two days, and three of a whole week.
            if (days := len(self._chosen_kw)) > 1:
                self._expected_kw = tuple(np.sort(self._chosen_kw, axis=0)[-2 if days < _DAYS - 1 else -3].tolist())
        return replace(window, expected_peaks_kw=self._expected_kw)
