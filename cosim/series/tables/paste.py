"""The lines that put a file into a scenario. Each is tried before it is printed."""

import datetime as dt
import re
from collections.abc import Iterator
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from cosim.clock import DAY, HOUR, Clock, format_duration
from cosim.parameters import Context
from cosim.series.files import FileForm
from cosim.series.tables.advice import Where, is_written_on_change
from cosim.series.tables.options import as_yaml
from cosim.series.tables.reading import TableReader
from cosim.series.tables.source import Source, open_source
from cosim.series.tables.table import Column, words
from cosim.series.tables.times.zones import fixed_zone_key
from cosim.series.units import is_amount, parse_unit
from cosim.series.weather_names import weather_columns

# The parameter that each quantity most likely serves.
_PARAMETERS: dict[str | None, str] = {
    "price": "buy_per_kwh",
    "emissions": "co2_kg_per_kwh",
    **dict.fromkeys(("power", "energy", None), "demand_kw"),
    **dict.fromkeys(("irradiance", "irradiation"), "irradiance_w_per_m2"),
    **dict.fromkeys(("flow", "volume"), "demand_m3_per_h"),
    "speed": "wind_m_per_s",
}
_PER_MWH = r"\b(?:lb?mp|locational|m[cl]c|mc[le]|mec|mghg)\b"
_PRICE_PART = r"congest|\bloss|component|system energy|\b(?:m[cl]c|mc[le]|mec|mghg|cong|ene|ghg)\b"
# For columns without a unit.
_NAMES = {
    "emissions": r"co2.?(?:emission|intensit)|(?:carbon|emission).?(?:intensit|factor)",
    "price": "pri[cjsx]|preis|precio|tarif",
    "irradiance": r"\b(?:ghi|dni|dhi)\b|irradi",
    "speed": "wind ?speed",
    "something else": r"\btemp|volt|current|intensity|reactive|humid|pressure|frequen|direction|\bcost|duration",
}
_MOST_LINES = 8


def lines_to_paste(source: Source, keys: dict[str, Any], series: list[Where], context: Context) -> list[str]:
    """Lines of a scenario for a file that was opened with the options `keys`, and holds these `series`."""
    if source.table.sampled_at is not None and source.zone.utcoffset(None):
        keys = {"zone": "UTC"} | keys
    each = [keys | {"where": keys.get("where", {}) | where} for where in series] or [keys]
    found = [line for own in each for line in _lines(own, source.clock, context)]
    # A nodal price comes with its parts, such as congestion and losses. None of those is a price to buy at.
    prices = [(own, reading) for own, reading in found if reading.parameter == "buy_per_kwh"]
    parts = [reading for own, reading in prices if re.search(_PRICE_PART, _title(own, reading.column))]
    found = [(own, reading) for own, reading in found if reading not in parts or len(parts) == len(prices)]
    found = [(own, reading) for own, reading in found[:_MOST_LINES] if _span(reading)]
    if not found:
        return []
    clock, time = _time([reading for _, reading in found])
    zoned = source.states_zone or source.timing.typical
    lines = [f"time: {as_yaml(time)}" + ("" if zoned else "  # set the zone that the file's times are in")]
    if _is_weather(source):
        lines.append(_pv_line(source, keys, clock, context))
    return lines + [_tried(own, reading, clock, context) for own, reading in found]


def _title(keys: dict[str, Any], column: Column) -> str:
    """The words that name a series: those of its column and of its rows."""
    return words(f"{column.name} {[*keys.get('where', {}).values()]}")


def _is_weather(source: Source) -> bool:
    found = weather_columns(source.value_columns)
    return len(source.table.site) == 2 and ("ghi" in found or {"dni", "dhi"} <= found.keys())


def _reading(keys: dict[str, Any], parameter: str, clock: Clock, context: Context) -> TableReader:
    form = FileForm.model_validate(keys)
    return TableReader(open_source(form, clock, context), form, parameter, [])


def _lines(keys: dict[str, Any], clock: Clock, context: Context) -> Iterator[tuple[dict[str, Any], TableReader]]:
    """For each useful column, the keys that it needs."""
    source = open_source(FileForm.model_validate(keys), clock, context)
    for column, parameter in list(_useful(source, keys).items())[:_MOST_LINES]:
        own = keys | ({"column": source.table.key(column)} if len(source.value_columns) > 1 else {})
        reading = _reading(own, parameter, clock, context)
        if parameter in ("demand_kw", "demand_m3_per_h") and reading.looks_counted:
            own = own | {"cumulative": True}
        if is_written_on_change(reading.intervals) and (
            "cumulative" in own or not (reading.unit and is_amount(reading.unit))
        ):
            own = own | {"hold": True}
        most, is_nodal = np.nan_to_num(reading.values).max(), re.search(_PER_MWH, _title(keys, column))
        if parameter == "buy_per_kwh" and not reading.unit and (most > 15 or is_nodal):
            per_mwh = most > 100 or re.search("EUR|USD|GBP|[€$£]", column.name)
            own = own | {"unit": "USD/MWh" if is_nodal else "EUR/MWh" if per_mwh else "ct/kWh"}
        if parameter == "co2_kg_per_kwh" and not reading.unit and most > 5:
            own = own | {"unit": "g/kWh"}
        if not np.isnan(reading.values).all():
            yield own, _reading(own, parameter, clock, context)


