"""A section of the network as the MPC sees it. It holds for as long as the outages do."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from cosim.clock import Array
from cosim.grid import Outages, Phasors, Section
from cosim.scenario.scenario import Scenario
from models.battery import Battery
from models.generator import Generator
from models.grid import AcGrid
from models.grid.plant import circuit_of
from models.load import kvar_per_kw

if TYPE_CHECKING:
    from models.grid.circuit import Circuit


class Area:
    """Arrays have a value for each of `devices`, or for each of the circuit's nodes or branches."""

    def __init__(self, scenario: Scenario, section: Section, outages: Outages) -> None:
        self.section, self._outages, nodes = section, outages, section.nodes
        assert isinstance(scenario.grid, AcGrid)
        self._network, self._most_percent = scenario.grid.network, scenario.grid.max_loading_percent
        self.devices = [scenario.devices[name] for name in scenario.devices_at(nodes) if name not in outages.devices]
        self._shares = np.array([0.0 if section.connected else _droop_share(d.model) for d in self.devices])
        self.has_flows = len(nodes) > 1 and bool(self.devices) and (section.connected or self._shares.any())
        self.device_nodes = np.searchsorted(section.nodes, [device.node for device in self.devices])
        self._own_kva = self._network.own_kva[section.nodes]
        self._kva_per_kw = 1 + 1j * np.array([kvar_per_kw(device.model) for device in self.devices])

    @cached_property
    def circuit(self) -> "Circuit":
        slack = None if self.section.connected else self.devices[int(self._shares.argmax())].node
        return circuit_of(self._network, self.section.nodes, self._outages, slack)

    @cached_property
    def limit_kva(self) -> Array:
        """At 1 pu: a row for each end of the branches. Infinite without a rating."""
        with np.errstate(divide="ignore"):
            return self._most_percent * self.circuit.base_kva / self.circuit.percent_per_pu.reshape(2, -1)

    @cached_property
    def flow_factors(self) -> Array:
        """The DC flow in each branch for a kW that is drawn at each node (Gholami and Pisano, F in eq. 28a)."""
        factors = self.circuit.flow_factors()
        return np.round(factors - (factors @ self._supplied)[:, None], 9)

    def dc_flow_kw(self, p_kw: Array) -> Array:
        """With the devices drawing `p_kw`."""
        return self.flow_factors @ self._drawn_kva(p_kw).real

    def ac_loading(self, p_kw: Array) -> Array:
        """As a share of the limit. 0 if the power flow has no solution."""
        circuit, kva = self.circuit, self._drawn_kva(p_kw)
        circuit.solve(kva - kva.sum() * self._supplied)
        if circuit.voltage_pu is None:
            return np.zeros(len(circuit.branches))
        ends_kva = np.abs(circuit.y_ends @ circuit.voltage_pu).reshape(2, -1) * circuit.base_kva
        return (ends_kva / self.limit_kva).max(axis=0)

    @cached_property
    def _supplied(self) -> Array:
        """Each node's share in an imbalance. What a plan sheds or spills, the plant first puts on the forming units."""
        return np.bincount(self.device_nodes, self._shares, len(self._own_kva)) / (self._shares.sum() or 1)

    def _drawn_kva(self, p_kw: Array) -> Phasors:
        kva = self._own_kva.copy()
        np.add.at(kva, self.device_nodes, p_kw * self._kva_per_kw)
        return kva


def _droop_share(model: object) -> float:
    if isinstance(model, Generator):
        return model.max_kw if model.droop_share is None else model.droop_share
    return model.forming_share if isinstance(model, Battery) else 0.0
