"""Where inverters' curves meet the network's answer to them: Newton's method on the voltages at their nodes."""

from collections.abc import Callable, Sequence

import numpy as np

from cosim.clock import Array, Indices, Mask
from cosim.grid import Conditions, Flow, Grid, Outages, Phasors, Placed, Plant
from models.inverter import Inverters

_ROUNDS = 80
_FRESH_EVERY = 12
_TOLERANCE = 2e-5
"""How far an inverter may be off its curve, as a share of its rating."""
_PROBE = 0.02
_LEAST_STRIDE = 0.02


class Voltmeter:
    """The voltage that each of some devices has: the mean of the phases that it is connected to."""

    def __init__(self, grid: Grid, devices: Sequence[Placed]) -> None:
        self._buses = np.array([device.bus or 0 for device in devices], dtype=int)
        self._phases = grid.phases_at(np.array([device.node for device in devices], dtype=int))
        self._count = self._phases.sum(axis=0)

    def read(self, flow: Flow, conditions: Conditions) -> Array:
        if not len(flow.vm_pu):
            return np.full(len(self._buses), conditions.vm_pu or 1.0)
        if flow.phase_vm_pu is None:
            return flow.vm_pu[self._buses]
        return np.where(self._phases, flow.phase_vm_pu[:, self._buses], 0).sum(axis=0) / self._count


class InverterCurves:
    """A steep curve on a weak feeder swings for ever if it is only applied to the last voltage."""

    def __init__(self, grid: Grid, plant: Plant, devices: Sequence[Placed]) -> None:
        self._plant, self.inverters = plant, Inverters([device.model for device in devices])
        _, self._first, self._node_of = np.unique([d.node for d in devices], return_index=True, return_inverse=True)
        self._meter = Voltmeter(grid, [devices[first] for first in self._first])
        self._vm_pu = np.ones(len(self._first))
        self._responses: dict[tuple[Outages, int, complex], Array] = {}
        """How all voltages answer to a kW or a kvar more at one node. Each is measured when it is first needed."""

    def settle(
        self,
        solve: Callable[[Phasors], Flow],
        wanted_kva: Phasors,
        told_kvar: Mask,
        conditions: Conditions,
        outages: Outages,
    ) -> tuple[Flow, Phasors, Mask]:
        """The power flow, what each inverter draws in it, and those that are not on their curves."""

        def drawn(vm_pu: Array) -> Phasors:
            return self.inverters.kva(vm_pu[self._node_of], wanted_kva, told_kvar)

        base_pu = assumed_pu = self._vm_pu
        least_miss, stride, step_pu = np.inf, 1.0, 0 * base_pu
        for number in range(1, _ROUNDS + 1):
            flow = solve(kva := drawn(assumed_pu))
            if not flow.converged and number == 1:  # it may have a solution once the curves have cut the feed-in
                assumed_pu = base_pu + 0.5
                continue
            measured_pu = self._meter.read(flow, conditions)
            miss_pu = np.nan_to_num(measured_pu - assumed_pu)
            off = np.abs(drawn(assumed_pu + miss_pu) - kva) > _TOLERANCE * self.inverters.rating_kva
            if (flow.converged and not off.any()) or number == _ROUNDS or (not flow.converged and least_miss == np.inf):
                break
            miss = float(np.linalg.norm(miss_pu)) if flow.converged else np.inf
            if not flow.converged or (miss >= least_miss and stride > _LEAST_STRIDE):
                stride /= 2
            else:
                if number % _FRESH_EVERY == 0:
                    self._responses.clear()
                width_pu = np.clip(np.abs(miss_pu) * stride / 20, 1e-7, 1e-3)
                change = (drawn(assumed_pu + width_pu) - drawn(assumed_pu - width_pu)) / (2 * width_pu[self._node_of])
                step_pu = self._newton_step(solve, kva, change, measured_pu, miss_pu, conditions, outages)
                base_pu, least_miss, stride = assumed_pu, miss, 1.0
            assumed_pu = base_pu + stride * step_pu
        self._vm_pu = np.where(np.isnan(measured_pu), 1.0, measured_pu)
        return flow, kva, off

    def _newton_step(
        self,
        solve: Callable[[Phasors], Flow],
        kva: Phasors,
        kva_per_pu: Phasors,
        measured_pu: Array,
        miss_pu: Array,
        conditions: Conditions,
        outages: Outages,
    ) -> Array:
        """Only the nodes on a sloping part of a curve feed back on the voltages."""
        slopes = np.zeros(len(miss_pu), complex)
        np.add.at(slopes, self._node_of, kva_per_pu)
        sloping: Indices = np.flatnonzero(slopes)
        gain = np.zeros((len(miss_pu), len(sloping)))
        for column, node in enumerate(sloping.tolist()):
            for way, slope in ((1 + 0j, slopes[node].real), (1j, slopes[node].imag)):
                if slope and (outages, node, way) not in self._responses:
                    nudged, nudge_kva = kva.copy(), _PROBE * self.inverters.rating_kva[self._node_of == node].sum()
                    nudged[self._first[node]] += way * nudge_kva
                    self._plant.adjust(conditions._replace(positions=None, frozen=True))
                    response = (self._meter.read(solve(nudged), conditions) - measured_pu) / nudge_kva
                    self._plant.adjust(conditions)
                    self._responses[outages, node, way] = np.nan_to_num(response)
                if slope:
                    gain[:, column] += self._responses[outages, node, way] * slope
        return miss_pu + gain @ np.linalg.solve(np.eye(len(sloping)) - gain[sloping], miss_pu[sloping])
