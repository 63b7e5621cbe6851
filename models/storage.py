"""The physics of an electrical store, for one device or for arrays of them. Plant and planners share it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from cosim.clock import Array

Values = Any  # a float, or an array with one for each device


@dataclass(frozen=True)
class Conversion:
    """From the power at the terminals, positive when charging, to the power that reaches the store."""

    charge_efficiency: Values
    discharge_efficiency: Values
    quadratic: Values
    linear: Values
    constant_kw: Values

    @staticmethod
    def of_many(conversions: Sequence["Conversion"]) -> "Conversion":
        return Conversion(*(np.array([getattr(c, field.name) for c in conversions]) for field in fields(Conversion)))

    def inflow_kw(self, p_kw: Values) -> Values:
        converted_kw = np.where(p_kw > 0, p_kw * self.charge_efficiency, p_kw / self.discharge_efficiency)
        return converted_kw - self.quadratic * p_kw**2 - self.linear * np.abs(p_kw) - self.constant_kw

    def terminal_kw(self, inflow_kw: Values) -> Values:
        """The inverse of `inflow_kw`. An inflow that no power gives maps to infinity."""
        net_kw = inflow_kw + self.constant_kw
        slope = np.where(net_kw > 0, self.charge_efficiency - self.linear, 1 / self.discharge_efficiency + self.linear)
        # The smaller root of slope·p − a·p² = net, in the form that stays exact as a goes to 0.
        discriminant = slope**2 - 4 * self.quadratic * net_kw
        return np.where(discriminant < 0, np.inf, 2 * net_kw / (slope + np.sqrt(np.abs(discriminant))))


def decay(self_discharge_per_h: Values, hours: Values) -> tuple[Array, Array]:
    """The share of the stored energy that is left after `hours`, and the kWh left then of each kW of inflow.

    This solves the decay exactly, so the outcome does not depend on the step.
    """
    rate = -np.log1p(-self_discharge_per_h)
    return np.exp(-rate * hours), np.where(rate > 0, -np.expm1(-rate * hours) / np.maximum(rate, 1e-300), hours)
