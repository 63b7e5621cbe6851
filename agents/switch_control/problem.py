"""What one solve is given, and what it gives back, as plain arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.planning.parts.tank import Store
from agents.switch_control.voltage import Voltages
from cosim.clock import Array


@dataclass(frozen=True)
class SwitchProblem:
    """The towers and plants of one section of the network, over one window."""

    stores: Sequence[Store]
    """The towers first."""
    towers: int
    gap_kw: Array
    """Demand less supply in each step, without these devices."""
    steps: int
    """How many steps the window has. Any further ones only put a value on the levels at its end."""
    applied: int = 1
    """How many steps are carried out before the next plan."""
    voltages: Voltages | None = None
    planned_kw: Array | None = None
    """By step and device: a parent's plan."""
    room_kw: Array | None = None
    """The least and the most that they may draw together within the limits of the connection, for each step."""
    pulses_count: bool = False
    """The grid's step is short enough for those limits to see a pulse."""

    @property
    def hours(self) -> Array:
        return self.stores[0].hours

    @cached_property
    def range_kw(self) -> tuple[Array, Array]:
        """The least and the greatest power, by step and device."""
        return np.array([s.low_kw for s in self.stores]).T, np.array([s.high_kw for s in self.stores]).T


@dataclass(frozen=True)
class SwitchSchedule:
    """Each step in parts, in the order in which they run. All powers are constant within a part."""

    shares: Array
    """By step and part."""
    power_kw: Array
    """By step, part and device."""
    optimal: bool

    @cached_property
    def mean_kw(self) -> Array:
        """By step and device."""
        return np.einsum("km,kmi->ki", self.shares, self.power_kw)

    def mean_square_kw2(self, gap_kw: Array) -> Array:
        """Of the gap that is left in each step (Dkhili et al., eq. 36 to 38)."""
        return (self.shares * (gap_kw[:, None] + self.power_kw.sum(axis=2)) ** 2).sum(axis=1)
