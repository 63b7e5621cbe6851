"""The journal of a run. It passes rows on in chunks, so that memory does not grow and a crash keeps what was done."""

import os
import secrets
import time as wall
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from cosim.billing.meter import MonthBill
from cosim.clock import HOUR
from cosim.errors import RunError
from cosim.results.apparent_power import ApparentPower
from cosim.results.bill import EnergyBills
from cosim.results.folder import Folder, part_path
from cosim.results.journal import JournalTable
from cosim.results.kpis import Totals
from cosim.results.member_bills import MemberTotals
from cosim.results.plan_error import PlanError
from cosim.results.plans import KeptPlan, KeptPlans, write_plans
from cosim.results.records import Chunk, Recorded, write_part
from cosim.results.shortfalls import Shortfalls
from cosim.results.signals import uninterrupted
from cosim.results.stored_rows import copied_rows
from cosim.results.summary import PlansEntry, Summary, TableEntry, describe
from cosim.results.warnings import Warnings
from cosim.scenario.data import short_kind
from cosim.scenario.scenario import Scenario

_FLUSH_VALUES = 4_000_000
_FIRST_FLUSH_SECONDS, _FLUSH_SECONDS = 1.0, 10.0
_VALUES_PER_CELL = 20  # what holding one more array costs, counted in numbers


