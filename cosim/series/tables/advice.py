"""The options that refusals and `cosim inspect` suggest. Each keeps all rows of a series, at their own times."""

import datetime as dt
import difflib
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from cosim.clock import DAY, HOUR, Array, Indices
from cosim.series.tables.numbers import MISSING
from cosim.series.tables.options import as_yaml
from cosim.series.tables.table import Column, block_advice, distinct, matches, words
from cosim.series.tables.timed import TimedTable, comparable
from cosim.series.tables.times.intervals import Intervals
from cosim.series.tables.times.zones import fixed_zone_key, standard_time
from cosim.series.units import unit_text

Where = dict[str, str | list[str]]
# Choosing by one of these would leave out rows of the same series.
_NO_SERIES = (
    r"status|qualit|comment|remark|note|bemerk|flag|\bdst\b|estimat|time ?zone|"
    r"\b(?:hour|interval|period|minute|quarter)$"
)
_MOST_LABELS = 100


def series_in(timed: TimedTable, most: int = 12) -> list[Where]:
    """The `where` of each series in the chosen rows. Empty if they hold one, or nothing tells them apart."""
    intervals = timed.intervals
    found = list(islice(_split(timed, intervals.rows, intervals.slots, {}), most))
    return found if len(found) > 1 else []


def sensors_at_own_times(timed: TimedTable) -> Column | None:
    """The column that names sensors which log at their own times, and so never share one."""
    if timed.intervals.regular:
        return None
    rows = timed.intervals.rows
    named = (c for c in _labels(timed, rows, len(timed.intervals.start)) if c not in timed.value_columns)
    return next((c for c in named if len(set(c.cells.take(rows).unique().to_pylist()) - {""}) > 1), None)


def completed(timed: TimedTable) -> Where | None:
    """The `where` in use with the rest of its series, if it takes only a part, such as the night register."""
    wall = timed.timing.at.wall
    for column, kept in timed.filters.items():
        wanted = {comparable(value) for value in (kept if isinstance(kept, list) else [kept])}
        rows = np.flatnonzero(~np.isnan(wall))
        for other in set(timed.filters) - {column}:
            rows = rows[np.isin(distinct(other.cells)[1][rows], distinct(other.cells)[1][timed.chosen])]
        for group in _groups(column, rows, wall[rows]):
            if wanted < set(map(comparable, group)):
                names = {str(timed.table.key(other)): held for other, held in timed.filters.items()}
                return {**names, str(timed.table.key(column)): group}  # type: ignore[dict-item]
    return None


def _split(timed: TimedTable, rows: Indices, slots: Indices, where: Where) -> Iterator[Where]:
    count = len(np.unique(slots))
    labels = _labels(timed, rows, count) if count < len(rows) else []

    def told_apart(column: Column) -> int:
        return len(np.unique(distinct(column.cells.take(rows))[1] * (slots.max() + 1) + slots))

    label = max(labels, key=lambda column: (told_apart(column), column not in timed.value_columns), default=None)
    if label and told_apart(label) > count:
        groups = _groups(label, rows, slots)
    elif not where and (label := sensors_at_own_times(timed)):
        groups = [[text] for text in label.cells.take(rows).unique()[:_MOST_LABELS].to_pylist()]
    else:
        yield where
        return
    texts, codes = distinct(label.cells.take(rows))
    for group in groups:
        own = np.isin(codes, [texts.index(text).as_py() for text in group])
        key = {str(timed.table.key(label)): group[0] if len(group) == 1 else group}
        yield from _split(timed, rows[own], slots[own], where | key)


