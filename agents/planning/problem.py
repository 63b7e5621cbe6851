"""What the `plan` method of a user's model works with: a program written one variable at a time."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from agents.optimisation.program import Priority, Program, Rows, Solution
from agents.optimisation.scaling import column_sizes, row_sizes, unit_for
from agents.optimisation.terms import Constraint, Terms, stacked, total
from agents.planning.scip_calls import ScipCalls
from agents.planning.window import Window
from cosim.clock import Array, Indices

__all__ = ["Priority", "Problem", "ProblemSolution", "Schedule", "Term"]

Term: TypeAlias = Any
"""A number, a variable, or a linear expression of variables."""


@dataclass(frozen=True)
class ProblemSolution:
    """A solution, as a user's block reads it."""

    values: Callable[[Iterable[Term]], Array]
    """Gives the values of a list of terms, as an array."""
    optimal: bool
    """False for the best solution of a solve that ran out of time or into numerical trouble."""


@dataclass(frozen=True)
class Schedule:
    """What a model's `plan` method returns: its power, setpoints and states in a `Problem`."""

    power_kw: Sequence[Term]
    """A term for each step: what the device draws."""
    setpoints: Callable[[ProblemSolution], Mapping[str, Array]] | None = None
    """From a solution to its setpoints, with NaN for its local rule. Default: `power_kw` as `p_kw`."""
    states: Mapping[str, Sequence[Term]] = field(default_factory=dict)
    """By attribute, a term for now and one for the end of each step. They go into the plan."""
    heat_kw: Sequence[Term] | None = None
    """What it draws from its heat circuit in each step. Default: as under its local rule."""

    @staticmethod
    def fixed(power_kw: Array) -> "Schedule":
        """Make the schedule of a device that is left to its local rule.

        Args:
            power_kw: What it is expected to draw in each step.
        """
        return Schedule(power_kw.tolist(), lambda solution: {})

    def power_in(self, solution: ProblemSolution) -> Array:
        return solution.values(self.power_kw)

    def setpoints_in(self, solution: ProblemSolution) -> Mapping[str, Array]:
        return self.setpoints(solution) if self.setpoints else {"p_kw": self.power_in(solution)}


@dataclass(eq=False)
class Requirement:
    """What `require` returns: a constraint, and once it is in the program its rows, each divided by its `unit`."""

    constraint: Constraint
    rows: Rows | None = None
    unit: Array | float = 1.0


