"""The repair of trades that would overload a line (section 4.3.2)."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from agents.balancing.lines import TOLERANCE_PERCENT, LineMargins
from agents.balancing.messages import CEILING, FLOOR, HIGH, LOW
from agents.balancing.trading import ease_of_trade, laplacian, trades_from
from agents.optimisation.program import Program
from agents.optimisation.solver import Solver
from cosim.clock import Array, Indices

_ROUNDS = 8
_MARKET_WEIGHT = 10
_TARGET_PRICE = 1e3


class Repaired(NamedTuple):
    draw_kw: Array
    trades_kw: Array
    """In addition to those of step 1."""
    margins: LineMargins
    solved: bool


def repair(
    draw_kw: Array, bounds_kw: Array, owner: Indices, costs: Array, margins_at: Callable[[Array], LineMargins]
) -> Repaired:
    """The least further trades (eq. 35) that respect the lines, or else overload them least.

    Among all trades that change each microgrid's draw by Δ, the cheapest cost Δ'·H·Δ, where H is the inverse of the
    Laplacian of the trading graph with the market as its ground. So the program needs no variable for each pair.
    """
    ease = ease_of_trade(costs)
    inverse = np.linalg.inv(laplacian(ease) + np.eye(len(costs)) / _MARKET_WEIGHT**2)
    # A microgrid at several buses moves as little power between them as it can.
    hessian = inverse[np.ix_(owner, owner)] / inverse.max() + np.diag(1e-3 * (np.bincount(owner)[owner] > 1))
    room_kw = bounds_kw - draw_kw[:, None]
    change_kw, margins, solved = np.zeros(len(draw_kw)), margins_at(draw_kw), True
    for _ in range(_ROUNDS):
        better_kw = least_change(
            hessian, room_kw, LineMargins(margins.factors, margins.percent + margins.factors @ change_kw)
        )
        if better_kw is None:
            solved = False
            break
        expected, change_kw = margins.percent - margins.factors @ (better_kw - change_kw), better_kw
        margins = margins_at(draw_kw + change_kw)
        tight = np.minimum(expected, margins.percent) < TOLERANCE_PERCENT
        if np.abs(margins.percent - expected)[tight].max(initial=0) < TOLERANCE_PERCENT:
            break
    potentials = inverse @ np.bincount(owner, change_kw, len(costs))
    return Repaired(draw_kw + change_kw, trades_from(potentials, ease), margins, solved)


def least_change(hessian: Array, room_kw: Array, margins: LineMargins) -> Array | None:
    """Eq. 31 to 35. A cell goes beyond what its targets allow only where no other change will do."""
    free, change_kw = room_kw[:, CEILING] - room_kw[:, FLOOR] > 1e-7, np.zeros(len(room_kw))
    factors, room_kw = margins.factors[:, free], room_kw[free]
    worst = _worst_rise(factors, room_kw)
    binding = (worst > margins.percent) & factors.any(axis=1)
    factors, percent = factors[binding], margins.percent[binding]
    if not (percent < 0).any():
        return change_kw
    unit_kw = min((-percent / np.abs(factors).max(axis=1)).max(), np.abs(room_kw[:, [FLOOR, CEILING]]).max())
    unit_kw = max(unit_kw, 1e-3)
    factors, room, hessian = factors * unit_kw, room_kw / unit_kw, hessian[np.ix_(free, free)]
    change = _cheapest(hessian, room, factors, percent)
    if change is None and (change := _least_overload(room, factors, percent)) is not None:
        cheaper = _cheapest(hessian, room, factors, np.maximum(percent, factors @ change) + 1e-5)
        change = change if cheaper is None else cheaper
    if change is None:
        return None
    change_kw[free] = np.clip(change, room[:, FLOOR], room[:, CEILING]) * unit_kw
    return change_kw


def leeway(margins: LineMargins, room_kw: Array) -> float:
    """The share of its room, up to 1, that every cell may use at once without overloading a line."""
    worst = _worst_rise(margins.factors, room_kw)
    at_risk = worst > np.maximum(margins.percent, 1e-9)
    return float((np.maximum(margins.percent[at_risk], 0) / worst[at_risk]).min(initial=1))


def _worst_rise(factors: Array, room_kw: Array) -> Array:
    middle_kw, half_kw = (room_kw[:, CEILING] + room_kw[:, FLOOR]) / 2, (room_kw[:, CEILING] - room_kw[:, FLOOR]) / 2
    return factors @ middle_kw + np.abs(factors) @ half_kw


def _cheapest(hessian: Array, room: Array, factors: Array, percent: Array) -> Array | None:
    """The change with the least ½ Δ'·H·Δ that respects the lines."""
    program = Program()
    change = program.variables((len(room),), room[:, FLOOR], room[:, CEILING])
    beyond = program.variables(change.shape)
    program.require(change - beyond <= room[:, HIGH], name="targets")
    program.require(change + beyond >= room[:, LOW], name="targets")
    program.require(factors @ change <= percent, name="lines")
    program.pay_square(0.5, np.linalg.cholesky(hessian).T @ change)
    program.pay(_TARGET_PRICE, beyond)
    solution = Solver().solve(program)
    return solution.values(change) if solution else None


def _least_overload(room: Array, factors: Array, percent: Array) -> Array | None:
    """The change with the least sum of squared overloads."""
    program = Program()
    change = program.variables((len(room),), room[:, FLOOR], room[:, CEILING])
    overload = program.variables(percent.shape, -np.inf)
    program.require(factors @ change - overload <= percent, name="lines")
    program.pay_square(0.5, overload)
    solution = Solver().solve(program)
    return solution.values(change) if solution else None
