"""The technical stage: an optimal power flow for each step of a plan, with the states carried from one to the next."""

from itertools import compress, pairwise
from typing import Literal, TypeAlias

import numpy as np

from agents.common.fleet_copies import Told
from agents.network.controllable_devices import ControllableDevices, ControlRange
from agents.network.correction import Corrector, least_change
from agents.network.estimate import planned_kw
from agents.network.limits import Breach, breaches, network_of
from agents.network.opf import Goal
from agents.network.plan_reactive import reactive_kvar
from agents.network.pulses import Pulses
from agents.planning.blocks import block_of
from agents.planning.plan import Plan
from agents.planning.window import DeviceView, Window
from cosim.clock import Array, Mask, Span
from cosim.grid import Flow, Grid, Phasors
from cosim.model import Model
from cosim.parameters import Magnitude, Parameters, Positive
from cosim.scenario.scenario import Device
from cosim.site import Site

Findings: TypeAlias = dict[float, list[Breach | None]]
"""By the start of a step: the limits that it cannot hold, or None if its optimal power flow failed."""

# Under `smooth`: a price that only breaks ties, and a factor that leaves a move for holding limits alone.
_TIE = 1e-3
_LAST_RESORT = 10


class Technical(Parameters):
    """What the technical stage aims for."""

    objective: Literal["limits", "smooth"] = "limits"
    """`limits` changes the economic plan as little as the limits allow. `smooth` minimises P_grid² + K·Σ(V − V*)²."""
    voltage_weight: Magnitude = 1e6
    """K, in kW² per pu². At the default, 0.01 pu at one bus weighs as much as an exchange of 10 kW."""
    desired_pu: Positive | dict[int | str, Positive] = 1.0
    """The voltage that `smooth` aims for: one for all buses, or some by bus, with 1 for the others."""
    margin_pu: Magnitude = 0
    """It plans this far inside the voltage limits, to leave room for forecast errors."""

    def desired_by_bus(self, grid: Grid) -> Array:
        """Raises `ValueError` for a bus that the network does not have."""
        if not isinstance(self.desired_pu, dict):
            return np.full(len(grid.elements.buses), self.desired_pu)
        nodes, desired_pu = network_of(grid).bus_nodes, np.ones(len(grid.elements.buses))
        for bus, vm_pu in self.desired_pu.items():
            if (position := grid.find_bus(bus)[1]) is not None:
                desired_pu[nodes == nodes[position]] = vm_pu
        return desired_pu


class TechnicalStage:
    """Revises a plan's taps and powers, step by step, for the part of the network that reaches the main grid."""

    def __init__(self, site: Site, aim: Technical, time_limit_s: float) -> None:
        self._site, self._aim, self._desired_pu = site, aim, aim.desired_by_bus(site.scenario.grid)
        self._time_limit_s = time_limit_s
        self._corrector: Corrector | None = None

    def revise(self, plan: Plan, window: Window) -> tuple[Plan, Findings]:
        site, seen, smooth = self._site, window.seen, self._aim.objective == "smooth"
        if seen.outages.grid:
            return plan, {}

        def as_forecast(device: Device) -> Model:
            return DeviceView(device.name, device.model, window).as_forecast()

        devices, pulses = ControllableDevices(site, site.reach, as_forecast), Pulses(site, as_forecast)
        devices.measure(seen)
        pulses.measure(seen)
        view, corrector = seen.network(), self._corrector
        if corrector is None or corrector.lines_out != seen.outages.lines:
            corrector = self._corrector = Corrector(view, devices, None, self._aim.margin_pu, self._time_limit_s)
        (beside_kva, on_curves), findings, hopeful = self._beside_kva(plan, devices, window), Findings(), True
        upstream_pu = window.upstream_pu()
        floors = _Floors(devices, plan, site.clock.duration, not smooth)
        tolds, powers_kw, energies = list[Told](), [], [devices.energy]
        # A generator ramps by its own steps, and a step of the plan may be only a part of one.
        ramps_as_planned = np.array(
            [getattr(d.model, "ramp_kw_per_h", None) is not None for d in devices.devices], bool
        )
        for k, (start, end) in enumerate(pairwise(plan.edges.tolist())):
            span, told = Span(start, end, site.clock), plan.setpoints_at(start, [*devices.names, *devices.on_circuits])
            for name in compress(devices.names, devices.held(span)) if tolds else ():
                told[name] = tolds[-1].get(name, {})
            extremes_kw = pulses.extremes_kw(plan.setpoints_at(start, pulses.names), span)
            swings_kva = [view.at_nodes(pulses.nodes, kw - planned_kw(plan, start, pulses.names)) for kw in extremes_kw]
            wanted_kva = {name: kva[k] for name, kva in on_curves.items()}
            corrector.turn_to(view, span, upstream_pu[k], told, wanted_kva, swings_kva)
            kva = planned_kva = devices.kva(told, span)
            for i in np.flatnonzero(ramps_as_planned):
                kva.real[i] = plan.power_kw[devices.names[i]][k]
            least_kw = floors.least_kw(k, span)
            behind = np.isin(devices.nodes, corrector.nodes) & devices.online & (least_kw > kva.real + 1e-3)
            if smooth or behind.any() or not corrector.holds(flows := corrector.flows(beside_kva[k], kva)):
                ranges = devices.ranges(kva, span)
                goal = self._goal(devices, ranges, least_kw, behind)
                corrected = corrector.correct(beside_kva[k], ranges, goal) if hopeful else None
                if corrected is None:
                    # A failure takes long, so after one the steps that a later plan will replace are not tried.
                    findings[start], hopeful = [None], k + 1 < window.applied
                else:
                    kva, told = corrected, devices.setpoints(told | corrector.setpoints, planned_kva, corrected)
                    ramps_as_planned &= kva == planned_kva
                flows = corrector.flows(beside_kva[k], kva)
            if start not in findings:
                findings[start] = _findings(site.scenario.grid, flows, span)
            devices.advance(told, span)
            tolds.append(told)
            powers_kw.append(kva.real)
            energies.append(devices.energy)
        connected = np.isin(devices.nodes, corrector.nodes)
        return _revised(plan, devices, connected, tolds, np.array(powers_kw), np.array(energies)), findings

    def _beside_kva(
        self, plan: Plan, devices: ControllableDevices, window: Window
    ) -> tuple[Phasors, dict[str, Phasors]]:
        """What the devices draw that follow the plan as it is: by step and node, and those with a curve by name."""
        scenario, own, on_curves = self._site.scenario, set(devices.names), {}
        kva = np.zeros((len(plan.exchange_kw), scenario.grid.node_count), complex)
        for name, device in scenario.devices.items():
            if name not in own and name in plan.power_kw and device.model.role != "none":
                p_kw = plan.power_kw[name]
                drawn_kva = p_kw + 1j * reactive_kvar(DeviceView(name, device.model, window), p_kw)
                kva[:, device.node] += drawn_kva
                if device.traits.follows_voltage and name not in window.seen.outages.devices:
                    on_curves[name] = drawn_kva
        return kva, on_curves

    def _goal(self, devices: ControllableDevices, ranges: ControlRange, least_kw: Array, behind: Mask) -> Goal:
        least_kw = np.clip(least_kw, ranges.low_kw, ranges.high_kw)
        if self._aim.objective == "limits":
            return least_change(devices, np.where(behind, least_kw + 1j * ranges.kva.imag, ranges.kva))
        # Eq. 45. Batteries are free above their floor, and renewables nearly so.
        goal = least_change(devices, np.where(devices.stores, least_kw, ranges.kva))
        free = devices.stores | (devices.roles == "renewable")
        up_price = np.where(free, _TIE * ~devices.stores, _LAST_RESORT * np.maximum(goal.up_price, 1))
        down_price = _LAST_RESORT * np.maximum(goal.down_price, 1)
        return Goal(goal.kva, up_price, down_price, 1, self._aim.voltage_weight, self._desired_pu)


