"""Investments as yearly amounts, and the time in which one pays back."""

import math
from collections.abc import Mapping
from typing import NamedTuple

YEAR_H = 365 * 24


def annuity_factor(discount_rate: float, years: float) -> float:
    """The share of an outlay to pay at the end of each year: r / (1 − (1 + r)⁻ⁿ)."""
    return discount_rate / -math.expm1(-years * math.log1p(discount_rate)) if discount_rate else 1 / years


class Capital(NamedTuple):
    outlay: float
    annuity_per_year: float
    upkeep_per_year: float

    def kpis(self, adjusted_cost: float, hours: float) -> dict[str, float]:
        capital_cost = (self.annuity_per_year + self.upkeep_per_year) * hours / YEAR_H
        return {
            "capital_cost": capital_cost,
            "total_cost": adjusted_cost + capital_cost,
            "investment": self.outlay,
            "running_cost_per_year": adjusted_cost * YEAR_H / (hours or math.nan) + self.upkeep_per_year,
        }


def payback_years(kpis: Mapping[str, float], reference: Mapping[str, float]) -> float:
    """The further outlay over what it saves in a year, undiscounted. Infinite if it saves nothing; NaN without one."""
    outlay = kpis.get("investment", math.nan) - reference.get("investment", math.nan)
    if not outlay > 0:
        return math.nan
    saving = reference["running_cost_per_year"] - kpis["running_cost_per_year"]
    return outlay / saving if saving > 0 else math.inf
