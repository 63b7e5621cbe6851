"""One run among many, and what came of it."""

import copy
import json
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, as_completed
from dataclasses import dataclass, field
from typing import Any

from cosim.errors import InputError, RunError, explain
from cosim.parallel import WorkerPool
from cosim.results.result import Result
from cosim.scenario.loader import Source, load, refuse_live
from cosim.scenario.scenario import Scenario


@dataclass(frozen=True)
class Outcome:
    kpis: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    error: str | None = None

    def cells(self, kpis: Iterable[str]) -> dict[str, Any]:
        """Its part of a row in a CSV file."""
        status, figures = "failed" if self.error else "complete", {kpi: self.kpis.get(kpi) for kpi in kpis}
        return {"status": status, **figures, "warnings": len(self.warnings), "error": self.error}


@dataclass(frozen=True)
class Case:
    scenario: Source
    """The path of its file, or on this machine a dict."""
    overrides: dict[str, Any]
    out: str | None = None

    def changes(self) -> dict[str, Any]:
        """The other cases are what it is compared with, so it has no baseline."""
        return copy.deepcopy(self.overrides) | {"baseline": None}

    def problems(self) -> list[str]:
        try:
            self._load()
        except InputError as error:
            return error.problems
        return []

    def run(self) -> Outcome:
        from cosim.study import Run

        try:
            scenario = self._load()
            result = Run(scenario, self.out, fast=scenario.fast is not False).complete()
        except Exception as error:
            return Outcome(error=str(error) if isinstance(error, InputError | RunError) else explain(error))
        return Outcome(self.figures(result, scenario), result.warnings)

    def figures(self, result: Result, scenario: Scenario) -> dict[str, float]:
        """What is kept of the run."""
        return result.kpis

    def _load(self) -> Scenario:
        scenario = load(self.scenario, self.changes())
        refuse_live(scenario, "each case of a sweep or a comparison")
        return scenario


OnDone = Callable[[int, Outcome], None]
"""Is told each case's position and outcome, as soon as it has one."""


def run_here(cases: Sequence[Case], on_done: OnDone, jobs: int | None = None) -> None:
    """Run cases on this machine, `jobs` at a time. A case that crashes its process takes no other case along."""
    with WorkerPool(jobs) as pool:
        futures = {pool.submit(case.run): position for position, case in enumerate(cases)}
        for future in as_completed(futures):
            on_done(futures[future], outcome_of(future))


def outcome_of(future: Future[Outcome]) -> Outcome:
    return Outcome(error=str(error)) if (error := future.exception()) else future.result()


def as_written(value: Any) -> str:
    """A value of a scenario, on one line."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