def _findings(grid: Grid, flows: list[Flow], span: Span) -> list[Breach | None]:
    """Of a step's power flows, the last of which has the mean exchange."""
    if not all(flow.converged for flow in flows):
        return [None]
    kva = flows[-1].exchange_kva
    return [each for flow in flows for each in breaches(grid, flow.voltages_pu, flow.loading_percent, kva, span)]


class _Floors:
    """For each store with a target of its own, the energy that keeps it in reach.

    That is the economic plan's, or else the one from which charging at full power just arrives.
    """

    def __init__(self, devices: ControllableDevices, plan: Plan, duration: int, follows_plan: bool) -> None:
        self._devices = devices
        floors = ((i, block_of(device.model).floor(device.model)) for i, device in enumerate(devices.devices))
        self._floors = {i: floor for i, floor in floors if floor}
        self._energy: dict[int, Array] = {}
        for i, floor in self._floors.items():
            planned = plan.states.get(devices.names[i], {}).get(devices.devices[i].traits.energy_state or "")
            self._energy[i] = planned if planned is not None and follows_plan else floor.least(plan.edges, duration)

    def least_kw(self, k: int, span: Span) -> Array:
        """The power with which each device ends step `k` on its floor."""
        least_kw, energy = np.full(len(self._devices.names), -np.inf), self._devices.energy
        for i, floor in self._floors.items():
            least_kw[i] = floor.kw_to_reach(energy[i], self._energy[i][k + 1], span.hours)
        return least_kw


def _revised(
    plan: Plan, devices: ControllableDevices, connected: Mask, tolds: list[Told], p_kw: Array, energy: Array
) -> Plan:
    """Devices in an island keep the economic plan."""
    power_kw, setpoints, states = dict(plan.power_kw), dict(plan.setpoints), dict(plan.states)
    exchange_kw = plan.exchange_kw.copy()
    for i in np.flatnonzero(connected & devices.online).tolist():
        name = devices.names[i]
        exchange_kw += p_kw[:, i] - power_kw[name]
        power_kw[name], steps = p_kw[:, i], [told.get(name, {}) for told in tolds]
        if attributes := dict.fromkeys(key for step in steps for key in step):
            setpoints[name] = {key: np.array([step.get(key, np.nan) for step in steps]) for key in attributes}
        if state := devices.devices[i].traits.energy_state:
            states[name] = {state: energy[:, i]}
    for name in (device.name for device in devices.tap_changers):
        setpoints[name] = {"tap": np.array([told.get(name, {}).get("tap", np.nan) for told in tolds])}
    return Plan(plan.edges, exchange_kw, power_kw, setpoints, states, plan.paid_kw, plan.limits)
