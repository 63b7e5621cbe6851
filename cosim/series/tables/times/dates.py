"""Cells as dates and times of day, in any common spelling. Each distinct date and time of day is read once."""

import datetime as dt
import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from cosim.clock import DAY, HOUR, Array, Indices
from cosim.series.tables.table import Cells, distinct, matches, sample_rows
from cosim.series.tables.times.zones import MADE_ON, OFFSET, offset_seconds

# English, German, French, Spanish, Italian, Dutch, Portuguese and Nordic names, by their first letters.
_MONTHS = (
    "jan|ene|gen", "feb|fev", "mar|mrz|mrt|maa|mae", "apr|avr|abr", "may|mai|mag|mei|maj", "jun|juin|giu",
    "jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic|des",
)  # fmt: skip
_NAME = r"[a-zà-ÿ]{3,10}\.?"
_WEEKDAY = r"(?:[a-zà-ÿ]{2,10}\.?,? )??"
_YEAR = r"(?:\d{4}|\d\d)"
_YEAR_LAST = rf"\d\d?[-/.] ?\d\d?[-/.] ?{_YEAR}"
_WRITTEN = (
    rf"\d{{4}}[-/.年]\d\d?[-/.月]\d\d?日?|{_YEAR_LAST}|\d\d?(?:st|nd|rd|th|\.)?[ /-]?{_NAME},?[ /-]?{_YEAR}|"
    rf"{_NAME}[ /-] ?\d\d?(?:st|nd|rd|th)?,?[ /-]{_YEAR}|\d{{4}}[ /-]{_NAME}[ /-]\d\d?"
)
_PACKED = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
_PACKED_TIME = _PACKED + r"(?:(?:[01]\d|2[0-4])(?:[0-5]\d){0,2})?"
_UNIX = r"(?:[6-9]\d{8}|[1-3]\d{9})(?:\d{3}){0,3}(?:[.,]\d+)?|[1-3][.,]\d+e\+?(?:0?9|12|15|18)"
_SERIAL = r"[2-6]\d{4}(?:[.,]\d+)?"

DATED = rf"{_WEEKDAY}(?:{_WRITTEN})(?:(?:[ t_:./z-]|, )(?:[^,;|\t]|, |,\d{{3}})*)?|{_PACKED}[ t_:-]\d\d[^,;|\t]*"
DATED += rf"|{_PACKED}\d\d:\d\d"
"""A cell that begins with a date."""
COUNTED = f"{_PACKED_TIME}|{_UNIX}|{_SERIAL}"
"""A time as one number: 202406011800, Unix time, or a spreadsheet's count of days."""
YEAR = r"(?:19|20)\d\d(?:\.0)?"
NUMERIC_TIME = f"{COUNTED}|{YEAR}"
CLOCKED = r"\d\d?(?:[:h]\d\d| ?[ap]\.?m\b|\s*[-–]\s*\d\d?$).*"
"""A cell that begins with a time of day."""

_CLOCK = re.compile(
    r"(?:[ t_:,.@-]|at|um|klo|kl)*+(?:(\d\d?)(?:[:.h]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?)?(?: ?(?:uhr|h)\b)?"
    rf" ?(?:([ap])\.? ?m\b\.?)?)? ?[(\[]?(?:({OFFSET})[)\]]?(?: ?\[.*\]| \(?[a-z]{{3,4}}\)?)?|([a-z]{{2,4}})\)?)?",
    re.ASCII,
)
_RANGE = r"^(?P<start>.*?\d.*?)(?:\s+(?:-|to|bis)\s+|\s*[–—]\s*)(?P<end>.+)$"
_ISO_RANGE = r"^(?P<start>.*:\d\d[^/]*?)[/-](?P<end>(?:\d{4}-\d\d-|\d\d\.\d\d\.\d\d).+)$"
_TIGHT_RANGE = r"^(?P<start>(?:.*\d:)?\d\d?)-(?P<end>\d\d?(?::\d\d)*)$"
UNKNOWN_ZONE = 9 * DAY
"""In place of an offset, for letters such as CST and IST, which stand for several zones."""
_YEAR_AFTER_TIME = r"^(.*) (\d\d:\d\d:\d\d(?: [A-Z]+)?) (\d{4})$"
_EPOCH = dt.date(1970, 1, 1)
_SERIAL_OF_EPOCH = 25569


