"""Foreseeing a load that repeats itself, such as a press or a thermostat."""

import numpy as np

from cosim.clock import Array, Mask

_LEAST_REPEATS = 4
"""Slices that must match those a period earlier, however short the period."""
_MISMATCH = 0.05
"""Of the squared change from slice to slice: how much a period may differ from the one before."""


class Cycles:
    """The latest values of each microgrid, and how well they match those from each number of slices earlier."""

    def __init__(self, count: int, longest: int) -> None:
        self._periods = np.arange(1, max(longest, 2) + 1)[:, None]
        self._latest, self._mismatch = np.zeros((2, len(self._periods), count))
        self._slices = np.zeros(count)

    def reset(self, which: Mask) -> None:
        self._slices[which] = self._mismatch[:, which] = 0

    def add(self, kw: Array) -> None:
        self._mismatch += (kw - self._latest) ** 2 * (self._periods <= self._slices)
        self._latest[1:], self._latest[0] = self._latest[:-1], kw
        self._slices += 1

    def total_ahead(self, slices: Array) -> Array:
        """The sum of the next values if the last period repeats. NaN where no period has been seen twice."""
        compared, ahead = self._slices - self._periods, np.full(len(slices), np.nan)
        mismatch = self._mismatch / np.maximum(compared, 1)
        repeats = (mismatch < _MISMATCH * mismatch[0] - 1e-12) & (compared >= np.maximum(self._periods, _LEAST_REPEATS))
        for number in np.flatnonzero(repeats.any(axis=0)):
            cycle = self._latest[repeats[:, number].argmax() :: -1, number]
            whole, rest = divmod(int(slices[number]), len(cycle))
            ahead[number] = whole * cycle.sum() + cycle[:rest].sum()
        return ahead
