"""The AC power flow of one connected set of nodes: built once, and solved again and again from the last solution."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from cosim.clock import Array, Indices, Mask
from cosim.grid import Conditions, Phasors
from models.grid.branch_ends import BranchEnds
from models.grid.current_iteration import CurrentIteration
from models.grid.network import Network, PowerFlowSolution
from models.grid.newton import Equations, iterations

_TOLERANCE_KVA = 1e-6
_SOUND_PU = 0.7


@dataclass(frozen=True)
class Sources:
    """The nodes whose voltage is set, as positions in the network."""

    slack_nodes: Indices
    slack_voltage_pu: Phasors
    held_nodes: Indices
    held_vm_pu: Array


class Circuit:
    """Its matrices are per unit, and number the nodes in the order of `nodes`."""

    __not_saved__ = ("_iterations", "_currents")

    def __init__(self, network: Network, nodes: Indices, in_service: Mask, sources: Sources) -> None:
        self.nodes, self.base_kva, size = nodes, network.base_kva, len(nodes)
        local = np.full(len(network.own_kva), -1)
        local[nodes] = np.arange(size)
        branches = network.branches
        self.branches = inside = np.flatnonzero(in_service & (local[branches.from_nodes] >= 0))
        self.ends = local[np.concatenate([branches.from_nodes[inside], branches.to_nodes[inside]])]
        """The node at each branch's from end, then at each one's to end."""
        count, (start, end) = len(inside), np.split(self.ends, 2)
        values = np.concatenate([y[inside] for y in (branches.y_ff, branches.y_tf, branches.y_ft, branches.y_tt)])
        columns = np.concatenate([start, start, end, end])
        self.y_ends = sparse.csr_array((values, (np.tile(np.arange(2 * count), 2), columns)), (2 * count, size))
        """From the voltages to the current into the branches, at each of `ends`."""
        self.shunt_pu = network.shunt_pu[nodes]
        series = sparse.coo_matrix((values, (np.tile(self.ends, 2), columns)), (size, size))
        self.y_bus = sparse.csc_matrix(series + sparse.diags(self.shunt_pu))

        self.slack, held = local[sources.slack_nodes], local[sources.held_nodes]
        self.held, self.held_vm_pu = held[held >= 0], sources.held_vm_pu[held >= 0]
        self.slack_voltage_pu = self._own_voltage_pu = sources.slack_voltage_pu
        self._shift_rad, self._weight = branches.shift_rad[inside], np.abs(branches.y_ft[inside]).astype(float)
        self._y_slack = self.y_bus.tocsr()[self.slack].toarray()
        self.rated_ends = BranchEnds(network, inside, self.ends)
        self.elements = self.rated_ends.elements
        self._prepare_solvers()
        self.voltage_pu: Phasors | None = None
        """The last solution."""
        self._is_sound, self._has_shunts = False, bool(self.shunt_pu.real.any())

    def __getstate__(self) -> dict[str, object]:
        return {key: value for key, value in vars(self).items() if key not in self.__not_saved__}

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state)
        self._prepare_solvers()

    def start_from(self, voltage_pu: Phasors | None) -> None:
        """Take these voltages as the last solution."""
        self._take(voltage_pu)

    def adjust(self, conditions: Conditions) -> None:
        """Takes the voltage upstream."""
        voltage = self._own_voltage_pu
        if conditions.vm_pu is not None:
            voltage = voltage * (conditions.vm_pu / np.abs(voltage))
        if voltage is not self.slack_voltage_pu:
            self.slack_voltage_pu = voltage
            if self.voltage_pu is not None:
                self.voltage_pu = self.voltage_pu.copy()
                self.voltage_pu[self.slack] = voltage

    def solve(self, kva: Phasors) -> PowerFlowSolution | None:
        """The power flow with `kva` drawn at each node. None if Newton's method finds none."""
        if not self._find_voltages(kva * (-1 / self.base_kva)):
            return None
        voltage, vm_pu = self.voltage_pu, self._vm_pu
        assert voltage is not None
        current, slack = self.y_ends @ voltage, self.slack
        slack_kva = np.vdot(self._y_slack.dot(voltage), voltage[slack]) * self.base_kva + sum(kva[slack].tolist())
        losses_kw = np.vdot(current, voltage[self.ends]).real * self.base_kva
        shunt_kw = self.shunt_pu.real @ vm_pu**2 * self.base_kva if self._has_shunts else 0.0
        loading, flows = self.rated_ends.loadings(np.abs(current)), partial(self.rated_ends.flows, voltage, current)
        return PowerFlowSolution(complex(slack_kva), float(losses_kw), float(shunt_kw), vm_pu, loading, flows)

    def first_guess(self, injection_pu: Phasors) -> Phasors:
        """The angles of a DC power flow. A flat start fails behind a transformer that shifts the phase by 150°."""
        size, incidence, free = len(self.nodes), self._incidence(), np.concatenate([self.held, self._loads])
        laplacian = (incidence.T @ sparse.diags_array(self._weight) @ incidence).tocsr()
        angle, vm_pu = np.zeros(size), np.full(size, np.abs(self.slack_voltage_pu).mean())
        angle[self.slack] = np.angle(self.slack_voltage_pu)
        vm_pu[self.slack], vm_pu[self.held] = np.abs(self.slack_voltage_pu), self.held_vm_pu
        if len(free):
            net_pu = injection_pu.real - self.shunt_pu.real
            driving = net_pu + incidence.T @ (self._weight * self._shift_rad) - laplacian @ angle
            angle[free] = spsolve(laplacian[free][:, free].tocsc(), driving[free])
        return vm_pu * np.exp(1j * angle)

    def _incidence(self) -> sparse.csc_array:
        count = len(self.branches)
        places = (np.tile(np.arange(count), 2), self.ends)
        return sparse.csc_array((np.repeat([1.0, -1.0], count), places), (count, len(self.nodes)))

    def _find_voltages(self, injection_pu: Phasors) -> bool:
        last = self.voltage_pu
        if len(self.slack) == len(self.nodes):
            return self._take(self.first_guess(injection_pu) if last is None else last)
        # From near a collapse, or across a great change, an iteration can end on the collapsed solution.
        if last is not None and self._is_sound:
            quick = self._currents
            if quick and self._take(quick.voltages(last, injection_pu, self.slack_voltage_pu)) and self._is_sound:
                return True
            for iterate in self._iterations:
                if self._take(iterate(last, injection_pu)) and self._is_sound:
                    return True
        return self._take(self._iterations[-1](self.first_guess(injection_pu), injection_pu))

    def _take(self, voltage: Phasors | None) -> bool:
        self.voltage_pu = voltage
        if voltage is None:
            return False
        self._vm_pu = np.abs(voltage)
        self._is_sound = np.minimum.reduce(self._vm_pu) > _SOUND_PU
        return True

    @cached_property
    def _currents(self) -> CurrentIteration | None:
        try:
            return None if len(self.held) else CurrentIteration(self.y_bus, self.slack, self._tolerance_pu)
        except RuntimeError:
            return None

    def _prepare_solvers(self) -> None:
        self._loads = np.setdiff1d(np.arange(len(self.nodes)), np.concatenate([self.slack, self.held]))
        # Very short lines have admittances so large that rounding alone exceeds the usual tolerance.
        self._tolerance_pu = max(_TOLERANCE_KVA / self.base_kva, 2e-15 * np.abs(self.y_bus.data).max(initial=0))
        self._iterations = iterations(Equations(self.y_bus, self.slack, self.held, self._loads, self._tolerance_pu))
