"""Telling a lasting drift, such as a forecast error, from swings that will cancel within the slot."""

import numpy as np

from agents.balancing.swings import BINS, mixture, outlook
from cosim.clock import Array, Mask

_PLAN_ERRORS = np.array([[0.06], [0.5]])
"""Of demand plus generation: how wrong a plan usually is, and how wrong once in a hundred slots."""
_PLAN_ERROR_ODDS = np.array([[1], [0.01]])
_CAUTION = 2
"""A factor on the variance that the kernels give, since a part of a slot shows only a part of its swings."""
_LEAST_SWING = 0.01
"""Of demand plus generation."""
_WARM_UP_SHARE = 0.1
_WARM_UP_SLICES = 4
_RECENT_SLICES = 4
_SWINGS_TO_STAND_OUT = 2.5
_DEVIATIONS_TO_BE_SURE = 3


class Drift:
    """Each microgrid's *surprise* so far: the power that demand, weather and trades take beyond the plan."""

    def __init__(self, count: int, step: int, slot: int) -> None:
        self._bin_slices = -(-slot // (step * BINS))
        self._bin_s, self._columns = self._bin_slices * step, np.arange(count)
        self._slices, self._bins = np.zeros(count, int), np.zeros((BINS, 2, count))
        """Of the surprise, apart: what generation brings, and the rest."""
        self._counts = np.zeros(count, bool)
        self._sums = np.zeros((8, count))
        self._total, self._squares, self._total_squares, self._total_moment = self._sums[:4]
        self._largest, self._gross, self.last_kw, self.recent_kw = self._sums[4:]

    def reset(self, which: Mask) -> None:
        self._sums[:, which] = self._bins[..., which] = self._slices[which] = self._counts[which] = 0

    def add(self, surprise_kw: Array, fed_kw: Array, gross_kw: Array) -> None:
        self._bins[self._slices // self._bin_slices, :, self._columns] += _apart(surprise_kw, fed_kw).T
        self._slices += 1
        self._total += surprise_kw
        self._squares += surprise_kw**2
        self._total_squares += self._total**2
        self._total_moment += self._total * self._slices
        self._largest[:] = np.maximum(self._largest, np.abs(surprise_kw))
        self._gross += gross_kw
        self.last_kw[:] = surprise_kw
        self.recent_kw += (surprise_kw - self.recent_kw) / _RECENT_SLICES

    def estimate_kw(
        self, coming_kw: Array, fed_kw: Array, known: Mask, slices_left: Array
    ) -> tuple[Array, Array, Mask]:
        """The mean surprise of the whole slot, its standard deviation, and whether it counts as a drift.

        The surprise `coming_kw` and the generation `fed_kw` are of the slice that begins. `slices_left` follow it.
        Where that surprise is not `known`, it only serves to fill a bin.
        """
        (mean_kw, variance), parts_kw = np.zeros((2, len(coming_kw))), _apart(coming_kw, fed_kw)
        used = known | (self._slices % self._bin_slices > 0) | (self._slices == 0)
        for past, left, use in set(zip(self._slices.tolist(), slices_left.tolist(), used.tolist(), strict=True)):
            alike = (self._slices == past) & (slices_left == left) & (used == use)
            mean_kw[alike], variance[alike] = self._posterior(alike, parts_kw[:, alike], use, past, int(left))
        # A load that repeats is foreseen so well that a drift is sure before it stands out.
        sure = (self._slices >= 2 * _WARM_UP_SLICES) & (mean_kw**2 > _DEVIATIONS_TO_BE_SURE**2 * variance)
        sure &= np.abs(mean_kw) * (self._slices + slices_left) > 2 * np.maximum(self._largest, np.abs(coming_kw)) + 1e-6
        lasts = np.abs(self._total) > 1.01 * self._largest + 1e-6  # more than a single slice could bring
        self._counts |= sure | (lasts & self._stands_out(slices_left + 1))
        return mean_kw, np.sqrt(variance), self._counts

    def _posterior(self, which: Mask, coming_kw: Array, use: bool, past: int, left: int) -> tuple[Array, Array]:
        """Bayes' rule weighs what the swings let expect of the slot against a plan that is usually about right."""
        size, slices = self._bin_slices, past + 1 + left
        filling = (size - past % size) * use  # the coming value stands for the rest of its bin
        seen_kw, held = self._bins[: past // size + use, :, which] / size, min(filling, left + 1)
        seen_kw[-1] += coming_kw * filling / size
        gross_kw = np.maximum(self._gross[which] / max(past, 1), np.abs(seen_kw.sum(axis=1)).mean(axis=0)) + 1e-6
        least_kw2 = np.tile((_LEAST_SWING * gross_kw) ** 2, 2)
        ahead = outlook(seen_kw.reshape(len(seen_kw), -1), -(-slices // size), self._bin_s, least_kw2)
        ahead_kw, variance = np.reshape(ahead, (2, 2, -1)).sum(axis=1)
        open_share = (left + 1 - held) / slices
        expected_kw = (self._total[which] + held * coming_kw.sum(axis=0)) / slices + open_share * ahead_kw
        doubt, usual = _CAUTION * open_share**2 * variance, (_PLAN_ERRORS * gross_kw) ** 2
        log_odds = np.log(_PLAN_ERROR_ODDS) - (np.log(usual + doubt) + expected_kw**2 / (usual + doubt)) / 2
        trust = usual / (usual + doubt)
        return mixture(trust * expected_kw, trust * doubt, log_odds)

    def _stands_out(self, slices_left: Array) -> Mask:
        """The running total is more than its swings about a line, or than what a swing could undo."""
        n = np.maximum(self._slices, 1)
        mean_kw = self._total / n
        spread = (self._total_squares - 2 * mean_kw * self._total_moment) / n + mean_kw**2 * (n + 1) * (2 * n + 1) / 6
        warm_up = _WARM_UP_SHARE * (n + slices_left)
        undone = 1.5 * (self._squares / n - mean_kw**2) * np.minimum(slices_left, warm_up) ** 2
        is_warm = n >= np.maximum(warm_up, _WARM_UP_SLICES)
        return is_warm & (self._total**2 > np.minimum(_SWINGS_TO_STAND_OUT**2 * spread, undone))


def _apart(surprise_kw: Array, fed_kw: Array) -> Array:
    return np.array([-fed_kw, surprise_kw + fed_kw])
