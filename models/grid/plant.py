"""The grid as it runs: the part that reaches the main grid, and any islands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from cosim.capability import Capability
from cosim.clock import Array, Indices, Mask
from cosim.grid import Conditions, Flow, Outages, Phasors, Plant, Units
from cosim.plant import BranchFlows, IslandBalance
from models.grid.network import Network, PowerFlowSolution, PowerFlowSolver
from models.grid.phases import PhaseNetwork
from models.grid.ratings import RatedPowers, settle_island, settle_islands
from models.grid.solvers import circuit_in, circuit_of, solver_of

__all__ = ["AcPlant", "circuit_of"]

_LOSS_ROUNDS = 30
_LOSS_TOLERANCE_KW = 1e-7
_NO_VALUES, _NO_BUSES = np.empty(0), np.empty(0, bool)

_Starts = dict[tuple[Outages, int | None], Phasors | None]
"""Voltages to start from, by the outages and the slack node of an island."""


@dataclass
class _Tally:
    """The sum of the circuits that are solved for one power flow."""

    vm_pu: Array
    """At each node, or in three phases each phase and junction, and a last NaN for buses that are out of service."""
    loading_percent: Array
    terminals: int
    circuits: tuple[tuple[Indices, Callable[[], BranchFlows]], ...] = ()
    """The elements of each, and their flows."""
    unbalance_percent: Array | None = None
    exchange_kva: complex = 0j
    losses_kw: float = 0.0
    own_kw: float = 0.0
    own_load_kw: float = 0.0
    """Of the nominal load, what is served."""
    load_excess_kw: float = 0.0
    converged: bool = True
    faults: tuple[str, ...] = ()
    islands: tuple[IslandBalance, ...] = ()

    def add(self, solver: PowerFlowSolver, solution: PowerFlowSolution | None) -> None:
        if solution is None:
            self.converged = False
            return
        self.losses_kw, self.own_kw = self.losses_kw + solution.losses_kw, self.own_kw + solution.shunt_kw
        self.load_excess_kw, self.faults = self.load_excess_kw + solution.load_excess_kw, self.faults + solution.faults
        self.own_load_kw -= solution.unserved_kw
        junctions = solver.nodes[: solution.vm_pu.shape[-1]]
        in_a_row = len(junctions) == junctions.item(-1) + 1
        self.vm_pu[..., slice(len(junctions)) if in_a_row else junctions] = solution.vm_pu
        self.loading_percent[solver.elements] = solution.loading_percent
        self.circuits += ((solver.elements, solution.branches),)
        if self.unbalance_percent is not None:
            self.unbalance_percent[junctions] = solution.unbalance_percent

    def branches(self) -> BranchFlows:
        current_a = np.full(len(self.loading_percent), 0.0 if self.converged else np.nan)
        whole = BranchFlows(current_a * (1 + 1j), current_a, np.full((self.terminals, len(current_a)), np.nan, complex))
        for elements, flows in self.circuits:
            whole.kva[elements], whole.current_a[elements], loading = flows()
            whole.loading[:, elements] = loading[np.arange(self.terminals) % len(loading)]
        return whole


@dataclass
class _Topology:
    connected: Indices
    islands: list[Indices]
    island_of_node: Indices
    """A position in `islands`, or -1."""
    drawing: Indices
    """The connected nodes that have any of the network's own elements."""
    own_kw: float = 0.0
    own_load_kw: float = 0.0
    solvers: dict[int | None, PowerFlowSolver] = field(default_factory=dict)
    """By the node that is an island's slack, and under None the one that reaches the main grid."""