def _labels(timed: TimedTable, rows: Indices, times: int) -> list[Column]:
    """Whole numbers are labels only if there are about as many of them as rows for each time."""
    found = []
    for column in timed.other_columns:
        numeric = column in timed.value_columns
        may_number = len(timed.value_columns) > 1 and column.is_mostly(r"\d+") and not unit_text(column.name)
        if re.search(_NO_SERIES, words(column.name)) or (numeric and not may_number):
            continue
        texts = column.cells.take(rows).unique()
        most = round(1.5 * len(rows) / times) * (len(rows) > 1.2 * times) if numeric else max(len(rows) // 2, 2)
        if 1 < len(texts) <= most and not matches(texts, MISSING).all():
            found.append(column)
    return found


def _groups(label: Column, rows: Indices, times: Array | Indices) -> list[list[str]]:
    """Labels that take turns, as a day and a night register do, are one series. The more alike names go together."""
    texts, codes = distinct(label.cells.take(rows))
    order = np.unique(times, return_inverse=True)[1]
    groups: list[tuple[list[str], Indices]] = []
    for code, text in enumerate(texts[:_MOST_LABELS].to_pylist()):
        own = np.unique(order[codes == code])
        fitting = [index for index, (_, held) in enumerate(groups) if _take_turns(own, held)]
        if fitting:
            best = max(fitting, key=lambda index: difflib.SequenceMatcher(None, groups[index][0][0], text).ratio())
            groups[best] = [*groups[best][0], text], np.union1d(groups[best][1], own)
        else:
            groups.append(([text], own))
    return [names for names, _ in groups]


def _take_turns(first: Indices, second: Indices) -> bool:
    meet = first[0] <= second[-1] + 1 and second[0] <= first[-1] + 1
    return bool(meet and not len(np.intersect1d(first, second, assume_unique=True)))


_DATE_AND_TIME = r"\d+[-./]\d+[-./]\d+[ T]\d+:\d\d.*"


def for_several_series(timed: TimedTable) -> str:
    """Advice on choosing one series of a long table. Empty if no column tells them apart."""
    own = timed.options.where
    choices = [f"`where: {as_yaml(own | where)}`" for where in series_in(timed, most=13)]
    return f"choose rows with {' or '.join(choices[:12])}{', and so on' * (len(choices) > 12)}" if choices else ""


def for_two_values(timed: TimedTable, first: int, second: int, time: float) -> str:
    """Advice for the rows `first` and `second`, which differ at one Unix `time`."""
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
    """Whether a Unix time is early on a Sunday in spring or autumn."""
    local = dt.datetime.fromtimestamp(time, zone)
    return local.weekday() == 6 and local.hour <= 3 and local.month in (3, 4, 9, 10, 11)


def for_skipped_time(timed: TimedTable) -> str:
    """Advice for a time that the clocks skip: the file keeps the zone's standard time, or UTC."""
    key = fixed_zone_key(standard_time(timed.zone, timed.clock.start.year))
    if key is None:
        return "If the file has no summer time, set `zone` to one without it"
    or_utc = "" if timed.timing.zone or key == "UTC" else ", or to UTC if its times are that"
    return f"If the file has no summer time, set `zone` to {key}, which is that zone's standard time{or_utc}"


def is_written_on_change(intervals: Intervals) -> bool:
    """Whether the rows keep no step, or time is missing after many of them."""
    holes = np.count_nonzero(intervals.start[1:] - intervals.end[:-1] > 1e-3)
    keeps_step = intervals.regular or 3 * (np.diff(intervals.start) == intervals.steps[:-1]).mean() > 2
    return bool(holes and (not keeps_step or (4 * holes >= len(intervals.start) and holes > 1)))


def filled_in_turn(timed: TimedTable, column: Column, rows: Indices) -> list[Column]:
    """Columns such as a day and a night register, of which each row fills one."""
    filled = {c: ~matches(c.cells.take(rows), MISSING) for c in (column, *timed.value_columns[:20])}
    alike = [c for c in filled if c is not column and timed.units(c) == timed.units(column)]
    others = [c for c in alike if filled[c].any() and not (filled[c] & filled[column]).any()]
    return others if others and np.any([filled[c] for c in (column, *others)], axis=0).mean() > 0.9 else []


def for_late_start(timed: TimedTable, intervals: Intervals, late: float) -> str:
    """Advice for rows that begin `late` by so many seconds. Only what the file leaves open can be the cause."""
    step, causes = intervals.steps[0], []
    if intervals.stamp.basis == "default" and (marks := {step: "end", step / 2: "middle"}.get(late)):
        causes.append(f"if its times are the {marks}s of intervals, set `stamp: {marks}`")
    if not timed.states_zone and late % HOUR == 0 and late <= DAY / 2:
        causes.append("if its times are in another zone, set `zone` to it")
    text = "; ".join(causes)
    return text[:1].upper() + text[1:]
