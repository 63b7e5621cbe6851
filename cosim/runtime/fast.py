"""The `fast` mode: one simulator steps all phases. It has no other to exchange data with, so it needs no mosaik."""

from contextlib import suppress

from cosim.runtime.world import World


class FastWorld(World):
    """In each second it calls the phases that are due, in the order of their connections."""

    @property
    def simulators(self) -> dict[str, list[str]]:
        return {"fast": [name for part in self.parts for name in part.components]}

    def start(self) -> None:
        self._build(self.parts)
        for each in self.phases.values():
            each.runner = self.runners[each.phase.part]
            each.outputs = dict(each.runner.ports)
        self._earlier = {each: each.outputs for each in self.phases.values()}
        """The outputs as they were before the present second, which a late connection carries."""
        self._latest = -1

    def advance(self, until: int) -> None:
        self._limit = until
        with suppress(StopIteration):  # no call in this process ever waits, so it needs no event loop
            self._advance().send(None)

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
                if each.halt and each.halt(each.runner, time, inputs):
                    self.time = time
                    return
                await self._call(each, time, inputs)
        self.time = self._limit
