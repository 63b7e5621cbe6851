"""From a task to a course: which pumps may run together, the solve, and its check by the AC power flow."""

import time
from typing import Literal, TypeAlias

import numpy as np

from agents.optimisation.solver import Solver
from agents.switch_control.formulation import Formulation
from agents.switch_control.problem import SwitchProblem, SwitchSchedule
from cosim.clock import Array, Mask

Pump: TypeAlias = Literal["switch", "relaxed", "on_off"]

_MOST_TOWERS_IN_ALL_MODES = 3
_MOST_ROUNDS = 6
_LEAST_CHECKED_SHARE = 1e-4


def best_course(task: SwitchProblem, pump: Pump, time_limit_s: float, gap: float) -> SwitchSchedule | None:
    """None if the time runs out first."""
    deadline, steps = time.monotonic() + time_limit_s, len(task.hours)
    if pump != "relaxed" and task.towers <= _MOST_TOWERS_IN_ALL_MODES:
        modes = all_modes(task.towers)
        return _VoltageIteration(task, np.broadcast_to(modes, (steps, *modes.shape)), pump == "on_off").run(
            deadline, gap
        )
    course = _VoltageIteration(task, np.zeros((steps, 1, 0), bool), pump == "on_off").run(deadline, gap)
    if course is None or pump != "switch":
        return course
    low_kw, high_kw = (kw[:, : task.towers] for kw in task.range_kw)
    duties = (course.mean_kw[:, : task.towers] - low_kw) / (high_kw - low_kw)
    return _VoltageIteration(task, modes_for(duties), whole_steps=False).run(deadline, gap)


def all_modes(towers: int) -> Mask:
    """By part and tower. All pumps run first, and from part to part one of them switches: a Gray code."""
    parts = np.arange(2**towers)
    return ((parts ^ parts >> 1)[:, None] >> np.arange(towers) & 1) == 0


def modes_for(duties: Array) -> Mask:
    """By step, part and tower: the modes in which the pumps run these duties all from the start, and in turns."""
    ranks = np.argsort(np.argsort(-duties, axis=1, kind="stable"), axis=1)
    together = ranks[:, None, :] < np.arange(duties.shape[1], -1, -1)[:, None]
    ends = np.cumsum(duties, axis=1)
    cuts = np.sort(np.pad(ends % 1, ((0, 0), (1, 1)), constant_values=(0, 1)), axis=1)
    middles = (cuts[:, 1:] + cuts[:, :-1]) / 2
    in_turns = (middles[:, :, None] - (ends - duties)[:, None, :]) % 1 < duties[:, None, :]
    return np.concatenate([together, in_turns], axis=1)


class _VoltageIteration:
    """Solves until the AC power flow agrees with the steps that are carried out."""

    def __init__(self, task: SwitchProblem, modes: Mask, whole_steps: bool) -> None:
        self._task, self._modes, self._whole_steps = task, modes, whole_steps and task.towers > 0
        self._low_kw, self._high_kw = (np.repeat(kw[:, None], modes.shape[1], axis=1) for kw in task.range_kw)
        switched = np.s_[..., : modes.shape[2]]
        self._low_kw[switched] = self._high_kw[switched] = np.where(
            modes, self._high_kw[switched], self._low_kw[switched]
        )
        self._limits: dict[int, list[tuple[int, Array]]] = {}
        if voltages := task.voltages:
            for k, part in np.ndindex(task.steps, modes.shape[1]):
                for limit in voltages.limits(k, self._low_kw[k, part], self._high_kw[k, part]):
                    self._limits.setdefault(part, []).append((k, limit))

    def run(self, deadline: float, gap: float) -> SwitchSchedule | None:
        """Limits are hard for as long as they can all be met, which is the smaller program."""
        course, soft = None, False
        for _ in range(_MOST_ROUNDS):
            formulation = Formulation(self._task, self._modes, self._limits, soft, self._whole_steps)
            # A corner would run a tank to its limit where that gains nothing.
            answer = Solver(central=True).solve(formulation.program, deadline - time.monotonic(), gap)
            if answer is None and not soft:
                soft = True
            elif answer is None or not self._add_missing_limits(course := formulation.course(answer)):
                break
        return course

    def _add_missing_limits(self, course: SwitchSchedule) -> bool:
        """With several plants, another bus can be the worst than the one that was watched."""
        voltages, added = self._task.voltages, False
        if voltages is None:
            return False
        for k, part in np.argwhere(course.shares[: self._task.applied] > _LEAST_CHECKED_SHARE).tolist():
            at_kw, rows = course.power_kw[k, part], self._limits.get(part, [])
            if any(step == k and limit @ np.append(at_kw, 1) > 1e-5 for step, limit in rows):
                continue  # a breach that the solver knew of, and could not avoid
            for side in voltages.breaches(k, at_kw):
                limit = voltages.tangent(k, side, at_kw, self._low_kw[k, part], self._high_kw[k, part])
                self._limits.setdefault(part, []).append((k, limit))
                added = True
        return added
