"""The profiles of a pandapower net: SimBench's tables, and the data of `ConstControl`."""

from collections.abc import Mapping
from functools import cached_property
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd

from cosim.clock import Array, Clock, Indices
from cosim.parameters import Context
from cosim.series.profiles import CELL, YEAR, cells_of_the_year
from cosim.series.series import Series, Steps
from cosim.series.tables.cover import WithPast

_TABLES = {"load": ("load",), "storage": ("storage",)} | dict.fromkeys(("sgen", "gen"), ("renewables", "powerplants"))
_SUFFIXES = {"p_mw": "_pload", "q_mvar": "_qload"}


class Profiles:
    def __init__(self, net: Any, context: Context) -> None:
        self._net, self._context = net, context
        tables = net.get("profiles") if isinstance(net.get("profiles"), Mapping) else {}
        self._tables = {name: table for name, table in tables.items() if isinstance(table, pd.DataFrame)}
        self._series: dict[tuple[str, str], Series] = {}
        self._rows: dict[str, tuple[Array, Indices]] = {}

    def has(self, table: str, index: int) -> bool:
        by_name = bool(self._tables) and isinstance(self._name(table, index), str)
        return by_name or any((table, index, variable) in self._driven for variable in (*_SUFFIXES, "scaling"))

    def series(self, table: str, index: int, variable: str) -> Series | None:
        """The values of `p_mw` or `q_mvar` of an element, with its scaling. None where they are constant."""
        clock, rows = self._context.clock, self._net[table]
        if clock is None or variable not in rows or not self.has(table, index):
            return None
        value, scaling, name = rows.at[index, variable], rows.at[index, "scaling"], self._name(table, index)
        if self._tables and isinstance(name, str) and (table == "load" or variable == "p_mw"):
            column = name + _SUFFIXES[variable] if table == "load" else name
            return self._of_simbench(table, index, column, clock).scaled(value * scaling)
        values, factors = (self._of_controller(table, index, key, clock) for key in (variable, "scaling"))
        if values is None and factors is None:
            return None
        product = (value if values is None else values) * (scaling if factors is None else factors)
        return Steps(np.arange(len(product) + 1.0) * clock.step, product)

    def _name(self, table: str, index: int) -> Any:
        return self._net[table].at[index, "profile"] if table in _TABLES and "profile" in self._net[table] else None

    def _of_simbench(self, table: str, index: int, column: str, clock: Clock) -> Series:
        name = next((name for name in _TABLES[table] if column in self._tables.get(name, ())), None)
        if name is None:
            raise ValueError(f"{table} {index} follows the profile {column!r}, which the network does not hold")
        if name not in self._rows:
            self._rows[name] = _lay_over(name, self._tables[name], clock, self._context.history)
        if (name, column) not in self._series:
            edges, rows = self._rows[name]
            values = _numbers(self._tables[name][column].iloc[rows], f"the profile {column!r}")
            self._series[name, column] = WithPast(edges, values)
        return self._series[name, column]

    @cached_property
    def _driven(self) -> dict[tuple[str, int, str], tuple[pd.DataFrame, Any, float]]:
        """For each value that a controller sets: its table of data, the column there, and a factor."""
        driven = {}
        for controller in filter(is_profile, self._net.get("controllers", ())):
            indices, table = np.atleast_1d(controller["element_index"]).tolist(), controller["element"]
            given = {"profile_name": controller["profile_name"], "scale_factor": controller.get("scale_factor", 1.0)}
            each = [np.ravel(np.array(value, dtype=object)).tolist() for value in given.values()]
            for key, values in zip(given, each, strict=True):
                if len(values) not in (1, len(indices)):
                    raise ValueError(f"a ConstControl of {len(indices)} {table} rows has {len(values)} values of {key}")
            for index, column, factor in zip(indices, *map(cycle, each), strict=False):
                driven[table, index, controller["variable"]] = controller["data_source"]["df"], column, float(factor)
        return driven

    def _of_controller(self, table: str, index: int, variable: str, clock: Clock) -> Array | None:
        """As in `run_timeseries`, a row is the step that its index names."""
        if (table, index, variable) not in self._driven:
            return None
        data, column, factor = self._driven[table, index, variable]
        what, needed = f"the ConstControl profile {column!r} of {table} {index}", clock.count(clock.step)
        if column not in data and str(column) not in data:
            raise ValueError(f"{what} is not in its data")
        if len(data) < needed:
            raise ValueError(f"{what} has {len(data)} rows, one for each `time.step`, and the run needs {needed}")
        return (
            _numbers(data[column if column in data else str(column)].iloc[self._rows_of(data, needed)], what) * factor
        )

    def _rows_of(self, data: pd.DataFrame, needed: int) -> Indices:
        """The row of each step. An index that lacks one of the steps, as one of times does, only gives their order."""
        numbers = pd.to_numeric(data.index, errors="coerce")
        index = data.index.astype(str) if numbers.isna().any() else numbers
        if index.has_duplicates:
            raise ValueError(f"the index of a ConstControl profile has {index[index.duplicated()][0]} twice")
        if ((rows := index.get_indexer(np.arange(needed))) >= 0).all():
            return np.asarray(rows)
        rows = np.arange(needed) if numbers.isna().any() else np.argsort(numbers)[:needed]
        note = (
            f"has a ConstControl profile whose index does not count the steps 0 to {needed - 1}; "
            f"its row {data.index[rows[0]]} is taken as the first step, and each further row as the next"
        )
        self._context.notes.extend([note] * (note not in self._context.notes))
        return np.asarray(rows)


def is_profile(controller: Mapping[str, Any]) -> bool:
    source = controller.get("data_source")
    if controller["class"] != "ConstControl" or not isinstance(source, Mapping):
        return False
    drives = controller.get("element") in _TABLES and controller.get("variable") in (*_SUFFIXES, "scaling")
    return drives and isinstance(source.get("df"), pd.DataFrame)


def _numbers(cells: pd.Series, what: str) -> Array:
    values = pd.to_numeric(cells, errors="coerce").to_numpy(float)
    for row in cells.index[~np.isfinite(values)]:
        raise ValueError(f"{what} has no number in its row {row}")
    return values


def _lay_over(name: str, table: pd.DataFrame, clock: Clock, history: int) -> tuple[Array, Indices]:
    """The quarter-hours of the run, and the table's row for each: that of the same local date and time."""
    times = pd.to_datetime(table.get("time", pd.Series([""])), format="%d.%m.%Y %H:%M", errors="coerce")
    if times.isna().any() or (times.dt.year != YEAR).any():
        raise ValueError(f"its {name} profiles need a column `time` of {YEAR}, such as 31.12.{YEAR} 23:45")
    own = ((times - pd.Timestamp(YEAR, 1, 1)).dt.total_seconds() // CELL).to_numpy(int)
    edges, cells = cells_of_the_year(clock, history, weekdays=name == "load")
    order = np.argsort(own, kind="stable")
    first, after = own[order].searchsorted(cells, "left"), own[order].searchsorted(cells, "right")
    # The hour that the clocks skip takes the next one's values, and the one that they repeat has two rows.
    missing = (first == len(own)) | (own[order][first % len(own)] - cells > 3600 // CELL)
    if (missing & (edges[1:] > 0)).any():
        raise ValueError(
            f"its {name} profiles have no row for {clock.text(edges[(missing & (edges[1:] > 0)).argmax()])}"
        )
    again = np.concatenate([np.zeros(4, bool), cells[4:] == cells[:-4]])[: len(cells)]
    return edges, order[np.minimum(np.where(again & (after > first), after - 1, first), len(own) - 1)]
