"""Each device's totals over a run: energy, peak, cost, running hours, starts, fuel and cycles."""

from collections.abc import Mapping, Sequence

import numpy as np

from cosim.clock import HOUR, Array, Clock, Mask
from cosim.results.journal import JournalTable
from cosim.results.records import Recorded

COLUMNS = ("drawn_kwh", "fed_in_kwh", "peak_kw", "cost", "running_hours", "starts", "fuel_l", "cycles")
_RECORDS = ("p_kw", "cost", "running", "starts", "fuel_l")
_NOTHING_KW = 1e-6


def holds_device_steps(table: JournalTable) -> bool:
    """Whether it has the steps of devices, and not their states or the records of anything else."""
    return not table.states and table.role in ("load", "renewable", "generator", "storage", "none")


class DeviceTotals:
    """The totals of the devices in some tables, summed from their rows as those come.

    Args:
        capacities_kwh: The capacity of each store, for its cycles.
    """

    def __init__(self, capacities_kwh: Mapping[str, float]) -> None:
        self._capacities_kwh = capacities_kwh
        self._tables: dict[str, JournalTable] = {}
        self._totals: dict[str, dict[str, Array]] = {}
        self._was_running: dict[str, Mask] = {}

    @classmethod
    def of(cls, tables: Sequence[Recorded], clock: Clock, capacities_kwh: Mapping[str, float]) -> "DeviceTotals":
        """The totals of a run that has been recorded."""
        totals = cls(capacities_kwh)
        for recorded in (recorded for recorded in tables if holds_device_steps(recorded.table)):
            for times, columns in recorded.chunks(clock, [name for name in _RECORDS if name in recorded.attributes]):
                totals.add(recorded.table, np.minimum(recorded.table.step, clock.duration - times) / HOUR, columns)
        return totals

    def add(self, table: JournalTable, hours: Array, columns: Mapping[str, Array]) -> None:
        """Take in the next rows of a table, whose steps last `hours`."""
        self._tables[table.id], totals = table, self._totals.setdefault(table.id, {})
        nothing = np.zeros((len(hours), len(table.names)))
        records = {"p_kw": nothing, "cost": nothing} | {n: np.nan_to_num(columns[n]) for n in _RECORDS if n in columns}
        p_kw, hours = records["p_kw"], hours[:, None]
        parts = {"drawn_kwh": hours * np.maximum(p_kw, 0), "fed_in_kwh": hours * np.maximum(-p_kw, 0)}
        parts |= {name: records[name] for name in ("cost", "starts", "fuel_l") if name in records}
        # A generator that does not record whether it runs does so while it feeds in.
        running = records.get("running", p_kw < -_NOTHING_KW if table.role == "generator" else None)
        if running is not None:
            parts["running_hours"] = hours * running
            runs = np.vstack([self._was_running.get(table.id, nothing[0] > 0), running > 0])
            parts.setdefault("starts", (runs[1:] & ~runs[:-1]).astype(float))
            self._was_running[table.id] = runs[-1]
        for name, part in parts.items():
            # Step by step, so that the rounding does not depend on how the rows are cut into chunks.
            totals[name] = np.cumsum(np.vstack([totals.get(name, nothing[0]), part]), axis=0)[-1].copy()
        totals["peak_kw"] = np.maximum(totals.get("peak_kw", 0.0), np.abs(p_kw).max(axis=0))

    def sum(self, column: str, role: str | None = None) -> float:
        """A column over all devices, or over those of a role."""
        chosen = (self._totals[name] for name, table in sorted(self._tables.items()) if role in (None, table.role))
        return float(sum(totals[column].sum() for totals in chosen if column in totals))

    def by_device(self, column: str) -> dict[str, float]:
        """One of `COLUMNS`, for the devices to which it applies."""
        if column == "cycles":
            drawn, fed_in = self.by_device("drawn_kwh"), self.by_device("fed_in_kwh")
            stores = ((name, kwh) for name, kwh in self._capacities_kwh.items() if name in drawn)
            return {name: (drawn[name] + fed_in[name]) / (2 * kwh) if kwh else 0.0 for name, kwh in stores}
        return {
            name: value
            for table, totals in self._totals.items()
            if column in totals
            for name, value in zip(self._tables[table].names, totals[column].tolist(), strict=True)
        }

    def kinds(self) -> dict[str, str]:
        """The kind of each device."""
        return {name: table.kind for table in self._tables.values() for name in table.names}
