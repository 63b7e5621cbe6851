"""A network in three phases. Its nodes are the ways to connect at each junction: one bus, or buses that are fused."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TypeAlias

import numpy as np

from cosim.clock import Array, Indices, Mask, Span
from cosim.elements import PHASES
from cosim.grid import Outages, Phasors
from models.grid.network import Network, PowerFlowSolver

WAYS = (None, "a", "b", "c", "ab", "bc", "ca", "delta")
"""Node `way * junction_count + junction` connects so. None is evenly from each phase that there is to ground."""
_PHASES_OF_WAYS = np.array([[way in (None, "delta") or phase in str(way) for way in WAYS] for phase in PHASES])
TURN = np.exp(2j * np.pi / 3)
FROM_SEQUENCES = np.array([[1, 1, 1], [1, TURN**2, TURN], [1, TURN, TURN**2]])
"""From the zero, positive and negative sequence to the phases."""
TO_SEQUENCES = np.linalg.inv(FROM_SEQUENCES)

Shapes: TypeAlias = Callable[[Span], tuple[Phasors, Phasors]]


@dataclass(frozen=True)
class PhaseNetwork(Network):
    present: Mask = field(default_factory=lambda: np.empty((3, 0), bool))
    """The phases that each junction has."""
    grounded: Mask = field(default_factory=lambda: np.empty(0, bool))
    """At each junction, whether a current can return through the ground or a neutral."""
    load_ways: Indices = field(default_factory=lambda: np.empty(0, int))
    """At each junction, how the greatest of the network's own loads is connected."""
    own_junctions: Indices = field(default_factory=lambda: np.empty(0, int))
    """The last nodes are each one element of a feeder, with a model of its own. This is where they stand."""
    own_phases: Mask = field(default_factory=lambda: np.empty((3, 0), bool))

    @property
    def junction_count(self) -> int:
        return len(self.grounded)

    @property
    def junctions(self) -> Indices:
        return np.concatenate([np.tile(np.arange(self.junction_count), len(WAYS)), self.own_junctions])

    @property
    def terminals(self) -> int:
        """The phases at a branch's first bus."""
        return 3

    @cached_property
    def phases(self) -> Mask:
        """Those that each node is connected to: a row for each phase."""
        of_ways = _PHASES_OF_WAYS[:, :, None] & self.present[:, None, :]
        return np.hstack([of_ways.reshape(3, -1), self.own_phases])

    def node_at(self, position: int, phase: str | None) -> int:
        """The node for a device's `phase` at the bus of this position."""
        junction, bus = int(self.bus_nodes[position]), self.elements.title(position)
        has = "".join(np.array(list(PHASES))[self.present[:, junction]])
        if phase == "load":
            phase = WAYS[self.load_ways[junction]]
        if phase is None and not self.grounded[junction] and len(has) > 1:
            phase = "delta" if len(has) == 3 else "ca" if has == "ac" else has
        if not has or (phase and not set(PHASES if phase == "delta" else phase) <= set(has)):
            raise ValueError(f"{bus} cannot take `phase: {phase}`: its phases are {' and '.join(has) or 'none'}")
        if phase in tuple(PHASES) and not self.grounded[junction]:
            raise ValueError(f"{bus} has no neutral or ground for `phase: {phase}`; write ab, bc or ca")
        return WAYS.index(phase) * self.junction_count + junction

    def span_all_phases(self, nodes: Indices, section: Indices) -> Mask:
        """Which of the nodes are connected to every phase that a section has, and so can hold its voltage."""
        return np.array((self.phases[:, nodes] >= self.phases[:, section].any(axis=1, keepdims=True)).all(axis=0))

    def solver(self, nodes: Indices, outages: Outages, slack: int | None) -> PowerFlowSolver:
        """Of a section, whose first nodes are its junctions. An island has 1 pu on each phase at the node `slack`."""
        raise NotImplementedError

    def shapes(self) -> Shapes | None:
        """Gives `own_kva` and `own_load_kva` over a span. None where they never change."""
        return None


def magnitude(phasors: Phasors) -> Array:
    """Several times faster than `np.abs`, which guards against an overflow."""
    return np.sqrt(phasors.real**2 + phasors.imag**2)


def unbalance_percent(voltage_pu: Phasors) -> Array:
    """Negative over positive sequence. NaN where a phase is missing."""
    positive, negative = magnitude(TO_SEQUENCES[1:] @ voltage_pu)
    with np.errstate(invalid="ignore", divide="ignore"):
        # A feeder may number its phases against their rotation.
        return 100 * np.minimum(positive, negative) / np.maximum(positive, negative)
