"""A network as plain arrays, free of pandapower. The plant and the planners both work from it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from cosim.clock import Array, Indices, Mask
from cosim.grid import Conditions, Elements, Outages, OwnDevice, Phasors
from cosim.plant import BranchFlows, Tap


def _empty() -> Any:
    return np.empty(0, int)


@dataclass(frozen=True)
class Branches:
    """Every series element in service, as a two-port. Admittances are per unit."""

    from_nodes: Indices = field(default_factory=_empty)
    to_nodes: Indices = field(default_factory=_empty)
    y_ff: Phasors = field(default_factory=_empty)
    y_ft: Phasors = field(default_factory=_empty)
    y_tf: Phasors = field(default_factory=_empty)
    y_tt: Phasors = field(default_factory=_empty)
    shift_rad: Array = field(default_factory=_empty)
    elements: Indices = field(default_factory=_empty)
    """The position in `Elements.branches` that it counts for, or -1."""
    from_percent: Array = field(default_factory=_empty)
    """Its loading for each per unit of current at the from end. 0 without a rating."""
    to_percent: Array = field(default_factory=_empty)
    from_base_a: Array = field(default_factory=_empty)
    """One per unit of current at the from end."""


@dataclass(frozen=True)
class Dependence:
    """How the network's own power at each node, and the loads' part of it, depend on the voltage."""

    current_kva: Phasors
    """The part of the nominal power that is in proportion to the voltage."""
    impedance_kva: Phasors
    """The part that is in proportion to its square."""
    load_current_kw: Array
    load_impedance_kw: Array


class PowerFlowSolution(NamedTuple):
    slack_kva: complex
    """What the slack nodes feed in."""
    losses_kw: float
    shunt_kw: float
    """What shunts draw, and the network's own elements beyond their nominal power."""
    vm_pu: Array
    """At each of the solver's nodes. In three phases, a row for each phase and a column for each junction."""
    loading_percent: Array
    """Of each of the solver's `elements`."""
    branches: Callable[[], BranchFlows]
    """Likewise."""
    load_excess_kw: float = 0.0
    """The own loads' part of `shunt_kw`."""
    unbalance_percent: Array | None = None
    positions: Mapping[str, float] = {}
    faults: tuple[str, ...] = ()
    unserved_kw: float = 0.0
    """The nominal load that the network's own protection has cut off."""


class PowerFlowSolver(Protocol):
    """The power flow of one connected set of nodes."""

    @property
    def nodes(self) -> Indices: ...
    @property
    def elements(self) -> Indices: ...
    def adjust(self, conditions: Conditions) -> None: ...
    def solve(self, kva: Phasors) -> PowerFlowSolution | None: ...


@dataclass(frozen=True)
class Network:
    """Powers are in kW and kvar, positive when drawn."""

    base_kva: float
    own_kva: Phasors
    """At each node: the network's own loads less its own generators."""
    own_load_kva: Phasors
    shunt_pu: Phasors
    slack_nodes: Indices
    slack_voltage_pu: Phasors
    held_nodes: Indices = field(default_factory=_empty)
    """Where one of the network's own generators holds the voltage."""
    held_vm_pu: Array = field(default_factory=_empty)
    branches: Branches = field(default_factory=Branches)
    elements: Elements = field(default_factory=Elements)
    bus_nodes: Indices = field(default_factory=_empty)
    """The node of each of `elements.buses`, or -1 for a bus that is out of service."""
    bus_lookup: dict[int | str, list[int]] = field(default_factory=dict)
    line_lookup: dict[int | str, list[int]] = field(default_factory=dict)
    bus_loads_kw: dict[int | str, float] = field(default_factory=dict)
    reference: Any = None
    """The pandapower net, if it holds something that only pandapower's own solver models."""
    dependence: Dependence | None = None
    limits: Mapping[str, Array] = field(default_factory=dict)
    """As `Grid.limits_in_file`."""
    trafo_lookup: dict[int | str, list[int]] = field(default_factory=dict)
    taps: Mapping[int, Tap] = field(default_factory=dict)
    """By the transformer's position in `Elements.branches`."""
    retapping: Any = None
    """Gives the network with its taps elsewhere."""
    positions: Mapping[str, float] = field(default_factory=dict)
    """Where a feeder's own regulators and capacitors stand as it is read."""
    own_devices: Mapping[str, OwnDevice] = field(default_factory=dict)

    @staticmethod
    def one_bus() -> "Network":
        zero = np.zeros(1, complex)
        return Network(1000.0, zero, zero, zero, np.zeros(1, int), np.ones(1, complex))

    @property
    def junctions(self) -> Indices:
        """For each node, the one at which the branches end. In three phases several nodes share it."""
        return np.arange(len(self.own_kva))

    @property
    def terminals(self) -> int:
        """The most ends that a rated element has. A transformer with three windings is three branches."""
        elements = self.branches.elements
        return 2 * int(np.bincount(elements[elements >= 0]).max(initial=1))

    def own_kw(self, nodes: Indices, edges: Array) -> Array | float:
        """What its own loads and generators draw at these nodes between the edges. A number if that never changes."""
        return float(self.own_kva.real[nodes].sum())

    def in_service(self, outages: Outages) -> Mask:
        return ~np.isin(self.branches.elements, list(outages.lines))

    def split(self, outages: Outages) -> tuple[Indices, list[Indices]]:
        """The nodes that reach the main grid, and those of each island."""
        size, closed = len(self.own_kva), self.in_service(outages)
        labels = np.arange(size)
        if closed.any():
            from scipy.sparse import coo_array
            from scipy.sparse.csgraph import connected_components

            ends = (self.branches.from_nodes[closed], self.branches.to_nodes[closed])
            labels = connected_components(coo_array((np.ones(closed.sum()), ends), (size, size)), directed=False)[1]
        labels = labels[self.junctions]
        connected = np.isin(labels, [] if outages.grid else labels[self.slack_nodes])
        return np.flatnonzero(connected), [np.flatnonzero(labels == label) for label in np.unique(labels[~connected])]
