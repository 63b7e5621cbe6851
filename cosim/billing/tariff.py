"""The parts of a bill that a price for each moment cannot express: tiers, demand charges, fixed and least amounts."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from math import inf
from typing import NamedTuple

import numpy as np

from cosim.billing.amounts import Amount, larger, smaller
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
    """`up_to` counts for each kW of the month's billing demand."""


def charge(tiers: Sequence[Tier], amount: Amount) -> Amount:
    """What an amount costs. The last tier has no end."""
    total = below = 0.0
    for tier in tiers[:-1]:
        reached = smaller(amount, tier.up_to)
        total, below = total + tier.price * (reached - below), reached
    return total + tiers[-1].price * (amount - below)


def in_kwh(tiers: Sequence[Tier], days: float, peak_kw: Amount) -> list[Tier]:
    """One month's tiers, with all their ends in kWh.

    A tier in kWh per kW may be the heading of a block, whose steps are the plain tiers after it. It is one if such
    a tier comes again later, or if it has no price or no end of its own. Otherwise the plain tiers follow it.

    Args:
        days: The days of the month that are billed.
        peak_kw: The month's billing demand.
    """
    found: list[Tier] = []
    block_kwh = inf
    for number, tier in enumerate(tiers):
        up_to, later = tier.up_to * (days if tier.daily else 1), [each.per_peak_kw for each in tiers[number + 1 :]]
        if tier.per_peak_kw:
            up_to, block_kwh = up_to * peak_kw if up_to < inf else inf, inf
            if later and not later[0] and (any(later) or not tier.price or tier.up_to == inf):
                block_kwh = up_to
                continue
        found.append(Tier(tier.price, larger(smaller(up_to, block_kwh), found[-1].up_to if found else 0), tier.sell))
    return found


@dataclass(frozen=True, eq=False)
class EnergyCharge:
    """The prices of energy, by period and tier."""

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
    so_far_kwh: float = 0.0
    """Imported in the month of the start, before the run. It has been billed."""
    so_far_days: float = 0.0
    """The days in which it was."""

    def heir(self, period: int, month: int) -> int:
        """The period that takes over a surplus after a month, from 1: the one at the same time of day, as in SAM."""
        before, after = self.weekday_periods[month - 1], self.weekday_periods[month % 12]
        return next((after[hour] for hour in (0, 5, 11, 17) if before[hour] == period), period)


class Blocks(NamedTuple):
    """The spans over which a demand charge takes the mean import."""

    edges: Array
    counted: Mask
    month: Indices

    @property
    def billed_months(self) -> set[int]:
        """The months of the run in which the charge applies."""
        return set(np.unique(self.month[self.counted]).tolist())


@dataclass(frozen=True, eq=False)
class PeakCharge:
    """A demand charge."""

    name: str
    applies: Steps
    """1 while it does, and else 0."""
    tiers: Sequence[Tier]
    interval: int
    ratcheted: bool = False
    """It bills at least the floor of the tariff's ratchet, in each month in which it applies."""
    so_far_kw: float = 0.0
    """Its peak in the month of the start, before the run."""


@dataclass(frozen=True)
class Ratchet:
    """A floor under the billing demand: a share of the highest peak of earlier months.

    Months are numbered from 0 for the first of the run, so those before it are negative.
    """

    share: float
    months: int
    """How many months it looks back."""
    counted: Sequence[bool]
    """For twelve months from the first of the run, whether their peaks count."""
    earlier_kw: Sequence[float] = ()
    """The peaks of the months before the run, the latest last."""

    def reaches(self, source: int, month: int) -> bool:
        """Whether the peak of `source` counts for the floor of `month`."""
        return 0 < month - source <= self.months and self.counted[source % 12]

    def peaks_kw(self, metered_kw: Sequence[float]) -> dict[int, float]:
        """The known peaks by month, given those of the run so far."""
        return dict(enumerate([*self.earlier_kw, *metered_kw], -len(self.earlier_kw)))

    def floor_kw(self, metered_kw: Sequence[Amount], month: int) -> Amount:
        """The least billing demand of a month, given the peaks of the run so far."""
        peaks_kw = self.peaks_kw(metered_kw)
        return self.share * reduce(larger, (kw for source, kw in peaks_kw.items() if self.reaches(source, month)), 0.0)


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
    """All that is billed beyond a price for each moment."""

    energy: EnergyCharge | None = None
    """Without one, the market's prices hold."""
    peaks: Sequence[PeakCharge] = ()
    billing_demand: PeakCharge | None = None
    """The peak at any time, without a price. It is metered for a ratchet, and for tiers in kWh per kW."""
    ratchet: Ratchet | None = None
    fixed_per_month: float = 0
    fixed_per_day: float = 0
    least_per_month: float = 0
    least_per_day: float = 0
    least_per_year: float = 0
