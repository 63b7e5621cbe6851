"""Holding a run to the wall clock."""

import asyncio
import time as wall

from cosim.clock import Clock
from cosim.results.journal import Journal

_UNNOTICED_S = 0.1


class Pace:
    """Every moment is reckoned from the first step, so a step that is late does not delay those after it."""

    def __init__(self, factor: float, clock: Clock, journal: Journal) -> None:
        self.factor, self._journal = factor, journal
        self._tolerance_s = max(clock.step / factor, _UNNOTICED_S)
        self._began: float | None = None

    async def reach(self, time: int) -> None:
        """Wait until this second of the run is due."""
        if self._began is None:
            self._began = wall.monotonic() - time / self.factor
        late_s = wall.monotonic() - self._began - time / self.factor
        if late_s < 0:
            await asyncio.sleep(-late_s)
        elif late_s > self._tolerance_s:
            self._journal.warn("realtime", f"the run is {late_s:.3g}s behind the wall clock", time, late_s)
