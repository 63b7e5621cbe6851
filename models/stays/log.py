"""A car's stays from a file, with a row for each."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import field_validator

from cosim.clock import Array, Clock, parse_zone
from cosim.parameters import Context, Name, Parameters, Share
from cosim.series.tables.options import Label
from cosim.series.units import parse_unit, unit_text
from models.stays.sessions import ChargingSession, first_overlap

if TYPE_CHECKING:
    from cosim.series.tables.table import Column, DataTable

_USUAL_NAMES = {
    "arrive": r"\b(arriv\w*|start\w*|begin\w*|connect\w*|plug(ged)? ?in|from|ankunft)\b",
    "leave": r"\b(leav\w*|depart\w*|end\w*|stop\w*|disconnect\w*|unplug\w*|plug(ged)? ?out|until|to|abfahrt)\b",
    "target_soc": r"\btarget\b|(?=.*\bso ?c\b).*\b(end|final|leav\w*|depart\w*)\b",
    "soc": r"\bso ?c\b|state of charge",
    "trip_kwh": r"\btrip\b(?!.*\b(km|mi|miles|id)\b)",
    "energy_kwh": r"\benerg\w*|\bk ?wh\b",
}


class Log(Parameters):
    """A table with a row for each stay. A column with a usual name, such as `arrival` or `kWh`, need not be named."""

    file: str | Path
    """CSV or other delimited text, xlsx or Parquet, relative to the scenario."""
    arrive: Name | None = None
    """The column of the times at which it is plugged in."""
    leave: Name | None = None
    """The column of the times at which it is unplugged."""
    soc: Name | None = None
    """The column of the state of charge on arrival, as a share or in %."""
    trip_kwh: Name | None = None
    """In place of `soc`: the column of what the trip before each stay took."""
    energy_kwh: Name | None = None
    """In place of `soc`: the column of what the charger gave in each stay."""
    target_soc: Share | str | None = None
    """A column, or one share for all stays. Default: the car's `soc_max`."""
    where: dict[Name, Label] = {}
    """Only the rows with this value in each named column: `{charger: 3}`."""
    sheet: Name | None = None
    """The sheet of a workbook."""
    zone: str | None = None
    """The zone of times without an offset. Default: the one that the file states, else `time.zone`."""
    day_first: bool | None = None
    """Whether 01/02/2024 is in February. Optional when the file shows it."""
    decimal: Literal[".", ","] | None = None
    """The decimal mark. Optional unless every number is like 1.500."""

    @field_validator("zone")
    @classmethod
    def _is_a_zone(cls, name: str | None) -> str | None:
        return name and parse_zone(name).key

    def sessions(self, context: Context, soc_per_kwh: float, soc_max: float) -> list[ChargingSession]:
        """`soc_per_kwh` is what the car gains from a kWh at the charger."""
        from cosim.series.tables.formats import read_table

        path = context.file(self.file)
        try:
            if context.clock is None:
                return []
            key = ("table", path, self.sheet)
            if key not in context.cache:
                context.cache[key] = read_table(path, self.sheet)
            return _Rows(self, context.cache[key], context.clock).sessions(soc_per_kwh, soc_max)
        except OSError as error:
            raise ValueError(f"{self.file}: cannot be read: {error.strerror}") from error
        except ValueError as error:
            raise ValueError(f"{self.file}: {error}") from error


