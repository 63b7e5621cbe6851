"""The conversion from terminal power to stored power, as a piecewise linear curve for each store."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from cosim.clock import Array, Indices, Mask
from models.electric_store import ElectricStore

_WASTE_KW = 1e-5
_DISCHARGING, _CHARGING = 0, 1


class LossSegments(NamedTuple):
    """Segments outwards from 0, by side, segment and store, and with an axis of 1 for the steps."""

    widths_kw: Array
    """0 for those that a store does not have."""
    yields: Array
    """What a kW in the segment adds to the inflow."""
    idle_kw: Array
    """The inflow at no power."""

    @staticmethod
    def of(models: Sequence[ElectricStore], segments: int) -> "LossSegments":
        """A curve that bends gets so many even segments on each side of 0. Any other is followed exactly."""
        sides = [[_knots_kw(model, sign, segments) for model in models] for sign in (-1, 1)]
        most = max(len(knots_kw) - 1 for side in sides for knots_kw in side)
        widths_kw, yields = np.zeros((2, 2, max(most, 1), len(models), 1))  # a store without power has an empty one
        for side, knots in enumerate(sides):
            for i, (model, knots_kw) in enumerate(zip(models, knots, strict=True)):
                widths_kw[side, : len(knots_kw) - 1, i, 0] = each_kw = np.abs(np.diff(knots_kw))
                yields[side, : len(each_kw), i, 0] = np.diff(model.conversion.inflow_kw(knots_kw)) / each_kw
        return LossSegments(widths_kw, yields, np.array([[model.conversion.inflow_kw(0.0)] for model in models]))

    def of_stores(self, stores: Indices) -> "LossSegments":
        return LossSegments(self.widths_kw[:, :, stores], self.yields[:, :, stores], self.idle_kw[stores])

    def filled_kw(self, power_kw: Array) -> Array:
        """The power in each segment, if they fill in order."""
        outwards_kw = np.array([-power_kw, power_kw])[:, None]
        return np.minimum(np.maximum(outwards_kw - (self.widths_kw.cumsum(1) - self.widths_kw), 0), self.widths_kw)

    def segment_of(self, power_kw: Array) -> tuple[Array, Array]:
        """The lower and the upper end of the segment in which each power lies."""
        ends_kw = self.widths_kw.cumsum(1)
        knots_kw = np.concatenate([-ends_kw[_DISCHARGING], 0 * ends_kw[_CHARGING, :1], ends_kw[_CHARGING]])
        inside_kw = power_kw.clip(knots_kw.min(0) + 1e-9, knots_kw.max(0))
        below = knots_kw < inside_kw
        return np.where(below, knots_kw, knots_kw.min(0)).max(0), np.where(below, knots_kw.max(0), knots_kw).min(0)

    def inflow_kw(self, power_kw: Array) -> Array:
        return (self.filled_kw(power_kw) * self.yields).sum((0, 1)) + self.idle_kw


def _knots_kw(model: ElectricStore, sign: int, segments: int) -> Array:
    limit_kw = model.charge_limit_kw if sign > 0 else model.discharge_limit_kw
    corners_kw = [sign * p_kw for p_kw, _ in model.loss_kw.points if 0 < sign * p_kw < limit_kw]
    return sign * np.union1d(np.linspace(0, limit_kw, segments + 1 if model.loss_kw.a else 2), corners_kw)


class Converter:
    """The power runs through the segments, each with its own yield.

    The curve is concave, so a solver fills the segments in order for as long as stored energy is worth something.
    When it is not, as at a negative price, it would charge and discharge at once, to burn energy. The binaries that
    forbid this (δᵇ in Parisio and Glielmo, eq. 3) are added only for the stores whose solution does it.
    """

    def __init__(self, program: Program, curves: LossSegments, exact: Mask, usable: Any = True) -> None:
        """`exact` marks the steps in which no energy may be burnt, and `usable` those in which a store is there."""
        self._program, self.curves, self._exact = program, curves, exact & usable
        self._exists = (curves.widths_kw > 0) & usable
        shape = (*curves.widths_kw.shape[:-1], len(exact))
        self.segments_kw = program.variables(shape, 0, curves.widths_kw, self._exists)
        self.discharge_kw, self.charge_kw = self.segments_kw[_DISCHARGING].sum(), self.segments_kw[_CHARGING].sum()
        self.power_kw = self.charge_kw - self.discharge_kw
        self.inflow_kw: Terms = (self.segments_kw * curves.yields).sum().sum() + curves.idle_kw
        self._is_straight = shape[1] == 1
        program.refine(self._forbid_waste)

    def _forbid_waste(self, solution: Solution) -> bool:
        if self._is_straight and not np.count_nonzero(np.minimum(*solution.values(self.segments_kw)) > 1e-9):
            return False
        wasted_kw = self.curves.inflow_kw(solution.values(self.power_kw)) - solution.values(self.inflow_kw)
        if not (wasting := (wasted_kw > _WASTE_KW) & self._exact).any():
            return False
        ordered = wasting.any(axis=1, keepdims=True) & self._exact
        self._exact = self._exact & ~ordered
        program, segments_kw, widths_kw = self._program, self.segments_kw, self.curves.widths_kw
        where = self._exists & ordered
        used = program.switches(where.shape, where, guess=self.curves.filled_kw(solution.values(self.power_kw)) > 0)
        program.require(segments_kw <= widths_kw * used, where)
        program.require(used[_CHARGING, 0] + used[_DISCHARGING, 0] <= 1, ordered)
        program.require(segments_kw[:, :-1] >= widths_kw[:, :-1] * used[:, 1:], where[:, 1:])
        return True
