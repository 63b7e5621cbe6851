"""A run that a script steps, reads, commands, saves and forks."""

import os
import weakref
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from cosim.clock import parse_duration, parse_time
from cosim.errors import InputError, RunError
from cosim.files.kept import Kept
from cosim.results.result import Result
from cosim.results.signals import sigterm_as_interrupt
from cosim.results.stored_rows import copied_rows
from cosim.runtime.checkpoint import Checkpoint
from cosim.runtime.script import ScriptAccess
from cosim.runtime.state import carried_over
from cosim.runtime.world import Progress
from cosim.scenario.data import plain
from cosim.scenario.forks import refuse_changed_past
from cosim.scenario.loader import Source, load, reload
from cosim.study import Run

if TYPE_CHECKING:
    import pandas as pd

Place = str | os.PathLike[str]


def start(
    scenario: Source,
    out: Place | None = None,
    *,
    overrides: Mapping[str, Any] | None = None,
    fast: bool | None = None,
    processes: bool = False,
) -> "Simulation":
    """Start a simulation that a script steps. It stands at the scenario's start.

    Args:
        scenario: A file, the name of a shipped study, or a dict.
        out: As for `cosim.run`, like `overrides`, `fast` and `processes`.
    """
    checked = load(scenario, overrides, kept := Kept())
    return Simulation(Run(checked, out, fast=fast, processes=processes, is_stepped=True), kept)


def resume(
    folder: Place, out: Place | None = None, *, fast: bool | None = None, processes: bool = False
) -> "Simulation":
    """Start a simulation from a checkpoint. Open only those that you trust: they can run code.

    Args:
        folder: What `Simulation.save` was given, or the folder of a run that has not reached its end.
        out: A folder for the results. `folder` stays as it is, unless it is given here too.
        fast: As in `cosim.run`. It need not be as in the saved run, and nor need `processes`.
    """
    checkpoint = Checkpoint.at(Path(folder))
    scenario, home = checkpoint.scenario(), checkpoint.path.parent.resolve()
    in_place = out is not None and Path(out).resolve() in (home, home.parent if home.name == "partial" else home)
    past = None if in_place else checkpoint.state(scenario)
    run = Run(scenario, out, fast=fast, processes=processes, resume=in_place, past=past, is_stepped=True)
    return Simulation(run, Kept())