@dataclass(eq=False)
class WrittenTimes:
    """Times as written, in seconds. NaN marks an unreadable `days` or `clock`, and an `offset` not stated."""

    days: Array  # from 1970 to the date's midnight
    clock: Array
    offset: Array

    @property
    def wall(self) -> Array:
        return self.days + self.clock

    def take(self, rows: Indices) -> "WrittenTimes":
        return WrittenTimes(self.days[rows], self.clock[rows], self.offset[rows])


def dates_in(text: str) -> list[str]:
    """The dates in a line of text, but for that on which the file was made."""
    found = re.finditer(rf"(?i)(?<![\w./-])(?:{_WRITTEN})(?![\d:]|[./]\d)", text)
    return [
        date[0]
        for date in found
        if not re.search(rf"(?i)(?:{MADE_ON})\D*$", text[: date.start()])
        and not np.isnan([_midnight(date[0].lower(), order) for order in (True, False)]).all()
    ]


def split_range(cells: Cells) -> list[Cells]:
    """Cells such as `00:00 - 00:15` as starts and ends. Any others stay as they are."""
    sample = cells.take(sample_rows(len(cells)))
    for pattern in (_RANGE, _ISO_RANGE, _TIGHT_RANGE):
        found = pc.extract_regex(sample, pattern).drop_null()
        if 2 * len(found) <= len(sample):
            continue
        starts, ends = found.flatten()
        dated = matches(starts, DATED).any()
        if dated and not matches(starts, r".*\d:\d\d.*").any() and not matches(ends, DATED).any():
            continue  # 01.06.2024 - 18:00
        if dated and pattern == _TIGHT_RANGE and len(ends.unique()) <= max(1, min(2, len(ends) - 1)):
            continue  # 18:00-05:00 is an offset, which changes with the seasons at most
        return [part.fill_null("") for part in pc.extract_regex(cells, pattern).flatten()]
    return [cells]


def read_clocks(cells: Cells) -> tuple[Array, Array]:
    """Times of day, and their offsets."""
    texts, codes = distinct(cells)
    pairs = np.array([_clock(text.lower()) for text in texts.to_pylist()]).reshape(-1, 2)
    return pairs[codes, 0], pairs[codes, 1]


def _clock(text: str) -> tuple[float, float]:
    if not (found := _CLOCK.fullmatch(text)):
        return np.nan, np.nan
    hour, minute, second = (float(part.replace(",", ".")) for part in found.groups("0")[:3])
    if found[4]:
        hour = hour % 12 + 12 * (found[4] == "p") if hour <= 12 else np.nan
    seconds = hour * HOUR + minute * 60 + second
    offset = UNKNOWN_ZONE if found[6] else offset_seconds(found[5])
    return seconds if minute < 60 and second < 61 and seconds <= DAY + HOUR else np.nan, offset


class Dates:
    """A column of written dates, cut into the date and what follows it."""

    def __init__(self, cells: Cells) -> None:
        texts, self._codes = distinct(cells)
        # The commonest spellings have a date of ten characters, and cutting there is far quicker than a search.
        if matches(texts, r"(?:\d{4}-\d\d-\d\d|\d\d[./-]\d\d[./-]\d{4})(?:[ t].*)?").all():
            dates, self._rest = pc.utf8_slice_codeunits(texts, 0, 10), pc.utf8_slice_codeunits(texts, 10)
        else:
            texts = pc.replace_substring_regex(texts, _YEAR_AFTER_TIME, r"\1 \3 \2")
            parts = pc.extract_regex(
                pc.replace_substring(texts, "  ", " "), f"(?i)^{_WEEKDAY}(?P<date>{_WRITTEN}|{_PACKED})(?P<rest>.*)$"
            )
            dates, self._rest = (part.fill_null("") for part in parts.flatten())
        dates, self._date_codes = distinct(dates)
        self.texts: list[str] = dates.to_pylist()

    def read(self, day_first: bool) -> WrittenTimes:
        days = np.array([_midnight(text.lower(), day_first) for text in self.texts])[self._date_codes]
        clock, offset = read_clocks(self._rest)
        return WrittenTimes(days[self._codes], clock[self._codes], offset[self._codes])


