"""The one class that makes a mosaik simulator of any phase."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import mosaik_api_v3

from cosim.clock import Clock
from cosim.errors import RunError, explain
from cosim.runtime.messages import Runner
from cosim.runtime.wiring import Phase

PORTS = ["orders", "down", "up", "trace", "report", "flows", "verdicts"]
ENTITY = "all"


@contextmanager
def blaming(name: str, clock: Clock, time: int) -> Iterator[None]:
    """Turn an exception into a `RunError` that names the component and the simulated time."""
    try:
        yield
    except RunError:
        raise
    except Exception as error:
        raise RunError(f"{name} failed at {clock.text(time)}: {explain(error)}") from error


class PhaseSimulator(mosaik_api_v3.Simulator):
    """It has a single entity, whose attributes carry whole arrays."""

    def __init__(
        self, runner: Runner, phase: Phase, clock: Clock, on_step: Callable[[int], None] | None = None
    ) -> None:
        super().__init__({"type": "time-based", "models": {"Phase": {"public": True, "params": [], "attrs": PORTS}}})
        self._runner, self._phase, self._clock, self._on_step = runner, getattr(runner, phase.method), clock, on_step
        self._label = phase.part.label

    def create(self, num: int, model: str, **params: Any) -> list[Any]:
        return [{"eid": ENTITY, "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        received = {port: list(values.values()) for port, values in inputs.get(ENTITY, {}).items()}
        with blaming(self._label, self._clock, time):
            next_time = self._phase(time, received)
        if self._on_step:
            self._on_step(time)
        return int(next_time)

    def get_data(self, outputs: Any) -> Any:
        return {ENTITY: dict(self._runner.ports)}
