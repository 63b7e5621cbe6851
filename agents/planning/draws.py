"""A batch's schedules on the steps of the whole site, which may be finer than its own."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning import blocks
from agents.planning.batch import Batch, BatchView
from agents.planning.schedule import Schedules
from agents.planning.window import Window
from cosim.clock import Array, Indices
from cosim.observation import UnderWay

Block = Callable[[Program, BatchView[Any]], Schedules]
_NOTHING = 1e-6


class Draws:
    """A block sees only the steps over which its devices hold a setpoint, from the end of the one that is under way."""

    def __init__(self, program: Program, window: Window, batch: Batch[Any], block: Block) -> None:
        self.batch, self._program, self._window, self._own = batch, program, window, window
        self._steps: Indices | None = None
        """For each of the site's steps the batch's own, or -1 for the one that is under way."""
        self._under_way: UnderWay | None = None
        self._under_way_kw: Any = 0.0
        if batch.flexible or not blocks.follows_a_series(batch):
            self._find_own_steps()
        view = BatchView(batch, self._own)
        if self._steps is not None and self._steps[-1] < 0:
            self.schedules: Schedules = Schedules.fixed(np.zeros(view.shape))
        else:
            self.schedules = block(program, view) if batch.flexible else Schedules.fixed(blocks.expect_all(view))
        self.power_kw = self.on_all_steps(self.schedules.power_kw, self._under_way_kw)
        self.pulse_s = self.schedules.pulse_s
        self._swings_kw: dict[int, Terms] = {}

    def renew(self, window: Window) -> bool:
        """Put in the numbers of a later window with the same steps, if that can be done."""
        view, batch = BatchView(self.batch, window), self.batch
        if self._steps is not None or window.site.step % batch.hold or self.pulse_s:
            return False
        if not batch.flexible:
            self.schedules = Schedules.fixed(blocks.expect_all(view))
        elif self.schedules.renew and (renewed := self.schedules.renew(view)):
            self.schedules = renewed
        else:
            return False
        self._window, self._own, self.power_kw = window, window, self.schedules.power_kw
        return True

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

    def states(self, solution: Solution) -> dict[str, Array]:
        states = dict(self.schedules.states(solution)) if self.schedules.states else {}
        if self._steps is None:
            return states
        edges, own = self._window.edges, self._own.edges
        for key, values in states.items():
            states[key] = np.array([np.interp(edges, own, row) for row in values])
            if self._under_way and key in self._under_way.states and own[0] > edges[0]:
                gap = self._window.inputs.state(self.batch.group, key)[:, None] - values[:, :1]
                states[key] += gap * np.maximum(own[0] - edges, 0) / (own[0] - edges[0])
        return states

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


def _extreme_kw(mean_kw: Array, pulse_kw: Array, pause_kw: Array | float, sign: int) -> Array:
    is_on = mean_kw - pause_kw > (_NOTHING if sign > 0 else 1 - _NOTHING) * (pulse_kw - pause_kw)
    return np.where(is_on, pulse_kw, pause_kw)


def total_kw(window: Window, draws: Iterable[Draws], beside_kw: Array | float = 0.0) -> Terms:
    """What the batches draw together in each step."""
    return sum((each.power_kw.sum() for each in draws), Terms(np.full(len(window.hours), beside_kw)))
