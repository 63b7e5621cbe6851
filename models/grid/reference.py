"""The slow path: pandapower's own solver, for a network with something that the fast path lacks."""

import copy

import numpy as np
import pandapower as pp

from cosim.clock import Indices
from cosim.grid import Outages, Phasors
from models.grid.circuit import Solution
from models.grid.network import Network
from models.grid.sources import quietly

_RATED = ("line", "trafo", "trafo3w")


class ReferenceCircuit:
    """Stands in for the `Circuit` of the nodes that reach the main grid."""

    def __init__(self, network: Network, nodes: Indices, outages: Outages) -> None:
        self.nodes, self.elements = nodes, np.arange(len(network.elements.branches))
        self._own_kva, self._net = network.own_kva[nodes], copy.deepcopy(network.reference)
        net = self._net
        net.line.loc[net.line.index[list(outages.lines)], "in_service"] = False
        bus_of_node = {node: position for position, node in enumerate(network.bus_nodes.tolist())}
        self._real = np.array([node in bus_of_node for node in nodes.tolist()])
        self._buses = net.bus.index[[bus_of_node[node] for node in nodes[self._real].tolist()]]
        # As generators: one more load at a bus would dilute the voltage dependence of those that are there.
        self._devices = pp.create_sgens(net, self._buses, p_mw=0.0)

    def solve(self, kva: Phasors) -> Solution | None:
        net, devices_kva = self._net, (kva - self._own_kva)[self._real]
        net.sgen.loc[self._devices, ["p_mw", "q_mvar"]] = np.column_stack([devices_kva.real, devices_kva.imag]) / -1000
        try:
            with quietly():
                pp.runpp(net, numba=False)
        except pp.LoadflowNotConverged:
            return None
        slack = [net.res_ext_grid, net.res_gen[net.gen.slack]]
        slack_kva = 1000 * sum(complex(rows.p_mw.sum(), rows.q_mvar.sum()) for rows in slack)
        losses_kw = 1000 * sum(net[f"res_{table}"].pl_mw.sum() for table in (*_RATED, "impedance", "dcline"))
        vm_pu = np.full(len(self.nodes), np.nan)
        vm_pu[self._real] = net.res_bus.vm_pu[self._buses]
        loading = np.concatenate([net[f"res_{table}"].loading_percent.to_numpy(float) for table in _RATED])
        # Whatever else the network's own elements draw, beyond their nominal power, counts like a shunt.
        return Solution(slack_kva, losses_kw, slack_kva.real - losses_kw - kva.real.sum(), vm_pu, loading)
