"""From a program to its solution. HiGHS solves linear relaxations, Clarabel convex ones, and SCIP hard switches."""

import math
import time
from functools import partial

import numpy as np

from agents.optimisation import splitting
from agents.optimisation.branch_and_cut import branch_and_cut
from agents.optimisation.branching import WHOLE, dive, fractions, search
from agents.optimisation.interior_point import InteriorPoint
from agents.optimisation.outer_approximation import approximate
from agents.optimisation.program import Program, Solution, Stage
from agents.optimisation.ranks import by_rank
from agents.optimisation.simplex import Point, Simplex
from cosim.clock import Array

_MOST_ROUNDS = 24
_MOST_RELAXED_ROUNDS = 6
_MANY_COLUMNS, _LARGE_GAP = 25_000, 1e-3
_MOST_SEARCHES = 4
"""After so many, the switches stay as they are for as long as that is feasible."""


class Solver:
    """Solves programs, each from where the last one ended. So an agent keeps one for the whole run.

    Args:
        central: Among equal optima of a linear program without switches, take one in the middle and not a corner.
    """

    __not_saved__ = ("_relaxation",)
    _relaxation: Simplex | InteriorPoint

    def __init__(self, central: bool = False) -> None:
        self._central = central
        self._deadline, self._gap = 0.0, 0.0
        self._switches = np.empty(0)
        """Those of the program's last solution."""
        self._searches = self._relaxed_rounds = 0
        self._left_to_scip = 0
        """How many searches in a row the short one has not finished."""
        self._splits_failed = 0

    def __reduce__(self) -> tuple[type, tuple[bool]]:
        """A copy starts from nothing, since HiGHS cannot be pickled."""
        return Solver, (self._central,)

    def solve(
        self, program: Program, time_limit_s: float = math.inf, gap: float = 1e-6, relaxed: bool = False
    ) -> Solution | None:
        """The optimum, else the best solution found in time, else None.

        Args:
            time_limit_s: Wall-clock time for all of it.
            gap: The relative distance from the optimum at which it may stop.
            relaxed: Let the switches be fractions, and make no refinement.
        """
        self._deadline, self._gap = time.monotonic() + time_limit_s, gap
        if relaxed:
            self._load(program)
            point = self._relaxation.solve(self._deadline)
            return point and _solution_at(point)
        found = self._refined_solution(program)
        return by_rank(program, found, self._refined_solution) if found and found.optimal and program.strict else found

    def _refined_solution(self, program: Program) -> Solution | None:
        self._switches, self._searches, self._relaxed_rounds = np.empty(0), 0, 0
        best, is_slight = None, False
        for round_number in range(1, _MOST_ROUNDS + 1):
            self._load(program)
            if (found := self._solution(program, is_slight or self._searches >= _MOST_SEARCHES)) is None:
                return best and Solution(best.x, optimal=False)
            best, self._switches = found, found.x[program.whole].round()
            if not best.optimal or round_number == _MOST_ROUNDS:
                break
            is_slight = not _refined(program, best, Stage.RELAXED, Stage.WHOLE)
            if is_slight and not _refined(program, best, Stage.FINE):
                break
        return best

    def _load(self, program: Program) -> None:
        is_linear = not (program.squares or program.cones or (self._central and not len(program.whole)))
        if not isinstance(getattr(self, "_relaxation", None), Simplex if is_linear else InteriorPoint):
            self._relaxation = Simplex() if is_linear else InteriorPoint(self._gap)
        self._relaxation.load(program)

    def _solution(self, program: Program, keep_switches: bool) -> Solution | None:
        is_complete = 0 < len(program.whole) == len(self._switches)
        if keep_switches and is_complete and (kept := self._with(program, self._switches)):
            return _solution_at(kept)
        if self._splits_failed < 2 and splitting.is_worth_it(program, self._gap):
            x = splitting.solve_in_parts(program, self._relaxation.objective, self._deadline, self._gap)
            self._splits_failed = (self._splits_failed + 1) * (x is None)
            if x is not None:
                return Solution(x)
        while relaxed := self._relaxation.solve(self._deadline):
            if not len(program.whole) or fractions(relaxed.x[program.whole]).max() < WHOLE:
                return _solution_at(relaxed)
            self._relaxed_rounds += 1
            is_early = not self._searches and self._relaxed_rounds <= _MOST_RELAXED_ROUNDS
            if not (is_early and _refined(program, Solution(relaxed.x), Stage.RELAXED)):
                return self._search(program, relaxed)
            self._load(program)
        return None

    def _search(self, program: Program, relaxed: Point) -> Solution | None:
        """From the last plan's switches: first a short search, then SCIP. A short one that keeps failing gets rare."""
        guess = np.where(np.isnan(program.guess), np.ceil(relaxed.x[program.whole] - WHOLE), program.guess)
        guess[: len(self._switches)] = self._switches
        start, self._searches = self._with(program, guess), self._searches + 1
        is_large = len(program.low) > _MANY_COLUMNS and self._gap > 0
        enough = relaxed.objective + max(self._gap, _LARGE_GAP * is_large) * abs(relaxed.objective)
        if is_large and not (start and start.objective <= enough):
            dived = dive(program, self._relaxation, relaxed, self._deadline)
            start = min(filter(None, (start, dived)), key=lambda point: point.objective, default=None)
        if start and start.objective <= enough:
            return _solution_at(start)
        if self._left_to_scip < 2 or self._left_to_scip % 4 == 0:
            start, is_proven = search(program, self._relaxation, relaxed, start, self._deadline, self._gap)
            if is_proven:
                self._left_to_scip = 0
                return start and _solution_at(start)
        self._left_to_scip += 1
        if isinstance(self._relaxation, InteriorPoint):
            best, optimal = approximate(program, self._relaxation, partial(self._with, program), start, self._deadline)
            return best and _solution_at(best, optimal)
        seconds = self._deadline - time.monotonic()
        x, optimal = branch_and_cut(program, self._relaxation.objective, start and start.x, seconds, self._gap)
        if x is None:
            return start and Solution(start.x, optimal=False)
        # SCIP stops within its gap, and so leaves ties unbroken.
        polished = self._with(program, x[program.whole].round())
        return _solution_at(polished or Point(x, math.nan), optimal)

    def _with(self, program: Program, switches: Array) -> Point | None:
        whole = program.whole
        switches = np.clip(switches, program.low[whole], program.high[whole])
        self._relaxation.confine(whole, switches, switches)
        point = self._relaxation.solve(self._deadline)
        self._relaxation.confine(whole, program.low[whole], program.high[whole])
        return point


def _solution_at(point: Point, optimal: bool = True) -> Solution:
    return Solution(point.x, optimal, point.duals)


def _refined(program: Program, solution: Solution, *stages: Stage) -> bool:
    changed = [check(solution) for stage, check in list(program.refinements) if stage in stages]
    return any(changed)
