"""The baseline that knows a whole slot ahead, and sees every device (section 5)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from agents.balancing.lines import LineMargins, Lines
from agents.balancing.messages import Dictate
from agents.balancing.optimum import OfflineOptimum, Slot, StoreClasses, best_slot
from agents.balancing.slot_targets import SlotTargets
from agents.balancing.surroundings import SiteEstimate
from agents.balancing.trading import ease_of_trade, laplacian, trades_from
from agents.planning.plan import Plan
from cosim.clock import Array, Mask, Span
from cosim.observation import Observation
from cosim.site import Site

MOST_STORE_SLICES = 200_000


class Foresight:
    """It solves when a slot begins, and again after an event, which it knows of no sooner than any other agent."""

    def __init__(self, site: Site, slot: int, surroundings: SiteEstimate) -> None:
        self._duties = SlotTargets([Site(site.scenario, name) for name in site.children], slot, site, True)
        self._surroundings = surroundings
        self._heard = np.zeros(len(site.children), bool)
        self._optimum: OfflineOptimum | None = None

    def slice(
        self, seen: Observation, plan: Plan | None, heard: Mask, lines: Lines, costs: Array
    ) -> tuple[Array, list[Dictate]] | None:
        """The trades, and what each microgrid is to do. None leaves the slice to real-time control."""
        duties, layout = self._duties, self._duties.layout
        begun = duties.update(seen)
        if duties.adopt([plan] * len(heard), seen) or begun or (heard != self._heard).any():
            self._heard, self._start = heard, seen.span.start
            self._ease = ease_of_trade(np.where(np.outer(heard, heard), costs, np.inf))
            self._inverse = np.linalg.pinv(laplacian(self._ease), hermitian=True)
            self._optimum = self._solve(seen, plan, lines) if heard.any() else None
        if self._optimum is None:
            return None
        k = int((seen.span.start - self._start) // seen.site.step)
        store_kw, curtailed_kw, cell_kw, market_kw = (rows[k] for rows in self._optimum)
        draw_kw, store_kw = layout.total(cell_kw), self._classes.each(store_kw)
        dictates = [
            Dictate(store_kw[stores], curtailed_kw[cells])
            for stores, cells in zip(duties.stores.spans, layout.cells, strict=True)
        ]
        return trades_from(self._inverse @ (draw_kw - market_kw), self._ease), dictates

    def _solve(self, seen: Observation, plan: Plan | None, lines: Lines) -> OfflineOptimum | None:
        from scipy.sparse.csgraph import connected_components

        duties, step, clock = self._duties, seen.site.step, seen.site.clock
        edges = clock.edges(step, int(self._start // step), int(-(-(duties.ledger.end[0] - self._start) // step)))
        spans = [Span(start, end, clock) for start, end in pairwise(edges.tolist())]
        planned_kw = duties.ledger.planned_kw + np.array([duties.follow_signal(span)[0] for span in spans])
        self._classes = StoreClasses(duties.stores, edges)
        if (size := self._classes.count * len(spans)) > MOST_STORE_SLICES:
            return _fall_back(seen, f"{size:,} unlike stores times slices exceed its limit of {MOST_STORE_SLICES:,}")
        readings, live = duties.given.read(seen, spans), self._heard[duties.layout.owner]
        beside_kva = self._surroundings.kva(seen, spans, ~self._heard, plan) if lines.names else []
        view = seen.network()

        def margins_at(cell_kw: Array) -> Sequence[LineMargins]:
            rows = zip(cell_kw, readings, beside_kva, spans, strict=False)
            return [lines.margins(view, (kw + 1j * read.q_kvar) * live, kva, span) for kw, read, kva, span in rows]

        slot = Slot(
            idle_kw=np.array([reading.p_kw for reading in readings]) + duties.standby_kw,
            curtailable_kw=np.array([reading.curtailable_kw for reading in readings]),
            planned_kw=planned_kw,
            owner=duties.layout.owner,
            live=live,
            circle=connected_components(self._ease > 0, directed=False)[1],
        )
        return best_slot(slot, self._classes, margins_at) or _fall_back(seen, "the solver found none")


def _fall_back(seen: Observation, cause: str) -> OfflineOptimum | None:
    seen.count("fallbacks")
    seen.warn(f"there is no offline optimum, since {cause}; the slot runs under real-time control")
    return None
