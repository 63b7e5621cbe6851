"""The parts of a bill that a price for each moment cannot express: tiers, demand charges, fixed and least amounts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np

from cosim.clock import DAY, Array, Clock, Indices, Mask
from cosim.series.local_time import cells, months_of
from cosim.series.series import Steps


class Tier(NamedTuple):
    """A price that holds up to an amount in the month: kWh, or for a demand charge kW."""

    price: float
    up_to: float = inf
    sell: float = 0
    daily: bool = False
    """`up_to` counts for each day."""
    per_peak_kw: bool = False
    """`up_to` counts for each kW of the month's peak."""


def charge(tiers: Sequence[Tier], amount: float) -> float:
    """What an amount costs. The last tier has no end."""
    total, below = 0.0, 0.0
    for tier in tiers[:-1]:
        if amount <= tier.up_to:
            return total + tier.price * (amount - below)
        total, below = total + tier.price * (tier.up_to - below), tier.up_to
    return total + tiers[-1].price * (amount - below)


def in_kwh(tiers: Sequence[Tier], days: float, peak_kw: float) -> list[Tier]:
    """One month's tiers. Plain tiers that follow one in kWh per kW are steps inside that one's block."""
    found: list[Tier] = []
    block_kwh = inf
    for tier, following in zip(tiers, [*tiers[1:], None], strict=True):
        up_to = tier.up_to * (days if tier.daily else 1)
        if tier.per_peak_kw:
            block_kwh = up_to = up_to * peak_kw if up_to < inf else inf
            if following and not following.per_peak_kw:
                continue
        found.append(Tier(tier.price, max(min(up_to, block_kwh), found[-1].up_to if found else 0), tier.sell))
    return found


@dataclass(frozen=True, eq=False)
class EnergyCharge:
    periods: Steps
    """The number of the period at each moment."""
    tiers: Sequence[Sequence[Tier]]
    """For each period. They count the month's energy in all periods together."""
    net_metering: bool
    """Exports are set against imports of the same period. A surplus is carried on until the end of December."""
    weekday_periods: Sequence[Sequence[int]]
    """For each month from January, the period of each hour of a weekday."""
    assumed: bool = False
    """The tariff does not say that it has net metering."""

    def heir(self, period: int, month: int) -> int:
        """The period that takes over a surplus after a month, from 1: the one at the same time of day, as in SAM."""
        before, after = self.weekday_periods[month - 1], self.weekday_periods[month % 12]
        return next((after[hour] for hour in (0, 5, 11, 17) if before[hour] == period), period)


class Blocks(NamedTuple):
    """The spans over which a demand charge takes the mean import."""

    edges: Array
    counted: Mask
    month: Indices


@dataclass(frozen=True, eq=False)
class PeakCharge:
    """A demand charge."""

    name: str
    applies: Steps
    """1 while it does, and else 0."""
    tiers: Sequence[Tier]
    interval: int


@lru_cache(maxsize=32)
def blocks_of(peak: PeakCharge, clock: Clock, grid_step: int) -> Blocks:
    """Fixed blocks on the local clock, or the grid's steps if those are longer."""
    months, applies = months_of(clock), peak.applies
    if grid_step > peak.interval:
        steps = clock.edges(grid_step, 0, clock.count(grid_step))
        edges = np.unique(np.concatenate([steps, months.edges, applies.changes(0, clock.duration)]))
    else:
        edges = cells(clock, range(0, DAY, peak.interval)).edges
    return Blocks(edges, applies.means(edges) > 1e-9, months.edges.searchsorted(edges[:-1], "right") - 1)


@dataclass(frozen=True, eq=False)
class Tariff:
    energy: EnergyCharge | None = None
    """Without one, the market's prices hold."""
    peaks: Sequence[PeakCharge] = ()
    fixed_per_month: float = 0
    fixed_per_day: float = 0
    least_per_month: float = 0
    least_per_day: float = 0
    least_per_year: float = 0
