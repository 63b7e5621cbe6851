"""Many series read together, step after step."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cosim.clock import Array, Clock, Span
from cosim.series.series import Series, stacked

_BLOCK_VALUES = 500_000
_BLOCK_STEPS = 1024


class Bank:
    """The means of many series at one step length. They are worked out a block of steps ahead, in bounded memory."""

    def __init__(self, members: Sequence[Series], clock: Clock, step: int) -> None:
        self._members = members
        self._read, self._clock, self._step = stacked(members), clock, step
        self._length = min(max(_BLOCK_VALUES // len(members), 1), _BLOCK_STEPS)
        self._first, self._is_wired = 0, any(member.is_wired for member in dict.fromkeys(members))
        self._block = np.empty((0, len(members)))

    def __reduce__(self) -> str | tuple[Any, ...]:
        """A copy reads its series anew."""
        return (Bank, (self._members, self._clock, self._step)) if type(self) is Bank else super().__reduce__()

    def steps(self, first: int, count: int) -> Array:
        """A read-only row for each of `count` steps from step number `first`, or for as many as the run has left."""
        count = min(count, self._clock.count(self._step) - first)
        if self._is_wired:
            return self._read(self._clock.edges(self._step, first, count))
        if first < self._first or first + count > self._first + len(self._block):
            edges = self._clock.edges(self._step, first, max(self._length, 2 * count - 1))
            self._first, self._block = first, np.ascontiguousarray(self._read(edges))
            self._block.flags.writeable = False
        return self._block[first - self._first : first - self._first + count]

    def over(self, span: Span) -> Array:
        """The mean of each series over a step, or over a part of one."""
        span = span.whole or span
        number, offset = divmod(span.start, self._step)
        if offset == 0 and not self._is_wired and span.end == min(span.start + self._step, self._clock.duration):
            row = int(number) - self._first
            return self._block[row] if 0 <= row < len(self._block) else self.steps(int(number), 1)[0]
        return self._read(np.array([span.start, span.end], dtype=float))[0]
