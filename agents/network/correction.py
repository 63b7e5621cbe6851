"""Checking one step against the network's limits, and changing taps and powers until it holds them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from agents.common.fleet_copies import Told
from agents.network.controllable_devices import ControllableDevices, ControlRange
from agents.network.limits import HeldLimits, LimitMargins
from agents.network.opf import Goal, OpfProblem, OpfSolution, OptimalPowerFlow
from agents.network.taps import best_taps
from cosim.clock import Array, Indices, Span
from cosim.grid import Flow, Phasors
from cosim.sensing.network_view import NetworkView

# For each kW drawn above and below the plan, by role. Reactive power costs less than any of these.
_PRICES = {"storage": (0.02, 0.02), "renewable": (1, 1), "generator": (0.3, 2), "load": (3, 3)}
_PRICES["heat_pump"] = (0.1, 0.1)
_MOST_ROUNDS = 15
_LEEWAY = 6
"""Curves and regulators respond to a correction, and each round leaves less of that. It ends within so many of the
limits' tolerances."""
_NOTHING_KW = 1e-6


def least_change(devices: ControllableDevices, kva: Phasors) -> Goal:
    """The goal of staying near the draws `kva`: reactive power moves first, then stores and heat, curtailment last."""
    roles = np.where(devices.pumps, "heat_pump", devices.roles)
    up_price, down_price = np.array([_PRICES[role] for role in roles], dtype=float).reshape(-1, 2).T
    return Goal(kva, up_price, down_price)


