"""An agent's model of the network: the plant's own power flow, with its taps and inverter curves, a step at a time."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from agents.network.watched_limits import network_of
from cosim.capability import Capability
from cosim.clock import Array, Span
from cosim.grid import Conditions, Flow, Outages, Phasors, Plant, Units
from cosim.observation import Observation
from cosim.scenario.scenario import Scenario
from models.grid.regulation import VoltageRegulation
from models.tap_changer import TapChanger

Solve = Callable[[Phasors], Flow]
"""From what is drawn at each node."""


def connected_flow(plant: Plant, outages: Outages, kva: Phasors) -> Flow:
    """Of the part that reaches the main grid. Islands stay dark."""
    if not outages.lines and not outages.grid:
        return plant.solve(kva)
    nodes = np.flatnonzero(kva)
    return plant.settle(Units(nodes, kva[nodes], np.ones(len(nodes), bool), Capability.passive(len(nodes))), outages)[0]


class NetworkModel:
    """Each power flow of a step starts from where the taps and regulators stood when the step began."""

    def __init__(self, scenario: Scenario, outages: Outages) -> None:
        self._grid, self._outages, self.plant = scenario.grid, outages, scenario.grid.plant()
        self._devices = scenario.regulated
        self._regulation = VoltageRegulation(self._grid, self.plant, self._devices) if self._devices else None
        self.tap_changers = {d.name: d.model for d in self._devices if isinstance(d.model, TapChanger)}
        self._nodes = np.array([device.node for device in self._devices], dtype=int)
        self.node_of = {device.name: device.node for device in self._devices}
        self._own_positions = network_of(self._grid).positions
        self.can_answer = bool(self._devices or self._own_positions)
        """Something in it moves by itself when the draws change."""
        self._conditions = self._settled = Conditions()
        self._failed, self._positions = outages, self._conditions.positions
        self.taps = {name: float(model.tap.start) for name, model in self.tap_changers.items()}
        """As the last power flow left them."""
        self._first_taps = dict(self.taps)
        self.on_curves: dict[str, complex] = {}
        """What the inverters drew in it."""

    def measure(self, seen: Observation) -> None:
        self.taps = {name: float(round(seen.state(name, "tap"))) for name in self.tap_changers}
        self._failed = Outages(self._outages.grid, self._outages.lines, seen.outages.devices)
        self._positions = seen.regulator_positions or self._own_positions

    def turn_to(self, span: Span, vm_pu: float | None) -> None:
        """The next step, with the voltage that is expected upstream."""
        self._first_taps, self._conditions = dict(self.taps), Conditions(span, vm_pu, positions=self._positions)

    def settle(
        self,
        kva: Phasors,
        wanted_kva: Mapping[str, complex],
        told: Mapping[str, Mapping[str, float]],
        solve: Solve | None = None,
    ) -> Flow:
        """`wanted_kva` is for the inverters whose curves shall act, and is a part of `kva`."""
        solve = solve or self._solve
        self.plant.adjust(conditions := self._conditions)
        if (regulation := self._regulation) is None:
            flow = solve(kva)
        else:
            own_kva = np.array([wanted_kva.get(device.name, 0) for device in self._devices], dtype=complex)
            regulation.resume(np.array(list(self._first_taps.values())), conditions.span)

            def with_inverters(drawn_kva: Phasors) -> Flow:
                all_kva = kva.copy()
                np.add.at(all_kva, self._nodes, drawn_kva - own_kva)
                return solve(all_kva)

            settled = regulation.settle(with_inverters, own_kva, self._told(wanted_kva, told), conditions, self._failed)
            flow, conditions = settled.flow, conditions._replace(taps=regulation.pinned)
            self.taps = dict(zip(self.tap_changers, regulation.taps.tolist(), strict=True))
            drawn = zip(self._devices, settled.kva.tolist(), strict=True)
            self.on_curves = {device.name: each for device, each in drawn if device.name in wanted_kva}
        self._positions, self._settled = flow.positions, conditions._replace(positions=flow.positions, frozen=True)
        return flow

    def frozen(self, kva: Phasors, solve: Solve | None = None) -> Flow:
        """With the taps and regulators where the last `settle` left them, and without any curve."""
        self.plant.adjust(self._settled)
        return (solve or self._solve)(kva)

    def best_taps(
        self, names: Sequence[str], settle: Callable[[dict[str, dict[str, float]]], float], enough_pu: float
    ) -> dict[str, dict[str, float]]:
        """Steps the named taps while that lowers what `settle` gives, the worst excess of a voltage, to `enough_pu`.

        `settle` takes setpoints. Its last call is with those that are given back.
        """
        names = [name for name in names if name not in self._failed.devices]
        told = {name: {"tap": self.taps[name]} for name in names}
        excess_pu, improved = settle(told), True
        while improved and excess_pu > enough_pu:
            improved = False
            for name, way in ((name, way) for name in names for way in (1, -1)):
                tap = self.tap_changers[name].tap
                while excess_pu > enough_pu and tap.lowest <= told[name]["tap"] + way <= tap.highest:
                    tried = told | {name: {"tap": told[name]["tap"] + way}}
                    if not (after_pu := settle(tried)) < excess_pu - 1e-6:
                        break
                    told, excess_pu, improved = tried, after_pu, len(names) > 1
        settle(told)
        return told

    def _solve(self, kva: Phasors) -> Flow:
        return connected_flow(self.plant, self._outages, kva)

    def _told(self, wanted_kva: Mapping[str, complex], told: Mapping[str, Mapping[str, float]]) -> dict[str, Array]:
        names = [device.name for device in self._devices]
        arrays = {key: np.array([told.get(name, {}).get(key, np.nan) for name in names]) for key in ("q_kvar", "tap")}
        return arrays | {"off": np.array([name not in wanted_kva for name in names], dtype=float)}


def voltage_excess_pu(flow: Flow, low_pu: Array, high_pu: Array) -> float:
    """The worst, and below 0 with room to spare. Taps that are level on that go by the sum of the excesses."""
    vm_pu = flow.voltages_pu.ravel()
    excess_pu = np.fmax(vm_pu - high_pu, low_pu - vm_pu)
    worst_pu = np.fmax.reduce(excess_pu, initial=-1) + 0.01 * np.fmax(excess_pu, 0).sum()
    return float(worst_pu) if flow.converged else np.inf
