"""Running a scenario from end to end: check, simulate, store and report."""

import math
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

from cosim.errors import InputError, RunError
from cosim.parallel import WorkerPool, cores
from cosim.report import refresh
from cosim.results.comparison import add_baseline
from cosim.results.folder import CHECKPOINT, REPORT, SCENARIO, Folder
from cosim.results.recorder import Recorder
from cosim.results.result import Result, load_result
from cosim.results.signals import sigterm_as_interrupt
from cosim.runtime.checkpoint import Checkpoint, RunState
from cosim.runtime.pauses import Checkpoints
from cosim.runtime.recording import Mode, RecordedWorld, check_end, summary_of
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
    checkpoint_every: str | timedelta | None = None,
    resume: bool = False,
) -> Result:
    """Run a scenario to its end.

    Args:
        scenario: A file, the name of a shipped study, or a dict.
        out: A folder for the results, the report and the checkpoints.
        overrides: Keys to set, as in `{"devices.store.soc": 0.2}`.
        progress: Is called with the share that is done.
        fast: Step all our own components in one simulator, with the same results. Default: the scenario's key.
        processes: Run each simulator as a process of its own.
        realtime: Hold the run to so many simulated seconds in each second of the wall clock.
        checkpoint_every: Simulated time between checkpoints, such as `2h`. Default: about a minute of the wall clock.
        resume: Go on from the checkpoint in `out`, if there is one.

    Raises:
        InputError: For bad input, before anything runs or is written.
        RunError: For a failure. The results so far stay in `out`.
    """
    options = {"fast": fast, "processes": processes, "realtime": realtime, "checkpoint_every": checkpoint_every}
    return Run(load(scenario, overrides), out, resume=resume, **options).complete(progress)  # type: ignore[arg-type]


