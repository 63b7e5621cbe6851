"""The sum of several series, such as a spot price and the fees on it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from cosim.clock import Array
from cosim.series.series import Series


class Sum(Series):
    """`span` is the time in which it is read. `then` applies to each value of the sum, before any averaging."""

    def __init__(
        self, members: Sequence[Series], span: tuple[float, float], then: Callable[[Array], Array] | None = None
    ) -> None:
        self.members, self.span, self.then = members, span, then

    def means(self, edges: Array) -> Array:
        if self.then is None:
            return self._total(edges)
        fine = np.union1d(edges, self.changes(edges[0], edges[-1]))
        areas = self.then(self._total(fine)) * np.diff(fine)
        return np.add.reduceat(areas, fine.searchsorted(edges[:-1])) / np.diff(edges)

    def bounds(self) -> tuple[float, float]:
        return self._bounds

    @property
    def rating(self) -> float:
        return super().rating if self.then else sum(member.rating for member in self.members)

    def map(self, function: Callable[[Array], Array]) -> Series:
        before = self.then
        return Sum(self.members, self.span, function if before is None else lambda values: function(before(values)))

    def changes(self, start: float, end: float) -> Array:
        return np.unique(np.concatenate([member.changes(start, end) for member in self.members]))

    @property
    def known_from(self) -> float:
        return max(member.known_from for member in self.members)

    def of(self, device: str) -> Series:
        members = [member.of(device) for member in self.members]
        return self if members == list(self.members) else Sum(members, self.span, self.then)

    def _total(self, edges: Array) -> Array:
        return np.sum([member.means(edges) for member in self.members], axis=0)

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        """The members' extremes need not fall together, so the sum is looked at piece by piece."""
        if self.is_wired:
            values = np.linspace(*np.sum([member.bounds() for member in self.members], axis=0))
            values = values if self.then is None else self.then(values)
            return float(values.min()), float(values.max())
        start, end = max(self.span[0], self.known_from), self.span[1]
        values = self.means(np.concatenate([[start], self.changes(start, end), [end]]))
        return float(values.min()), float(values.max())
