"""Running a scenario into a recorder, and making sure that it reached its end."""

from collections.abc import Callable

from cosim.errors import RunError, listing
from cosim.results.recorder import Recorder
from cosim.results.summary import Summary
from cosim.runtime.world import simulate
from cosim.scenario.scenario import Scenario

Progress = Callable[[float], None]


def summary_of(scenario: Scenario, progress: Progress | None = None, processes: bool = False) -> Summary:
    """Run it, and keep no series."""
    recorder = Recorder(scenario, None, kpis_only=True)
    record(scenario, recorder, progress, processes)
    return recorder.summary


def record(
    scenario: Scenario, recorder: Recorder, progress: Progress | None, processes: bool, realtime: float | None = None
) -> None:
    simulate(scenario, recorder, progress, processes, realtime)
    recorder.flush()
    # mosaik logs some failures and returns as if the run had ended.
    for table in recorder.unfinished():
        reached = scenario.clock.text(recorder.tables[table.id].rows * table.step)
        raise RunError(f"{listing(table.names, 3)} stopped at {reached}, before the end of the run")
