"""What makes a mosaik simulator of any phase."""

from collections.abc import Callable, Generator
from typing import Any

import mosaik_api_v3

PORTS = ["orders", "down", "up", "trace", "report", "flows", "measured", "verdicts", "recorded", "feed", "calls"]
ENTITY = "all"

Outcome = tuple[int, dict[str, Any]]
"""The time of a phase's next call, and what it has put on its ports."""


class PhaseSimulator(mosaik_api_v3.Simulator):
    """It has a single entity, whose attributes carry whole arrays. `call` runs the phase, and gives its `Outcome`."""

    def __init__(self, call: Callable[[int, dict[str, list[Any]]], Any]) -> None:
        super().__init__({"type": "time-based", "models": {"Phase": {"public": True, "params": [], "attrs": PORTS}}})
        self._call = call
        self._ports: dict[str, Any] = {}

    def create(self, num: int, model: str, **params: Any) -> list[Any]:
        return [{"eid": ENTITY, "type": model}]

    def step(self, time: int, inputs: Any, max_advance: int) -> int:
        next_time, self._ports = self._call(time, _received(inputs))
        return next_time

    def get_data(self, outputs: Any) -> Any:
        return {ENTITY: self._ports}


class WaitingSimulator(PhaseSimulator):
    """`call` is a coroutine. mosaik awaits what a step yields, and runs other simulators meanwhile."""

    def step(self, time: int, inputs: Any, max_advance: int) -> Generator[Any, Outcome, int]:  # type: ignore[override]
        next_time, self._ports = yield self._call(time, _received(inputs))
        return next_time


def _received(inputs: Any) -> dict[str, list[Any]]:
    return {port: list(values.values()) for port, values in inputs.get(ENTITY, {}).items()}
