"""Checking a step against the network's limits, and moving levers until it holds them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from agents.network.controllable_devices import ControllableDevices, ControlRange, Told, reach_kw
from agents.network.model import NetworkModel, voltage_excess_pu
from agents.network.opf_problem import Goal, OpfLayout, OpfProblem, OpfSolution
from agents.network.watched_limits import WatchedLimits, network_of
from cosim.clock import Array, Indices, Span
from cosim.grid import Flow, Grid, Outages, Phasors

# For each kW drawn above and below the plan. Reactive power costs less than any of these.
_PRICES = {"storage": (0.02, 0.02), "renewable": (1, 1), "generator": (0.3, 2), "load": (3, 3)}
_ROUNDS = 15
_LEEWAY = 30
"""Curves and regulators answer to a correction, and each round leaves less of that. It ends within this many slacks."""
_NOTHING_KW = 1e-6


def least_change(levers: ControllableDevices, kva: Phasors) -> Goal:
    """Reactive power first, then storage, and curtailment last."""
    up_price, down_price = np.array([_PRICES[role] for role in levers.roles], dtype=float).reshape(-1, 2).T
    return Goal(kva, up_price, down_price)


def check_margin(grid: Grid, margin_pu: float) -> Iterator[str]:
    limits = grid.limits
    bands = [*zip(limits.vm_min_pu, limits.vm_max_pu, strict=True)] or [(grid.vm_min_pu, grid.vm_max_pu)]
    low_pu, high_pu = min(bands, key=lambda band: band[1] - band[0])
    if low_pu + margin_pu >= high_pu - margin_pu:
        yield f"margin_pu ({margin_pu:g}) leaves nothing of the band from {low_pu:g} to {high_pu:g} pu"


def at_nodes(grid: Grid, nodes: Indices, kva: Phasors) -> Phasors:
    total_kva = np.zeros(grid.node_count, complex)
    np.add.at(total_kva, nodes, kva)
    return total_kva


class Guard:
    """For the part of the network that reaches the main grid, with one set of lines out of service."""

    def __init__(
        self,
        grid: Grid,
        outages: Outages,
        levers: ControllableDevices,
        area: Indices | None,
        margin_pu: float,
        time_limit_s: float,
    ) -> None:
        """With an `area`, it watches only those nodes and their branches, and not the exchange with the main grid."""
        self._grid, self._outages, self._time_limit_s, self._watches_trade = grid, outages, time_limit_s, area is None
        self.model, self._watch = NetworkModel(levers.scenario, outages), WatchedLimits(grid, outages, area, margin_pu)
        self.nodes, self._lever_nodes, self._names = self._watch.nodes, levers.nodes, levers.names
        self._tap_changers = [device.name for device in levers.tap_changers if device.node in self.nodes]
        self._with_curves = [i for i, device in enumerate(levers.devices) if grid.regulates(device.model)]
        reach = np.array([reach_kw(device.model, levers.scenario) for device in levers.devices], dtype=float)
        self._movable = movable = (reach > 0) & np.isin(levers.nodes, self.nodes)
        self._layout = OpfLayout(reach.max(initial=1e-3), levers.nodes[movable], levers.inverter_kva[movable])
        self._opf: Any = None
        self._vm_pu: float | None = None
        self._others: Mapping[str, complex] = {}
        self._told: Told = {}

    def turn_to(
        self, span: Span, vm_pu: float | None, told: Told, on_curves: Mapping[str, complex] | None = None
    ) -> None:
        """Take up a step: the voltage upstream, the setpoints so far, and what other inverters with curves want."""
        self._vm_pu, self._told, self._others = vm_pu, told, on_curves or {}
        self.model.turn_to(span, vm_pu)
        if self._watches_trade:
            self._watch.trade_kw, self._watch.rating_kva = self._grid.trade_limits_kw(span), self._grid.rating_kva(span)

    @property
    def setpoints(self) -> Told:
        """What the correction has set beside the power: taps, and the reactive power of inverters with curves."""
        own = (*self._tap_changers, *(self._names[i] for i in self._with_curves))
        return {name: self._told[name] for name in own if name in self._told}

    def flow(self, beside_kva: Phasors, kva: Phasors) -> Flow:
        """The plant's own power flow, with the levers drawing `kva` and the other devices `beside_kva` at each node."""
        wanted_kva = {**self._others, **{self._names[i]: kva[i] for i in self._with_curves}}
        return self.model.settle(beside_kva + at_nodes(self._grid, self._lever_nodes, kva), wanted_kva, self._told)

    def holds(self, flow: Flow) -> bool:
        return self._watch.holds(flow)

    def correct(self, beside_kva: Phasors, room: ControlRange, goal: Goal) -> Phasors | None:
        """What the levers should draw, once the taps have done what they can. None if the optimal power flow fails."""
        is_plain = not self.model.can_answer
        if self._tap_changers:
            flow = self._move_taps(beside_kva, room.kva)
            if self.holds(flow) and not goal.exchange_weight and (goal.kva == room.kva).all():
                return room.kva
        elif not self._is_exact or not is_plain:
            self.flow(beside_kva, room.kva)
        movable, kva = self._movable, room.kva.copy()
        if not movable.any():
            return kva
        goal = self._take_over_curves(room, goal)
        for _ in range(_ROUNDS):
            optimum = self._solve_all_or_nothing(self._task(beside_kva, room, goal), room.least_feed_kw[movable])
            if optimum is None:
                return None
            before_kva, kva[movable] = (
                kva.copy(),
                np.where(room.held[movable], room.kva[movable], self._whole(optimum, room)),
            )
            if is_plain or self._watch.holds(self.flow(beside_kva, kva), _LEEWAY):
                break
            if np.abs(kva - before_kva).max() < 1e-4 * self._layout.unit_kw:
                break
        return kva

    @property
    def _is_exact(self) -> bool:
        """Ipopt has the network's own equations."""
        network = network_of(self._grid)
        return not (self._grid.phase_count > 1 or network.reference or network.dependence or self.model.tap_changers)

    def _move_taps(self, beside_kva: Phasors, kva: Phasors) -> Flow:
        flows, told = [self.flow(beside_kva, kva)], self._told

        def excess_pu(taps: Told) -> float:
            self._told = told | taps
            flows.append(self.flow(beside_kva, kva))
            return voltage_excess_pu(flows[-1], *self._watch.band_pu)

        self.model.best_taps(self._tap_changers, excess_pu, 0)
        return flows[-1]

    def _take_over_curves(self, room: ControlRange, goal: Goal) -> Goal:
        """Its own inverters get a setpoint, as near to what their curves gave as the limits allow."""
        kva = goal.kva.copy()
        for i in self._with_curves:
            if self._movable[i] and not room.held[i]:
                name = self._names[i]
                kva[i] = complex(kva[i].real, self.model.on_curves[name].imag)
                self._told = self._told | {name: self._told.get(name, {}) | {"q_kvar": kva[i].imag}}
        return replace(goal, kva=kva)

    def _task(self, beside_kva: Phasors, room: ControlRange, goal: Goal) -> OpfProblem:
        movable, free = self._movable, self._movable & ~room.held
        fixed_kva = beside_kva + at_nodes(self._grid, self._lever_nodes, np.where(free, 1j * room.fixed_kvar, room.kva))
        wanted_kva = {**self._others, **{self._names[i]: room.kva[i] for i in self._with_curves if not free[i]}}
        for name, kva in wanted_kva.items():
            fixed_kva[self.model.node_of[name]] += self.model.on_curves[name] - kva
        prices = {key: getattr(goal, key)[movable] for key in ("up_price", "down_price")}
        goal = replace(goal, kva=np.where(free, goal.kva, 0)[movable], **prices)
        ranges = (np.where(free, each, 0)[movable] for each in (room.low_kw, room.high_kw, room.inverter_kva))
        low_kw, high_kw, most_kvar = ranges
        return OpfProblem(fixed_kva, low_kw, high_kw, most_kvar, room.kvar_per_kw[movable], goal, self._vm_pu)

    def _whole(self, optimum: OpfSolution, room: ControlRange) -> Phasors:
        """With the reactive power that no setpoint moves. A lever that has kept its power has kept that too."""
        was_kva, kva = room.kva[self._movable], optimum.kva + 1j * room.fixed_kvar[self._movable]
        return np.where((kva.real == was_kva.real) & (self._layout.inverter_kva == 0), was_kva, kva)

    def _solve_all_or_nothing(self, task: OpfProblem, least_feed_kw: Array) -> OpfSolution | None:
        """A lever that ends between off and its least output is tried both ways, and stays the better one."""
        optimum = self._solve(task)
        while optimum is not None:
            feed_kw = -optimum.kva.real
            torn_kw = np.minimum(feed_kw, least_feed_kw - feed_kw)
            if torn_kw.max() <= _NOTHING_KW:
                break
            tried = [(self._solve(branch), branch) for branch in _branches(task, int(torn_kw.argmax()), least_feed_kw)]
            optimum, task = min(tried, key=lambda outcome: outcome[0].objective if outcome[0] else np.inf)
        return optimum

    def _solve(self, task: OpfProblem) -> OpfSolution | None:
        """The solvers are imported late, so that checking a scenario loads none."""
        if self._opf is None and self._is_exact:
            from agents.network.opf import OptimalPowerFlow

            network = network_of(self._grid)
            self._opf = OptimalPowerFlow(self._layout, self._watch, network, self._outages, self._time_limit_s)
        elif self._opf is None:
            from agents.network.linearised import LinearisedOptimalPowerFlow

            self._opf = LinearisedOptimalPowerFlow(self._layout, self._watch, self.model.frozen, self._time_limit_s)
        return self._opf.solve(task)


class Guards:
    """A guard for each state of the network, made when it first occurs."""

    def __init__(self, grid: Grid, area: Indices | None, margin_pu: float, time_limit_s: float) -> None:
        self._grid, self._settings = grid, (area, margin_pu, time_limit_s)
        self._made: dict[Outages, Guard | None] = {}

    def of(self, outages: Outages, levers: ControllableDevices) -> Guard | None:
        """None while nothing reaches the main grid."""
        outages = Outages(outages.grid, outages.lines)
        if outages not in self._made:
            self._made[outages] = None if outages.grid else Guard(self._grid, outages, levers, *self._settings)
        return self._made[outages]


def _branches(task: OpfProblem, lever: int, least_feed_kw: Array) -> Iterator[OpfProblem]:
    chosen = np.arange(len(least_feed_kw)) == lever
    yield replace(task, high_kw=np.where(chosen, np.maximum(-least_feed_kw, task.low_kw), task.high_kw))
    yield replace(task, low_kw=np.where(chosen, 0, task.low_kw))
