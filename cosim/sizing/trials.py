"""The closed-loop runs of a search, and how they rank."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.cases.batches import CaseRunner
from cosim.cases.case import Case, Outcome
from cosim.results.result import Result
from cosim.scenario.scenario import Scenario
from cosim.sizing.space import DesignSpace, Values

CONNECTION = "the connection's limits"
_TOLERANCES = {"max_unserved_share": 1e-7, "min_renewable_share": 1e-7, CONNECTION: 1e-4}


@dataclass(frozen=True)
class _DesignCase(Case):
    def figures(self, result: Result, scenario: Scenario) -> dict[str, float]:
        """Also `excess_share`: by how much the exchange passes a limit of the connection, over its peak."""
        grid, clock, step = scenario.grid, scenario.clock, scenario.grid_step
        excess_kw, peak_kw = 0.0, 1.0
        if grid.max_import_kw is not None or grid.max_export_kw is not None:
            edges, p_kw = clock.edges(step, 0, clock.count(step)), result.series("grid", "p_kw").to_numpy()
            import_kw, export_kw = (grid.exchange_limit_kw(name, edges) for name in ("max_import_kw", "max_export_kw"))
            excess_kw, peak_kw = np.maximum(p_kw - import_kw, -p_kw - export_kw).max(initial=0), np.abs(p_kw).max()
        return result.kpis | {"excess_share": float(excess_kw / (peak_kw or 1))}


class Trial(NamedTuple):
    """One design and its run."""

    values: Values
    outcome: Outcome
    margins: dict[str, float]
    """By how much it is inside each limit, as a share. Negative where it is outside."""

    @property
    def total_cost(self) -> float:
        return self.outcome.kpis.get("total_cost", math.inf)

    @property
    def missed(self) -> list[str]:
        return [limit for limit, margin in self.margins.items() if margin < -_TOLERANCES[limit]]


class Trials:
    """Runs each design once, until the budget is used up.

    Args:
        progress: Is told the share of the budget that is used.
    """

    def __init__(self, space: DesignSpace, runner: CaseRunner, progress: Callable[[float], None]) -> None:
        self._space = space
        self._runner = runner
        self._progress = progress
        self._done: dict[str, Trial] = {}

    @property
    def all(self) -> list[Trial]:
        return list(self._done.values())

    @property
    def runs_left(self) -> int:
        return self._space.sizing.max_runs - len(self._done)

    @property
    def limits(self) -> list[str]:
        """Those that the ranking counts. The connection's count once a design has met them and all the others."""
        stated = [name for name in _TOLERANCES if getattr(self._space.sizing, name, None) is not None]
        grid = self._space.largest.grid
        is_limited = grid.max_import_kw is not None or grid.max_export_kw is not None
        return stated + [CONNECTION] * (is_limited and any(not (t.missed or t.outcome.error) for t in self.all))

    def shortfall(self, trial: Trial) -> float:
        """How far it is outside the `limits`. 0 if it meets them."""
        if trial.outcome.error:
            return math.inf
        limits = self.limits
        return -sum(trial.margins[limit] for limit in trial.missed if limit in limits)

    @property
    def best(self) -> Trial:
        """The cheapest that meets the limits, or else the one that is nearest to them. Of equals, the first."""
        return min(self.all, key=lambda trial: (self.shortfall(trial), float(f"{trial.total_cost:.9g}")))

    def run(self, designs: Sequence[Values]) -> list[Trial | None]:
        """Run these side by side. None for one that is beyond the budget."""
        labels = [json.dumps(values, default=repr) for values in designs]
        new = [pair for pair in dict(zip(labels, designs, strict=True)).items() if pair[0] not in self._done]
        new, space, count = new[: self.runs_left], self._space, len(self._done)
        cases = [_DesignCase(space.source, space.overrides | values) for _, values in new]
        outcomes = self._runner.run(cases, lambda done: self._progress((count + done) / space.sizing.max_runs))
        for (label, values), outcome in zip(new, outcomes, strict=True):
            self._done[label] = Trial(values, outcome, {} if outcome.error else self._margins(outcome.kpis))
        return [self._done.get(label) for label in labels]

    def _margins(self, kpis: dict[str, float]) -> dict[str, float]:
        sizing, margins = self._space.sizing, {CONNECTION: -kpis.get("excess_share", 0.0)}
        if sizing.max_unserved_share is not None:
            margins["max_unserved_share"] = sizing.max_unserved_share - unserved_share(kpis)
        if sizing.min_renewable_share is not None:
            margins["min_renewable_share"] = kpis["renewable_share"] - sizing.min_renewable_share
        return margins


def unserved_share(kpis: dict[str, float]) -> float:
    """`unserved_kwh` over the demand, served or not."""
    return kpis["unserved_kwh"] / (kpis["unserved_kwh"] + kpis["load_kwh"] or 1)
