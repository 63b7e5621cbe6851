"""An optimisation problem, stated as arrays: linear constraints, cones, switches, and linear or squared costs."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from agents.optimisation.terms import NOTHING, Constraint, Terms, filled, flat
from cosim.clock import Array, Indices, Mask

_TYPICAL_COST = 10
_TIE_BREAK = 1e-5


class Priority(IntEnum):
    """The rank of a soft limit. The higher one wins a conflict, and each ranks above cost.

    Its value is the price of missing the limit, as a multiple of the dearest real cost.
    """

    TARGET = 100
    """A device's target, such as a car's charge or a room's temperature."""
    CURTAILMENT = 300
    """Not curtailing a load in an outage. At other times that is a cost like any other."""
    LIMIT = 1000
    """A limit of the grid."""
    LOAD = 5000
    """Serving load in an island."""


class Stage(Enum):
    """Which solutions a refinement looks at."""

    RELAXED = auto()
    """All, even those whose switches are not yet whole."""
    WHOLE = auto()
    FINE = auto()
    """Those in which no other stage finds a fault. What it changes is so slight that the switches stay."""


class Rows(NamedTuple):
    """The constraints that one call of `require` has added."""

    numbers: Indices
    """In the shape of the terms. Negative where there is no row."""
    terms: Terms


@dataclass
class Square:
    """The cost `weight · (terms − centre)²`. The weight and the centre may be changed between two solves."""

    weight: Array | float
    terms: Terms
    centre: Array | float = 0.0


class Cone(NamedTuple):
    """√(x² + y²) ≤ radius, for each entry."""

    radius: Terms
    x: Terms
    y: Terms


@dataclass(frozen=True)
class Solution:
    """The value of each column of a program."""

    x: Array
    optimal: bool = True
    """False for the best solution of a solve that ran out of time or into numerical trouble."""
    row_duals: Callable[[], Array] | None = None

    def values(self, terms: Terms) -> Array:
        return terms.value(self.x)

    def duals(self, rows: Rows) -> Array:
        """By how much the cost rises if the right side of each constraint rises by 1, with the switches held."""
        if self.row_duals is None:
            raise ValueError("this solution has no duals, since the solver did not finish or solved it in parts")
        return np.append(self.row_duals(), 0)[rows.numbers]

    def knows(self, terms: Terms) -> bool:
        """False for variables that were added after it was found."""
        return all(columns.max() < len(self.x) for columns, _ in terms.parts)


