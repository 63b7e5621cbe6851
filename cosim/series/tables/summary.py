"""How a file is read, in words, and the lines that put it into a scenario."""

import datetime as dt
import json
import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np

from cosim.clock import DAY, HOUR, Clock, format_duration
from cosim.errors import listing
from cosim.parameters import Context
from cosim.series.files import DataFile
from cosim.series.tables.meters import looks_like_readings
from cosim.series.tables.numbers import read_numbers
from cosim.series.tables.source import Source
from cosim.series.tables.table import Column
from cosim.series.units import parse_unit

COLUMNS = ("column", "unit", "least", "mean", "greatest", "missing")
# The parameter that each quantity most likely serves, in the order of choice.
_PARAMETERS = {
    "price": "buy_per_kwh",
    "power": "demand_kw",
    "energy": "demand_kw",
    "irradiance": "irradiance_w_per_m2",
    "irradiation": "irradiance_w_per_m2",
    "flow": "demand_m3_per_h",
    "volume": "demand_m3_per_h",
    "speed": "wind_m_per_s",
    None: "demand_kw",
}
_MOST_LINES = 8


@dataclass
class Summary:
    facts: dict[str, str]
    columns: list[tuple[str, ...]]
    paste: list[str]


def summarise(form: DataFile, context: Context) -> Summary:
    """`context.clock` stands in for the scenario's, and gives its zone."""
    assert context.clock is not None
    with form.opened(context.clock, context) as source:
        label = _label_to_choose(source)
    if label:
        held = source.labels[label]
        summary = summarise(form.model_copy(update={"where": {**form.where, label.name: held[0]}}), context)
        summary.facts[f"where {label.name}"] = f"{held[0]}, which is shown here; or {listing(held[1:], 12)}"
        return summary
    with form.opened(context.clock, context) as source:
        values = {column: read_numbers(column, source.table, form.decimal) for column in source.value_columns}
        units = {column: numbers.unit or source.unit(column) for column, numbers in values.items()}
        held_values = {column: numbers.values[source.intervals.rows] for column, numbers in values.items()}
        if not values:
            source.column(None)
        rows = [_row(column, units[column], held_values[column]) for column in values]
        return Summary(_facts(source, form), rows, _paste(source, form, units, held_values))


def _label_to_choose(source: Source) -> Column | None:
    shared = len(source.intervals.rows) > 1.2 * len(source.start)
    return next(iter(source.labels), None) if shared else source.mixed_by


def _facts(source: Source, form: DataFile) -> dict[str, str]:
    table, intervals = source.table, source.intervals
    start, end = intervals.start, intervals.end
    stated = form.zone or source.timing.zone
    zone = str(source.zone) if stated else f"none stated, so `time.zone` counts; shown here in {source.zone}"
    steps, counts = np.unique(intervals.steps, return_counts=True)
    usual = [format_duration(round(s)) if s >= 1 else f"{s:g}s" for s in steps[counts >= 0.05 * counts.max()]]
    holes = np.flatnonzero(start[1:] - end[:-1] > 1e-3)
    gaps = "none"
    if len(holes):
        longest = holes[(start[holes + 1] - end[holes]).argmax()]
        gaps = f"{len(holes)}; the longest is from {_text(end[longest], source)} to {_text(start[longest + 1], source)}"
    facts = {
        "format": table.form,
        "rows": f"{len(table.lines):,}, on lines {table.lines[0]} to {table.lines[-1]}",
        "times": f"{source.timing.name}; each marks the {'end' if intervals.at_end else 'start'} of its interval",
        "zone": "each time states its own" if source.timing.has_offsets else zone,
        "span": f"{_text(start[0], source)} to {_text(end[-1], source)}",
        "step": listing(usual) if intervals.regular else f"irregular, mostly {usual[0]}",
        "gaps": gaps,
    }
    if repeated := len(intervals.rows) - len(start):
        facts["repeats"] = f"{repeated:,} rows have the time of another; their values must agree within the run"
    if not (stated or source.timing.has_offsets) and _changes_clocks(source):
        facts["zone"] += ". The file seems to change its clocks: look again with --set zone=Europe/Berlin, or its own"
    return facts | ({"span": "a typical year, which serves any year"} if table.typical else {})


def _changes_clocks(source: Source) -> bool:
    """Whether an hour is missing, or a time is repeated, early on a Sunday in spring or autumn."""
    start, end = source.intervals.start, source.intervals.end
    odd = np.append(end[:-1][start[1:] - end[:-1] == HOUR], start[np.bincount(source.intervals.slots) > 1])
    times = (dt.datetime.fromtimestamp(seconds, dt.UTC) for seconds in odd[:1000])
    return any(time.weekday() == 6 and time.hour <= 3 and time.month in (3, 4, 9, 10, 11) for time in times)


