"""A batch's schedules on the steps of the whole site, which may be finer than its own."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.batch import Batch, BatchView
from agents.planning.block import PlanFunction, StoreLimits
from agents.planning.local_rule import run_ahead
from agents.planning.resampling import at_moments
from agents.planning.schedule import CarrierFlow, Schedules
from agents.planning.window import Window
from agents.planning.wires import PlannedWires
from cosim.clock import Array, Indices
from cosim.observation import UnderWay

_NOTHING = 1e-6


class Draws:
    """A batch in a program: its powers, flows and states on the steps of the whole site.

    Its block sees only the steps over which the devices hold a setpoint, from the end of the one that is under way.
    """

    def __init__(
        self,
        program: Program,
        window: Window,
        batch: Batch[Any],
        substitutes: Mapping[PlanFunction, PlanFunction],
        wires: PlannedWires | None,
    ) -> None:
        self.batch = batch
        self._program = program
        self._window = self._own = window
        self._steps: Indices | None = None
        """For each of the site's steps the batch's own, or -1 for the one that is under way."""
        self._under_way: UnderWay | None = None
        self._under_way_kw: Any = 0.0
        if batch.flexible or not batch.block.expect:
            self._find_own_steps()
        view, plan = BatchView(batch, self._own, wires), batch.block.plan
        if self._steps is not None and self._steps[-1] < 0:
            self.schedules: Schedules = Schedules.fixed(np.zeros(view.shape))
        elif batch.flexible and plan:
            self.schedules = substitutes.get(plan, plan)(program, view)
        else:
            self.schedules = _by_local_rule(view)
        self.power_kw = self.on_all_steps(self.schedules.power_kw, self._under_way_kw)
        self.pulse_s = self.schedules.pulse_s
        self._swings_kw: dict[int, Terms] = {}

    def renew(self, window: Window) -> bool:
        """Put in the numbers of a later window with the same steps, if that can be done."""
        view, batch = BatchView(self.batch, window), self.batch
        if self._steps is not None or window.site.step % batch.hold or self.pulse_s:
            return False
        if not batch.flexible:
            self.schedules = _by_local_rule(view)
        elif self.schedules.renew and (renewed := self.schedules.renew(view)):
            self.schedules = renewed
        else:
            return False
        self._window, self._own, self.power_kw = window, window, self.schedules.power_kw
        return True

    @property
    def flows(self) -> Sequence[CarrierFlow]:
        """In a step that is under way, a flow is as it was last measured."""
        flows = list(self.schedules.flows)
        if self.batch.on_circuits and not any(flow.carrier == "heat_kw" for flow in flows):
            flows.append(CarrierFlow("heat_kw", self.batch.circuits, self._heat_kw()))
        return [each._replace(kw=self.on_all_steps(each.kw, self._last(each.record or each.carrier))) for each in flows]

    @cached_property
    def states(self) -> Mapping[str, Terms]:
        """By attribute, with a column for each edge of the window. They move evenly inside the devices' steps."""
        if self._steps is None:
            return self.schedules.states
        edges, own, states = self._window.edges, self._own.edges, {}
        for key, terms in self.schedules.states.items():
            states[key] = at_moments(terms, own, edges)
            if self._under_way and key in self._under_way.states and own[0] > edges[0]:
                states[key] += (self._last(key) - terms[:, :1]) * (np.maximum(own[0] - edges, 0) / (own[0] - edges[0]))
        return states

    @property
    def stored_kwh(self) -> Terms:
        """The energy in each device at each edge. It stays as it is now if the plan does not say."""
        state, edges = self.batch.traits[0].energy_state, self._window.edges
        if state and state in self.states:
            return self.states[state] * self.batch.trait("kwh_per_unit")
        now = self._window.inputs.state(self.batch.group, state)[:, None] if state else 0
        return Terms(now * self.batch.trait("kwh_per_unit") + np.zeros(len(edges)))

    @property
    def store_limits(self) -> StoreLimits:
        return self.batch.block.store_limits(BatchView(self.batch, self._window))

    def value_what_is_left(self, per_kwh: float) -> None:
        """Credit the energy that the devices hold at the end of the window."""
        if self.batch.traits[0].energy_state in self.states:
            kept = self.batch.block.keeps_energy(BatchView(self.batch, self._window))
            self._program.pay(-per_kwh * kept, self.stored_kwh[:, -1:], np.ones(1))

    def on_all_steps(self, terms: Terms, under_way: Any = 0.0) -> Terms:
        return terms if self._steps is None else terms.at_steps(self._steps, under_way)

    def swing_kw(self, sign: int) -> Terms:
        """How far a pulse lies above the mean, or with a negative `sign` how far a pause lies below it."""
        pulse_kw, pause_kw = self.schedules.pulse_kw, self.schedules.pause_kw
        if pulse_kw is None:
            return Terms(np.zeros(self.power_kw.shape))
        if sign not in self._swings_kw:
            rated_kw, mean_kw = pulse_kw - pause_kw, self.schedules.power_kw - pause_kw
            part_kw = mean_kw if sign > 0 else rated_kw - mean_kw
            least_kw, most_kw = self._program.bounds(part_kw)
            may_occur = (most_kw > _NOTHING) & (least_kw < rated_kw - _NOTHING) & self._own.foreseen
            occurs = self._program.switches(mean_kw.shape, may_occur)
            self._program.require(part_kw <= rated_kw * occurs, may_occur)
            under_way_kw = sign * (_extreme_kw(self._under_way_kw, pulse_kw, pause_kw, sign) - self._under_way_kw)
            self._swings_kw[sign] = self.on_all_steps((rated_kw * occurs - part_kw) * may_occur, under_way_kw)
            self._program.is_hard = True
        return self._swings_kw[sign]

    def extreme_kw(self, solution: Solution, sign: int) -> Array:
        """The most that each draws at any moment of a step, or with a negative `sign` the least."""
        rated_kw, mean_kw = self.schedules.pulse_kw, solution.values(self.power_kw)
        return mean_kw if rated_kw is None else _extreme_kw(mean_kw, rated_kw, self.schedules.pause_kw, sign)

    def setpoints(self, solution: Solution, power_kw: Array) -> dict[str, Array]:
        """A step that is under way keeps its power, in case that something cuts it short."""
        if self.schedules.setpoints is None:
            return {"p_kw": power_kw}
        told = dict(self.schedules.setpoints(solution))
        if (steps := self._steps) is None:
            return told
        return {
            key: np.where(steps < 0, self._under_way_kw if key == "p_kw" else np.nan, values[:, steps])
            for key, values in told.items()
        }

    def _heat_kw(self) -> Terms:
        """Where the block states none: in proportion to the power, or for a user's model as under its local rule."""
        if not any(traits.heat for traits in self.batch.traits):
            return Terms(run_ahead(BatchView(self.batch, self._own).devices, "heat_kw"))
        heats = (traits.heat for traits in self.batch.traits)
        per_kwh = np.array([[heat.heat_per_kwh * (heat.role == "cogeneration") if heat else 0.0] for heat in heats])
        return self.schedules.power_kw * per_kwh

    def _last(self, attribute: str) -> Array | float:
        return self._window.inputs.state(self.batch.group, attribute)[:, None] if self._under_way else 0.0

    def _find_own_steps(self) -> None:
        window, edges, hold = self._window, self._window.edges, self.batch.hold
        start = edges[0]
        self._under_way = under_way = window.inputs.under_way(self.batch.group)
        if under_way:
            start, self._under_way_kw = under_way.end, under_way.p_kw[:, None]
        elif window.resolution == window.site.step and not (edges[1:-1] % hold).any():
            return
        begins = (edges >= start) & ((edges % hold == 0) | (edges == start) | (edges >= window.forecast_end))
        begins[-1] = False
        if not begins[:-1].all():
            self._steps = begins[:-1].cumsum() - 1
            self._own = window.with_edges(np.append(edges[begins], edges[-1])) if begins.any() else window


def _by_local_rule(view: BatchView[Any]) -> Schedules:
    flows = view.batch.block.expect_flows
    return Schedules.fixed(view.expected_kw(), flows(view) if flows else ())


def _extreme_kw(mean_kw: Array, pulse_kw: Array, pause_kw: Array | float, sign: int) -> Array:
    is_on = mean_kw - pause_kw > (_NOTHING if sign > 0 else 1 - _NOTHING) * (pulse_kw - pause_kw)
    return np.where(is_on, pulse_kw, pause_kw)


def total_kw(window: Window, draws: Iterable[Draws], beside_kw: Array | float = 0.0) -> Terms:
    """What the batches draw together in each step."""
    return sum((each.power_kw.sum() for each in draws), Terms(np.full(len(window.hours), beside_kw)))
