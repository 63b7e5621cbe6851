"""The sharing form of ADMM (Boyd et al. 2011, section 7.3), weighted by each child's range of power in each step.

With the range w of a child, the price λ and the step size ρ, one iteration is:

    each child:   x ← argmin  cost(x) + (2λ − λ_before) · x + ρ / 2w · (x − x_before)²
    coordinator:  z ← argmin  bill(z) − λ · z + ρ / 2W · (z − Σx)²       with W = Σw
                  λ ← λ + ρ · (Σx − z) / W

The weights make ρ a price, so nothing depends on the number or the size of the children.
"""

from typing import NamedTuple

import numpy as np

from cosim.clock import Array

_UNBOUNDED_KW = 100.0
"""The range of a child whose block has no bounds."""
_LEAST_RANGE = 1e-3
_ADAPT_AFTER = 4
_MOST_CHANGE = 4.0
_LEAST_CHANGE = 2.0
"""A new step size costs each child a new factorisation, so small changes are left out."""
_STEP_SIZES = (1e-3, 1e4)
"""As multiples of the typical price."""


class Residuals(NamedTuple):
    """How far an iteration is from the optimum, as root mean squares over time."""

    primal_kw: float
    """Between what the children offer and what the coordinator asks for."""
    dual_per_kwh: float
    """Between the price and the marginal costs of the children."""
    relative: float
    """The greater of the two: the first over the children's range, the second over the typical price."""


def range_of(bounds_kw: Array) -> Array:
    """The weight w, from the least and the most power along the last axis but one."""
    range_kw = bounds_kw[..., 1, :] - bounds_kw[..., 0, :]
    return np.where(np.isfinite(range_kw), range_kw, _UNBOUNDED_KW)


def proximal(per_kwh: Array, step_size: float, range_kw: Array, near_kw: Array, hours: Array) -> tuple[Array, Array]:
    """The weight and the centre of the square that is `per_kwh · x + ρ / 2w · (x − near_kw)²` for each hour."""
    weight = np.divide(step_size / 2 * hours, range_kw, out=np.zeros(len(hours)), where=range_kw > 1e-9)
    return weight, near_kw - per_kwh * range_kw / step_size


class PriceUpdate:
    """The coordinator's side of the iteration.

    Args:
        per_kwh: The first λ.
        step_size: The first ρ.
        typical_per_kwh: The size of a price, by which the dual residual is measured.
        hours: The length of each step.
        last_kw: For each child, the power from which it starts.
    """

    def __init__(self, per_kwh: Array, step_size: float, typical_per_kwh: float, hours: Array, last_kw: Array) -> None:
        self.per_kwh = per_kwh
        self.to_send_per_kwh = per_kwh
        self.step_size = step_size
        self.iterations = 0
        self._typical = typical_per_kwh
        self._hours = hours
        self._recent: list[tuple[float, float]] = []
        self._adapt_after, self._last_factor = _ADAPT_AFTER, 1.0
        self._asked_kw = last_kw.copy()

    def square(self, offers_kw: Array, ranges_kw: Array) -> tuple[Array, Array]:
        """The weight and the centre of the square on z. Both arguments have a row for each child."""
        return proximal(-self.per_kwh, self.step_size, _whole_range(ranges_kw), offers_kw.sum(0), self._hours)

    def advance(self, offers_kw: Array, ranges_kw: Array, total_kw: Array) -> Residuals:
        """Move the price, given the coordinator's z as `total_kw`."""
        whole_kw, excess_kw = _whole_range(ranges_kw), offers_kw.sum(0) - total_kw
        rise = self.step_size * excess_kw / whole_kw
        self.per_kwh = self.per_kwh + rise
        self.to_send_per_kwh = self.per_kwh + rise
        asked_kw = offers_kw - ranges_kw * excess_kw / whole_kw
        moved_kw, self._asked_kw = (asked_kw - self._asked_kw) * (ranges_kw > 1e-9), asked_kw

        weight = self._hours @ whole_kw
        primal = np.sqrt(self._hours @ (excess_kw**2 / whole_kw) / weight)
        dual = self.step_size * np.sqrt(self._hours @ (moved_kw**2 / np.maximum(ranges_kw, 1e-9)).sum(0) / weight)
        typical = max(self._typical, float(np.median(np.abs(self.per_kwh))))
        self.iterations += 1
        self._recent.append((primal, dual / typical))
        if len(self._recent) == self._adapt_after:
            self._balance(typical)
        primal_kw = np.sqrt(np.average(excess_kw**2, weights=self._hours))
        return Residuals(float(primal_kw), float(dual), float(max(primal, dual / typical)))

    def _balance(self, typical: float) -> None:
        """A larger step size lowers the primal residual and raises the dual one (Boyd et al., section 3.4.1).

        The two swing against each other, and a step size that followed each swing would keep it going. So it goes by
        their means, over twice as many iterations each time, unless it is moving one way.
        """
        (primal, dual), self._recent = np.linalg.norm(self._recent, axis=0) + 1e-9, []
        factor = np.sqrt(primal / dual).clip(1 / _MOST_CHANGE, _MOST_CHANGE)
        is_due = not 1 / _LEAST_CHANGE < factor < _LEAST_CHANGE
        self._adapt_after *= 1 if is_due and (factor - 1) * (self._last_factor - 1) >= 0 else 2
        if is_due:
            self._last_factor = factor
            before = self.step_size
            self.step_size = float(np.clip(before * factor, *np.multiply(_STEP_SIZES, typical)))
            self.to_send_per_kwh = self.per_kwh + (self.to_send_per_kwh - self.per_kwh) * self.step_size / before


def _whole_range(ranges_kw: Array) -> Array:
    """It is never 0, so that a step in which no child can move has a price too."""
    whole_kw = ranges_kw.sum(0)
    return np.maximum(whole_kw, _LEAST_RANGE * (whole_kw.max() or 1))
