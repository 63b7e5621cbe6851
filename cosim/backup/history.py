"""The run that the outages start from: every fleet's state at each of its steps."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cosim.clock import Span
from cosim.errors import RunError
from cosim.fleet import Arrays
from cosim.grid import Phasors
from cosim.results.journal import JournalTable
from cosim.runtime.recording import Mode, simulate
from cosim.runtime.world import Progress
from cosim.scenario.scenario import Scenario
from cosim.sensing.measurements import FleetReport


class History:
    """A journal that keeps the devices' rows, and nothing else."""

    def __init__(self, scenario: Scenario, progress: Progress | None) -> None:
        self._clock, self._steps = scenario.clock, [fleet[0].step for fleet in scenario.fleets]
        self._rows: dict[str, list[Mapping[str, Any]]] = {}
        for number in range(len(scenario.fleets)):
            self._rows |= {f"devices-{number}": [], f"devices-{number}-states": []}
        simulate(replace(scenario, records_all_states=True), self, Mode(fast=scenario.fast is not False), progress)
        for number, step in enumerate(self._steps):
            if (done := len(self._rows[f"devices-{number}"])) < self._clock.count(step):
                raise RunError(f"{scenario.fleets[number][0].name} stopped at {self._clock.text(done * step)}")

    def state(self, fleet: int, time: int) -> Arrays:
        """Inside a step of the fleet, it is read as an agent would."""
        states, step = self._rows[f"devices-{fleet}-states"], self._steps[fleet]
        number, inside = divmod(time, step)
        if not inside:
            return states[number]  # type: ignore[return-value]
        end, before, after = min((number + 1) * step, self._clock.duration), states[number], states[number + 1]
        report = FleetReport(fleet, number * step, end, dict(before), dict(after), np.empty(0, complex), ())
        return {key: np.asarray(report.value(key, time)) for key in after}

    def kva(self, fleet: int, span: Span) -> Phasors:
        """What the fleet drew in its step that is under way."""
        row = self._rows[f"devices-{fleet}"][int(span.start // self._steps[fleet])]
        return row["p_kw"] + 1j * row["q_kvar"]

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None:
        if table in self._rows:
            self._rows[table].append(columns)

    def declare(self, table: JournalTable) -> None: ...

    def warn(self, source: str, text: str, time: float, severity: float = 0, topic: str | None = None) -> None: ...

    def keep(self, agent: str, time: int, edges: Any, columns: Mapping[str, Any]) -> None: ...

    def count(self, kpi: str, amount: float = 1) -> None: ...

    def unserved(self, start: float, end: float) -> None: ...

    def bill(self, month: object) -> None: ...
