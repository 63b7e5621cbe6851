"""The `fast` mode: one simulator steps all phases. It has no other to exchange data with, so it needs no mosaik."""

from collections.abc import Mapping
from contextlib import suppress
from contextvars import copy_context
from typing import Any

from cosim.runtime.world import ScheduledPhase, World


class FastWorld(World):
    """In each second it calls the phases that are due, in the order of their connections."""

    _earlier: Mapping[ScheduledPhase, Mapping[str, Any]] = {}
    """Each phase's outputs as they were before the present second, which a late connection carries."""

    @property
    def simulators(self) -> dict[str, list[str]]:
        return {"fast": [name for part in self.parts for name in part.components]}

    def advance(self, until: int) -> None:
        if not self._earlier:
            for each in self.phases.values():
                each.runner = self.runners[each.phase.part]
                each.outputs = dict(each.runner.ports)
            self._earlier = {each: each.outputs for each in self.phases.values()}
        self._limit = until
        with suppress(StopIteration):  # no call in this process ever waits, so it needs no event loop
            copy_context().run(self._advance().send, None)  # what wires carry stays out of the caller's context

    async def _advance(self) -> None:
        phases = self._earlier.keys()
        while (time := min([each.due for each in phases])) < self._limit:
            if time > self._latest:
                self._latest, self._earlier = time, {each: each.outputs for each in phases}
            earlier = self._earlier
            for each in phases:
                if each.due != time:
                    continue
                inputs = {
                    port: [(earlier[source] if is_late else source.outputs).get(port) for source, is_late in sources]
                    for port, sources in each.sources.items()
                }
                if each.halt and each.halt(each, time, inputs):
                    self.time = time
                    return
                await self._call(each, time, inputs)
        self.time = self._limit
