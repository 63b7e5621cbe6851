"""A store's conversion from terminal power to stored power, as a piecewise linear curve."""

from itertools import pairwise
from typing import Any

import numpy as np

from agents.planning.problem import Problem, Solution, Term
from cosim.clock import Array
from models.storage import Conversion

_WASTE_KW = 1e-5


class Converter:
    """The power runs through segments between `knots_kw`, outwards from 0, each with its own yield.

    The curve is concave, so a solver fills the segments in order for as long as stored energy is worth something.
    When it is not, as at a negative price, it would charge and discharge at once, to burn energy. The binaries that
    forbid this (δᵇ in Parisio and Glielmo, eq. 3) are added only if a solution does it.
    """

    def __init__(self, problem: Problem, curve: Conversion, knots_kw: Array, usable: Array | float = 1.0) -> None:
        """`knots_kw` rise and include 0. `usable` scales the limits of each step."""
        inflow_kw = curve.inflow_kw(knots_kw)
        self._problem, self._knots_kw, self._curve_kw, self._ordered = problem, knots_kw, inflow_kw, False
        idle, widths_kw = int(np.searchsorted(knots_kw, 0)), np.diff(knots_kw)
        yields = (np.diff(inflow_kw) / widths_kw).tolist()
        self._segments = segments = [problem.variables(0, width_kw * usable) for width_kw in widths_kw]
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
        problem.refine(lambda solution: self._order_segments if self.wastes(solution) else None)

    def wastes(self, solution: Solution) -> bool:
        """Whether the solution burns energy, which the next solve then forbids."""
        if self._ordered:
            return False
        on_curve_kw = np.interp(solution.values(self.power_kw), self._knots_kw, self._curve_kw)
        return bool((on_curve_kw - solution.values(self.inflow_kw)).max() > _WASTE_KW)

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


class RefinedConverter(Converter):
    """It can close in on the exact curve, around the powers of a solution."""

    def __init__(self, problem: Problem, curve: Conversion, knots_kw: Array) -> None:
        super().__init__(problem, curve, knots_kw)
        self._curve, self._gain_kw = curve, problem.variables(0, 0)
        self._chords: list[Any] = []
        self.inflow_kw = [coarse + gain for coarse, gain in zip(self.inflow_kw, self._gain_kw, strict=True)]

    def close_in(self, solution: Solution, reach_kw: float) -> None:
        """Keep each step's power in its segment and within `reach_kw` of the solution, on the chord of that stretch.

        The stretch also holds the power that truly gives the solution's inflow, so its stored energy stays feasible.
        """
        scip, knots_kw = self._problem.scip, self._knots_kw
        power_kw = solution.values(self.power_kw)
        reach = np.maximum(reach_kw, power_kw - self._curve.terminal_kw(solution.values(self.inflow_kw)))
        segment = np.clip(np.searchsorted(knots_kw, power_kw) - 1, 0, len(self._segments) - 1)
        low_kw, high_kw = np.clip([power_kw - reach, power_kw + reach], knots_kw[segment], knots_kw[segment + 1])
        low_inflow_kw = self._curve.inflow_kw(low_kw)
        yields = (self._curve.inflow_kw(high_kw) - low_inflow_kw) / (high_kw - low_kw)
        for chord in self._chords:
            scip.delCons(chord)
        self._chords = []
        for k in self._problem.steps:
            self._confine(k, low_kw[k], high_kw[k])
            scip.chgVarUb(self._gain_kw[k], None)
            on_chord_kw = float(yields[k]) * (self.power_kw[k] - float(low_kw[k])) + float(low_inflow_kw[k])
            self._chords.append(scip.addCons(self.inflow_kw[k] == on_chord_kw))

    def _confine(self, k: int, low_kw: float, high_kw: float) -> None:
        for segment, (left_kw, right_kw) in zip(self._segments, pairwise(self._knots_kw.tolist()), strict=True):
            inner_kw = left_kw if left_kw >= 0 else right_kw
            least_kw, most_kw = sorted(abs(min(max(kw, left_kw), right_kw) - inner_kw) for kw in (low_kw, high_kw))
            self._problem.scip.chgVarLb(segment[k], 0)
            self._problem.scip.chgVarUb(segment[k], most_kw)
            self._problem.scip.chgVarLb(segment[k], least_kw)
