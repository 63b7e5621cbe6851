"""Each microgrid's account of the slot so far, and from it the exchange to aim for in the next slice (eq. 36)."""

import numpy as np

from cosim.clock import Array, Mask

_WARM_UP_SHARE = 0.1
_WARM_UP_SLICES = 4
_SWINGS_TO_STAND_OUT = 2.5
_SPILL_FROM = 0.5


class Ledger:
    """Energies are in kilowatt-seconds, and every array has a value for each microgrid."""

    def __init__(self, count: int) -> None:
        self.planned_kw, self.end = np.zeros(count), np.zeros(count)
        self._start, self._given_kw, self._first_needed = np.zeros((3, count))
        self._sums = np.zeros((8, count))
        self._slices, self._owed, self._stored, self._curtailed, self._surprise = self._sums[:5]
        """`_surprise` is what demand, weather and trades have taken beyond what the plan leaves for them."""
        self._squares, self._surprise_squares, self._surprise_moment = self._sums[5:]

    def open(self, which: Mask, now: float, planned_kw: Array, needed: Array) -> None:
        """Begin afresh, up to `end`. `needed` is what the stores will draw if they go steadily to their targets."""
        self._sums[:, which] = 0
        self._start[which], self._first_needed[which] = now, needed[which]
        self.planned_kw = np.where(which, planned_kw, self.planned_kw)
        self._given_kw[which] = (planned_kw - needed / (self.end - now))[which]

    def expect_more(self, needed: Array) -> None:
        """The stores need more than they did at first, and not for losses. It is drawn like any other surprise."""
        self._first_needed += needed
        self._surprise += needed

    def enter(self, seconds: float, market_kw: Array, store_kw: Array, curtailed_kw: Array, moved_kw: Array) -> None:
        """`moved_kw` is what a balancing signal has added to the plan and to the targets alike."""
        surprise_kw = market_kw - store_kw - curtailed_kw - self._given_kw
        self._slices += 1
        self._owed += (self.planned_kw + moved_kw - market_kw) * seconds
        self._stored += (store_kw - moved_kw) * seconds
        self._curtailed += curtailed_kw * seconds
        self._surprise += surprise_kw * seconds
        self._squares += surprise_kw**2
        self._surprise_squares += self._surprise**2
        self._surprise_moment += self._surprise * self._slices

    def planned_energy_kw(self, now: float) -> Array:
        """The paper's rule: what is left of the planned energy, spread over the rest of the slot."""
        return self.planned_kw + self._owed / (self.end - now)

    def loss_aware_kw(self, now: float, needed: Array, curtailable_kw: Array) -> tuple[Array, Array]:
        """The paper's rule with losses and drift added, and the power to curtail now because it is surely too much."""
        past_s, left_s = np.maximum(now - self._start, 1), self.end - now
        losses = self._stored + needed - self._first_needed
        losses += np.maximum(losses, 0) * left_s / past_s * (self._slices > 0)
        swings = np.maximum(self._curtailed + np.minimum(self._surprise, 0), 0)
        drift = self._curtailed + self._surprise * (1 + left_s / past_s)
        extra_kw = (losses + np.where(self._drifts(past_s, left_s), drift, swings)) / left_s
        # A surplus need not leave the plan: it can be curtailed, and is once waiting would leave too little time.
        spill_kw = np.minimum(np.maximum(-extra_kw, 0), curtailable_kw)
        wish_kw = self.planned_energy_kw(now) + extra_kw + spill_kw
        return wish_kw, spill_kw * (spill_kw >= _SPILL_FROM * curtailable_kw)

    def _drifts(self, past_s: Array, left_s: Array) -> Mask:
        """The surprise stands out from its own swings about a straight line, or those have no time left to undo it."""
        n = np.maximum(self._slices, 1)
        slope = self._surprise / n
        spread = (self._surprise_squares - 2 * slope * self._surprise_moment) / n + slope**2 * (n + 1) * (2 * n + 1) / 6
        variance = self._squares / n - (self._surprise / past_s) ** 2
        noise = np.minimum(_SWINGS_TO_STAND_OUT**2 * spread, 1.5 * variance * left_s**2)
        warm = (self._slices >= _WARM_UP_SLICES) & (past_s >= _WARM_UP_SHARE * (past_s + left_s))
        return warm & (self._surprise**2 > noise)
