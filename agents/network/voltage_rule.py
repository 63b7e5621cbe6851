"""The local controller's rule: taps, volt-var, storage and volt-watt, in that order, from measured voltages."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from agents.common.fleet_copies import Told
from agents.network.controllable_devices import ControllableDevices, ControlRange
from agents.network.limits import measured_voltages
from cosim.clock import Array, Indices, Mask
from cosim.grid import Outages, Phasors
from cosim.observation import Observation
from cosim.plant import Tap
from cosim.sensing.network_view import NetworkView

_STAGES = np.arange(4.0)
"""The rule's effort: none, all reactive power, all storage, all curtailment."""
_BREACH_PU = 1e-4
_NO_EFFORT = 1e-3
_NO_RESPONSE_PU_PER_KW = 1e-10
_TRIED_EFFORTS = 61


class _VoltageSlopes:
    """How the measured voltages respond to the rule's devices and taps, in the network without any device's draw.

    Args:
        probes: The voltages, as rows of `Grid.limits`.
    """

    def __init__(self, view: NetworkView, probes: Indices, devices: ControllableDevices) -> None:
        (nodes, columns), idle_kva = (
            np.unique(devices.nodes, return_inverse=True),
            np.zeros(view.grid.node_count, complex),
        )
        linear = view.linearise(idle_kva, nodes, scale_kw=devices.size_kw.max(initial=100))
        self.idle_vm_pu: Array = linear.values[probes].real
        self.pu_per_kva: Phasors = np.nan_to_num(-self.idle_vm_pu[:, None] * linear.gradient(probes))[:, columns]
        """By probe and device. In a balanced network, about the short-circuit impedance between the two."""
        self.responds: Mask = np.abs(self.pu_per_kva).max(axis=0) > _NO_RESPONSE_PU_PER_KW
        """False for a device in an island, or at a bus whose voltage is set."""
        self.taps: list[Tap] = [view.tap_changers[device.name] for device in devices.tap_changers]
        self.pu_per_tap = np.zeros((len(probes), len(self.taps)))
        for column, (device, tap) in enumerate(zip(devices.tap_changers, self.taps, strict=True)):
            way = 1 if view.taps[device.name] < tap.highest else -1
            view.set_taps(view.taps | {device.name: view.taps[device.name] + way})
            moved_pu = view.solve(idle_kva).voltages_pu.ravel()[probes]
            self.pu_per_tap[:, column] = np.nan_to_num(way * (moved_pu - self.idle_vm_pu))
        self.live: Mask = np.abs(np.hstack([self.pu_per_kva * self.responds, self.pu_per_tap])).max(axis=1) > 1e-12
        """The probes on which the rule has any effect."""
        self.angles = np.angle(self.pu_per_kva[np.abs(self.pu_per_kva).argmax(axis=0), np.arange(len(columns))])
        """For each device, that of the power which moves a voltage most."""

    def squared_after(self, vm_pu: Array, kva: Phasors) -> Array:
        """The squared voltages if each device draws `kva` more. They are nearer to linear than the voltages."""
        return vm_pu**2 - 2 * (self.pu_per_kva @ kva.conj()).real