def _useful(source: Source, keys: dict[str, Any]) -> dict[Column, str]:
    """Each with its parameter. Columns of a known quantity come before the others, and a weather file has many."""
    quantities = {column: _quantity(source, column, keys) for column in source.value_columns}
    useful = [column for column, quantity in quantities.items() if quantity in _PARAMETERS]
    if _is_weather(source):
        ghi = weather_columns(source.value_columns).get("ghi")
        useful = [column for column in useful if column is ghi or quantities[column] in ("speed", "power")]
    known = [column for column in useful if quantities[column] not in (None, "speed")]
    found = {column: _PARAMETERS[quantities[column]] for column in useful if quantities[column] or not known}
    # A file that gives its place models a plant.
    return {c: "available_kw" if source.table.site and name == "demand_kw" else name for c, name in found.items()}


def _quantity(source: Source, column: Column, keys: dict[str, Any]) -> str | None:
    written = (re.sub(r"^[\d\s.,+-]+", "", text) for text in column.sample[:1].to_pylist())
    if unit := next(filter(None, map(parse_unit, [*written, *source.units(column)])), None):
        return unit.quantity
    named = (quantity for quantity, name in _NAMES.items() if re.search(name, words(column.name)))
    general = parse_unit("/MWh" if re.search(_PER_MWH, _title(keys, column)) else source.table.unit)
    return next(named, general.quantity if general else None)


def _span(reading: TableReader) -> tuple[float, float] | None:
    """The longest stretch of the file without a gap that would be refused."""
    pieces, max_gap = reading.pieces(), reading.form.max_gap
    pieces = pieces.take(~np.isnan(pieces.values) & (pieces.unread <= max_gap))
    if not len(pieces.values):
        return None
    cuts = np.flatnonzero(pieces.start[1:] - pieces.end[:-1] > max_gap)
    starts, ends = pieces.start[np.append(0, cuts + 1)], np.minimum(pieces.end[np.append(cuts, -1)], reading.end[-1])
    return starts[(ends - starts).argmax()], ends[(ends - starts).argmax()]


def _time(readings: list[TableReader]) -> tuple[Clock, dict[str, str]]:
    """The whole days of the first one's stretch, or all of a short one, at the finest step."""
    begin, end = _span(readings[0]) or (0, 0)
    for first_held, last_held in filter(None, map(_span, readings[1:])):
        # A meter's readings, or a column with another stamp, cover an interval less.
        if first_held - begin <= HOUR and end - last_held <= HOUR and end - begin > 4 * HOUR:
            begin, end = max(begin, first_held), min(end, last_held)
    timed = readings[0].timed
    key = getattr(timed.zone, "key", None) or fixed_zone_key(timed.zone) or "UTC"
    zone, origin = ZoneInfo(key), timed.clock.start.timestamp()
    first, last = (dt.datetime.fromtimestamp(t, zone) for t in (np.ceil(origin + begin), np.floor(origin + end)))
    if timed.timing.typical and end - begin >= 364 * DAY:
        first, last = (dt.datetime(timed.clock.start.year + ahead, 1, 1, tzinfo=zone) for ahead in (0, 1))
    elif end - begin > 3 * DAY:
        days = ((first + dt.timedelta(days=1, seconds=-1)).date(), last.date())
        first, last = (dt.datetime.combine(day, dt.time(), zone) for day in days)
    usual = min(round(float(np.median(r.intervals.steps))) if r.intervals.regular else 900 for r in readings)
    duration = max(int(last.timestamp() - first.timestamp()), 1)
    step = min(max(usual, 1), HOUR, duration)
    last = dt.datetime.fromtimestamp(first.timestamp() + duration // step * step, zone)
    whole = first.time() == last.time() == dt.time()
    start, stop = (str(moment.date()) if whole else moment.isoformat(" ") for moment in (first, last))
    clock = Clock(first.astimezone(dt.UTC), duration // step * step, step, zone)
    return clock, {"start": start, "end": stop, "step": format_duration(step), "zone": key}


def _tried(keys: dict[str, Any], reading: TableReader, clock: Clock, context: Context) -> str:
    try:
        _reading(keys, reading.parameter, clock, context).series()
    except ValueError as error:
        rows = f" where {as_yaml(keys['where'])}" if "where" in keys else ""
        return f"# for that time, column {reading.column.name!r}{rows} {error}"
    remark = "" if reading.unit else "  # no unit is stated: check the parameter, and add `unit`"
    return f"{reading.parameter}: {as_yaml(keys)}" + (
        "  # the unit is a guess from the size" if "unit" in keys else remark
    )


def _pv_line(source: Source, keys: dict[str, Any], clock: Clock, context: Context) -> str:
    for name, column in weather_columns(source.value_columns).items():
        try:
            _reading(keys | {"column": source.table.key(column)}, name, clock, context).series()
        except ValueError as error:
            return f"# as `weather` for that time, column {column.name!r} {error}"
    return f"roof: {as_yaml({'kind': 'pv', 'peak_kw': 10, 'tilt_deg': 30, 'weather': keys})}"
