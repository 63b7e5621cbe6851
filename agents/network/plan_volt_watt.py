"""Volt-watt curves in a plan, which must not count on power that an inverter will withhold."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from agents.network.plan_power_flows import PlannedPowerFlows, along
from agents.network.plan_reactive import ReactivePower
from agents.optimisation.program import Priority, Program, Rows, Solution
from agents.planning.draws import Draws
from agents.planning.window import Window
from cosim.clock import Array, Mask
from cosim.grid import Phasors

_PRECISION, _NOTICED = 2e-4, 0.01
"""As shares of the rating."""


@dataclass
class _Segment:
    """A straight part of a curve, as a limit on the feed-in in the steps in which it is `live`."""

    rows: Rows
    per_kva: Phasors
    """By how many kW the limit falls with each node's draw."""
    high_kw: Array
    live: Mask


class VoltWatt:
    """One inverter's curve. Where it binds, the plan feeds in less, or makes room as with a battery.

    Args:
        member: The inverter's position in the batch of `draws`.
        flows: The power flows of the plan while the most is fed in.
    """

    def __init__(self, program: Program, window: Window, draws: Draws, member: int, flows: PlannedPowerFlows) -> None:
        self._program, self._window, self._flows, self._fed_kw = program, window, flows, -draws.power_kw[member]
        device, model, grid = draws.batch.group.devices[member], draws.batch.models[member], window.scenario.grid
        is_free = draws.batch.flexible and draws.schedules.firm_kw is None
        self._can_be_held = is_free and getattr(model, "control", "adjust") == "adjust"
        """The plan can lower its power at will."""
        phases = np.flatnonzero(grid.phases_at(np.array([device.node])))
        self._name, self._voltages = device.name, phases * len(grid.elements.buses) + (device.bus or 0)
        self._rating_kw = model.inverter_kva
        self._points_pu, shares = np.array(model.volt_watt).T
        self._caps_kw = shares * self._rating_kw
        self._kw_per_pu = np.pad(np.diff(self._caps_kw) / np.diff(self._points_pu), 1)
        self._segments: dict[int, _Segment] = {}

    @staticmethod
    def of_all(
        program: Program, window: Window, draws: Sequence[Draws], flows: PlannedPowerFlows
    ) -> Iterator["VoltWatt"]:
        for each in draws:
            for member, device in enumerate(each.batch.group.devices):
                if device.traits.follows_voltage and getattr(device.model, "volt_watt", None):
                    yield VoltWatt(program, window, each, member, flows)

    def hold(self, solution: Solution, reactive: ReactivePower) -> bool:
        """State or correct the curve's segments by the power flows. True if that changes the program noticeably."""
        if not self._can_be_held:
            return False
        flows, vm_pu, fed_kw = self._flows, self._vm_pu(), solution.values(self._fed_kw)
        cap_kw, on = np.interp(vm_pu, self._points_pu, self._caps_kw), self._points_pu.searchsorted(vm_pu)
        slight_kw = np.where(np.arange(len(on)) <= self._window.applied, 1, 10) * _PRECISION * self._rating_kw
        too_much = fed_kw > cap_kw + slight_kw
        for k in np.flatnonzero(too_much).tolist():
            if on[k] not in self._segments:
                linear, per_kva = flows.slopes(k), np.zeros(flows.kva.shape[1], complex)
                per_kva[linear.nodes] = -self._kw_per_pu[on[k]] * linear.gradient(self._voltages).mean(axis=0)
                per_kva[np.abs(per_kva) < 1e-4 * np.abs(per_kva).max()] = 0
                self._segments[on[k]] = self._new_segment(reactive.without_inverters(per_kva))
        changed = False
        for number, segment in self._segments.items():
            point = max(number - 1, 0)
            line_kw = self._caps_kw[point] + self._kw_per_pu[number] * (vm_pu - self._points_pu[point])
            high_kw = line_kw + along(segment.per_kva, flows.kva + flows.by_curves_kva)
            binds = segment.live & (fed_kw + along(segment.per_kva, flows.kva) > segment.high_kw - slight_kw)
            enters = too_much & (on == number)
            leaves = binds & (line_kw < cap_kw - slight_kw)  # a curve with a floor is not convex
            moves = binds & (np.abs(high_kw - segment.high_kw) > slight_kw / 2)
            changed |= bool(((enters & ~segment.live) | leaves | moves).any())
            segment.live = (segment.live | enters) & ~leaves
            segment.high_kw = np.where(np.isnan(vm_pu), segment.high_kw, high_kw)
            self._program.move(segment.rows, high=np.where(segment.live, segment.high_kw, np.inf))
        return changed

    def warnings(self, solution: Solution) -> list[tuple[str, float]]:
        """For a curve that the plan cannot hold: the most that it takes from a step that is carried out."""
        over_kw = solution.values(self._fed_kw) - np.interp(self._vm_pu(), self._points_pu, self._caps_kw)
        kw = float(np.fmax.reduce(over_kw[: self._window.applied], initial=0))
        text = f"its plan counts on {kw:.3g} kW that the volt_watt curve of {self._name} will withhold"
        advice = "it plans with a curve under `control: adjust` without `min_kw`"
        return [(f"{text}; {advice}", kw)] if kw > _NOTICED * self._rating_kw and not self._can_be_held else []

    def _vm_pu(self) -> Array:
        return np.asarray(self._flows.quantities[:, self._voltages].real.mean(axis=1))

    def _new_segment(self, per_kva: Phasors) -> _Segment:
        hours = self._window.hours
        excess_kw = self._program.slack(Priority.TARGET, hours.shape, hours)
        rows = self._program.require_rarely_binding(self._fed_kw + self._flows.weighted(per_kva) - excess_kw <= 0)
        return _Segment(rows, per_kva, np.full(len(hours), np.inf), np.zeros(len(hours), bool))
