"""A project's costs by year, and its return against another project."""

import math
from dataclasses import dataclass

import numpy as np

from cosim.clock import Array

PARTS = ("investment", "replacement", "running", "salvage", "total")


@dataclass(frozen=True)
class CashFlow:
    """Undiscounted costs by year. Year 0 is the day on which the project is built, and salvage is negative."""

    investment: list[float]
    replacement: list[float]
    running: list[float]
    salvage: list[float]
    discount_rate: float

    @property
    def total(self) -> list[float]:
        return np.sum([self.investment, self.replacement, self.running, self.salvage], axis=0).tolist()

    def savings(self, baseline: "CashFlow") -> Array:
        """How much less than `baseline` it costs in each year, undiscounted."""
        return np.subtract(baseline.total, self.total)

    def discounted(self, amounts: Array) -> Array:
        """The present value of an amount at the end of each year."""
        return amounts / (1 + self.discount_rate) ** np.arange(len(amounts))

    def returns(self, baseline: "CashFlow") -> dict[str, float]:
        """The KPIs `irr` and `discounted_payback_years`. They are NaN unless it costs more to build than `baseline`."""
        savings = self.savings(baseline)
        if savings[0] >= 0:
            return {"irr": math.nan, "discounted_payback_years": math.nan}
        return {"irr": _internal_rate(savings), "discounted_payback_years": _paid_back(self.discounted(savings))}


def _internal_rate(savings: Array) -> float:
    """The rate at which their present value is 0. Of several it is the nearest to 0, and NaN if there is none."""
    significant = np.where(np.abs(savings) > 1e-9 * np.abs(savings).max(), savings, 0)
    discounts = np.roots(significant[::-1])
    rates = 1 / discounts.real[(np.abs(discounts.imag) < 1e-9) & (discounts.real > 0)] - 1
    return float(min(rates, key=abs, default=math.nan))


def _paid_back(savings: Array) -> float:
    """The time from which their sum stays above 0, if each comes in evenly over its year. Infinite if it never does."""
    balance = np.cumsum(savings)
    last_in_debt = int(np.flatnonzero(balance < -1e-9 * abs(savings[0]))[-1])
    if last_in_debt == len(savings) - 1:
        return math.inf
    return last_in_debt - float(balance[last_in_debt] / savings[last_in_debt + 1])
