"""A car's stays from a file, with a row for each."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import field_validator

from cosim.clock import Array, Clock, parse_zone
from cosim.parameters import Context, Name, Parameters, Share
from cosim.series.tables.options import ASSUMED, Label
from cosim.series.units import parse_unit, unit_text
from models.stays.sessions import ChargingSession, first_overlap

if TYPE_CHECKING:
    from cosim.series.tables.table import Column, DataTable

_NO_TIME = "is not a time such as 2024-06-01 18:00"
_USUAL_NAMES = {
    "arrive": r"\b(arriv\w*|start\w*|begin\w*|connect\w*|plug(ged)? ?in|from|ankunft)\b",
    "leave": r"\b(leav\w*|depart\w*|end\w*|stop\w*|disconnect\w*|unplug\w*|plug(ged)? ?out|until|to|abfahrt)\b",
    "target_soc": r"\btarget\b|(?=.*\bso ?c\b).*\b(end|final|leav\w*|depart\w*)\b",
    "soc": r"\bso ?c\b|state of charge",
    "trip_kwh": r"\btrip\b(?!.*\b(km|mi|miles|id)\b)",
    "energy_kwh": r"\b(total)?energ\w*|\bk ?wh\b",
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
    unit: str | None = None
    """The unit of `trip_kwh` or `energy_kwh`, such as Wh. Default: the file's own, else kWh or Wh by their size."""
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

    @field_validator("unit")
    @classmethod
    def _is_energy(cls, text: str | None) -> str | None:
        if text is not None and not ((unit := parse_unit(text)) and unit.quantity == "energy"):
            raise ValueError(f"{text!r} is no unit of energy; use Wh, kWh or MWh")
        return text

    def sessions(self, context: Context, soc_per_kwh: float, soc_max: float) -> list[ChargingSession]:
        """The stays that reach into the run.

        Args:
            soc_per_kwh: The state of charge that the car gains from a kWh at the charger.
            soc_max: The target of a stay that has none.
        """
        from cosim.series.tables.formats.detect import read_table

        path = context.file(self.file)
        try:
            if context.clock is None:
                return []
            key = ("table", path, self.sheet)
            if key not in context.cache:
                context.cache[key] = read_table(path, self.sheet)
            rows = _LogRows(self, context.cache[key], context.clock, soc_per_kwh)
            sessions = rows.sessions(soc_max)
            context.notes += [f"{self.file}: {note}" for note in rows.notes]
            assumed = f". {ASSUMED} {', '.join(rows.assumed)}" if rows.assumed else ""
            context.readings.append(f"{self.file}: {len(sessions)} stays in the run; {'; '.join(rows.read)}{assumed}")
            return sessions
        except OSError as error:
            raise ValueError(f"{self.file}: cannot be read: {error.strerror}") from error
        except ValueError as error:
            raise ValueError(f"{self.file}: {error}") from error


