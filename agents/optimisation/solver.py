"""From a program to its solution: the simplex where that is enough, SCIP for the rest, and rounds of refinement."""

import time

import numpy as np

from agents.optimisation import splitting
from agents.optimisation.branching import WHOLE, fractions, search
from agents.optimisation.program import Program, Solution, Stage
from agents.optimisation.scip import branch_and_cut
from agents.optimisation.simplex import Point, Simplex, matrix_of
from cosim.clock import Array

_MOST_ROUNDS = 24
_MOST_RELAXED_ROUNDS = 6
_MOST_SEARCHES = 4
"""After so many, the switches stay as they are for as long as that is feasible."""


class Solver:
    """A planner keeps one for the whole run."""

    def __init__(self) -> None:
        self._simplex, self._deadline, self._gap = Simplex(), 0.0, 0.0
        self._switches = np.empty(0)
        """Those of the program's last solution."""
        self._searches = self._relaxed_rounds = 0
        self._left_to_scip = 0
        """How many searches in a row the short one has not finished."""
        self._splits_failed = 0

    def solve(self, program: Program, time_limit_s: float, gap: float) -> Solution | None:
        """The optimum, else the best solution found in time, else None."""
        self._deadline, self._gap = time.monotonic() + time_limit_s, gap
        self._switches, self._searches, self._relaxed_rounds = np.empty(0), 0, 0
        best, is_slight = None, False
        for round_number in range(1, _MOST_ROUNDS + 1):
            self._simplex.load(program)
            if (found := self._solution(program, is_slight or self._searches >= _MOST_SEARCHES)) is None:
                return best and Solution(best.x, optimal=False)
            best, self._switches = found, found.x[program.whole].round()
            if not best.optimal or round_number == _MOST_ROUNDS:
                break
            is_slight = not _refined(program, best, Stage.RELAXED, Stage.WHOLE)
            if is_slight and not _refined(program, best, Stage.FINE):
                break
        return best

    def _solution(self, program: Program, keep_switches: bool) -> Solution | None:
        is_complete = 0 < len(program.whole) == len(self._switches)
        if keep_switches and is_complete and (kept := self._with(program, self._switches)):
            return Solution(kept.x)
        if self._splits_failed < 2 and splitting.is_worth_it(program, self._gap):
            x = splitting.solve_in_parts(program, self._simplex.objective, self._deadline, self._gap)
            self._splits_failed = (self._splits_failed + 1) * (x is None)
            if x is not None:
                return Solution(x)
        while relaxed := self._simplex.solve(self._deadline):
            if not len(program.whole) or fractions(relaxed.x[program.whole]).max() < WHOLE:
                return Solution(relaxed.x)
            self._relaxed_rounds += 1
            is_early = not self._searches and self._relaxed_rounds <= _MOST_RELAXED_ROUNDS
            if not (is_early and _refined(program, Solution(relaxed.x), Stage.RELAXED)):
                return self._search(program, relaxed)
            self._simplex.load(program)
        return None

    def _search(self, program: Program, relaxed: Point) -> Solution | None:
        """From the last plan's switches: first a short search, then SCIP. A short one that keeps failing gets rare."""
        guess = np.where(np.isnan(program.guess), np.ceil(relaxed.x[program.whole] - WHOLE), program.guess)
        guess[: len(self._switches)] = self._switches
        start, self._searches = self._with(program, guess), self._searches + 1
        if start and start.objective - relaxed.objective <= self._gap * abs(relaxed.objective):
            return Solution(start.x)
        if self._left_to_scip < 2 or self._left_to_scip % 4 == 0:
            start, is_proven = search(program, self._simplex, relaxed, start, self._deadline, self._gap)
            if is_proven:
                self._left_to_scip = 0
                return start and Solution(start.x)
        self._left_to_scip += 1
        matrix, seconds = matrix_of(program.rows, 0, program), self._deadline - time.monotonic()
        x, optimal = branch_and_cut(program, matrix, self._simplex.objective, start and start.x, seconds, self._gap)
        if x is None:
            return start and Solution(start.x, optimal=False)
        # SCIP stops within its gap, and so leaves ties unbroken.
        polished = self._with(program, x[program.whole].round())
        return Solution(polished.x if polished else x, optimal)

    def _with(self, program: Program, switches: Array) -> Point | None:
        whole = program.whole
        switches = np.clip(switches, program.low[whole], program.high[whole])
        self._simplex.confine(whole, switches, switches)
        point = self._simplex.solve(self._deadline)
        self._simplex.confine(whole, program.low[whole], program.high[whole])
        return point


def _refined(program: Program, solution: Solution, *stages: Stage) -> bool:
    changed = [check(solution) for stage, check in list(program.refinements) if stage in stages]
    return any(changed)