class AcPlant(Plant):
    __not_saved__ = (
        "_network",
        "_phased",
        "_shapes",
        "_topologies",
        "_starts",
        "_conditions",
        "_own_kva",
        "_own_load_kva",
        "_own_load_kw",
    )

    def __init__(self, network: Network) -> None:
        self._network, self._intact, self._conditions = network, Outages(), Conditions()
        self._phased = network if isinstance(network, PhaseNetwork) else None
        self._shapes = self._phased and self._phased.shapes()
        self._topologies: dict[Outages, _Topology] = {}
        self._starts: _Starts = {}
        self._positions: Mapping[str, float] = {}
        shape = (3, self._phased.junction_count + 1) if self._phased else len(network.own_kva) + 1
        self._no_vm_pu, self._no_loading = np.full(shape, np.nan), np.full(len(network.elements.branches), np.nan)
        self._terminals = network.terminals
        self._drawing = np.flatnonzero((network.own_kva != 0) | (network.own_load_kva != 0))
        self._take_own(network.own_kva, network.own_load_kva)

    def __getstate__(self) -> dict[str, object]:
        """A copy makes its own solvers, which cannot be pickled."""
        return vars(self) | {"_topologies": {}, "_starts": self.__save_state__()}

    def __save_state__(self) -> _Starts:
        """The last voltages of each balanced circuit. From them, a resumed run rounds as the unbroken one does."""
        solvers = ((key, *each) for key, topology in self._topologies.items() for each in topology.solvers.items())
        circuits = {(outages, slack): circuit_in(solver) for outages, slack, solver in solvers}
        return self._starts | {key: circuit.voltage_pu for key, circuit in circuits.items() if circuit}

    def __load_state__(self, starts: _Starts) -> None:
        self._starts = starts

    def adjust(self, conditions: Conditions) -> None:
        if self._shapes and conditions.span != self._conditions.span:
            nominal = (self._network.own_kva, self._network.own_load_kva)
            self._take_own(*(self._shapes(conditions.span) if conditions.span else nominal))
        self._conditions = conditions

    def _take_own(self, own_kva: Phasors, own_load_kva: Phasors) -> None:
        self._own_kva, self._own_load_kva, self._own_load_kw = (
            own_kva,
            own_load_kva,
            float(own_load_kva[self._drawing].real.sum()),
        )
        for topology in self._topologies.values():
            self._sum_own(topology)

    def _sum_own(self, topology: _Topology) -> None:
        topology.own_kw = float(self._own_kva[topology.drawing].real.sum())
        topology.own_load_kw = float(self._own_load_kva[topology.drawing].real.sum())

    def solve(self, kva: Phasors) -> Flow:
        if not self._network.elements.buses:
            return Flow(complex(kva[0]), 0.0, 0.0, 0.0, _NO_VALUES, _NO_VALUES)
        return self._flow(self._solve_connected(kva, self._intact))

    def settle(self, units: Units, outages: Outages) -> tuple[Flow, Phasors, Mask]:
        if not self._network.elements.buses:
            return _settle_one_bus(units, outages.grid)
        outages = Outages(outages.grid, outages.lines)
        kva, live = units.kva * units.online, units.online.copy()
        tally = self._solve_connected(_at_nodes(units.nodes, kva, len(self._network.own_kva)), outages)
        topology = self._topology(outages)
        island_of_unit = np.where(units.online, topology.island_of_node[units.nodes], -1)
        for number in np.unique(island_of_unit[island_of_unit >= 0]).tolist():
            here = np.flatnonzero(island_of_unit == number)
            capability = units.capability.at(here)
            inside = Units(units.nodes[here], kva[here], live[here], capability)
            nodes = topology.islands[number]
            allowed = self._solve_island(nodes, inside, outages, tally)
            kva[here], live[here] = (0, False) if allowed is None else (allowed.kva, True)
            buses, own_load_kw = np.isin(self._network.bus_nodes, nodes), float(self._own_load_kva[nodes].real.sum())
            tally.islands += (IslandBalance(here, *_forming_and_frequency(allowed, len(here)), buses, own_load_kw),)
        return self._flow(tally), kva, live

    def settle_many(self, units: Units, outages: Outages) -> tuple[Phasors, Mask, Array]:
        if self._network.elements.buses or not outages.grid:
            return super().settle_many(units, outages)
        capability, online = units.capability, units.online
        kva, lit = settle_islands(units.kva * online, capability if online.all() else capability.only(online))
        return kva, online & lit[:, None], np.zeros(len(kva))

    def _solve_connected(self, kva: Phasors, outages: Outages) -> _Tally:
        topology = self._topology(outages)
        tally = _Tally(self._no_vm_pu.copy(), self._no_loading.copy(), self._terminals)
        if self._phased:
            tally.unbalance_percent = self._no_vm_pu[0].copy()
        if len(topology.connected):
            tally.own_kw, tally.own_load_kw = topology.own_kw, topology.own_load_kw
            drawn_kva = (kva + self._own_kva).take(topology.connected)
            circuit = self._solver(topology, topology.connected, None, outages)
            tally.add(circuit, solution := circuit.solve(drawn_kva))
            tally.exchange_kva = complex(drawn_kva.sum()) if solution is None else solution.slack_kva
            self._positions = self._positions if solution is None else solution.positions
        return tally

    def _solve_island(self, nodes: Indices, units: Units, outages: Outages, tally: _Tally) -> RatedPowers | None:
        """The power of each unit, or None for a dark island.

        The unit with the greatest share holds 1 pu. Whatever its node has to supply beyond its part, the losses,
        goes back into the sharing until nothing is left. The network's own elements follow the grid like devices.
        """
        count = len(units.nodes)
        own_load_kva = self._own_load_kva[nodes]
        wanted_kva = np.concatenate([units.kva, own_load_kva, self._own_kva[nodes] - own_load_kva])
        local = np.concatenate([np.searchsorted(nodes, units.nodes), np.tile(np.arange(len(nodes)), 2)])
        capability = Capability.joined([units.capability, Capability.passive(2 * len(nodes))])
        losses_kva, forming = 0j, capability.forming
        may_hold = self._phased.span_all_phases(units.nodes, nodes) if self._phased else np.ones(count, bool)
        for _ in range(_LOSS_ROUNDS):
            if (outcome := settle_island(wanted_kva, capability, losses_kva, forming)) is None:
                return None
            kva, forming, frequency_pu = outcome.kva, outcome.forming, outcome.frequency_pu
            rank = np.where(forming, capability.share, -1)[:count]
            slack = int(units.nodes[np.argmax(np.where(may_hold, rank, -2))])
            circuit = self._solver(self._topology(outages), nodes, slack, outages)
            solution = circuit.solve(_at_nodes(local, kva, len(nodes)))
            if solution is None or abs(solution.slack_kva) < _LOSS_TOLERANCE_KW * max(1, np.abs(kva).max()):
                break
            losses_kva += solution.slack_kva
        # As in any step without a solution, the energies balance without the losses.
        if solution is None and (outcome := settle_island(wanted_kva, capability, 0j, forming)):
            kva = outcome.kva
        tally.add(circuit, solution)
        tally.own_kw += float(kva[count:].real.sum())
        tally.own_load_kw += float(kva[count : count + len(nodes)].real.sum())
        return RatedPowers(kva[:count], forming[:count], frequency_pu)

    def _flow(self, tally: _Tally) -> Flow:
        buses, unserved_kw = self._network.bus_nodes, max(self._own_load_kw - tally.own_load_kw, 0.0)
        powers = (tally.exchange_kva, tally.losses_kw, tally.own_kw, tally.own_load_kw + tally.load_excess_kw)
        rest = (tally.loading_percent, tally.converged, unserved_kw)
        if tally.unbalance_percent is None:
            return Flow(*powers, tally.vm_pu[buses], *rest, branches=tally.branches, islands=tally.islands)
        by_phase = tally.vm_pu.take(buses, axis=1)
        with np.errstate(invalid="ignore"):
            vm_pu = np.fmax(by_phase, 0).sum(axis=0) / (by_phase > 0).sum(axis=0)
        controls = (self._positions, tally.faults)
        return Flow(
            *powers, vm_pu, *rest, by_phase, tally.unbalance_percent[buses], *controls, tally.branches, tally.islands
        )

    def _topology(self, outages: Outages) -> _Topology:
        if (topology := self._topologies.get(outages)) is None:
            network = self._network
            connected, islands = network.split(outages)
            island_of_node = np.full(len(network.own_kva), -1)
            for number, nodes in enumerate(islands):
                island_of_node[nodes] = number
            drawing = np.intersect1d(connected, self._drawing)
            topology = self._topologies[outages] = _Topology(connected, islands, island_of_node, drawing)
            self._sum_own(topology)
        return topology

    def _solver(self, topology: _Topology, nodes: Indices, slack: int | None, outages: Outages) -> PowerFlowSolver:
        solvers, conditions = topology.solvers, self._conditions
        if slack not in solvers:
            solvers[slack] = solver_of(self._network, nodes, outages, slack)
        if conditions.positions is None and self._positions:
            conditions = conditions._replace(positions=self._positions)
        if self._starts and (outages, slack) in self._starts:
            solvers[slack].adjust(conditions if slack is None else conditions._replace(vm_pu=None, frozen=True))
            if circuit := circuit_in(solvers[slack]):
                circuit.start_from(self._starts.pop((outages, slack)))
        solvers[slack].adjust(conditions if slack is None else conditions._replace(vm_pu=None, frozen=True))
        return solvers[slack]


