"""What the `plan` method of a user's model works with: a program written one variable at a time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from agents.optimisation import program as arrays
from agents.optimisation.program import Priority, Program
from agents.optimisation.terms import NOTHING, Constraint, Terms
from agents.planning.window import Window
from cosim.clock import Array

__all__ = ["Priority", "Problem", "ProblemSolution", "Schedule", "Term"]

Term: TypeAlias = Any
"""A number, a variable, or a linear expression of variables."""


@dataclass(frozen=True)
class ProblemSolution:
    values: Callable[[Iterable[Term]], Array]
    """The values of terms."""
    optimal: bool
    """False for the best solution of a solve that ran out of time or into numerical trouble."""


@dataclass(frozen=True)
class Schedule:
    """A device's part in a problem."""

    power_kw: Sequence[Term]
    """What it draws in each step."""
    setpoints: Callable[[ProblemSolution], Mapping[str, Array]] | None = None
    """From a solution to its setpoints, with NaN for its local rule. Default: `power_kw` as `p_kw`."""
    states: Mapping[str, Sequence[Term]] = field(default_factory=dict)
    """Its states at each edge of the window."""

    @staticmethod
    def fixed(power_kw: Array) -> "Schedule":
        """That of a device which is left to its local rule."""
        return Schedule(power_kw.tolist(), lambda solution: {})

    def power_in(self, solution: ProblemSolution) -> Array:
        return solution.values(self.power_kw)

    def setpoints_in(self, solution: ProblemSolution) -> Mapping[str, Array]:
        return self.setpoints(solution) if self.setpoints else {"p_kw": self.power_in(solution)}


class Problem:
    """Blocks add variables, constraints and costs. Lists of terms have one for each of `steps`.

    They are written in PySCIPOpt's expressions, into a model that is never solved. `hand_over` copies it.
    """

    def __init__(self, program: Program, window: Window) -> None:
        import pyscipopt  # late, so that checking a scenario loads no solver

        self.window, self.hours, self.steps = window, window.hours.tolist(), range(len(window.hours))
        self.total: Callable[[Iterable[Term]], Term] = pyscipopt.quicksum
        """The sum of many terms, faster than `sum`."""
        self.scip = pyscipopt.Model()
        self._program = program
        self._columns: dict[str, int] = {}
        self._constraints = 0
        """How many of them have been handed over."""
        self._costs: list[Term] = []
        self._ties: list[Term] = []
        self._slacks: list[tuple[Term, Priority, str | None]] = []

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
        if not self.scip.addCons(constraint).isLinear():
            raise ValueError("a constraint of a plan must be linear, and this one multiplies variables")

    def pay(self, cost: Term) -> None:
        self._costs.append(cost)

    def pay_per_hour(self, price: float | Array, terms: list[Term]) -> None:
        """The cost of `price` times each step's term and hours, as for a price per kWh on a power in kW."""
        self._costs += self._weighted(price, terms)

    def avoid(self, terms: list[Term], weight: float = 1) -> None:
        """Among plans of equal cost, prefer the one with less of these."""
        self._ties += self._weighted(weight, terms)

    def slack(self, priority: Priority, step: int = 0, breach: str | None = None) -> Term:
        """By how much a soft limit is missed, so that a plan always exists.

        `breach` is the warning if that happens in a step that is carried out, with `{}` for the amount.
        """
        self._slacks.append((self.variable(), priority, breach if step < self.window.applied else None))
        return self._slacks[-1][0]

    def refine(self, check: Callable[[ProblemSolution], Callable[[], None] | None]) -> None:
        """Hold back what is rarely needed. `check` looks at a solution, and returns what to add, if anything."""

        def refined(solution: arrays.Solution) -> bool:
            if add := check(self.solution(solution)):
                add()
                self.hand_over()
            return bool(add)

        self._program.refine(refined)

    def bounds(self, term: Term) -> tuple[float, float]:
        """The least and the greatest value that the bounds of its variables allow."""
        low = high = 0.0
        for product, factor in self.total([term]).terms.items():
            ends = (product[0].getLbOriginal(), product[0].getUbOriginal()) if len(product) else (1, 1)
            low, high = low + min(factor * end for end in ends), high + max(factor * end for end in ends)
        return low, high

    def hand_over(self) -> None:
        """Add to the program what has been written since the last call."""
        scip, program = self.scip, self._program
        if new := [variable for variable in scip.getVars() if variable.name not in self._columns]:
            low, high = self._unbounded([(v.getLbOriginal(), v.getUbOriginal()) for v in new])
            self._columns |= {variable.name: len(program.low) + i for i, variable in enumerate(new)}
            program.make_whole(program.variables(low.shape, low, high), [v.vtype() != "CONTINUOUS" for v in new])
        if constraints := scip.getConss()[self._constraints :]:
            self._constraints += len(constraints)
            terms = self._padded([scip.getValsLinear(each) for each in constraints], np.zeros(len(constraints)))
            rows = program.require(Constraint(terms, 0, 0))
            program.move(rows, *self._unbounded([(scip.getLhs(each), scip.getRhs(each)) for each in constraints]))
        cost = self.terms([self.total(self._costs)])
        if dearest := np.abs(cost.parts[0][1]).max(initial=0):
            program.pay(dearest, cost / dearest)
        program.avoid(1, self.terms([self.total(self._ties)]), np.ones(1))
        priorities = np.array([float(priority) / Priority.TARGET for _, priority, _ in self._slacks])
        program.penalise(Priority.TARGET, self.terms([slack for slack, *_ in self._slacks]), priorities)
        for slack, _, breach in self._slacks:
            if breach:
                program.tell_of(self.terms([slack]), breach)
        self._costs, self._ties, self._slacks = [], [], []

    def terms(self, terms: Iterable[Term]) -> Terms:
        """As the program writes them, once their variables have been handed over."""
        sums = [self.total([term]).terms for term in terms]
        if any(len(product) > 1 for each in sums for product in each):
            raise ValueError("a power or a cost of a plan must be linear, and this one multiplies variables")
        factors = [{product[0].name: factor for product, factor in each.items() if len(product)} for each in sums]
        constants = [sum(factor for product, factor in each.items() if not len(product)) for each in sums]
        return self._padded(factors, np.array(constants, dtype=float))

    def solution(self, solution: arrays.Solution) -> ProblemSolution:
        return ProblemSolution(lambda terms: solution.values(self.terms(terms)), solution.optimal)

    def _padded(self, factors: Sequence[Mapping[str, float]], constants: Array) -> Terms:
        shape = (max(map(len, factors), default=0), len(factors))
        columns, values = np.full(shape, NOTHING), np.zeros(shape)
        for i, each in enumerate(factors):
            columns[: len(each), i], values[: len(each), i] = [self._columns[name] for name in each], [*each.values()]
        return Terms(constants, ((columns, values),))

    def _unbounded(self, bounds: list[tuple[float, float]]) -> Array:
        values = np.array(bounds).T
        return np.where(np.abs(values) >= self.scip.infinity(), np.copysign(np.inf, values), values)

    def _weighted(self, price: float | Array, terms: list[Term]) -> list[Term]:
        return [weight * term for weight, term in zip((self.window.hours * price).tolist(), terms, strict=True)]
