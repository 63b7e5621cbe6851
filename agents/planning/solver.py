"""From a program to its solution: the simplex where that is enough, SCIP for the rest, and rounds of refinement."""

import time

import numpy as np

from agents.planning.program import Program, Solution, Stage
from agents.planning.scip import branch_and_cut
from agents.planning.simplex import Point, Simplex, matrix_of
from cosim.clock import Array

_MOST_ROUNDS = 24
_MOST_RELAXED_ROUNDS = 6
_MOST_SEARCHES = 4
"""After so many, the switches stay as they are for as long as that is feasible."""
_WHOLE = 1e-6


class Solver:
    """A planner keeps one for the whole run."""

    def __init__(self) -> None:
        self._simplex: Simplex | None = None

    def solve(self, program: Program, time_limit_s: float, gap: float) -> Solution | None:
        """The optimum, else the best solution found in time, else None."""
        self._simplex = self._simplex or Simplex()
        return _Search(program, self._simplex, time.monotonic() + time_limit_s, gap).run()


class _Search:
    def __init__(self, program: Program, simplex: Simplex, deadline: float, gap: float) -> None:
        self._program, self._simplex, self._deadline, self._gap = program, simplex, deadline, gap
        self._switches = np.empty(0)
        """Those of the last solution."""
        self._searches = self._relaxed_rounds = 0

    def run(self) -> Solution | None:
        best, is_slight = None, False
        for round_number in range(1, _MOST_ROUNDS + 1):
            self._simplex.load(self._program)
            if (found := self._solution(is_slight or self._searches >= _MOST_SEARCHES)) is None:
                return best and Solution(best.x, optimal=False)
            best, self._switches = found, np.round(found.x[self._program.whole])
            if not best.optimal or round_number == _MOST_ROUNDS:
                break
            is_slight = not self._refined(best, Stage.RELAXED, Stage.WHOLE)
            if is_slight and not self._refined(best, Stage.FINE):
                break
        return best

    def _refined(self, solution: Solution, *stages: Stage) -> bool:
        changed = [check(solution) for stage, check in list(self._program.refinements) if stage in stages]
        return any(changed)

    def _solution(self, keep_switches: bool) -> Solution | None:
        is_complete = 0 < len(self._program.whole) == len(self._switches)
        if keep_switches and is_complete and (kept := self._with(self._switches)):
            return Solution(kept.x)
        while relaxed := self._simplex.solve(self._deadline):
            whole = self._program.whole
            if not len(whole) or np.abs(relaxed.x[whole] - np.round(relaxed.x[whole])).max() < _WHOLE:
                return Solution(relaxed.x)
            self._relaxed_rounds += 1
            is_early = not self._searches and self._relaxed_rounds <= _MOST_RELAXED_ROUNDS
            if not (is_early and self._refined(Solution(relaxed.x), Stage.RELAXED)):
                return self._search(relaxed)
            self._simplex.load(self._program)
        return None

    def _search(self, relaxed: Point) -> Solution | None:
        """A guess that comes as close to the relaxation as `gap` asks is the answer. Else SCIP starts from it."""
        program, self._searches = self._program, self._searches + 1
        guess = np.where(np.isnan(program.guess), np.ceil(relaxed.x[program.whole] - _WHOLE), program.guess)
        guess[: len(self._switches)] = self._switches
        start = self._with(guess)
        if start and start.objective - relaxed.objective <= self._gap * abs(relaxed.objective):
            return Solution(start.x)
        matrix, seconds = matrix_of(program.rows, 0, program), self._deadline - time.monotonic()
        x, optimal = branch_and_cut(program, matrix, self._simplex.objective, start and start.x, seconds, self._gap)
        if x is None:
            return start and Solution(start.x, optimal=False)
        # SCIP stops within its gap, and so leaves ties unbroken.
        polished = self._with(np.round(x[program.whole]))
        return Solution(polished.x if polished else x, optimal)

    def _with(self, switches: Array) -> Point | None:
        program, whole = self._program, self._program.whole
        switches = np.clip(switches, program.low[whole], program.high[whole])
        self._simplex.confine(whole, switches, switches)
        point = self._simplex.solve(self._deadline)
        self._simplex.confine(whole, program.low[whole], program.high[whole])
        return point
