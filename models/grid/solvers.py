"""Which solver runs a section of a network. Each is imported late, so that a run on one bus loads none."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from cosim.clock import Indices
from cosim.grid import Conditions, Outages, Phasors
from models.grid.network import Dependence, Network, PowerFlowSolution, PowerFlowSolver
from models.grid.phases import PhaseNetwork

if TYPE_CHECKING:
    from models.grid.circuit import Circuit

_KEPT_TAP_SETTINGS = 32
_DEPENDENCE_ROUNDS = 200
_DEPENDENCE_PU = 1e-10


def circuit_of(network: Network, nodes: Indices, outages: Outages, slack: int | None = None) -> "Circuit":
    """The balanced circuit of a section: fed by the main grid, or as an island by 1 pu at the node `slack`."""
    from models.grid.circuit import Circuit, Sources

    if slack is None:
        sources = Sources(network.slack_nodes, network.slack_voltage_pu, network.held_nodes, network.held_vm_pu)
    else:
        sources = Sources(np.array([slack]), np.ones(1, complex), np.empty(0, int), np.empty(0))
    return Circuit(network, nodes, network.in_service(outages), sources)


def solver_of(network: Network, nodes: Indices, outages: Outages, slack: int | None) -> PowerFlowSolver:
    def make(tapped: Network) -> PowerFlowSolver:
        if isinstance(tapped, PhaseNetwork):
            return tapped.solver(nodes, outages, slack)
        return circuit_of(tapped, nodes, outages, slack)

    solver: PowerFlowSolver
    if slack is None and network.reference is not None:
        from models.grid.reference import ReferenceCircuit

        solver = ReferenceCircuit(network, nodes, outages)
    else:
        solver = _Retapped(network, make) if network.retapping else make(network)
    return _VoltageDependent(solver, network.dependence) if slack is None and network.dependence else solver


def circuit_in(solver: object) -> "Circuit | None":
    """The balanced circuit that a solver works on at present, if it has one."""
    from models.grid.circuit import Circuit

    while isinstance(solver, _Retapped | _VoltageDependent):
        solver = solver._solver
    return solver if isinstance(solver, Circuit) else None


class _Retapped:
    """A solver for each setting of the taps, made when it occurs."""

    def __init__(self, network: Network, make: Callable[[Network], PowerFlowSolver]) -> None:
        self._network, self._make, self._solver = network, make, make(network)
        self._made: dict[tuple[tuple[int, int], ...], PowerFlowSolver] = {(): self._solver}
        self.nodes, self.elements = self._solver.nodes, self._solver.elements

    def adjust(self, conditions: Conditions) -> None:
        if (key := tuple(conditions.taps.items())) not in self._made:
            if len(self._made) > _KEPT_TAP_SETTINGS:
                del self._made[next(iter(self._made))]
            self._made[key] = self._make(self._network.retapping.applied(self._network, conditions.taps))
        self._solver = self._made[key]
        self._solver.adjust(conditions)

    def solve(self, kva: Phasors) -> PowerFlowSolution | None:
        return self._solver.solve(kva)


class _VoltageDependent:
    """Repeats a power flow until the network's own loads draw what their voltage says. Devices keep their power."""

    def __init__(self, solver: PowerFlowSolver, dependence: Dependence) -> None:
        self._solver, self.nodes, self.elements, self.adjust = solver, solver.nodes, solver.elements, solver.adjust
        self._own_kva = np.array([dependence.current_kva, dependence.impedance_kva])[:, self.nodes]
        self._load_kw = np.array([dependence.load_current_kw, dependence.load_impedance_kw])[:, self.nodes]
        self._vm_pu = np.ones(len(self.nodes))

    def solve(self, kva: Phasors) -> PowerFlowSolution | None:
        vm_pu, weight, last_miss = self._vm_pu, 1.0, np.inf
        for _ in range(_DEPENDENCE_ROUNDS):
            beyond = np.array([vm_pu - 1, vm_pu**2 - 1])
            excess_kva = (self._own_kva * beyond).sum(axis=0)
            if (solution := self._solver.solve(kva + excess_kva)) is None:
                if vm_pu.max() < 0.6:
                    return None
                vm_pu, weight = 0.8 * vm_pu, weight / 2  # at a lower voltage the loads may be carried
                continue
            miss_pu = np.nan_to_num(solution.vm_pu - vm_pu)
            if (miss := np.abs(miss_pu).max()) < _DEPENDENCE_PU:
                self._vm_pu, load_kw = vm_pu, float((self._load_kw * beyond).sum())
                return solution._replace(shunt_kw=solution.shunt_kw + excess_kva.real.sum(), load_excess_kw=load_kw)
            weight, last_miss = weight * (0.7 if miss > 0.8 * last_miss and weight > 0.2 else 1), miss
            vm_pu = vm_pu + weight * miss_pu
        return None
