"""The optimal power flow of a network that only the plant can solve: in three phases, or with taps, say.

The plant's power flow is linearised by small steps, Clarabel solves that as a cone program, and the two are repeated
until they agree. Prices and units are those of `opf.py`.
"""

from collections.abc import Callable
from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse

from agents.network.opf_problem import (
    BREACH_PRICE,
    PERCENT,
    REACTIVE_PRICE,
    VOLTAGE_FIRST,
    OpfLayout,
    OpfProblem,
    OpfSolution,
    tidied,
    weights,
)
from agents.network.watched_limits import WatchedLimits
from cosim.clock import Array, Indices
from cosim.grid import Flow, Phasors

_ROUNDS = 20
_ROW_ROUNDS, _MOST_NEW_ROWS = 12, 15
_NUDGE = 0.01
_STALE = 0.4
"""Slopes are taken again when the draws have moved by this share."""
_PRECISION = 1e-3
"""In percent of the nominal voltage, of a rating, or of the largest lever."""
_NO_SAY = 1e-4
_PARALLEL = 0.9995


@dataclass
class _Slopes:
    """Each row's change for a unit drawn at each lever: the real part for active power, the imaginary for reactive."""

    per_unit: Phasors
    node_kva: Phasors
    values: Array


@dataclass
class _Row:
    """One limit: the real part of `offset + slopes · draws` is at most `high`, or for a loading its magnitude is."""

    index: int
    offset: complex
    slopes: Phasors
    high: float
    is_round: bool

    def excess(self, draws: Phasors) -> float:
        value = self.offset + self.slopes @ draws
        return float((np.abs(value) if self.is_round else np.real(value)).item()) - self.high


