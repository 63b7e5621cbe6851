"""A phase as a mosaik simulator."""

from collections.abc import Awaitable, Callable, Mapping
from typing import Any

from mosaik.proxies import BaseProxy
from mosaik.starters import Starter

from cosim.runtime.foreign.outbox import Outbox
from cosim.runtime.world import ScheduledPhase

ENTITY = "bus:all"
"""A name that no component can have."""


class PhaseSimulator(BaseProxy):
    """A time-based simulator with a single entity, whose attributes are ports that carry whole arrays.

    Args:
        step: Runs the phase at a time with its inputs, and sets its `due` and `outputs`.
        ports: All that are connected anywhere in the world.
        outbox: With one, it also has an entity for each sender of a value to a foreign simulator.
    """

    def __init__(
        self,
        scheduled: ScheduledPhase,
        step: Callable[[ScheduledPhase, int, dict[str, list[Any]]], Awaitable[None]],
        ports: list[str],
        outbox: Outbox | None,
    ) -> None:
        lines = [str(number) for number in range(len(outbox.lines))] if outbox else []
        models = {
            "Phase": {"public": True, "params": [], "attrs": [*ports, "foreign"]},
            "Sender": {"public": True, "params": ["names"], "attrs": lines},
        }
        self._meta = {"api_version": "3.0", "type": "time-based", "models": models}
        self._scheduled, self._step, self._outbox = scheduled, step, outbox
        self._senders = {
            port: [f"{source.phase.sid}.{ENTITY}" for source, _ in sources]
            for port, sources in scheduled.sources.items()
        }

    @property
    def meta(self) -> Any:
        return self._meta

    async def init(self, sid: str, **parameters: Any) -> list[int]:
        return [3]

    async def send(self, request: Any) -> Any:
        method, arguments, keywords = request
        if method == "step":
            await self._step(self._scheduled, arguments[0], self._received(arguments[1].get(ENTITY, {})))
            return self._scheduled.due
        if method == "get_data":
            outputs = self._scheduled.outputs
            data = {ENTITY: {port: outputs.get(port) for port in arguments[0].get(ENTITY, ())}}
            return data | self._outbox.data if self._outbox else data
        if method == "create":
            return [{"eid": eid, "type": arguments[1]} for eid in keywords.get("names", [ENTITY])]
        return None

    async def stop(self) -> None:
        """The world closes its runners."""

    def _received(self, inputs: Mapping[str, Mapping[str, Any]]) -> dict[str, list[Any]]:
        """In the order of the connections, so that sums are the same in every mode."""
        return {port: [inputs[port][sender] for sender in senders] for port, senders in self._senders.items()}


class Started(Starter):
    """Hands mosaik a simulator that is there already."""

    api_version = None

    def __init__(self, simulator: BaseProxy) -> None:
        self._simulator = simulator

    async def start(self, *arguments: Any, **keywords: Any) -> BaseProxy:
        return self._simulator

    @classmethod
    def from_starter_config(cls, starter_config: Any) -> None:
        return None
