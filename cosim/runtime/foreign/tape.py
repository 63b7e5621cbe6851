"""The outputs of foreign simulators, each with the time from which it holds."""

import heapq
from collections.abc import Iterable
from itertools import count
from typing import NamedTuple

import numpy as np

from cosim.clock import Array, Indices
from cosim.fleet import Arrays
from cosim.loading.scalar_fleet import is_rate
from cosim.runtime.runners.wire_buffers import HeldValue


class Update(NamedTuple):
    key: str
    positions: Indices
    values: Array


class Tape:
    """mosaik hands a slower receiver only the latest of several outputs, and a mean needs them all.

    It has an array for each key, with an entry for each member of a fleet or team. Each reader has a tape of its own.
    """

    def __init__(self, keys: Iterable[str], size: int, powers_at_first: float = 0.0) -> None:
        self._held: Arrays = {key: np.full(size, powers_at_first if is_rate(key) else np.nan) for key in keys}
        self._time, self._serial = 0, count()
        self._queue: list[tuple[int, int, Update]] = []

    def add(self, time: int, update: Update) -> None:
        heapq.heappush(self._queue, (time, next(self._serial), update))

    def play(self, until: int) -> list[HeldValue]:
        """All that held since the last call."""
        played = []
        while self._time < until:
            records = self.now()
            end = min(self.next_change, until)
            played.append(HeldValue(self._time, end, records))
            self._time = int(end)
        return played

    def now(self) -> Arrays:
        """What holds at the moment up to which it has been played."""
        while self._queue and self._queue[0][0] <= self._time:
            key, positions, values = heapq.heappop(self._queue)[2]
            self._held = self._held | {key: self._held[key].copy()}
            self._held[key][positions] = values
        return self._held

    @property
    def next_change(self) -> float:
        return self._queue[0][0] if self._queue else np.inf
