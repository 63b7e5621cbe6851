"""Volt-watt curves in a plan, which must not count on power that an inverter will withhold."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from agents.network.plan_power_flows import along
from agents.optimisation.program import Priority, Program, Rows, Solution
from agents.optimisation.terms import Terms
from agents.planning.draws import Draws
from cosim.clock import Array, Mask
from cosim.grid import Phasors

_PRECISION, _NOTICED = 2e-4, 0.01
"""As shares of the rating."""


@dataclass
class _Segment:
    """A straight part of a curve, as a limit on the feed-in in the steps in which it is `live`."""

    rows: Rows
    per_kva: Phasors
    """By how many kW the limit falls with each node's draw."""
    high_kw: Array
    live: Mask


class VoltWatt:
    """One inverter's curve. Where it binds, the plan feeds in less, or makes room as with a battery."""

    def __init__(self, program: Program, hours: Array, draws: Draws, member: int) -> None:
        self._program, self._hours, self._fed_kw = program, hours, -draws.power_kw[member]
        self.device = draws.batch.group.devices[member]
        model = draws.batch.models[member]
        is_free = draws.batch.flexible and draws.schedules.firm_kw is None
        self.can_be_held = is_free and getattr(model, "control", "adjust") == "adjust"
        """The plan can lower its power at will."""
        self._rating_kw = model.inverter_kva
        self._points_pu, shares = np.array(model.volt_watt).T
        self._caps_kw = shares * self._rating_kw
        self._kw_per_pu = np.pad(np.diff(self._caps_kw) / np.diff(self._points_pu), 1)
        self._segments: dict[int, _Segment] = {}

    def hold(
        self,
        solution: Solution,
        vm_pu: Array,
        kva: tuple[Phasors, Phasors],
        tolerance: Array,
        slopes: Callable[[int], Phasors],
        weighted: Callable[[Phasors], Terms],
    ) -> bool:
        """True if the program has changed in a way that matters.

        `kva` is what is drawn at the nodes as planned, and as settled with `vm_pu` at the inverter. `slopes` gives
        that voltage's in a step, and `weighted` the planned draws times such slopes.
        """
        fed_kw, cap_kw = solution.values(self._fed_kw), np.interp(vm_pu, self._points_pu, self._caps_kw)
        slight_kw, on = tolerance * _PRECISION * self._rating_kw, self._points_pu.searchsorted(vm_pu)
        too_much = fed_kw > cap_kw + slight_kw
        for k in np.flatnonzero(too_much).tolist():
            if on[k] not in self._segments:
                self._segments[on[k]] = self._new_segment(-self._kw_per_pu[on[k]] * slopes(k), weighted)
        changed = False
        for number, segment in self._segments.items():
            point = max(number - 1, 0)
            line_kw = self._caps_kw[point] + self._kw_per_pu[number] * (vm_pu - self._points_pu[point])
            high_kw = line_kw + along(segment.per_kva, kva[1])
            binds = segment.live & (fed_kw + along(segment.per_kva, kva[0]) > segment.high_kw - slight_kw)
            enters = too_much & (on == number)
            leaves = binds & (line_kw < cap_kw - slight_kw)  # a curve with a floor is not convex
            moves = binds & (np.abs(high_kw - segment.high_kw) > slight_kw / 2)
            changed |= bool(((enters & ~segment.live) | leaves | moves).any())
            segment.live = (segment.live | enters) & ~leaves
            segment.high_kw = np.where(np.isnan(vm_pu), segment.high_kw, high_kw)
            self._program.move(segment.rows, high=np.where(segment.live, segment.high_kw, np.inf))
        return changed

    def withheld_kw(self, solution: Solution, vm_pu: Array) -> float:
        """The most that the curve takes from the plan in one of the first steps, which have these voltages."""
        fed_kw = solution.values(self._fed_kw)[: len(vm_pu)]
        over_kw = fed_kw - np.interp(vm_pu, self._points_pu, self._caps_kw)
        return float(over_kw.max(initial=0, where=over_kw > _NOTICED * self._rating_kw))

    def _new_segment(self, per_kva: Phasors, weighted: Callable[[Phasors], Terms]) -> _Segment:
        steps = len(self._hours)
        excess_kw = self._program.slack(Priority.TARGET, (steps,), self._hours)
        rows = self._program.require_rarely_binding(self._fed_kw + weighted(per_kva) - excess_kw <= 0)
        return _Segment(rows, per_kva, np.full(steps, np.inf), np.zeros(steps, bool))


def curves_of(program: Program, hours: Array, draws: Sequence[Draws]) -> Iterator[VoltWatt]:
    for each in draws:
        for member, model in enumerate(each.batch.models):
            if getattr(model, "volt_watt", None):
                yield VoltWatt(program, hours, each, member)
