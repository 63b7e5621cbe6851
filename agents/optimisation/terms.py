"""Arrays of linear expressions. They add, scale, broadcast and compare as NumPy's arrays do."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from cosim.clock import Array, Indices

Part: TypeAlias = tuple[Indices, Array | float]
"""Columns of the program and their factors. The columns have one more axis in front, over which they are summed."""

NOTHING = 0
"""The column that stands where there is no variable. It is always 0."""
_MOST_PARTS = 32


@dataclass(slots=True, eq=False)
class Constraint:
    """Each of `terms` lies between the two bounds. `0 <= (x <= 5)` gives it both."""

    terms: "Terms"
    low: float | Array
    high: float | Array
    right: Any = 0.0
    """The right side as it was written, which has been taken off the terms."""

    def __le__(self, high: float) -> "Constraint":
        return Constraint(self.terms, self.low, high - self.right, self.right)

    def __ge__(self, low: float) -> "Constraint":
        return Constraint(self.terms, low - self.right, self.high, self.right)

    def __bool__(self) -> bool:
        raise TypeError("a constraint is neither true nor false; write `a <= x <= b` as two constraints")


class Terms:
    """An array of linear expressions, or a single one.

    By convention the last axis is the steps of a window, and the one before it the devices.
    """

    __slots__ = ("constant", "parts")
    __array_ufunc__ = None  # so that `array * terms` comes here

    def __init__(self, constant: Array, parts: tuple[Part, ...] = ()) -> None:
        self.constant, self.parts = constant, parts

    @property
    def shape(self) -> tuple[int, ...]:
        return self.constant.shape

    def __add__(self, other: "Terms | Array | float") -> "Terms":
        if isinstance(other := _operand(other), Terms):
            constant = self.constant + other.constant
            return _joined(constant, self._spread(constant.shape) + other._spread(constant.shape))
        constant = self.constant + other
        return Terms(constant, self._spread(constant.shape))

    def __mul__(self, other: Any) -> "Terms":
        if isinstance(other, Terms):
            if self.parts and other.parts:
                raise ValueError("the terms of a plan must be linear, and this one multiplies variables")
            return self * other.constant if self.parts else other * self.constant
        constant = self.constant * other
        return Terms(constant, tuple([(columns, factors * other) for columns, factors in self._spread(constant.shape)]))

    __radd__, __rmul__ = __add__, __mul__

    def __rmatmul__(self, matrix: Any) -> "Terms":
        """A vector, or a dense or sparse matrix, times terms of one axis."""
        if isinstance(matrix, np.ndarray):
            return (self * matrix).sum(-1)
        rows = matrix.tocsr()
        nth, sizes = np.arange(np.diff(rows.indptr).max(initial=0))[:, None], np.diff(rows.indptr)
        entries = np.minimum(rows.indptr[:-1] + nth, rows.nnz - 1)
        return (self[rows.indices[entries]] * (rows.data[entries] * (nth < sizes))).sum()

    def __iter__(self) -> Iterator["Terms"]:
        if not self.shape:
            raise TypeError("a single term is not a list of terms")
        return map(self.__getitem__, range(self.shape[0]))

    def __pow__(self, exponent: int) -> "Terms":
        return self if exponent == 1 else self * self

    def __neg__(self) -> "Terms":
        return Terms(-self.constant, tuple([(columns, -factors) for columns, factors in self.parts]))

    def __sub__(self, other: "Terms | Array | float") -> "Terms":
        if isinstance(other := _operand(other), Terms):
            constant = self.constant - other.constant
            negated = [(columns, -factors) for columns, factors in other._spread(constant.shape)]
            return _joined(constant, (*self._spread(constant.shape), *negated))
        constant = self.constant - other
        return Terms(constant, self._spread(constant.shape))

    def __rsub__(self, other: Array | float) -> "Terms":
        return -self + other

    def __truediv__(self, other: Array | float) -> "Terms":
        return self * (1 / other)

    def __le__(self, other: "Terms | Array | float") -> Constraint:
        return Constraint(self - other, -np.inf, 0, other)

    def __ge__(self, other: "Terms | Array | float") -> Constraint:
        return Constraint(self - other, 0, np.inf, other)

    def __eq__(self, other: "Terms | Array | float") -> Constraint:  # type: ignore[override]
        return Constraint(self - other, 0, 0, other)

    def __getitem__(self, key: Any) -> "Terms":
        inner = (slice(None), *key) if isinstance(key, tuple) else (slice(None), key)
        parts = [
            (columns[inner], factors if isinstance(factors, float) else filled(factors, columns.shape)[inner])
            for columns, factors in self.parts
        ]
        return Terms(self.constant[key], tuple(parts))

    def reshape(self, *shape: int) -> "Terms":
        return self[np.unravel_index(np.arange(self.constant.size).reshape(shape), self.shape)]

    def sum(self, axis: int = 0) -> "Terms":
        constant, inner = np.add.reduce(self.constant, axis), axis % len(self.shape) + 1

        def merged(values: Any) -> Any:
            moved = values if inner == 1 else np.moveaxis(values, inner, 1)
            return moved.reshape(moved.shape[0] * moved.shape[1], *constant.shape)

        parts = [
            (merged(columns), factors if isinstance(factors, float) else merged(filled(factors, columns.shape)))
            for columns, factors in self.parts
        ]
        return Terms(constant, tuple(parts))

    def sum_by(self, groups: Indices, count: int) -> "Terms":
        """For each of `count` groups, the sum of the rows that belong to it. `groups` rise."""
        firsts, sizes = groups.searchsorted(np.arange(count)), np.bincount(groups, minlength=count)
        nth = np.arange(sizes.max(initial=0))[:, None]
        return (self[np.minimum(firsts + nth, len(groups) - 1)] * (nth < sizes)[..., None]).sum()

    def at_steps(self, steps: Indices, otherwise: Array | float = 0.0) -> "Terms":
        """The terms of these steps, and `otherwise` for each negative one."""
        picked, absent = self[..., steps], steps < 0
        parts = [(np.where(absent, NOTHING, columns), factors) for columns, factors in picked.parts]
        return Terms(np.where(absent, otherwise, picked.constant), tuple(parts))

    def before(self, first: Array | float) -> "Terms":
        """For each step the terms of the step before, and for the first step `first`."""

        def later(values: Any, start: Any) -> Any:
            moved = np.empty_like(values, order="C")
            moved[..., :1], moved[..., 1:] = start, values[..., :-1]
            return moved

        parts = [
            (later(columns, NOTHING), f if isinstance(f, float) else later(filled(f, columns.shape), 0))
            for columns, f in self.parts
        ]
        return Terms(later(self.constant, first), tuple(parts))

    def value(self, x: Array) -> Array:
        """With `x` in the program's columns."""
        total = self.constant
        for columns, factors in self.parts:
            products = x[columns] * factors
            total = total + (products[0] if len(products) == 1 else products.sum(0))
        return total

    def _spread(self, shape: tuple[int, ...]) -> tuple[Part, ...]:
        own = self.constant.shape
        if shape == own:
            return self.parts
        padded = (1,) * (len(shape) - len(own)) + own

        def spread(values: Any) -> Any:
            return np.broadcast_to(values.reshape(len(values), *padded), (len(values), *shape))

        return tuple(
            (spread(columns), factors if isinstance(factors, float) else spread(filled(factors, columns.shape)))
            for columns, factors in self.parts
        )