class _Rows:
    def __init__(self, log: Log, table: "DataTable", clock: Clock) -> None:
        from cosim.series.tables.table import folded

        self._log, self._table, self._clock = log, table, clock
        self._kept, self._taken = np.ones(len(table.lines), bool), list["Column"]()
        for name, value in log.where.items():
            self._taken.append(column := table.find(name, "where"))
            self._kept &= [folded(text) == folded(str(value)) for text in column.cells.to_pylist()]
            if not self._kept.any():
                raise ValueError(f"has no row with {value!r} in column {column.name!r}")
        if table.strays:
            raise ValueError(f"line {table.strays[0]}: this stay has no readable time")

    def sessions(self, soc_per_kwh: float, soc_max: float) -> list[ChargingSession]:
        arrive, leave = self._times("arrive"), self._times("leave")
        self._kept &= (np.maximum(leave, arrive) > 0) & (np.minimum(arrive, leave) < self._clock.duration)
        self._refuse(leave < arrive, "the car leaves before it arrives")
        self._kept &= leave > arrive
        given = self._log.target_soc
        target = np.full(len(arrive), given) if isinstance(given, float) else self._numbers("target_soc")
        ways = [key for key in ("soc", "trip_kwh", "energy_kwh") if getattr(self._log, key)]
        found = ((key, self._numbers(key)) for key in ways or ("soc", "trip_kwh", "energy_kwh"))
        way, values = next((pair for pair in found if pair[1] is not None), ("", None))
        if values is None or len(ways) > 1:
            raise ValueError(f"needs one column for `soc`, `trip_kwh` or `energy_kwh`. It has: {self._names()}")
        target = np.full(len(arrive), soc_max) if target is None else target
        if way == "energy_kwh":
            way, values = "soc", target - values * soc_per_kwh
            self._refuse(values < -1e-9, "the energy is more than the car holds at its target; raise `capacity_kwh`")
        rows = sorted(np.flatnonzero(self._kept).tolist(), key=lambda row: arrive[row])
        times = {"arrive": arrive[rows].round().astype(int), "leave": leave[rows].round().astype(int)}
        columns = times | {"target_soc": target[rows], way: values[rows].clip(0)}
        stays = zip(*(each.tolist() for each in columns.values()), strict=True)
        sessions = [ChargingSession.model_construct(**dict(zip(columns, stay, strict=True))) for stay in stays]
        if overlap := first_overlap(sessions, self._clock):
            earlier, later = self._table.lines[rows[overlap[0] - 1 : overlap[0] + 1]]
            raise ValueError(f"lines {earlier} and {later} overlap: {overlap[1]}. `where` picks the rows of one car")
        return sessions

    def _column(self, key: str) -> "Column | None":
        from cosim.series.tables.table import words
        from cosim.series.tables.times.dates import DATED

        if name := getattr(self._log, key):
            return self._table.find(name, key)
        is_time = key in ("arrive", "leave")
        free = [c for c in self._table.columns if c not in self._taken and (is_time or not c.is_mostly(DATED))]
        found = [column for column in free if re.search(_USUAL_NAMES[key], words(column.name))]
        dated = [column for column in free if column.is_mostly(DATED)]
        found = [column for column in found if column in dated] or found if is_time else found
        found = [column for column in found if words(column.name) == words(key)] or found
        if is_time and not found and len(dated) == 2 - (key == "leave"):
            found = dated[:1]
        if len(found) > 1:
            raise ValueError(f"has several columns that may be `{key}`; set it to one of: {self._names(found)}")
        return found[0] if found else None

    def _times(self, key: str) -> Array:
        from cosim.series.tables.times import instants

        if (column := self._column(key)) is None:
            raise ValueError(f"has no column of dates with times for `{key}`; set it to one of: {self._names()}")
        self._taken.append(column)
        zone = parse_zone(self._log.zone) if self._log.zone else self._clock.zone
        times = instants(self._table, column, zone, self._log.day_first) - self._clock.start.timestamp()
        self._refuse(np.isnan(times), "is not a time such as 2024-06-01 18:00", column)
        return times

    def _numbers(self, key: str) -> Array | None:
        from cosim.series.tables.numbers import read_numbers

        if (column := self._column(key)) is None:
            return None
        self._taken.append(column)
        numbers, is_share = read_numbers(column, self._table, self._log.decimal), key.endswith("soc")
        unit = parse_unit(numbers.unit or unit_text(column.name))
        if unit and unit.quantity != ("a share" if is_share else "energy"):
            raise ValueError(f"holds {unit.quantity} in column {column.name!r}; set `{key}` to another")
        in_percent = is_share and np.nanmax(numbers.values, initial=0) > 2
        values = numbers.values * (unit.factor if unit else 0.01 if in_percent else 1)
        wanted = "a share from 0 to 1, or in %" if is_share else "a number, 0 or more"
        self._refuse(~((values >= 0) & (values <= (1 if is_share else np.inf))), f"is not {wanted}", column)
        return values

    def _refuse(self, wrong: np.ndarray, text: str, column: "Column | None" = None) -> None:
        for row in np.flatnonzero(wrong & self._kept)[:1]:
            cell = f"{column.cells[row].as_py()[:60]!r} in column {column.name!r} " if column else ""
            raise ValueError(f"line {self._table.lines[row]}: {cell}{text}")

    def _names(self, columns: "list[Column] | None" = None) -> str:
        return self._table.names(columns or self._table.columns)
