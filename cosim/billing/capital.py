"""Investments as yearly amounts, and the project's cost over its life."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from cosim.billing.cash_flow import CashFlow
from cosim.clock import Array

YEAR_H = 365 * 24
_ROUNDING = 1e-9

DeviceUse = Mapping[str, Mapping[str, float]]
"""The `running_hours` and `cycles` of a run, each by the device's name."""


def annuity_factor(discount_rate: float, years: float) -> float:
    """The share of an outlay to pay at the end of each year: r / (1 − (1 + r)⁻ⁿ). `years` may be infinite."""
    return discount_rate / -math.expm1(-years * math.log1p(discount_rate)) if discount_rate else 1 / years


class Outlay(NamedTuple):
    """What one device costs to buy and to keep, and how long it lasts. A life that is not given is infinite."""

    device: str
    parts: tuple[tuple[float, float], ...]
    """The price and the yearly upkeep: whatever its size, for its kW, and for its kWh."""
    kw: float
    """0 unless it is priced by the kW."""
    kwh: float
    life_years: float
    life_hours: float
    life_cycles: float

    def lasts_years(self, use: DeviceUse, run_years: float) -> float:
        """The time until the first of its lives is over, at the rate of use in a run of `run_years`."""
        lives = [self.life_years]
        for life, measure in ((self.life_hours, "running_hours"), (self.life_cycles, "cycles")):
            if life < math.inf and (used := use[measure].get(self.device, 0)) > 0:
                lives.append(life / used * run_years)
        return min(lives)


class Capital(NamedTuple):
    """A scenario's investments, and the terms on which they are counted."""

    outlays: Sequence[Outlay]
    discount_rate: float = 0
    years: int | None = None
    """The project's life."""
    escalation: float = 0
    """The yearly rise of the running costs, from the first year to the second and so on."""

    def appraise(
        self, adjusted_cost: float, load_kwh: float, hours: float, use: DeviceUse
    ) -> tuple[dict[str, float], CashFlow | None]:
        """Scale a run to a year, and repeat that year over the project's life.

        Args:
            adjusted_cost: The KPI of the run, as is `load_kwh`.
            hours: The length of the run.
            use: What the run has used up of the devices' lives.

        Returns:
            The KPIs of investments, and the cash flow if the project has `years`.
        """
        run_years = hours / YEAR_H
        lives = [outlay.lasts_years(use, run_years) for outlay in self.outlays]
        prices = [sum(price for price, _ in outlay.parts) for outlay in self.outlays]
        upkeep = sum(upkeep for outlay in self.outlays for _, upkeep in outlay.parts)
        annuity = sum(
            price * annuity_factor(self.discount_rate, life) for price, life in zip(prices, lives, strict=True)
        )
        kpis = {
            "capital_cost": (annuity + upkeep) * run_years,
            "total_cost": adjusted_cost + (annuity + upkeep) * run_years,
            "investment": float(sum(prices)),
            "running_cost_per_year": adjusted_cost / (run_years or math.nan) + upkeep,
        }
        if self.years is None or not hours:
            return kpis, None
        replacement, replacement_now, salvage = _renewals(
            np.array(prices), np.array(lives), self.years, self.discount_rate
        )
        years = np.arange(self.years + 1.0)
        running = kpis["running_cost_per_year"] * (1 + self.escalation) ** (years - 1) * (years > 0)
        discount = (1 + self.discount_rate) ** -years
        kpis["npc"] = float(kpis["investment"] + replacement_now + running @ discount - salvage * discount[-1])
        kpis["lcoe"] = kpis["npc"] / float(load_kwh / run_years * discount[1:].sum() or math.nan)
        return kpis, CashFlow(
            investment=(kpis["investment"] * (years == 0)).tolist(),
            replacement=replacement.tolist(),
            running=(running + 0.0).tolist(),
            salvage=(0.0 - salvage * (years == self.years)).tolist(),
            discount_rate=self.discount_rate,
        )


def _renewals(prices: Array, lives: Array, years: int, discount_rate: float) -> tuple[Array, float, float]:
    """What replacements cost in each year from 0, their present value, and the value of the lives left at the end."""
    lives_used = np.arange(years + 1)[:, None] / lives
    count = np.maximum(np.ceil(lives_used[-1] - _ROUNDING) - 1, 0)
    bought_by = np.minimum(np.floor(lives_used + _ROUNDING), count)
    discounted_count = count
    if discount_rate:
        # The sum of q + q² + ... over the replacements, where q discounts over one life.
        log_q = -np.minimum(lives, years) * math.log1p(discount_rate)
        discounted_count = np.exp(log_q) * np.expm1(count * log_q) / np.expm1(log_q)
    left = np.maximum(count + 1 - lives_used[-1], 0)
    return np.diff(bought_by, axis=0, prepend=0) @ prices, float(discounted_count @ prices), float(left @ prices)


def payback_years(kpis: Mapping[str, float], reference: Mapping[str, float]) -> float:
    """The further outlay over what it saves in a year, undiscounted. Infinite if it saves nothing; NaN without one."""
    outlay = kpis.get("investment", math.nan) - reference.get("investment", math.nan)
    if not outlay > 0:
        return math.nan
    saving = reference["running_cost_per_year"] - kpis["running_cost_per_year"]
    return outlay / saving if saving > 0 else math.inf
