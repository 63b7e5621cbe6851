"""The slow path: pandapower's own solver, for a network with something that the fast path lacks."""

import copy
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandapower as pp

from cosim.clock import Indices
from cosim.grid import Conditions, Outages, Phasors
from cosim.plant import BranchFlows
from models.grid.network import Network, PowerFlowSolution
from models.grid.sources import quietly
from models.grid.taps import move_tap

_RATED = ("line", "trafo", "trafo3w")
_FIRST_SIDES = ("from", "hv", "hv")
_LOSSY = ("impedance", "dcline", "tcsc", "line_dc")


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
        self._devices, self._as_read = pp.create_loads(net, self._buses, p_mw=0.0), network.reference
        self._taps: Mapping[int, int] = {}

    def adjust(self, conditions: Conditions) -> None:
        net, read = self._net, self._as_read
        net.ext_grid["vm_pu"] = conditions.vm_pu or read.ext_grid.vm_pu
        net.gen["vm_pu"] = read.gen.vm_pu.mask(read.gen.slack, conditions.vm_pu or read.gen.vm_pu)
        if conditions.taps != self._taps:
            self._taps, net.trafo, net.trafo3w = conditions.taps, read.trafo.copy(), read.trafo3w.copy()
            for element, position in conditions.taps.items():
                move_tap(net, element, position)

    def solve(self, kva: Phasors) -> PowerFlowSolution | None:
        net, devices_kva = self._net, (kva - self._own_kva)[self._real]
        net.load.loc[self._devices, ["p_mw", "q_mvar"]] = np.column_stack([devices_kva.real, devices_kva.imag]) / 1000
        try:
            with quietly():
                pp.runpp(net, numba=False, lightsim2grid=False)
        except pp.LoadflowNotConverged:
            return None
        slack = [net.res_ext_grid, net.res_gen[net.gen.slack]]
        slack_kva = 1000 * sum(complex(rows.p_mw.sum(), rows.q_mvar.sum()) for rows in slack)
        losses_kw = 1000 * sum(net[f"res_{table}"].pl_mw.sum() for table in (*_RATED, *_LOSSY) if len(net[table]))
        vm_pu = np.full(len(self.nodes), np.nan)
        vm_pu[self._real] = net.res_bus.vm_pu[self._buses]
        loading = np.concatenate([net[f"res_{table}"].loading_percent.to_numpy(float) for table in _RATED])
        first_ends = (
            net[f"res_{table}"][[f"p_{side}_mw", f"q_{side}_mvar", f"i_{side}_ka"]].to_numpy(float)
            for table, side in zip(_RATED, _FIRST_SIDES, strict=True)
        )
        p_kw, q_kvar, current_a = 1000 * np.nan_to_num(np.concatenate(list(first_ends))).T
        first_kva = p_kw + 1j * q_kvar
        flows = partial(BranchFlows, first_kva, current_a, (loading * np.exp(1j * np.angle(first_kva)))[None])
        # Whatever else the network's own elements draw, beyond their nominal power, counts like a shunt.
        shunt_kw = slack_kva.real - losses_kw - kva.real.sum()
        return PowerFlowSolution(slack_kva, losses_kw, shunt_kw, vm_pu, loading, flows)
