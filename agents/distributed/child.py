"""The agent `distributed_mpc`: it plans its own devices at the prices of a coordinator."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from agents.distributed.admm import proximal, range_of
from agents.distributed.division import at_nodes, devices_by_child, main_devices, pay_members, resampled
from agents.distributed.messages import Agenda, Limits, Offer, Prices
from agents.optimisation.program import Priority, Solution
from agents.optimisation.solver import Solver
from agents.planning.balance import GRID
from agents.planning.dispatch import Dispatch
from agents.planning.draws import total_kw
from agents.planning.plan import Plan
from agents.planning.planned_devices import PlannedDevices
from agents.planning.planner import Planner
from agents.planning.resampling import means_between
from agents.planning.trade import hold_limit, pay_market_after
from agents.planning.window import Window
from cosim.agent import Setpoints
from cosim.clock import HOUR, Array, format_duration
from cosim.errors import Caution
from cosim.observation import Observation
from cosim.site import Site

_MOST_REPEATS = 2
"""Over a lossy link, a child that hears nothing sends its offer again so often, which keeps the rounds going."""


class OwnProgram:
    """A child's program for one plan. From round to round only the square on its power changes.

    Args:
        window: The child's own, up to the coordinator's horizon.
        last: The edges and the powers of its last plan, from which it starts.
    """

    def __init__(
        self, window: Window, roster: PlannedDevices, agenda: Agenda, last: tuple[Array, Array] | None
    ) -> None:
        self.agenda = agenda
        self.dispatch = dispatch = Dispatch(replace(window, least_end=agenda.least_end), roster, supplied=False)
        self.solver = Solver()
        program, own = dispatch.program, dispatch.window
        drawn_kw = total_kw(own, dispatch.draws)
        if own.scenario.members and roster.sections[0].connected:
            pay_members(dispatch, resampled(agenda.rebate_per_kwh, agenda.edges, own.edges))
        else:
            pay_market_after(program, own, drawn_kw, agenda.edges[-1])
        program.relax_after(own.applied)
        program.dearest = max(program.dearest, agenda.dearest)
        self._power_kw = means_between(drawn_kw, own.edges, agenda.edges)
        self._hours = np.diff(agenda.edges) / HOUR
        self._bounds_kw = np.array(program.bounds(self._power_kw))
        self._range_kw = range_of(self._bounds_kw)
        self._reach_kw = np.array([self._extreme_kw(side) for side in (0, 1)])
        self._square = program.pay_square(0.0, self._power_kw)
        self._bounds_of_switches: tuple[Array, Array] | None = None
        self.offered_kw = np.clip(resampled(last[1], last[0], agenda.edges) if last else 0, *self._bounds_kw)
        self.has_answered = False

    def answer(self, prices: Prices, time_limit_s: float, gap: float) -> Offer | None:
        """What it would draw at these prices. Until it is told to commit, its units may run for a fraction."""
        program, commits = self.dispatch.program, prices.commit and self._bounds_of_switches is None
        self.take(prices)
        if (solution := self.solver.solve(program, time_limit_s, gap, relaxed=not commits)) is None:
            return None
        if commits:
            self._bounds_of_switches = program.low[program.whole], program.high[program.whole]
            program.low[program.whole] = program.high[program.whole] = solution.x[program.whole].round()
        self.offered_kw, self.has_answered = solution.values(self._power_kw), True
        is_firm = self._bounds_of_switches is not None or not len(program.whole)
        kva = at_nodes(self.dispatch, solution, self.agenda.edges[: self.agenda.applied + 1])
        return Offer(self.offered_kw, self._bounds_kw, self._reach_kw, is_firm, *kva)

    def take(self, prices: Prices) -> None:
        square = proximal(prices.per_kwh, prices.step_size, self._range_kw, self.offered_kw, self._hours)
        self._square.weight, self._square.centre = square

    def hold(self, limits: Limits) -> None:
        """Keep to the coordinator's limits. If the last offer does not, its units may switch again."""
        program, applied = self.dispatch.program, self.agenda.applied
        for sign, limit_kw in ((1, limits.most_kw), (-1, limits.least_kw)):
            if (where := np.isfinite(limit_kw)).any():
                excess_kw = program.slack(Priority.LIMIT, (applied,), self._hours[:applied], where)
                program.require(sign * (self._power_kw[:applied] - np.where(where, limit_kw, 0)) <= excess_kw, where)
                program.tell_of(excess_kw, "no plan holds its share of the site's limit; it is {} kW beyond it", 1e-2)
                if self._bounds_of_switches and (sign * (self.offered_kw[:applied] - limit_kw) > 1e-6).any():
                    program.low[program.whole], program.high[program.whole] = self._bounds_of_switches

    def planned_kw(self, solution: Solution) -> Array:
        return solution.values(self._power_kw)

    def _extreme_kw(self, side: int) -> Array:
        """The least or the most that it can draw in the steps that are carried out, if it gives up its targets."""
        applied, program = self.agenda.applied, self.dispatch.program.copy()
        if not (self.agenda.limited[side] and self._range_kw[:applied].any()):
            return self._bounds_kw[side, :applied]
        program.penalise(Priority.LIMIT, self._power_kw[:applied], (0.5 - side) * self._hours[:applied])
        solution = Solver().solve(program, relaxed=True)
        return solution.values(self._power_kw)[:applied] if solution else self._bounds_kw[side, :applied]


