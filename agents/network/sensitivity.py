"""How the voltages that a local controller measures answer to its levers and taps."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from agents.network.controllable_devices import ControllableDevices, reach_kw
from agents.network.model import connected_flow
from agents.network.watched_limits import network_of
from cosim.clock import Array, Indices, Mask, Span
from cosim.elements import NetworkLimits
from cosim.grid import Conditions, Outages, Phasors, Plant

_NUDGE = 1e-3
_NO_ANSWER_PU = 1e-8
_PLANTS: WeakKeyDictionary[NetworkLimits, Plant] = WeakKeyDictionary()
"""One for all the controllers of a grid."""


@dataclass(frozen=True)
class Sensitivity:
    """Linear, around the network without any device. A lever in an island, or whose voltage is set, does not answer.

    A *probe* is a voltage, as a row of `Grid.limits`.
    """

    answers: Mask
    idle_vm_pu: Array
    pu_per_kva: Phasors
    """By probe and lever. In a balanced network, about the short-circuit impedance between the two."""
    pu_per_tap: Array
    """By probe and tap changer."""

    @staticmethod
    def at(probes: Indices, levers: ControllableDevices, outages: Outages) -> "Sensitivity":
        grid, clock = levers.scenario.grid, levers.scenario.clock
        plant = _PLANTS.get(grid.limits) or _PLANTS.setdefault(grid.limits, grid.plant())
        first = grid.conditions(Span(0, min(levers.scenario.grid_step, clock.duration), clock))
        idle = first._replace(positions=network_of(grid).positions, frozen=True)

        def vm_pu(node: int = 0, kva: complex = 0, conditions: Conditions = idle) -> Array:
            plant.adjust(conditions)
            drawn_kva = np.where(np.arange(grid.node_count) == node, kva, 0j)
            return connected_flow(plant, outages, drawn_kva).voltages_pu.ravel()[probes]

        idle_vm_pu, nudge_kw = (
            vm_pu(),
            _NUDGE * max([100, *(reach_kw(d.model, levers.scenario) for d in levers.devices)]),
        )
        nodes, of_lever = np.unique(levers.nodes, return_inverse=True)
        drops = [sum(way * (idle_vm_pu**2 - vm_pu(node, way * nudge_kw) ** 2) for way in (1, 1j)) for node in nodes]
        drop_pu = np.nan_to_num(np.array(drops, dtype=complex).reshape(len(nodes), len(probes)).T / 2)[:, of_lever]
        taps = levers.taps
        ways = [1 if tap.start < tap.highest else -1 for tap in taps]
        moved = [idle._replace(taps={tap.element: tap.start + way}) for tap, way in zip(taps, ways, strict=True)]
        pu_per_tap = np.reshape([vm_pu(conditions=each) - idle_vm_pu for each in moved], (len(taps), len(probes))).T
        answers = np.abs(drop_pu).max(axis=0, initial=0) > _NO_ANSWER_PU
        return Sensitivity(
            answers, idle_vm_pu, np.asarray(drop_pu / nudge_kw, complex), np.nan_to_num(pu_per_tap * ways)
        )

    @property
    def live(self) -> Mask:
        """The probes on which the controller has any effect."""
        return np.abs(np.hstack([self.pu_per_kva * self.answers, self.pu_per_tap])).max(axis=1, initial=0) > 1e-12

    @property
    def angles(self) -> Array:
        """For each lever, that of the power which moves a voltage most."""
        return np.angle(self.pu_per_kva[np.abs(self.pu_per_kva).argmax(axis=0), np.arange(len(self.answers))])

    def squared_after(self, vm_pu: Array, kva: Phasors) -> Array:
        """The squared voltages if each lever draws `kva` more. They are nearer to linear than the voltages."""
        return vm_pu**2 - 2 * (self.pu_per_kva @ kva.conj()).real
