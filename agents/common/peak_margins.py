"""The margins below a billed peak that a rule leaves when its sensors show only the last step."""

import numpy as np

from agents.planning.inputs import has_exact_forecasts
from cosim.clock import DAY, HOUR, Array, Span
from cosim.site import Site

# Chosen on shops that benchmarks/planning/shops.py does not report.
_TIMES_THE_WORST = 1.4
_DEVIATIONS = 2.0
_FIRST_GUESS = 0.6
"""The margin for charging at first, as a share of the peak. It fades as errors are measured."""
_GUESS_LASTS = 2 * DAY
_MEMORY = 14 * DAY
_RECENT = HOUR
"""A demand that has just fallen may come back. The time in which half of that is forgotten."""


class PeakMargins:
    """Learns by how much the demand at each meter has been above what a rule expected for one step.

    Charging on top of such a rise can set a peak that no control would not have set. So it stays further from the peak
    than the worst rise. Discharging starts within the usual rise of it.
    """

    def __init__(self, site: Site, meters: int) -> None:
        scenario = site.scenario
        intervals = [peak.interval for each in site.meters if each.charges for peak in each.charges.peaks]
        self.are_needed = bool(intervals) and not (scenario.sensors.foresight or has_exact_forecasts(scenario))
        self._share = min(site.step / max(min(intervals, default=1), scenario.grid_step), 1) ** 0.5
        """A rule that is faster than the billed interval is wrong for only a part of it."""
        self._expected: tuple[float, Array] | None = None
        self._worst_kw, self._variance_kw2, self._recent_kw = np.zeros((3, meters))
        self._seconds = 0.0

    def note(self, span: Span, drawn_kw: Array, expected_kw: Array) -> None:
        """Take in what was drawn in the step before `span`, and what is expected in it."""
        if self._expected and self._expected[0] == span.start:
            seconds, error_kw = span.end - span.start, drawn_kw - self._expected[1]
            self._recent_kw = drawn_kw + np.maximum(self._recent_kw - drawn_kw, 0) * 0.5 ** (seconds / _RECENT)
            self._seconds = min(self._seconds + seconds, _MEMORY)
            self._worst_kw = np.maximum(self._worst_kw * 0.5 ** (seconds / _MEMORY), error_kw)
            self._variance_kw2 = self._variance_kw2 + (error_kw**2 - self._variance_kw2) * seconds / self._seconds
        self._expected = span.end, expected_kw

    def to_discharge_kw(self, paid_kw: Array) -> Array:
        """The expected import above which stores discharge."""
        return np.maximum(paid_kw - self._share * _DEVIATIONS * np.sqrt(self._variance_kw2), 0)

    def to_charge_kw(self, paid_kw: Array, demand_kw: Array) -> Array:
        """The expected import up to which stores may charge, beside an expected demand."""
        guess = _FIRST_GUESS * max(1 - self._seconds / _GUESS_LASTS, 0)
        by_errors_kw = paid_kw - self._share * _TIMES_THE_WORST * self._worst_kw
        fallen_kw = self._share * np.maximum(self._recent_kw - demand_kw, 0)
        return np.maximum(np.minimum(by_errors_kw, paid_kw * (1 - self._share * guess)) - fallen_kw, 0)
