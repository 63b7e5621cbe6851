"""Cave filling: sharing out a total as evenly as bounds allow."""

import numpy as np

from agents.balancing.layout import sum_by
from cosim.clock import Array, Indices

_TOLERANCE_KW = 1e-9


def cave_fill(low: Array, high: Array, totals: Array, owner: Indices) -> Array:
    """One level for each owner, cut to each entry's bounds, so that its entries sum to its total or come nearest.

    Each round tries the level at which the free entries would make up the total. If the bounds then add too much, the
    true level is lower, so the entries at their lower bound stay there; and the other way round.
    """
    count = len(totals)
    shares, free = low, low < high
    while free.any():
        left = totals - sum_by(owner, shares * ~free, count)
        level = (left / np.maximum(np.bincount(owner[free], minlength=count), 1))[owner]
        shares = np.where(free, np.minimum(np.maximum(level, low), high), shares)
        excess = sum_by(owner, shares, count) - totals
        if np.abs(excess).max() < _TOLERANCE_KW:
            break
        settled = free & (excess[owner] * (shares - level) > 0)
        if not settled.any():
            break
        free = free & ~settled
    return shares
