"""The AC optimal power flow of one step (Girbau-Llistuella et al. 2017, eq. 31 to 45), by sequential cone programs.

The plant's own power flow is linearised, a cone program finds the best powers by that, and the two are repeated until
they agree. So it serves every network that the plant can solve. Powers in a program are in units of the largest device.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from agents.network.limits import HeldLimits, distinct
from agents.optimisation.program import Program, Solution
from agents.optimisation.solver import Solver
from agents.optimisation.terms import Terms
from cosim.clock import Array, Indices
from cosim.grid import Phasors
from cosim.sensing.network_view import EXCHANGE, Linearisation, NetworkView

_BREACH_PRICE = 500
"""For each percent by which a limit is missed: far above the price of any change of power."""
_VOLTAGE_FIRST = 50
"""A voltage's breach costs so many times more, so that none is taken to ease an overload that remains."""
_REACTIVE_PRICE = 5e-4
_MOST_ROUNDS, _MOST_NEW_LIMITS = 30, 40
_FAR_PU, _MOST_HALVINGS = 0.1, 10
_NEAR = 0.03
"""Slopes serve a solution whose draws differ from theirs by at most this share."""
_NO_INFLUENCE_PERCENT = 1e-4
_NOTHING = 2e-6


@dataclass(frozen=True)
class Goal:
    """What an optimal power flow minimises. Each device pays for each kW that it draws above or below `kva`."""

    kva: Phasors
    up_price: Array
    down_price: Array
    exchange_weight: float = 0
    """Of the squared exchange (eq. 45)."""
    voltage_weight: float = 0
    """Of the voltages' squared distances from `desired_pu`, in kW² per pu²."""
    desired_pu: Array | None = None
    """At each bus. Default: 1."""


@dataclass(frozen=True)
class OpfProblem:
    """One step. Arrays have an entry for each device, but for the first two."""

    fixed_kva: Phasors
    """What is drawn at each node beside the devices."""
    bounds: Array
    """Of each of the limits."""
    low_kw: Array
    high_kw: Array
    most_kvar: Array
    kvar_per_kw: Array
    """The reactive power of a device without an inverter."""
    goal: Goal


class OpfSolution(NamedTuple):
    kva: Phasors
    """What each device is to draw."""
    objective: float


