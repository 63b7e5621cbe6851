"""Time zones as files state them, and local time with its repeated and its missing hour."""

import datetime as dt
import re
from collections.abc import Sequence
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from cosim.clock import DAY, HOUR, Array, Mask, parse_zone

_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2, "eet": 2,
    "eest": 3, "est": -5, "edt": -4, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9, "aest": 10,
    "aedt": 11, "nzst": 12, "nzdt": 13,
}  # fmt: skip
_SHIFT = r"[+-]\d\d?(?::?\d\d)?"
OFFSET = rf"(?:utc|gmt)? ?{_SHIFT}|{'|'.join(sorted(_HOURS, key=len, reverse=True))}"
# In a header these stand for the local time of a region, with its summer time.
_REGIONS = {
    "cet|cest|mez|mesz": "CET", "eet|eest": "EET", "wet": "WET", "bst": "Europe/London", "aedt": "Australia/Sydney",
    "nzdt": "Pacific/Auckland", "edt|ept": "America/New_York", "cdt|cpt": "America/Chicago",
    "mdt|mpt": "America/Denver", "pdt|ppt": "America/Los_Angeles",
}  # fmt: skip
_STATEMENT = re.compile(
    r"(?i)(?:time[ _]?(?:zone|reference|basis|standard)|zeitzone|zeitbezug|tijdzone|fuseau|\btz\b|"
    r"\b(?:times?|timestamps?|zeiten|zeitangaben)(?: are| in\b|:))(.*)"
)
_MENTION = re.compile(
    rf"(?:\b(?:in|en|[Tt]ime|[Hh]our,)\s|[(\[])((?:UTC|GMT)(?: ?{_SHIFT})?|UT|CES?T|MES?Z|EET|[AEMP]?[EMP]ST)\b"
)
MADE_ON = r"export|creat|generated|printed|issued|download|retriev|updated|erstellt|stand\b|emisi|publi"
"""Words beside the time at which a file was made, which says nothing about its rows."""


def offset_name(hours: float) -> str:
    return f"UTC{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{abs(hours) % 1 * 60:02.0f}"


def fixed_zone_key(zone: dt.tzinfo) -> str | None:
    """What a scenario writes for a fixed offset. The names of whole hours have the sign turned round."""
    hours = (zone.utcoffset(None) or dt.timedelta()).total_seconds() / HOUR
    return "UTC" if not hours else f"Etc/GMT{-hours:+.0f}" if hours.is_integer() and -12 <= hours <= 14 else None


def standard_time(zone: dt.tzinfo, year: int) -> dt.timezone:
    """The zone without its summer time."""
    return dt.timezone(min(zone.utcoffset(dt.datetime(year, month, 1)) or dt.timedelta() for month in (1, 7)))


def offset_seconds(text: str | None) -> float:
    if not text:
        return np.nan
    if shift := re.search(r"([+-])(\d\d??):?(\d\d)?$", text):
        return int(shift[1] + "1") * (int(shift[2]) * HOUR + int(shift[3] or 0) * 60)
    return _HOURS[text] * HOUR


def zone_in(header: str) -> dt.tzinfo | None:
    """The zone in `HourUTC`, `MTU (CET/CEST)`, `Time (UTC+1)` or `time [Europe/Rome]`."""
    if named := re.search(r"\b(?:Africa|America|Asia|Atlantic|Australia|Etc|Europe|Pacific|US)/[\w/+-]+", header, re.I):
        try:
            return parse_zone(named[0])
        except ValueError:
            return parse_zone(named[0].title())
    text = re.sub(r"(?<=[a-z])(?=[A-Z]{3})|_", " ", re.sub(r"\bUT\b|(?i:universal time)", "UTC", header)).lower()
    for names, region in _REGIONS.items():
        if re.search(rf"\b(?:{names})\b", text):
            return ZoneInfo(region)
    fixed = re.search(rf"(?:utc|gmt) ?{_SHIFT}|utc|\b(?:gmt|est|mst|pst|jst|aest|nzst)\b", text)
    if fixed and abs(seconds := offset_seconds(fixed[0])) < DAY:
        return dt.timezone(dt.timedelta(seconds=seconds))
    return None