def is_day_first(dates: list[str], header: str, stated: bool | None, usual: bool | None) -> bool:
    """The order in dates such as 01/02/2024: `stated` by the user, shown by the file, or `usual` for its publisher."""
    pairs = {text: [*map(int, re.findall(r"\d+", text))] for text in dates if re.fullmatch(_YEAR_LAST, text)}
    days = [text for text, (first, second, _) in pairs.items() if first > 12 >= second]
    months = [text for text, (first, second, _) in pairs.items() if second > 12 >= first]
    if days and months:
        raise ValueError(f"has the day first in {days[0]}, and the month first in {months[0]}; write all in one order")
    if stated is not None and (against := months if stated else days):
        raise ValueError(f"has the date {against[0]}, which does not go with `day_first: {str(stated).lower()}`")
    if stated is not None or days or months:
        return bool(stated or days)
    if shown := re.search(r"(dd|tt|jj)[-/.]mm|mm[-/.]dd", header, re.IGNORECASE):
        return bool(shown[1])
    doubtful = [text for text, (first, second, _) in pairs.items() if first != second and "." not in text]
    if doubtful and usual is None:
        raise ValueError(
            f"has dates such as {doubtful[0]}, in which the day or the month may come first; "
            "set `day_first` to true or false"
        )
    return bool(usual or not doubtful)  # with points, the day comes first


def _midnight(text: str, day_first: bool) -> float:
    numbers = re.findall(r"\d+", text)
    if name := re.search(_NAME, re.sub(r"(?<=\d)(?:st|nd|rd|th)", "", text)):
        plain = unicodedata.normalize("NFKD", name[0]).encode("ascii", "ignore").decode()
        month = next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, plain)), 0)
        numbers.insert(1, str(month))
        day_first = True
    if len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:]]
    if len(numbers) != 3:
        return np.nan
    if len(numbers[0]) < 4:
        numbers = [numbers[2], numbers[1], numbers[0]] if day_first else [numbers[2], *numbers[:2]]
    year, month, day = map(int, numbers)
    return midnight(year + (0 if len(numbers[0]) == 4 else 2000 if year < 70 else 1900), month, day)


def midnight(year: int, month: int, day: int) -> float:
    """Seconds from 1970, or NaN where there is no such day."""
    try:
        return (dt.date(year, month, day) - _EPOCH).days * DAY if 1700 <= year <= 2250 else np.nan
    except ValueError:
        return np.nan


def read_counted(cells: Cells) -> WrittenTimes:
    """Times that are written as one number."""
    packed, unix, serial = (matches(cells, pattern) for pattern in (_PACKED_TIME, _UNIX, _SERIAL))
    if packed.sum() >= max(unix.sum(), serial.sum()):
        return Dates(pc.if_else(packed, cells, "")).read(day_first=True)
    is_unix = unix.sum() > serial.sum()
    digits = pc.replace_substring(pc.if_else(unix if is_unix else serial, cells, "nan"), ",", ".")
    counts = digits.cast("float64").to_numpy()
    if is_unix:
        seconds = (counts / 1000 ** np.floor(np.log10(counts / 1e8) / 3)).round(3)
    else:
        seconds = ((counts - _SERIAL_OF_EPOCH) * DAY).round()
        minutes = (seconds / 60).round() * 60
        # Four decimals of a day are off by up to five seconds.
        near = np.nanmax(np.abs(seconds - minutes)) <= 5 and len(np.unique(minutes)) == len(np.unique(seconds))
        seconds = minutes if near else seconds
    return WrittenTimes(seconds - seconds % DAY, seconds % DAY, np.full(len(cells), 0 if is_unix else np.nan))