def _text(seconds: float, source: Source) -> str:
    return dt.datetime.fromtimestamp(seconds, source.zone).strftime("%Y-%m-%d %H:%M:%S %Z").replace(":00 ", " ")


def _row(column: Column, unit: str, values: np.ndarray) -> tuple[str, ...]:
    known = values[~np.isnan(values)]
    figures = [f"{figure(known) + 0:.6g}" if len(known) else "" for figure in (np.min, np.mean, np.max)]
    return column.name, unit, *figures, f"{len(values) - len(known):,}"


def _paste(source: Source, form: DataFile, units: dict[Column, str], values: dict[Column, np.ndarray]) -> list[str]:
    options = form.model_dump(exclude_defaults=True, mode="json")
    if "max_gap" in options:
        options["max_gap"] = format_duration(form.max_gap)
    quantities = {column: unit.quantity if (unit := parse_unit(text)) else None for column, text in units.items()}
    useful = [c for c in units if quantities[c] in _PARAMETERS and not np.isnan(values[c]).all()] or [*units][:1]
    useful = [column for column in useful if quantities[column]] or useful
    order = np.argsort(source.intervals.slots, kind="stable")
    metered = [c for c in useful if quantities[c] in (None, "energy", "volume") and _mostly_rises(values[c][order])]
    zoned = form.zone or source.timing.zone or source.timing.has_offsets
    lines = [
        f"time: {_flow(_time(source, last_counts=not metered))}"
        + ("" if zoned else "  # set the zone that the file's times are in")
    ]
    if source.table.site and any(column.name in ("ghi", "G(h)") for column in units):
        lines.append(f"roof: {_flow({'kind': 'pv', 'peak_kw': 10, 'tilt_deg': 30, 'weather': options})}")
        useful = [column for column in useful if column.name in ("ghi", "G(h)") or quantities[column] == "speed"]
    for column in useful[:_MOST_LINES]:
        keys = options | ({"column": column.name} if len(units) > 1 else {})
        if column in metered:
            keys["cumulative"] = True
        priced = not units[column] and re.search("pri[cjsx]|preis|precio|tarif", column.name, re.IGNORECASE)
        parameter = _PARAMETERS.get("price" if priced else quantities[column], "demand_kw")
        remark = "" if units[column] else "  # check the parameter, and add `unit`"
        lines.append(f"{parameter}: {_flow(keys)}{remark}")
    return lines


def _mostly_rises(values: np.ndarray) -> bool:
    """A meter's readings, though perhaps with a reset."""
    rises = np.diff(values[~np.isnan(values)])
    return looks_like_readings(values) or (rises > 0).sum() > max(24, 100 * (rises < 0).sum())


def _time(source: Source, last_counts: bool) -> dict[str, object]:
    """The whole days that the file covers, or all of a short file. A meter's last reading begins no interval."""
    intervals, zone = source.intervals, source.zone
    hours = (zone.utcoffset(None) or dt.timedelta()).total_seconds() / HOUR
    key = getattr(zone, "key", f"Etc/GMT{-hours:+.0f}" if hours and hours.is_integer() else "UTC")
    end = intervals.end[-1] if last_counts or intervals.at_end else intervals.start[-1]
    begin = intervals.start[0] if last_counts or not intervals.at_end else intervals.end[0]
    first, last = (dt.datetime.fromtimestamp(np.ceil(t), zone) for t in (begin, end - 0.999))
    step = max(round(float(np.median(intervals.steps))), 1) if intervals.regular else 900
    bounds = [moment.isoformat(" ") for moment in (first, last)]
    if first.time() == last.time() == dt.time() and (key != "UTC" or not hours):
        bounds = [str(moment.date()) for moment in (first, last)]
    if source.table.typical:
        bounds = [f"{source.clock.start.year + ahead}-01-01" for ahead in (0, 1)]
    elif last.timestamp() - first.timestamp() > 3 * DAY and (key != "UTC" or not hours):
        bounds = [str((first + dt.timedelta(days=1, seconds=-1)).date()), str(last.date())]
    return {"start": bounds[0], "end": bounds[1], "step": format_duration(min(step, HOUR)), "zone": key}


def _flow(value: object) -> str:
    """YAML on one line. Text is quoted unless it can only be text."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(item)}" for key, item in value.items()) + "}"
    plain = isinstance(value, str) and re.fullmatch(
        r"(?:[A-Za-z/]|\.\.?/)[\w/.+-]*|\d+(?:s|min|h|d)|\d{4}-\d\d-\d\d", value
    )
    return (
        str(value)
        if plain and str(value).lower() not in ("true", "false", "null")
        else json.dumps(value, ensure_ascii=False)
    )


def stand_in_clock() -> Clock:
    """For a file that is looked at without a scenario."""
    return Clock(dt.datetime(dt.date.today().year, 7, 1, tzinfo=dt.UTC), HOUR, HOUR, ZoneInfo("UTC"))