def zone_stated(margin: Sequence[str]) -> dt.tzinfo | None:
    """From a line such as `Time zone: UTC`, else from the only zone that is mentioned, as by `Hourly data in UTC`."""
    for line in margin:
        counted = r"(?i)\W*(?:(utc.offset.seconds)|time ?zone|utc.offset)(?: \(h\w*\))?[:;,= ]+([+-]?\d+(?:\.\d+)?)"
        if found := re.fullmatch(counted, line):
            seconds = float(found[2]) * (1 if found[1] else HOUR)
            return dt.timezone(dt.timedelta(seconds=seconds)) if abs(seconds) < DAY else None
        stated = _STATEMENT.search(line)
        if stated and not re.search(r"\d{4}", stated[1]) and (zone := zone_in(stated[1].partition(",")[0])):
            return zone
    about_rows = (line for line in margin if not re.search(rf"(?i)(?:{MADE_ON}).*\d:\d\d", line))
    zones = {zone_in(name) for line in about_rows for name in _MENTION.findall(line)}
    return zones.pop() if len(zones) == 1 else None


def both_readings(wall: Array, zone: dt.tzinfo) -> tuple[Array, Array, Mask]:
    """The earlier and the later UTC time of each local time, and which ones the clocks skip.

    A skipped time is read on the clock that ran before it.
    """
    whole = np.floor(wall)
    local = pd.DatetimeIndex(whole.astype(np.int64).astype("datetime64[s]"))

    def utc(times: pd.DatetimeIndex, summer: bool) -> Array:
        aware = times.tz_localize(zone, ambiguous=np.full(len(times), summer), nonexistent="NaT")
        return np.where(aware.isna(), np.nan, aware.as_unit("s").asi8)

    # A zone's rules are slow to apply, and clocks change on a quarter-hour.
    codes, quarters = pd.factorize(local.floor("15min"))
    readings = np.sort([utc(quarters, True), utc(quarters, False)], axis=0)
    skipped = np.isnan(readings[0])
    readings[:, skipped] = utc(quarters[skipped] - pd.Timedelta(days=1), True) + DAY
    early, late = readings[:, codes] + wall % 900
    return early, late, skipped[codes]


def to_utc(wall: Array, offset: Array, zone: dt.tzinfo) -> tuple[Array, Mask]:
    """Local times in the order of their rows, and which ones do not exist. A time with an offset needs no zone."""
    times, skipped = wall - offset, np.zeros(len(wall), dtype=bool)
    rows = np.flatnonzero(np.isnan(offset))
    if np.sign(np.diff(wall[rows])).sum() < 0:
        rows = rows[::-1]
    early, late, skipped[rows] = both_readings(wall[rows], zone)
    if len(twice := np.flatnonzero(late > early)):
        early[twice] = np.where(_is_second_pass(wall[rows][twice]), late[twice], early[twice])
    times[rows] = early
    return times, skipped


def _is_second_pass(wall: Array) -> Mask:
    """In a repeated hour: the later rows of a time that recurs, and a lone time once the clock has jumped back."""
    times = pd.Series(wall)
    alike, nights = times.groupby(wall), (wall + DAY / 2) // DAY
    count = alike.transform("size")
    jumped = (times.groupby(nights).diff() < 0).groupby(nights).cummax()
    return np.where(count > 1, 2 * alike.cumcount() >= count, jumped)


def to_wall(times: Array, zone: dt.tzinfo) -> Array:
    """Unix times as the local clock shows them."""
    local = pd.to_datetime(times.round().astype(np.int64), unit="s", utc=True).tz_convert(zone).tz_localize(None)
    return local.as_unit("s").asi8.astype(float)
