"""The apparent power at the grid connection, against its limit."""

import numpy as np

from cosim.results.journal import JournalTable
from cosim.results.records import Chunk
from cosim.results.warnings import Warnings
from cosim.scenario.scenario import Scenario

_MARGIN_KVA = 1e-3
"""A planner that sits exactly on the limit misses it by its solver's tolerance."""


class ApparentPower:
    """As with `max_import_kw`, the limit is on the means over each step of the grid. It takes rows as they come."""

    def __init__(self, scenario: Scenario, warnings: Warnings) -> None:
        self._grid, self._clock, self._warnings = scenario.grid, scenario.clock, warnings
        self._peak_kva = 0.0

    def add(self, table: JournalTable, chunk: Chunk) -> None:
        if self._grid.max_exchange_kva is None or table.role != "grid":
            return
        kva = np.hypot(chunk.columns["p_kw"], chunk.columns["q_kvar"]).ravel()
        edges = np.append(chunk.times, min(chunk.times[-1] + table.step, self._clock.duration)).astype(float)
        limit_kva = self._grid.exchange_limit_kw("max_exchange_kva", edges)
        self._peak_kva = float(np.fmax.reduce(kva, initial=self._peak_kva))
        for k in np.flatnonzero(kva > limit_kva + _MARGIN_KVA).tolist():
            text = f"the exchange is {kva[k]:.6g} kVA at the grid connection, above the limit of {limit_kva[k]:g} kVA"
            self._warnings.add("grid", text, edges[k], kva[k] - limit_kva[k], "max_exchange_kva")

    def kpis(self) -> dict[str, float]:
        return {} if self._grid.max_exchange_kva is None else {"peak_exchange_kva": self._peak_kva}
