"""The network as it runs: what a power flow is given, and what it gives back."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cosim.capability import Capability
from cosim.clock import Array, Indices, Mask, Span
from cosim.elements import BRANCH_FLOWS, PHASE_VOLTAGES
from cosim.fleet import Wanted

Phasors = NDArray[np.complex128]


@dataclass(frozen=True)
class Outages:
    """What is out of service at one moment."""

    grid: bool = False
    lines: frozenset[int] = frozenset()
    """Positions among the network's branches."""
    devices: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Tap:
    """The tap of one transformer."""

    element: int
    """The transformer's position in `Elements.branches`."""
    bus: int | str
    """Its low side."""
    lowest: int
    highest: int
    start: int
    raising: int
    """The step that raises the low side: 1 or -1, and 0 for a phase shifter."""
    own: str = ""
    """Its name in `Flow.positions`, if a feeder's own regulator moves it."""


class Conditions(NamedTuple):
    """What a power flow depends on beside the devices' power. The defaults leave the network as it was read."""

    span: Span | None = None
    """The time, for the shapes of a feeder's own loads."""
    vm_pu: float | None = None
    """At the grid connection."""
    taps: Mapping[int, int] = {}
    """By the transformer's position among the branches."""
    positions: Mapping[str, float] | None = None
    """Where a feeder's own regulators and capacitors start from. Default: where the last power flow left them."""
    frozen: bool = False
    """They stay there."""


@dataclass(frozen=True)
class Units:
    """Every device as an island sees it: where it is, what it wants, and what it can do."""

    nodes: Indices
    kva: Phasors
    online: Mask
    capability: Capability


class BranchFlows(NamedTuple):
    """What flows in each branch. One that is open or dark carries nothing, and has a loading of NaN."""

    kva: Phasors
    """Into the branch at its first bus, all phases together."""
    current_a: Array
    """There, in the phase with the highest."""
    loading: Phasors
    """A row for each terminal, which is an end or a phase at one. The magnitude is the terminal's loading in percent,
    and the angle is that of the power into the branch."""

    @property
    def records(self) -> dict[str, Array]:
        return dict(zip(BRANCH_FLOWS, (self.kva.real, self.kva.imag, self.current_a), strict=True))


class IslandBalance(NamedTuple):
    """How one island with devices has settled."""

    units: Indices | slice
    """Its devices that are online, as positions in `Units`."""
    forming: Mask
    """Which of those form the grid. None does in a dark island."""
    frequency_pu: float
    """Its steady frequency, by the units' droop. NaN if it is dark."""
    buses: Mask
    """Which of the network's buses lie in it."""
    own_load_kw: float = 0.0
    """The demand of the network's own loads there."""


def _no_branches() -> BranchFlows:
    return BranchFlows(np.empty(0, complex), np.empty(0), np.empty((0, 0), complex))


@dataclass(frozen=True, slots=True)
class Flow:
    """One solved power flow. Voltages and loadings are NaN where it has no solution, and where the network is dark."""

    __not_saved__ = ("branches",)

    exchange_kva: complex
    losses_kw: float
    own_kw: float
    """Drawn by the network's own loads, generators and shunts."""
    own_load_kw: float
    vm_pu: Array
    loading_percent: Array
    converged: bool = True
    own_unserved_kw: float = 0.0
    phase_vm_pu: Array | None = None
    """In three phases: a row for each. `vm_pu` is the mean of those that a bus has."""
    unbalance_percent: Array | None = None
    positions: Mapping[str, float] = field(default_factory=dict)
    """Of a feeder's own regulators and capacitors, by their names."""
    faults: Sequence[str] = ()
    """The feeder's own controls that did not settle."""
    branches: Callable[[], BranchFlows] = _no_branches
    """Works out the branches' flows, which most power flows are never asked for."""
    islands: Sequence[IslandBalance] = ()

    @property
    def frequency_pu(self) -> float:
        """That of the lit island which is farthest from nominal. 1 without islands, and NaN if all are dark."""
        lit = [island.frequency_pu for island in self.islands if not math.isnan(island.frequency_pu)]
        return max(lit, key=lambda each: abs(each - 1), default=math.nan if self.islands else 1.0)

    @property
    def bus_frequency_pu(self) -> Array:
        """At each bus. NaN where there is no voltage."""
        frequency_pu = np.where(np.isnan(self.vm_pu) & self.converged, np.nan, 1.0)
        for island in self.islands:
            frequency_pu[island.buses] = island.frequency_pu
        return frequency_pu

    @property
    def voltages_pu(self) -> Array:
        """A row for each phase, or one row in a balanced power flow."""
        return self.vm_pu[None] if self.phase_vm_pu is None else self.phase_vm_pu

    @property
    def by_phase(self) -> dict[str, Array]:
        """What is recorded of each bus beside `vm_pu`."""
        if self.phase_vm_pu is None or self.unbalance_percent is None:
            return {}
        return dict(zip(PHASE_VOLTAGES, self.phase_vm_pu, strict=True), unbalance_percent=self.unbalance_percent)


class Plant(ABC):
    """Solves one network again and again."""

    @abstractmethod
    def solve(self, kva: Phasors) -> Flow:
        """The intact network, with the devices drawing `kva` at each node."""

    @abstractmethod
    def settle(self, units: Units, outages: Outages) -> tuple[Flow, Phasors, Mask]:
        """The network with outages, its islands balanced. Also gives each unit's power, and whether it is live."""

    def settle_many(self, units: Units, outages: Outages) -> tuple[Phasors, Mask, Array]:
        """`settle` for each row of `units`, which share their `nodes`. Also gives the network's own unserved load."""
        rows = zip(units.kva, units.online, strict=True)
        settled = [self.settle(Units(units.nodes, *row, units.capability.at(n)), outages) for n, row in enumerate(rows)]
        flows, kva, live = zip(*settled, strict=True)
        return np.array(kva), np.array(live), np.array([flow.own_unserved_kw for flow in flows])

    @abstractmethod
    def adjust(self, conditions: Conditions) -> None:
        """They hold for all power flows from here on."""


class RegulatedState(NamedTuple):
    """Arrays have an entry for each device of the regulation."""

    flow: Flow
    kva: Phasors
    taps: Array
    """NaN for an inverter."""
    until: float
    """When the next tap is due to move."""
    faults: Mapping[str, str]
    """The devices that did not settle."""


class Regulation(ABC):
    """The devices that answer to the voltage within a power flow: inverters on a curve, and tap changers."""

    tap_changers: Mapping[str, Tap]
    """By the device's name."""
    pinned: Mapping[int, int]
    """The taps of the last power flow, as its `Conditions` had them."""

    @abstractmethod
    def resume(self, taps: Array, span: Span | None) -> None:
        """Start from these taps, for a step that is solved once: a tap moves if its delay is shorter than the step."""

    @abstractmethod
    def settle(
        self,
        solve: Callable[[Phasors], Flow],
        wanted_kva: Phasors,
        told: Wanted,
        conditions: Conditions,
        outages: Outages,
    ) -> RegulatedState:
        """`solve` is the plant's power flow with these devices drawing what it is given. Its last call is final."""
