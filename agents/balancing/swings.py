"""What a power will add up to by the end of its slot, from the values so far: kriging, with a bank of kernels."""

from functools import cache
from typing import NamedTuple

import numpy as np

from cosim.clock import Array

BINS = 60
"""The most values that a slot has. Shorter slices are taken together."""
_SWING_S = (15, 30, 60, 120)
_JITTERS = (0.003, 0.03)
_LONGEST_CYCLE = 20
_CYCLE_ODDS = 1e-4


class _Kernels(NamedTuple):
    colouring: Array
    """The Cholesky factor of each correlation matrix."""
    whitening: Array
    log_prior: Array


def outlook(seen_kw: Array, bins: int, bin_s: int, least_kw2: Array) -> tuple[Array, Array]:
    """The mean of the values that are still to come, and its variance. `seen_kw` has a row for each bin so far.

    Each column is a level plus swings, both of unknown size, and the kernels count by how well they explain it.
    `least_kw2` is added to the swings' sum of squares, so that a few calm values do not rule out all swings.
    """
    colouring, whitening, log_prior = _kernels(bin_s)
    seen, ahead = len(seen_kw), max(bins - len(seen_kw), 1)
    shocks, of_level = whitening[:, :seen, :seen] @ seen_kw, whitening[:, :seen, :seen].sum(axis=2)
    weight = (of_level**2).sum(axis=1, keepdims=True)
    level_kw = (of_level[:, None] @ shocks)[:, 0] / weight
    squares = np.maximum(np.einsum("kbp,kbp->kp", shocks, shocks) - weight * level_kw**2, 0) + least_kw2

    effects = colouring[:, seen:bins, :bins].sum(axis=1) / ahead
    lingering, fresh = effects[:, :seen], effects[:, seen:]
    open_share = 1 - (lingering * of_level).sum(axis=1, keepdims=True)
    mean_kw = open_share * level_kw + (lingering[:, None] @ shocks)[:, 0]
    variance = squares / max(seen - 1, 1) * ((fresh**2).sum(axis=1, keepdims=True) + open_share**2 / weight)
    log_volume = np.log(np.einsum("kbb->kb", colouring)[:, :seen]).sum(axis=1, keepdims=True) + np.log(weight) / 2
    return mixture(mean_kw, variance, log_prior - log_volume - (seen - 1) / 2 * np.log(squares))


def mixture(means: Array, variances: Array, log_odds: Array) -> tuple[Array, Array]:
    """The mean and the variance of a mixture, with a row for each of its parts."""
    odds = np.exp(log_odds - log_odds.max(axis=0))
    weights = odds / odds.sum(axis=0)
    mean = (weights * means).sum(axis=0)
    return mean, (weights * (variances + (means - mean) ** 2)).sum(axis=0)


@cache
def _kernels(bin_s: int) -> _Kernels:
    """Rough swings, as of appliances, and smooth ones, as of clouds, at several paces. And loads that repeat."""
    apart, same = np.abs(np.subtract.outer(np.arange(BINS), np.arange(BINS))), np.eye(BINS)
    paces = [apart * bin_s / seconds for seconds in _SWING_S]
    smooth = [shape for x in paces for shape in ((1 + 2 * x) * np.exp(-2 * x), np.exp(-np.pi / 4 * x**2))]
    fading = [*(np.exp(-x) for x in paces), *(shape + jitter * same for shape in smooth for jitter in _JITTERS)]
    cycles = [(apart % period == 0) + _JITTERS[0] * same for period in range(2, _LONGEST_CYCLE + 1)]
    colouring = np.linalg.cholesky(np.array([*fading, *cycles]))
    odds = np.repeat([1, _CYCLE_ODDS], [len(fading), len(cycles)])
    return _Kernels(colouring, np.linalg.inv(colouring), np.log(odds)[:, None])
