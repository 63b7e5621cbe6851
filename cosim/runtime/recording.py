"""Choosing the world of a run, and running it into a recorder."""

import random
from contextlib import closing
from typing import Any, NamedTuple

import numpy as np

from cosim.errors import RunError, listing
from cosim.results.journal import Journal
from cosim.results.recorder import Recorder
from cosim.results.summary import Summary
from cosim.runtime.checkpoint import RunState
from cosim.runtime.fast import FastWorld
from cosim.runtime.world import Progress, World, loading
from cosim.saving.saver import FixedObjects, Saver
from cosim.scenario.scenario import Scenario


class Mode(NamedTuple):
    """How a run is stepped, as `cosim.run` describes it. The results are the same in each."""

    fast: bool = False
    processes: bool = False
    realtime: float | None = None


def world_of(scenario: Scenario, journal: Journal, mode: Mode) -> World:
    """A world that is yet to be started. Foreign simulators, processes and the wall clock need mosaik."""
    if mode.fast and not (scenario.hosts or mode.processes or mode.realtime):
        return FastWorld(scenario, journal)
    from cosim.runtime.mosaik_world import MosaikWorld

    return MosaikWorld(scenario, journal, mode.processes, mode.realtime)


class RecordedWorld:
    """A world and its recorder, whose states together are the state of a run."""

    def __init__(self, scenario: Scenario, recorder: Recorder, mode: Mode) -> None:
        self.recorder, self.world = recorder, world_of(scenario, recorder, mode)
        self.is_started = self._draws_globally = False

    def start(self, is_saved: bool) -> None:
        """Build the runners. Only with `is_saved` can `state` be called later."""
        self.is_started, self.recorder.summary.simulators = True, self.world.simulators
        if is_saved:
            self._totals = Saver(self.recorder, FixedObjects(self.world.scenario))
        self.world.start(is_saved)

    def resume(self, past: RunState, in_place: bool = False) -> None:
        """Build the runners, and give them a state. `in_place`: its rows are in the recorder's folder already."""
        recorder, scenario = self.recorder, self.world.scenario
        with recorder.muted():
            self.start(is_saved=True)
        warnings = [*past.warnings, *self.world.load(past.world)]
        with loading("the KPIs"):
            self._totals.load(past.totals, past.world.left_out)
        recorder.take_rows(past.tables, past.plans, past.summary.run if in_place else None)
        for text in warnings:
            recorder.warn("checkpoint", text, past.world.time, topic=text)
        if past.global_random and scenario.has_own_classes:
            self._draws_globally = True
            random.setstate(past.global_random[0])
            np.random.set_state(past.global_random[1])  # noqa: NPY002

    def advance(self, until: int) -> None:
        """As `World.advance`. It also notes whether a user's code draws from the global random streams."""
        before = None if self._draws_globally or not self.world.scenario.has_own_classes else _global_random()
        self.world.advance(until)
        self._draws_globally |= before is not None and before != _global_random()

    def state(self) -> RunState:
        """Raises `InputError`, naming the component, if it cannot be saved."""
        world, recorder = self.world.save(), self.recorder
        recorder.flush()
        streams = _global_random() if self._draws_globally else None
        return RunState(world, self._totals.save(), recorder.summary, recorder.recorded(), recorder.plans, streams)


def _global_random() -> tuple[Any, Any]:
    name, keys, *rest = np.random.get_state()  # noqa: NPY002
    return random.getstate(), (name, keys.tolist(), *rest)  # type: ignore[attr-defined]


def simulate(scenario: Scenario, journal: Journal, mode: Mode, progress: Progress | None = None) -> None:
    """Run to the end, writing to `journal`."""
    with closing(world_of(scenario, journal, mode)) as world:
        world.progress = progress
        world.start(is_saved=False)
        world.advance(scenario.clock.duration)


def summary_of(scenario: Scenario, mode: Mode, progress: Progress | None = None) -> Summary:
    """Run it, and keep no series."""
    recorder = Recorder(scenario, None, kpis_only=True)
    simulate(scenario, recorder, mode, progress)
    check_end(scenario, recorder)
    return recorder.summary


def check_end(scenario: Scenario, recorder: Recorder) -> None:
    """Store the last rows. Raises `RunError` if any are missing: mosaik logs some failures, and returns as usual."""
    recorder.flush()
    for table in recorder.unfinished():
        reached = scenario.clock.text(recorder.tables[table.id].rows * table.step)
        raise RunError(f"{listing(table.names, 3)} stopped at {reached}, before the end of the run")
