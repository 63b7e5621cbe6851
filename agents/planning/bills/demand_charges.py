"""Demand charges in a plan: the peak that the month has set is free to use, and a higher one is paid in full."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.window import Window
from cosim.billing.tariff import Blocks, Tier, blocks_of
from cosim.clock import DAY, Array, Indices, Mask
from cosim.series.local_time import months_of

_LIKE_DAYS = 0.6
"""The share of the rest of a month that is taken to be like a day which would gain from a higher peak."""
_LEAST_REST = 5 * DAY


class _Means(NamedTuple):
    """The mean imports that a charge looks at."""

    kw: Terms
    month: Indices
    in_horizon: Mask
    parts: tuple[Indices, Indices]
    """For each part of a mean, the window's step and the mean's number."""


class Billed(NamedTuple):
    """One charge in a program."""

    means: _Means
    peak_kw: Terms
    """For each mean, the peak of its month."""
    sure_kw: Array
    """For each mean, the peak that its month has set or is expected to."""
    per_kw: float
    """The price of the first kW above that."""

    def highest_kw(self, solution: Solution) -> float:
        """Of the means within the horizon."""
        return float(solution.values(self.means.kw)[self.means.in_horizon].max(initial=0))

    def room_kw(self, solution: Solution, steps: int) -> Array:
        """How much more each of the window's steps could import without raising a peak."""
        return self._least_by_step(solution.values(self.peak_kw - self.means.kw), steps).clip(0)

    def free_kw(self, steps: int) -> Array:
        """For each of the window's steps, the import that the month pays for in any case."""
        return self._least_by_step(self.sure_kw, steps)

    def _least_by_step(self, by_mean: Array, steps: int) -> Array:
        """Infinite for a step that the charge does not count."""
        (step, mean), least = self.means.parts, np.full(steps, np.inf)
        np.minimum.at(least, step, by_mean[mean])
        return least


def pay_demand_charges(program: Program, window: Window, import_kw: Terms) -> list[Billed]:
    scenario, reading = window.seen.site.scenario, window.seen.meter
    charges, months, billed = scenario.market.charges, months_of(scenario.clock), []
    peaks_kw = window.rest_of_month.peaks_kw
    for number, charge in enumerate(charges.peaks if charges else ()):
        blocks = blocks_of(charge, scenario.clock, scenario.grid_step)
        means = _block_means(window, import_kw, blocks, (reading.until, reading.open_kw_s[number]) if reading else None)
        peak_kw, sure_kw, per_kw = Terms(np.zeros(len(means.month))), np.zeros(len(means.month)), 0.0
        for month in np.unique(means.month).tolist():
            rest_s = max(months.edges[month + 1] - min(window.edges[-1], window.horizon_end), 0)
            # If the days to come gain from a higher peak as this window does, they share its price.
            share = 1 / (1 + _LIKE_DAYS * rest_s / (min(window.edges[-1], window.horizon_end) - window.edges[0]))
            set_kw = reading.peak_kw[number] if reading and reading.month == month else 0.0
            expected_kw = peaks_kw[number] if peaks_kw and rest_s >= _LEAST_REST else 0
            if expected_kw == math.inf:
                set_kw = 0.0
            widths_kw, prices = np.array(list(_steps_up(charge.tiers, set_kw, expected_kw, share))).T
            raised_kw = program.variables(prices.shape, 0, widths_kw)
            program.pay(prices, raised_kw)
            program.require(means.kw <= raised_kw.sum() + set_kw, means.month == month)
            peak_kw += (raised_kw.sum() + set_kw) * (means.month == month)
            sure_kw[means.month == month] = level_kw = max(set_kw, expected_kw)
            per_kw = max(per_kw, next(_steps_up(charge.tiers, level_kw, 0, 1), (0, 0))[1])
        billed.append(Billed(means, peak_kw, sure_kw, per_kw))
    return billed


def _steps_up(tiers: Sequence[Tier], set_kw: float, expected_kw: float, share: float) -> Iterator[tuple[float, float]]:
    """The widths and prices of the stretches above the set peak. A tier that gets cheaper counts once it is reached."""
    below_kw, price = set_kw, 0.0
    for tier in tiers:
        up_to_kw = math.inf if tier is tiers[-1] else tier.up_to
        for end_kw, part in ((min(expected_kw, up_to_kw), share), (up_to_kw, 1.0)):
            if end_kw > below_kw:
                price = max(price, tier.price * part)
                yield end_kw - below_kw, price
                below_kw = end_kw


def _block_means(window: Window, import_kw: Terms, blocks: Blocks, metered: tuple[float, float] | None) -> _Means:
    """`metered` is the time of the last reading, and the kilowatt-seconds in the block that was open then."""
    edges = window.edges
    first, last = blocks.edges.searchsorted(edges[0], "right") - 1, blocks.edges.searchsorted(edges[-1])
    cuts = np.union1d(edges, blocks.edges[first + 1 : last])
    step, block = edges.searchsorted(cuts[:-1], "right") - 1, blocks.edges.searchsorted(cuts[:-1], "right") - 1
    past_s = past_kw_s = 0.0
    if metered and blocks.edges[first] < metered[0] <= edges[0]:
        past_s, past_kw_s = metered[0] - blocks.edges[first], metered[1]

    # Of the blocks that lie wholly inside one step and month, one stands for all.
    whole = (np.bincount(block - first)[block - first] == 1) & ((block > first) | (past_s == 0))
    kept = np.flatnonzero(blocks.counted[block])
    alike = np.where(whole, step * (blocks.month[-1] + 1) + blocks.month[block], -1 - np.arange(len(step)))
    kept = kept[np.sort(np.unique(alike[kept], return_index=True)[1])]
    numbers, firsts, rows = np.unique(block[kept], return_index=True, return_inverse=True)
    step, seconds, is_open = step[kept], np.diff(cuts)[kept], numbers == first
    if whole[kept].all():
        mean_kw = import_kw[step]
    else:
        kw_s = (import_kw[step[:, None]] * seconds[:, None]).sum_by(rows, len(numbers))[:, 0]
        mean_kw = (kw_s + past_kw_s * is_open) / (np.bincount(rows, seconds) + past_s * is_open)
    return _Means(mean_kw, blocks.month[numbers], window.in_horizon[step[firsts]], (step, rows))