class Run:
    """A run that has passed every check. Making one raises `InputError`, and its methods raise `RunError`.

    Its arguments are those of `run`, and:

    Args:
        past: The state to go on from.
        is_stepped: A script steps it, and may save or fork it.
    """

    def __init__(
        self,
        scenario: Scenario,
        out: str | os.PathLike[str] | None,
        *,
        fast: bool | None = None,
        processes: bool = False,
        realtime: float | None = None,
        checkpoint_every: str | timedelta | None = None,
        resume: bool = False,
        past: RunState | None = None,
        is_stepped: bool = False,
    ) -> None:
        if realtime is not None and not (isinstance(realtime, int | float) and 0 < realtime < math.inf):
            raise InputError(f"realtime is {realtime!r}; it must be a number above 0, such as 60 for a minute a second")
        if out is None and (resume or checkpoint_every is not None):
            raise InputError("checkpoints are kept in the folder of the results, so give `out`")
        self.mode = Mode(bool(scenario.fast if fast is None else fast), processes, realtime)
        self.scenario, self._baselines = scenario, load_baselines(scenario)
        for each in (scenario, *self._baselines):
            refuse_missing_environments(each)
        self.checkpoints = Checkpoints(scenario, checkpoint_every, is_needed=resume, is_stepped=is_stepped)
        self.folder = None if out is None else Folder(Path(out))
        self.past, self._is_saved = past, is_stepped or self.folder is not None
        self.is_over = self._is_in_place = self._has_written = False
        if resume and self.folder and (self.folder.path / CHECKPOINT).exists():
            try:
                self.past, self._is_in_place = Checkpoint(self.folder.path).state(scenario), True
            except InputError:
                self.folder.release()
                raise
        self.recorded = RecordedWorld(scenario, Recorder(scenario, self.folder), self.mode)

    def start(self) -> None:
        """Build the simulators, and give them their past. Raises `InputError` if that does not fit them."""
        folder, recorder = self.folder, self.recorded.recorder
        with self._ending_on_failure():
            if self.past:
                self.recorded.resume(self.past, self._is_in_place)
            if folder:
                self._has_written = True
                if not self._is_in_place:
                    (folder.path / CHECKPOINT).unlink(missing_ok=True)
                recorder.flush()
                folder.remove_unlisted(recorder.summary)
                folder.write_text(SCENARIO, as_yaml(self.scenario.as_run))
            if not self.past:
                self.recorded.start(self._is_saved)
            self.checkpoints.begin(self.recorded, folder)

    def advance(self, until: int, progress: Progress | None = None) -> None:
        """Run all that is due before `until`. After Ctrl-C it can go on, unless it had to break off a step."""
        pause_s = refresh.PACED_S if self.mode.realtime else refresh.LONG_S
        with (
            self.checkpoints.holding_interrupts(),
            self._ending_on_failure(),
            refresh.refreshing(self.folder, pause_s) if self.folder else nullcontext(),
        ):
            self.checkpoints.advance(until, progress)

    @sigterm_as_interrupt()
    def complete(self, progress: Progress | None = None) -> Result:
        """Run to the end, and then the baselines."""
        folder, recorder = self.folder, self.recorded.recorder
        if not self.recorded.is_started:
            self.start()
        with self._ending_on_failure():
            self._simulate(progress)
            if folder:
                self._publish(folder)
                folder.commit(recorder.summary.run)
                folder.release()
        self.is_over = True
        if folder:
            return load_result(folder.path)
        return Result(recorder.summary, recorder.recorded(), plans=recorder.plans)

    def close(self) -> None:
        """End it where it stands. Its folder keeps the results so far, and a checkpoint."""
        if not self.is_over:
            with self._ending_on_failure():
                self.checkpoints.write()
            self._end("closed before its end")

    def _simulate(self, progress: Progress | None) -> None:
        """Of several baselines, other cores take as many as they can begin before this process is free."""
        scenario, recorder = self.scenario, self.recorded.recorder
        mode, runs = self.mode._replace(realtime=None), len(self._baselines) + 1
        is_shared = runs > 2 and cores() > 1 and not mode.processes
        with WorkerPool(max(cores() - 1, 1)) as pool:
            elsewhere = [pool.submit(summary_of, each, mode) for each in self._baselines[::-1] if is_shared]
            self.advance(scenario.clock.duration, _portion(progress, 0, runs))
            self.recorded.world.close()
            check_end(scenario, recorder)
            for number, (baseline, asked) in enumerate(zip(self._baselines, scenario.baselines, strict=True), 1):
                # What fails in another process is run again here, where an error is met at first hand.
                if is_shared and not (future := elsewhere.pop()).cancel() and future.exception() is None:
                    done = future.result()
                else:
                    done = summary_of(baseline, mode, _portion(progress, number, runs))
                add_baseline(recorder.summary, scenario.capital, done, asked.title, asked.published)
        if progress:
            progress(1)
        recorder.summary.status = "complete"

    def _publish(self, folder: Folder) -> None:
        from cosim.report.run_page import render

        recorder = self.recorded.recorder
        folder.write_text(REPORT, render(recorder.summary, recorder.recorded(), recorder.plans))
        folder.write_summary(recorder.summary)

    @contextmanager
    def _ending_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if self.is_over:
                raise
            self._end("interrupted" if isinstance(error, KeyboardInterrupt) else str(error))
            if self.folder is None or not (self._has_written or isinstance(error, OSError)):
                raise
            where = f"The results so far are in {self.folder.path}{self.checkpoints.advice()}"
            if isinstance(error, RunError | OSError):
                cause = error if isinstance(error, RunError) else f"the results cannot be written: {error}"
                raise RunError(f"{cause}\n{where}") from error
            error.add_note(where)
            raise

    def _end(self, why: str) -> None:
        """Store what there is. If even that fails, the last flush stands, and the first failure is the one to tell."""
        self.is_over, recorder = True, self.recorded.recorder
        recorder.summary.status, recorder.summary.error = "partial", why
        try:
            self.recorded.world.close()
        finally:
            if self.folder:
                with suppress(Exception):
                    if self._has_written:
                        recorder.flush()
                        self._publish(self.folder)
                self.folder.release()


def _portion(progress: Progress | None, run: int, runs: int) -> Progress | None:
    return None if progress is None else lambda done: progress((run + min(done, 1)) / runs)
