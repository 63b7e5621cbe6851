"""What a microgrid expects of the rest of its slot."""

import numpy as np
import pytest

from agents.balancing import swings
from agents.balancing.drift import Drift
from support import near


def test_a_cycle_is_continued_where_it_stands_also_with_jitter():
    seen_kw = np.array([1.0, 2, 7] * 6 + [1])[:, None] + [0, 0.2] * np.random.default_rng(0).normal(size=(19, 1))
    mean_kw, variance = swings.outlook(seen_kw, bins=21, bin_s=15, least_kw2=np.full(2, 1e-6))
    assert (mean_kw[0], mean_kw[1]) == (near((2 + 7) / 2, 0.01), near((2 + 7) / 2, 0.15))
    assert variance[0] < variance[1] < 0.2**2


def test_one_kernel_gives_what_ordinary_kriging_gives(monkeypatch):
    seen, bins = 25, 60
    kernel = 0.7 ** np.abs(np.subtract.outer(range(bins), range(bins)))
    colouring = np.linalg.cholesky(kernel)[None]
    monkeypatch.setattr(swings, "_kernels", lambda bin_s: (colouring, np.linalg.inv(colouring), np.zeros((1, 1))))
    seen_kw = 5 + np.random.default_rng(1).normal(size=seen)

    # The weights that sum to 1 and have the least variance, by a Lagrange multiplier.
    system = np.block([[kernel[:seen, :seen], np.ones((seen, 1))], [np.ones(seen), 0]])
    weights = np.linalg.solve(system, np.append(kernel[:seen, seen:].mean(axis=1), 1))[:seen]
    assert swings.outlook(seen_kw[:, None], bins, 15, np.zeros(1))[0] == near([weights @ seen_kw], 1e-9)


@pytest.mark.parametrize("step", [1, 7, 15, 300])
def test_no_doubt_is_left_in_the_last_slice_and_a_new_slot_starts_afresh(step):
    slices = -(-900 // step)
    surprise_kw, drift, nothing = 3 + np.random.default_rng(2).normal(size=slices), Drift(2, step, 900), np.zeros(2)
    for kw in surprise_kw[:-1]:
        drift.add(nothing + kw, fed_kw=nothing + 10, gross_kw=nothing + 50)
    drift.reset(np.array([False, True]))
    coming_kw, known = np.array([surprise_kw[-1], 0]), np.ones(2, bool)
    mean_kw, doubt_kw, counts = drift.estimate_kw(coming_kw, nothing + 10, known, np.array([0, 2]))
    assert (*mean_kw, doubt_kw[0], counts[1]) == near((surprise_kw.mean(), 0, 0, False))