class Problem:
    """A mixed-integer linear program, to which a model's `plan` method adds variables, constraints and costs.

    A term is a number, a variable, or a linear expression of variables. Lists of terms have one for each of `steps`.
    Variables and constraints may be in any unit, since they are scaled by how they depend on the power.
    """

    total = staticmethod(total)

    def __init__(self, program: Program, window: Window) -> None:
        self.window = window
        self.hours: list[float] = window.hours.tolist()
        """The length of each step, in hours."""
        self.steps = range(len(self.hours))
        """The numbers of the steps, from 0."""
        self._program = program
        self._spare: list[int] = []
        """Columns that are held at 0 until a variable needs them. A program adds many as fast as one."""
        self._new: list[int] = []
        self._whole: list[int] = []
        self._units = np.ones(0)
        """For each column, the value of its variable where the column is 1."""
        self._requirements: list[Requirement] = []
        self._costs: list[Term] = []
        self._ties: list[Term] = []
        self._slacks: list[tuple[int, Priority, str | None]] = []

    @cached_property
    def scip(self) -> ScipCalls:
        """The same problem, for a block that is written with the calls of PySCIPOpt's `Model`."""
        return ScipCalls(self)

    def variable(self, low: float = 0, high: float = np.inf, whole: bool = False) -> Term:
        """Add one variable.

        Args:
            low: Its lower bound.
            high: Its upper bound.
            whole: It is an integer.
        """
        program = self._program
        if not self._spare:
            program.variables((len(self.steps),), 0, 0)
            self._spare = [len(program.low) - 1 - k for k in self.steps]
        self._new.append(column := self._spare.pop())
        self._whole += [column] * whole
        program.low[column], program.high[column] = -np.inf if low is None else low, np.inf if high is None else high
        return _variables_in(np.array(column))

    def variables(self, low: float | Array = 0, high: float | Array = np.inf) -> list[Term]:
        """Add a continuous variable for each step.

        Args:
            low: The lower bound: a number, or one for each step.
            high: The upper bound, likewise.
        """
        lows, highs = (np.broadcast_to(bound, len(self.steps)).tolist() for bound in (low, high))
        return [self.variable(*bounds) for bounds in zip(lows, highs, strict=True)]

    def switch(self) -> Term:
        """Add a binary variable."""
        return self.variable(0, 1, whole=True)

    def switches(self) -> list[Term]:
        """Add a binary variable for each step."""
        return [self.switch() for _ in self.steps]

    def require(self, constraint: Constraint) -> Requirement:
        """Add a linear constraint, and return a handle for `LocalSolution.price`.

        Args:
            constraint: A comparison of terms: `a <= b`, `a >= b` or `a == b`.
        """
        if isinstance(constraint, bool | np.bool_):  # both sides are numbers, as for a device that nobody commands
            constraint = total([]) >= float(not constraint)
        if not isinstance(constraint, Constraint):
            raise TypeError(f"require() takes a comparison of terms, such as `a <= b`, and not {constraint!r}")
        self._requirements.append(Requirement(constraint))
        return self._requirements[-1]

    def pay(self, cost: Term) -> None:
        """Add a cost.

        Args:
            cost: A term, in the scenario's currency.
        """
        self._costs += _singles(cost)

    def pay_per_hour(self, price: float | Array, terms: list[Term]) -> None:
        """Add the cost of a price times each step's term and hours.

        Args:
            price: A number, or one for each step, such as a price per kWh.
            terms: One for each step, such as a power in kW.
        """
        self._costs += self._weighted(price, terms)

    def avoid(self, terms: list[Term], weight: float = 1) -> None:
        """Among plans of equal cost, prefer the one with less of these."""
        self._ties += self._weighted(weight, terms)

    def slack(self, priority: Priority, step: int = 0, breach: str | None = None) -> Term:
        """Add a variable for the amount by which a soft limit is missed, in any unit, so that a plan always exists.

        Args:
            priority: What the limit gives way to.
            step: The step that it belongs to.
            breach: The warning if it is missed in a step that is carried out, with `{}` for the amount.
        """
        slack = self.variable()
        self._slacks.append((self._new[-1], priority, breach if step < self.window.applied else None))
        return slack

    def refine(self, check: Callable[[ProblemSolution], Callable[[], None] | None]) -> None:
        """Hold back what is rarely needed. `check` looks at a solution, and returns what to add, if anything."""

        def refined(solution: Solution) -> bool:
            if add := check(self.solution(solution)):
                add()
                self.hand_over()
            return bool(add)

        self._program.refine(refined)

    def bounds(self, term: Term) -> tuple[float, float]:
        """The least and the greatest value that the bounds of its variables allow."""
        low, high = self._program.bounds(self.terms([term]))
        return float(low[0]), float(high[0])

    def confine(self, variable: Term, low: float, high: float) -> None:
        """Give a variable other bounds."""
        ((columns, units),) = self.terms([variable]).parts
        self._program.confine(_variables_in(columns[0]), low / np.sum(units), high / np.sum(units))

    def hand_over(self, power_kw: Iterable[Term] = ()) -> None:
        """Add to the program what has been written since the last call. `power_kw` is what the block draws."""
        program, new = self._program, np.array(self._new, np.intp)
        constraints = [each.constraint for each in self._requirements]
        sides = [single for each in constraints for single in _singles(each.terms)]
        sizes = column_sizes(self.terms(sides), self.terms(power_kw), new, self._whole, len(program.low))
        self._units = np.append(self._units, np.ones(len(program.low) - len(self._units)))
        free = np.setdiff1d(new, self._whole).astype(np.intp)
        self._units[free] = unit_for(sizes[free])
        sizes[free] /= self._units[free]
        program.low[free] /= self._units[free]
        program.high[free] /= self._units[free]
        program.make_whole(_variables_in(np.array(self._whole, np.intp)))
        if sides:
            self._require_all(self.terms(sides), sizes)
        cost = self.terms([total(self._costs)])
        if dearest := np.abs(program.by_column([cost])).max():
            program.pay(dearest, cost / dearest)
        elif self._costs:
            program.costs.append(cost)
        if self._ties:
            program.avoid(1, self.terms([total(self._ties)]), np.ones(1))
        for priority in {priority for _, priority, _ in self._slacks}:
            columns = np.array([column for column, own, _ in self._slacks if own == priority])
            program.penalise(priority, _variables_in(columns), max(self.hours) / sizes[columns])
            program.strict.add(priority)
        for column, _, breach in self._slacks:
            if breach:
                program.tell_of(self.terms([_variables_in(np.array(column))]), breach, 1e-4 * self._units[column])
        self._new, self._whole, self._requirements, self._costs, self._ties, self._slacks = [], [], [], [], [], []

    def terms(self, terms: Iterable[Term]) -> Terms:
        """As one array in the program's columns, which holds until more variables are handed over."""
        whole = stacked(terms)
        ((columns, factors),) = whole.parts
        units = np.append(self._units, 1)[np.minimum(columns, len(self._units))]
        return Terms(whole.constant, ((columns, factors * units),))

    def solution(self, solution: Solution) -> ProblemSolution:
        return ProblemSolution(lambda terms: solution.values(self.terms(terms)), solution.optimal)

    def _require_all(self, sides: Terms, sizes: Array) -> None:
        counts = [each.constraint.terms.constant.size for each in self._requirements]
        low, high = np.repeat([(each.constraint.low, each.constraint.high) for each in self._requirements], counts, 0).T
        units = unit_for(row_sizes(sides, sizes))
        rows = self._program.require(Constraint(sides / units, low / units, high / units))
        for each, end, count in zip(self._requirements, np.cumsum(counts).tolist(), counts, strict=True):
            each.rows, each.unit = (
                Rows(rows.numbers[end - count : end], each.constraint.terms),
                units[end - count : end],
            )

    def _weighted(self, price: float | Array, terms: list[Term]) -> list[Term]:
        return [weight * term for weight, term in zip((self.window.hours * price).tolist(), terms, strict=True)]


def _variables_in(columns: Indices) -> Terms:
    return Terms(np.zeros(columns.shape)[()], ((columns[None], 1.0),))


def _singles(term: Term) -> list[Term]:
    """An array times a variable is an array of terms."""
    return list(term.reshape(-1)) if getattr(term, "shape", ()) else [term]
