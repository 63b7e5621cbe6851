"""What makes a mosaik simulator of any phase."""

from collections.abc import Callable, Generator
from typing import Any

import mosaik_api_v3

from cosim.runtime.foreign.outbox import Outbox

PORTS = [
    "orders",
    "down",
    "up",
    "trace",
    "report",
    "flows",
    "measured",
    "verdicts",
    "recorded",
    "feed",
    "calls",
    "foreign",
]
ENTITY = "bus:all"
"""A name that no component can have."""

Outcome = tuple[int, dict[str, Any]]
"""The time of a phase's next call, and what it has put on its ports."""


class Several(tuple[Any, ...]):
    """The values of several runners on one port. They arrive as if each came from a simulator of its own."""


class PhaseSimulator(mosaik_api_v3.Simulator):
    """It has a single entity, whose attributes carry whole arrays. `call` runs the phase, and gives its `Outcome`."""

    def __init__(self, call: Callable[[int, dict[str, list[Any]]], Any], outbox: Outbox | None = None) -> None:
        """With an `outbox` it also has an entity for each sender of a value to a foreign simulator."""
        lines = [str(number) for number in range(len(outbox.lines))] if outbox else []
        models: Any = {
            "Phase": {"public": True, "params": [], "attrs": PORTS},
            "Sender": {"public": True, "params": ["names"], "attrs": lines},
        }
        super().__init__({"type": "time-based", "models": models})
        self._call, self._outbox = call, outbox
        self._ports: dict[str, Any] = {}

    def create(self, num: int, model: str, **params: Any) -> list[Any]:
        return [{"eid": eid, "type": model} for eid in params.get("names", [ENTITY])]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        next_time, self._ports = self._call(time, _received(inputs))
        return next_time

    def get_data(self, outputs: Any) -> Any:
        return {ENTITY: self._ports, **self._outbox.data} if self._outbox else {ENTITY: self._ports}


class WaitingSimulator(PhaseSimulator):
    """`call` is a coroutine. mosaik awaits what a step yields, and runs other simulators meanwhile."""

    def step(self, time: int, inputs: Any, max_advance: int) -> Generator[Any, Outcome, int]:  # type: ignore[override]
        next_time, self._ports = yield self._call(time, _received(inputs))
        return next_time


def _received(inputs: Any) -> dict[str, list[Any]]:
    return {
        port: [each for value in values.values() for each in (value if type(value) is Several else (value,))]
        for port, values in inputs.get(ENTITY, {}).items()
    }
