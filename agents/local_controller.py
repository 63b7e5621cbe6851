"""The rule-based controller of an area or a substation (LC and TC in Girbau-Llistuella et al. 2017, section 2)."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from agents.common.follower import Follower
from agents.network.breaches import measured_voltages
from agents.network.controllable_devices import ControllableDevices, ControlRange, Told
from agents.network.sensitivity import Sensitivity
from cosim.agent import Setpoints
from cosim.clock import Array, Indices
from cosim.grid import Outages, Phasors
from cosim.observation import Observation
from cosim.parameters import Magnitude
from cosim.scenario.scenario import Device
from cosim.site import Site

_STAGES = np.arange(4.0)
"""The rule's effort: none, all reactive power, all storage, all curtailment."""
_BREACH_PU = 1e-4
_NO_EFFORT = 1e-3
_TRIED_EFFORTS = 61


@dataclass
class _Rule:
    """Taps, volt-var and volt-watt for those of a controller's levers that stand on the same phases."""

    levers: ControllableDevices
    probes: Indices
    """The voltages at its devices, on the phases that they stand on, as rows of `Grid.limits`."""
    release: float
    effort: float = 0
    """Positive against a high voltage."""
    flow_number: int = -1
    drawn_kva: Phasors = field(default_factory=lambda: np.zeros(0, complex))
    """By the levers in the last power flow."""
    sensitivities: dict[Outages, Sensitivity] = field(default_factory=dict)
    home_taps: Array | None = None
    """Where the taps stood before the rule moved them."""

    def apply(self, told: Told, seen: Observation, band_pu: float, guided: bool) -> Told:
        limits, levers = seen.site.scenario.grid.limits, self.levers
        vm_pu, low_pu, high_pu = measured_voltages(seen, self.probes), limits.low[self.probes], limits.high[self.probes]
        breached = (vm_pu > high_pu + _BREACH_PU) | (vm_pu < low_pu - _BREACH_PU)
        if guided and not self.effort and self.home_taps is None and not breached.any():
            return told
        network = self._sensitivity(seen)
        live = network.live & np.isfinite(vm_pu)
        if not live.any():
            self.effort = 0
            return told
        levers.measure(seen)
        self._note_draw(seen)
        room = levers.room(levers.kva(told, seen.span), seen.span)
        measured_pu = vm_pu if seen.span.start else network.idle_vm_pu
        steps = np.zeros(len(levers.tap_changers))

        def past_pu(kva: Phasors, way: int, steps: Array) -> float:
            """How far the worst bus would be past the upper limit (1) or the lower one (-1)."""
            squared = network.squared_after(measured_pu + network.pu_per_tap @ steps, kva - self.drawn_kva)
            return float((way * (squared - (high_pu if way > 0 else low_pu) ** 2))[live].max() / 2)

        def worst_pu(steps: Array, kva: Phasors = room.kva) -> float:
            return max(past_pu(kva, 1, steps), past_pu(kva, -1, steps))

        if levers.tap_changers:
            told, steps = self._move_taps(told, seen, worst_pu, _BREACH_PU if guided else -band_pu)
        way = 1 if past_pu(room.kva, 1, steps) >= past_pu(room.kva, -1, steps) else -1
        stages_kva = _stages(levers, room, network, way)
        past_limit_pu = np.array([past_pu(kva, way, steps) for kva in stages_kva])
        trusted = guided and past_limit_pu[0] <= _BREACH_PU
        wanted = 0 if trusted else _settled_effort(past_limit_pu, band_pu)
        effort = self._ease(way, _harmless(wanted, lambda each: worst_pu(steps, _at_effort(stages_kva, each, room))))
        return levers.setpoints(told, room.kva, _at_effort(stages_kva, effort, room))

    def _move_taps(
        self, told: Told, seen: Observation, worst_pu: Callable[[Array], float], enough_pu: float
    ) -> tuple[Told, Array]:
        """As few steps as will do from where the plan has the taps, or where they stood. Also gives those from now."""
        devices = self.levers.tap_changers
        now = np.array([seen.state(device.name, "tap") for device in devices]).round()
        stood = now if self.home_taps is None else self.home_taps
        home = np.array([told.get(d.name, {}).get("tap", tap) for d, tap in zip(devices, stood, strict=True)])
        lowest, highest = np.array([(tap.lowest, tap.highest) for tap in self.levers.taps]).T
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
            self.flow_number, self.drawn_kva = number, self.levers.drawn_kva(seen)

    def _sensitivity(self, seen: Observation) -> Sensitivity:
        outages = Outages(seen.outages.grid, seen.outages.lines)
        if outages not in self.sensitivities:
            self.sensitivities[outages] = Sensitivity.at(self.probes, self.levers, outages)
        return self.sensitivities[outages]

    def _ease(self, way: int, wanted: float) -> float:
        """It tightens at once. Controllers on one feeder that all let go at once would swing, so each goes slowly."""
        before = max(way * self.effort, 0)
        effort = max(wanted, before + self.release * (wanted - before))
        self.effort = way * effort if wanted or effort > _NO_EFFORT else 0
        return abs(self.effort)


