"""The physics of an electrical store, for one device or for arrays of them. Plant and planners share it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from itertools import pairwise
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from cosim.clock import Array
from cosim.parameters import Magnitude, Parameters

Values = Any  # a float, or an array with one for each device


class Losses(Parameters):
    """Losses in kW that are taken from the store: a·p² + b·|p| + c, or a table. p is the power at the terminals."""

    a: Magnitude = 0
    """Per kW."""
    b: Magnitude = 0
    """A share of the power."""
    c: Magnitude = 0
    """In kW, also when idle."""
    points: list[tuple[float, Magnitude]] = []
    """In place of `a`, `b` and `c`: any convex curve, as pairs `[p_kw, loss_kw]` that straight lines join."""

    @model_validator(mode="after")
    def _table_is_convex(self) -> Self:
        if not self.points:
            return self
        if self.a or self.b or self.c:
            raise ValueError("takes either `points`, or `a`, `b` and `c`")
        self.points.sort()
        if len(self.points) < 2 or len(dict(self.points)) < len(self.points):
            raise ValueError("`points` needs two or more pairs [p_kw, loss_kw], each at a power of its own")
        for (at_kw, _), ((before, _), (after, _)) in zip(self.points[1:], pairwise(self.lines), strict=False):
            if after < before - 1e-9:
                raise ValueError(f"is not convex: at {at_kw:g} kW its slope falls from {before:.4g} to {after:.4g}")
        return self

    @property
    def lines(self) -> list[tuple[float, float]]:
        """The slope of each piece of the table, and its loss at 0 kW."""
        slopes = [(loss_b - loss_a) / (p_b - p_a) for (p_a, loss_a), (p_b, loss_b) in pairwise(self.points)]
        return [(slope, loss - slope * p_kw) for slope, (p_kw, loss) in zip(slopes, self.points, strict=False)]


@dataclass(frozen=True)
class Conversion:
    """From the power at the terminals, positive when charging, to the power that reaches the store."""

    charge_efficiency: Values
    discharge_efficiency: Values
    quadratic: Values
    linear: Values
    constant_kw: Values
    lines: Sequence[tuple[Values, Values]] = ()
    """A convex table of further losses, as the slope and the kW at 0 of each piece. The loss is the greatest."""

    @staticmethod
    def of_many(conversions: Sequence["Conversion"]) -> "Conversion":
        numbers = [field.name for field in fields(Conversion) if field.name != "lines"]
        columns = {name: np.array([getattr(c, name) for c in conversions]) for name in numbers}
        lines = np.zeros((max((len(c.lines) for c in conversions), default=0), 2, len(conversions)))
        for i, conversion in enumerate(conversions):
            if conversion.lines:
                lines[: len(conversion.lines), :, i] = conversion.lines
        return Conversion(**columns, lines=[(slope, at_zero_kw) for slope, at_zero_kw in lines])

    def inflow_kw(self, p_kw: Values) -> Values:
        converted_kw = np.where(p_kw > 0, p_kw * self.charge_efficiency, p_kw / self.discharge_efficiency)
        if self.lines:
            converted_kw -= reduce(np.maximum, (slope * p_kw + at_zero_kw for slope, at_zero_kw in self.lines))
        if not self._has_curve:
            return converted_kw
        return converted_kw - self.quadratic * p_kw**2 - self.linear * np.abs(p_kw) - self.constant_kw

    def terminal_kw(self, inflow_kw: Values) -> Values:
        """The inverse of `inflow_kw`. An inflow that no power gives maps to infinity."""
        if not (self._has_curve or self.lines):
            return np.where(inflow_kw > 0, inflow_kw / self.charge_efficiency, inflow_kw * self.discharge_efficiency)
        return reduce(np.maximum, (self._terminal_kw(inflow_kw, *line) for line in self.lines or [(0, 0)]))

    @cached_property
    def _has_curve(self) -> bool:
        """Most stores have only their efficiencies, and are worked out in a third of the time."""
        return bool(np.any([self.quadratic, self.linear, self.constant_kw]))

    def _terminal_kw(self, inflow_kw: Values, loss_slope: Values, at_zero_kw: Values) -> Values:
        net_kw = inflow_kw + (self.constant_kw + at_zero_kw)
        charging, discharging = self.charge_efficiency - self.linear, 1 / self.discharge_efficiency + self.linear
        slope = np.where(net_kw > 0, charging, discharging) - loss_slope
        # The smaller root of slope·p − a·p² = net, in the form that stays exact as a goes to 0.
        discriminant = slope**2 - 4 * self.quadratic * net_kw
        return np.where(discriminant < 0, np.inf, 2 * net_kw / (slope + np.sqrt(np.abs(discriminant))))


def decay(self_discharge_per_h: Values, hours: Values) -> tuple[Array, Array]:
    """The share of the stored energy that is left after `hours`, and the kWh left then of each kW of inflow.

    This solves the decay exactly, so the outcome does not depend on the step.
    """
    rate = -np.log1p(-self_discharge_per_h)
    return np.exp(-rate * hours), np.where(rate > 0, -np.expm1(-rate * hours) / np.maximum(rate, 1e-300), hours)
