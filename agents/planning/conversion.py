"""A store's conversion from terminal power to stored power, as a piecewise linear curve."""

from collections.abc import Callable

import numpy as np

from agents.planning.problem import Problem, Solution, Term
from cosim.clock import Array

_WASTE_KW = 1e-5


class Converter:
    """The power runs through segments between `knots_kw`, outwards from 0, each with its own yield.

    The curve is concave, so a solver fills the segments in order for as long as stored energy is worth something.
    When it is not, as at a negative price, it would charge and discharge at once, to burn energy. The binaries that
    forbid this (δᵇ in Parisio and Glielmo, eq. 3) are added only if a solution does it.
    """

    def __init__(self, problem: Problem, knots_kw: Array, inflow_kw: Array, usable: Array | float = 1.0) -> None:
        """`knots_kw` rise and include 0; `inflow_kw` is the curve there. `usable` scales the limits of each step."""
        self._problem, self._knots_kw, self._curve_kw, self._ordered = problem, knots_kw, inflow_kw, False
        idle, widths_kw = int(np.searchsorted(knots_kw, 0)), np.diff(knots_kw)
        yields = (np.diff(inflow_kw) / widths_kw).tolist()
        segments = [problem.variables(0, width_kw * usable) for width_kw in widths_kw]
        self._discharging, self._charging = segments[:idle][::-1], segments[idle:]
        self.charge_kw = [problem.total(segment[k] for segment in self._charging) for k in problem.steps]
        self.discharge_kw = [problem.total(segment[k] for segment in self._discharging) for k in problem.steps]
        self.power_kw = [up - down for up, down in zip(self.charge_kw, self.discharge_kw, strict=True)]
        signed = [-gain for gain in yields[:idle]] + yields[idle:]
        self.inflow_kw = [
            problem.total(gain * segment[k] for gain, segment in zip(signed, segments, strict=True))
            + float(inflow_kw[idle])
            for k in problem.steps
        ]
        problem.refine(self._forbid_waste)

    def _forbid_waste(self, solution: Solution) -> Callable[[], None] | None:
        if self._ordered:
            return None
        on_curve_kw = np.interp(solution.values(self.power_kw), self._knots_kw, self._curve_kw)
        return self._order_segments if (on_curve_kw - solution.values(self.inflow_kw)).max() > _WASTE_KW else None

    def _order_segments(self) -> None:
        problem, self._ordered = self._problem, True
        for k in problem.steps:
            charging = problem.switch()
            for segments, allowed in ((self._charging, charging), (self._discharging, 1 - charging)):
                inner: Term = None
                for power_kw in (segment[k] for segment in segments):
                    if inner is not None:
                        allowed = problem.switch()
                        problem.require(inner >= inner.getUbOriginal() * allowed)
                    problem.require(power_kw <= power_kw.getUbOriginal() * allowed)
                    inner = power_kw
