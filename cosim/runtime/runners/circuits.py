"""The runners of heat: one that balances a group of circuits, and one for each fleet on them.

Before a part of a step, each fleet states its range (`offer`), the circuits `balance`, and the fleets `declare`. In
lockstep the same follows the grid's verdict on the last tick: `revise`, `rebalance` and `settle`.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cosim.clock import Array, Mask, Span
from cosim.fleet import Arrays
from cosim.heat.balance import NOTHING_KW, Circuits, HeatShare
from cosim.heat.fleet import HeatFleet, HeatRange
from cosim.results.journal import Journal
from cosim.runtime.runners.devices import FleetRunner
from cosim.runtime.runners.messages import Inputs, Order, Verdict, next_call
from cosim.runtime.runners.setpoint_validator import switches
from cosim.scenario.delays import first_after
from cosim.scenario.scenario import Scenario, heat_ports
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import Piece
from cosim.series.varying import as_series
from cosim.series.wired import CARRIED

_SLIGHT_KW = 1e-6


class HeatOffer(NamedTuple):
    """What a fleet tells its circuits."""

    fleet: int
    next_due: int
    can: HeatRange | None
    """None in a call in which there is nothing to balance."""


class CircuitRunner:
    """Balances the circuits that share their steps. It keeps nothing from one call to the next."""

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        self._fleets = scenario.circuit_groups[number]
        self._circuits = Circuits([heat_ports(scenario.fleets[fleet]) for fleet in self._fleets])
        self.ports: dict[str, Any] = {"shares": {}}

    def balance(self, time: int, inputs: Inputs) -> int:
        offers: list[HeatOffer] = sorted(inputs["offer"], key=lambda offer: offer.fleet)
        if ranges := [offer.can for offer in offers if offer.can]:
            self.ports["shares"] = dict(zip(self._fleets, self._circuits.balance(ranges), strict=True))
        return offers[0].next_due

    rebalance = balance


class _Ran(NamedTuple):
    """A part of a step that has run, and waits for the balance of its circuits."""

    start: int
    end: int
    before: Arrays
    pieces: list[Piece]


class CircuitFleetRunner(FleetRunner):
    """A fleet on heat circuits. A `HeatFleet` runs after their balance, and any other before it."""

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        super().__init__(scenario, number, timeline, journal)
        devices, heat = scenario.fleets[number], self._fleet.traits[0].heat
        self._balancing_steps = devices[0].balancing_steps
        group = next(group for group in scenario.circuit_groups if number in group)
        self._mates = frozenset(device.name for fleet in group for device in scenario.fleets[fleet])
        self._is_wired = any(wire.receiver in self._mates for wire in scenario.wires)
        self._cut_by: Sequence[int] = range(len(scenario.fleets)) if self._is_wired else group
        """The fleets whose late orders and woken agents end its parts. Any of them may be a wire's sender."""
        self._late_orders = [each for fleet in self._cut_by for each in timeline.delays.orders.get(fleet, ())]
        self._follower = self._fleet if isinstance(self._fleet, HeatFleet) else None
        self._may_be_cut = self._follower is None and heat is None
        self._feeds = any(port.role not in ("building", "load") for port in heat_ports(devices))
        self._counts_unserved &= self._follower is None
        self._unserved_per_kwh = as_series(scenario.market.unserved_per_kwh)
        self._part, self._orders = Span(0, 0, self._clock), list[Order]()
        self._ranges: list[tuple[Span, HeatRange]] = []
        self._saved: Any = None
        self._ran: _Ran | None = None
        self._has_given_heat = False
        self._can, self._next_verdict = HeatRange.fixed(self._fleet.zeros), 0
        self.ports["offer"] = HeatOffer(number, 0, None)

    def offer(self, time: int, inputs: Inputs) -> int:
        end, self._orders = self._begin(time, inputs)
        self._part, online = Span(time, end, self._clock), self._online(time)
        if self._may_be_cut or self._timeline.in_lockstep(time):
            self._saved = self._fleet.save()
        if self._follower:
            self._can = self._range_over(self._follower, online)
        else:
            self._declare(time, end, self._orders)
            self._can = self._as_run(online)
        self.ports["offer"] = HeatOffer(self._number, end, self._can)
        return end

    def declare(self, time: int, inputs: Inputs) -> int:
        CARRIED.set(self._carried)
        share, end = inputs["shares"][0][self._number], int(self._part.end)
        if self._follower:
            self._follower.allot(self._by_switch(share.heat_kw))
            self._declare(time, end, self._orders)
        if self._ran:
            self._close_part(self._ran, share)
        return end

    def revise(self, time: int, inputs: Inputs) -> int:
        """What draws or feeds electricity is now as the grid left it. The other devices make up for that."""
        self._next_verdict, can = super().settle(time, inputs), None
        if self._ran:
            follows = self._follower and self._role == "none"
            can = self._can if follows else self._as_run(self._online(self._ran.start))
        self.ports["offer"] = HeatOffer(self._number, self._next_verdict, can)
        return self._next_verdict

    def settle(self, time: int, inputs: Inputs) -> int:
        if ran := self._ran:
            CARRIED.set(self._carried)
            share = inputs["shares"][0][self._number]
            if self._follower and self._role == "none":
                self._fleet.restore(self._saved)
                self._follower.allot([(ran.end, share.heat_kw)])
                ran = ran._replace(pieces=[Piece(ran.start, ran.end, self._fleet.step({}, self._part))])
            self._close_part(ran, share)
        return self._next_verdict

    def _part_end(self, time: int, inputs: Inputs) -> int:
        """All fleets of the group come to the same end, since none of this is their own."""
        timeline = self._timeline
        if self._inlet:
            self._inlet.horizon(inputs)
        if timeline.in_lockstep(time):
            return next_call(inputs, timeline.next_cut(time, self._step))
        due = min(self._clock.duration, *((time // step + 1) * step for step in self._balancing_steps))
        end = timeline.next_event(time)
        while end < due and not self._has_a_bearing(time, end):
            end = timeline.next_event(end)
        end = first_after(time, self._late_orders, min(end, due))
        return min(next_call(inputs, end, fleet) for fleet in self._cut_by) if "calls" in inputs else end

    def _has_a_bearing(self, before: int, moment: int) -> bool:
        """Whether the outages that begin or end between two moments can change what happens on the circuits."""
        changed = self._timeline.outages(before).devices ^ self._timeline.outages(moment).devices
        return self._is_wired or self._timeline.in_lockstep(moment) or not changed.isdisjoint(self._mates)

    def _conclude(self, start: int, end: int, before: Arrays, pieces: list[Piece]) -> None:
        self._ran = _Ran(start, end, before, pieces)

    def _overrule(self, wanted: Piece, verdict: Verdict) -> Piece:
        """A user's model that needs electricity gives no heat without it, whatever it answers."""
        piece = super()._overrule(wanted, verdict)
        if self._may_be_cut and "heat_kw" in piece.records:
            is_off = ~verdict.live & (wanted.records["p_kw"] != 0) & (piece.records["heat_kw"] < 0)
            piece.records = piece.records | {"heat_kw": np.where(is_off, 0.0, piece.records["heat_kw"])}
        return piece

    def _range_over(self, fleet: HeatFleet[Any], online: Mask | None) -> HeatRange:
        """Where a setpoint switches inside the part, the mean."""
        part = self._part
        moments = switches(self._orders, int(part.start), int(part.end)) if self._orders else []
        if not moments:
            self._ranges = []
            return fleet.heat_range(self._told(self._orders, part.start), part).only(online)
        self._ranges = [
            (Span(start, end, self._clock), fleet.heat_range(self._told(self._orders, start), part).only(online))
            for start, end in pairwise(sorted({part.start, *moments, part.end}))
        ]
        if len(self._ranges) == 1:
            return self._ranges[0][1]
        weights = np.array([span.hours for span, _ in self._ranges]) / part.hours
        mean = HeatRange(*(weights @ np.array(rows) for rows in zip(*(can for _, can in self._ranges), strict=True)))
        return mean._replace(commanded=mean.commanded > 0, min_feed_kw=np.zeros(len(mean.min_feed_kw)))

    def _by_switch(self, heat_kw: Array) -> list[tuple[float, Array]]:
        """The grid sees a heat pump switch. What the balance has changed is spread by the room in each stretch."""
        if len(self._ranges) <= 1 or self._role == "none":
            return [(self._part.end, heat_kw)]
        mean = self._can
        moved_kw = heat_kw - mean.wanted_kw

        def room_kw(can: HeatRange) -> Array:
            return np.where(moved_kw < 0, can.low_kw, can.high_kw) - can.wanted_kw

        used = np.divide(moved_kw, room_kw(mean), out=np.zeros(len(heat_kw)), where=room_kw(mean) != 0)
        return [(span.end, can.wanted_kw + used * room_kw(can)) for span, can in self._ranges]

    def _as_run(self, online: Mask | None) -> HeatRange:
        ran = self._ran or self._tentative
        assert ran is not None
        heat_kw = sum(self._heat_in(piece) * (piece.end - piece.start) for piece in ran.pieces) / (ran.end - ran.start)
        price = self._part.mean(self._unserved_per_kwh) if self._may_be_cut else 0.0
        return HeatRange.fixed(np.asarray(heat_kw), price).only(online)

    def _heat_in(self, piece: Piece) -> Array:
        if "heat_kw" not in piece.records:
            return self._fleet.zeros
        self._has_given_heat = True
        return np.nan_to_num(piece.records["heat_kw"])

    def _close_part(self, ran: _Ran, share: HeatShare) -> None:
        pieces = self._as_served(ran, share.heat_kw) if self._may_be_cut else ran.pieces
        if self._feeds:
            dumped_kw = self._fleet.zeros if share.dumped_kw is None else share.dumped_kw
            for piece in pieces:
                piece.records = piece.records | {"dumped_heat_kw": dumped_kw}
        unserved_kw = pieces[-1].records.get("unserved_heat_kw")
        for position in () if unserved_kw is None else np.flatnonzero(unserved_kw > _SLIGHT_KW)[:20].tolist():
            lack_kw = float(pieces[-1].records["unserved_heat_kw"][position])
            self._journal.warn(self._names[position], f"{lack_kw:.4g} kW of heat is not served", ran.start, lack_kw)
        if ran.end == self._clock.duration and self._may_be_cut and not self._has_given_heat:
            self._journal.warn(self._names[0], "it has a `circuit`, and its step() never returned heat_kw", ran.start)
        self._ran = None
        super()._conclude(ran.start, ran.end, ran.before, pieces)

    def _as_served(self, ran: _Ran, heat_kw: Array) -> list[Piece]:
        """A user's model that draws more than its circuit has runs again, at what it gets."""
        online = self._online(ran.start)
        online = np.ones(len(self._names), bool) if online is None else online
        wanted_kw = self._as_run(online).wanted_kw
        is_cut = wanted_kw - heat_kw > NOTHING_KW
        kept = np.divide(heat_kw, wanted_kw, out=online * 1.0, where=is_cut)
        if is_cut.any():
            self._fleet.restore(self._saved)
        pieces = []
        for piece in ran.pieces:
            span, own_kw = Span(piece.start, piece.end, self._clock), self._heat_in(piece)
            served = {"heat_kw": own_kw * kept + 0.0, "unserved_heat_kw": own_kw * (1 - kept) * is_cut}
            records = piece.records
            if is_cut.any():
                records = self._fleet.overrule_heat(records | served, online, span)
                records = piece.records | records
            cost = served["unserved_heat_kw"] * span.mean(self._unserved_per_kwh) * span.hours
            pieces.append(Piece(piece.start, piece.end, records | served | {"cost": records.get("cost", 0) + cost}))
        return pieces
