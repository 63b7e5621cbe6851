"""Demand charges in a plan: the peak that the month has set is free to use, and a higher one is paid in full."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from agents.optimisation.program import Program, Solution
from agents.optimisation.terms import Terms
from agents.planning.bills.meter import PlannedMeter
from agents.planning.window import Window
from cosim.billing.tariff import Blocks, PeakCharge, Ratchet, Tier, blocks_of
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


class _RatchetFloors:
    """What a ratchet makes of the peaks that were metered, and of those that a window plans."""

    def __init__(
        self,
        program: Program,
        window: Window,
        meter: PlannedMeter,
        import_kw: Terms,
        ratchet: Ratchet,
        at_any_time: PeakCharge,
    ) -> None:
        scenario, reading, charges = window.scenario, meter.reading, meter.member.charges
        self._program = program
        self._ratchet = ratchet
        self._metered_kw = reading.monthly_peaks_kw if reading else ()
        # Ratcheted charges share their blocks with the peak at any time, so any of them has the open one.
        same = next(number for number, charge in enumerate(charges.peaks if charges else ()) if charge.ratcheted)
        blocks = blocks_of(at_any_time, scenario.clock, scenario.grid_step)
        means = _block_means(window, import_kw, blocks, (reading.until, reading.open_kw_s[same]) if reading else None)
        self._planned_kw = {month: program.variables((1,)) for month in np.unique(means.month).tolist()}
        for month, peak_kw in self._planned_kw.items():
            program.require(means.kw <= peak_kw.sum(), means.month == month)

    def known_kw(self, month: int) -> float:
        """The floor that metered peaks have set for a month."""
        return self._ratchet.floor_kw(self._metered_kw, month)

    def hold(self, month: int, billed_kw: Terms) -> None:
        """Keep what a month bills above the floor that the planned peaks set."""
        for source, peak_kw in self._planned_kw.items():
            if self._ratchet.reaches(source, month):
                self._program.require(peak_kw * self._ratchet.share <= billed_kw)

    def pay_after_the_window(self, charge: PeakCharge, months: set[int], expected_kw: float) -> None:
        """Pay for the floors that the planned peaks set in the later months of the run.

        Such a month is expected to peak as it did a year before, or else as the present month does.
        """
        known_kw = self._ratchet.peaks_kw(self._metered_kw)
        usual_kw = max([expected_kw, *self._metered_kw[-1:]])
        for month in sorted(months - self._planned_kw.keys()):
            free_kw = max(self.known_kw(month), known_kw.get(month - 12, usual_kw))
            if free_kw < math.inf and any(self._ratchet.reaches(source, month) for source in self._planned_kw):
                self.hold(month, _paid_peak_kw(self._program, charge.tiers, free_kw, 0, 1))


def pay_demand_charges(program: Program, window: Window, meter: PlannedMeter, import_kw: Terms) -> list[Billed]:
    """Add the cost of each demand charge to a program, given the import in each step of the window."""
    scenario, reading = window.scenario, meter.reading
    charges, months, billed = meter.member.charges, months_of(scenario.clock), []
    peaks_kw, floors = meter.rest_of_month.peaks_kw, None
    if charges and charges.ratchet and charges.billing_demand and any(charge.ratcheted for charge in charges.peaks):
        floors = _RatchetFloors(program, window, meter, import_kw, charges.ratchet, charges.billing_demand)
    for number, charge in enumerate(charges.peaks if charges else ()):
        blocks = blocks_of(charge, scenario.clock, scenario.grid_step)
        means = _block_means(window, import_kw, blocks, (reading.until, reading.open_kw_s[number]) if reading else None)
        peak_kw, sure_kw, per_kw = Terms(np.zeros(len(means.month))), np.zeros(len(means.month)), 0.0
        if floors and charge.ratcheted:
            floors.pay_after_the_window(charge, blocks.billed_months, peaks_kw[number] if peaks_kw else 0)
        for month in np.unique(means.month).tolist():
            rest_s = max(months.edges[month + 1] - min(window.edges[-1], window.horizon_end), 0)
            # If the days to come gain from a higher peak as this window does, they share its price.
            share = 1 / (1 + _LIKE_DAYS * rest_s / (min(window.edges[-1], window.horizon_end) - window.edges[0]))
            set_kw = reading.peak_kw[number] if reading and reading.month == month else 0.0
            expected_kw = peaks_kw[number] if peaks_kw and rest_s >= _LEAST_REST else 0
            if expected_kw == math.inf:
                set_kw = 0.0
            if floors and charge.ratcheted:
                set_kw = max(set_kw, floors.known_kw(month))
            billed_kw = _paid_peak_kw(program, charge.tiers, set_kw, expected_kw, share)
            if floors and charge.ratcheted:
                floors.hold(month, billed_kw)
            program.require(means.kw <= billed_kw, means.month == month)
            peak_kw += billed_kw * (means.month == month)
            sure_kw[means.month == month] = level_kw = max(set_kw, expected_kw)
            per_kw = max(per_kw, next(_steps_up(charge.tiers, level_kw, 0, 1), (0, 0))[1])
        billed.append(Billed(means, peak_kw, sure_kw, per_kw))
    return billed


def _paid_peak_kw(program: Program, tiers: Sequence[Tier], set_kw: float, expected_kw: float, share: float) -> Terms:
    """A month's billed peak, of which the program pays what is above `set_kw`."""
    widths_kw, prices = np.array(list(_steps_up(tiers, set_kw, expected_kw, share))).T
    raised_kw = program.variables(prices.shape, 0, widths_kw)
    program.pay(prices, raised_kw)
    return raised_kw.sum() + set_kw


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
