"""The series in a long table, each with the `where` that takes all of its rows and no others."""

import difflib
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from cosim.clock import Array, Indices
from cosim.series.tables.numbers import MISSING
from cosim.series.tables.table import Column, distinct, matches, words
from cosim.series.tables.timed import TimedTable, comparable
from cosim.series.units import unit_text

Where = dict[str, str | list[str]]
# Choosing by one of these would leave out rows of the same series.
_NO_SERIES = (
    r"status|qualit|comment|remark|note|bemerk|flag|\bdst\b|estimat|time ?zone|"
    r"\b(?:hour|interval|period|minute|quarter)$"
)
_MOST_LABELS = 100


def series_in(timed: TimedTable, most: int = 12) -> list[Where]:
    """Empty where the chosen rows hold one series, or nothing tells theirs apart."""
    intervals = timed.intervals
    found = list(islice(_split(timed, intervals.rows, intervals.slots, {}), most))
    return found if len(found) > 1 else []


def sensors_at_own_times(timed: TimedTable) -> Column | None:
    """Sensors that log at their own times never share a time, so only a column of names gives them away."""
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
        if re.search(_NO_SERIES, words(column.name)) or (numeric and not _may_number_series(column, timed)):
            continue
        texts = column.cells.take(rows).unique()
        most = round(1.5 * len(rows) / times) * (len(rows) > 1.2 * times) if numeric else max(len(rows) // 2, 2)
        if 1 < len(texts) <= most and not matches(texts, MISSING).all():
            found.append(column)
    return found


def _may_number_series(column: Column, timed: TimedTable) -> bool:
    return len(timed.value_columns) > 1 and column.is_mostly(r"\d+") and not unit_text(column.name)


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
