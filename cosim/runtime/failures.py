"""Naming the component and the time of a failure, also one while its runner is built."""

from contextlib import ExitStack

from cosim.clock import Clock
from cosim.errors import RunError, explain
from cosim.results.journal import Journal
from cosim.runtime.runners.messages import Runner
from cosim.runtime.wiring import Part
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline


class NamingFailures:
    """Turns an exception into a `RunError` that names the component and the simulated time."""

    def __init__(self, name: str, clock: Clock, time: int) -> None:
        self._name, self._clock, self._time = name, clock, time

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, Exception) and not isinstance(error, RunError):
            raise failure(self._name, self._clock, self._time, error) from error


def failure(name: str, clock: Clock, time: int, error: Exception) -> RunError:
    return RunError(f"{name} failed at {clock.text(time)}: {explain(error)}")


def build(part: Part, scenario: Scenario, timeline: Timeline, journal: Journal, cleanup: ExitStack) -> Runner:
    """The runner of a part. `cleanup` closes it."""
    with NamingFailures(part.label, scenario.clock, 0):
        runner = part.build(scenario, part.number, timeline, journal)
    if hasattr(runner, "close"):
        cleanup.callback(runner.close)
    return runner
