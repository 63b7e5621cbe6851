"""Choosing the world of a run, and running it from end to end."""

from contextlib import closing
from typing import NamedTuple

from cosim.errors import RunError, listing
from cosim.results.journal import Journal
from cosim.results.recorder import Recorder
from cosim.results.summary import Summary
from cosim.runtime.fast import FastWorld
from cosim.runtime.world import Progress, World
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


def simulate(scenario: Scenario, journal: Journal, mode: Mode, progress: Progress | None = None) -> World:
    """Run to the end, writing to `journal`."""
    with closing(world_of(scenario, journal, mode)) as world:
        world.progress = progress
        world.start()
        world.advance(scenario.clock.duration)
    return world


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
