"""The balancer's slice: from the bids to trades that respect the lines, and on to the answers (algorithm 1)."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from agents.balancing.layout import CellLayout
from agents.balancing.lines import TOLERANCE_PERCENT, LineMargins, Lines
from agents.balancing.messages import CEILING, FLOOR, HIGH, KVAR, LOW, UNCURTAILED, Bid, Dictate, TradeAnswer
from agents.balancing.offline import Foresight
from agents.balancing.repair import leeway, repair
from agents.balancing.settings import BalancerSettings
from agents.balancing.slot_targets import planned_draw_kw
from agents.balancing.surroundings import SiteEstimate
from agents.balancing.trading import Positions, trade
from agents.planning.plan import Plan
from cosim.clock import Array, Mask
from cosim.grid import Outages
from cosim.observation import Observation
from cosim.site import Site

_MOST_WITH_EVERY_PAIR = 12


class _Bids(NamedTuple):
    """All bids as arrays, with zeros for a microgrid that was not heard."""

    heard: Mask
    wish_kw: Array
    planned_kw: Array
    bounds_kw: Array


class Clearing:
    def __init__(self, site: Site, rules: BalancerSettings) -> None:
        self._site, self._rules, self._names = site, rules, site.children
        self._layout = CellLayout(site.scenario, site.children)
        self._seats = [site.scenario.agents[name] for name in site.children]
        self._steps = [(seat.name, seat.step) for seat in self._seats]
        self._silence = [Bid(0.0, 0.0, np.zeros((cells.stop - cells.start, 6))) for cells in self._layout.cells]
        self._firsts = [cells.start for cells in self._layout.cells]
        self._last_sent = np.full(len(self._names), -np.inf)
        self._links_fail = site.scenario.links_can_fail
        self._all, self._no_trades = np.ones(len(self._names), bool), np.zeros((len(self._names),) * 2)
        self._outages: Outages | None = None
        self._known_plan: tuple[Plan, int, Array] | None = None

    def clear(self, seen: Observation, plan: Plan | None) -> None:
        if seen.outages is not self._outages and seen.outages != self._outages:
            self._rewire(seen)
        bids, trades_kw, allowed_kw, dictates = self._collect(seen, plan), self._no_trades, None, None
        if self._rules.method == "offline" and not self._islands.any():
            optimum = self._foresight.slice(seen, plan, bids.heard, self._lines, self._costs)
            trades_kw, dictates = optimum or (trades_kw, None)
        if self._rules.method != "naive" and dictates is None and np.count_nonzero(bids.heard):
            trades_kw = self._make_feasible(bids)
            if self._lines.names:
                trades_kw, allowed_kw = self._respect_lines(seen, plan, bids, trades_kw)
        if trades_kw is self._no_trades and bids.heard is self._all and allowed_kw is None and dictates is None:
            seen.send(TradeAnswer(plan, 0.0))
        else:
            self._answer(seen, plan, bids.heard, trades_kw.sum(axis=0), allowed_kw, dictates)
        self._record(seen, trades_kw)

    @cached_property
    def _surroundings(self) -> SiteEstimate:
        return SiteEstimate(self._site, self._layout, foresight=self._rules.method == "offline")

    @cached_property
    def _foresight(self) -> Foresight:
        return Foresight(self._site, self._rules.slot, self._surroundings)

    def _rewire(self, seen: Observation) -> None:
        self._outages, self._islands = seen.outages, self._layout.islands(seen.outages)
        device_nodes = np.array([device.node for device in self._site.scenario.devices.values()], dtype=int)
        self._lines = Lines(seen.network(), self._layout.nodes, device_nodes)
        controllers: list[Any] = [seat.agent for seat in self._seats]
        asked = np.ones((len(controllers),) * 2)
        for row, controller in zip(asked, controllers, strict=True):
            if controller.partners is not None:
                row[:] = [controller.partners.get(name, np.inf) for name in self._names]
        reluctance = np.array([controller.reluctance for controller in controllers])
        self._costs = (asked + asked.T) / 2 + np.add.outer(reluctance, reluctance)
        if self._rules.prefer_near:
            paths = self._lines.shares[:, self._firsts].T
            self._costs += np.array([np.abs(paths - path).sum(axis=1) for path in paths])
        self._costs[self._islands != self._islands[:, None]] = np.inf
        np.fill_diagonal(self._costs, np.inf)

    def _collect(self, seen: Observation, plan: Plan | None) -> _Bids:
        letters = seen.from_children
        if self._links_fail or len(letters) < len(self._names):
            heard = np.array([seen.linked and seen.age(name) < step for name, step in self._steps])
            self._note_late_bids(seen, heard)
            bids = [letters[n] if h else none for n, h, none in zip(self._names, heard, self._silence, strict=True)]
        else:
            heard, bids = self._all, [letters[name] for name in self._names]
        wishes, planned, bounds = zip(*bids, strict=True)
        collected = _Bids(heard, np.array(wishes), np.array(planned), np.concatenate(bounds))
        return self._with_plan(collected, plan, seen) if plan and plan.covers(seen.span.start) else collected

    def _note_late_bids(self, seen: Observation, heard: Mask) -> None:
        """A bid that is new, and yet for a slice that is over, has come late."""
        self._last_sent[heard] = seen.span.start
        for number in np.flatnonzero(~heard).tolist():
            name = self._names[number]
            if seen.linked and (sent := seen.span.start - seen.age(name)) > self._last_sent[number]:
                self._last_sent[number] = sent
                seen.warn(f"the bids of {name} arrive too late for their slices; it keeps to its plan without trades")

    def _with_plan(self, bids: _Bids, plan: Plan, seen: Observation) -> _Bids:
        """A plan comes down after the bids went up. Where it is news, it sets the wish, and no target is known."""
        now, k = seen.span.start, plan.step_at(seen.span.start)
        if not self._known_plan or self._known_plan[0] is not plan or self._known_plan[1] != k:
            self._known_plan = plan, k, np.array([planned_draw_kw(plan, seat.devices, now) for seat in self._seats])
        signals = [seat.agent.signal_kw for seat in self._seats]  # type: ignore[attr-defined]
        planned_kw = self._known_plan[2] + [seen.span.mean(signal) if any(signal.bounds()) else 0 for signal in signals]
        news = bids.heard & (self._islands == 0) & (np.abs(planned_kw - bids.planned_kw) > 1e-4)
        bounds_kw, cells = bids.bounds_kw, news[self._layout.owner]
        bounds_kw[cells, UNCURTAILED] += bounds_kw[cells, CEILING] - bounds_kw[cells, HIGH]
        bounds_kw[cells, LOW], bounds_kw[cells, HIGH] = bounds_kw[cells, FLOOR], bounds_kw[cells, CEILING]
        wish_kw, planned_kw = (np.where(news, planned_kw, own_kw) for own_kw in (bids.wish_kw, bids.planned_kw))
        return _Bids(bids.heard, wish_kw, planned_kw, bounds_kw)

    def _make_feasible(self, bids: _Bids) -> Array:
        """Step 1: the trades."""
        totals_kw = self._layout.total(bids.bounds_kw.T)
        low_kw, high_kw = totals_kw[LOW], totals_kw[HIGH]
        if not np.count_nonzero((bids.wish_kw < low_kw) | (bids.wish_kw > high_kw)):
            return self._no_trades
        positions, trades_kw = Positions.of(bids.wish_kw, low_kw, high_kw), np.zeros_like(self._costs)
        for island in set(self._islands.tolist()):
            here = np.flatnonzero(bids.heard & (self._islands == island))
            pairs = np.ix_(here, here)
            trades_kw[pairs] = trade(Positions(*(kw[here] for kw in positions)), self._costs[pairs])
        return trades_kw

    def _at_cells(self, bids: _Bids, draw_kw: Array) -> Array:
        """How each microgrid is taken to spread its draw: its cells use the same share of their ranges."""
        totals_kw, owner = self._layout.total(bids.bounds_kw.T).T, self._layout.owner
        cell_kw = bids.bounds_kw[:, LOW].copy()
        for first, last in ((LOW, UNCURTAILED), (UNCURTAILED, HIGH)):
            used = (draw_kw - totals_kw[:, first]) / np.maximum(totals_kw[:, last] - totals_kw[:, first], 1e-12)
            cell_kw += np.minimum(np.maximum(used, 0), 1)[owner] * (bids.bounds_kw[:, last] - bids.bounds_kw[:, first])
        return cell_kw

    def _respect_lines(
        self, seen: Observation, plan: Plan | None, bids: _Bids, trades_kw: Array
    ) -> tuple[Array, Array | None]:
        """Step 2. Also gives the range of each cell within which a microgrid may correct its draw by itself."""
        beside_kva, bounds_kw = self._surroundings.kva(seen, [seen.span], ~bids.heard, plan)[0], bids.bounds_kw
        view = seen.network()

        def margins_at(draw_kw: Array) -> LineMargins:
            return self._lines.margins(view, draw_kw + 1j * bounds_kw[:, KVAR], beside_kva, seen.span)

        middle_kw = (bounds_kw[:, CEILING] + bounds_kw[:, FLOOR]) / 2
        swing_kw = bounds_kw[:, CEILING] - middle_kw
        if self._lines.are_far_from_limits(view, middle_kw + 1j * bounds_kw[:, KVAR], beside_kva, swing_kw, seen.span):
            return trades_kw, None
        cell_kw = self._at_cells(bids, bids.wish_kw + trades_kw.sum(axis=0))
        margins = margins_at(cell_kw)
        if margins.percent.min() < -TOLERANCE_PERCENT:
            costs = np.where(np.outer(bids.heard, bids.heard), self._costs, np.inf)
            cell_kw, further_kw, margins, solved = repair(cell_kw, bounds_kw, self._layout.owner, costs, margins_at)
            trades_kw = trades_kw + further_kw
            self._tell_of(seen, margins, solved)
        room_kw = bounds_kw - cell_kw[:, None]
        share = leeway(margins, room_kw)
        return trades_kw, None if share == 1 else cell_kw[:, None] + share * room_kw[:, [FLOOR, CEILING]]

    def _tell_of(self, seen: Observation, margins: LineMargins, solved: bool) -> None:
        worst = int(margins.percent.argmin())
        name, over = self._lines.names[worst], -float(margins.percent[worst])
        if not solved:
            seen.count("fallbacks")
            seen.warn(f"the solver found no repair for {name}; the trades stand as they are")
        elif over > 10 * TOLERANCE_PERCENT:
            seen.warn(f"no trade can respect {name}; the least overload is chosen, {over:.3g}% of its rating", over)

    def _answer(
        self,
        seen: Observation,
        plan: Plan | None,
        heard: Mask,
        p2p_kw: Array,
        allowed_kw: Array | None,
        dictates: list[Dictate] | None,
    ) -> None:
        islanded = (self._islands > 0).tolist()
        for number, (name, in_time, received_kw) in enumerate(zip(self._names, heard, p2p_kw.tolist(), strict=True)):
            allowed = None if allowed_kw is None or islanded[number] else allowed_kw[self._layout.cells[number]]
            dictate = dictates[number] if dictates else None
            seen.send(TradeAnswer(plan, received_kw, allowed, dictate) if in_time else TradeAnswer(plan), name)

    def _record(self, seen: Observation, trades_kw: Array) -> None:
        """With many microgrids, a pair is recorded only in the slices in which it trades."""
        names, is_idle = self._names, trades_kw is self._no_trades
        seen.count("traded_kwh", 0 if is_idle else float(np.maximum(trades_kw.sum(axis=0), 0).sum()) * seen.hours)
        if len(names) > _MOST_WITH_EVERY_PAIR and is_idle:
            return
        first, second = np.nonzero((np.abs(trades_kw) > 1e-9) | (len(names) <= _MOST_WITH_EVERY_PAIR))
        pairs = zip(first.tolist(), second.tolist(), trades_kw[first, second].tolist(), strict=True)
        seen.record(**{f"{names[i]}_to_{names[j]}_kw": kw for i, j, kw in pairs if i < j})
