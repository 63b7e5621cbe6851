"""The grid as it runs: the part that reaches the main grid, and any islands."""

from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING

import numpy as np

from cosim.clock import Array, Indices, Mask
from cosim.fleet import Offer
from cosim.grid import Flow, Outages, Phasors, Plant, Units
from models.grid.network import Network
from models.grid.ratings import settle_island

if TYPE_CHECKING:
    from models.grid.circuit import Circuit, Solution
    from models.grid.reference import ReferenceCircuit

_LOSS_ROUNDS = 30
_LOSS_TOLERANCE_KW = 1e-7
_NO_VALUES = np.empty(0)


@dataclass
class _Tally:
    """The sum of the circuits that are solved for one power flow."""

    vm_pu: Array
    """At each node, and a last NaN for the buses that are out of service."""
    loading_percent: Array
    exchange_kva: complex = 0j
    losses_kw: float = 0.0
    own_kw: float = 0.0
    own_load_kw: float = 0.0
    converged: bool = True

    def add(self, circuit: "Circuit | ReferenceCircuit", solution: "Solution | None") -> None:
        if solution is None:
            self.converged = False
        else:
            self.losses_kw, self.own_kw = self.losses_kw + solution.losses_kw, self.own_kw + solution.shunt_kw
            self.vm_pu[circuit.nodes], self.loading_percent[circuit.elements] = solution.vm_pu, solution.loading_percent


@dataclass
class _Topology:
    connected: Indices
    islands: list[Indices]
    island_of_node: Indices
    """A position in `islands`, or -1."""
    own_kw: float
    own_load_kw: float
    circuits: "dict[int | None, Circuit | ReferenceCircuit]" = field(default_factory=dict)
    """By the node that is an island's slack, and under None the one that reaches the main grid."""