class Corrector:
    """Holds the limits of the part of the network that reaches the main grid, under the outages that `view` has.

    Args:
        devices: Those that it may change.
        area: As for `HeldLimits`.
        margin_pu: How far inside the voltage limits it stays.
        time_limit_s: Wall-clock time for one optimal power flow.
    """

    __not_saved__ = ("_view",)

    def __init__(
        self,
        view: NetworkView,
        devices: ControllableDevices,
        area: Indices | None,
        margin_pu: float,
        time_limit_s: float,
    ) -> None:
        section = view.grid.sections(view.outages)[0]
        self.lines_out, self.nodes = view.outages.lines, section.nodes
        self._limits = HeldLimits(view, section, LimitMargins(margin_pu), area)
        self._nodes, self._names = devices.nodes, devices.names
        self._tap_changers = [device.name for device in devices.tap_changers if device.node in self.nodes]
        self._with_curves: list[int] = np.flatnonzero(devices.trait("follows_voltage")).tolist()
        self._movable = movable = (devices.size_kw > 0) & np.isin(devices.nodes, self.nodes)
        self._unit_kw = devices.size_kw.max(initial=1e-3)
        self._has_inverter = devices.inverter_kva[movable] > 0
        self.opf = OptimalPowerFlow(
            self._limits, devices.nodes[movable], devices.inverter_kva[movable], self._unit_kw, time_limit_s
        )

    def turn_to(
        self,
        view: NetworkView,
        span: Span,
        vm_pu: float | None,
        told: Told,
        on_curves: Mapping[str, complex] | None = None,
        swings_kva: Sequence[Phasors] = (),
    ) -> None:
        """Take up a step.

        Args:
            vm_pu: The voltage that is expected at the grid connection, or None for the network's own.
            told: The setpoints so far.
            on_curves: What other agents' inverters with curves want to draw.
            swings_kva: What pumps add to each node's mean draw at moments of the step. The network must hold then too.
        """
        self._swings_kva = [kva for kva in swings_kva if np.abs(kva).max() > _NOTHING_KW]
        self._view, self._told, self._others = view, told, on_curves or {}
        self._bounds = self._limits.bounds(np.array([span.start, span.end], dtype=float))[0]
        view.turn_to(span, vm_pu)

    @property
    def setpoints(self) -> Told:
        """What the correction has set beside the power: taps, and the reactive power of inverters with curves."""
        own = (*self._tap_changers, *(self._names[i] for i in self._with_curves))
        return {name: self._told[name] for name in own if name in self._told}

    def flows(self, beside_kva: Phasors, kva: Phasors, taps: Told | None = None) -> list[Flow]:
        """The power flows with its devices drawing `kva`, and all others `beside_kva` at each node.

        There is one for each swing, and the last is without any.
        """
        view, wanted_kva = self._view, {**self._others, **{self._names[i]: kva[i] for i in self._with_curves}}
        node_kva, told = beside_kva + view.at_nodes(self._nodes, kva), self._told | (taps or {})
        return [view.settle(node_kva + swing_kva, wanted_kva, told) for swing_kva in (*self._swings_kva, 0 * node_kva)]

    def holds(self, flows: Sequence[Flow], leeway: float = 1) -> bool:
        """Whether these `flows` are within the limits, give or take `leeway` times their tolerances."""
        is_broken = self._excess(flows) > leeway * self._limits.tolerance
        return all(flow.converged for flow in flows) and not is_broken.any()

    def correct(self, beside_kva: Phasors, ranges: ControlRange, goal: Goal) -> Phasors | None:
        """What its devices should draw, once the taps have done what they can. None if the optimal power flow fails."""
        movable, kva, flows = self._movable, ranges.kva.copy(), list[Flow]()

        def excess_pu(taps: Told) -> float:
            flows[:] = self.flows(beside_kva, kva, taps)
            return max(map(self._limits.voltage_excess_pu, flows))

        if is_repeated := self._view.is_regulated or bool(self._swings_kva):
            self._told = self._told | best_taps(self._view, self._tap_changers, excess_pu, 0)
            if self.holds(flows) and not goal.exchange_weight and (goal.kva == kva).all():
                return kva
        if not movable.any():
            return kva
        goal = self._take_over_curves(ranges, goal)
        for _ in range(_MOST_ROUNDS):
            problem = self._problem(beside_kva, ranges, goal, flows)
            if (optimum := self._solve_on_or_off(problem, ranges.least_feed_kw[movable])) is None:
                return None
            # A device that has kept its power has kept its reactive power too.
            is_kept = ranges.held[movable] | ((optimum.kva.real == ranges.kva.real[movable]) & ~self._has_inverter)
            before_kva = kva.copy()
            kva[movable] = np.where(is_kept, ranges.kva[movable], optimum.kva + 1j * ranges.fixed_kvar[movable])
            if not is_repeated or np.abs(kva - before_kva).max() < 1e-4 * self._unit_kw:
                break
            flows = self.flows(beside_kva, kva)
            if self.holds(flows, _LEEWAY) and not self._swings_kva:
                break
        return kva

    def _excess(self, flows: Sequence[Flow]) -> Array:
        """The worst of each limit. The grid connection is limited in the mean over a step, which is the last."""
        excess = self._limits.excess(np.array([self._view.quantities(flow) for flow in flows]), self._bounds)
        return np.where(self._limits.is_exchange, excess[-1], np.fmax.reduce(excess))

    def _take_over_curves(self, ranges: ControlRange, goal: Goal) -> Goal:
        """Its own inverters get a setpoint, as near to what their curves gave as the limits allow."""
        kva = goal.kva.copy()
        for i in self._with_curves:
            if self._movable[i] and not ranges.held[i]:
                name = self._names[i]
                kva[i] = complex(kva[i].real, (ranges.kva[i] + self._view.by_curves[name]).imag)
                self._told = self._told | {name: self._told.get(name, {}) | {"q_kvar": kva[i].imag}}
        return replace(goal, kva=kva)

    def _problem(self, beside_kva: Phasors, ranges: ControlRange, goal: Goal, flows: Sequence[Flow]) -> OpfProblem:
        """It is for the mean draws, so each limit is tighter by what a swing has added in `flows`."""
        by_swings = np.nan_to_num(self._excess(flows) - self._excess(flows[-1:])) if self._swings_kva else 0
        view, movable, free = self._view, self._movable, self._movable & ~ranges.held
        fixed_kva = beside_kva + view.at_nodes(self._nodes, np.where(free, 1j * ranges.fixed_kvar, ranges.kva))
        fixed_kva += view.added_by_curves([*self._others, *(self._names[i] for i in self._with_curves if not free[i])])
        prices = {key: getattr(goal, key)[movable] for key in ("up_price", "down_price")}
        goal = replace(goal, kva=np.where(free, goal.kva, 0)[movable], **prices)
        low_kw, high_kw, most_kvar = np.where(free, [ranges.low_kw, ranges.high_kw, ranges.inverter_kva], 0)[:, movable]
        bounds = self._bounds - by_swings
        return OpfProblem(fixed_kva, bounds, low_kw, high_kw, most_kvar, ranges.kvar_per_kw[movable], goal)

    def _solve_on_or_off(self, problem: OpfProblem, least_feed_kw: Array) -> OpfSolution | None:
        """A device that ends between off and its least output is tried both ways, and stays the better one."""
        optimum = self.opf.solve(self._view, problem)
        while optimum is not None:
            feed_kw = -optimum.kva.real
            between_kw = np.minimum(feed_kw, least_feed_kw - feed_kw)
            if between_kw.max() <= _NOTHING_KW:
                break
            ways = _on_and_off(problem, int(between_kw.argmax()), least_feed_kw)
            tried = [(self.opf.solve(self._view, way), way) for way in ways]
            optimum, problem = min(tried, key=lambda outcome: outcome[0].objective if outcome[0] else np.inf)
        return optimum


def _on_and_off(problem: OpfProblem, device: int, least_feed_kw: Array) -> Iterator[OpfProblem]:
    chosen = np.arange(len(least_feed_kw)) == device
    yield replace(problem, high_kw=np.where(chosen, np.maximum(-least_feed_kw, problem.low_kw), problem.high_kw))
    yield replace(problem, low_kw=np.where(chosen, 0, problem.low_kw))
