"""The steps of a program: the planner's own, cut where a limit needs it, and a tail beyond the horizon."""

import math
from dataclasses import replace

import numpy as np

from agents.planning.batch import BatchView
from agents.planning.bills.meter import peak_charges
from agents.planning.block import Block
from agents.planning.inputs import has_exact_forecasts
from agents.planning.planned_devices import PlannedDevices
from agents.planning.schedule import as_terms
from agents.planning.window import Window
from cosim.billing.members import LIMITS
from cosim.clock import DAY, HOUR, Array
from cosim.grid import CONNECTION_LIMITS

_PEAK_SIGHT = 12 * HOUR
"""A plan leaves the stores enough to hold a billed peak for so long after its last step that is carried out."""
_TAIL_STEP = 900
_FAR_EDGES = np.array([6 * HOUR, DAY])
_MOST_SWINGS = 200
_MOST_PARTS = 384
"""Into which the steps that are carried out are cut, and likewise all later ones."""


def with_all_steps(window: Window, roster: PlannedDevices, limited: bool, holds_network: bool = False) -> Window:
    """The window with its tail and its cuts.

    Args:
        limited: Devices compete for something: a limit of the grid, or an island's supply.
        holds_network: Each step costs a power flow. So a faster agent below takes over the swings inside a step where
            the forecast does not know them, or where they are very many.
    """
    window, moments = _with_tail(window, roster, limited)
    if limited:
        window = _cut_where_draws_change(window, roster, moments, holds_network and roster.has_faster_agent)
    edges = window.edges
    for batch in roster.batches:
        if window.resolution % batch.hold and (batch.flexible or not batch.block.expect):
            taken_up = np.ceil(window.edges[window.edges <= window.forecast_end] / batch.hold) * batch.hold
            edges = np.union1d(edges, taken_up[taken_up < min(edges[-1], window.forecast_end)])
        if (under_way := window.inputs.under_way(batch.group)) and under_way.end < edges[-1]:
            edges = np.union1d(edges, under_way.end)
    return window if len(edges) == len(window.edges) else window.with_edges(edges)


