"""Terms that are stated on the steps of a window, read at other times. Time is their last axis."""

import numpy as np

from agents.optimisation.terms import Terms
from cosim.clock import Array


def at_edges(first: Array | float, after: Terms) -> Terms:
    """A state at each edge of a window, from its first value and the terms for the end of each step."""
    return after.at_steps(np.arange(-1, after.shape[-1]), first)


def at_moments(state: Terms, edges: Array, moments: Array) -> Terms:
    """A state that is given at `edges`, at other moments. It moves evenly between them, and stands still outside."""
    place = np.interp(moments, edges, np.arange(len(edges)))
    before, after = np.floor(place).astype(int), np.ceil(place).astype(int)
    if (before == after).all():
        return state[..., before]
    return state[..., before] * (1 + before - place) + state[..., after] * (place - before)


def means_between(power: Terms, edges: Array, others: Array) -> Terms:
    """The means between the `others` of a power that holds between `edges`. Its last value goes on."""
    if np.array_equal(edges[: len(others)], others):
        return power[..., : len(others) - 1]
    return mean_between(power, edges, others[:-1], others[1:], 0.0)


def mean_between(power: Terms, edges: Array, starts: Array, ends: Array, earlier: float) -> Terms:
    """The mean from each start to its end, of one power that holds between `edges`, and is `earlier` before them."""
    bounds = np.concatenate([[-np.inf], edges[:-1], [np.inf]])
    first, last = bounds.searchsorted(starts, "right") - 1, bounds.searchsorted(ends) - 1
    cells = first + np.arange((last - first).max() + 1)[:, None]
    is_used, cells = cells <= last, np.minimum(cells, last)
    seconds = (np.minimum(bounds[cells + 1], ends) - np.maximum(bounds[cells], starts)) * is_used
    return (power.at_steps(cells - 1, earlier) * (seconds / (ends - starts))).sum(-2)