def _operand(other: Any) -> Any:
    """Users may keep single terms in an array of NumPy's, or sum them with PySCIPOpt, which starts from its own 0."""
    if isinstance(other, np.ndarray):
        return stacked(other.flat).reshape(*other.shape) if other.dtype == object else other
    return sum(other.terms.values()) if type(other).__name__ == "Expr" else other


def _joined(constant: Array, parts: tuple[Part, ...]) -> Terms:
    """A single expression keeps each column once, since a recursion such as `x += (y - x) / 2` doubles its parts."""
    if len(parts) <= _MOST_PARTS or constant.shape:
        return Terms(constant, parts)
    columns, factors = flat(parts)
    columns, position = np.unique(columns, return_inverse=True)
    return Terms(constant, ((columns, np.bincount(position, factors).astype(float)),))


def flat(parts: Iterable[Part]) -> tuple[Indices, Array]:
    """All columns of the parts in one row, and the factor of each."""
    columns, factors = [np.empty(0, np.intp)], [np.empty(0)]
    for own, factor in parts:
        columns.append(own.ravel())
        factors.append(filled(factor, own.shape).ravel())
    return np.concatenate(columns), np.concatenate(factors)


def total(each: Iterable[Terms | float]) -> Terms:
    """The sum of many single expressions and numbers, faster than `sum`."""
    singles = list(each)
    constant = sum([one.constant if isinstance(one, Terms) else one for one in singles], np.float64(0))
    return _joined(constant, tuple([part for one in singles if isinstance(one, Terms) for part in one.parts]))  # type: ignore[arg-type]


def stacked(each: Iterable[Terms | float]) -> Terms:
    """Single expressions and numbers as one array."""
    singles = [one if isinstance(one, Terms) else Terms(np.float64(one)) for one in each]  # type: ignore[arg-type]
    sizes = np.array([sum([len(columns) for columns, _ in one.parts]) for one in singles], np.intp)
    used = np.arange(sizes.max(initial=0)) < sizes[:, None]
    columns, factors = np.full(used.shape, NOTHING), np.zeros(used.shape)
    columns[used], factors[used] = flat(part for one in singles for part in one.parts)
    return Terms(np.array([one.constant for one in singles], float), ((columns.T, factors.T),))


def filled(values: Any, shape: tuple[int, ...], kind: type = float) -> Any:
    """As `np.broadcast_to`, which takes longer for small arrays."""
    if getattr(values, "shape", None) == shape:
        return values
    full: Any = np.empty(shape, kind)
    full[...] = values
    return full
