"""One window's mixed-integer linear program, stated as arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum, IntEnum, auto
from typing import Any, NamedTuple

import numpy as np

from agents.optimisation.terms import NOTHING, Constraint, Part, Terms, filled
from cosim.clock import Array, Indices, Mask

_TYPICAL_COST = 10
_TIE_BREAK = 1e-5


class Priority(IntEnum):
    """The price of missing a soft limit, as a multiple of the dearest real cost. The higher one wins a conflict."""

    TARGET = 100
    CURTAILMENT = 300
    """Of a load in an outage. At other times it is a cost like any other."""
    LIMIT = 1000
    LOAD = 5000


class Stage(Enum):
    """Which solutions a refinement looks at."""

    RELAXED = auto()
    """All, even those whose switches are not yet whole."""
    WHOLE = auto()
    FINE = auto()
    """Those in which no other stage finds a fault. What it changes is so slight that the switches stay."""


@dataclass(frozen=True)
class Solution:
    x: Array
    optimal: bool = True
    """False for the best solution of a solve that ran out of time or into numerical trouble."""

    def values(self, terms: Terms) -> Array:
        return terms.value(self.x)

    def knows(self, terms: Terms) -> bool:
        """False for variables that were added after it was found."""
        return all(columns.max() < len(self.x) for columns, _ in terms.parts)


class Rows(NamedTuple):
    """What one call of `require` has added."""

    numbers: Indices
    """In the shape of the terms. Negative where there is no row."""
    terms: Terms


class Program:
    """Blocks add variables, constraints and costs, each for many devices and steps at once.

    `where` leaves some out: such a variable is 0, and such a constraint is not stated.
    """

    def __init__(self, step_hours: float) -> None:
        self._step_hours = step_hours
        self.low, self.high = np.zeros(NOTHING + 1), np.zeros(NOTHING + 1)
        self.row_low, self.row_high = np.empty(0), np.empty(0)
        self.rows: list[Rows] = []
        self.rare: list[Indices] = []
        """The numbers of rows that seldom bind."""
        self.whole, self.guess = np.empty(0, np.intp), np.empty(0)
        """The columns of the switches, and a likely value for each, or NaN."""
        self.is_hard = False
        """Its relaxation says little, as with pulses, so the search ends when it has long found nothing better."""
        self.costs: list[Terms] = []
        self.ties: list[Terms] = []
        self.penalties: list[Terms] = []
        self.refinements: list[tuple[Stage, Callable[[Solution], bool]]] = []
        self._dearest = 0.0
        self._breaches: list[tuple[Terms, str]] = []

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
        self.make_whole(switches, whole, guess)
        return switches

    def make_whole(self, variables: Terms, where: Any = True, guess: Any = np.nan) -> None:
        columns = _columns(variables)
        chosen = (columns != NOTHING) & where
        self.whole = np.concatenate([self.whole, columns[chosen]])
        self.guess = np.concatenate([self.guess, filled(guess, columns.shape)[chosen]])

    def require(self, constraint: Constraint, where: Any = None) -> Rows:
        (terms, low, high), first = constraint, len(self.row_low)
        if _is_everywhere(where):
            numbers, constant = np.arange(first, first + terms.constant.size).reshape(terms.shape), terms.constant
        else:
            where = filled(where, terms.shape, bool)
            numbers, constant = _numbered(where, first, -1), terms.constant[where]
        self.row_low = np.concatenate([self.row_low, low - constant.ravel()])
        self.row_high = np.concatenate([self.row_high, high - constant.ravel()])
        self.rows.append(Rows(numbers, terms))
        return self.rows[-1]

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
            self._dearest = max(self._dearest, dearest / min(self._step_hours, 1) if hours is None else dearest)

    def avoid(self, weight: Any, terms: Terms, hours: Array) -> None:
        """Among plans of equal cost, prefer the one with less of these."""
        self.ties.append(terms * (weight * hours))

    def penalise(self, priority: Priority, terms: Terms, weight: Any = 1.0) -> None:
        """`weight` turns the terms into kWh."""
        self.penalties.append(terms * (float(priority) * weight))

    def slack(self, priority: Priority, shape: tuple[int, ...], weight: Any = 1.0, where: Any = None) -> Terms:
        """By how much a soft limit is missed, so that a plan always exists."""
        slack = self.variables(shape, where=where)
        self.penalise(priority, slack, weight)
        return slack

    def tell_of(self, slack: Terms, text: str) -> None:
        """Have a warning if any of the slack is used. `{}` in the text stands for the greatest amount."""
        self._breaches.append((slack, text))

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
        return len(self.low), len(self.rows), len(self.costs) + len(self.ties), len(self.refinements)

    def objective(self) -> Array:
        """Scaled so that the plan does not depend on the currency or the step."""
        cost = self._by_column(self.costs)
        prices = np.abs(cost[cost != 0])
        typical = np.partition(prices, len(prices) // 2)[len(prices) // 2] if len(prices) else self._step_hours
        objective = cost / typical + self._by_column(self.ties) * (_TIE_BREAK / self._step_hours)
        if self.penalties:
            objective += self._by_column(self.penalties) * ((self._dearest or 1) / typical)
        return objective * _TYPICAL_COST

    def breaches(self, solution: Solution) -> list[tuple[str, float]]:
        """The warning and the amount for each soft limit that is missed."""
        amounts = [(text, float(solution.values(slack).max(initial=0))) for slack, text in self._breaches]
        return [(text.replace("{}", f"{amount:.4g}"), amount) for text, amount in amounts if amount > 1e-4]

    def _by_column(self, sums: list[Terms]) -> Array:
        parts: list[Part] = [part for terms in sums for part in terms.parts]
        if not parts:
            return np.zeros(len(self.low))
        columns = np.concatenate([columns.ravel() for columns, _ in parts])
        factors = np.concatenate([filled(factors, columns.shape).ravel() for columns, factors in parts])
        total: Any = np.bincount(columns, factors, len(self.low))
        total[NOTHING] = 0
        return total


def _is_everywhere(where: Any) -> bool:
    return where is None or np.count_nonzero(where) == np.size(where)


def _numbered(where: Mask, first: int, otherwise: int) -> Indices:
    return np.where(where, where.cumsum().reshape(where.shape) + (first - 1), otherwise)


def _columns(variables: Terms) -> Indices:
    return variables.parts[0][0][0]