def _stages(levers: ControllableDevices, room: ControlRange, network: Sensitivity, way: int) -> Phasors:
    """What the levers draw at each of `_STAGES`. Against a low voltage there is nothing to curtail."""

    def with_all_reactive_power(p_kw: Array) -> Phasors:
        most_kvar = np.sqrt(np.maximum(room.inverter_kva**2 - p_kw**2, 0))
        return p_kw + 1j * np.where(room.inverter_kva > 0, way * most_kvar, room.kva.imag)

    p_kw = room.kva.real
    # On an inverter's circle, the voltage moves most at the angle of the network's impedance.
    best_kw = np.where(room.inverter_kva > 0, room.inverter_kva * np.cos(network.angles), np.inf)
    stored_kw = np.where(levers.stores, np.clip(way * np.maximum(best_kw, way * p_kw), room.low_kw, room.high_kw), p_kw)
    feeds = np.isin(levers.roles, ("renewable", "generator")) & (way > 0)
    stages = [with_all_reactive_power(kw) for kw in (p_kw, stored_kw, np.where(feeds, room.high_kw, stored_kw))]
    return np.where(network.answers, np.array([room.kva, *stages]), room.kva)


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


def _at_effort(stages_kva: Phasors, effort: float, room: ControlRange) -> Phasors:
    stage = min(int(effort), len(_STAGES) - 2)
    kva = stages_kva[stage] + (effort - stage) * (stages_kva[stage + 1] - stages_kva[stage])
    return np.where((kva.real < 0) & (-kva.real < room.least_feed_kw - 1e-9), 0, kva)


class LocalController(Follower):
    """Rule-based control of an area or a substation, which goes on when links fail.

    It passes plans down and carries out the last one while it lasts. On top of that it holds the voltage at its own
    devices' buses: with taps first, then with reactive power (volt-var), then with batteries, then by curtailing (volt-
    watt). While plans reach it, it steps in only once it measures a breach. Records `effort`: 1 for all reactive power,
    2 for all storage and 3 for all curtailment, negative against a low voltage.
    """

    on_site = True

    band_pu: Magnitude = 0.01
    """The rule sets in this far inside a voltage limit, and is at full effort at the limit."""

    _rules: list[_Rule] = []

    def prepare(self, site: Site) -> None:
        super().prepare(site)
        levers, grid, seats = ControllableDevices(site, site.devices), site.scenario.grid, site.scenario.agents.values()
        # What lowers one phase's voltage raises that of another, so one effort cannot serve them all.
        by_phases: dict[tuple[int, ...], list[Device]] = {}
        for device in (*levers.devices, *levers.tap_changers):
            if device.bus is not None:
                phases = grid.phases_at(np.array([device.node])).nonzero()[0]
                by_phases.setdefault(tuple(phases.tolist()), []).append(device)
        peers = sum(isinstance(seat.agent, LocalController) and bool(seat.devices) for seat in seats)
        for on, devices in by_phases.items():
            probes = np.unique(
                np.add.outer(np.array(on) * len(grid.elements.buses), np.array([d.bus for d in devices]))
            )
            own = levers if len(by_phases) == 1 else ControllableDevices(site, [device.name for device in devices])
            self._rules.append(_Rule(own, probes, release=1 / peers))

    def control(self, seen: Observation) -> Setpoints:
        plan, hears = self.plan(seen), self.hears(seen, seen.site.parent)
        if hears and seen.site.children:
            seen.send(seen.from_parent)
        told = plan.setpoints_at(seen.span.start, seen.site.devices) if plan else {}
        for rule in self._rules:
            told = rule.apply(told, seen, self.band_pu, guided=hears and plan is not None)
        if self._rules:
            seen.record(effort=max((rule.effort for rule in self._rules), key=abs))
        return told
