"""The times of a table's rows, as they are written."""

import datetime as dt
import re
from dataclasses import dataclass

import numpy as np

from cosim.clock import DAY, HOUR, Array
from cosim.series.tables.table import Column, words
from cosim.series.tables.times.dates import Moments

_END_NAME = (
    r"\b(?:end|ending|ended|endtime|ende|he|to|until|till|bis|tot|fin|fine|fim|hasta|endzeit|eind\w*)\b|"
    r"(?:intervall|zeit|perioden)ende"
)
_START_NAME = r"\b(?:start\w*|begin\w*|from|von|ab|van|d[ée]but|inicio|inizio|desde)\b"


@dataclass(eq=False)
class Timing:
    columns: list[Column]
    at: Moments
    until: Moments | None = None
    period: int | None = None
    """Where the periods of a day are numbered, their length. `at.clock` is then the time elapsed since midnight."""
    from_zero_or_one: bool = False
    """The hours are numbers, and the file does not show whether a day begins with 0 or with 1."""
    zone: dt.tzinfo | None = None
    """As the file states it."""
    typical: bool = False
    """The years mean nothing."""

    @property
    def name(self) -> str:
        return " + ".join(column.name for column in self.columns)

    @property
    def has_offsets(self) -> bool:
        return not np.isnan(self.at.offset[~np.isnan(self.at.wall)]).any()

    @property
    def is_named_end(self) -> bool:
        return bool(re.search(_END_NAME, words(self.name)))

    @property
    def is_named_start(self) -> bool:
        return bool(re.search(_START_NAME, words(self.name)))


def same_day(start: Moments, clock: Array, offset: Array) -> Moments:
    """An end that gives only the time of day. It may lie an hour before its start, when the clocks go back."""
    next_day = (clock < start.clock - HOUR) | (clock == 0)
    return Moments(start.days + DAY * next_day, clock, np.where(np.isnan(offset), start.offset, offset))
