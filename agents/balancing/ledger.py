"""Each microgrid's account of the slot so far, and from it the exchange to aim for in the next slice (eq. 36)."""

from typing import NamedTuple

import numpy as np

from agents.balancing.drift import Drift
from cosim.clock import Array, Mask

_SPILL_FROM = 0.5
_HEDGE = 0.45
"""The share of the doubt that is provided for at once. The rest can wait until more is known."""
_ALL_KW = 1e12


class Given(NamedTuple):
    """What all of each microgrid's devices but the stores draw in one slice, before curtailment."""

    p_kw: Array
    gross_kw: Array
    """Demand plus generation."""
    curtailable_kw: Array

    @property
    def fed_kw(self) -> Array:
        return (self.gross_kw - self.p_kw) / 2


class LedgerEntry(NamedTuple):
    """What each microgrid means to do in one slice."""

    seconds: float
    given: Given
    store_kw: Array
    curtailed_kw: Array
    p2p_kw: Array
    moved_kw: Array
    """What a balancing signal added to the plan and to the targets alike."""
    connected: Array
    """1 where it reaches the market, and else 0."""


class Ledger:
    """Energies are in kilowatt-seconds, and every array has a value for each microgrid."""

    def __init__(self, count: int, step: int, slot: int) -> None:
        self.planned_kw, self.end = np.zeros(count), np.zeros(count)
        self._start, self._given_kw, self._first_needed = np.zeros((3, count))
        self._sums = np.zeros((3, count))
        self._owed, self._stored, self._curtailed = self._sums
        self._drift, self._step = Drift(count, step, slot), step
        self._others_kw, self._alone = np.zeros(count), np.ones(count, bool)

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

    def enter(self, entry: LedgerEntry, drawn_kw: Array) -> None:
        """Book a slice that is over. `drawn_kw` is what its devices were measured to draw."""
        self._owed += (self.planned_kw + entry.moved_kw - (drawn_kw - entry.p2p_kw) * entry.connected) * entry.seconds

    def enter_losses_and_drift(self, entry: LedgerEntry, drawn_kw: Array) -> None:
        """What `loss_aware_kw` needs too."""
        self._stored += (entry.store_kw - entry.moved_kw) * entry.seconds
        self._curtailed += entry.curtailed_kw * entry.seconds
        self._others_kw, self._alone = drawn_kw - entry.store_kw - entry.curtailed_kw, np.abs(entry.p2p_kw) < 1e-9
        self._drift.add(self._others_kw - entry.p2p_kw - self._given_kw, entry.given.fed_kw, entry.given.gross_kw)

    def planned_energy_kw(self, now: float) -> Array:
        """The paper's rule: what is left of the planned energy, spread over the rest of the slot."""
        return self.planned_kw + self._owed / (self.end - now)

    def loss_aware_kw(self, now: float, needed: Array, given: Given) -> tuple[Array, Array]:
        """The paper's rule with losses and drift added, and the power to curtail now because it is surely too much."""
        past_s, left_s = now - self._start, self.end - now
        losses = self._stored + needed - self._first_needed
        losses += np.maximum(losses, 0) * left_s / np.where(past_s > 0, past_s, np.inf)
        # The trades of this slice are not known yet. One that did not trade in the last is taken to go on so.
        surprise_kw = self._drift.last_kw + given.p_kw - self._others_kw
        curtailable_kw, slices_left = given.curtailable_kw, np.ceil(left_s / self._step) - 1
        mean_kw, doubt_kw, counts = self._drift.estimate_kw(surprise_kw, given.fed_kw, self._alone, slices_left)
        drift, uncounted = mean_kw * (past_s + left_s) * [counts, ~counts]
        # What was curtailed has to be bought, unless it was a part of a surplus that is not counted as drift.
        curtailed = np.maximum(self._curtailed + np.minimum(uncounted, 0), 0)
        lack_kw = (self._owed + losses + drift + curtailed) / left_s
        doubt_kw = _HEDGE * doubt_kw * counts * (past_s + left_s) / left_s
        # A lack must be bought, but a surplus can be curtailed. So doubt is a reason to buy, and none to sell.
        spillable_kw = np.where(left_s > self._step, curtailable_kw, _ALL_KW)
        extra_kw = _mean_excess(lack_kw, doubt_kw) - _mean_excess(-lack_kw - spillable_kw, doubt_kw)
        # Curtailing waits until too little time would be left, and while a swing is eating up the surplus.
        sure_kw = np.minimum(-lack_kw - np.maximum(self._drift.recent_kw, 0), curtailable_kw)
        return self.planned_kw + extra_kw, sure_kw * (sure_kw >= _SPILL_FROM * curtailable_kw)


def _mean_excess(mean: Array, deviation: Array) -> Array:
    """The mean of max(x, 0), for a logistic distribution of x."""
    scale = deviation * (3**0.5 / np.pi) + 1e-12
    return scale * np.logaddexp(0, mean / scale)
