"""Checking a step against the network's limits, and moving levers until it holds them."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from agents.network.levers import Levers, Room, reach_kw
from agents.network.task import Goal, Layout, Limits, Optimum, Task
from cosim.clock import Array, Indices, Span
from cosim.fleet import Offer
from cosim.grid import Flow, Grid, Outages, Phasors, Units
from models.grid import AcGrid
from models.grid.network import Network
from models.grid.plant import circuit_of

if TYPE_CHECKING:
    from agents.network.opf import OptimalPowerFlow

# For each kW drawn above and below the plan. Reactive power costs less than any of these.
_PRICES = {"storage": (0.02, 0.02), "renewable": (1, 1), "generator": (0.3, 2), "load": (3, 3)}
_CALIBRATION_ROUNDS = 8
_NOTHING_KW = 1e-6
_NO_RATING_KVA = 1e8


def least_change(levers: Levers, kva: Phasors) -> Goal:
    """Reactive power first, then storage, and curtailment last."""
    up_price, down_price = np.array([_PRICES[role] for role in levers.roles], dtype=float).reshape(-1, 2).T
    return Goal(kva, up_price, down_price)


def network_of(grid: Grid) -> Network:
    assert isinstance(grid, AcGrid)
    return grid.network


def check_margin(grid: Grid, margin_pu: float) -> Iterator[str]:
    if grid.vm_min_pu + margin_pu >= grid.vm_max_pu - margin_pu:
        yield f"margin_pu ({margin_pu:g}) leaves nothing of the band from {grid.vm_min_pu:g} to {grid.vm_max_pu:g} pu"


def at_nodes(grid: Grid, nodes: Indices, kva: Phasors) -> Phasors:
    total_kva = np.zeros(grid.node_count, complex)
    np.add.at(total_kva, nodes, kva)
    return total_kva


class Guard:
    """For the part of the network that reaches the main grid, with one set of lines out of service."""

    def __init__(
        self, grid: Grid, outages: Outages, levers: Levers, area: Indices | None, margin_pu: float, time_limit_s: float
    ) -> None:
        """With an `area`, it watches only those nodes and their branches, and not the exchange with the main grid."""
        network = network_of(grid)
        self._grid, self._network, self._outages, self._time_limit_s = grid, network, outages, time_limit_s
        self._plant, self.nodes = grid.plant(), network.split(outages)[0]
        self._circuit = circuit = circuit_of(network, self.nodes, outages)
        self._band_pu = (grid.vm_min_pu + margin_pu, grid.vm_max_pu - margin_pu)
        self._trade_kw, self._watches_trade = (np.inf, np.inf), area is None

        reach = np.array([reach_kw(device.model) for device in levers.devices], dtype=float)
        self._lever_nodes, self._movable = levers.nodes, (reach > 0) & np.isin(levers.nodes, self.nodes)
        unit_kw, in_area = reach.max(initial=1e-3), np.isin(self.nodes, self.nodes if area is None else area)
        watched = in_area & np.isin(self.nodes, network.bus_nodes)
        watched[circuit.slack] = watched[circuit.held] = False
        # Networks write a huge rating, such as 99999 kA, for none.
        rated = circuit.percent_per_pu / network.base_kva > 100 / _NO_RATING_KVA
        ends = np.flatnonzero(rated & np.tile(in_area[circuit.ends].reshape(2, -1).any(axis=0), 2))
        self._elements = np.tile(network.branches.elements[circuit.branches], 2)[ends]
        self._buses = np.array([np.argmax(network.bus_nodes == node) for node in self.nodes[watched]], dtype=int)
        own = (levers.nodes, levers.kvar_per_kw, levers.inverter_kva)
        nodes, kvar_per_kw, inverter_kva = (values[self._movable] for values in own)
        nodes = np.searchsorted(self.nodes, nodes)
        self._layout = Layout(circuit, unit_kw, nodes, kvar_per_kw, inverter_kva, np.flatnonzero(watched), ends)
        self._opf: OptimalPowerFlow | None = None

    def turn_to(self, span: Span) -> None:
        """Take up the limits on import and export of this step."""
        if self._watches_trade:
            self._trade_kw = self._grid.trade_limits_kw(span)

    def flow(self, beside_kva: Phasors, kva: Phasors) -> Flow:
        """The plant's own power flow, with the levers drawing `kva` and the other devices `beside_kva` at each node."""
        return self._flow(self._node_kva(beside_kva, kva))

    def holds(self, flow: Flow) -> bool:
        vm_pu, p_kw = flow.vm_pu[self._buses], flow.exchange_kva.real
        return bool(
            flow.converged
            and ((self._band_pu[0] - 1e-6 <= vm_pu) & (vm_pu <= self._band_pu[1] + 1e-6)).all()
            and (flow.loading_percent[self._elements] <= self._grid.max_loading_percent + 1e-3).all()
            and -self._trade_kw[1] - 1e-4 <= p_kw <= self._trade_kw[0] + 1e-4
        )

    def correct(self, beside_kva: Phasors, room: Room, goal: Goal) -> Phasors | None:
        """What the levers should draw. None if the optimal power flow fails."""
        movable, kva = self._movable, room.kva.copy()
        if not movable.any():
            return kva
        fixed_kva = (self._node_kva(beside_kva, kva * ~movable) + self._network.own_kva)[self.nodes]
        goal = replace(goal, **{key: getattr(goal, key)[movable] for key in ("kva", "up_price", "down_price")})
        ranges = (room.low_kw[movable], room.high_kw[movable], room.inverter_kva[movable])
        for _ in range(1 if self._network.reference is None else _CALIBRATION_ROUNDS):
            task = Task(fixed_kva, *ranges, goal, self._limits(beside_kva, kva))
            if (optimum := self._solve_all_or_nothing(task, room.least_feed_kw[movable])) is None:
                return None
            moved_kva, kva[movable] = np.abs(kva[movable] - optimum.kva).max(), optimum.kva
            if moved_kva < 1e-4 * self._layout.unit_kw:
                break
        return kva

    def _flow(self, node_kva: Phasors) -> Flow:
        if self._outages == Outages():
            return self._plant.solve(node_kva)
        size = len(self.nodes)
        units = Units(self.nodes, node_kva[self.nodes], np.ones(size, bool), Offer.none(size))
        return self._plant.settle(units, self._outages)[0]

    def _node_kva(self, beside_kva: Phasors, kva: Phasors) -> Phasors:
        return beside_kva + at_nodes(self._grid, self._lever_nodes, kva)

    def _limits(self, beside_kva: Phasors, kva: Phasors) -> Limits:
        """Where the plant models more than the circuit does, the limits shift by the difference at this point."""
        vm_pu, loading_percent, p_kw = np.zeros(len(self._buses)), np.zeros(len(self._elements)), 0.0
        if self._network.reference is not None:
            flow = self.flow(beside_kva, kva)
            own = self._circuit.solve((self._node_kva(beside_kva, kva) + self._network.own_kva)[self.nodes])
            if flow.converged and own is not None:
                excess = flow.loading_percent.copy()
                excess[self._circuit.elements] -= own.loading_percent
                vm_pu = flow.vm_pu[self._buses] - own.vm_pu[self._layout.watched_nodes]
                loading_percent, p_kw = excess[self._elements], (flow.exchange_kva - own.slack_kva).real
        band_pu = (self._band_pu[0] - vm_pu, self._band_pu[1] - vm_pu)
        trade_kw = (self._trade_kw[0] - p_kw, self._trade_kw[1] + p_kw)
        return Limits(*band_pu, self._grid.max_loading_percent - loading_percent, *trade_kw)

    def _solve_all_or_nothing(self, task: Task, least_feed_kw: Array) -> Optimum | None:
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

    def _solve(self, task: Task) -> Optimum | None:
        if self._opf is None:
            from agents.network.opf import OptimalPowerFlow  # late, so that checking a scenario loads no solver

            self._opf = OptimalPowerFlow(self._layout, self._time_limit_s)
        return self._opf.solve(task)


class Guards:
    """A guard for each state of the network, made when it first occurs."""

    def __init__(self, grid: Grid, area: Indices | None, margin_pu: float, time_limit_s: float) -> None:
        self._grid, self._settings = grid, (area, margin_pu, time_limit_s)
        self._made: dict[Outages, Guard | None] = {}

    def of(self, outages: Outages, levers: Levers) -> Guard | None:
        """None while nothing reaches the main grid."""
        outages = Outages(outages.grid, outages.lines)
        if outages not in self._made:
            self._made[outages] = None if outages.grid else Guard(self._grid, outages, levers, *self._settings)
        return self._made[outages]


def _branches(task: Task, lever: int, least_feed_kw: Array) -> Iterator[Task]:
    chosen = np.arange(len(least_feed_kw)) == lever
    yield replace(task, high_kw=np.where(chosen, np.maximum(-least_feed_kw, task.low_kw), task.high_kw))
    yield replace(task, low_kw=np.where(chosen, 0, task.low_kw))
