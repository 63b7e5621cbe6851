"""Means over seeds, with their confidence intervals."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from cosim.cases.case import Outcome
from cosim.report.figures import number

TABLE = "means"
NOTE = "The mean of the seeds ± its 95% confidence interval"


class Mean(NamedTuple):
    value: float
    margin: float
    """Half the width of the 95% confidence interval, by Student's t. NaN for a single seed."""
    seeds: int

    @staticmethod
    def of(values: Iterable[float]) -> "Mean":
        """A seed that failed, or has no such KPI, is NaN and does not count."""
        known = np.array([value for value in values if math.isfinite(value)], dtype=float)
        if len(known) < 2:
            return Mean(float(known[0]) if len(known) else math.nan, math.nan, len(known))
        margin = stdtrit(len(known) - 1, 0.975) * known.std(ddof=1) / math.sqrt(len(known))
        return Mean(float(known.mean()), float(margin) if np.ptp(known) else 0.0, len(known))

    def text(self, kpi: str) -> str:
        margin = number(self.margin, kpi)
        return number(self.value, kpi) + (f" ± {margin}" if margin.strip("–0.") else "")

    def cells(self, name: str = "mean", prefix: str = "") -> dict[str, float | None]:
        figures = {
            name: self.value,
            f"{prefix}low": self.value - self.margin,
            f"{prefix}high": self.value + self.margin,
        }
        return {key: None if math.isnan(value) else value for key, value in figures.items()}


def values_of(outcomes: Sequence[Outcome], kpi: str) -> list[float]:
    return [outcome.kpis.get(kpi, math.nan) for outcome in outcomes]


def difference(outcomes: Sequence[Outcome], reference: Sequence[Outcome], kpi: str) -> Mean:
    """Seed by seed, so that the luck which two runs share drops out."""
    return Mean.of(a - b for a, b in zip(values_of(outcomes, kpi), values_of(reference, kpi), strict=True))


def tidy_rows(
    head: Mapping[str, Any], outcomes: Sequence[Outcome], reference: Sequence[Outcome] | None = None
) -> Iterator[dict[str, Any]]:
    """A row for each KPI of one case."""
    for kpi in dict.fromkeys(kpi for outcome in outcomes for kpi in outcome.kpis):
        mean = Mean.of(values_of(outcomes, kpi))
        beside = difference(outcomes, reference, kpi).cells("difference", "difference_") if reference else {}
        yield {**head, "kpi": kpi, "seeds": mean.seeds, **mean.cells(), **beside}
