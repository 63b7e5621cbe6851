"""A run's bill, month by month."""

from collections.abc import Sequence

import numpy as np

from cosim.billing.meter import MonthBill
from cosim.results.records import Recorded
from cosim.results.summary import Summary
from cosim.series.local_time import months_of

PARTS = ("energy", "demand", "fixed", "sales", "total")


def monthly_bills(summary: Summary, tables: Sequence[Recorded]) -> list[MonthBill]:
    """The meter's, or where the market has nothing but prices, the grid's costs sorted into their months."""
    if summary.bill:
        return summary.bill
    clock, months = summary.clock, months_of(summary.clock)
    sums = np.zeros((2, len(months.names)))
    for grid in (recorded for recorded in tables if recorded.table.role == "grid"):
        for times, columns in grid.chunks(clock, ["p_kw", "cost"]):
            edges = np.append(times, min(times[-1] + grid.table.step, clock.duration))
            cost, buying = columns["cost"][:, 0], columns["p_kw"][:, 0] > 0
            for part, amounts in zip(sums, (cost * buying, -cost * ~buying), strict=True):
                part += np.diff(np.interp(months.edges, edges, np.append(0, np.cumsum(amounts))))
    return [
        MonthBill(name, energy, sales=sales) for name, energy, sales in zip(months.names, *sums.tolist(), strict=True)
    ]
