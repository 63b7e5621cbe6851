"""The agent `coordinator`: it finds the prices at which its children's own plans suit the whole site."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from agents.distributed.admm import PriceUpdate, Residuals, range_of
from agents.distributed.child import negotiating
from agents.distributed.connection import SharedConnection, shares_kw
from agents.distributed.division import devices_by_child, main_devices, resampled
from agents.distributed.messages import Limits, Offer, Prices
from agents.optimisation.program import Solution
from agents.planning.plan import Plan
from agents.planning.planned_devices import PlannedDevices
from agents.planning.planner import Planner
from agents.planning.window import Window
from cosim.agent import Setpoints
from cosim.clock import Array
from cosim.errors import Caution
from cosim.observation import Observation
from cosim.site import Site

_PATIENCE = 4
"""For so many iterations it waits for a child that has not answered."""
_COMMIT_GROUPS = 4
_COMMIT_EVERY = 6
_POWER_FLOW_EVERY = 5
_RISK_OF_LOSS = 1e-6
_MOST_COPIES = 30


class Negotiation:
    """The coordinator's state in the rounds of one plan. Its arrays have a row for each child.

    Args:
        standing_kw: What each child is expected to draw unless it answers.
        nodes: For each child, the node at which that is taken to be.
    """

    def __init__(self, connection: SharedConnection, prices: PriceUpdate, standing_kw: Array, nodes: list[int]) -> None:
        self.connection = connection
        self.prices = prices
        self.offers_kw = standing_kw
        self.offers: dict[int, Offer] = {}
        self.history: list[tuple[int, Residuals, float]] = []
        """For each iteration, its round, its residuals and its step size."""
        self.committed: set[int] = set()
        self._nodes = nodes
        self._bounds_kw = np.stack([standing_kw, standing_kw], axis=1)
        self._has_bill = False

    def hear(self, child: int, offer: Offer) -> None:
        self.offers[child], self.offers_kw[child], self._bounds_kw[child] = offer, offer.power_kw, offer.bounds_kw

    def iterate(self, number: int, time_limit_s: float, gap: float) -> Residuals | None:
        """Update the prices in the round of this number. None if the coordinator's own solve fails."""
        connection, ranges_kw, step_size = self._with_bill(), range_of(self._bounds_kw), self.prices.step_size
        connection.square.weight, connection.square.centre = self.prices.square(self.offers_kw, ranges_kw)
        solution = connection.solver.solve(connection.dispatch.program, time_limit_s, gap, relaxed=not self.committed)
        if solution is None:
            return None
        residuals = self.prices.advance(self.offers_kw, ranges_kw, solution.values(connection.children_kw))
        self.history.append((number, residuals, step_size))
        if self.prices.iterations % _POWER_FLOW_EVERY == 1:
            self.allow_for_the_network(solution)
        return residuals

    def commit_more(self) -> None:
        """Have the next group of children settle their switches. The prices then adapt before the rest do."""
        loose = [child for child, offer in sorted(self.offers.items()) if not offer.is_firm]
        self.committed.update(loose[: math.ceil(len(self.committed.union(loose)) / _COMMIT_GROUPS)])

    def close(self) -> None:
        """Leave only the coordinator's own devices to be planned, beside the last offers."""
        connection, total_kw = self._with_bill(), self.offers_kw.sum(0)
        connection.dispatch.program.squares.remove(connection.square)
        connection.dispatch.program.confine(connection.children_kw, total_kw, total_kw)

    def allow_for_the_network(self, solution: Solution) -> None:
        applied = self.connection.agenda.applied
        silent = [child for child in range(len(self._nodes)) if child not in self.offers]
        nodes = [np.array(self._nodes, np.intp)[silent], *(offer.nodes for offer in self.offers.values())]
        kva = [self.offers_kw[silent, :applied], *(offer.kva for offer in self.offers.values())]
        self.connection.allow_for_the_network(solution, np.concatenate(nodes), np.concatenate(kva))

    def limits(self, exchange_kw: Array) -> tuple[list[Limits], Array]:
        """Each child's share of the limits, and by how much the import and the export still exceed them."""
        applied = self.connection.agenda.applied
        offers_kw = self.offers_kw[:, :applied]
        reach_kw = np.stack([offers_kw, offers_kw])
        for child, offer in self.offers.items():
            reach_kw[:, child] = offer.reach_kw
        room_kw = (self.connection.limits_kw - [exchange_kw, -exchange_kw])[:, :applied]
        suited_kw, least_kw, most_kw = shares_kw(offers_kw, reach_kw, room_kw)
        moved_kw = (suited_kw - offers_kw).sum(0)
        site_kw = exchange_kw + np.pad(moved_kw, (0, len(exchange_kw) - applied))
        limits = [Limits(*each, site_kw) for each in zip(least_kw, most_kw, strict=True)]
        return limits, (np.array([moved_kw, -moved_kw]) - room_kw).max(axis=1)

    def _with_bill(self) -> SharedConnection:
        if not self._has_bill:
            self._has_bill = True
            self.connection.pay(self._bounds_kw.sum(0))
        return self.connection


