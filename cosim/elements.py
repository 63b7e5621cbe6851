"""A network's buses and branches as results name them, and the limits that hold at each."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from cosim.clock import Array

PHASES = "abc"
PHASE_VOLTAGES = ("vm_a_pu", "vm_b_pu", "vm_c_pu")
BRANCH_FLOWS = ("p_kw", "q_kvar", "current_a")
# A planner that sits exactly on a limit misses it by its solver's tolerance.
_MARGIN_PU = 1e-4
_MARGIN_PERCENT = 0.01


@dataclass(frozen=True)
class Elements:
    """The buses and branches, by the names that results give them: `bus:2`, `line:0`, `trafo:0`."""

    buses: Sequence[str] = ()
    branches: Sequence[str] = ()
    labels: Sequence[str] = ()
    """The network's own name for each bus, then for each branch. May be empty texts."""
    ends: Sequence[tuple[int, int]] = ()
    """Each branch's two buses, as positions in `buses`."""
    couplers: Sequence[tuple[int, int]] = ()
    """Buses that are joined by something without a loading, such as a closed switch."""
    connections: Sequence[int] = ()
    """The buses at which the main grid connects."""
    places: Sequence[tuple[float, float]] | None = None
    lengths_km: Sequence[float] = ()
    """Of each branch. A transformer has 0."""
    open: Sequence[int] = ()
    """The branches that are switched off in the network, as positions in `branches`."""

    def title(self, position: int) -> str:
        """The name and label of a bus, or of a branch, which is counted on from the last bus."""
        count, label = len(self.buses), self.labels[position]
        name = self.buses[position] if position < count else self.branches[position - count]
        return f"{name} ({label})" if label else name


class Solved(Protocol):
    @property
    def voltages_pu(self) -> Array: ...
    @property
    def loading_percent(self) -> Array: ...


class Excess(NamedTuple):
    """The worst breach of one kind of limit."""

    key: str
    """`vm_min_pu`, `vm_max_pu` or `max_loading_percent`."""
    place: str
    value: float
    limit: float
    others: int
    """At how many more rows that kind of limit is breached."""

    @property
    def amount(self) -> float:
        return abs(self.value - self.limit)


class NetworkLimits:
    """What is limited in a power flow, as rows: the voltage of each bus, phase after phase, then each loading."""

    def __init__(self, elements: Elements, phases: int, band_pu: Array, max_loading_percent: Array) -> None:
        self._elements, self.phases, buses = elements, phases, len(elements.buses)
        self.vm_min_pu, self.vm_max_pu, self.max_loading_percent = band_pu[0], band_pu[1], max_loading_percent
        self.low = np.concatenate([np.tile(self.vm_min_pu, phases), np.full(len(max_loading_percent), -np.inf)])
        self.high = np.concatenate([np.tile(self.vm_max_pu, phases), max_loading_percent])
        self.is_voltage = np.arange(len(self.low)) < phases * buses
        self.positions = np.concatenate([np.tile(np.arange(buses), phases), np.arange(len(max_loading_percent))])
        """Each row's position among the buses, or among the branches."""
        self.margin = np.where(self.is_voltage, _MARGIN_PU, _MARGIN_PERCENT)
        """By how much a row may be past its limit before that is a breach."""
        self._least, self._most = self.low - self.margin, self.high + self.margin

    def values(self, flow: Solved) -> Array:
        """NaN for what is dark, and for a phase that a bus does not have."""
        return np.concatenate([flow.voltages_pu.ravel(), flow.loading_percent])

    def place(self, row: int) -> str:
        buses, position = len(self._elements.buses), int(self.positions[row])
        if not self.is_voltage[row]:
            return self._elements.title(buses + position)
        return self._elements.title(position) + (f" on phase {PHASES[row // buses]}" if self.phases > 1 else "")

    def excesses(self, values: Array) -> Iterator[Excess]:
        under, over = values < self._least, values > self._most
        if not (under | over).any():
            return
        for key, breached, limits in (
            ("vm_min_pu", under, self.low),
            ("vm_max_pu", over & self.is_voltage, self.high),
            ("max_loading_percent", over & ~self.is_voltage, self.high),
        ):
            if len(rows := np.flatnonzero(breached)):
                worst = int(rows[np.abs(values[rows] - limits[rows]).argmax()])
                yield Excess(key, self.place(worst), float(values[worst]), float(limits[worst]), len(rows) - 1)
