"""The runner of a fleet."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cosim.clock import Array, Mask, Span
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.grid import Phasors
from cosim.results.journal import Journal, JournalTable
from cosim.runtime.runners.closing import Closing
from cosim.runtime.runners.course import Course
from cosim.runtime.runners.inlet import Inlet
from cosim.runtime.runners.messages import Draw, Inputs, Order, Trace, Verdict, next_call
from cosim.runtime.runners.overruled import OverruledWires
from cosim.runtime.runners.setpoint_validator import setpoints_at, switches, with_prompt
from cosim.runtime.runners.told import script_first, setpoint_records
from cosim.runtime.runners.wire_buffers import WireBuffer
from cosim.scenario.delays import first_after
from cosim.scenario.scenario import Scenario
from cosim.scenario.surroundings import SiteSurroundings
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import FleetReport, Piece
from cosim.series.wired import CARRIED


@dataclass(frozen=True)
class _Tentative:
    """A part of a step that ran in lockstep, and stands unless the grid overrules it."""

    start: int
    end: int
    before: Arrays
    saved: Any
    pieces: list[Piece]


class FleetRunner:
    """Phases: `declare` runs the step ahead; in lockstep, `settle` takes the grid's verdict on it at its last tick."""

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        devices = scenario.fleets[number]
        names, first = [device.name for device in devices], devices[0]
        self._number, self._names, self._step, self._grid_step = number, names, first.step, scenario.grid_step
        self._clock, self._timeline, self._journal, self._role = scenario.clock, timeline, journal, first.model.role
        self._closing = Closing(journal, self._clock.duration)
        setting = Setting(
            names,
            self._clock,
            self._step,
            journal.warn,
            at_end=self._closing.add,
            surroundings=SiteSurroundings(scenario, devices, timeline.outages),
        )
        with self._closing:
            self._fleet = self._make_fleet([device.model for device in devices], setting)

        self._nodes = np.array([device.node for device in devices])
        self._by_node = np.argsort(self._nodes, kind="stable")
        self._distinct_nodes, self._node_starts = np.unique(self._nodes[self._by_node], return_index=True)
        self._sums_by_node = len(devices) > 1 and not scenario.members
        self._draws: list[Draw] = []
        self._switches: list[float] = []
        self._drawn: Phasors = np.zeros(len(names), complex)
        self._of_step: list[Piece] = []
        self._setpoints_of_step: list[tuple[float, Wanted]] = []
        self._tentative: _Tentative | None = None
        self._late_orders = timeline.delays.orders.get(number, ())
        self._held: list[Order] = []
        self._held_until = self._unchanged_until = 0
        self._course = Course(self._fleet, timeline)
        self._counts_unserved = self._role == "load"

        self._table, self._state_table = f"devices-{number}", f"devices-{number}-states"
        journal.declare(
            JournalTable(
                self._table, names, self._step, self._role, first.kind, premium_per_kwh=self._fleet.premium_per_kwh()
            )
        )
        if self._fleet.recorded_states:
            traits = self._fleet.traits[0]
            is_valued = scenario.market.stored_per_kwh is not None or not traits.is_mobile
            counts = traits.energy_state in self._fleet.recorded_states and is_valued
            stores = {str(traits.energy_state): self._fleet.trait("kwh_per_unit")} if counts else {}
            journal.declare(JournalTable(self._state_table, names, self._step, self._role, first.kind, True, stores))
        self._records_all = scenario.records_all_states
        state = dict(self._fleet.state)
        report = FleetReport(number, 0, 0, state, state, self._drawn, ())
        self._inlet, self._tap = (
            Inlet.of(scenario, number, journal),
            WireBuffer.of(f"fleet{number}", len(names), self._step, scenario),
        )
        self._carried: Array | None = None
        if not self._inlet:  # else the first values of the wires may still change it
            self._record_state(0)
        self._overruled_wires = OverruledWires(scenario, number, journal)
        self.ports: dict[str, Any] = {"report": report, "trace": None, "feed": self._tap and self._tap.feed}

    def declare(self, time: int, inputs: Inputs) -> int:
        return self._declare(time, *self._begin(time, inputs))

    def _declare(self, time: int, end: int, orders: list[Order]) -> int:
        before, online = dict(self._fleet.state), self._online(time)
        setpoint, span = self._told(orders, time), Span(time, end, self._clock)
        if not self._timeline.in_lockstep(time):
            pieces, moments = self._run(orders, setpoint, span, online)
            self._trace(pieces, moments, time, end)
            self._conclude(time, end, before, pieces)
            return end
        capability, saved = self._fleet.capability(setpoint, span), self._fleet.save()
        pieces, moments = self._run(orders, setpoint, span, None)
        draws = [
            Draw(p.start, p.end, p.kva, self._told(orders, p.start) if p.start > time else setpoint) for p in pieces
        ]
        self.ports["trace"] = Trace(self._number, self._nodes, draws, moments, online, capability)
        self._tentative = _Tentative(time, end, before, saved, pieces)
        self._feed(pieces, before)
        return end

    def settle(self, time: int, inputs: Inputs) -> int:
        tentative = self._tentative
        if tentative is not None and tentative.end == time + 1:
            CARRIED.set(self._carried)
            pieces = self._obey(tentative, inputs["verdicts"][0][self._number])
            self._conclude(tentative.start, tentative.end, tentative.before, pieces)
            self._tentative = None
        elif "calls" in inputs and self._timeline.in_lockstep(time):
            return next_call(inputs, self._timeline.next_cut(time, self._step)) - 1
        if (start := self._timeline.next_lockstep(time + 1)) is None:
            return self._clock.duration
        # Where an agent may be woken, a part's end is only known when it begins.
        return start if "calls" in inputs else self._timeline.next_cut(start, self._step) - 1

    def close(self) -> None:
        self._closing.close()
        self._fleet.close()

    def _make_fleet(self, models: list[Any], setting: Setting) -> Fleet[Any]:
        return type(models[0]).fleet(models, setting)

    def _part_end(self, time: int, inputs: Inputs) -> int:
        """A part ends early where a late order leaves or arrives, an agent may be woken, or a wired power changes."""
        self._unchanged_until = first_after(time, self._late_orders, self._course.step_end)
        end = min(self._held_until, self._unchanged_until)
        if "calls" in inputs:
            end = next_call(inputs, end, None if self._timeline.in_lockstep(time) else self._number)
        if self._inlet:
            known_until = self._inlet.horizon(inputs)
            end = end if self._timeline.in_lockstep(time) else int(min(end, known_until))
            self._unchanged_until = int(min(self._unchanged_until, known_until))
        return end

    def _begin(self, time: int, inputs: Inputs) -> tuple[int, list[Order]]:
        """The end of the part that begins, and its orders."""
        sent = [order for orders in inputs.get("orders", ()) for order in orders.get(self._number, ())]
        if time >= self._held_until:
            self._held, self._held_until = self._course.take_up(self._held, sent, time)
        end = self._part_end(time, inputs)
        if self._inlet:
            self._carried = self._inlet.read(time, end, inputs)
            CARRIED.set(self._carried)
            if time == 0:
                self._fleet.begin()
                self._record_state(0)
        orders = with_prompt(self._held, sent, time, end)
        self._held = [order for order in orders if order.replaced >= end]
        return end, script_first(orders)

    def _told(self, orders: list[Order], time: float) -> Wanted:
        return setpoints_at(orders, time, len(self._names)) if orders else {}

    def _run(
        self, orders: list[Order], setpoint: Wanted, span: Span, online: Mask | None
    ) -> tuple[list[Piece], list[float]]:
        """Step the fleet through the span, from one switching moment to the next. `setpoint` holds at its start."""
        time, end = span.start, span.end
        unchanged_until = max(self._unchanged_until, int(end))
        ahead = switches(orders, int(time), unchanged_until) if orders else []
        ordered = [moment for moment in ahead if moment < end] if ahead else []
        pieces: list[Piece] = []
        while time < end:
            if pieces or ordered:
                setpoint, span = (
                    self._told(orders, time),
                    Span(time, next((m for m in ordered if m > time), end), self._clock),
                )
            until = next((m for m in ahead if m > time), unchanged_until) if ahead else unchanged_until
            span = self._course.next_part(setpoint, span, until)
            if setpoint:
                self._setpoints_of_step.append((span.end - time, setpoint))
            saved = None if online is None else self._fleet.save()
            records = self._course.step(setpoint, span)
            if "q_kvar" not in records:
                records["q_kvar"] = self._fleet.zeros
            if self._role == "load" and "unserved_kw" not in records:
                records["unserved_kw"] = self._fleet.zeros
            piece = Piece(time, span.end, records)
            if online is not None:
                self._fleet.restore(saved)
                piece = self._overrule(piece, Verdict(time, span.end, piece.kva * online, online))
            pieces.append(piece)
            time = span.end
        return pieces, ordered + [piece.start for piece in pieces[1:]] if len(pieces) > 1 else ordered

    def _obey(self, tentative: _Tentative, verdicts: Sequence[Verdict]) -> list[Piece]:
        pieces = tentative.pieces
        wanted = pieces if len(verdicts) == 1 else [next(p for p in pieces if p.end > each.start) for each in verdicts]
        if all(map(self._stands, wanted, verdicts)):
            return pieces
        self._fleet.restore(tentative.saved)
        return list(map(self._overrule, wanted, verdicts))

    def _stands(self, wanted: Piece, verdict: Verdict) -> bool:
        """The grid allows all of it, and no load is shed by a setpoint."""
        if verdict.records or np.count_nonzero(verdict.live) < len(self._names):
            return False
        is_shed = self._role == "load" and np.count_nonzero(wanted.records["unserved_kw"])
        return not (is_shed or np.count_nonzero(verdict.kva != wanted.kva))

    def _overrule(self, wanted: Piece, verdict: Verdict) -> Piece:
        span, p_kw = Span(verdict.start, verdict.end, self._clock), verdict.kva.real + 0.0
        records = wanted.records
        if (share := (span.end - span.start) / (wanted.end - wanted.start)) != 1:
            records = {
                key: each * share if self._fleet.combine(key) == "sum" else each for key, each in records.items()
            }
        records = self._fleet.overrule(records | verdict.records, p_kw, verdict.kva.imag + 0.0, verdict.live, span)
        if self._counts_unserved:
            cut_kw = np.maximum(wanted.records["p_kw"] - np.maximum(p_kw, 0), 0)
            records["unserved_kw"] = wanted.records["unserved_kw"] + cut_kw
            for position in np.flatnonzero(records["unserved_kw"] > 1e-6)[:20]:
                unserved_kw = float(records["unserved_kw"][position])
                self._journal.warn(
                    self._names[position], f"{unserved_kw:.4g} kW is not served", span.start, unserved_kw
                )
        self._course.overrule((p_kw != wanted.records["p_kw"]) | ~verdict.live)
        allowed = Piece(verdict.start, verdict.end, records)
        self._overruled_wires.check(wanted.records, allowed, self._tentative is not None)
        return allowed

    def _online(self, time: int) -> Mask | None:
        """None while no member has an outage."""
        out = self._timeline.outages(time).devices
        return None if not out or out.isdisjoint(self._names) else np.array([name not in out for name in self._names])

    def _trace(self, pieces: list[Piece], moments: list[float], start: int, end: int) -> None:
        """Collect what is drawn at each node, and hand it over when the grid is due before this fleet is."""
        for piece in pieces:
            kva = np.add.reduceat(piece.kva[self._by_node], self._node_starts) if self._sums_by_node else piece.kva
            self._draws.append(Draw(piece.start, piece.end, kva))
        self._switches += moments
        if end >= self._timeline.next_grid_cut(start):
            nodes = self._distinct_nodes if self._sums_by_node else self._nodes
            self.ports["trace"] = Trace(self._number, nodes, self._draws, self._switches)
            grid_start = end // self._grid_step * self._grid_step
            self._draws = [draw for draw in self._draws if draw.end > grid_start]
            self._switches = [moment for moment in self._switches if moment > grid_start]

    def _conclude(self, start: int, end: int, before: Arrays, pieces: list[Piece]) -> None:
        """A part of a step is final: tell the agents, and record the step if this was its last part."""
        report = FleetReport(
            self._number, start, end, before, dict(self._fleet.state), self._drawn, pieces, self._carried
        )
        self._feed(pieces, before)
        self.ports["report"], self._drawn = report, report.drawn_by(end)
        self._of_step += pieces
        for piece in pieces:
            unserved_kw = piece.records.get("unserved_kw", self._fleet.zeros)
            if unserved_kw is not self._fleet.zeros and np.count_nonzero(unserved_kw > 1e-6):
                self._journal.unserved(piece.start, piece.end)
        if end % self._step == 0 or end == self._clock.duration:
            records = self.combined(self._of_step)
            if self._role == "none":
                records = {key: values for key, values in records.items() if key not in ("p_kw", "q_kvar")}
            if self._setpoints_of_step:
                told = setpoint_records(self._setpoints_of_step)
                records = records | {key: told[key] for key in told if key not in records and key not in report.after}
            self._journal.record(self._table, int(self._of_step[0].start), records)
            self._record_state(end)
            self._of_step, self._setpoints_of_step = [], []
        if end == self._clock.duration:
            self._fleet.finish()
            self._closing.close()

    def _feed(self, pieces: list[Piece], before: Arrays) -> None:
        if self._tap:
            self.ports["feed"] = self._tap.add(pieces, before, self._fleet.state)

    def combined(self, pieces: Sequence[Piece]) -> Arrays:
        if len(pieces) == 1:
            return pieces[0].records
        seconds, records = pieces[-1].end - pieces[0].start, {}
        for key in dict.fromkeys(key for piece in pieces for key in piece.records):
            having, rule = [piece for piece in pieces if key in piece.records], self._fleet.combine(key)
            if rule == "last":
                records[key] = having[-1].records[key]
            else:
                weights = [(piece.end - piece.start) / seconds if rule == "mean" else 1.0 for piece in having]
                records[key] = np.array(weights) @ np.array([piece.records[key] for piece in having])
        return records

    def _record_state(self, time: int) -> None:
        if self._records_all:
            self._journal.record(self._state_table, time, dict(self._fleet.state))
        elif self._fleet.recorded_states:
            states = {key: self._fleet.state[key] for key in self._fleet.recorded_states}
            self._journal.record(self._state_table, time, states)
