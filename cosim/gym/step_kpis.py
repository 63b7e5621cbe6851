"""The KPIs of a learner's single steps."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from cosim.clock import HOUR
from cosim.results.journal import JournalTable
from cosim.results.kpis import COUNTED, EXTREMES, MEANINGS, UNBALANCE, is_summed, summands
from cosim.results.recorder import Recorder
from cosim.scenario.scenario import Scenario

_OF_WHOLE_RUNS = (*COUNTED, "stored_change_kwh", "adjusted_cost", "capital_cost", "total_cost")
_AT_FIRST = {name: 0.0 for name in MEANINGS if name not in _OF_WHOLE_RUNS}
_AT_FIRST |= {name: start for name, (_, _, start) in EXTREMES.items()} | {UNBALANCE: math.nan}
_AT_FIRST |= dict.fromkeys(("_hours", "_price_hours", "_missed_cost"), 0.0)
_EXTREMES = [(name, column, extreme is np.fmin) for name, (column, extreme, _) in EXTREMES.items()]
_EXTREMES.append((UNBALANCE, UNBALANCE, False))


class StepMeter(Recorder):
    """Devices record a step when it begins, and the grid when it ends. Here each row counts once it has ended.

    A row is summed in plain numbers where it can be, which is far quicker for a single one than `Totals` is.
    """

    __not_saved__ = ("_summed",)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, None)
        self._summed: dict[str, JournalTable] = {}
        self._open: list[tuple[int, str, Mapping[str, Any]]] = []

    def declare(self, table: JournalTable) -> None:
        super().declare(table)
        if is_summed(table):
            self._summed[table.id] = table

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None:
        super().record(table, time, columns)
        if table in self._summed and not self._is_muted:
            self._open.append((time, table, columns))

    def take(self, until: float) -> dict[str, float]:
        """The KPIs of the rows that have ended since the last call. Those without a value are left out."""
        kpis, duration = _AT_FIRST.copy(), self._clock.duration
        rows, self._open = sorted(self._open), []
        for start, name, row in rows:
            table = self._summed[name]
            if start + table.step <= until:
                self._add(kpis, table, start, table.step / HOUR, row)
            elif until == duration:
                self._add(kpis, table, start, (duration - start) / HOUR, row)
            else:
                self._open.append((start, name, row))
        hours = kpis.pop("_hours")
        del kpis["_price_hours"], kpis["_missed_cost"]
        kpis["cost"] += self._shortfalls.fixed_per_kwh * kpis["unserved_kwh"]
        kpis["exchange_rms_kw"] = math.sqrt(kpis["exchange_rms_kw"] / hours) if hours else 0.0
        kpis["diverged_steps"] = int(kpis["diverged_steps"])
        if math.isnan(kpis[UNBALANCE]):
            del kpis[UNBALANCE]
        return with_a_value(kpis)

    def _add(
        self, kpis: dict[str, float], table: JournalTable, start: int, hours: float, row: Mapping[str, Any]
    ) -> None:
        if len(table.names) > 1:
            for kpi, values in summands(table, hours, {key: np.asarray(each, float) for key, each in row.items()}):
                kpis[kpi] += float(np.nansum(values))
        else:
            numbers = row if table.role == "grid" else {key: float(values[0]) for key, values in row.items()}
            for kpi, value in summands(table, hours, numbers):
                if value == value:
                    kpis[kpi] += float(value)
        if table.role == "grid":
            for kpi, column, is_least in _EXTREMES:
                found = row.get(column, math.nan)
                if found == found and not (found >= kpis[kpi] if is_least else found <= kpis[kpi]):
                    kpis[kpi] = float(found)
        if self._shortfalls.vary:
            for kpi, values in self._shortfalls.costs(table, start, row):
                kpis[kpi] += float(np.nansum(values))


def with_a_value(numbers: dict[str, float]) -> dict[str, float]:
    """Those that are finite."""
    if math.isfinite(sum(numbers.values())):
        return numbers
    return {name: value for name, value in numbers.items() if math.isfinite(value)}
