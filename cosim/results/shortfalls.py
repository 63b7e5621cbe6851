"""What unserved and missed energy cost, where their price is a series."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from cosim.clock import HOUR, Array
from cosim.results.journal import JournalTable
from cosim.scenario.scenario import Scenario
from cosim.series.series import Series, stacked
from cosim.series.varying import as_series


class Shortfalls:
    """A price that is a number is applied by `Totals` itself, and counts as 0 here."""

    def __init__(self, scenario: Scenario) -> None:
        price, self._clock = scenario.market.unserved_per_kwh, scenario.clock
        self._market = price if isinstance(price, Series) else None
        fleets = (fleet for fleet in scenario.fleets if hasattr(fleet[0].model, "premium_per_kwh"))
        priced: list[Any] = [
            d for fleet in fleets for d in fleet if getattr(d.model, "unserved_per_kwh", None) is not None
        ]
        self._premiums = {d.name: own for d in priced if isinstance(own := d.model.premium_per_kwh, Series)}
        self.fixed_per_kwh = 0.0 if isinstance(price, Series) else price
        self.vary = bool(self._market or self._premiums)

    def costs(self, table: JournalTable, start: float, columns: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
        """For `cost` and `_missed_cost`, by step and name, in rows that begin at `start`."""
        unserved_kw, missed_kwh = (_rows(columns.get(key), table) for key in ("unserved_kw", "missed_kwh"))
        if not (np.nan_to_num(unserved_kw).any() or np.nan_to_num(missed_kwh).any()):
            return
        edges = self._clock.edges(table.step, int(start // table.step), max(len(unserved_kw), len(missed_kwh)))
        per_kwh = as_series(self._market or 0).means(edges)[:, None]
        yield "_missed_cost", missed_kwh * per_kwh
        premium = stacked([as_series(self._premiums.get(name, 0)) for name in table.names])(edges)
        if table.role != "none":
            yield "cost", unserved_kw * (per_kwh + premium) * np.diff(edges)[:, None] / HOUR


def _rows(values: Array | None, table: JournalTable) -> Array:
    return np.zeros((1, 1)) if values is None else np.asarray(values, float).reshape(-1, len(table.names))
