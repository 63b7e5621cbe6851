"""Chargers that are off or draw at least `min_charge_kw`, except in a step that ends the charge at its target.

That takes two switches for each step of a stay, and plans that differ only in who charges when are countless. So only a
few steps are solved exactly. More are rounded, a few at a time, with a new solve after each round.
"""

import numpy as np

from agents.optimisation.program import Priority, Program, Solution
from agents.optimisation.terms import Terms
from cosim.clock import Array, Mask

_MOST_EXACT = 12
_ROUNDS_FOR_ALL_STEPS = 6
_NOTHING = 1e-5


class LeastPower:
    """Arrays have a row for each stay. `where` marks the steps that it holds for, and `applied` counts the first.

    `may_end` marks those in which a lower mean can end the charge.
    """

    def __init__(
        self,
        program: Program,
        charge_kw: Terms,
        least_kw: Array,
        over_target_kwh: Terms,
        where: Mask,
        may_end: Mask,
        applied: int,
    ) -> None:
        self._program, self._charge_kw, self._over_kwh = program, charge_kw, over_target_kwh
        self._least_kw, self._most_kw, self._where = least_kw, program.bounds(charge_kw)[1], where
        self._may_end, self._applied, self._rounds = may_end, applied, 0
        self._on, self._off = np.zeros((2, *where.shape), bool)

    def hold(self) -> None:
        if self._where.sum() > _MOST_EXACT:
            return self._program.refine(self._round)
        program, charge_kw, where = self._program, self._charge_kw, self._where
        on, ends = program.switches(where.shape, where), program.switches(where.shape, where & self._may_end, guess=0)
        program.require(charge_kw <= self._most_kw * on + self._least_kw * ends, where)
        program.require(charge_kw >= self._least_kw * on, where)
        program.require(on + ends <= 1, where)
        below_kwh, above_kwh = program.bounds(self._over_kwh)
        program.require(self._over_kwh >= below_kwh * (1 - ends), where)
        program.require(self._over_kwh <= above_kwh * (1 - ends), where)
        return None

    def _round(self, solution: Solution) -> bool:
        """Half of each stay's steps with too little are rounded: up if they are near, or if the stay needs them."""
        kw, least_kw, self._rounds = solution.values(self._charge_kw), self._least_kw, self._rounds + 1
        ends = self._may_end & (np.abs(solution.values(self._over_kwh)) < _NOTHING)
        low = self._where & (kw > _NOTHING) & (kw < least_kw - _NOTHING) & ~ends
        if self._rounds > _ROUNDS_FOR_ALL_STEPS:
            low[:, self._applied :] = False
        if not low.any():
            return False
        low &= low.cumsum(1) <= (low.sum(1, keepdims=True) + 1) // 2
        takes_more = ~low & ~self._off & (self._may_end | (kw > _NOTHING))
        spare_kw = ((self._most_kw - kw) * takes_more).sum(1, keepdims=True)
        is_needed = (kw * low).sum(1, keepdims=True) > spare_kw
        # One that was rounded up and still has too little is held back by a limit.
        up = low & ~self._on & ((kw >= least_kw / 2) | is_needed)
        lacking_kw = self._program.slack(Priority.TARGET, up.shape, 0.1, up)
        self._program.require(self._charge_kw + lacking_kw >= least_kw, up)
        self._program.require(self._charge_kw <= 0, low & ~up)
        self._on, self._off = self._on | up, self._off | (low & ~up)
        return True
