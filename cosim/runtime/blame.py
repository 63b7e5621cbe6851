"""Naming the component and the time of a failure, also one while its runner is built."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from cosim.clock import Clock
from cosim.errors import RunError, explain
from cosim.journal import Journal
from cosim.runtime.messages import Runner
from cosim.runtime.wiring import Part
from cosim.scenario.scenario import Scenario
from cosim.timeline import Timeline


@contextmanager
def blaming(name: str, clock: Clock, time: int) -> Iterator[None]:
    """Turn an exception into a `RunError` that names the component and the simulated time."""
    try:
        yield
    except RunError:
        raise
    except Exception as error:
        raise RunError(f"{name} failed at {clock.text(time)}: {explain(error)}") from error


def build(part: Part, scenario: Scenario, timeline: Timeline, journal: Journal, cleanup: ExitStack) -> Runner:
    """The runner of a part. `cleanup` closes it."""
    with blaming(part.label, scenario.clock, 0):
        runner = part.build(scenario, part.number, timeline, journal)
    if hasattr(runner, "close"):
        cleanup.callback(runner.close)
    return runner
