"""The work of all microgrid controllers under one balancer, done together on arrays."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from agents.balancing.allocation import Allocation, Survey
from agents.balancing.inflexible import is_adjustable_plant
from agents.balancing.layout import Sums
from agents.balancing.ledger import Given, LedgerEntry
from agents.balancing.messages import CEILING, FLOOR, HIGH, KVAR, LOW, UNCURTAILED, Bid, TradeAnswer
from agents.balancing.settings import BalancerSettings
from agents.balancing.slot_targets import SlotTargets
from cosim.clock import Array
from cosim.observation import Observation
from cosim.site import Group, Site


class Pool:
    """Nothing passes between its microgrids here: each one's numbers come from its own devices and its own mail.

    The first controller to report in a slice has all bids worked out, and the first to control has all power shared.
    """

    def __init__(self, sites: Sequence[Site]) -> None:
        scenario = sites[0].scenario
        seat, sensors = scenario.agents[sites[0].parent or ""], scenario.sensors
        self._rules, self._balancer, self._answer_s = cast(BalancerSettings, seat.agent), seat.name, seat.step
        self._duties = duties = SlotTargets(sites, self._rules.slot, sites[0], sensors.foresight and not sensors.noise)
        self._layout, self._stores, self._ledger = duties.layout, duties.stores, duties.ledger
        self._allocation, self._plants = Allocation(duties), [self._curtailable(site) for site in sites]
        self._meters = [
            (group, Sums(self._layout.owner[self._cells(group)], len(sites)))
            for group in sites[0].groups(d.name for d in self._layout.devices if d.model.role != "none")
        ]
        self._links_fail = scenario.links_can_fail
        self._seen: list[Any] = [None] * len(sites)
        self._entry: LedgerEntry | None = None
        self._bid_at = self._shared_at = -1.0

    def bid(self, number: int, seen: Observation) -> Bid:
        self._seen[number] = seen
        if self._bid_at != seen.span.start:
            self._bid_at = seen.span.start
            if self._entry:
                self._book(self._entry, seen)
            self._duties.update(seen)
            self._take_stock(seen)
        return self._bids[number]

    def control(self, number: int, seen: Observation) -> dict[Any, Any]:
        if self._shared_at != seen.span.start:
            self._shared_at = seen.span.start
            self._share_out(seen)
        p2p_kw, planned_kw, curtails = self._outcomes[number]
        seen.record(p2p_kw=p2p_kw, planned_exchange_kw=planned_kw)
        setpoints: dict[Any, Any] = self._duties.told[number].copy()
        for group, positions in self._stores.commanded[number]:
            setpoints[group] = {"p_kw": self._setpoint_kw[positions]}
        for group, positions, cells in self._plants[number] if curtails else ():
            p_kw = self._plants_kw[group.fleet][positions] * self._kept[cells]
            if group.fleet in self._firm_kw:
                p_kw = p_kw + self._firm_kw[group.fleet][positions] * (1 - self._kept[cells])
            setpoints[group] = {"p_kw": p_kw}
        return setpoints

    def _book(self, entry: LedgerEntry, seen: Observation) -> None:
        """The accounts hold what was measured, so what a device did not do as expected is made up for."""
        drawn_kw = self._duties.nothing
        for group, total in self._meters:
            drawn_kw = drawn_kw + total(seen.state(group, "p_kw"))
        self._ledger.enter(entry, drawn_kw)
        if self._rules.target == "loss_aware":
            self._ledger.enter_losses_and_drift(entry, drawn_kw)

    def _take_stock(self, seen: Observation) -> None:
        """Each microgrid's bounds (eq. 14 and 15), and the exchange that it aims for."""
        duties, total = self._duties, self._layout.total
        reading = duties.given.read(seen, [seen.span])[0]
        signal_kw, self._moved_kw = duties.follow_signal(seen.span)
        room, idle_kw = self._stores.room(seen.span), reading.p_kw + duties.standby_kw
        bounds = np.empty((6, len(idle_kw)))
        of_stores = np.array([room.floor_kw, room.low_kw, room.high_kw, room.high_kw, room.ceiling_kw])
        bounds[:KVAR], bounds[KVAR] = idle_kw + self._stores.at_cells(of_stores), reading.q_kvar + duties.store_kvar
        if duties.has_islands:
            cut_off = duties.islanded[self._layout.owner]
            bounds[LOW:CEILING] = np.where(cut_off, bounds[[FLOOR, CEILING, CEILING]], bounds[[LOW, UNCURTAILED, HIGH]])
        bounds[HIGH:KVAR] += reading.curtailable_kw
        self._survey = Survey(seen.span, room, idle_kw, reading.curtailable_kw, bounds.T)
        self._given = Given(total(reading.p_kw), total(reading.gross_kw), total(reading.curtailable_kw))
        self._plants_kw, self._firm_kw = reading.plants_kw, reading.firm_kw

        wish_kw, spill_kw = self._aim(self._survey, self._given)
        wish_kw = wish_kw if self._rules.method == "naive" else wish_kw + signal_kw
        self._wish_kw, self._spill_kw = wish_kw * duties.connected, spill_kw * duties.connected
        self._planned_kw = (self._ledger.planned_kw + signal_kw).tolist()
        own_bounds = map(self._survey.bounds_kw.__getitem__, self._layout.cells)
        self._bids = list(map(Bid, self._wish_kw.tolist(), self._planned_kw, own_bounds))

    def _aim(self, survey: Survey, given: Given) -> tuple[Array, Array]:
        """Each microgrid's exchange with the market in this slice, and what it curtails for that in any case."""
        duties, (now, end) = self._duties, (survey.span.start, survey.span.end)
        if self._rules.method == "naive":
            return self._layout.total(survey.idle_kw) + self._stores.total(survey.room.steady_kw), duties.nothing
        if self._rules.target == "planned_energy":
            return self._ledger.planned_energy_kw(now), duties.nothing
        needed = duties.needed_kws(survey.room, now) - self._moved_kw * (end - now)
        return self._ledger.loss_aware_kw(now, needed, given)

    def _share_out(self, seen: Observation) -> None:
        answers, duties, total = self._answers(seen), self._duties, self._layout.total
        survey, received_kw = self._survey, [(answer and answer.p2p_kw) or 0.0 for answer in answers]
        p2p_kw = np.array(received_kw)
        if self._rules.method == "naive":
            store_kw, curtailed_kw = survey.room.steady_kw, np.zeros(len(survey.idle_kw))
        else:
            store_kw, curtailed_kw = self._allocation.follow(survey, self._wish_kw + p2p_kw, self._spill_kw)
            if [answer for answer in answers if answer and (answer.dictate or answer.allowed_kw is not None)]:
                store_kw, curtailed_kw = self._allocation.obey(survey, answers, store_kw, curtailed_kw)
        self._setpoint_kw = store_kw / np.maximum(survey.room.share, 1e-12) + self._stores.standby_kw
        self._kept = 1 - curtailed_kw / np.maximum(survey.curtailable_kw, 1e-12)
        stored_kw, spilt_kw = self._stores.total(store_kw) + total(duties.standby_kw), total(curtailed_kw)
        seconds = seen.span.end - seen.span.start
        self._entry = LedgerEntry(seconds, self._given, stored_kw, spilt_kw, p2p_kw, self._moved_kw, duties.connected)
        self._outcomes = list(zip(received_kw, self._planned_kw, (spilt_kw > 1e-9).tolist(), strict=True))

    def _answers(self, seen: Observation) -> list[TradeAnswer | None]:
        """Take up any new plan. A microgrid that has no answer for this slice keeps to its own plan."""
        letters: list[TradeAnswer | None] = [own.from_parent for own in self._seen]
        if self._duties.adopt([letter and letter.plan for letter in letters], seen):
            self._take_stock(seen)
        if not self._links_fail:
            return letters
        return [
            letter if letter and letter.p2p_kw is not None and self._is_in_time(own) else None
            for letter, own in zip(letters, self._seen, strict=True)
        ]

    def _is_in_time(self, seen: Observation) -> bool:
        return seen.linked and seen.age(self._balancer) < self._answer_s

    def _curtailable(self, site: Site) -> list[tuple[Group, Any, Any]]:
        groups = site.groups(name for name in site.devices if is_adjustable_plant(site.scenario.devices[name].traits))
        return [(group, self._duties.given.positions(group), self._cells(group)) for group in groups]

    def _cells(self, group: Group) -> Any:
        return np.array([self._layout.cell_of[device.name] for device in group.devices])
