"""One run among many, and what came of it. Both cross between processes as JSON."""

import copy
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from cosim.errors import InputError, RunError, explain
from cosim.scenario.loader import load, refuse_live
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
    scenario: str
    """The path of its file."""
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
            result = Run(self._load(), self.out).complete()
        except Exception as error:
            return Outcome(error=str(error) if isinstance(error, InputError | RunError) else explain(error))
        return Outcome(result.kpis, result.warnings)

    def _load(self) -> Scenario:
        scenario = load(self.scenario, self.changes())
        refuse_live(scenario, "each case of a sweep or a comparison")
        return scenario


def as_written(value: Any) -> str:
    """A value of a scenario, on one line."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
