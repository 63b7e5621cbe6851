"""Our values on their way to the inputs of foreign simulators."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cosim.clock import Array, Mask


class OutboxConnection(NamedTuple):
    """One connection. The simulator sees it coming from an entity with the sender's name."""

    sender: str
    receiver: str
    attr: str
    scale: float


class Outbox:
    """A value is sent at each step of its receiver, and in between only when it changes, as it may trigger a step."""

    def __init__(self, lines: Sequence[OutboxConnection]) -> None:
        self.lines, self._scales = lines, np.array([line.scale for line in lines])
        self.values: Array = np.full(len(lines), np.nan)
        """NaN for a line without a value. The simulator is then not sent the last one again."""
        self.data: dict[str, dict[str, float]] = {}
        """As mosaik takes it. The attribute of a line is its number."""

    def put(self, ours: Array, is_step: bool | Mask) -> None:
        values, self.data = ours * self._scales, {}
        fresh = np.flatnonzero(~np.isnan(values) & (is_step | (values != self.values)))
        for number, value in zip(fresh.tolist(), values[fresh].tolist(), strict=True):
            self.data.setdefault(self.lines[number].sender, {})[str(number)] = value
        self.values = values
