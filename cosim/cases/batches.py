"""Running batches of cases on this machine or a cluster. Each outcome is stored as it comes, and is not run again."""

import json
from collections.abc import Callable, Sequence
from concurrent.futures import as_completed
from dataclasses import asdict
from pathlib import Path
from typing import Self

from cosim.cases.case import Case, Outcome, outcome_of
from cosim.cases.cluster import run_on_cluster
from cosim.cases.inputs import InputFiles, Inputs
from cosim.errors import InputError, RunError
from cosim.parallel import WorkerPool
from cosim.scenario.loader import Source


class CaseRunner:
    """Runs cases of one scenario. Its worker processes last from one batch to the next.

    Args:
        scenario: A file's path, or a dict. Nothing is stored for a dict.
        folder: Its subfolder `cases` gets the outcomes.
        jobs: How many cases run at once on this machine. Default: one for each core.
        scheduler: The address of a Dask cluster to use in place of this machine.
    """

    def __init__(self, scenario: Source, folder: Path | None, jobs: int | None, scheduler: str | None) -> None:
        self._files = InputFiles(Path(scenario)) if isinstance(scenario, str | Path) else None
        if scheduler and jobs:
            raise InputError("--jobs: with --scheduler, the cluster's threads decide how many cases run at once")
        if scheduler and self._files is None:
            raise InputError("a cluster needs the scenario as a file, and not as a dict")
        self._store = folder / "cases" if folder and self._files else None
        self._scheduler = scheduler
        self._pool = WorkerPool(jobs)
        self._inputs: dict[int, tuple[Case, Inputs]] = {}

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self._pool.__exit__(*error)

    def stored(self, case: Case) -> Outcome | None:
        """A file that was cut short counts as none, and so does one without the KPI that comparisons lead with."""
        try:
            stored = json.loads(self._path(case).read_bytes()) if self._store else {}
            return Outcome(stored["kpis"], stored["warnings"]) if "adjusted_cost" in stored["kpis"] else None
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def run(self, cases: Sequence[Case], progress: Callable[[int], None]) -> list[Outcome]:
        """The outcome of each case. `progress` is told how many have one."""
        outcomes = {number: outcome for number, case in enumerate(cases) if (outcome := self.stored(case))}
        due = [number for number in range(len(cases)) if number not in outcomes]

        def on_done(position: int, outcome: Outcome) -> None:
            outcomes[due[position]] = outcome
            if outcome.error is None and self._store:
                self._keep(cases[due[position]], outcome)
            progress(len(outcomes))

        progress(len(outcomes))
        try:
            if self._scheduler and due:
                inputs = [self._inputs_of(cases[number]) for number in due]
                run_on_cluster([cases[number] for number in due], inputs, on_done, self._scheduler)
            else:
                futures = {self._pool.submit(cases[number].run): position for position, number in enumerate(due)}
                for future in as_completed(futures):
                    on_done(futures[future], outcome_of(future))
        except KeyboardInterrupt as interrupt:
            if self._store:
                interrupt.add_note(f"{len(outcomes)} of {len(cases)} cases are done; the same command resumes.")
            raise
        return [outcomes[number] for number in range(len(cases))]

    def _inputs_of(self, case: Case) -> Inputs:
        assert self._files
        if id(case) not in self._inputs:
            self._inputs[id(case)] = case, self._files.of(case)
        return self._inputs[id(case)][1]

    def _path(self, case: Case) -> Path:
        assert self._store
        return self._store / f"{self._inputs_of(case).fingerprint}.json"

    def _keep(self, case: Case, outcome: Outcome) -> None:
        try:
            self._path(case).parent.mkdir(parents=True, exist_ok=True)
            record = {"set": case.overrides, **asdict(outcome)}
            self._path(case).write_text(json.dumps(record, indent=1), encoding="utf-8")
        except OSError as error:
            raise RunError(f"{self._store}: the results cannot be written there: {error.strerror}") from error
