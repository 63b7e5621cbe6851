"""The three-phase power flow of a pandapower network, in symmetrical components as in `runpp_3ph`.

The loads' currents are worked out phase by phase, and one factorisation, made once, turns them into voltages.
"""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cosim.clock import Indices
from cosim.grid import Conditions, Outages, Phasors
from models.grid.network import Branches, Network, PowerFlowSolution, PowerFlowSolver
from models.grid.phases import FROM_SEQUENCES, TO_SEQUENCES, WAYS, PhaseNetwork, unbalance_percent
from models.grid.solvers import circuit_of

_ROUNDS = 200
_TOLERANCE_PU = 1e-9
_COLLAPSED_PU = 0.3
_LEAK_PU = 1e-9
"""To ground, so that a part without any path for the zero sequence has a voltage."""
_BETWEEN = np.array([[1, -1, 0], [0, 1, -1], [-1, 0, 1]])


@dataclass(frozen=True)
class SequenceNetwork(PhaseNetwork):
    """`branches` and `shunt_pu` are the positive sequence."""

    zero_branches: Branches = field(default_factory=Branches)
    zero_shunt_pu: Phasors = field(default_factory=lambda: np.empty(0, complex))
    source_pu: Phasors = field(default_factory=lambda: np.empty((3, 0), complex))
    """The main grid's admittance at each junction, by sequence. It holds the positive one without any."""

    def solver(self, nodes: Indices, outages: Outages, slack: int | None) -> PowerFlowSolver:
        return SequenceCircuit(self, nodes, outages, slack)

    @property
    def terminals(self) -> int:
        return 3 * super(PhaseNetwork, self).terminals

    def sequences(self) -> list[Network]:
        own, shifts = self.branches, self.branches.shift_rad != 0
        negative = replace(own, y_ft=np.where(shifts, own.y_tf, own.y_ft), y_tf=np.where(shifts, own.y_ft, own.y_tf))
        zero = replace(self, branches=self.zero_branches, shunt_pu=self.zero_shunt_pu)
        return [zero, self, replace(self, branches=negative)]


class SequenceCircuit:
    def __init__(self, network: SequenceNetwork, nodes: Indices, outages: Outages, slack: int | None) -> None:
        self.nodes, junctions = nodes, nodes[: len(nodes) // len(WAYS)]
        slack_junction = None if slack is None else int(network.junctions[slack])
        circuits = [circuit_of(each, junctions, outages, slack_junction) for each in network.sequences()]
        self._positive = positive = circuits[1]
        self.elements, self._base_kva, self._size = positive.elements, network.base_kva, len(junctions)
        self._y_ends = sparse.block_diag([circuit.y_ends for circuit in circuits], format="csr")
        self._shunt_pu = np.array([circuit.shunt_pu.real for circuit in circuits])
        y_bus = sparse.block_diag([circuit.y_bus for circuit in circuits], format="csr")
        self._slack = (positive.slack + self._size * np.arange(3)[:, None]).ravel()
        self._y_slack = y_bus[self._slack]

        held = np.zeros((3, self._size), bool)
        held[1 if slack is None else slice(None), positive.slack] = True
        self._free = ~held
        beside = network.source_pu[:, junctions] + np.array([[_LEAK_PU], [0], [0]])
        matrix = sparse.diags(1.0 * self._free.ravel()) @ (y_bus + sparse.diags(beside.ravel()))
        self._factors = splu(sparse.csc_matrix(matrix + sparse.diags(1.0 * held.ravel())), permc_spec="MMD_AT_PLUS_A")
        self._voltage_pu: Phasors | None = None

    def adjust(self, conditions: Conditions) -> None:
        self._positive.adjust(conditions)

    def solve(self, kva: Phasors) -> PowerFlowSolution | None:
        ways_kva = kva.reshape(len(WAYS), -1)
        voltage = self._voltage_pu = self._voltages(ways_kva)
        if voltage is None:
            return None
        positive, flat = self._positive, voltage.ravel()
        current = (self._y_ends @ flat).reshape(3, -1)
        slack_kva = (
            np.vdot(self._y_slack @ flat, flat[self._slack]) * self._base_kva + ways_kva[:, positive.slack].sum()
        )
        losses_kw = np.vdot(current, voltage.take(positive.ends, axis=1)).real * self._base_kva
        shunt_kw = (self._shunt_pu * np.abs(voltage) ** 2).sum() * self._base_kva
        by_phase, current, ends = FROM_SEQUENCES @ voltage, FROM_SEQUENCES @ current, positive.rated_ends
        branches = ends.loadings(np.abs(current).max(axis=0)), partial(ends.flows, by_phase, current)
        powers = (complex(slack_kva), float(losses_kw), float(shunt_kw))
        return PowerFlowSolution(*powers, np.abs(by_phase), *branches, unbalance_percent=unbalance_percent(by_phase))

    def _voltages(self, ways_kva: Phasors) -> Phasors | None:
        """By sequence. Each phase's power is per unit of a third of the base."""
        drawing = np.flatnonzero(ways_kva.any(axis=0))
        ways_pu, free = ways_kva[:, drawing] / self._base_kva, self._free[:, drawing]
        wye_pu, delta_pu = ways_pu[0] + 3 * ways_pu[1:4], ways_pu[7] + 3 * ways_pu[4:7]
        has_delta = delta_pu.any()
        driving = np.zeros((3, self._size), complex)
        driving[1, self._positive.slack] = self._positive.slack_voltage_pu
        held_pu = driving[:, drawing]
        voltage = self._factors.solve(driving.ravel()).reshape(3, -1) if self._voltage_pu is None else self._voltage_pu
        at_loads = voltage[:, drawing]
        for _ in range(_ROUNDS):
            by_phase = FROM_SEQUENCES @ at_loads
            current = wye_pu / by_phase
            if has_delta:
                current += _BETWEEN.T @ (delta_pu / (_BETWEEN @ by_phase))
            driving[:, drawing] = np.where(free, -(TO_SEQUENCES @ current.conj()), held_pu)
            voltage = self._factors.solve(driving.ravel()).reshape(3, -1)
            before, at_loads = at_loads, voltage[:, drawing]
            change = np.abs(at_loads - before).max(initial=0)
            if not change > _TOLERANCE_PU:
                return voltage if np.abs(by_phase).min(initial=1) > _COLLAPSED_PU and np.isfinite(change) else None
        return None
