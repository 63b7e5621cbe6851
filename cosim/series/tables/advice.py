"""The key that a refusal suggests. It is named only where it keeps every row, at its own time."""

import datetime as dt

import numpy as np

from cosim.clock import DAY, HOUR, Array, Indices
from cosim.series.tables.choices import completed, series_in
from cosim.series.tables.flow import flow
from cosim.series.tables.numbers import MISSING
from cosim.series.tables.options import ColumnOptions
from cosim.series.tables.table import Column, block_advice, matches
from cosim.series.tables.timed import TimedTable
from cosim.series.tables.times.intervals import Intervals
from cosim.series.tables.times.zones import fixed_zone_key, standard_time

_DATE_AND_TIME = r"\d+[-./]\d+[-./]\d+[ T]\d+:\d\d.*"


def for_several_series(timed: TimedTable) -> str:
    """Empty if no column tells them apart."""
    own = timed.options.where
    choices = [f"`where: {flow(own | where)}`" for where in series_in(timed, most=13)]
    return f"choose rows with {' or '.join(choices[:12])}{', and so on' * (len(choices) > 12)}" if choices else ""


def for_two_values(timed: TimedTable, first: int, second: int, time: float) -> str:
    table = timed.table
    if advice := for_several_series(timed):
        return advice
    if table.blocks is not None and table.blocks[first] != table.blocks[second]:
        return f"the table is repeated, so {block_advice(table.lines, table.blocks)}"
    for column in table.columns:
        cells = column.cells.take([first, second])
        if cells[0] != cells[1] and matches(cells, _DATE_AND_TIME).all():
            return f"if it is a forecast that is issued at the times in {table.names([column])}, name that as `issued`"
    if not timed.states_zone and may_be_a_clock_change(time, timed.zone):
        return "if the clocks go back then, set `zone` to the file's own; else delete one"
    return "delete one"


def may_be_a_clock_change(time: float, zone: dt.tzinfo) -> bool:
    """Early on a Sunday in spring or autumn."""
    local = dt.datetime.fromtimestamp(time, zone)
    return local.weekday() == 6 and local.hour <= 3 and local.month in (3, 4, 9, 10, 11)


def for_skipped_time(timed: TimedTable) -> str:
    """A file without summer time keeps the zone's standard time, or UTC."""
    key = fixed_zone_key(standard_time(timed.zone, timed.clock.start.year))
    if key is None:
        return "If the file has no summer time, set `zone` to one without it"
    or_utc = "" if timed.timing.zone or key == "UTC" else ", or to UTC if its times are that"
    return f"If the file has no summer time, set `zone` to {key}, which is that zone's standard time{or_utc}"


def for_missing_time(
    timed: TimedTable,
    form: ColumnOptions,
    column: Column,
    intervals: Intervals,
    values: Array,
    begin: float,
    end: float,
    max_gap: str | None,
) -> str:
    """`values` are those of `intervals`. Without `max_gap` the time lies before or after all of them."""
    if where := completed(timed):
        return f"Other rows continue these: set `where: {flow(where)}`"
    begin, end = (seconds + timed.clock.start.timestamp() for seconds in (begin, end))
    empty = np.isnan(values) & (intervals.end > begin) & (intervals.start < end)
    effect = "spreads what the meter counted over it" if form.cumulative else "interpolates it"
    bridge = f"`max_gap: {max_gap}` {effect}"
    if empty.any() and (others := _filled_in_turn(timed, column, intervals.rows)):
        return f"Its values go on in {timed.table.names(others)}; give each column `fill: 0`, and add them in a `sum`"
    if empty.any() and not form.cumulative:
        return "`fill` gives empty cells a value" + (f", or {bridge}" if max_gap else "")
    if not (form.hold or form.cumulative) and end > intervals.start[0] and is_written_on_change(intervals):
        return "If each row holds until the next, set `hold: true`"
    return bridge if max_gap else _for_late_start(timed, intervals, begin, end)


def is_written_on_change(intervals: Intervals) -> bool:
    """Its rows keep no step, or time is missing after many of them."""
    holes = np.count_nonzero(intervals.start[1:] - intervals.end[:-1] > 1e-3)
    return bool(holes and (not intervals.regular or (4 * holes >= len(intervals.start) and holes > 1)))


def _filled_in_turn(timed: TimedTable, column: Column, rows: Indices) -> list[Column]:
    """Columns such as a day and a night register, of which each row fills one."""
    filled = {c: ~matches(c.cells.take(rows), MISSING) for c in (column, *timed.value_columns[:20])}
    alike = [c for c in filled if c is not column and timed.units(c) == timed.units(column)]
    others = [c for c in alike if filled[c].any() and not (filled[c] & filled[column]).any()]
    return others if others and np.any([filled[c] for c in (column, *others)], axis=0).mean() > 0.9 else []


def _for_late_start(timed: TimedTable, intervals: Intervals, begin: float, end: float) -> str:
    """The rows are all there and a little late. Only what the file leaves open can be the cause."""
    late, step, causes = end - begin, intervals.steps[0], []
    if end > intervals.start[0]:
        return ""
    if intervals.stamp.basis == "default" and (marks := {step: "end", step / 2: "middle"}.get(late)):
        causes.append(f"if its times are the {marks}s of intervals, set `stamp: {marks}`")
    if not timed.states_zone and late % HOUR == 0 and late <= DAY / 2:
        causes.append("if its times are in another zone, set `zone` to it")
    text = "; ".join(causes)
    return text[:1].upper() + text[1:]