class LinearisedOptimalPowerFlow:
    """Rows are those of `Grid.limits` and then the apparent exchange, the import and the export, all in percent.

    Limits are soft.
    """

    def __init__(
        self, layout: OpfLayout, watch: WatchedLimits, flow: Callable[[Phasors], Flow], time_limit_s: float
    ) -> None:
        self._layout, self._watch, self._flow, self._time_limit_s = layout, watch, flow, time_limit_s
        self._scale = np.append(np.where(watch.limits.is_voltage, 100, 1), [100 / layout.unit_kw] * 3)
        self._is_round = np.append(~watch.limits.is_voltage, [True, False, False])
        self._breach_prices = BREACH_PRICE * np.append(np.where(watch.limits.is_voltage, VOLTAGE_FIRST, 1), [1] * 3)
        self._inverters = np.flatnonzero(layout.inverter_kva)
        self._slopes: _Slopes | None = None

    def solve(self, task: OpfProblem) -> OpfSolution | None:
        unit_kw, goal = self._layout.unit_kw, task.goal
        kva = tidied(goal.kva.real, goal.kva.imag[self._inverters], task, self._layout)
        idle_kva = tidied(0 * task.low_kw, np.zeros(len(self._inverters)), task, self._layout)
        earlier: list[_Row] = []
        rows: list[_Row] = []
        best, last_kva, objective, fresh = None, idle_kva, np.inf, False
        for number in range(_ROUNDS):
            if not (flow := self._flow(node_kva := self._node_kva(task, kva))).converged:
                kva = (kva + last_kva) / 2
                continue
            values = self._values(flow)
            if number and self._watch.holds(flow):
                best = OpfSolution(kva, objective)
            # Each row is held where the slopes had it, so this is what they have got wrong.
            miss = max((abs(row.excess(kva / unit_kw) - self._excess(values, row)) for row in rows), default=0)
            settled = objective < np.inf and (miss < _PRECISION or np.abs(kva - last_kva).max() < 1e-5 * unit_kw)
            if settled and (self._watch.holds(flow) or (fresh and np.abs(kva - last_kva).max() < 1e-3 * unit_kw)):
                return OpfSolution(kva, objective)
            if self._are_stale(node_kva, values) or (settled and not fresh) or number % 5 == 4:
                # The loading of a branch is that of its worst phase, and slopes tell of one phase alone.
                earlier += [row for row in rows if row.is_round and self._watch.limits.phases > 1]
                self._slopes, fresh = self._measure(node_kva, values), True
            if (found := self._with_rows(task, kva, node_kva, values, earlier, rows)) is None:
                return best
            last_kva, (kva, objective, rows) = kva, found
        return best or (OpfSolution(last_kva, objective) if objective < np.inf else None)

    def _node_kva(self, task: OpfProblem, kva: Phasors) -> Phasors:
        node_kva = task.fixed_kva.copy()
        np.add.at(node_kva, self._layout.nodes, kva)
        return node_kva

    def _values(self, flow: Flow) -> Array:
        """The export is without the losses, or it would pay to burn a surplus in the lines."""
        trade_kw = flow.exchange_kva.real, flow.losses_kw - flow.exchange_kva.real
        apparent_kva = np.hypot(max(trade_kw), flow.exchange_kva.imag)
        return np.append(self._watch.limits.values(flow), [apparent_kva, *trade_kw]) * self._scale

    def _bounds(self) -> tuple[Array, Array]:
        watch = self._watch
        low, high = np.append(watch.low, [-np.inf] * 3), np.append(watch.high, [watch.rating_kva, *watch.trade_kw])
        return low * self._scale + _PRECISION, high * self._scale - _PRECISION

    def _excess(self, values: Array, row: _Row) -> float:
        return (values[row.index] if row.index >= 0 else -values[~row.index]) - row.high

    def _are_stale(self, node_kva: Phasors, values: Array) -> bool:
        if (slopes := self._slopes) is None:
            return True
        moved = np.abs(node_kva - slopes.node_kva).sum() > _STALE * np.abs(node_kva).sum()
        return bool(moved and (self._is_round & (values > self._bounds()[1])).any())

    def _measure(self, node_kva: Phasors, values: Array) -> _Slopes:
        nodes, of_lever = np.unique(self._layout.nodes, return_inverse=True)
        per_unit = np.zeros((len(values), len(nodes)), complex)
        for column, node in enumerate(nodes.tolist()):
            for way in (1, 1j):
                nudged = node_kva.copy()
                nudged[node] += way * _NUDGE * self._layout.unit_kw
                per_unit[:, column] += way * np.nan_to_num(self._values(self._flow(nudged)) - values) / _NUDGE
        per_unit[-2:] = per_unit[-2:].real
        return _Slopes(per_unit[:, of_lever].conj(), node_kva, values)

    def _with_rows(
        self, task: OpfProblem, kva: Phasors, node_kva: Phasors, values: Array, earlier: list[_Row], known: list[_Row]
    ) -> tuple[Phasors, float, list[_Row]] | None:
        """Of thousands of limits a few bind. Each enters the program once a solution breaks it."""
        assert self._slopes is not None
        per_unit, unit_kw, (low, high) = self._slopes.per_unit, self._layout.unit_kw, self._bounds()
        # A current is a phasor, which has turned since the slopes were taken.
        turned = self._slopes.values + per_unit @ self._of_levers(node_kva - self._slopes.node_kva)
        here = np.where(self._is_round, values * np.exp(1j * np.angle(turned)), values)
        offsets, has_say = here - per_unit @ (kva / unit_kw), np.abs(per_unit).max(axis=1) > _NO_SAY

        def row(index: int) -> _Row:
            if index < 0:
                return _Row(index, -offsets[~index], -per_unit[~index], -low[~index], False)
            return _Row(index, offsets[index], per_unit[index], high[index], bool(self._is_round[index]))

        rows, found = [row(each.index) for each in known], None
        for _ in range(_ROW_ROUNDS):
            predicted = offsets + per_unit @ (kva / unit_kw)
            predicted = np.where(self._is_round, np.abs(predicted), predicted.real)
            excess = np.nan_to_num(np.fmax(predicted - high, low - predicted), neginf=0) * has_say
            indices = np.where(predicted > high, np.arange(len(high)), ~np.arange(len(high)))
            new = _distinct([row(i) for i in indices[_worst(excess)].tolist()], rows, kva / unit_kw)
            if found and not new:
                break
            rows = rows + new
            if (found := self._program(task, earlier + rows, offsets, values)) is None:
                return None
            kva = found.kva
        return (*found, rows) if found else None

    def _of_levers(self, node_kva: Phasors) -> Phasors:
        """In units, with each node's draw at its first lever."""
        nodes, first = np.unique(self._layout.nodes, return_index=True)
        draws = np.zeros(len(self._layout.nodes), complex)
        draws[first] = node_kva[nodes] / self._layout.unit_kw
        return draws

    def _program(self, task: OpfProblem, rows: list[_Row], offsets: Phasors, values: Array) -> OpfSolution | None:
        """The variables are each lever's move up, its move down, the inverters' reactive power, and the excesses."""
        layout, goal, inverters = self._layout, task.goal, self._inverters
        unit_kw, count, goal_kw = layout.unit_kw, len(layout.nodes), goal.kva.real.clip(task.low_kw, task.high_kw)
        along, moves = 1 + 1j * task.kvar_per_kw, 2 * count + len(inverters)
        size, start = moves + len(rows), goal_kw * along / unit_kw
        draws = np.hstack(
            [np.diag(along), -np.diag(along), 1j * np.eye(count)[:, inverters], np.zeros((count, len(rows)))]
        )
        unit, rating = np.eye(size), layout.inverter_kva[inverters] / unit_kw
        breach_prices = [self._breach_prices[max(row.index, ~row.index)] for row in rows]
        cost = np.concatenate([goal.up_price, goal.down_price, np.zeros(len(inverters)), breach_prices])
        # Each term of the objective that is a square: its weight, its factors and its constant.
        squares = [(REACTIVE_PRICE / rating, unit[2 * count : moves], -goal.kva.imag[inverters] / unit_kw)]
        squares += self._roughness(task, draws, start, offsets, values)
        curvature = sum(2 * (factors.T * weight) @ factors for weight, factors, _ in squares)
        cost = cost + sum(2 * (weight * constant) @ factors for weight, factors, constant in squares)

        room = np.concatenate([task.high_kw - goal_kw, goal_kw - task.low_kw, task.most_kvar[inverters]]) / unit_kw
        least = np.concatenate([np.zeros(2 * count), room[2 * count :], np.zeros(len(rows))])
        # Each part is `constant + factors · x`, and lies in a cone.
        straight, cones = [(-unit[:moves], room), (unit, least)], []
        for excess, each in zip(unit[moves:], rows, strict=True):
            factors, constant = each.slopes @ draws, each.offset + each.slopes @ start
            if each.is_round:
                cones.append(
                    (np.array([excess, factors.real, factors.imag]), [each.high, constant.real, constant.imag])
                )
            else:
                straight.append(((excess - factors.real)[None], np.array([each.high - constant.real])))
        for lever, most in zip(inverters, rating, strict=True):
            cones.append((np.array([0 * cost, draws[lever].real, draws[lever].imag]), [most, start[lever].real, 0]))
        matrix, constants = (np.concatenate(parts) for parts in zip(*straight, *cones, strict=True))
        kinds = [clarabel.NonnegativeConeT(len(constants) - 3 * len(cones))] + [clarabel.SecondOrderConeT(3)] * len(
            cones
        )
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, self._time_limit_s, 1
        problem = (sparse.csc_matrix(np.triu(curvature)), cost, sparse.csc_matrix(-matrix), constants, kinds, settings)
        solution = clarabel.DefaultSolver(*problem).solve()
        if str(solution.status) not in ("Solved", "AlmostSolved"):
            return None
        kva, forced = (start + draws @ np.array(solution.x)) * unit_kw, (goal_kw - goal.kva.real) / unit_kw
        objective = solution.obj_val + np.maximum(forced * goal.up_price, -forced * goal.down_price).sum()
        return OpfSolution(tidied(kva.real, kva.imag[inverters], task, layout), float(objective))

    def _roughness(
        self, task: OpfProblem, draws: Phasors, start: Phasors, offsets: Phasors, values: Array
    ) -> list[tuple[Array, Array, Array]]:
        """Eq. 45. Each phase counts for a third."""
        goal, limits, unit_kw = task.goal, self._watch.limits, self._layout.unit_kw
        if not (goal.exchange_weight or goal.voltage_weight):
            return []
        assert self._slopes is not None
        rows = np.append(np.flatnonzero(self._watch.rows & limits.is_voltage & np.isfinite(values[:-3])), -2)
        desired_pu = np.ones(len(limits.vm_min_pu)) if goal.desired_pu is None else goal.desired_pu
        of_exchange, of_voltage = weights(goal, unit_kw, values[-2] * PERCENT * unit_kw)
        slopes, weight = (
            self._slopes.per_unit[rows],
            np.append([of_voltage / limits.phases] * (len(rows) - 1), of_exchange),
        )
        constant = (offsets[rows] + slopes @ start).real * PERCENT - np.append(
            desired_pu[limits.positions[rows[:-1]]], 0
        )
        return [(weight, (slopes @ draws).real * PERCENT, constant)]


def _worst(excess: Array) -> Indices:
    broken = np.flatnonzero(excess > _PRECISION / 2)
    return broken[np.argsort(-excess[broken])]


def _distinct(candidates: list[_Row], rows: list[_Row], draws: Phasors) -> list[_Row]:
    """Neighbouring buses and lines have all but the same limit. Only the worst of each such set is taken."""
    if not candidates:
        return []
    every = rows + candidates
    directions = np.array([row.slopes for row in every])
    directions /= np.maximum(np.linalg.norm(directions, axis=1, keepdims=True), 1e-12)
    excess, is_round = np.array([row.excess(draws) for row in every]), np.array([row.is_round for row in every])
    left, new = np.arange(len(every)) >= len(rows), list[_Row]()
    for place, row in enumerate(every):
        if left[place] and len(new) < _MOST_NEW_ROWS:
            new.append(row)
        elif place >= len(rows):
            continue
        alike = ((directions @ directions[place].conj()).real > _PARALLEL) & (is_round == row.is_round)
        left &= ~(alike & (excess <= excess[place] + _PRECISION / 2))
    return new