class DistributedMpc(Planner):
    """Plans its own devices at the prices of its parent, a `coordinator`, and tells it only their power.

    It plans when the parent does, and as far. Without word from it, it follows its last plan while that lasts. Then it
    plans alone at the market's prices, within an equal share of the connection's limits.
    """

    on_site = True

    _devices: frozenset[str] = frozenset()
    _siblings: int = 1
    _own: OwnProgram | None = None
    _offer: Offer | None = None
    _repeats: int = 0
    _is_agreed: bool = False
    _last: tuple[Array, Array] | None = None

    def check(self, site: Site) -> Iterable[str]:
        yield from super().check(site)
        parent = site.scenario.agents.get(site.parent or "")
        if parent is None:
            yield Caution("has no `parent`, so it plans alone. Give it one of the kind `coordinator`")
        elif hasattr(parent.agent, "negotiate") and isinstance(parent.agent, Planner):
            if parent.step != site.step:
                step = format_duration(parent.step)
                yield f"it negotiates with {site.parent}, so it needs the same step: {step}"
            for key in ("horizon", "replan"):
                if key in self.model_fields_set and getattr(self, key) != getattr(parent.agent, key):
                    yield Caution(f"its `{key}` only counts when it plans alone. Give it to {site.parent}")

    @classmethod
    def prepare_team(cls, members: Sequence[Self], sites: Sequence[Site]) -> None:
        scenario = sites[0].scenario
        planned = {}
        for parent in {site.parent for site in sites}:
            names = scenario.children[parent] if parent else scenario.agents
            planned[parent] = devices_by_child(scenario, negotiating(names, sites[0]))
        for member, site in zip(members, sites, strict=True):
            member._devices, member._siblings = frozenset(planned[site.parent][site.name]), len(planned[site.parent])

    def negotiate(self, seen: Observation) -> None:
        if not seen.round:
            self._own = self._offer = None
        elif prices := _fresh_prices(seen):
            self._offer, self._repeats = self._program(seen, prices).answer(prices, self.time_limit, self.gap), 0
            if self._offer:
                seen.send(self._offer, to=seen.site.parent)
        elif seen.round % 2 and self._offer and self._repeats < _MOST_REPEATS:
            links = seen.site.scenario.links
            if links.loss and seen.round < links.max_rounds - 1:
                self._repeats += 1
                seen.send(self._offer, to=seen.site.parent)

    def control(self, seen: Observation) -> Setpoints:
        setpoints = super().control(seen)
        self._own = self._offer = self._solver = self._read_in = None
        return setpoints

    def is_due(self, seen: Observation) -> bool:
        if self._own or _fresh_prices(seen):
            return True
        lasts = self._plan is not None and self._plan.covers(seen.span.start) and seen.outages == self._planned_for
        return not (self._is_agreed and lasts) and super().is_due(seen)

    def learns_peaks(self, site: Site) -> bool:
        """Only those of its own members: the site's peak is the coordinator's."""
        return bool(site.members) and super().learns_peaks(site)

    def roster(self, seen: Observation) -> PlannedDevices:
        if self._roster is None or self._roster.outages != seen.outages:
            self._roster = main_devices(seen.site, seen.outages, self._devices)
        return self._roster

    def make_plan(self, window: Window) -> Plan | None:
        seen = window.seen
        self._is_agreed = bool((prices := _fresh_prices(seen)) or self._own)
        if not self._is_agreed:
            return self._plan_alone(window)
        own = self._program(seen, prices) if prices else self._own
        assert own is not None
        if prices and not own.has_answered:
            own.take(prices)
        if limits := prices and prices.limits:
            own.hold(limits)
        self._solver, self._read_in = own.solver, own.dispatch.window
        if (solution := self.solve(own.dispatch)) is None:
            return None
        self._last, plan = (own.agenda.edges, own.planned_kw(solution)), own.dispatch.plan(solution)
        return replace(plan, exchange_kw=resampled(limits.site_kw, own.agenda.edges, plan.edges)) if limits else plan

    def _program(self, seen: Observation, prices: Prices) -> OwnProgram:
        if self._own is None:
            agenda, start = prices.agenda, seen.span.start // seen.site.step * seen.site.step
            horizon, replan = (math.ceil(end - start) for end in (agenda.horizon_end, agenda.edges[agenda.applied]))
            self._own = OwnProgram(self.window(seen, horizon, replan), self.roster(seen), agenda, self._last)
        return self._own

    def _plan_alone(self, window: Window) -> Plan | None:
        if window.site.parent:
            window.seen.count("fallbacks")
            window.seen.warn(f"it has no prices from {window.site.parent}, and plans alone")
        dispatch = Dispatch(window, self.roster(window.seen))
        own, drawn_kw = dispatch.window, dispatch.balance.drawn_kw(GRID)
        for sign, name in ((1, "max_import_kw"), (-1, "max_export_kw")):
            if getattr(own.scenario.grid, name) is not None:
                share_kw = own.scenario.grid.exchange_limit_kw(name, own.edges) / self._siblings
                hold_limit(dispatch.program, own, sign * drawn_kw, share_kw, f"its share of {name}")
        self._read_in, solution = dispatch.window, self.solve(dispatch)
        return dispatch.plan(solution) if solution else None


def negotiating(names: Iterable[str], site: Site) -> list[str]:
    """Those of the named agents that answer a coordinator."""
    return [name for name in names if isinstance(site.scenario.agents[name].agent, DistributedMpc)]


def _fresh_prices(seen: Observation) -> Prices | None:
    """The newest that has arrived for the plan that begins now. A delayed one is of no use."""
    for message in reversed(seen.messages):
        if isinstance(message.body, Prices) and message.body.agenda.edges[0] == seen.span.start:
            return message.body
    return None
