"""The journal of a run. It passes rows on in chunks, so that memory does not grow and a crash keeps what was done."""

import secrets
import time as wall
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from cosim.clock import HOUR
from cosim.journal import Table
from cosim.results.folder import Folder, part_path
from cosim.results.kpis import Totals
from cosim.results.records import Chunk, Recorded, write_part
from cosim.results.summary import Summary, TableEntry, describe
from cosim.results.warnings import Warnings
from cosim.scenario.scenario import Scenario

_FLUSH_VALUES = 4_000_000
_FLUSH_SECONDS = 10
_VALUES_PER_CELL = 20  # what holding one more array costs, counted in numbers


class Recorder:
    def __init__(self, scenario: Scenario, folder: Folder | None) -> None:
        self._scenario, self._clock, self._folder = scenario, scenario.clock, folder
        self._totals, self._warnings = Totals(scenario.market.unserved_per_kwh), Warnings(scenario.clock)
        self._pending: dict[str, list[tuple[int, Mapping[str, Any]]]] = {}
        self._values, self._flushed_at = 0, wall.monotonic()
        self.tables: dict[str, Recorded] = {}
        self.summary: Summary = describe(scenario, secrets.token_hex(4))

    def declare(self, table: Table) -> None:
        self.tables[table.id], self._pending[table.id] = Recorded(table), []

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None:
        self._pending[table].append((time, columns))
        self._values += (len(columns) + 1) * (len(self.tables[table].table.names) + _VALUES_PER_CELL)
        if self._values > _FLUSH_VALUES or wall.monotonic() - self._flushed_at > _FLUSH_SECONDS:
            self.flush()

    def warn(self, source: str, text: str, time: float, severity: float = 0, topic: str | None = None) -> None:
        self._warnings.add(source, text, time, severity, topic)

    def count(self, kpi: str, amount: float = 1) -> None:
        self._totals.count(kpi, amount)

    def recorded(self) -> list[Recorded]:
        return [self.tables[name] for name in sorted(self.tables, key=lambda name: (len(name), name))]

    def unfinished(self) -> list[Table]:
        """The tables that have not reached the end of the run, as of the last flush."""
        return [r.table for r in self.tables.values() if r.rows < self._clock.count(r.table.step) + r.table.states]

    def flush(self) -> None:
        """Store the rows so far, and bring the summary up to date."""
        try:
            for recorded in self.tables.values():
                if self._pending[recorded.table.id]:
                    self._store(recorded)
        finally:
            self._values, self._flushed_at = 0, wall.monotonic()
            self.summary.kpis = dict(self._totals.kpis())
            self.summary.warnings = [*self._scenario.warnings, *self._warnings.lines()]
            self.summary.tables = [_entry(recorded) for recorded in self.recorded()]
        if self._folder:
            self._folder.write_summary(self.summary)

    def _store(self, recorded: Recorded) -> None:
        table, rows = recorded.table, self._pending[recorded.table.id]
        chunk = _stack(rows, len(table.names))
        if chunk.columns and self._folder:
            path = part_path(self._folder.path, self.summary.run, table.id, len(recorded.parts))
            self._folder.write(path, partial(write_part, chunk=chunk, clock=self._clock, names=table.names))
            recorded.parts.append(path)
        elif chunk.columns:
            recorded.parts.append(chunk)
        self._pending[table.id] = []
        recorded.rows += len(rows)
        recorded.attributes = list(dict.fromkeys([*recorded.attributes, *chunk.columns]))
        self._totals.add(table, np.minimum(table.step, self._clock.duration - chunk.times) / HOUR, chunk.columns)


def _stack(rows: list[tuple[int, Mapping[str, Any]]], width: int) -> Chunk:
    absent = np.full(width, np.nan)
    columns = {
        attribute: np.array([row.get(attribute, absent) for _, row in rows], dtype=float).reshape(len(rows), width)
        for attribute in dict.fromkeys(attribute for _, row in rows for attribute in row)
    }
    return Chunk(np.array([time for time, _ in rows], dtype=np.int64), columns)


def _entry(recorded: Recorded) -> TableEntry:
    table = recorded.table
    return TableEntry(
        id=table.id,
        role=table.role,
        kind=table.kind,
        states=table.states,
        step_s=table.step,
        rows=recorded.rows,
        parts=len(recorded.parts),
        attributes=recorded.attributes,
        names=list(table.names),
    )
