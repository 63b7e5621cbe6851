"""A grid of cases. Each outcome is stored as it comes, so a second call runs only what is missing."""

import itertools
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

from cosim.billing.capital import payback_years
from cosim.cases.batches import CaseRunner
from cosim.cases.case import Case, Outcome, as_written
from cosim.errors import InputError
from cosim.scenario.overrides import parse_overrides

Axes: TypeAlias = dict[str, list[Any]]
"""The values that each dotted key takes."""

PAYBACK = "payback_years"
_MOST_CASES = 100_000


def parse_axes(texts: Iterable[str], seeds: int | None) -> Axes:
    """From each `key=a,b,c`. The values are read as the items of a YAML list."""
    axes: Axes = {}
    for text in texts:
        key, equals, listed = text.partition("=")
        ((key, values),) = parse_overrides([f"{key}=[{listed}]" if equals and key.strip() else text]).items()
        if key in axes:
            raise InputError(f"--set {key}: is given twice; list its values once, as in {key}=1,2,3")
        if not isinstance(values, list):
            raise InputError(f"--set {text}: its brackets do not match")
        axes[key] = list({json.dumps(value): value for value in values or [None]}.values())
    if seeds and "seed" in axes:
        raise InputError("--seeds: give either this or --set seed=...")
    if not seeds and not axes:
        raise InputError("there is nothing to sweep; add --set KEY=1,2,3 or --seeds 10")
    if (count := (seeds or 1) * math.prod(map(len, axes.values()))) > _MOST_CASES:
        raise InputError(f"this sweep has {count:,} cases; the most is {_MOST_CASES:,}")
    return axes | ({"seed": list(range(seeds))} if seeds else {})


class Sweep:
    """Making one raises `InputError` if no case is valid. An invalid case among valid ones fails by itself."""

    def __init__(self, scenario: Path, axes: Axes, folder: Path, jobs: int | None, scheduler: str | None) -> None:
        self.axes = axes
        self._runner = CaseRunner(scenario, folder, jobs, scheduler)
        points = itertools.product(*axes.values())
        self.cases = [Case(str(scenario), dict(zip(axes, point, strict=True))) for point in points]
        self.outcomes = {n: outcome for n, case in enumerate(self.cases) if (outcome := self._runner.stored(case))}
        """By the case's position."""
        if not self.outcomes and all(case.problems() for case in self.cases):
            raise InputError(*self.cases[0].problems())

    def complete(self, progress: Callable[[float], None]) -> None:
        with self._runner as runner:
            self.outcomes = dict(enumerate(runner.run(self.cases, lambda done: progress(done / len(self.cases)))))
        self._add_paybacks()

    def label(self, number: int) -> str:
        return ", ".join(f"{key}={as_written(value)}" for key, value in self.cases[number].overrides.items())

    def failures(self) -> list[str]:
        return [f"{self.label(n)}: {outcome.error}" for n, outcome in sorted(self.outcomes.items()) if outcome.error]

    def _add_paybacks(self) -> None:
        """Each against the first case that has the same seed."""
        firsts: dict[object, Outcome] = {}
        for number, case in enumerate(self.cases):
            outcome = self.outcomes[number]
            first = firsts.setdefault(case.overrides.get("seed"), outcome)
            if "investment" in outcome.kpis:
                self.outcomes[number] = replace(
                    outcome, kpis={**outcome.kpis, PAYBACK: payback_years(outcome.kpis, first.kpis)}
                )
