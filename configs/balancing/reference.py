"""The best that we can do without knowing the future: a rolling program over sampled clouds.

It is a yardstick for one slot of `cases.households`, and knows what no real controller does: the process that makes
the clouds and the appliances' swings, each microgrid's true mean demand, and all microgrids' measurements. It does
not know how wrong the planned PV is.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from agents.balancing.allocation import Survey
from agents.balancing.ledger import Given
from agents.balancing.microgrid import MicrogridController
from agents.balancing.pool import Pool
from cosim.clock import Array
from cosim.series.noise import Noise, Noisy
from cosim.series.series import Constant, stacked
from cosim.site import Site

PV_ERROR = 0.07
"""The standard deviation that it expects of the planned PV: the RMS of the study's four errors."""
_SAMPLES, _MEMBERS, _FIRST_SEED = 1000, 400, 10**6


class Ensemble:
    """Sampled slots of a power. Each is moved to pass through what was seen, by their covariance."""

    def __init__(self, samples_kw: Array, covariance: Array) -> None:
        self._samples_kw, self._covariance = samples_kw[:_MEMBERS], covariance + 1e-2 * np.eye(len(covariance))
        self._seen_kw: list[float] = []

    def after(self, kw: float) -> Array:
        """A row for each member, over the slices that follow the one with this power."""
        self._seen_kw.append(kw)
        seen = len(self._seen_kw)
        gain = np.linalg.solve(self._covariance[:seen, :seen], self._covariance[:seen, seen:])
        return self._samples_kw[:, seen:] + (self._seen_kw - self._samples_kw[:, :seen]) @ gain


@lru_cache(maxsize=4)
def sampled(noise: Noise, owners: tuple[int, ...], edges: tuple[float, ...]) -> Array:
    """The devices' power together, as a share of its mean, in slots with seeds that no run has."""
    crowds = ([Noisy(Constant(1.0), noise, _FIRST_SEED + seed, owner) for owner in owners] for seed in range(_SAMPLES))
    return np.array([stacked(crowd)(np.array(edges)).mean(axis=1) for crowd in crowds])


def best_deviation_kw(lack_kw: Array, slices_after: int) -> float:
    """The d with the least d² + mean(max(lack − d, 0)²) / slices_after, for lacks in kW times slices.

    That is the two-stage program: each member buys what it still lacks evenly, and curtails a surplus for nothing.
    Its stores' ratings are left out, since they do not bind in the study.
    """
    most_first = np.sort(lack_kw)[::-1]
    return max(float((most_first.cumsum() / (len(lack_kw) * slices_after + np.arange(1, len(lack_kw) + 1))).max()), 0)


class RollingPool(Pool):
    def __init__(self, sites: Sequence[Site]) -> None:
        super().__init__(sites)
        clock, devices = sites[0].clock, self._layout.devices
        self._edges = tuple(clock.edges(sites[0].step, 0, clock.count(sites[0].step)).tolist())
        models: list[Any] = [device.model for device in devices]
        self._homes = [model.demand_kw for model in models if model.role == "load"]
        self._roofs = [model.available_kw for model in models if model.role == "renewable"]
        self._efficiency = self._stores.members[0].efficiency

    def _aim(self, survey: Survey, given: Given) -> tuple[Array, Array]:
        planned_kw, seconds = self._ledger.planned_kw, survey.span.end - survey.span.start
        slices_after = round((self._edges[-1] - survey.span.end) / seconds)
        steady_kw = self._duties.needed_kws(survey.room, survey.span.start) / seconds / (slices_after + 1)
        if survey.span.start == 0:
            self._sample(float((planned_kw - steady_kw).sum()))
        if not slices_after:
            return self._shared(max((given.p_kw + steady_kw - planned_kw).sum(), 0), 0, given)
        fed_kw = self._sun.after(given.fed_kw.sum())
        others_kw = self._demand.after((given.p_kw + given.fed_kw).sum()) - fed_kw
        lack_kw = given.p_kw.sum() + others_kw.sum(axis=1) + (steady_kw - planned_kw).sum() * (slices_after + 1)
        # The stores take the swings on top of their steady charge, and lose only where that turns them round.
        stores_kw = steady_kw.sum() + others_kw.mean(axis=1, keepdims=True) - others_kw
        lack_kw += np.maximum(-stores_kw, 0).sum(axis=1) * (1 / self._efficiency**2 - 1)
        deviation_kw = best_deviation_kw(lack_kw, slices_after)
        # Curtail as late as every member allows, with a margin for where the surplus lies.
        spill_kw = np.clip((deviation_kw - lack_kw - 0.6 * fed_kw.sum(axis=1)).max(), 0, given.fed_kw.sum())
        return self._shared(deviation_kw, spill_kw, given)

    def _sample(self, planned_kw: float) -> None:
        """`planned_kw` is the demand less the PV that the plan counts on."""
        demand_kw = float(stacked(self._homes)(np.array([0, self._edges[-1]])).sum())
        homes, roofs = (
            sampled(crowd[0].noise, tuple(series.owner for series in crowd), self._edges)
            for crowd in (self._homes, self._roofs)
        )
        self._demand = Ensemble(homes * demand_kw, np.cov(homes.T) * demand_kw**2)
        levels = 1 + PV_ERROR * np.random.default_rng(0).standard_normal((_SAMPLES, 1))
        covariance, sun_kw = np.cov(roofs.T) * (1 + PV_ERROR**2) + PV_ERROR**2, demand_kw - planned_kw
        self._sun = Ensemble(roofs * (levels - levels[:_MEMBERS].mean() + 1) * sun_kw, covariance * sun_kw**2)

    def _shared(self, deviation_kw: float, spill_kw: float, given: Given) -> tuple[Array, Array]:
        """The error of the plan lies where the PV is."""
        shares = given.fed_kw / given.fed_kw.sum()
        return self._ledger.planned_kw + deviation_kw * shares, spill_kw * shares


class RollingController(MicrogridController):
    _pool = RollingPool
