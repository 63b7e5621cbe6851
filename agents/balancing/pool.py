"""The work of all microgrid controllers under one balancer, done together on arrays."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from agents.balancing.filling import cave_fill
from agents.balancing.layout import sum_by
from agents.balancing.ledger import Entry
from agents.balancing.messages import CEILING, FLOOR, HIGH, KVAR, LOW, UNCURTAILED, Answer, Bid
from agents.balancing.settings import BalancerSettings
from agents.balancing.slot_targets import SlotTargets
from cosim.clock import Array
from cosim.observation import Observation
from cosim.site import Group, Site
from models.renewable import Renewable


class Pool:
    """Nothing passes between its microgrids here: each one's numbers come from its own devices and its own mail.

    The first controller to report in a slice has all bids worked out, and the first to control has all power shared.
    """

    def __init__(self, sites: Sequence[Site]) -> None:
        seat = sites[0].scenario.agents[sites[0].parent or ""]
        self._rules, self._balancer, self._answer_s = cast(BalancerSettings, seat.agent), seat.name, seat.step
        self._duties = duties = SlotTargets(sites, self._rules.slot, sites[0])
        self._layout, self._stores, self._ledger = duties.layout, duties.stores, duties.ledger
        self._by_target = np.array([c.allocation == "target" for c in duties.controllers])[self._stores.owner]
        self._plants = [self._curtailable(site) for site in sites]
        self._seen: list[Any] = [None] * len(sites)
        self._bid_at = self._shared_at = -1.0

    def bid(self, number: int, seen: Observation) -> Bid:
        self._seen[number] = seen
        if self._bid_at != seen.span.start:
            self._bid_at = seen.span.start
            self._duties.update(seen)
            self._survey(seen)
        return self._bids[number]

    def control(self, number: int, seen: Observation) -> dict[Any, Any]:
        if self._shared_at != seen.span.start:
            self._shared_at = seen.span.start
            self._share_out(seen)
        p2p_kw, planned_kw, curtails = self._outcomes[number]
        seen.record(p2p_kw=p2p_kw, planned_exchange_kw=planned_kw)
        setpoints: dict[Any, Any] = dict(self._duties.told[number])
        for group, positions in self._stores.commanded[number]:
            setpoints[group] = {"p_kw": self._setpoint_kw[positions]}
        for group, positions, cells in self._plants[number] if curtails else ():
            setpoints[group] = {"p_kw": self._reading.fed_kw[group.fleet][positions] * (self._cut[cells] - 1)}
        return setpoints

    def _survey(self, seen: Observation) -> None:
        """Each microgrid's bounds (eq. 14 and 15), and the exchange that it aims for."""
        duties, ledger, now = self._duties, self._ledger, seen.span.start
        self._reading = reading = duties.given.read(seen, [seen.span])[0]
        self._signal_kw, self._moved_kw = duties.follow_signal(seen.span)
        self._room = room = self._stores.room(seen.span)
        self._idle_kw = idle_kw = reading.p_kw + duties.standby_kw
        self._bounds_kw = bounds = np.empty((len(idle_kw), 6))
        cut_off = duties.islanded[self._layout.owner]
        bounds[:, FLOOR] = idle_kw + self._at_cells(room.floor_kw)
        bounds[:, LOW] = np.where(cut_off, bounds[:, FLOOR], idle_kw + self._at_cells(room.low_kw))
        full_kw = idle_kw + self._at_cells(room.ceiling_kw)
        bounds[:, UNCURTAILED] = np.where(cut_off, full_kw, idle_kw + self._at_cells(room.high_kw))
        bounds[:, HIGH] = bounds[:, UNCURTAILED] + reading.curtailable_kw
        bounds[:, CEILING] = full_kw + reading.curtailable_kw
        bounds[:, KVAR] = reading.q_kvar + duties.store_kvar

        wish_kw, self._spill_kw = ledger.planned_energy_kw(now), np.zeros(len(self._seen))
        if self._rules.target == "loss_aware":
            needed = duties.needed_kws(room, now) - self._moved_kw * (seen.span.end - now)
            others_kw, curtailable_kw = self._layout.total(reading.p_kw), self._layout.total(reading.curtailable_kw)
            wish_kw, self._spill_kw = ledger.loss_aware_kw(now, needed, others_kw, curtailable_kw)
        if self._rules.method == "naive":
            wish_kw = self._layout.total(idle_kw + self._at_cells(room.steady_kw)) - self._signal_kw
        self._wish_kw = (wish_kw + self._signal_kw) * ~duties.islanded
        self._planned_kw = ledger.planned_kw + self._signal_kw
        own_bounds = [bounds[cells] for cells in self._layout.cells]
        self._bids = list(map(Bid, self._wish_kw.tolist(), self._planned_kw.tolist(), own_bounds))

    def _share_out(self, seen: Observation) -> None:
        answers, layout, duties = self._answers(seen), self._layout, self._duties
        p2p_kw = np.array([answer.p2p_kw if answer else 0.0 for answer in answers])
        if self._rules.method == "naive":
            store_kw, curtailed_kw = self._room.steady_kw, np.zeros(len(layout.owner))
        else:
            store_kw, curtailed_kw = self._follow(self._wish_kw + p2p_kw)
            if any(answer and (answer.dictate or answer.allowed_kw is not None) for answer in answers):
                store_kw, curtailed_kw = self._obey(answers, store_kw, curtailed_kw)
        self._setpoint_kw = store_kw / np.maximum(self._room.share, 1e-12) + self._stores.standby_kw
        self._cut = curtailed_kw / np.maximum(self._reading.curtailable_kw, 1e-12)

        stored_kw, spilt_kw = layout.total(self._at_cells(store_kw) + duties.standby_kw), layout.total(curtailed_kw)
        others_kw, seconds = layout.total(self._reading.p_kw), seen.span.end - seen.span.start
        market_kw = (others_kw + stored_kw + spilt_kw - p2p_kw) * ~duties.islanded
        entry = Entry(market_kw, stored_kw, spilt_kw, self._moved_kw)
        self._ledger.enter(seconds, entry)
        if self._rules.target == "loss_aware":
            self._ledger.enter_losses_and_drift(seconds, entry, others_kw, layout.total(self._reading.gross_kw))
        self._outcomes = np.array([p2p_kw, self._planned_kw, spilt_kw > 1e-9]).T.tolist()

    def _answers(self, seen: Observation) -> list[Answer | None]:
        """Take up any new plan. A microgrid that has no answer for this slice keeps to its own plan."""
        letters: list[Answer | None] = [own.from_parent for own in self._seen]
        if self._duties.adopt([letter and letter.plan for letter in letters], seen):
            self._survey(seen)
        return [
            letter if letter and letter.p2p_kw is not None and self._is_in_time(own) else None
            for letter, own in zip(letters, self._seen, strict=True)
        ]

    def _is_in_time(self, seen: Observation) -> bool:
        return seen.linked and seen.age(self._balancer) < self._answer_s

    def _follow(self, draw_kw: Array) -> tuple[Array, Array]:
        """Each store's power and each cell's curtailment for a microgrid's draw, PV last (section 4.4)."""
        layout, room, owner = self._layout, self._room, self._stores.owner
        low_kw, high_kw = room.low_kw, room.high_kw
        if (cut_off := self._duties.islanded[owner]).any():
            low_kw, high_kw = np.where(cut_off, room.floor_kw, low_kw), np.where(cut_off, room.ceiling_kw, high_kw)
        spill_kw = self._spill_kw * ~self._duties.islanded
        store_kw = self._fill(low_kw, high_kw, draw_kw - layout.total(self._idle_kw) - spill_kw, owner)
        missing_kw = draw_kw - layout.total(self._idle_kw + self._at_cells(store_kw))
        cut = np.clip(missing_kw / np.maximum(layout.total(self._reading.curtailable_kw), 1e-12), 0, 1)
        return store_kw, cut[layout.owner] * self._reading.curtailable_kw

    def _obey(self, answers: Sequence[Answer | None], store_kw: Array, curtailed_kw: Array) -> tuple[Array, Array]:
        """Overrule that with the offline optimum, or with what the lines allow. Lines come before targets."""
        room, allowed_kw = self._room, np.tile([-np.inf, np.inf], (len(curtailed_kw), 1))
        store_kw = store_kw.copy()
        for answer, cells, stores in zip(answers, self._layout.cells, self._stores.spans, strict=True):
            if answer and answer.dictate:
                store_kw[stores] = np.clip(answer.dictate.store_kw, room.low_kw[stores], room.high_kw[stores])
                curtailed_kw[cells] = np.clip(answer.dictate.curtailed_kw, 0, self._reading.curtailable_kw[cells])
            if answer and answer.allowed_kw is not None:
                allowed_kw[cells] = answer.allowed_kw
        own_kw = self._idle_kw + self._at_cells(store_kw) + curtailed_kw
        draw_kw, bounds, cell = np.clip(own_kw, *allowed_kw.T), self._bounds_kw, self._stores.cell
        if not (moved := np.abs(draw_kw - own_kw) > 1e-7).any():
            return store_kw, curtailed_kw
        below, above = (draw_kw < bounds[:, LOW])[cell], (draw_kw > bounds[:, HIGH])[cell]
        low_kw = np.where(below, room.floor_kw, np.where(above, room.high_kw, room.low_kw))
        high_kw = np.where(below, room.low_kw, np.where(above, room.ceiling_kw, room.high_kw))
        least_kw = np.clip(draw_kw - bounds[:, UNCURTAILED], 0, self._reading.curtailable_kw)
        # A surplus that is being curtailed in good time stays so, but for what a line takes off the draw.
        least_kw = np.maximum(least_kw, curtailed_kw + np.minimum(draw_kw - own_kw, 0))
        held_kw = self._fill(low_kw, high_kw, draw_kw - self._idle_kw - least_kw, cell)
        return np.where(moved[cell], held_kw, store_kw), np.where(moved, least_kw, curtailed_kw)

    def _fill(self, low_kw: Array, high_kw: Array, totals_kw: Array, owner: Any) -> Array:
        """Equal powers, or by `allocation: target` equal departures from the steady ones."""
        origin_kw = self._room.steady_kw * self._by_target
        totals_kw = totals_kw - sum_by(owner, origin_kw, len(totals_kw))
        return origin_kw + cave_fill(low_kw - origin_kw, high_kw - origin_kw, totals_kw, owner)

    def _at_cells(self, of_stores: Array) -> Array:
        return sum_by(self._stores.cell, of_stores, len(self._layout.owner))

    def _curtailable(self, site: Site) -> list[tuple[Group, Any, Any]]:
        models = ((name, site.scenario.devices[name].model) for name in site.devices)
        groups = site.groups(name for name, m in models if isinstance(m, Renewable) and m.control == "adjust")
        cells = [np.array([self._layout.cell_of[device.name] for device in group.devices]) for group in groups]
        return [(group, self._duties.given.positions(group), at) for group, at in zip(groups, cells, strict=True)]