class Recorder:
    """Sums the KPIs, and keeps the rows, plans and warnings of a run."""

    __not_saved__: tuple[str, ...] = (
        *("tables", "plans", "summary", "_folder", "_pending", "_pending_plans"),
        *("_values", "_began", "_flush_at", "_is_muted"),
    )

    def __init__(self, scenario: Scenario, folder: Folder | None, *, kpis_only: bool = False) -> None:
        """Without a folder the rows stay in memory, unless only the KPIs are wanted."""
        self._scenario, self._clock, self._folder, self._kpis_only = scenario, scenario.clock, folder, kpis_only
        self._shortfalls = Shortfalls(scenario)
        self._totals = Totals(scenario, self._shortfalls)
        self._warnings = Warnings(scenario.clock)
        self._plan_error, self._apparent_power = PlanError(scenario), ApparentPower(scenario, self._warnings)
        self._bill: dict[str, MonthBill] = {}
        self._energy_bills = EnergyBills(scenario.clock)
        self._members = MemberTotals(scenario.clock)
        self._pending: dict[str, list[tuple[int, Mapping[str, Any]]]] = {}
        self._values, self._began = 0, wall.monotonic()
        self._flush_at = self._began + _FIRST_FLUSH_SECONDS
        self.tables: dict[str, Recorded] = {}
        self._is_muted = self._has_new_agents = False
        self._pending_plans: dict[str, list[KeptPlan]] = {}
        self.plans: dict[str, KeptPlans] = {}
        """By agent."""
        self.summary: Summary = describe(scenario, secrets.token_hex(4))

    def declare(self, table: JournalTable) -> None:
        self.tables[table.id], self._pending[table.id] = Recorded(table), []

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None:
        if self._is_muted:
            return
        self._pending[table].append((time, columns))
        self._values += (len(columns) + 1) * (len(self.tables[table].table.names) + _VALUES_PER_CELL)
        if self._values > _FLUSH_VALUES or wall.monotonic() > self._flush_at:
            self.flush()

    def keep(self, agent: str, time: int, edges: Any, columns: Mapping[str, Any]) -> None:
        if self._kpis_only:
            return
        pending = self._pending_plans.setdefault(agent, [])
        if pending and pending[-1].made == time:
            pending.pop()
        pending.append(KeptPlan(time, edges, columns))
        self._values += (len(columns) + 3) * (len(edges) + _VALUES_PER_CELL)

    def warn(self, source: str, text: str, time: float, severity: float = 0, topic: str | None = None) -> None:
        self._warnings.add(source, text, time, severity, topic)

    def count(self, kpi: str, amount: float = 1) -> None:
        self._totals.count(kpi, amount)

    def unserved(self, start: float, end: float) -> None:
        self._totals.unserved.add(start, end)

    def bill(self, month: MonthBill) -> None:
        self._bill[month.month] = month

    @contextmanager
    def muted(self) -> Iterator[None]:
        """Drop the rows of runners that are built for a run which has a past."""
        self._is_muted = True
        yield
        self._is_muted = False

    def take_rows(self, tables: Sequence[Recorded], plans: Mapping[str, KeptPlans], run: str | None) -> None:
        """Go on after these. With `run`, they are those of that run in this very folder, and it goes on as that one.

        In a fork the agents may have changed. The table of a team that is gone then stays, under another id.
        """
        self.summary.run, declared, continued = run or self.summary.run, dict(self.tables), []
        for past in tables:
            alike = (each.table for each in declared.values() if _is_alike(each.table, past.table))
            if table := next(alike, None):
                del declared[table.id]
            else:
                ended = past.table.id if "-ended" in past.table.id else f"{past.table.id}-ended-{secrets.token_hex(2)}"
                table, self._has_new_agents = replace(past.table, id=ended), True
            continued.append(replace(past, table=table))
        self._has_new_agents |= bool(declared)
        if not any(each.table.role == "agent" and each.table.id == "agents-0" for each in continued):
            self._plan_error.give_up()
        own, self.plans = copied_rows(continued, plans, self._clock, self._folder, self.summary.run)
        self.tables |= {each.table.id: each for each in own}

    def recorded(self) -> list[Recorded]:
        return [self.tables[name] for name in sorted(self.tables, key=lambda name: (len(name), name))]

    def unfinished(self) -> list[JournalTable]:
        """The tables that have not reached the end of the run, as of the last flush."""
        whole = (r for r in self.tables.values() if not (self._has_new_agents and r.table.role == "agent"))
        return [r.table for r in whole if r.rows < self._clock.count(r.table.step) + r.table.states]

    def flush(self) -> None:
        """Store the rows so far, and bring the summary up to date."""
        try:
            with uninterrupted():
                try:
                    self._store()
                    self._store_plans()
                finally:
                    self._summarise()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno else error
            raise RunError(f"the results cannot be written: {cause}") from error

    def _store(self) -> None:
        """Every table or none, so that after a failure the tables and the KPIs still end at the same time."""
        pending = {name: rows for name, rows in self._pending.items() if rows}
        chunks = {name: _stack(rows, len(self.tables[name].table.names)) for name, rows in pending.items()}
        having = (name for name, chunk in chunks.items() if chunk.columns or self.tables[name].parts)
        kept = {} if self._kpis_only else {name: _with_earlier_rows(self.tables[name], chunks[name]) for name in having}
        parts: Mapping[str, Chunk | Path] = self._write(self._folder, kept) if self._folder else kept
        for name, part in parts.items():
            self.tables[name].parts.append(part)
        for name, chunk in chunks.items():
            recorded, self._pending[name] = self.tables[name], []
            recorded.rows += len(chunk.times)
            recorded.attributes = list(dict.fromkeys([*recorded.attributes, *chunk.columns]))
            hours = np.minimum(recorded.table.step, self._clock.duration - chunk.times) / HOUR
            self._totals.add(recorded.table, chunk.times[0], hours, chunk.columns)
            self._energy_bills.add(recorded.table, chunk)
            self._members.add(recorded.table, chunk)
            self._plan_error.add(recorded.table, chunk)
            self._apparent_power.add(recorded.table, chunk)

    def _store_plans(self) -> None:
        for agent, plans in list(self._pending_plans.items()):
            kept = self.plans.setdefault(agent, KeptPlans(f"plans-{len(self.plans)}"))
            path = self._folder and part_path(self._folder.path, self.summary.run, kept.id, len(kept.parts))
            if self._folder and path:
                self._folder.write(path, partial(write_plans, plans=plans, clock=self._clock))
            kept.add(self._pending_plans.pop(agent), path or plans)

    def _write(self, folder: Folder, chunks: Mapping[str, Chunk]) -> dict[str, Path]:
        paths = {name: part_path(folder.path, self.summary.run, name, len(self.tables[name].parts)) for name in chunks}
        try:
            for name, chunk in chunks.items():
                names = self.tables[name].table.names
                folder.write(paths[name], partial(write_part, chunk=chunk, clock=self._clock, names=names))
        except OSError:
            for path in paths.values():
                path.unlink(missing_ok=True)
            raise
        return paths

    def _summarise(self) -> None:
        # The pauses double at first, so that a run that is killed early keeps about half of its work too.
        now = wall.monotonic()
        self._values, self._flush_at = 0, now + min(max(now - self._began, _FIRST_FLUSH_SECONDS), _FLUSH_SECONDS)
        kpis, self.summary.cash_flow = self._totals.outcome()
        self.summary.kpis = {**kpis, **self._plan_error.kpis(), **self._apparent_power.kpis()}
        self.summary.warnings = [*self._scenario.warnings, *self._warnings.lines()]
        self.summary.bill = list(self._bill.values()) or self._members.months() or self._energy_bills.months()
        self.summary.bills = self._members.bills()
        self.summary.tables = [_entry(recorded) for recorded in self.recorded()]
        self.summary.plans = [
            PlansEntry(id=kept.id, agent=agent, count=kept.count, firsts_s=kept.firsts)
            for agent, kept in self.plans.items()
        ]
        if self._folder:
            self._folder.write_summary(self.summary)


def _is_alike(new: JournalTable, old: JournalTable) -> bool:
    if new.role != "agent" or not new.id.startswith("agents-"):
        return new.id == old.id
    is_team = old.id.startswith("agents-") and "-ended" not in old.id
    return is_team and (list(new.names), new.step, short_kind(new.kind)) == (
        list(old.names),
        old.step,
        short_kind(old.kind),
    )


def _with_earlier_rows(recorded: Recorded, chunk: Chunk) -> Chunk:
    """A table is stored only once it has a value. Its empty rows up to then are stored with that."""
    if recorded.parts or not (count := recorded.rows):
        return chunk
    times = np.append(chunk.times[0] - recorded.table.step * np.arange(count, 0, -1), chunk.times)
    empty = np.full((count, len(recorded.table.names)), np.nan)
    return Chunk(times, {attribute: np.vstack([empty, values]) for attribute, values in chunk.columns.items()})


def _stack(rows: list[tuple[int, Mapping[str, Any]]], width: int) -> Chunk:
    absent = np.full(width, np.nan)
    columns = {
        attribute: np.array([row.get(attribute, absent) for _, row in rows], dtype=float).reshape(len(rows), width)
        for attribute in dict.fromkeys(chain.from_iterable(row for _, row in rows))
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
