"""The members' bills, summed from the records of their meters."""

import numpy as np
from pydantic import BaseModel

from cosim.billing.members import PREFIX
from cosim.billing.meter import MonthBill
from cosim.clock import HOUR, Clock
from cosim.results.journal import JournalTable
from cosim.results.records import Chunk
from cosim.series.local_time import months_of

ENERGIES = ("import_kwh", "export_kwh", "shared_in_kwh", "shared_out_kwh")
_MONEY = ("energy", "demand", "fixed", "sales")


class MemberBills(BaseModel):
    """The bills over a run, as a column for each quantity with a value for each member."""

    names: list[str]
    columns: dict[str, list[float]]


class MemberTotals:
    """Sums the records of the members' meters as they come: by member, and by month for all together."""

    def __init__(self, clock: Clock) -> None:
        self._duration, self._months = clock.duration, months_of(clock)
        self._names: list[str] = []
        self._by_member = np.zeros((len(ENERGIES) + len(_MONEY), 1))
        self._by_month = np.zeros((len(_MONEY), len(self._months.names)))

    def add(self, table: JournalTable, chunk: Chunk) -> None:
        if table.role != "member":
            return
        self._names, columns = [name.removeprefix(PREFIX) for name in table.names], chunk.columns
        edges = np.append(chunk.times, min(chunk.times[-1] + table.step, self._duration))
        hours, cost = np.diff(edges) / HOUR, columns["cost"]
        # Rows: import, export, shared in and out, then the parts of the bill.
        by_member, by_step = np.zeros((len(self._by_member), len(table.names))), np.zeros((len(_MONEY), len(hours)))
        for row, key in ((0, "p_kw"), (2, "shared_kw")):
            if key in columns:
                by_member[row] = hours @ np.maximum(columns[key], 0)
                by_member[row + 1] = np.maximum(by_member[row] - hours @ columns[key], 0)
        charges = [columns.get("demand_cost"), columns.get("fixed_cost")]
        if (sales := columns.get("sales")) is None:
            sales = sum((amounts for amounts in charges if amounts is not None), -cost)
            sales *= columns["p_kw"] <= 0
        for row, amounts in enumerate((cost, *charges, sales)):
            if amounts is not None:
                by_member[len(ENERGIES) + row], by_step[row] = amounts.sum(axis=0), amounts.sum(axis=1)
        for energy, demand, fixed, sold in (by_member[len(ENERGIES) :], by_step):
            energy += sold - demand - fixed
        self._by_member = self._by_member + by_member
        for months, amounts in zip(self._by_month, by_step, strict=True):
            months += np.diff(np.interp(self._months.edges, edges, np.append(0, np.cumsum(amounts))))

    def bills(self) -> MemberBills | None:
        """None without members."""
        if not self._names:
            return None
        energy, demand, fixed, sales = self._by_member[len(ENERGIES) :]
        rows = np.array([*self._by_member, energy + demand + fixed - sales]).round(10) + 0.0
        columns = dict(zip((*ENERGIES, *_MONEY, "total"), rows.tolist(), strict=True))
        return MemberBills(names=self._names, columns=columns)

    def months(self) -> list[MonthBill]:
        """The sum of the members' bills in each month. Empty without members."""
        months = zip(self._months.names, *self._by_month.tolist(), strict=True)
        return [MonthBill(*month) for month in months] if self._names else []