class Coordinator(Planner):
    """Holds the market and the connection's limits for children of the kind `distributed_mpc`, by ADMM.

    It sends them prices, and they answer with their power. When they agree, or the rounds run out, each gets its
    share of the limits. It plans all other devices in its reach itself. Records `planned_exchange_kw`,
    `price_per_kwh`, `rounds`, and the residuals of each round for `result.rounds`.
    """

    tolerance: Annotated[float, Field(gt=0, lt=1)] = 3e-4
    """The rounds end when both residuals are below this: as a share of the children's range, and of the mean price."""

    _children: dict[str, list[str]] = {}
    """The devices of each child that negotiates."""
    _numbers: dict[str, int] = {}
    _talk: Negotiation | None = None
    _last: tuple[Array, Array, float, Array] | None = None
    """The edges, the prices, the step size and the children's powers of the last plan."""

    def check(self, site: Site) -> Iterable[str]:
        yield from super().check(site)
        if not negotiating(site.children, site):
            yield Caution("has no child of the kind `distributed_mpc`, so it plans all devices itself")
        elif site.scenario.links.max_rounds < 3:
            yield Caution("needs `links.max_rounds` of 3 or more for its children to answer")
        if site.scenario.grid.reserve:
            yield Caution("does not hold `grid.reserve`, since it does not know its children's units")

    def prepare(self, site: Site) -> None:
        self._children = devices_by_child(site.scenario, negotiating(site.children, site))
        self._numbers = {name: number for number, name in enumerate(self._children)}

    def learns_peaks(self, site: Site) -> bool:
        """That takes a plan of all devices."""
        return not self._children and super().learns_peaks(site)

    def roster(self, seen: Observation) -> PlannedDevices:
        if self._roster is None or self._roster.outages != seen.outages:
            names = seen.site.scenario.devices.keys() - {name for own in self._children.values() for name in own}
            self._roster = main_devices(seen.site, seen.outages, names)
        return self._roster

    def negotiate(self, seen: Observation) -> None:
        number, last = seen.round or 0, seen.site.scenario.links.max_rounds - 1
        if number == 0:
            begins = self._children and self.is_due(seen) and not self.follows_parent(seen)
            self._talk = self._begin(self.window(seen)) if begins else None
        if (talk := self._talk) is None or number % 2:
            return
        for message in seen.messages:
            if isinstance(message.body, Offer) and message.sent == seen.span.start:
                talk.hear(self._numbers[message.sender], message.body)
        if (number == 0 or self._goes_on(talk, number, last)) and number + 2 <= last:
            prices = self._prices(talk)
            for commit in (False, True):
                if names := [name for name, child in self._numbers.items() if (child in talk.committed) == commit]:
                    seen.send(prices._replace(commit=commit), to=names)

    def control(self, seen: Observation) -> Setpoints:
        setpoints = super().control(seen)
        self._talk = self._read_in = None
        return setpoints

    def pass_on(self, plan: Plan, seen: Observation) -> None:
        """The children that negotiate have their own plans, unless a planner above has made one for all."""
        if names := [name for name in seen.site.children if name not in self._children or self.follows_parent(seen)]:
            seen.send(plan, to=names)

    def make_plan(self, window: Window) -> Plan | None:
        seen, talk = window.seen, self._talk or self._begin(window)
        connection, edges = talk.connection, talk.connection.agenda.edges
        talk.close()
        self._read_in = connection.dispatch.window
        if (solution := self.solve(connection.dispatch)) is None:
            return None
        talk.allow_for_the_network(solution)
        exchange_kw = solution.values(connection.exchange_kw)
        limits, excess_kw = talk.limits(exchange_kw)
        for name, kw in zip(("import", "export"), excess_kw.tolist(), strict=True):
            if kw > 1e-2 and not seen.outages.grid:
                seen.warn(f"no plan holds the limit on the {name}; the best one exceeds it by {kw:.4g} kW", kw)
        # Nothing confirms this last message, so over a lossy link it is sent until its loss is very unlikely.
        loss, prices = seen.site.scenario.links.loss, self._prices(talk)
        copies = min(math.ceil(math.log(_RISK_OF_LOSS) / math.log(loss)), _MOST_COPIES) if 0 < loss < 1 else 1
        for name, own in zip(self._children, limits, strict=True):
            seen.send(prices._replace(limits=own), to=[name] * copies)
        self._last = edges, talk.prices.per_kwh, talk.prices.step_size, talk.offers_kw
        self._record(talk, seen)
        plan = connection.dispatch.plan(solution)
        return replace(plan, exchange_kw=resampled(limits[0].site_kw if limits else exchange_kw, edges, plan.edges))

    def _begin(self, window: Window) -> Negotiation:
        """From the last plan. A child that cannot be following that is expected to draw what its meter shows."""
        seen, connection = window.seen, SharedConnection(window, self.roster(window.seen))
        edges, typical = connection.agenda.edges, connection.typical_per_kwh or connection.agenda.dearest or 1.0
        per_kwh, step_size, standing_kw = (
            connection.first_per_kwh,
            typical,
            np.zeros((len(self._children), len(edges) - 1)),
        )
        if self._last and self._last[0][-1] > edges[0]:
            last_edges, last_per_kwh, step_size, last_kw = self._last
            per_kwh = np.where(edges[:-1] < last_edges[-1], resampled(last_per_kwh, last_edges, edges), per_kwh)
            standing_kw = resampled(last_kw, last_edges, edges)
        for child, (name, devices) in enumerate(self._children.items()):
            if seen.age(name) >= self.horizon:
                standing_kw[child] = sum(seen.state(device, "p_kw") for device in devices)
        nodes = [seen.site.scenario.devices[own[0]].node if own else 0 for own in self._children.values()]
        return Negotiation(
            connection, PriceUpdate(per_kwh, step_size, typical, connection.hours, standing_kw), standing_kw, nodes
        )

    def _goes_on(self, talk: Negotiation, number: int, last: int) -> bool:
        """Iterate on the offers of this round, and say whether more rounds are needed."""
        is_waiting = len(talk.offers) < len(self._children) and number < 2 * _PATIENCE
        if not talk.offers or (residuals := talk.iterate(number, self.time_limit, self.gap)) is None:
            return is_waiting
        is_settled = residuals.relative <= self.tolerance and talk.prices.iterations > 1
        if all(offer.is_firm for offer in talk.offers.values()):
            return is_waiting or not is_settled
        is_time = (bool(talk.committed) or number > last / 2) and talk.prices.iterations % _COMMIT_EVERY == 0
        if is_time or residuals.relative <= 10 * self.tolerance or number + 2 * _COMMIT_GROUPS + 2 > last:
            talk.commit_more()
        return True

    @staticmethod
    def _prices(talk: Negotiation) -> Prices:
        return Prices(talk.connection.agenda, talk.prices.to_send_per_kwh, talk.prices.step_size)

    def _record(self, talk: Negotiation, seen: Observation) -> None:
        rounds, residuals, step_sizes = zip(*talk.history, strict=True) if talk.history else ((), (), ())
        seen.record(price_per_kwh=talk.prices.per_kwh[0], rounds=max(rounds, default=0))
        if residuals:
            primal_kw, dual_per_kwh, relative = np.array(residuals).T
            columns = {"primal_residual_kw": primal_kw, "dual_residual_per_kwh": dual_per_kwh}
            seen.record_rounds(rounds, **columns, step_size_per_kwh=step_sizes)
            if relative[-1] > 30 * self.tolerance:
                text = f"the rounds ran out {primal_kw[-1]:.3g} kW short of agreement, so the plan may cost more"
                seen.warn(f"{text}; raise `links.max_rounds`", primal_kw[-1])
