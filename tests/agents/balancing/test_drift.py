"""What a microgrid expects of the rest of its slot."""

import numpy as np

from agents.balancing.cycles import Cycles
from agents.balancing.drift import Drift
from support import near


def test_a_cycle_is_continued_where_it_stands_and_noise_is_not():
    cycles, noise = Cycles(2, longest=20), np.random.default_rng(0).normal(size=10)
    for pair in zip([1, 2, 7] * 3 + [1], noise, strict=True):
        cycles.add(np.array(pair))
    ahead = cycles.total_ahead(np.array([5, 5]))
    assert ahead[0] == near(2 + 7 + 1 + 2 + 7)
    assert np.isnan(ahead[1])


def test_a_cycle_is_forgotten_with_its_slot():
    cycles = Cycles(2, longest=20)
    for kw in [1.0, 3.0] * 5:
        cycles.add(np.array([kw, kw]))
    cycles.reset(np.array([True, False]))
    assert np.isnan(cycles.total_ahead(np.array([2, 2]))).tolist() == [True, False]


def test_the_running_sums_give_what_conditioning_the_whole_gaussian_gives(monkeypatch):
    fade, variance, seen, slices = 0.7, 9.0, 25, 60
    monkeypatch.setattr(Drift, "_swings", lambda *ignored: (np.array([fade]), np.array([variance])))
    surprise_kw, drift = 5 + np.random.default_rng(1).normal(size=seen), Drift(1, step=15)
    for kw in surprise_kw[:-1]:
        drift.add(np.array([kw]), gross_kw=np.array([50.0]))

    # Each slice is the slot's mean, 0 ± 6% of 50 kW, plus swings from which their own mean is taken.
    centring = np.eye(slices) - 1 / slices
    swings = variance * fade ** np.abs(np.subtract.outer(range(slices), range(slices)))
    covariance = 3.0**2 + centring @ swings @ centring
    mean_kw = 3.0**2 * np.linalg.solve(covariance[:seen, :seen], surprise_kw).sum()
    assert drift.estimate_kw(surprise_kw[-1:], np.array([slices - seen]))[0] == near([mean_kw], 0.02)
