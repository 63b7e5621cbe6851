"""How a file is read, in words."""

import datetime as dt
from contextlib import suppress
from dataclasses import dataclass, replace
from zoneinfo import ZoneInfo

import numpy as np

from cosim.clock import HOUR, Clock, format_duration
from cosim.errors import listing
from cosim.parameters import Context
from cosim.series.files import DataFile
from cosim.series.tables.advice import may_be_a_clock_change, series_in
from cosim.series.tables.numbers import read_numbers
from cosim.series.tables.options import as_yaml
from cosim.series.tables.paste import lines_to_paste
from cosim.series.tables.source import Source, open_source
from cosim.series.tables.table import Column

COLUMNS = ("column", "unit", "least", "mean", "greatest", "missing")
_MOST_BLOCKS = 4
_CHANGING_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney")


@dataclass
class TableSummary:
    """What `cosim inspect` prints: facts, a row for each column, and lines for a scenario."""

    facts: dict[str, str]
    columns: list[tuple[str, ...]]
    paste: list[str]


def summarise(form: DataFile, context: Context) -> TableSummary:
    """How a file is read. `context.clock` stands in for the scenario's, and gives its zone."""
    assert context.clock is not None
    context.clock = _with_fitting_zone(form, context.clock, context)
    keys = form.model_dump(exclude_defaults=True, mode="json")
    keys |= {"max_gap": format_duration(form.max_gap)} if "max_gap" in keys else {}
    with form.opened(context.clock, context) as source:
        series, blocks = series_in(source, most=13), _repeated_blocks(source)
        paste = [] if blocks and not series else lines_to_paste(source, keys, series, context)
    if blocks and not series:
        summaries = [summarise(form.model_copy(update={"block": block}), context) for block in blocks[:_MOST_BLOCKS]]
        summaries[0].facts["block"] = f"1 of {len(blocks)} is shown here"
        alike = [summary for summary in summaries[1:] if summary.paste[:1] == summaries[0].paste[:1]]
        summaries[0].paste += [line for summary in alike for line in summary.paste[1:]]
        return summaries[0]
    shown = form.model_copy(update={"where": {**form.where, **series[0]}}) if series else form
    with shown.opened(context.clock, context) as source:
        if not source.value_columns:
            source.column(None)
        facts, doubt = _facts(source), source.intervals.stamp.doubt
        if series:
            facts["where"] = f"{as_yaml(series[0])}, which is shown here; or {listing(map(as_yaml, series[1:]), 8)}"
        context.notes.extend([doubt] if doubt and not any("cumulative: true" in line for line in paste) else [])
        return TableSummary(facts, [_row(source, column) for column in source.value_columns], paste)


def _with_fitting_zone(form: DataFile, clock: Clock, context: Context) -> Clock:
    """A file that states no zone, and changes its clocks, is shown in one that changes them at the same times."""
    with form.opened(clock, context) as source:
        if source.states_zone or not _changes_clocks(source):
            return clock
    for name in _CHANGING_ZONES:
        with suppress(ValueError):
            source = open_source(form, replace(clock, zone=ZoneInfo(name)), context)
            if not _changes_clocks(source) and not source.intervals.skipped:
                return source.clock
    return clock


def _repeated_blocks(source: Source) -> list[int]:
    """The numbers of the blocks, if they hold the same times."""
    blocks, intervals = source.table.blocks, source.intervals
    if blocks is None or len(intervals.rows) <= 1.02 * len(intervals.start):
        return []
    return np.unique(blocks).tolist()


def _facts(source: Source) -> dict[str, str]:
    table, intervals = source.table, source.intervals
    start, end = intervals.start, intervals.end
    stated = source.states_zone or source.zone != source.clock.zone
    zone = str(source.zone) if stated else f"none stated, so `time.zone` counts; shown here in {source.zone}"
    steps, counts = np.unique(intervals.steps, return_counts=True)
    usual = [format_duration(round(s)) if s >= 1 else f"{s:g}s" for s in steps[counts >= 0.05 * counts.max()]]
    holes = np.flatnonzero(start[1:] - end[:-1] > 1e-3)
    gaps = "none"
    if len(holes):
        longest = holes[(start[holes + 1] - end[holes]).argmax()]
        gaps = f"{len(holes)}; the longest is from {_text(end[longest], source)} to {_text(start[longest + 1], source)}"
    others = [column for column in table.columns if column.stamp not in (None, intervals.stamp.marks)]
    own = f", but the {others[0].stamp} in {table.names(others)}" if others and not source.options.stamp else ""
    facts = {
        "format": table.form,
        "rows": f"{len(table.lines):,}, on lines {table.lines[0]} to {table.lines[-1]}",
        "times": f"{source.timing.name}; each marks the {intervals.stamp.marks} of its interval{own}",
        "zone": "each time states its own" if source.timing.has_offsets else zone,
        "span": f"{_text(start[0], source)} to {_text(end[-1], source)}",
        "step": listing(usual) if intervals.regular else f"irregular, mostly {usual[0]}",
        "gaps": gaps,
    }
    if repeated := len(intervals.rows) - len(start):
        facts["repeats"] = f"{repeated:,} rows have the time of another; their values must agree within the run"
    if not stated and str(source.zone) in _CHANGING_ZONES:
        facts["zone"] += ", whose clocks change when the file's do"
    if len(table.site) == 2:
        facts["place"] = "latitude {latitude_deg:g}, longitude {longitude_deg:g}".format(**table.site)
    if source.timing.typical:
        del facts["gaps"]
    return facts | ({"span": "a typical year, which serves any year"} if source.timing.typical else {})


def _changes_clocks(source: Source) -> bool:
    """Whether an hour is missing, or a time is repeated, early on a Sunday in spring or autumn."""
    start, end, slots = source.intervals.start, source.intervals.end, source.intervals.slots
    rows = np.bincount(slots)
    odd = np.append(end[:-1][start[1:] - end[:-1] == HOUR], start[rows > 1.5 * np.median(rows)])
    return any(may_be_a_clock_change(time, source.zone) for time in odd[:1000])


def _text(seconds: float, source: Source) -> str:
    return dt.datetime.fromtimestamp(seconds, source.zone).strftime("%Y-%m-%d %H:%M:%S %Z").replace(":00 ", " ")


def _row(source: Source, column: Column) -> tuple[str, ...]:
    numbers = read_numbers(column, source.table, source.options.decimal)
    with suppress(ValueError):  # rows of several quantities are shown as they stand
        numbers = source.numbers(column)
    unit = numbers.unit or listing(source.units(column)) or source.table.unit
    values = numbers.values[np.unique(source.intervals.rows)]
    known = values[~np.isnan(values)]
    figures = [f"{figure(known) + 0:.6g}" if len(known) else "" for figure in (np.min, np.mean, np.max)]
    key = source.table.key(column)
    name = column.name if key == column.name else f"{key}: {column.name}"
    return name, unit, *figures, f"{len(values) - len(known):,}"


def stand_in_clock() -> Clock:
    """For a file that is looked at without a scenario."""
    return Clock(dt.datetime(dt.date.today().year, 7, 1, tzinfo=dt.UTC), HOUR, HOUR, ZoneInfo("UTC"))
