"""The technical stage: an optimal power flow for each step of a plan, with the states carried from one to the next."""

from itertools import compress, pairwise
from typing import Literal, TypeAlias

import numpy as np

from agents.network.breaches import Breach, breaches
from agents.network.controllable_devices import ControllableDevices, ControlRange, Told
from agents.network.guard import Guards, least_change
from agents.network.opf_problem import Goal
from agents.network.plan_reactive import reactive_kvar
from agents.network.watched_limits import network_of
from agents.planning.plan import Plan
from agents.planning.window import DeviceView, Window
from cosim.clock import HOUR, Array, Mask, Span
from cosim.grid import Grid, Phasors
from cosim.parameters import Magnitude, Parameters, Positive
from cosim.series.series import Series
from cosim.series.varying import as_series
from cosim.site import Site
from models.battery import Battery
from models.storage import decay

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
    def __init__(self, site: Site, aim: Technical, time_limit_s: float) -> None:
        self._site, self._aim, self._desired_pu = site, aim, aim.desired_by_bus(site.scenario.grid)
        self._guards = Guards(site.scenario.grid, None, aim.margin_pu, time_limit_s)

    def revise(self, plan: Plan, window: Window) -> tuple[Plan, Findings]:
        site, seen, smooth = self._site, window.seen, self._aim.objective == "smooth"
        levers = ControllableDevices(
            site, site.reach, lambda device: DeviceView(device.name, device.model, window).as_forecast()
        )
        guard = self._guards.of(seen.outages, levers)
        if guard is None:
            return plan, {}
        levers.measure(seen)
        guard.model.measure(seen)
        (beside_kva, on_curves), findings, hopeful = self._beside_kva(plan, levers, window), Findings(), True
        upstream_pu = window.upstream_pu()
        floors = _soc_floors(levers, plan, site.clock.duration, smooth)
        tolds, powers_kw, socs = list[Told](), [], [levers.soc]
        # A generator ramps by its own steps, and a step of the plan may be only a part of one.
        ramps_as_planned = np.array([getattr(d.model, "ramp_kw_per_h", None) is not None for d in levers.devices], bool)
        for k, (start, end) in enumerate(pairwise(plan.edges.tolist())):
            span, told = Span(start, end, site.clock), plan.setpoints_at(start, levers.names)
            for name in compress(levers.names, levers.held(span)) if tolds else ():
                told[name] = tolds[-1].get(name, {})
            guard.turn_to(span, upstream_pu[k], told, {name: kva[k] for name, kva in on_curves.items()})
            kva = planned_kva = levers.kva(told, span)
            for i in np.flatnonzero(ramps_as_planned):
                kva.real[i] = plan.power_kw[levers.names[i]][k]
            least_kw = _least_kw(levers, floors[k + 1], span)
            behind = np.isin(levers.nodes, guard.nodes) & levers.online & (least_kw > kva.real + 1e-3)
            if smooth or behind.any() or not guard.holds(flow := guard.flow(beside_kva[k], kva)):
                room = levers.room(kva, span)
                goal = self._goal(levers, room, least_kw, behind)
                corrected = guard.correct(beside_kva[k], room, goal) if hopeful else None
                if corrected is None:
                    # A failure takes long, so after one the steps that a later plan will replace are not tried.
                    findings[start], hopeful = [None], k + 1 < window.applied
                else:
                    kva, told = corrected, levers.setpoints(told | guard.setpoints, planned_kva, corrected)
                    ramps_as_planned &= kva == planned_kva
                flow = guard.flow(beside_kva[k], kva)
            if start not in findings:
                found = breaches(site.scenario.grid, flow.voltages_pu, flow.loading_percent, flow.exchange_kva, span)
                findings[start] = list(found) if flow.converged else [None]
            levers.advance(told, span)
            tolds.append(told)
            powers_kw.append(kva.real)
            socs.append(levers.soc)
        connected = np.isin(levers.nodes, guard.nodes)
        return _revised(plan, levers, connected, tolds, np.array(powers_kw), np.array(socs)), findings

    def _beside_kva(
        self, plan: Plan, levers: ControllableDevices, window: Window
    ) -> tuple[Phasors, dict[str, Phasors]]:
        """What the devices draw that follow the plan as it is: by step and node, and those with a curve by name."""
        scenario, own, on_curves = self._site.scenario, set(levers.names), {}
        kva = np.zeros((len(plan.exchange_kw), scenario.grid.node_count), complex)
        for name, device in scenario.devices.items():
            if name not in own and name in plan.power_kw and device.model.role != "none":
                p_kw = plan.power_kw[name]
                drawn_kva = p_kw + 1j * reactive_kvar(DeviceView(name, device.model, window), p_kw)
                kva[:, device.node] += drawn_kva
                if scenario.grid.regulates(device.model) and name not in window.seen.outages.devices:
                    on_curves[name] = drawn_kva
        return kva, on_curves

    def _goal(self, levers: ControllableDevices, room: ControlRange, least_kw: Array, behind: Mask) -> Goal:
        least_kw = np.clip(least_kw, room.low_kw, room.high_kw)
        if self._aim.objective == "limits":
            return least_change(levers, np.where(behind, least_kw + 1j * room.kva.imag, room.kva))
        # Eq. 45. Batteries are free above their floor, and renewables nearly so.
        goal = least_change(levers, np.where(levers.stores, least_kw, room.kva))
        free = levers.stores | (levers.roles == "renewable")
        up_price = np.where(free, _TIE * ~levers.stores, _LAST_RESORT * np.maximum(goal.up_price, 1))
        down_price = _LAST_RESORT * np.maximum(goal.down_price, 1)
        return Goal(goal.kva, up_price, down_price, 1, self._aim.voltage_weight, self._desired_pu)


