"""Telling a lasting drift, such as a forecast error, from swings that will cancel within the slot."""

import numpy as np

from agents.balancing.cycles import Cycles
from cosim.clock import Array, Mask

_USUAL_ERROR = 0.06
"""Of demand plus generation: how wrong a plan is taken to be before anything is known."""
_USUAL_SWING_S = 60
_LONGEST_SWING_S = 200
_LEARNING_S = 240
"""After so long, the swings that were seen count as much as the usual ones."""
_LONGEST_CYCLE_S = 300
_WARM_UP_SHARE = 0.1
_WARM_UP_SLICES = 4
_RECENT_SLICES = 4
_SWINGS_TO_STAND_OUT = 2.5


class Drift:
    """Running sums of each microgrid's *surprise*: the power that demand, weather and trades take beyond the plan."""

    def __init__(self, count: int, step: int) -> None:
        self._sums, self._step = np.zeros((11, count)), step
        self._slices, self._total, self._squares, self._steps_squared, self._first, self.last_kw = self._sums[:6]
        self._total_squares, self._total_moment, self._largest, self._gross, self.recent_kw = self._sums[6:]
        self._cycles = Cycles(count, _LONGEST_CYCLE_S // step)

    def reset(self, which: Mask) -> None:
        self._sums[:, which] = 0
        self._cycles.reset(which)

    def add(self, surprise_kw: Array, gross_kw: Array) -> None:
        self._sums[:6] = self._with(surprise_kw)
        self._total_squares += self._total**2
        self._total_moment += self._total * self._slices
        self._largest[:] = np.maximum(self._largest, np.abs(surprise_kw))
        self._gross += gross_kw
        self.recent_kw += (surprise_kw - self.recent_kw) / _RECENT_SLICES
        self._cycles.add(surprise_kw)

    def estimate_kw(self, coming_kw: Array, slices_left: Array) -> tuple[Array, Mask]:
        """The mean surprise of the whole slot, and whether it counts as a drift.

        `coming_kw` is the surprise of the slice that begins, after which `slices_left` remain.
        """
        cyclic = self._total + self._cycles.total_ahead(slices_left + 1)
        total = np.where(np.isnan(cyclic), self._total_amid_random_swings(coming_kw, slices_left), cyclic)
        counts = np.where(np.isnan(cyclic), self._stands_out(slices_left + 1), self._lasts(cyclic))
        return total / (self._slices + 1 + slices_left), counts

    def _lasts(self, total: Array) -> Mask:
        """It is more than a single slice could bring."""
        return np.abs(total) > 1.01 * self._largest + 1e-6

    def _stands_out(self, slices_left: Array) -> Mask:
        """The running total lasts, and is more than its swings about a line or than what a swing could undo."""
        n = np.maximum(self._slices, 1)
        mean_kw = self._total / n
        spread = (self._total_squares - 2 * mean_kw * self._total_moment) / n + mean_kw**2 * (n + 1) * (2 * n + 1) / 6
        warm_up = _WARM_UP_SHARE * (n + slices_left)
        undone = 1.5 * (self._squares / n - mean_kw**2) * np.minimum(slices_left, warm_up) ** 2
        lasts = (n >= np.maximum(warm_up, _WARM_UP_SLICES)) & self._lasts(self._total)
        return lasts & (self._total**2 > np.minimum(_SWINGS_TO_STAND_OUT**2 * spread, undone))

    def _total_amid_random_swings(self, coming_kw: Array, slices_left: Array) -> Array:
        """Take the surprise as a level, plus swings that fade by a factor in each slice: an AR(1) process.

        Least squares give the level, and from it the slot's total and its variance. Bayes' rule weighs that total
        against a plan that is usually about right. No doubt is left in the last slice.
        """
        n, total, squares, steps_squared, first, last = self._with(coming_kw)
        fade, variance = self._swings(n, squares / n - (total / n) ** 2, steps_squared / np.maximum(n - 1, 1))
        evidence = n * (1 - fade) + 2 * fade
        level = ((1 - fade) * total + fade * (first + last)) / evidence
        faded = fade**slices_left
        lingering = fade * (1 - faded) / (1 - fade)
        expected = total + slices_left * level + lingering * (last - level)
        of_new_swings = (slices_left - 2 * lingering + fade**2 * (1 - faded**2) / (1 - fade**2)) / (1 - fade)
        doubt = variance * (1 + fade) * ((slices_left - lingering) ** 2 / evidence + np.maximum(of_new_swings, 0))
        # A surprise that is large beside the microgrid's power shows by itself that the plan can be far off.
        gross_kw = np.maximum(self._gross / np.maximum(n - 1, 1), 4 * np.sqrt(squares / n))
        usual = (_USUAL_ERROR * gross_kw * (n + slices_left)) ** 2 + 1e-12
        return expected * usual / (usual + doubt)

    def _with(self, kw: Array) -> tuple[Array, ...]:
        """The first six sums, one slice on."""
        begun = self._slices > 0
        steps_squared = self._steps_squared + (kw - self.last_kw) ** 2 * begun
        first = np.where(begun, self._first, kw)
        return self._slices + 1, self._total + kw, self._squares + kw**2, steps_squared, first, kw

    def _swings(self, n: Array, variance: Array, step_squared: Array) -> tuple[Array, Array]:
        """The factor by which swings fade, and their variance. Slow swings have not shown all of theirs yet."""
        seen = 1 - step_squared / np.maximum(2 * variance, 1e-12)
        weight = n / (n + _LEARNING_S / self._step)
        fade = weight * seen + (1 - weight) * np.exp(-self._step / _USUAL_SWING_S)
        fade = np.clip(fade, -0.9, np.exp(-self._step / _LONGEST_SWING_S))
        return fade, np.maximum(step_squared / (2 - 2 * fade), variance)
