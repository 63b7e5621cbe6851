"""Each microgrid's account of the slot so far, and from it the exchange to aim for in the next slice (eq. 36)."""

from typing import NamedTuple

import numpy as np

from agents.balancing.drift import Drift
from cosim.clock import Array, Mask

_SPILL_FROM = 0.5


class Entry(NamedTuple):
    """What each microgrid did in one slice."""

    market_kw: Array
    store_kw: Array
    curtailed_kw: Array
    moved_kw: Array
    """What a balancing signal added to the plan and to the targets alike."""


class Ledger:
    """Energies are in kilowatt-seconds, and every array has a value for each microgrid."""

    def __init__(self, count: int, step: int) -> None:
        self.planned_kw, self.end = np.zeros(count), np.zeros(count)
        self._start, self._given_kw, self._first_needed = np.zeros((3, count))
        self._sums = np.zeros((3, count))
        self._owed, self._stored, self._curtailed = self._sums
        self._drift, self._step = Drift(count, step), step
        self._others_kw = np.zeros(count)

    def open(self, which: Mask, now: float, planned_kw: Array, needed: Array) -> None:
        """Begin afresh, up to `end`. `needed` is what the stores will draw if they go steadily to their targets."""
        self._sums[:, which] = 0
        self._drift.reset(which)
        self._start[which], self._first_needed[which] = now, needed[which]
        self.planned_kw = np.where(which, planned_kw, self.planned_kw)
        self._given_kw[which] = (planned_kw - needed / (self.end - now))[which]

    def expect_more(self, needed: Array) -> None:
        """The stores need more than was known at first. The plan holds it, so it leaves less for all else."""
        self._first_needed += needed
        self._given_kw -= needed / (self.end - self._start)

    def enter(self, seconds: float, entry: Entry) -> None:
        self._owed += (self.planned_kw + entry.moved_kw - entry.market_kw) * seconds

    def enter_losses_and_drift(self, seconds: float, entry: Entry, others_kw: Array, gross_kw: Array) -> None:
        """What `loss_aware_kw` needs too. `others_kw` is the draw of all but the stores, before curtailment."""
        surprise_kw = entry.market_kw - entry.store_kw - entry.curtailed_kw - self._given_kw
        self._stored += (entry.store_kw - entry.moved_kw) * seconds
        self._curtailed += entry.curtailed_kw * seconds
        self._others_kw = others_kw
        self._drift.add(surprise_kw, gross_kw)

    def planned_energy_kw(self, now: float) -> Array:
        """The paper's rule: what is left of the planned energy, spread over the rest of the slot."""
        return self.planned_kw + self._owed / (self.end - now)

    def loss_aware_kw(self, now: float, needed: Array, others_kw: Array, curtailable_kw: Array) -> tuple[Array, Array]:
        """The paper's rule with losses and drift added, and the power to curtail now because it is surely too much."""
        past_s, left_s = now - self._start, self.end - now
        losses = self._stored + needed - self._first_needed
        losses += np.maximum(losses, 0) * left_s / np.where(past_s > 0, past_s, np.inf)
        # The trades of this slice are not known yet, and are taken to be those of the last.
        surprise_kw = self._drift.last_kw + others_kw - self._others_kw
        mean_kw, counts = self._drift.estimate_kw(surprise_kw, np.ceil(left_s / self._step) - 1)
        drift, uncounted = mean_kw * (past_s + left_s) * [counts, ~counts]
        # What was curtailed has to be bought, unless it was a part of a surplus that is not counted as drift.
        curtailed = np.maximum(self._curtailed + np.minimum(uncounted, 0), 0)
        extra_kw = (losses + drift + curtailed) / left_s
        # A surplus need not leave the plan: it can be curtailed, and is once waiting would leave too little time,
        # unless a swing is eating it up just now.
        spill_kw = np.minimum(np.maximum(-extra_kw, 0), np.where(left_s > self._step, curtailable_kw, np.inf))
        wish_kw = self.planned_energy_kw(now) + extra_kw + spill_kw
        sure_kw = np.minimum(-extra_kw - np.maximum(self._drift.recent_kw, 0), curtailable_kw)
        return wish_kw, sure_kw * (sure_kw >= _SPILL_FROM * curtailable_kw)
