"""A run's bill, month by month."""

from collections.abc import Sequence

import numpy as np

from cosim.billing.meter import MonthBill
from cosim.clock import Clock
from cosim.results.journal import JournalTable
from cosim.results.records import Chunk, Recorded
from cosim.results.summary import Summary
from cosim.series.local_time import months_of

PARTS = ("energy", "demand", "fixed", "sales", "total")


class EnergyBills:
    """The months' bills of a market that has nothing but prices, summed from the grid's rows as those come."""

    def __init__(self, clock: Clock) -> None:
        self._duration, self._months = clock.duration, months_of(clock)
        self._bought_and_sold = np.zeros((2, len(self._months.names)))

    def add(self, table: JournalTable, chunk: Chunk) -> None:
        if table.role != "grid":
            return
        edges = np.append(chunk.times, min(chunk.times[-1] + table.step, self._duration))
        cost, buying = chunk.columns["cost"][:, 0], chunk.columns["p_kw"][:, 0] > 0
        for part, amounts in zip(self._bought_and_sold, (cost * buying, -cost * ~buying), strict=True):
            part += np.diff(np.interp(self._months.edges, edges, np.append(0, np.cumsum(amounts))))

    def months(self) -> list[MonthBill]:
        months = zip(self._months.names, *self._bought_and_sold.tolist(), strict=True)
        return [MonthBill(name, energy, sales=sales) for name, energy, sales in months]


def monthly_bills(summary: Summary, tables: Sequence[Recorded]) -> list[MonthBill]:
    """The bill of each month. A stored summary may lack it if the market has nothing but prices."""
    if summary.bill:
        return summary.bill
    bills = EnergyBills(summary.clock)
    for grid in (recorded for recorded in tables if recorded.table.role == "grid"):
        for chunk in grid.chunks(summary.clock, ["p_kw", "cost"]):
            bills.add(grid.table, chunk)
    return bills.months()
