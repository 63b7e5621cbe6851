"""Telling a lasting drift, such as a forecast error, from swings that will cancel within the slot."""

import numpy as np

from cosim.clock import Array, Mask

_USUAL_ERROR = 0.06
"""Of demand plus generation: how wrong a plan is taken to be before anything is known."""
_WARM_UP_SHARE = 0.1
_WARM_UP_SLICES = 4
_RECENT_SLICES = 4
_LONGEST_SWING_SHARE = 1 / 6
_SWINGS_TO_STAND_OUT = 2.5


class Drift:
    """Running sums of each microgrid's *surprise*: the power that demand, weather and trades take beyond the plan."""

    def __init__(self, count: int) -> None:
        self._sums = np.zeros((10, count))
        self._slices, self._total, self._squares, self._steps_squared = self._sums[:4]
        self._total_squares, self._total_moment, self._gross, self._last = self._sums[4:8]
        self._largest, self.recent_kw = self._sums[8:]

    def reset(self, which: Mask) -> None:
        self._sums[:, which] = 0

    def add(self, surprise_kw: Array, gross_kw: Array) -> None:
        self._steps_squared += (surprise_kw - self._last) ** 2 * (self._slices > 0)
        self._last[:] = surprise_kw
        self._largest[:] = np.maximum(self._largest, np.abs(surprise_kw))
        self.recent_kw += (surprise_kw - self.recent_kw) / _RECENT_SLICES
        self._slices += 1
        self._total += surprise_kw
        self._squares += surprise_kw**2
        self._total_squares += self._total**2
        self._total_moment += self._total * self._slices
        self._gross += gross_kw

    def estimate_kw(self, slices_left: Array) -> Array:
        """The mean surprise of the whole slot: the mean so far, as far as it can be trusted."""
        n = np.maximum(self._slices, 1)
        mean_kw = self._total / n
        variance = np.maximum(self._squares / n - mean_kw**2, 0)
        stands_out = self._stands_out(n, mean_kw, variance, slices_left)
        return mean_kw * stands_out * self._trust(n, variance, slices_left)

    def _stands_out(self, n: Array, mean_kw: Array, variance: Array, slices_left: Array) -> Mask:
        """The running total is more than one slice's, and than its swings about a line or what a swing could undo."""
        spread = (self._total_squares - 2 * mean_kw * self._total_moment) / n + mean_kw**2 * (n + 1) * (2 * n + 1) / 6
        warm_up = _WARM_UP_SHARE * (n + slices_left)
        undone = 1.5 * variance * np.minimum(slices_left, warm_up) ** 2
        warm = self._slices >= np.maximum(warm_up, _WARM_UP_SLICES)
        lasts = np.abs(self._total) > 1.01 * self._largest
        return warm & lasts & (self._total**2 > np.minimum(_SWINGS_TO_STAND_OUT**2 * spread, undone))

    def _trust(self, n: Array, variance: Array, slices_left: Array) -> Array:
        """The weight that Bayes' rule gives the mean so far, against a plan that is usually about right.

        Slow swings, such as clouds, mislead for longer. The factor 1 / n² in place of 1 / (n · all slices) allows for
        the swings that the first slices have not shown yet. No doubt is left at the end of the slot.
        """
        steps_squared = np.maximum(self._steps_squared / np.maximum(n - 1, 1), 1e-12)
        lasting = np.clip(4 * variance / steps_squared - 1, 0, _LONGEST_SWING_SHARE * (n + slices_left))
        doubt = variance * lasting * slices_left / n**2
        usual = _USUAL_ERROR**2 * np.maximum((self._gross / n) ** 2, 16 * self._squares / n) + 1e-12
        return usual / (usual + doubt)