class _LogRows:
    """The rows of a log that `where` keeps. What is wrong outside the run is passed over."""

    def __init__(self, log: Log, table: "DataTable", clock: Clock, soc_per_kwh: float) -> None:
        from cosim.series.tables.numbers import MISSING
        from cosim.series.tables.table import cells_of, matches, normalised

        # A departure of "NA" is an open stay, and must not hide that its column holds times.
        texts = {c: np.where(matches(c.cells, MISSING), "", c.cells.to_numpy(False)) for c in table.columns}
        table = replace(table, columns=[replace(c, cells=cells_of(text.tolist())) for c, text in texts.items()])
        self._log, self._table, self._clock = log, table, clock
        self._soc_per_kwh = soc_per_kwh
        self.notes: list[str] = []
        self.read: list[str] = []
        """How times and energy were read. `assumed` has the options that the file leaves open."""
        self.assumed: list[str] = []
        self._open = np.zeros(len(table.lines), bool)
        self._kept, self._taken = np.ones(len(table.lines), bool), list["Column"]()
        for name, value in log.where.items():
            self._taken.append(column := table.find(name, "where"))
            self._kept &= [normalised(text) == normalised(str(value)) for text in column.cells.to_pylist()]
            if not self._kept.any():
                raise ValueError(f"has no row with {value!r} in column {column.name!r}")
        if table.untimed_lines:
            raise ValueError(f"line {table.untimed_lines[0]}: this stay has no readable time")

    def sessions(self, soc_max: float) -> list[ChargingSession]:
        arrive, leave = self._stays()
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
            way, values = "soc", target - values * self._soc_per_kwh
            too_much = "the energy is more than the car holds at its target; raise `capacity_kwh`, or set the `unit` of"
            self._refuse(values < -1e-9, f"{too_much} column {self._taken[-1].name!r}")
        rows = sorted(np.flatnonzero(self._kept).tolist(), key=lambda row: arrive[row])
        times = {"arrive": arrive[rows].round().astype(int), "leave": leave[rows].round().astype(int)}
        columns = times | {"target_soc": target[rows], way: values[rows].clip(0)}
        stays = zip(*(each.tolist() for each in columns.values()), strict=True)
        sessions = [ChargingSession.model_construct(**dict(zip(columns, stay, strict=True))) for stay in stays]
        if overlap := first_overlap(sessions, self._clock):
            earlier, later = self._table.lines[rows[overlap[0] - 1 : overlap[0] + 1]]
            raise ValueError(f"lines {earlier} and {later} overlap: {overlap[1]}. `where` picks the rows of one car")
        return sessions

    def _stays(self) -> tuple[Array, Array]:
        """Arrivals and departures, in seconds of the run. A last stay that is still open lasts until the run ends."""
        from cosim.series.tables.table import matches

        (arrive, arrivals), (leave, departures) = self._times("arrive"), self._times("leave")
        self._kept &= ~(np.isnan(arrive) & (leave <= 0))
        self._refuse(np.isnan(arrive), _NO_TIME, arrivals)
        in_order, end = np.sort(arrive[self._kept]), self._clock.duration
        following = np.append(in_order, np.inf)[in_order.searchsorted(arrive, "right")]
        self._open = np.isnan(leave) & (arrive >= 0) & (arrive < end)
        self._refuse(self._open & ((following < end) | ~matches(departures.cells, "")), _NO_TIME, departures)
        for stays, effect in (
            (self._open, "the stay lasts until the run ends, or is left out if it has no energy or charge either"),
            (np.isnan(leave) & (arrive < 0) & (following > 0), "the stay began before the run, and is left out"),
        ):
            self.notes += [f"line {line} has no departure; {effect}" for line in self._table.lines[stays & self._kept]]
        return arrive, np.where(self._open, end, np.where(np.isnan(leave), arrive, leave))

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

    def _times(self, key: str) -> "tuple[Array, Column]":
        from cosim.series.tables.times.columns import find_timing

        if (column := self._column(key)) is None:
            raise ValueError(f"has no column of dates with times for `{key}`; set it to one of: {self._names()}")
        self._taken.append(column)
        log, alone = self._log, replace(self._table, columns=[column])
        timing = find_timing(alone, [column.name], log.day_first, bool(log.zone))[0]
        zone = parse_zone(log.zone) if log.zone else timing.zone or self._clock.zone
        if key == "arrive":
            self.read.append("times with their own offsets" if timing.has_offsets else f"times in {zone}")
            self.assumed += ["`zone`"] * (not (log.zone or timing.zone or timing.has_offsets))
        return timing.unix_times(zone) - self._clock.start.timestamp(), column

    def _numbers(self, key: str) -> Array | None:
        from cosim.series.tables.numbers import read_numbers

        if (column := self._column(key)) is None:
            return None
        self._taken.append(column)
        numbers, is_share = read_numbers(column, self._table, self._log.decimal), key.endswith("soc")
        text = numbers.unit or unit_text(column.name)
        unit = parse_unit(text if is_share else self._energy_unit(column, text, numbers.values))
        if unit and unit.quantity != ("a share" if is_share else "energy"):
            raise ValueError(f"holds {unit.quantity} in column {column.name!r}; set `{key}` to another")
        in_percent = is_share and np.nanmax(numbers.values, initial=0) > 2
        values = numbers.values * (unit.factor if unit else 0.01 if in_percent else 1)
        self._kept &= ~(self._open & np.isnan(values))
        wanted = "a share from 0 to 1, or in %" if is_share else "a number, 0 or more"
        self._refuse(~((values >= 0) & (values <= (1 if is_share else np.inf))), f"is not {wanted}", column)
        return values

    def _energy_unit(self, column: "Column", stated: str, values: Array) -> str:
        """Without a stated one it is kWh, unless the usual stay would then fill the car ten times over."""
        general = parse_unit(self._table.unit)
        text = (
            self._log.unit or stated or column.unit or self._table.unit * bool(general and general.quantity == "energy")
        )
        if not text:
            self.assumed.append("`unit`")
            text = "Wh" if (values > 0).any() and np.median(values[values > 0]) * self._soc_per_kwh > 10 else "kWh"
            if text == "Wh":
                self.notes.append(f"states no unit for {column.name!r}, whose size shows Wh; `unit` settles that")
        self.read.append(f"{column.name!r} in {text}")
        return text

    def _refuse(self, wrong: np.ndarray, text: str, column: "Column | None" = None) -> None:
        for row in np.flatnonzero(wrong & self._kept)[:1]:
            cell = f"{column.cells[row].as_py()[:60]!r} in column {column.name!r} " if column else ""
            raise ValueError(f"line {self._table.lines[row]}: {cell}{text}")

    def _names(self, columns: "list[Column] | None" = None) -> str:
        return self._table.names(columns or self._table.columns)