class AcPlant(Plant):
    def __init__(self, network: Network) -> None:
        self._network, self._intact = network, Outages()
        self._own_load_kw = float(network.own_load_kva.real.sum())
        self._topologies: dict[Outages, _Topology] = {}

    def solve(self, kva: Phasors) -> Flow:
        if not self._network.elements.buses:
            return Flow(complex(kva[0]), 0.0, 0.0, 0.0, _NO_VALUES, _NO_VALUES)
        return self._flow(self._solve_connected(kva, self._intact))

    def settle(self, units: Units, outages: Outages) -> tuple[Flow, Phasors, Mask]:
        outages = Outages(outages.grid, outages.lines)
        kva, live = units.kva * units.online, units.online.copy()
        tally = self._solve_connected(_at_nodes(units.nodes, kva, len(self._network.own_kva)), outages)
        topology = self._topology(outages)
        island_of_unit = np.where(units.online, topology.island_of_node[units.nodes], -1)
        for number in np.unique(island_of_unit[island_of_unit >= 0]).tolist():
            here = np.flatnonzero(island_of_unit == number)
            offer = Offer(*(getattr(units.offer, column.name)[here] for column in fields(Offer)))
            inside = Units(units.nodes[here], kva[here], live[here], offer)
            allowed = self._solve_island(topology.islands[number], inside, outages, tally)
            kva[here], live[here] = (0, False) if allowed is None else (allowed, True)
        return self._flow(tally), kva, live

    def _solve_connected(self, kva: Phasors, outages: Outages) -> _Tally:
        network, topology = self._network, self._topology(outages)
        tally = _Tally(np.full(len(kva) + 1, np.nan), np.full(len(network.elements.branches), np.nan))
        if len(topology.connected) and not network.elements.buses:
            tally.exchange_kva = complex(kva[0])
        elif len(topology.connected):
            tally.own_kw, tally.own_load_kw = topology.own_kw, topology.own_load_kw
            drawn_kva = (kva + network.own_kva)[topology.connected]
            circuit = self._circuit(topology.connected, None, outages)
            tally.add(circuit, solution := circuit.solve(drawn_kva))
            tally.exchange_kva = complex(drawn_kva.sum()) if solution is None else solution.slack_kva
        return tally

    def _solve_island(self, nodes: Indices, units: Units, outages: Outages, tally: _Tally) -> Phasors | None:
        """The power of each unit, or None for a dark island.

        The unit with the greatest share holds 1 pu. Whatever its node has to supply beyond its part, the losses,
        goes back into the sharing until nothing is left. The network's own elements follow the grid like devices.
        """
        network, count = self._network, len(units.nodes)
        if not network.elements.buses:
            outcome = settle_island(units.kva, units.offer, 0j, units.offer.forming)
            return None if outcome is None else outcome.kva
        own_load_kva = network.own_load_kva[nodes]
        wanted_kva = np.concatenate([units.kva, own_load_kva, network.own_kva[nodes] - own_load_kva])
        local = np.concatenate([np.searchsorted(nodes, units.nodes), np.tile(np.arange(len(nodes)), 2)])
        offer = Offer.joined([units.offer, Offer.none(2 * len(nodes))])
        losses_kva, forming = 0j, offer.forming
        for _ in range(_LOSS_ROUNDS):
            if (outcome := settle_island(wanted_kva, offer, losses_kva, forming)) is None:
                return None
            kva, forming = outcome.kva, outcome.forming
            circuit = self._circuit(nodes, int(nodes[local[np.argmax(np.where(forming, offer.share, -1))]]), outages)
            solution = circuit.solve(_at_nodes(local, kva, len(nodes)))
            if solution is None or abs(solution.slack_kva) < _LOSS_TOLERANCE_KW * max(1, np.abs(kva).max()):
                break
            losses_kva += solution.slack_kva
        # As in any step without a solution, the energies balance without the losses.
        if solution is None and (outcome := settle_island(wanted_kva, offer, 0j, forming)):
            kva = outcome.kva
        tally.add(circuit, solution)
        tally.own_kw += float(kva[count:].real.sum())
        tally.own_load_kw += float(kva[count : count + len(nodes)].real.sum())
        return kva[:count]

    def _flow(self, tally: _Tally) -> Flow:
        vm_pu, unserved_kw = tally.vm_pu[self._network.bus_nodes], max(self._own_load_kw - tally.own_load_kw, 0.0)
        powers = (tally.exchange_kva, tally.losses_kw, tally.own_kw, tally.own_load_kw)
        return Flow(*powers, vm_pu, tally.loading_percent, tally.converged, unserved_kw)

    def _topology(self, outages: Outages) -> _Topology:
        if outages not in self._topologies:
            network = self._network
            connected, islands = network.split(outages)
            own_kw, own_load_kw = (float(kva[connected].real.sum()) for kva in (network.own_kva, network.own_load_kva))
            island_of_node = np.full(len(network.own_kva), -1)
            for number, nodes in enumerate(islands):
                island_of_node[nodes] = number
            self._topologies[outages] = _Topology(connected, islands, island_of_node, own_kw, own_load_kw)
        return self._topologies[outages]

    def _circuit(self, nodes: Indices, slack: int | None, outages: Outages) -> "Circuit | ReferenceCircuit":
        network, circuits = self._network, self._topology(outages).circuits
        if slack not in circuits:
            if slack is None and network.reference is not None:
                from models.grid.reference import ReferenceCircuit

                circuits[slack] = ReferenceCircuit(network, nodes, outages)
            else:
                circuits[slack] = circuit_of(network, nodes, outages, slack)
        return circuits[slack]


def circuit_of(network: Network, nodes: Indices, outages: Outages, slack: int | None = None) -> "Circuit":
    """The circuit of a section: fed by the main grid, or as an island by 1 pu at the node `slack`."""
    from models.grid.circuit import Circuit, Sources

    if slack is None:
        sources = Sources(network.slack_nodes, network.slack_voltage_pu, network.held_nodes, network.held_vm_pu)
    else:
        sources = Sources(np.array([slack]), np.ones(1, complex), np.empty(0, int), np.empty(0))
    return Circuit(network, nodes, network.in_service(outages), sources)


def _at_nodes(nodes: Indices, kva: Phasors, size: int) -> Phasors:
    return np.bincount(nodes, kva.real, size) + 1j * np.bincount(nodes, kva.imag, size)
