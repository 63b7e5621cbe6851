"""One window's mixed-integer linear program, on SCIP."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, TypeAlias

import numpy as np

from agents.planning.scip import new_model, optimize
from agents.planning.window import Window
from cosim.clock import Array

Term: TypeAlias = Any
"""A number, a variable, or a linear expression of variables."""

_MOST_ROUNDS = 12
_TIE_BREAK = 1e-5
_MANY_VARIABLES = 5000
_WHEN_LARGE = {"misc/usesymmetry": 0, "constraints/linear/sepafreq": -1, "heuristics/shiftandpropagate/freq": -1}
"""Parts of SCIP whose time grows faster than the program, and is half of a large one's."""


class Priority(IntEnum):
    """The price of missing a soft limit, as a multiple of the dearest real cost. The higher one wins a conflict."""

    TARGET = 100
    LIMIT = 1000


@dataclass(frozen=True)
class Solution:
    values: Callable[[Iterable[Term]], Array]
    """The values of terms."""
    optimal: bool
    """False for the best solution of a solve that ran out of time or into numerical trouble."""


class Problem:
    """Blocks add variables, constraints and costs. Lists of terms have one for each of `steps`."""

    def __init__(self, window: Window) -> None:
        import pyscipopt  # late, so that checking a scenario loads no solver

        self.window, self.hours, self.steps = window, window.hours.tolist(), range(len(window.hours))
        self.total: Callable[[Iterable[Term]], Term] = pyscipopt.quicksum
        """The sum of many terms, faster than `sum`."""
        self.scip = new_model()
        self._costs: list[Term] = []
        self._ties: list[Term] = []
        self._penalties: list[Term] = []
        self._breaches: list[tuple[Term, str]] = []
        self._refinements: list[Callable[[Solution], Callable[[], None] | None]] = []

    def variable(self, low: float = 0, high: float = np.inf) -> Term:
        return self.scip.addVar(lb=None if low == -np.inf else low, ub=None if high == np.inf else high)

    def variables(self, low: float | Array = 0, high: float | Array = np.inf) -> list[Term]:
        """A continuous variable for each step."""
        lows, highs = (np.broadcast_to(bound, len(self.steps)).tolist() for bound in (low, high))
        return [self.variable(*bounds) for bounds in zip(lows, highs, strict=True)]

    def switch(self) -> Term:
        return self.scip.addVar(vtype="B")

    def switches(self) -> list[Term]:
        """A variable for each step that is 0 or 1."""
        return [self.switch() for _ in self.steps]

    def require(self, constraint: Any) -> None:
        self.scip.addCons(constraint)

    def pay(self, cost: Term) -> None:
        self._costs.append(cost)

    def pay_per_hour(self, price: float | Array, terms: list[Term]) -> None:
        """The cost of `price` times each step's term and hours, as for a price per kWh on a power in kW."""
        if np.any(price):
            self.pay(self.total(weight * term for weight, term in zip(self._weights(price), terms, strict=True)))

    def avoid(self, terms: list[Term], weight: float = 1) -> None:
        """Among plans of equal cost, prefer the one with less of these."""
        self._ties.append(self.total(w * term for w, term in zip(self._weights(weight), terms, strict=True)))

    def slack(self, priority: Priority, step: int = 0, breach: str | None = None) -> Term:
        """By how much a soft limit is missed, so that a plan always exists.

        `breach` is the warning if that happens in a step that is carried out, with `{}` for the amount. Make it
        before the first solve: the objective is set by the time that a refinement runs.
        """
        slack = self.variable()
        self._penalties.append(int(priority) * slack)
        if breach and step < self.window.applied:
            self._breaches.append((slack, breach))
        return slack

    def refine(self, check: Callable[[Solution], Callable[[], None] | None]) -> None:
        """Hold back what is rarely needed. `check` looks at a solution, and returns what to add, if anything."""
        self._refinements.append(check)

    def bounds(self, term: Term) -> tuple[float, float]:
        """The least and the greatest value that the bounds of its variables allow."""
        low = high = 0.0
        for product, factor in self.total([term]).terms.items():
            ends = (product[0].getLbOriginal(), product[0].getUbOriginal()) if len(product) else (1, 1)
            low, high = low + min(factor * end for end in ends), high + max(factor * end for end in ends)
        return low, high

    def solve(self, time_limit_s: float, gap: float) -> Solution | None:
        """The optimum, else the best solution found in time, else None."""
        deadline, best = time.monotonic() + time_limit_s, None
        self._set_objective()
        self.scip.setParam("limits/gap", gap)
        if self.scip.getNVars() > _MANY_VARIABLES:
            self.scip.setParams(_WHEN_LARGE)
        for _ in range(_MOST_ROUNDS):
            self.scip.setParam("limits/time", max(deadline - time.monotonic(), 0))
            if not self._finds_solution():
                return best and Solution(best.values, optimal=False)
            best = self._solution()
            additions = [addition for check in self._refinements if (addition := check(best))]
            if not additions or not best.optimal:
                break
            self.scip.freeTransform()
            for add in additions:
                add()
        return best

    def warn_of_breaches(self, solution: Solution) -> None:
        for slack, text in self._breaches:
            if (amount := solution.values([slack])[0]) > 1e-4:
                self.window.seen.warn(text.replace("{}", f"{amount:.4g}"), amount)

    def _finds_solution(self) -> bool:
        try:
            optimize(self.scip)
        except Exception:  # PySCIPOpt has no class of its own for numerical trouble
            return False
        return bool(self.scip.getNSols())

    def _weights(self, price: float | Array) -> list[float]:
        return (self.window.hours * price).tolist()

    def _set_objective(self) -> None:
        """Scaled so that a typical cost is about 1, whatever the currency and the step."""
        cost = self.total(self._costs)
        prices = [abs(factor) for product, factor in cost.terms.items() if factor and len(product)] or [1.0]
        typical = float(np.median(prices))
        ties = self.total(self._ties) * (_TIE_BREAK / self.hours[0])
        # A slack in kWh competes with prices per kW and step, which shrink with the step.
        penalties = self.total(self._penalties) * (max(prices) / typical / min(self.hours[0], 1))
        self.scip.setObjective(cost * (1 / typical) + ties + penalties)

    def _solution(self) -> Solution:
        """A copy of the best solution, which outlives the next solve."""
        found = self.scip.getBestSol()
        known = {variable.ptr(): self.scip.getSolVal(found, variable) for variable in self.scip.getVars()}

        def value(term: Term) -> float:
            if not hasattr(term, "terms"):
                return term
            return sum(factor * (known[key[0].ptr()] if len(key) else 1) for key, factor in term.terms.items())

        optimal = self.scip.getStatus() in ("optimal", "gaplimit")
        return Solution(lambda terms: np.array([value(term) for term in terms], dtype=float), optimal)
