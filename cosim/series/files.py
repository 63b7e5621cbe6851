"""A series from a CSV file with a header and ISO times."""

from pathlib import Path
from typing import TYPE_CHECKING, Literal
from zoneinfo import ZoneInfo

import numpy as np

from cosim.clock import HOUR, Array, Clock, format_duration, parse_zone
from cosim.errors import listing
from cosim.parameters import Context, Duration, Name, Parameters
from cosim.series.series import ZERO, Series, Steps
from cosim.series.units import conversion, parse_unit, unit_in_header

if TYPE_CHECKING:
    import pandas as pd


class FileForm(Parameters):
    """A column of a file. A finer series is averaged, a coarser one held."""

    file: str | Path
    """Its path, relative to the scenario."""
    column: Name | None = None
    """The column's name, or a unique part of it, in any letter case. Optional when there is one value column."""
    unit: str | None = None
    """The unit of the values, such as W, kWh or EUR/MWh. Default: the one in the header, else the parameter's."""
    scale: float = 1
    """A factor on every value."""
    zone: str | None = None
    """The zone of times without an offset. Default: `time.zone`."""
    stamp: Literal["start", "end"] = "start"
    """Which end of its interval a row's time marks."""
    max_gap: Duration = HOUR
    """The longest gap that is interpolated, with a warning."""

    def read(self, parameter: str, context: Context) -> Series:
        path = context.file(self.file)
        if context.clock is None:
            return ZERO
        key = ("file", parameter, repr(self.model_dump(exclude={"scale"})))
        if key not in context.cache:
            try:
                context.cache[key] = self._read(path, parameter, context.clock, context)
            except (ValueError, OSError) as error:
                raise ValueError(f"{self.file}: {error}") from error
        return context.cache[key].scaled(self.scale)

    def _read(self, path: Path, parameter: str, clock: Clock, context: Context) -> Series:
        import pandas as pd

        table = pd.read_csv(path, dtype=str, skipinitialspace=True)
        column = _pick(list(table.columns[1:]), self.column)
        times = _seconds(table.iloc[:, 0], parse_zone(self.zone) if self.zone else clock.zone) - clock.start.timestamp()
        rows = pd.DataFrame({"time": times, "value": pd.to_numeric(table[column])}).drop_duplicates()
        stamps = np.unique(times)
        step = float(np.median(np.diff(stamps))) if len(stamps) > 1 else clock.step
        rows = rows[np.isfinite(rows.value)].sort_values("time")
        rows["time"] -= step if self.stamp == "end" else 0
        unit = parse_unit(self.unit) if self.unit else unit_in_header(column)
        if self.unit and not unit:
            raise ValueError(f"{self.unit!r} is not a known unit")
        values = rows.value.to_numpy() * (conversion(unit, parameter, step / HOUR) if unit else 1)
        return _cover(rows.time.to_numpy(), values, step, self.max_gap, clock, context.notes)


def _pick(columns: list[str], wanted: str | None) -> str:
    part = (wanted or "").casefold()
    found = [name for name in columns if name.casefold() == part] or [n for n in columns if part in n.casefold()]
    if len(found) != 1:
        raise ValueError(f"set `column` to one of: {listing(found or columns, 24)}")
    return found[0]


def _seconds(texts: "pd.Series", zone: ZoneInfo) -> Array:
    import pandas as pd

    has_offset = texts.str.contains(r":\d\d\s*(?:Z|[+-]\d\d(?::?\d\d)?)$").any()
    times = pd.DatetimeIndex(pd.to_datetime(texts, format="ISO8601", utc=bool(has_offset)))
    if times.tz is None:
        times = times.tz_localize(zone, ambiguous=~times.duplicated(), nonexistent="shift_forward")
    return times.as_unit("s").asi8.astype(float)


def _cover(times: Array, values: Array, step: float, max_gap: int, clock: Clock, notes: list[str]) -> Series:
    """Hold each value for `step`, and bridge short gaps. Only the run's own span is judged."""
    if not len(times) or times[0] > 0 or times[-1] + step < clock.duration:
        missing = max(times[-1] + step, 0) if len(times) and times[0] <= 0 else 0
        raise ValueError(f"does not cover the run; the first missing time is {clock.text(missing)}")
    near = slice(times.searchsorted(times[times <= 0][-1]), times.searchsorted(clock.duration - step) + 1)
    times, values = times[near], values[near]
    gaps = np.diff(times) - step
    if len(twice := times[:-1][gaps == -step]):
        raise ValueError(f"has two different values for {clock.text(twice[0])}")
    if len(long := times[:-1][gaps > max_gap]):
        raise ValueError(
            f"has a gap of more than {format_duration(max_gap)} from {clock.text(max(long[0] + step, 0))}; "
            "raise `max_gap` to interpolate it"
        )
    bridges = [np.arange(times[i] + step, times[i + 1], step) for i in np.flatnonzero(gaps > 0)]
    if bridges:
        notes.append(f"{len(bridges)} gaps are interpolated, the first at {clock.text(bridges[0][0])}")
    filled = np.sort(np.concatenate([times, *bridges]))
    return Steps(np.append(filled, filled[-1] + step), np.interp(filled, times, values))
