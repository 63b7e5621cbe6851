"""Cells as numbers, with any decimal mark, thousands separator, minus sign and mark for a missing value."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from cosim.clock import Array, Mask
from cosim.series.tables.table import Cells, Column, DataTable, cells_of, distinct, matches
from cosim.series.units import CURRENCY, parse_unit


def _written_with(decimal: str, thousands: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:[{thousands} '’]\d{{3}})+"
    return rf"[+-]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d{{1,3}})?"


_SPELLINGS = {".": _written_with(".", ","), ",": _written_with(",", ".")}
_BARE = "|".join(_SPELLINGS.values())
NUMBER = rf"[(+−–-]?[€$£¥]? ?(?:{_BARE})[)-]? ?(?:[€$£¥%°]|[a-z€$£¢°][a-z€/ ]{{0,9}}[23]?(?:/[a-z]+)?)?"
"""A cell that is a number, perhaps with its unit."""
MISSING = (
    r"|[-–—−.?*/x]+|[+-]?(?:nan|inf|infinity)|n[./]? ?[adve]\.?|<na>|nat|null|none|nil|missing|no data|k\. ?a\.|"
    r"unknown|unavailable|invalid|error|#[a-z/0 ]+[!?]?|\\n"
)
_WITH_UNIT = re.compile(r"(\(|[+-])?[€$£¥]? ?([+-]?[\d.,][\d.,'’ ]*?(?:e[+-]?\d+)?)([)-])? ?([^\d\s.,)-].*)?", re.I)
_SENTINELS = (-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999)


@dataclass
class Numbers:
    """A column's cells as numbers."""

    values: Array  # NaN where a cell is missing or unreadable
    unreadable: Mask
    unit: str  # written beside the numbers


def read_numbers(column: Column, table: DataTable, decimal: str | None) -> Numbers:
    """A column's numbers. Without `decimal`, the decimal mark is found from the table."""
    texts, codes = distinct(column.cells)
    missing = matches(texts, MISSING)
    texts, factors, unit = _without_units(texts, missing, column)
    fits = {mark: matches(texts, spelling) for mark, spelling in _SPELLINGS.items()}
    either = fits["."] & fits[","] & matches(texts, ".*[.,].*")
    if not decimal and either.any():
        decimal = _decimal_mark(texts, texts.filter(either), column, table)
    values = np.full(len(texts), np.nan)
    for mark in decimal or _SPELLINGS:
        digits = pc.replace_substring_regex(texts.filter(fits[mark]), rf"[^\deE{mark}+-]|^\+", "")
        values[fits[mark]] = pc.replace_substring(digits, ",", ".").cast("float64").to_numpy()
    values[np.abs(values) > 1e30] = np.nan
    unreadable = np.isnan(values) & ~missing
    marked = np.isin(values, _SENTINELS)
    if not (values[~marked] < -500).any():
        values[marked] = np.nan
    return Numbers((values * factors)[codes], unreadable[codes], unit)


def _without_units(texts: Cells, missing: Mask, column: Column) -> tuple[Cells, Array, str]:
    """Without units and currency signs, and with a plain minus in front. Factors take each to the one unit."""
    with_unit = ~matches(texts, _BARE) & ~missing
    parts = [_bare(text) for text in texts.filter(with_unit).to_pylist()]
    units = {text: unit for text in dict.fromkeys(beside for _, beside in parts) if (unit := parse_unit(text))}
    if len({unit.quantity for unit in units.values()}) > 1:
        raise ValueError(f"column {column.name!r} mixes {' and '.join(units)}; write it in one unit")
    first, factors = next(iter(units), ""), np.ones(len(texts))
    factors[with_unit] = [units[beside].factor / units[first].factor if beside in units else 1 for _, beside in parts]
    return pc.replace_with_mask(texts, with_unit, cells_of([digits for digits, _ in parts])), factors, first


def _bare(text: str) -> tuple[str, str]:
    """The number, and the unit or currency after it. Any other text stays as it is."""
    found = _WITH_UNIT.fullmatch(re.sub("[−–]", "-", text)) if len(text) < 60 else None
    if not found:
        return text, ""
    before, digits, after, beside = found.groups("")
    if (before == "(") != (after == ")") or (beside and not (parse_unit(beside) or CURRENCY.fullmatch(beside.lower()))):
        return text, ""
    return "-" * (before in ("(", "-")) + "-" * (after == "-") + digits, beside


def _marks_shown(texts: Cells) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    point, comma = (matches(texts, spelling) for spelling in _SPELLINGS.values())
    return {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}


def _decimal_mark(texts: Cells, doubtful: Cells, column: Column, table: DataTable) -> str:
    """For cells such as 1.500: what the column shows, else what the other columns and the separator show."""
    shown = _marks_shown(texts)
    points = matches(doubtful, r".*\..*")
    if not shown and points.all() and table.separator in (",", " ", ""):
        return "."
    if not shown:
        shown = set().union(*(_marks_shown(other.sample) for other in table.columns[:100]))
    dotted_dates = any(other.is_mostly(r"\d\d?\.\d\d?\.\d\d.*") for other in table.columns[:100])
    if not shown and not points.any() and dotted_dates:
        return ","
    if len(shown) == 1:
        return shown.pop()
    text = doubtful[0].as_py()
    line = table.lines[pc.match_substring(column.cells, text.lstrip("-")).to_numpy(zero_copy_only=False).argmax()]
    raise ValueError(
        f"line {line}: {text} may be {text.replace(',', '.')} or {re.sub('[.,]', '', text)}; "
        'set `decimal` to the decimal mark, "." or ","'
    )