class Program:
    """Variables, constraints and costs, each added for many devices and steps at once. `Solver` solves it.

    `where` leaves some out: such a variable is 0, and such a constraint is not stated.

    Args:
        step_hours: The step of a plan, whose costs are then scaled for the solver. Without it they stay as stated.
    """

    def __init__(self, step_hours: float | None = None) -> None:
        self._step_hours, self._is_scaled = step_hours or 1.0, step_hours is not None
        self.low, self.high = np.zeros(NOTHING + 1), np.zeros(NOTHING + 1)
        self.row_low, self.row_high = np.empty(0), np.empty(0)
        self.rows: list[Rows] = []
        self.families: dict[str, list[Rows]] = {}
        """The constraints that were given a name."""
        self.rare: list[Indices] = []
        """The numbers of rows that seldom bind."""
        self.cones: list[Cone] = []
        self.whole, self.guess = np.empty(0, np.intp), np.empty(0)
        """The columns of the switches, and a likely value for each, or NaN."""
        self._whole_steps = np.empty(0, np.intp)
        self.counted: list[Indices] = []
        """The columns of switches that follow each other in time."""
        self.is_hard = False
        """Its relaxation says little, as with pulses, so the search ends when it has long found nothing better."""
        self.costs: list[Terms] = []
        self.squares: list[Square] = []
        self.ties: list[Terms] = []
        self.penalties: list[tuple[float, Terms]] = []
        """Each priority with slacks of that priority, in kWh."""
        self.strict: set[float] = set()
        """The priorities whose rank the solver verifies, since the kWh of some of their slacks are an estimate."""
        self.refinements: list[tuple[Stage, Callable[[Solution], bool]]] = []
        self.verifications: list[Callable[[Solution], list[tuple[str, float]]]] = []
        """Each looks at the solution that is taken, and gives warnings with their severity."""
        self.dearest = 0.0
        """The highest price so far, of which a `Priority` is a multiple."""
        self._breaches: list[tuple[Terms, str, float]] = []

    def copy(self) -> "Program":
        """A program with the same columns and rows, which can be changed without changing this one."""
        other = copy(self)
        vars(other).update({name: copy(value) for name, value in vars(self).items()}, families={})
        return other

    def variables(self, shape: tuple[int, ...], low: Any = 0.0, high: Any = np.inf, where: Any = None) -> Terms:
        low, high, first = filled(low, shape), filled(high, shape), len(self.low)
        if _is_everywhere(where):
            columns = np.arange(first, first + low.size).reshape(shape)
        else:
            where = filled(where, shape, bool)
            columns, low, high = _numbered(where, first, NOTHING), low[where], high[where]
        self.low, self.high = np.concatenate([self.low, low.ravel()]), np.concatenate([self.high, high.ravel()])
        return Terms(np.zeros(shape), ((columns[None], 1.0),))

    def switches(self, shape: tuple[int, ...], where: Any = None, whole: Any = True, guess: Any = np.nan) -> Terms:
        """Variables that are 0 or 1. Where `whole` is false they may be anything between.

        The solver first tries `guess`, and without one rounds up. So let 1 be the choice that does no harm.
        """
        switches = self.variables(shape, 0, 1, where)
        self.make_whole(switches, whole, guess, by_step=True)
        return switches

    def make_whole(self, variables: Terms, where: Any = True, guess: Any = np.nan, by_step: bool = False) -> None:
        """Make variables integers. `by_step` says that their last axis is the steps."""
        columns = _columns(variables)
        chosen = (columns != NOTHING) & where
        self.whole = np.concatenate([self.whole, columns[chosen]])
        self.guess = np.concatenate([self.guess, filled(guess, columns.shape)[chosen]])
        steps = np.nonzero(chosen)[-1] if by_step else np.zeros(np.count_nonzero(chosen), np.intp)
        self._whole_steps = np.concatenate([self._whole_steps, steps])

    def relax_after(self, steps: int) -> None:
        """Let the switches so far be fractions after so many steps, where they only put a value on the first ones."""
        kept = self._whole_steps < steps
        self.whole, self.guess, self._whole_steps = self.whole[kept], self.guess[kept], self._whole_steps[kept]

    def count(self, switches: Terms) -> None:
        """Let the search branch on how many of each device's switches are on so far, along the last axis.

        Beside a store it hardly matters in which steps a unit runs, so a branch on one switch proves little.
        """
        self.counted += list(_columns(switches).reshape(-1, switches.shape[-1]))

    def require(self, constraint: Constraint, where: Any = None, name: str = "") -> Rows:
        """Add linear constraints. With a `name` they join that one of `families`."""
        terms, first = constraint.terms, len(self.row_low)
        low, high = constraint.low - terms.constant, constraint.high - terms.constant
        if _is_everywhere(where):
            numbers = np.arange(first, first + low.size).reshape(terms.shape)
        else:
            where = filled(where, terms.shape, bool)
            numbers, low, high = _numbered(where, first, -1), low[where], high[where]
        self.row_low = np.concatenate([self.row_low, low.ravel()])
        self.row_high = np.concatenate([self.row_high, high.ravel()])
        self.rows.append(rows := Rows(numbers, terms))
        if name:
            self.families.setdefault(name, []).append(rows)
        return rows

    def require_in_circle(self, x: Terms, y: Terms, radius: Terms | Array | float) -> None:
        """Add the second-order cones √(x² + y²) ≤ radius, as for an apparent power. `x` has the shape of all."""
        if x.constant.size:
            nothing = Terms(np.zeros(x.shape))
            self.cones.append(Cone(nothing + radius, x, nothing + y))

    def require_rarely_binding(self, constraint: Constraint, where: Any = None) -> Rows:
        """As `require`, and as exact. The simplex takes in each row only once a solution breaks it."""
        rows = self.require(constraint, where)
        self.rare.append(rows.numbers[rows.numbers >= 0])
        return rows

    def pay(self, price: Any, terms: Terms, hours: Array | None = None) -> None:
        """`price` for each unit of the terms, and with `hours` for each of those, as for a price per kWh on a power."""
        if np.count_nonzero(price):
            dearest = float(np.maximum.reduce(np.abs(price), None))
            self.costs.append(terms * (price if hours is None else price * hours))
            # A slack in kWh competes with the cost of a start over a step, which may be far shorter than an hour.
            self.dearest = max(self.dearest, dearest / min(self._step_hours, 1) if hours is None else dearest)

    def pay_square(self, weight: Array | float, terms: Terms) -> Square:
        """Add the cost `weight · terms²` for each of the terms. No weight may be negative."""
        if np.any(np.less(weight, 0)):
            raise ValueError("the weight of a square may not be negative, since the cost would not be convex")
        if self._is_scaled:
            reach = np.nan_to_num(np.abs(self.bounds(terms)), posinf=1).max(0)
            self.dearest = max(self.dearest, np.max(2 * weight * reach, initial=0) / min(self._step_hours, 1))
        self.squares.append(Square(weight, terms))
        return self.squares[-1]

    def pay_square_over(self, weight: Array | float, terms: Terms, over: Terms) -> None:
        """Add the cost `weight · terms² / over`, which is convex, and holds `over` at 0 or above."""
        quotient = self.variables(terms.shape, -np.inf)
        self.require_in_circle(quotient - over, 2 * terms, quotient + over)
        self.pay(weight, quotient)

    def avoid(self, weight: Any, terms: Terms, hours: Array) -> None:
        """Among plans of equal cost, prefer the one with less of these."""
        self.ties.append(terms * (weight * hours))

    def penalise(self, priority: Priority, terms: Terms, weight: Any = 1.0) -> None:
        """`weight` turns the terms into kWh."""
        self.penalties.append((float(priority), terms * weight))

    def slack(self, priority: Priority, shape: tuple[int, ...], weight: Any = 1.0, where: Any = None) -> Terms:
        """By how much a soft limit is missed, so that a plan always exists."""
        slack = self.variables(shape, where=where)
        self.penalise(priority, slack, weight)
        return slack

    def tell_of(self, slack: Terms, text: str, least: float = 1e-4) -> None:
        """Have a warning if a slack is above `least`. `{}` in the text stands for the greatest amount."""
        self._breaches.append((slack, text, least))

    def refine(self, check: Callable[[Solution], bool], stage: Stage = Stage.WHOLE) -> None:
        """Hold back what is rarely needed. `check` looks at a solution, and says whether it has changed the program."""
        self.refinements.append((stage, check))

    def confine(self, variables: Terms, low: Any, high: Any, where: Any = True) -> None:
        """Give variables other bounds."""
        columns = _columns(variables) if where is True else np.where(where, _columns(variables), NOTHING)
        self.low[columns], self.high[columns] = low, high
        self.low[NOTHING] = self.high[NOTHING] = 0

    def move(self, rows: Rows, low: Any = -np.inf, high: Any = np.inf, where: Any = True) -> None:
        """Give the terms of rows other bounds. Without any, the rows hold nothing."""
        chosen = (rows.numbers >= 0) & where
        self.row_low[rows.numbers[chosen]] = (low - rows.terms.constant)[chosen]
        self.row_high[rows.numbers[chosen]] = (high - rows.terms.constant)[chosen]

    def bounds(self, terms: Terms) -> tuple[Array, Array]:
        """The least and the greatest values that the bounds of the variables allow."""
        low = high = terms.constant
        for columns, factors in terms.parts:
            used = np.where(factors != 0, columns, NOTHING)
            ends = self.low[used] * factors, self.high[used] * factors
            low, high = low + np.minimum(*ends).sum(0), high + np.maximum(*ends).sum(0)
        return low, high

    @property
    def size(self) -> tuple[int, ...]:
        """It changes whenever anything is added."""
        costs = len(self.costs) + len(self.ties) + len(self.squares)
        return len(self.low), len(self.rows) + len(self.cones), costs, len(self.refinements)

    def objective(self) -> tuple[Array, float]:
        """The factor of each column, and what a unit of cost counts in them. The squares are not in it.

        It is scaled so that a plan does not depend on the currency or the step.
        """
        cost, dearest, scale = self.by_column(self.costs), self.dearest or 1, 1.0
        if self._is_scaled:
            prices = np.abs(cost[cost != 0])
            middle = len(prices) // 2
            scale = _TYPICAL_COST / (
                np.partition(prices, middle)[middle] if len(prices) else dearest * self._step_hours
            )
        objective = cost * scale + self.by_column(self.ties) * (_TYPICAL_COST * _TIE_BREAK / self._step_hours)
        if self.penalties:
            objective += self.by_column([terms * rank for rank, terms in self.penalties]) * (dearest * scale)
        return objective, scale

    def cost(self, solution: Solution) -> float:
        """What `pay` and `pay_square` come to. Tie-breaks and missed soft limits are not in it."""
        squares = [each.weight * (solution.values(each.terms) - each.centre) ** 2 for each in self.squares]
        return float(sum(np.sum(each) for each in (*map(solution.values, self.costs), *squares)))

    def breaches(self, solution: Solution) -> list[tuple[str, float]]:
        """The warning and the amount for each soft limit that is missed."""
        amounts = [(text, float(solution.values(slack).max(initial=0)), least) for slack, text, least in self._breaches]
        missed = [(text.replace("{}", f"{amount:.4g}"), amount) for text, amount, least in amounts if amount > least]
        return missed + [each for verify in self.verifications for each in verify(solution)]

    def by_column(self, sums: Sequence[Terms]) -> Array:
        """The factor of each column in the sum of all these terms."""
        total = np.bincount(*flat([part for terms in sums for part in terms.parts]), len(self.low)).astype(float)
        total[NOTHING] = 0
        return total


def _is_everywhere(where: Any) -> bool:
    return where is None or np.count_nonzero(where) == np.size(where)


def _numbered(where: Mask, first: int, otherwise: int) -> Indices:
    return np.where(where, where.cumsum().reshape(where.shape) + (first - 1), otherwise)


def _columns(variables: Terms) -> Indices:
    return variables.parts[0][0][0]
