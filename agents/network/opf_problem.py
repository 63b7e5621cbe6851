"""What an optimal power flow is given, and what it gives back."""

from dataclasses import dataclass
from typing import NamedTuple

from cosim.clock import Array, Indices
from cosim.grid import Phasors

COLLAPSED_PU = 0.5
"""The power flow equations have a second solution below this voltage, at which no network runs."""
PERCENT = 0.01
BREACH_PRICE = 500
"""For each percent by which a limit is missed: far above the price of any move."""
VOLTAGE_FIRST = 50
"""A voltage's breach costs so many times more, so that none is taken to ease an overload that remains."""
REACTIVE_PRICE = 5e-4
NOTHING = 2e-6


@dataclass(frozen=True)
class OpfLayout:
    """What stays the same from step to step."""

    unit_kw: float
    nodes: Indices
    """Each lever's."""
    inverter_kva: Array


@dataclass(frozen=True)
class Goal:
    """Each lever pays for each kW that it draws above or below `kva`. The weights are those of eq. 45."""

    kva: Phasors
    up_price: Array
    down_price: Array
    exchange_weight: float = 0
    voltage_weight: float = 0
    """In kW² per pu²."""
    desired_pu: Array | None = None
    """At each bus. Default: 1."""


@dataclass(frozen=True)
class OpfProblem:
    fixed_kva: Phasors
    """What devices draw at each node beside the levers."""
    low_kw: Array
    high_kw: Array
    most_kvar: Array
    kvar_per_kw: Array
    """The reactive power of a lever without an inverter."""
    goal: Goal
    vm_pu: float | None = None
    """At the grid connection."""


class OpfSolution(NamedTuple):
    kva: Phasors
    objective: float


def weights(goal: Goal, unit_kw: float, exchange_kw: float) -> tuple[float, float]:
    """Eq. 45 is scaled to a slope of about 1, so that limits stay ahead of it at any weight and any size of grid."""
    voltage_weight = goal.voltage_weight / unit_kw**2
    slope = max(1, 2 * goal.exchange_weight * abs(exchange_kw) / unit_kw, voltage_weight * PERCENT)
    return goal.exchange_weight / slope, voltage_weight / slope


def tidied(p_kw: Array, q_kvar: Array, task: OpfProblem, layout: OpfLayout) -> Phasors:
    """An interior point never quite reaches a bound or the goal, so what is very near is put there."""
    p_kw = p_kw.clip(task.low_kw, task.high_kw)
    for mark_kw in (task.low_kw, task.high_kw, task.goal.kva.real.clip(task.low_kw, task.high_kw)):
        near = abs(p_kw - mark_kw) < NOTHING * layout.unit_kw
        p_kw[near] = mark_kw[near]
    kva = (p_kw * (1 + 1j * task.kvar_per_kw)).astype(complex)
    kva.imag[layout.inverter_kva > 0] = q_kvar
    return kva
