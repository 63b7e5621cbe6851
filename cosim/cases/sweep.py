"""A grid of cases. Each outcome is stored as it comes, so a second call runs only what is missing."""

import itertools
import json
import math
from collections.abc import Callable, Iterable
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, TypeAlias

from cosim.billing.capital import payback_years
from cosim.cases.case import Case, Outcome, as_written, run_here
from cosim.cases.cluster import run_on_cluster
from cosim.cases.inputs import InputFiles
from cosim.errors import InputError, RunError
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

    def __init__(self, scenario: Path, axes: Axes, folder: Path) -> None:
        self.axes, self._store = axes, folder / "cases"
        points = itertools.product(*axes.values())
        self.cases = [Case(str(scenario), dict(zip(axes, point, strict=True))) for point in points]
        self._inputs = list(map(InputFiles(scenario).of, self.cases))
        self.outcomes = {n: outcome for n in range(len(self.cases)) if (outcome := self._stored(n))}
        """By the case's position."""
        if not self.outcomes and all(case.problems() for case in self.cases):
            raise InputError(*self.cases[0].problems())

    def complete(self, progress: Callable[[float], None], jobs: int | None, scheduler: str | None) -> None:
        due = [number for number in range(len(self.cases)) if number not in self.outcomes]

        def on_done(position: int, outcome: Outcome) -> None:
            self.outcomes[due[position]] = outcome
            if outcome.error is None:
                self._keep(due[position], outcome)
            progress(len(self.outcomes) / len(self.cases))

        progress(len(self.outcomes) / len(self.cases))
        cases = [self.cases[number] for number in due]
        try:
            if scheduler and due:
                run_on_cluster(cases, [self._inputs[number] for number in due], on_done, scheduler)
            else:
                run_here(cases, on_done, jobs)
        except KeyboardInterrupt as interrupt:
            interrupt.add_note(f"{len(self.outcomes)} of {len(self.cases)} cases are done; the same command resumes.")
            raise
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

    def _path(self, number: int) -> Path:
        return self._store / f"{self._inputs[number].fingerprint}.json"

    def _stored(self, number: int) -> Outcome | None:
        """A file that was cut short counts as none, and so does one without the KPI that the sweep leads with."""
        try:
            stored = json.loads(self._path(number).read_bytes())
            return Outcome(stored["kpis"], stored["warnings"]) if "adjusted_cost" in stored["kpis"] else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _keep(self, number: int, outcome: Outcome) -> None:
        try:
            self._store.mkdir(parents=True, exist_ok=True)
            record = {"set": self.cases[number].overrides, **asdict(outcome)}
            self._path(number).write_text(json.dumps(record, indent=1), encoding="utf-8")
        except OSError as error:
            raise RunError(f"{self._store}: the results cannot be written there: {error.strerror}") from error
