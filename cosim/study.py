"""Running a scenario from end to end: check, simulate, store and report."""

import math
import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError
from cosim.parallel import Pool, cores
from cosim.report import refresh
from cosim.results.comparison import add_baseline
from cosim.results.folder import REPORT, SCENARIO, Folder
from cosim.results.recorder import Recorder
from cosim.results.result import Result, load_result
from cosim.results.signals import sigterm_as_interrupt
from cosim.runtime.recording import Mode, check_end, simulate, summary_of
from cosim.runtime.world import Progress
from cosim.scenario.data import as_yaml
from cosim.scenario.loader import Source, load, load_baselines
from cosim.scenario.scenario import Scenario
from cosim.scenario.simulators import refuse_missing_environments


def run(
    scenario: Source,
    out: str | os.PathLike[str] | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
    fast: bool | None = None,
    processes: bool = False,
    realtime: float | None = None,
) -> Result:
    """Run a scenario: a file, the name of a shipped study, or a dict.

    `out` is a folder for the results and the report. `overrides` sets keys, as in `{"devices.store.soc": 0.2}`.
    `progress` is called with the share that is done. `fast` steps all our own components in one simulator, with the
    same results; by default the scenario's key decides. `processes` runs each simulator as a process of its own.
    `realtime` holds the run to that many simulated seconds in each second of the wall clock.

    Bad input raises `InputError` before anything runs or is written.
    A failure raises `RunError`, and the results so far stay in `out`.
    """
    return Run(load(scenario, overrides), out, fast=fast, processes=processes, realtime=realtime).complete(progress)


class Run:
    """A run that has passed every check. Making one raises `InputError`, and `complete` raises `RunError`."""

    def __init__(
        self,
        scenario: Scenario,
        out: str | os.PathLike[str] | None,
        *,
        fast: bool | None = None,
        processes: bool = False,
        realtime: float | None = None,
    ) -> None:
        if realtime is not None and not (isinstance(realtime, int | float) and 0 < realtime < math.inf):
            raise InputError(f"realtime is {realtime!r}; it must be a number above 0, such as 60 for a minute a second")
        self._mode = Mode(bool(scenario.fast if fast is None else fast), processes, realtime)
        self._scenario, self._baselines = scenario, load_baselines(scenario)
        for each in (scenario, *self._baselines):
            refuse_missing_environments(each)
        self._folder = None if out is None else Folder(Path(out))
        self._recorder = Recorder(scenario, self._folder)

    @sigterm_as_interrupt()
    def complete(self, progress: Progress | None = None) -> Result:
        folder, recorder = self._folder, self._recorder
        if folder is None:
            self._simulate(progress)
            return Result(recorder.summary, recorder.recorded(), plans=recorder.plans)
        try:
            recorder.flush()
            folder.write_text(SCENARIO, as_yaml(self._scenario.as_run))
            with refresh.refreshing(folder, refresh.PACED_S if self._mode.realtime else refresh.LONG_S):
                self._simulate(progress)
            self._publish(folder)
            folder.commit(recorder.summary.run)
        except BaseException as error:
            self._keep_partial(folder, error)
            where = f"The results so far are in {folder.path}"
            if isinstance(error, RunError | OSError):
                cause = error if isinstance(error, RunError) else f"the results cannot be written: {error}"
                raise RunError(f"{cause}\n{where}") from error
            error.add_note(where)
            raise
        finally:
            folder.release()
        return load_result(folder.path)

    def _simulate(self, progress: Progress | None) -> None:
        """Of several baselines, other cores take as many as they can begin before this process is free."""
        summary, mode, runs = self._recorder.summary, self._mode._replace(realtime=None), len(self._baselines) + 1
        is_shared = runs > 2 and cores() > 1 and not mode.processes
        with Pool(max(cores() - 1, 1)) as pool:
            elsewhere = [pool.submit(summary_of, each, mode) for each in self._baselines[::-1] if is_shared]
            world = simulate(self._scenario, self._recorder, self._mode, _portion(progress, 0, runs))
            summary.simulators = world.simulators
            check_end(self._scenario, self._recorder)
            for number, (baseline, asked) in enumerate(zip(self._baselines, self._scenario.baselines, strict=True), 1):
                # What fails in another process is run again here, where an error is met at first hand.
                if is_shared and not (future := elsewhere.pop()).cancel() and future.exception() is None:
                    done = future.result()
                else:
                    done = summary_of(baseline, mode, _portion(progress, number, runs))
                add_baseline(summary, self._scenario.capital, done, asked.title, asked.published)
        if progress:
            progress(1)
        summary.status = "complete"

    def _publish(self, folder: Folder) -> None:
        from cosim.report.run_page import render

        folder.write_text(REPORT, render(self._recorder.summary, self._recorder.recorded(), self._recorder.plans))
        folder.write_summary(self._recorder.summary)

    def _keep_partial(self, folder: Folder, error: BaseException) -> None:
        """Store what there is. If even that fails, the last flush stands, and the first failure is the one to tell."""
        summary = self._recorder.summary
        summary.status, summary.error = "partial", "interrupted" if isinstance(error, KeyboardInterrupt) else str(error)
        with suppress(Exception):
            self._recorder.flush()
            self._publish(folder)


def _portion(progress: Progress | None, run: int, runs: int) -> Progress | None:
    return None if progress is None else lambda done: progress((run + min(done, 1)) / runs)