@dataclass
class VoltageRule:
    """Taps, volt-var and volt-watt for those of a controller's devices that stand on the same phases."""

    devices: ControllableDevices
    probes: Indices
    """The voltages at its devices, on the phases that they stand on, as rows of `Grid.limits`."""
    release: float
    """The share of the way to a lower effort that it goes in one step."""
    effort: float = 0
    """Positive against a high voltage."""
    flow_number: int = -1
    drawn_kva: Phasors = field(default_factory=lambda: np.zeros(0, complex))
    """By the devices in the last power flow."""
    slopes: dict[Outages, _VoltageSlopes] = field(default_factory=dict)
    home_taps: Array | None = None
    """Where the taps stood before the rule moved them."""

    def apply(self, told: Told, seen: Observation, band_pu: float, guided: bool) -> Told:
        """The setpoints `told`, amended. While plans reach it, it is `guided`, and waits for a measured breach."""
        limits, devices = seen.site.scenario.grid.limits, self.devices
        vm_pu, low_pu, high_pu = measured_voltages(seen, self.probes), limits.low[self.probes], limits.high[self.probes]
        breached = (vm_pu > high_pu + _BREACH_PU) | (vm_pu < low_pu - _BREACH_PU)
        if guided and not self.effort and self.home_taps is None and not breached.any():
            return told
        network = self._slopes(seen)
        live = network.live & np.isfinite(vm_pu)
        if not live.any():
            self.effort = 0
            return told
        devices.measure(seen)
        self._note_draw(seen)
        ranges = devices.ranges(devices.kva(told, seen.span), seen.span)
        measured_pu = vm_pu if seen.span.start else network.idle_vm_pu
        steps = np.zeros(len(devices.tap_changers))

        def past_pu(kva: Phasors, way: int, steps: Array) -> float:
            """How far the worst bus would be past the upper limit (1) or the lower one (-1)."""
            squared = network.squared_after(measured_pu + network.pu_per_tap @ steps, kva - self.drawn_kva)
            return float((way * (squared - (high_pu if way > 0 else low_pu) ** 2))[live].max() / 2)

        def worst_pu(steps: Array, kva: Phasors = ranges.kva) -> float:
            return max(past_pu(kva, 1, steps), past_pu(kva, -1, steps))

        if devices.tap_changers:
            told, steps = self._move_taps(told, seen, network.taps, worst_pu, _BREACH_PU if guided else -band_pu)
        way = 1 if past_pu(ranges.kva, 1, steps) >= past_pu(ranges.kva, -1, steps) else -1
        stages_kva = _stages(devices, ranges, network, way)
        past_limit_pu = np.array([past_pu(kva, way, steps) for kva in stages_kva])
        trusted = guided and past_limit_pu[0] <= _BREACH_PU
        wanted = 0 if trusted else _settled_effort(past_limit_pu, band_pu)
        effort = self._ease(way, _harmless(wanted, lambda each: worst_pu(steps, _at_effort(stages_kva, each, ranges))))
        return devices.setpoints(told, ranges.kva, _at_effort(stages_kva, effort, ranges))

    def _move_taps(
        self, told: Told, seen: Observation, ranges: list[Tap], worst_pu: Callable[[Array], float], enough_pu: float
    ) -> tuple[Told, Array]:
        """As few steps as will do from where the plan has the taps, or where they stood. Also gives those from now."""
        devices = self.devices.tap_changers
        now = np.array([seen.state(device.name, "tap") for device in devices]).round()
        stood = now if self.home_taps is None else self.home_taps
        home = np.array([told.get(d.name, {}).get("tap", tap) for d, tap in zip(devices, stood, strict=True)])
        lowest, highest = np.array([(tap.lowest, tap.highest) for tap in ranges]).T
        taps, moves = home, np.vstack([np.eye(len(devices)), -np.eye(len(devices))])
        moves *= [device.name not in seen.outages.devices for device in devices]
        while (excess_pu := worst_pu(taps - now)) > enough_pu:
            best = min(np.clip(taps + moves, lowest, highest), key=lambda tried: worst_pu(tried - now))
            if worst_pu(best - now) > excess_pu - _BREACH_PU:
                break
            taps = best
        commands, self.home_taps = self.home_taps is not None, stood if (taps != home).any() else None
        if commands or self.home_taps is not None:
            told = told | {device.name: {"tap": float(tap)} for device, tap in zip(devices, taps, strict=True)}
        return told, taps - now

    def _note_draw(self, seen: Observation) -> None:
        """A controller that is faster than the grid sees the same voltages several times."""
        if (number := int(seen.span.start // seen.site.scenario.grid_step)) != self.flow_number:
            self.flow_number, self.drawn_kva = number, self.devices.drawn_kva(seen)

    def _slopes(self, seen: Observation) -> _VoltageSlopes:
        outages = Outages(seen.outages.grid, seen.outages.lines)
        if outages not in self.slopes:
            self.slopes[outages] = _VoltageSlopes(seen.network(), self.probes, self.devices)
        return self.slopes[outages]

    def _ease(self, way: int, wanted: float) -> float:
        """It tightens at once. Controllers on one feeder that all let go at once would swing, so each goes slowly."""
        before = max(way * self.effort, 0)
        effort = max(wanted, before + self.release * (wanted - before))
        self.effort = way * effort if wanted or effort > _NO_EFFORT else 0
        return abs(self.effort)


def _stages(devices: ControllableDevices, ranges: ControlRange, network: _VoltageSlopes, way: int) -> Phasors:
    """What the devices draw at each of `_STAGES`. Against a low voltage there is nothing to curtail."""

    def with_all_reactive_power(p_kw: Array) -> Phasors:
        most_kvar = np.sqrt(np.maximum(ranges.inverter_kva**2 - p_kw**2, 0))
        return p_kw + 1j * np.where(ranges.inverter_kva > 0, way * most_kvar, ranges.kva.imag)

    p_kw = ranges.kva.real
    # On an inverter's circle, the voltage moves most at the angle of the network's impedance.
    best_kw = np.where(ranges.inverter_kva > 0, ranges.inverter_kva * np.cos(network.angles), np.inf)
    stored_kw = np.where(
        devices.stores, np.clip(way * np.maximum(best_kw, way * p_kw), ranges.low_kw, ranges.high_kw), p_kw
    )
    feeds = np.isin(devices.roles, ("renewable", "generator")) & (way > 0)
    stages = [with_all_reactive_power(kw) for kw in (p_kw, stored_kw, np.where(feeds, ranges.high_kw, stored_kw))]
    return np.where(network.responds, np.array([ranges.kva, *stages]), ranges.kva)


def _settled_effort(past_limit_pu: Array, band_pu: float) -> float:
    """Where the rule's curve meets the network's answer to it, which an inverter finds within seconds.

    The curve rises from no effort at `band_pu` inside the limit to full effort at the limit.
    """
    above_curve_pu = np.minimum.accumulate(past_limit_pu + band_pu * (1 - _STAGES / _STAGES[-1]))
    return 0.0 if above_curve_pu[0] <= 0 else float(np.interp(0, -above_curve_pu, _STAGES))


def _harmless(effort: float, worst_pu: Callable[[float], float]) -> float:
    """Less, where so much would push another voltage further past a limit: then the effort with the least breach."""
    if not effort or (breach_pu := worst_pu(effort)) <= _BREACH_PU:
        return effort
    best = min(np.linspace(effort, 0, _TRIED_EFFORTS).tolist(), key=lambda each: max(worst_pu(each), 0))
    return best if worst_pu(best) < breach_pu - _BREACH_PU else effort


def _at_effort(stages_kva: Phasors, effort: float, ranges: ControlRange) -> Phasors:
    stage = min(int(effort), len(_STAGES) - 2)
    kva = stages_kva[stage] + (effort - stage) * (stages_kva[stage + 1] - stages_kva[stage])
    return np.where((kva.real < 0) & (-kva.real < ranges.least_feed_kw - 1e-9), 0, kva)
