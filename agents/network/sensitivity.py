"""How the voltages at a few nodes answer to the power drawn there."""

from dataclasses import dataclass

import numpy as np

from cosim.clock import Array, Indices, Mask
from cosim.grid import Outages, Phasors
from models.grid.network import Network
from models.grid.plant import circuit_of


@dataclass(frozen=True)
class Sensitivity:
    """Linear, around the network without any device. A node in an island, or whose voltage is set, does not answer."""

    answers: Mask
    idle_vm_pu: Array
    pu_per_kva: Phasors
    """The short-circuit impedances between the nodes."""

    @staticmethod
    def at(nodes: Indices, network: Network, outages: Outages) -> "Sensitivity":
        from scipy.sparse.linalg import splu

        idle_vm_pu, pu_per_kva = np.ones(len(nodes)), np.zeros((len(nodes), len(nodes)), complex)
        connected = network.split(outages)[0]
        free = np.setdiff1d(connected, np.concatenate([network.slack_nodes, network.held_nodes]))
        answers = np.isin(nodes, free)
        if answers.any():
            circuit, inner = circuit_of(network, connected, outages), np.searchsorted(connected, free)
            circuit.solve(own_kva := network.own_kva[connected])
            voltage = circuit.first_guess(0 * own_kva) if circuit.voltage_pu is None else circuit.voltage_pu
            own = np.searchsorted(free, nodes[answers])
            columns = (np.arange(len(free))[:, None] == own).astype(complex)
            impedance = splu(circuit.y_bus[inner][:, inner].tocsc()).solve(columns)[own] / network.base_kva
            voltage = voltage[inner[own]]
            idle_vm_pu[answers] = np.abs(voltage)
            pu_per_kva[np.ix_(answers, answers)] = impedance * np.outer(voltage.conj(), 1 / voltage.conj())
        return Sensitivity(answers, idle_vm_pu, pu_per_kva)

    def squared_after(self, vm_pu: Array, kva: Phasors) -> Array:
        """The squared voltages if `kva` more is drawn at each node. They are nearer to linear than the voltages."""
        return vm_pu**2 - 2 * (self.pu_per_kva @ kva.conj()).real