def _with_a_floor(levers: ControllableDevices) -> list[tuple[int, Battery]]:
    batteries = [(i, device.model) for i, device in enumerate(levers.devices) if isinstance(device.model, Battery)]
    return [(i, model) for i, model in batteries if model.final_soc is not None or isinstance(model.soc_min, Series)]


def _soc_floors(levers: ControllableDevices, plan: Plan, duration: int, smooth: bool) -> Array:
    """For each edge and lever, the `soc` that keeps a `final_soc` and a rising `soc_min` in reach.

    That is the economic plan's, or else the one from which charging at full power just arrives.
    """
    floors = np.full((len(plan.edges), len(levers.names)), -np.inf)
    for i, model in _with_a_floor(levers):
        if levers.names[i] in plan.states and not smooth:
            floors[:, i] = plan.states[levers.names[i]]["soc"]
            continue
        if model.final_soc is not None:
            kept, kwh_per_kw = decay(model.self_discharge_per_h, (duration - plan.edges) / HOUR)
            later = kwh_per_kw * _full_inflow_kw(model, plan.edges, duration) / model.capacity_kwh
            floors[:, i] = (model.final_soc - later) / np.maximum(kept, 1e-9)
        if isinstance(model.soc_min, Series):
            floors[:, i] = np.maximum(floors[:, i], _reaching_minimum(model, model.soc_min, plan.edges))
    return floors


def _reaching_minimum(model: Battery, soc_min: Series, edges: Array) -> Array:
    """For each edge, the least `soc` from which every later step begins at its `soc_min` or above."""
    limit_kw = as_series(np.inf if model.max_charge_kw is None else model.max_charge_kw).means(edges)
    kept, kwh_per_kw = decay(model.self_discharge_per_h, np.diff(edges) / HOUR)
    gains = model.conversion.inflow_kw(np.minimum(limit_kw, model.charge_limit_kw)) * kwh_per_kw / model.capacity_kwh
    floors = np.append(soc_min.means(edges), -np.inf)
    for k in reversed(range(len(gains))):
        floors[k] = max(floors[k], (floors[k + 1] - gains[k]) / max(kept[k], 1e-9))
    return floors


def _full_inflow_kw(model: Battery, edges: Array, duration: int) -> Array:
    """The mean from each edge to the end of the run."""
    if not isinstance(limit := model.max_charge_kw, Series):
        return model.conversion.inflow_kw(model.charge_limit_kw)
    cuts = np.union1d(np.append(edges, duration), limit.changes(edges[0], duration))
    each_kws = model.conversion.inflow_kw(np.minimum(limit.means(cuts), model.charge_limit_kw)) * np.diff(cuts)
    left_kws = np.append(each_kws[::-1].cumsum()[::-1], 0)
    return left_kws[cuts.searchsorted(edges)] / np.maximum(duration - edges, 1)


def _least_kw(levers: ControllableDevices, floors: Array, span: Span) -> Array:
    """The power with which each battery ends the step on its floor."""
    least_kw, soc = np.full(len(floors), -np.inf), levers.soc
    for i, model in _with_a_floor(levers):
        kept, kwh_per_kw = decay(model.self_discharge_per_h, span.hours)
        inflow_kw = (floors[i] - soc[i] * kept) * model.capacity_kwh / kwh_per_kw
        least_kw[i] = model.conversion.terminal_kw(inflow_kw) + model.standby_kw
    return least_kw


def _revised(
    plan: Plan, levers: ControllableDevices, connected: Mask, tolds: list[Told], p_kw: Array, soc: Array
) -> Plan:
    """Levers in an island keep the economic plan."""
    power_kw, setpoints, states = dict(plan.power_kw), dict(plan.setpoints), dict(plan.states)
    exchange_kw = plan.exchange_kw.copy()
    for i in np.flatnonzero(connected & levers.online).tolist():
        name = levers.names[i]
        exchange_kw += p_kw[:, i] - power_kw[name]
        power_kw[name], steps = p_kw[:, i], [told.get(name, {}) for told in tolds]
        if attributes := dict.fromkeys(key for step in steps for key in step):
            setpoints[name] = {key: np.array([step.get(key, np.nan) for step in steps]) for key in attributes}
        if levers.stores[i]:
            states[name] = {"soc": soc[:, i]}
    for name in (device.name for device in levers.tap_changers):
        setpoints[name] = {"tap": np.array([told.get(name, {}).get("tap", np.nan) for told in tolds])}
    return Plan(plan.edges, exchange_kw, power_kw, setpoints, states, plan.paid_kw)