def _settle_one_bus(units: Units, islanded: bool) -> tuple[Flow, Phasors, Mask]:
    """A site without a network."""
    kva, live, can = units.kva, units.online, units.capability
    if np.count_nonzero(live) < len(live):
        kva, can = kva * live, can.only(live)
    if not (islanded and len(kva)):
        return Flow(complex(kva.sum()), 0.0, 0.0, 0.0, _NO_VALUES, _NO_VALUES), kva, live
    allowed = settle_island(kva, can, 0j, can.forming)
    here = slice(None) if can is units.capability else np.flatnonzero(live)
    forming, frequency_pu = _forming_and_frequency(allowed, len(kva))
    flow = Flow(
        0j,
        0.0,
        0.0,
        0.0,
        _NO_VALUES,
        _NO_VALUES,
        islands=(IslandBalance(here, forming[here], frequency_pu, _NO_BUSES),),
    )
    return (flow, np.zeros_like(kva), np.zeros_like(live)) if allowed is None else (flow, allowed.kva, live)


def _forming_and_frequency(allowed: RatedPowers | None, count: int) -> tuple[Mask, float]:
    return (np.zeros(count, bool), np.nan) if allowed is None else (allowed.forming, allowed.frequency_pu)


def _at_nodes(nodes: Indices, kva: Phasors, size: int) -> Phasors:
    return np.bincount(nodes, kva.real, size) + 1j * np.bincount(nodes, kva.imag, size)
