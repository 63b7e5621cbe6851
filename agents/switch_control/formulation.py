"""Switch control as a cone program (Dkhili et al., eq. 36 to 48).

A step has a part for each mode, that is, each set of pumps that run. The variables are the parts' shares s, and
for each plant e = s · p in place of its power p. All limits are then linear, and a part costs s · (gap + e/s)²,
which is convex. Powers are in units of the largest rating, so that the numbers stay near 1.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.switch_control.problem import SwitchProblem, SwitchSchedule
from cosim.clock import Array, Mask

Limits = Mapping[int, Sequence[tuple[int, Array]]]
"""For each mode, steps and their voltage limits. A limit w holds where w · (powers in kW, 1) ≤ 0, in pu."""

_NO_SHARE = 1e-6
_PENALTY = 1e4
"""For a soft limit that is missed by 1 pu for an hour, or by an hour at full power, where the gap is 0."""
_MEAN_GAP_WEIGHT = 300
_OWN_PART_WEIGHT = 10


class Formulation:
    """`modes` tells by step, part and tower whether a pump is on. Towers beyond its last axis take any power.

    With `soft`, the voltage limits and the volume limits inside a step may be missed, at a high price.
    """

    def __init__(self, task: SwitchProblem, modes: Mask, limits: Limits, soft: bool, whole_steps: bool = False) -> None:
        self.program, self._task, self._modes, self._soft = Program(), task, modes, soft
        self._steps, self._switched = len(task.hours), modes.shape[2]
        self._unit_kw = float(np.abs(task.range_kw).max())
        self._low, self._high = (kw / self._unit_kw for kw in task.range_kw)
        self._penalty = _PENALTY * (1 + np.abs(task.gap_kw).max() / self._unit_kw)
        if task.planned_kw is not None:
            self._penalty *= _OWN_PART_WEIGHT
        self._shares = self._divide_steps()
        self._energies = [self._draw(part, share) for part, share in enumerate(self._shares)]
        self._means = [_sum(energies) for energies in zip(*self._energies, strict=True)]
        levels = [self._carry_level(i, soft and whole_steps) for i in range(len(task.stores))]
        if whole_steps:
            self._switch_between_steps_only()
        else:
            for i, level in enumerate(levels):
                self._hold_level_at_switching_instants(i, level)
        self._hold_voltages(limits)
        if task.room_kw is not None:
            self._hold_connection(task.room_kw / self._unit_kw)
        self._pay_for_gap()
        if task.planned_kw is not None:
            self._keep_to_plan(task.planned_kw)

    def course(self, answer: Solution) -> SwitchSchedule:
        shares = np.array([answer.values(share) for share in self._shares]).T
        energies = np.array([[answer.values(energy) for energy in part] for part in self._energies]).transpose(2, 0, 1)
        low_kw, high_kw = (kw[:, None] for kw in self._task.range_kw)
        power_kw = np.clip(energies / np.maximum(shares, _NO_SHARE)[..., None] * self._unit_kw, low_kw, high_kw)
        switched, towers = np.s_[..., : self._switched], np.s_[..., : self._task.towers]
        power_kw[switched] = np.where(self._modes, high_kw[switched], low_kw[switched])
        if len(self.program.whole):
            power_kw[towers] = np.where(power_kw > (low_kw + high_kw) / 2, high_kw, low_kw)[towers]
            shares = np.round(shares)
        shares = np.where(shares > _NO_SHARE, shares, 0)
        return SwitchSchedule(shares / shares.sum(axis=1, keepdims=True), power_kw, answer.optimal)

    def _divide_steps(self) -> list[Terms]:
        """Eq. 42."""
        shares = [self.program.variables((self._steps,)) for _ in range(self._modes.shape[1] - 1)]
        last = Terms(np.ones(self._steps)) - sum(shares)
        self.program.require(last >= 0, bool(shares), "shares")
        return [*shares, last]

    def _pumps(self, part: int) -> Array:
        """By step and tower, what the pumps that switch draw in a part (eq. 7)."""
        return np.where(self._modes[:, part], self._high[:, : self._switched], self._low[:, : self._switched])

    def _draw(self, part: int, share: Terms) -> list[Terms]:
        """Each device's e in one part, within its rating (eq. 40 and 41)."""
        energies = [share * pump for pump in self._pumps(part).T]
        for i in range(self._switched, len(self._task.stores)):
            energy = self.program.variables((self._steps,), -np.inf)
            self.program.require(energy <= share * self._high[:, i], name="rating")
            self.program.require(energy >= share * self._low[:, i], name="rating")
            energies.append(energy)
        return energies

    def _rise(self, i: int, energy: Terms, share: Terms | float) -> Terms:
        """Eq. 1 and 5."""
        return (energy - share * (self._task.stores[i].steady_kw / self._unit_kw)) * self._task.hours

    def _carry_level(self, i: int, soft: bool) -> Terms:
        """The level at each step's end, within its limits (eq. 43 and 44)."""
        store, level = self._task.stores[i], self.program.variables((self._steps,), -np.inf)
        before = level.before(store.start_kwh / self._unit_kw)
        self.program.require(level == before + self._rise(i, self._means[i], 1.0), name="level")
        excess = self._excess(level, soft)
        self.program.require(level - excess <= store.top_kwh / self._unit_kw, name="volume")
        self.program.require(level + excess >= store.floor_kwh / self._unit_kw, name="volume")
        return level

    def _hold_level_at_switching_instants(self, i: int, end: Terms) -> None:
        """The paper holds the limits at the ends of the steps alone, where a tank can overflow in between."""
        store, window = self._task.stores[i], np.s_[: self._task.steps]
        level = end.before(store.start_kwh / self._unit_kw)[window]
        floor_kwh = np.minimum(store.floor_kwh, np.append(store.start_kwh, store.floor_kwh[:-1]))[window]
        excess = self._excess(level, self._soft)
        is_free = i >= self._switched
        for part, share in enumerate(self._shares[:-1]):
            level += self._rise(i, self._energies[part][i], share)[window]
            # A tower's level peaks where its pump stops, and is lowest where it starts.
            on, then = (self._modes[:, m, i : i + 1] for m in (part, part + 1))
            if is_free or (on > then).any():
                self.program.require(level - excess <= store.top_kwh / self._unit_kw, name="volume")
            if is_free or (on < then).any():
                self.program.require(level + excess >= floor_kwh / self._unit_kw, name="volume")

    def _switch_between_steps_only(self) -> None:
        """Eq. 29. The integers count the steps run so far: a branch on one of them bounds the level."""
        for i in range(self._task.towers):
            steps_run = self.program.variables((self._task.steps,), -np.inf)
            self.program.make_whole(steps_run)
            duty = ((self._means[i] - self._low[:, i]) / (self._high - self._low)[:, i])[: self._task.steps]
            self.program.require(steps_run - steps_run.before(0) == duty, name="whole_steps")

    def _hold_voltages(self, limits: Limits) -> None:
        """Eq. 45 to 48. Each limit is multiplied by its part's share, so it lapses with the part."""
        for part, rows in limits.items():
            steps, weights = map(np.array, zip(*rows, strict=True))
            terms = [e[steps] * (weights[:, i] * self._unit_kw) for i, e in enumerate(self._energies[part])]
            beyond_pu = sum(terms, self._shares[part][steps] * weights[:, -1])
            excess_pu = self._excess(beyond_pu, self._soft, self._task.hours[steps])
            self.program.require(100 * (beyond_pu - excess_pu) <= 0, name="voltage")  # percent is nearer to 1

    def _hold_connection(self, room: Array) -> None:
        """Always soft, since demand and weather alone can be past a limit."""
        window, hours = np.s_[: self._task.steps], self._task.hours[: self._task.steps]
        parts = zip(self._shares, self._energies, strict=True)
        for share, energies in parts if self._task.pulses_count else [(Terms(np.ones(self._steps)), self._means)]:
            for sign, bound in zip((-1, 1), room, strict=True):
                if (counts := np.isfinite(bound)).any():
                    beyond = sign * (_sum(energies)[window] - share[window] * np.where(counts, bound, 0))
                    self.program.require(beyond <= self._excess(beyond, True, hours), counts, "connection")

    def _excess(self, of: Terms, is_soft: bool, hours: Array | float = 1.0) -> Terms:
        """By how much a limit on each of the terms is missed. It is 0 for a hard one."""
        excess = self.program.variables(of.shape, where=is_soft)
        self.program.pay(self._penalty * hours, excess)
        return excess

    def _pay_for_gap(self) -> None:
        """Eq. 36 to 38: s · (g + e/s)² = s·g² + 2·g·e + e²/s, where g is the gap with the part's pumps."""
        hours, switched = self._task.hours, self._switched
        for part, share in enumerate(self._shares):
            gap = self._task.gap_kw / self._unit_kw + self._pumps(part).sum(axis=1)
            self.program.pay(gap**2, share, hours)
            if free := self._energies[part][switched:]:
                self.program.pay(2 * gap, _sum(free), hours)
                self.program.pay_square_over(hours, _sum(free), share)

    def _keep_to_plan(self, planned_kw: Array) -> None:
        """The planned energy of each step comes before an even draw, and each device keeps near its own part."""
        hours, gap = self._task.hours, self._task.gap_kw / self._unit_kw
        self.program.pay_square(hours * _MEAN_GAP_WEIGHT, _sum(self._means) + gap)
        for i, mean in enumerate(self._means):
            self.program.pay_square(hours * _OWN_PART_WEIGHT, mean - planned_kw[:, i] / self._unit_kw)


def _sum(each: Sequence[Terms]) -> Terms:
    return sum(each[1:], each[0])