class Simulation:
    """A run that stands still between calls. `cosim.start` and `cosim.resume` make one, and `with` closes it.

    Bad input raises `InputError`, and leaves the simulation as it was. A failure raises `RunError`, and ends it.
    """

    def __init__(self, run: Run, kept: Kept) -> None:
        run.start()
        self._kept = kept
        self._run, self._world, self._clock = run, run.recorded.world, run.scenario.clock
        self._finished: Result | None = None
        weakref.finalize(self, _abandon, run)

    @property
    def time(self) -> "pd.Timestamp":
        """Where it stands, in the scenario's zone. Nothing that is due then has run yet."""
        return self._clock.time(self._world.time)

    @property
    def done(self) -> bool:
        """It has reached the end of the run."""
        return self._world.time >= self._clock.duration

    @property
    def result(self) -> Result:
        """What has been recorded so far. A device records a step when that begins, and the grid when it ends."""
        if self._finished:
            return self._finished
        recorder = self._open().recorded.recorder
        recorder.flush()
        tables, plans = copied_rows(recorder.recorded(), recorder.plans, self._clock, None, "")
        return Result(recorder.summary.model_copy(), tables, plans=plans)

    def run_until(self, time: str | date) -> None:
        """Run up to a time.

        Args:
            time: Such as `2024-06-01 12:00`. Without an offset, it is read in the scenario's zone.
        """
        try:
            seconds = self._clock.seconds(parse_time(time, self._clock.zone))
        except ValueError as error:
            raise InputError(f"run_until: {error}") from None
        if not self._world.time <= seconds <= self._clock.duration:
            now, end = map(self._clock.text, (self._world.time, self._clock.duration))
            raise InputError(f"run_until: {self._clock.text(seconds)} is not between now, {now}, and the end, {end}")
        self._advance(seconds)

    def run_for(self, duration: str | timedelta) -> None:
        """Run on for a while, or to the end of the run if that comes first.

        Args:
            duration: Such as `15min`.
        """
        try:
            seconds = parse_duration(duration)
        except ValueError as error:
            raise InputError(f"run_for: {error}") from None
        self._advance(min(self._world.time + seconds, self._clock.duration))

    def state(self, name: str, attribute: str) -> float:
        """Read a true value, free of sensor noise.

        A state such as `soc` is as of now. A power or another record is the last one, and a power is 0 at first.

        Args:
            name: A device, `grid`, or a bus or branch such as `bus:2`.
            attribute: Such as `soc`, `p_kw` or `vm_pu`.
        """
        return self._script.state(name, attribute)

    def command(self, setpoints: Mapping[str, Any]) -> None:
        """Give devices setpoints, as an agent does.

        Each holds from the device's next step until it is replaced, and the device ignores its agent meanwhile.

        Args:
            setpoints: Such as `{"store": {"p_kw": 5}}`. None in place of a setpoint gives the device back.
        """
        self._open()
        self._script.command(setpoints)

    def fork(self, overrides: Mapping[str, Any] | None = None, out: Place | None = None) -> "Simulation":
        """Make an independent simulation with the same past.

        Args:
            overrides: Keys to set for what lies ahead: events, agents, prices, forecasts, limits or the run's end.
            out: A folder for its results.
        """
        run = self._open()
        old = new = run.scenario
        past = run.recorded.state()
        if overrides:
            new = reload(old.as_run, old.folder, old.name, plain(overrides), self._kept)
            refuse_changed_past(old, new, list(overrides), self._world.time)
            past = past._replace(world=carried_over(past.world, old, new))
        try:
            return Simulation(Run(new, out, **run.mode._asdict(), past=past, is_stepped=True), self._kept)
        except InputError as error:
            raise InputError(f"{', '.join(overrides)}: {error}") if overrides and not out else error from None

    def save(self, folder: Place) -> None:
        """Write a checkpoint and the results so far, for `cosim.resume`.

        Args:
            folder: Where to. An earlier checkpoint there is replaced.
        """
        run = self._open()
        state = run.recorded.state()
        try:
            if run.folder and run.folder.holds(Path(folder)):
                run.checkpoints.writer.write(run.folder, state)
            else:
                run.checkpoints.writer.write_apart(Path(folder), state)
        except OSError as error:
            raise RunError(f"{folder}: the checkpoint cannot be written: {error.strerror or error}") from error

    def finish(self, progress: Progress | None = None) -> Result:
        """Run to the end, and give the result.

        Args:
            progress: Is called with the share that is done.
        """
        self._finished = self._finished or self._open().complete(progress)
        return self._finished

    def close(self) -> None:
        """Release its files and processes. With `out`, a run that is not finished leaves a checkpoint there."""
        if self.done and self._run.folder and not self._run.is_over:
            self.finish()
        self._run.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<simulation of {self._run.scenario.name} at {self._clock.text(self._world.time)}>"

    @cached_property
    def _script(self) -> ScriptAccess:
        return ScriptAccess(self._world)

    @sigterm_as_interrupt()
    def _advance(self, until: int) -> None:
        self._open().advance(until)

    def _open(self) -> Run:
        if self._run.is_over:
            raise RunError(f"the simulation of {self._run.scenario.name} has ended, so it cannot go on or be saved")
        return self._run


def _abandon(run: Run) -> None:
    """For a simulation that is dropped without `close`."""
    with suppress(Exception):
        run.recorded.world.close()
        if run.folder:
            run.folder.release()