class OptimalPowerFlow:
    """Starts from its last solution. Every limit is soft, so it is never infeasible for those.

    Args:
        nodes: Of each device whose power it sets.
        inverter_kva: The rating of each one that takes a `q_kvar` setpoint, else 0.
        unit_kw: The size of the largest.
        time_limit_s: Wall-clock time for one solve.
    """

    def __init__(
        self, limits: HeldLimits, nodes: Indices, inverter_kva: Array, unit_kw: float, time_limit_s: float
    ) -> None:
        self._limits = limits
        self._nodes = nodes
        self._inverter_kva, self._inverters = inverter_kva, np.flatnonzero(inverter_kva)
        self._unit_kw = unit_kw
        self._time_limit_s = time_limit_s
        self._percent = np.where(limits.is_voltage, 100, np.where(limits.is_exchange, 100 / unit_kw, 1))
        """Turns each limit's unit into percent: of the nominal voltage, of a rating, or of the largest device."""
        self.forget()

    def forget(self) -> None:
        """Let the next solve start cold."""
        self._linear: Linearisation | None = None
        self._binding: Indices = np.empty(0, int)
        self._last_change_kva: Phasors | float = 0.0

    def solve(self, view: NetworkView, problem: OpfProblem) -> OpfSolution | None:
        """None if it finds no powers that have a power flow. The view's taps and regulators stay where they are."""
        limits, tiny_kw = self._limits, 1e-6 * self._unit_kw
        solve = partial(_solved_in_time, Solver(), time.monotonic() + self._time_limit_s)
        if (kva := self._start(view, problem)) is None:
            return None
        solved_kva, stated = kva, self._binding
        found = best = predicted = None
        reach_kva, last_move = np.full((2, len(kva)), np.inf), np.zeros((2, len(kva)))
        is_held_back = False
        for _ in range(_MOST_ROUNDS):
            if not (flow := view.solve(node_kva := problem.fixed_kva + view.at_nodes(self._nodes, kva))).converged:
                kva, predicted = (kva + solved_kva) / 2, None
                reach_kva[:] = np.abs(kva - solved_kva).max() / 2
                continue
            values, miss = view.quantities(flow), np.inf
            if found and predicted is not None:
                excess = limits.excess(values, problem.bounds) / limits.tolerance
                errors = np.abs(limits.limited(values[limits.quantities]) - limits.limited(predicted))
                matters = (np.fmax(excess, excess + errors / limits.tolerance) > -1) & self._has_influence
                miss = (errors / limits.tolerance)[matters | self._in_goal(problem.goal)].max(initial=0)
                best = found if not (excess > 1).any() or not best else best
            is_settled = (miss <= 1 and not is_held_back) or (
                found is not None and np.abs(kva - solved_kva).max() < tiny_kw
            )
            if self._linear is None or (found and self._is_far(node_kva)):
                self._linearise(view, node_kva, problem)
            elif found and is_settled:
                best = found
                break
            if not (step := self._step(view, problem, kva, values, stated, reach_kva, solve)):
                break
            found, predicted, stated = step
            # Where the optimum is no corner, a power jumps to and fro. Each turn halves how far it may move.
            move = np.array([(found.kva - kva).real, (found.kva - kva).imag])
            is_held_back = bool(((np.abs(move) > 0.99 * reach_kva) & (move * last_move >= 0)).any())
            reach_kva = np.where(move * last_move < -0.25 * last_move**2, np.abs(move) / 2, 1.5 * reach_kva)
            reach_kva[np.abs(move) < 1e3 * tiny_kw] = np.inf
            solved_kva, kva, last_move = kva, found.kva, move
        if best and predicted is not None:
            self._last_change_kva = best.kva - problem.goal.kva
            self._binding = stated[(limits.limited(predicted) - problem.bounds)[stated] * self._percent[stated] > -0.1]
        return best

    def _start(self, view: NetworkView, problem: OpfProblem) -> Phasors | None:
        """The goal, changed as the last was. Far outside the limits slopes mislead, so it is halved towards idling."""
        kva, limits = self._allowed(problem.goal.kva + self._last_change_kva, problem), self._limits
        idle_kva, solvable_kva = self._allowed(0 * kva, problem), None
        far = np.where(limits.is_voltage, _FAR_PU, np.where(limits.is_exchange, np.inf, problem.bounds))
        for share in (*0.5 ** np.arange(_MOST_HALVINGS), 0):
            tried_kva = idle_kva + share * (kva - idle_kva)
            if (flow := view.solve(problem.fixed_kva + view.at_nodes(self._nodes, tried_kva))).converged:
                solvable_kva = tried_kva
                if not (limits.excess(view.quantities(flow), problem.bounds) > far).any():
                    break
        return solvable_kva

    def _in_goal(self, goal: Goal) -> np.ndarray:
        return self._limits.is_voltage & bool(goal.exchange_weight or goal.voltage_weight)

    def _is_far(self, node_kva: Phasors) -> bool:
        total_kw = max(np.abs(node_kva).sum(), self._unit_kw)
        return bool(np.abs(node_kva - self._linearised_kva).sum() > _NEAR * total_kw)

    def _linearise(self, view: NetworkView, node_kva: Phasors, problem: OpfProblem) -> None:
        """Its columns become the devices."""
        nodes, columns = np.unique(self._nodes, return_inverse=True)
        reactive = np.unique(self._nodes[(self._inverter_kva > 0) | (problem.kvar_per_kw != 0)])
        linear = view.linearise(node_kva, nodes, reactive, self._unit_kw)
        linear.per_kvar.real[EXCHANGE:] = 0  # or reactive power would go to its limit to save a little of the losses
        self._linear = replace(linear, per_kw=linear.per_kw[:, columns], per_kvar=linear.per_kvar[:, columns])
        self._linearised_kva = node_kva
        steepest = np.maximum(np.abs(linear.per_kw), np.abs(linear.per_kvar)).max(axis=1)[self._limits.quantities]
        self._has_influence = steepest * self._percent * self._unit_kw > _NO_INFLUENCE_PERCENT

    def _step(
        self,
        view: NetworkView,
        problem: OpfProblem,
        kva: Phasors,
        values: Phasors,
        stated: Indices,
        reach_kva: Array,
        solve: Callable[[Program], Solution | None],
    ) -> tuple[OpfSolution, Phasors, Indices] | None:
        """The optimum by the slopes, from `kva` and its `values`. Also the limits' quantities there, and those stated.

        Of thousands of limits a few bind. Each enters the program once a solution breaks it.
        """
        assert self._linear is not None
        limits, linear, found = self._limits, replace(self._linear, kva=kva, values=values), None
        stated = stated[np.isfinite(values[limits.quantities[stated]]) & self._has_influence[stated]]
        tried_kva = kva if len(stated) else self._allowed(problem.goal.kva, problem)
        for _ in range(_MOST_ROUNDS):
            predicted = linear.at(tried_kva)[limits.quantities]
            excess = limits.limited(predicted) - problem.bounds
            broken = np.setdiff1d(np.flatnonzero((excess > limits.tolerance / 2) & self._has_influence), stated)
            if len(every := np.append(stated, broken)) > len(stated):
                rows = limits.quantities[every]
                slopes = np.hstack([linear.per_kw[rows], linear.per_kvar[rows]])
                slopes = np.where(limits.signs[every, None] == 0, slopes, slopes.real)
                new = distinct(slopes, limits.signs[every], excess[every], len(stated), _MOST_NEW_LIMITS)
                broken, stated = every[new], np.append(stated, every[new])
            if found and not len(broken):
                return found, predicted, stated
            if not (found := self._optimum(view, problem, linear, stated, reach_kva, solve)):
                break
            tried_kva = found.kva
        return None

    def _optimum(
        self,
        view: NetworkView,
        problem: OpfProblem,
        linear: Linearisation,
        stated: Indices,
        reach_kva: Array,
        solve: Callable[[Program], Solution | None],
    ) -> OpfSolution | None:
        program, goal, unit_kw, inverters = Program(), problem.goal, self._unit_kw, self._inverters
        low_kw = np.maximum(problem.low_kw, linear.kva.real - reach_kva[0])
        high_kw = np.minimum(problem.high_kw, linear.kva.real + reach_kva[0])
        start_kw = goal.kva.real.clip(low_kw, high_kw)
        moves = program.variables((2, len(start_kw)), 0, np.array([high_kw - start_kw, start_kw - low_kw]) / unit_kw)
        program.pay(np.array([goal.up_price, goal.down_price]), moves)
        p = moves[0] - moves[1] + start_kw / unit_kw  # eq. 41 and 42
        most_kvar, is_set = problem.most_kvar, self._inverter_kva > 0
        low_kvar, high_kvar = (linear.kva.imag + [[-1], [1]] * reach_kva[1]).clip(-most_kvar, most_kvar)
        q = program.variables(p.shape, low_kvar / unit_kw, high_kvar / unit_kw, is_set)
        if len(inverters):
            rating = self._inverter_kva[inverters] / unit_kw
            program.require_in_circle(p[inverters], q[inverters], rating)  # eq. 43
            program.pay_square(_REACTIVE_PRICE / rating, q[inverters] - goal.kva.imag[inverters] / unit_kw)

        def real_parts(quantities: Indices, factors: Phasors | Array) -> Terms:
            """The real parts of these quantities, each times its factor."""
            per_kw, per_kvar = (each[quantities].T * factors for each in (linear.per_kw, linear.per_kvar))
            per_p = (per_kw + per_kvar * problem.kvar_per_kw[:, None]).real * unit_kw
            at_zero = (linear.at(0 * linear.kva, quantities) * factors).real
            by_p = per_p.T @ p + at_zero
            return by_p + (per_kvar.real.T * unit_kw) @ q if len(inverters) else by_p

        limits = self._limits
        for is_round in (False, True):  # eq. 37, 40 and 44
            if len(some := stated[(limits.signs[stated] == 0) == is_round]):
                quantities, percent, slack = limits.quantities[some], self._percent[some], program.variables(some.shape)
                program.pay(_BREACH_PRICE * np.where(limits.is_voltage[some], _VOLTAGE_FIRST, 1), slack)
                most = slack + problem.bounds[some] * percent
                if is_round:
                    real, imaginary = real_parts(quantities, percent), real_parts(quantities, -1j * percent)
                    program.require_in_circle(real, imaginary, most)
                else:
                    program.require(real_parts(quantities, percent * limits.signs[some]) <= most)
        if goal.exchange_weight or goal.voltage_weight:  # eq. 45, in which each phase counts for a third
            voltages = np.unique(limits.quantities[limits.is_voltage & np.isfinite(linear.values[limits.quantities])])
            of_exchange, of_voltage = _weights(goal, unit_kw, linear.values[EXCHANGE].real)
            desired_pu = 1 if goal.desired_pu is None else goal.desired_pu[view.grid.limits.positions[voltages]]
            program.pay_square(of_voltage / view.grid.phase_count, real_parts(voltages, np.ones(1)) - desired_pu)
            program.pay_square(of_exchange, real_parts(np.array([EXCHANGE]), np.ones(1) / unit_kw))
        if (solution := solve(program)) is None:
            return None
        forced = (start_kw - goal.kva.real) / unit_kw
        objective = program.cost(solution) + np.maximum(forced * goal.up_price, -forced * goal.down_price).sum()
        kva = np.asarray(solution.values(p) + 1j * solution.values(q), complex) * unit_kw
        return OpfSolution(self._allowed(kva, problem), float(objective))

    def _allowed(self, kva: Phasors, problem: OpfProblem) -> Phasors:
        """Within the devices' ranges. An interior point never quite reaches a bound or the goal, so it is put there."""
        p_kw = kva.real.clip(problem.low_kw, problem.high_kw)
        for mark_kw in (problem.low_kw, problem.high_kw, problem.goal.kva.real.clip(problem.low_kw, problem.high_kw)):
            p_kw = np.where(np.abs(p_kw - mark_kw) < _NOTHING * self._unit_kw, mark_kw, p_kw)
        most_kvar = np.minimum(problem.most_kvar, np.sqrt(np.maximum(self._inverter_kva**2 - p_kw**2, 0)) + 1e-4)
        set_kvar = kva.imag.clip(-most_kvar, most_kvar)
        return np.asarray(p_kw + 1j * np.where(self._inverter_kva > 0, set_kvar, p_kw * problem.kvar_per_kw))


def _solved_in_time(solver: Solver, deadline: float, program: Program) -> Solution | None:
    left_s = deadline - time.monotonic()
    return solver.solve(program, left_s, gap=1e-8) if left_s > 0 else None


def _weights(goal: Goal, unit_kw: float, exchange_kw: float) -> tuple[float, float]:
    """Eq. 45 is scaled to a slope of about 1, so that limits stay ahead of it at any weight and any size of grid."""
    voltage_weight = goal.voltage_weight / unit_kw**2
    slope = max(1, 2 * goal.exchange_weight * abs(exchange_kw) / unit_kw, voltage_weight / 100)
    return goal.exchange_weight / slope, voltage_weight / slope