def _with_tail(window: Window, roster: PlannedDevices, limited: bool) -> tuple[Window, Array]:
    """The tail reaches the last deadline. Also gives the moments at which duties begin and end.

    Where devices compete, or a tank serves a demand, it has even steps with forecasts until a day from now, and on to
    each deadline in the day after the horizon. Else, and beyond that, a few long steps at mean values do.
    """
    site, now, end = window.site, window.edges[0], window.edges[-1]
    flexible = [batch for batch in roster.batches if batch.flexible]
    has_forecasts = limited or any(batch.block.serves_demand for batch in flexible)
    sight = max(end, now + DAY) if has_forecasts else end
    duties, longest_s = [], Block.longest_tail_s
    for batch in flexible:
        duties += (own := list(batch.block.duties(BatchView(batch, window), sight)))
        longest_s = max(longest_s, batch.block.longest_tail_s) if own else longest_s
    if limited:
        duties += [(now, math.ceil(end / batch.hold) * batch.hold) for batch in flexible if end % batch.hold]
    if flexible and peak_charges(site):
        kept_until = min(window.edges[window.applied] + _PEAK_SIGHT, site.clock.duration)
        duties += [(now, kept_until)] * bool(kept_until > end)
    duties += [(now, window.least_end)] * bool(window.least_end > end)
    in_outage = roster.has_island and not site.scenario.grid.islanded
    if not (duties or in_outage):
        return replace(window, resolution=site.step), np.empty(0)

    deadlines = np.array([sight, *(duty[-1] for duty in duties)], dtype=float)
    last = min(site.clock.duration, end + longest_s)
    near_end = deadlines[deadlines < end + DAY].max() if has_forecasts else end
    near_end = min(math.ceil(near_end / site.step) * site.step, last)
    far_end = near_end if in_outage else min(max(deadlines.max(), near_end), last)
    step = math.ceil(_TAIL_STEP / site.step) * site.step
    near = np.arange(end // step + 1, near_end / step) * step
    far = near_end + _FAR_EDGES[(near_end + _FAR_EDGES < far_end) & limited]
    edges = np.unique(np.concatenate([window.edges, near, [near_end], far, [far_end]]))
    window = replace(window, edges=edges, horizon_end=end, forecast_end=near_end, resolution=site.step)
    return window, np.array([moment for duty in duties for moment in duty], dtype=float)


def _cut_where_draws_change(window: Window, roster: PlannedDevices, moments: Array, may_leave_swings: bool) -> Window:
    """A limit holds for each step of the grid, so the plan follows what arrives, leaves or jumps inside its steps."""
    site, now, end = window.site, window.edges[0], min(window.edges[-1], window.forecast_end)
    # An island balances at every step of a device, and a network is solved anew whenever a pump switches.
    has_pulses = site.scenario.grid.node_count > 1 and any(b.block.switches_in_step for b in roster.batches)
    steps = [batch.group.devices[0].step for batch in roster.batches] if roster.has_island or has_pulses else []
    steps += [
        batch.group.devices[0].step for batch in roster.batches if batch.flexible and batch.block.ramps_slowly(batch)
    ]
    unit = math.gcd(site.step, site.scenario.grid_step, *steps)
    if unit == site.step and not window.has_tail:
        return window
    applied_end = window.edges[window.applied]
    fine, coarse = (_dividing(site.step, unit, seconds) for seconds in (applied_end - now, end - now))
    parts = np.arange(now // fine + 1, applied_end / fine) * fine, np.arange(applied_end, end, coarse)
    candidates = np.union1d(window.edges[window.edges <= end], np.concatenate(parts))
    if len(candidates) == (window.edges <= end).sum():
        return window

    moments = moments[(moments > now) & (moments < end)]
    kept = np.zeros(len(candidates), bool)
    kept[candidates.searchsorted(moments)] = kept[candidates.searchsorted(moments, "right") - 1] = True
    with_duties = window.with_edges(np.union1d(window.edges, candidates[kept]))
    if may_leave_swings and not has_exact_forecasts(site.scenario):
        return with_duties
    kept |= window.least_end > 0  # it shares its steps with agents whose swings it does not know
    kept |= any(batch.flexible and batch.block.ramps_slowly(batch) for batch in roster.batches)
    finer = replace(window.with_edges(candidates), resolution=math.gcd(fine, coarse))
    for batch in roster.batches:
        if batch.block.expect or not batch.flexible:
            expected_kw = as_terms(BatchView(batch, replace(finer, sizes=None)).expected_kw()).constant
            kept[1:-1] |= np.abs(np.diff(expected_kw)).max(axis=0) > 1e-6
    if may_leave_swings and kept.sum() > max(_MOST_SWINGS, 4 * len(window.edges)):
        return with_duties
    if not np.isin(candidates[kept], window.edges).all():
        window = replace(window, resolution=finer.resolution)
    for batch, name in roster.varying_limits:
        limit = BatchView(batch, finer).varying(name, 0)
        kept[1:-1] |= ~np.isclose(limit[:, 1:], limit[:, :-1]).all(axis=0)
    limits_kw = [site.scenario.grid.exchange_limit_kw(name, candidates) for name in CONNECTION_LIMITS]
    for limit_kw in limits_kw + [member.limit_kw(name, candidates) for member in site.members for name in LIMITS]:
        kept[1:-1] |= ~np.isclose(limit_kw[1:], limit_kw[:-1])
    return window.with_edges(np.union1d(window.edges, candidates[kept]))


def _dividing(step: int, unit: int, seconds: float) -> int:
    """The shortest multiple of `unit` that divides `step`, and cuts `seconds` into no more than the most parts."""
    count = step // unit
    most = max(int(min(count, step * _MOST_PARTS / seconds)), 1)
    return step // next(parts for parts in range(most, 0, -1) if count % parts == 0)
