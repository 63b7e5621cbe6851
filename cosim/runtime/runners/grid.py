"""The runner of the grid."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from cosim.billing.amounts import Amount
from cosim.clock import Array, Span
from cosim.elements import BRANCH_FLOWS, PHASE_VOLTAGES
from cosim.grid import Flow, Phasors
from cosim.results.journal import Journal, JournalTable
from cosim.runtime.runners.limits import LimitMonitor
from cosim.runtime.runners.lockstep import Lockstep
from cosim.runtime.runners.messages import Inputs, Trace, Verdict, next_call
from cosim.runtime.runners.metering import Metering
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import GridReport
from cosim.series.bank import Bank


class _StepPart(NamedTuple):
    span: Span
    flow: Flow
    load_kw: float
    extremes: dict[str, float]
    reserve_short_kw: float
    metered_kw: Amount
    """The power at the site's meter, or at each member's."""
    of_branches: dict[str, Array]


class GridRunner:
    """One phase, `solve`, on the last tick of each step or part of a step, when all that it draws is known."""

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        grid, market = scenario.grid, scenario.market
        self._clock, self._step, self._timeline, self._journal = scenario.clock, scenario.grid_step, timeline, journal
        self._plant, self._watch, self._node_count = grid.plant(), LimitMonitor(grid, journal), grid.node_count
        self._prices = Bank([market.buy_per_kwh, market.sell_per_kwh], self._clock, self._step)
        self._metering = Metering(scenario, journal)
        self._is_load = [fleet[0].model.role == "load" for fleet in scenario.fleets]
        self._start = 0
        self._of_step: list[_StepPart] = []
        self._grid, self._lockstep = grid, Lockstep(scenario, self._plant, journal)

        self._elements = elements = grid.elements
        journal.declare(JournalTable("grid", ["grid"], self._step, "grid"))
        if elements.buses:
            journal.declare(JournalTable("buses", elements.buses, self._step, "bus"))
        if elements.branches:
            journal.declare(JournalTable("branches", elements.branches, self._step, "branch"))
        nothing = dict.fromkeys(("p_kw", "q_kvar", "losses_kw"), 0.0)
        self._nominal_hz = np.full(len(elements.buses), float(grid.nominal_hz))
        latest, flat = (
            nothing | {"frequency_hz": grid.nominal_hz},
            (np.ones(len(elements.buses)), np.zeros(len(elements.branches))),
        )
        flows = GridReport(0, nothing, latest, *flat, frequency_hz=self._nominal_hz)
        if grid.phase_count > 1:
            by_phase = dict.fromkeys(PHASE_VOLTAGES, flows.vm_pu) | {"unbalance_percent": 0 * flows.vm_pu}
            flows = flows._replace(by_phase=by_phase)
        if elements.branches and (scenario.agents or scenario.wires):
            flows = flows._replace(branch_flows=dict.fromkeys(BRANCH_FLOWS, flows.loading_percent))
        flows = flows._replace(members_kw=np.zeros(len(scenario.members)), members_kw_s=np.zeros(len(scenario.members)))
        flows = flows._replace(readings=self._metering.accounts.readings)
        self.ports: dict[str, Any] = {"flows": flows, "verdicts": {}}

    def solve(self, time: int, inputs: Inputs) -> int:
        start, end = self._start, self._timeline.next_grid_cut(self._start)
        if "calls" in inputs and self._timeline.in_lockstep(start):
            if time < start:
                return start
            end = next_call(inputs, end)
        if time < end - 1:  # mosaik calls every simulator at tick 0
            return end - 1
        traces: Sequence[Trace] = inputs.get("trace", ())
        cuts = sorted({start, end, *[moment for trace in traces for moment in trace.switches if start < moment < end]})
        verdicts: dict[int, list[Verdict]] = {trace.fleet: [] for trace in traces}
        lockstep = self._timeline.in_lockstep(start)
        if lockstep:
            self._lockstep.begin(traces)
        parts: list[_StepPart] = []
        for begin, cut in pairwise(cuts):
            while begin < cut:  # a tap that moves, or a generator that becomes ready, ends a part early
                parts.append(self._solve_part(Span(begin, cut, self._clock), traces, lockstep, verdicts))
                begin = parts[-1].span.end
        self.ports["verdicts"], self.ports["flows"] = verdicts, self._report(parts, end)
        self._of_step += parts
        if end % self._step == 0 or end == self._clock.duration:
            self._record(self._of_step)
            self._of_step = []
        if readings := self._metering.accounts.readings:
            self.ports["flows"] = self.ports["flows"]._replace(readings=readings)
        if end == self._clock.duration:
            return end
        self._start = end
        return end if "calls" in inputs and self._timeline.in_lockstep(end) else self._timeline.next_grid_cut(end) - 1

    def _solve_part(
        self, span: Span, traces: Sequence[Trace], lockstep: bool, verdicts: dict[int, list[Verdict]]
    ) -> _StepPart:
        draws = [_mean_draw(trace, span) for trace in traces]
        self._plant.adjust(conditions := self._grid.conditions(span))
        if lockstep:
            outages = self._timeline.outages(span.start)
            span, flow, kva, settled, short_kw = self._lockstep.settle(traces, draws, conditions, outages)
            draws = [verdict.kva for verdict in settled]
            for trace, verdict in zip(traces, settled, strict=True):
                verdicts[trace.fleet].append(verdict)
        else:
            kva = np.zeros(self._node_count, complex)
            for trace, draw in zip(traces, draws, strict=True):
                np.add.at(kva, trace.nodes, draw)
            flow, short_kw = self._plant.solve(kva), 0.0
        load_kw = 0.0
        for trace, draw in zip(traces, draws, strict=True):
            if self._is_load[trace.fleet]:
                load_kw += float(np.add.reduce(draw.real))
        metered_kw = self._metering.members_kw(traces, draws) if self._metering.member_count else flow.exchange_kva.real
        extremes = self._watch.power_flow(flow, span.start, kva)
        of_branches = {"loading_percent": flow.loading_percent}
        if self._grid.record_flows:
            of_branches |= flow.branches().records
        return _StepPart(span, flow, load_kw + flow.own_load_kw, extremes, short_kw, metered_kw, of_branches)

    def _report(self, parts: list[_StepPart], end: int) -> GridReport:
        totals = dict(self.ports["flows"].totals)
        for span, flow, *_ in parts:
            latest = {"p_kw": flow.exchange_kva.real, "q_kvar": flow.exchange_kva.imag, "losses_kw": flow.losses_kw}
            for key, value in latest.items():
                totals[key] += value * (span.end - span.start)
        branch_flows = self.ports["flows"].branch_flows and flow.branches().records
        latest["frequency_hz"], frequency_hz = flow.frequency_pu * self._grid.nominal_hz, self._nominal_hz
        if len(frequency_hz) and self._timeline.in_lockstep(span.start):
            frequency_hz = flow.bus_frequency_pu * frequency_hz
        details = (flow.by_phase, flow.positions, branch_flows, frequency_hz)
        report = GridReport(end, totals, latest, flow.vm_pu, flow.loading_percent, (), *details)
        if not self._metering.member_count:
            return report
        drawn_kw_s = (part.metered_kw * (part.span.end - part.span.start) for part in parts)
        members_kw_s = sum(drawn_kw_s, self.ports["flows"].members_kw_s)
        return report._replace(members_kw=parts[-1].metered_kw, members_kw_s=members_kw_s)

    def _record(self, parts: list[_StepPart]) -> None:
        start, end = int(parts[0].span.start), parts[-1].span.end
        if len(parts) == 1:
            weights, row = [1.0], self._row(parts[0])
        else:
            weights = [(part.span.end - part.span.start) / (end - start) for part in parts]
            row = _combined([self._row(part) for part in parts], weights, parts)
        step = parts[0].span if len(parts) == 1 else Span(start, end, self._clock)
        row |= self._metering.account(step, row["p_kw"], [(part.span, part.metered_kw) for part in parts])
        self._journal.record("grid", start, row)
        self._watch.exchange(row["p_kw"], step)
        if self._elements.buses:
            each = [{"vm_pu": part.flow.vm_pu} | part.flow.by_phase for part in parts]
            self._journal.record("buses", start, {key: _mean_lit([of[key] for of in each], weights) for key in each[0]})
        if self._elements.branches:
            each = [part.of_branches for part in parts]
            means = {key: _mean_lit([of[key] for of in each], weights) for key in each[0]}
            self._journal.record("branches", start, means)

    def _row(self, part: _StepPart) -> dict[str, float]:
        span, flow, load_kw, extremes, short_kw, *_ = part
        if flow.own_unserved_kw > 1e-6:
            self._journal.unserved(span.start, span.end)
        p_kw, (buy, sell) = flow.exchange_kva.real, self._prices.over(span).tolist()
        return {
            "p_kw": p_kw,
            "q_kvar": flow.exchange_kva.imag,
            "rms_kw": abs(p_kw),
            "losses_kw": flow.losses_kw,
            "load_kw": load_kw,
            "own_kw": flow.own_kw,
            "own_load_kw": flow.own_load_kw,
            "unserved_kw": flow.own_unserved_kw,
            "cost": 0.0,
            "buy_per_kwh": buy,
            "sell_per_kwh": sell,
            "diverged": not flow.converged,
            "frequency_hz": flow.frequency_pu * self._grid.nominal_hz,
            **({"reserve_short_kw": short_kw} if self._grid.reserve else {}),
            **extremes,
        }


def _combined(rows: list[dict[str, float]], weights: list[float], parts: list[_StepPart]) -> dict[str, float]:
    """The row of a step from those of its parts."""
    columns = {key: np.array([row[key] for row in rows], dtype=float) for key in rows[0]}
    row = {key: values @ weights for key, values in columns.items()}
    return row | {
        "rms_kw": math.sqrt(columns["p_kw"] ** 2 @ weights),
        "diverged": columns["diverged"].max(),
        "frequency_hz": float(_mean_lit(list(columns["frequency_hz"]), weights)),
        **{key: (np.fmin if key == "vm_min_pu" else np.fmax).reduce(columns[key]) for key in parts[0].extremes},
    }


def _mean_draw(trace: Trace, span: Span) -> Phasors:
    last = trace.draws[-1]
    if last.start <= span.start and span.end <= last.end:
        return last.kva
    overlaps = [(min(draw.end, span.end) - max(draw.start, span.start), draw.kva) for draw in trace.draws]
    return np.sum([kva * (seconds / (span.end - span.start)) for seconds, kva in overlaps if seconds > 0], axis=0)


def _mean_lit(values: list[Array], weights: list[float]) -> Array:
    """The mean over the parts in which an element has a value. NaN if it has none in any."""
    if len(values) == 1:
        return values[0]
    with np.errstate(invalid="ignore"):
        return weights @ np.nan_to_num(values) / (weights @ ~np.isnan(values))
