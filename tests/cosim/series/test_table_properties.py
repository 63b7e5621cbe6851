"""Any spelling of the same series reads the same, and any bytes give a series or an `InputError`."""

import csv
import datetime as dt
import io
import math
from zoneinfo import ZoneInfo

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from reading import hourly, read

import cosim
from support import near

SEEDED = settings(
    max_examples=100, derandomize=True, database=None, deadline=None, suppress_health_check=[*HealthCheck]
)
BERLIN = ZoneInfo("Europe/Berlin")
# An ordinary evening, and the nights when clocks go forward and back.
STARTS = [dt.datetime(2024, month, day, 22, tzinfo=dt.UTC) for month, day in ((6, 14), (3, 30), (10, 26))]
TIMES = [
    lambda time: [time.isoformat()],
    lambda time: [f"{time.timestamp():.0f}"],
    lambda time: [f"{time.timestamp() * 1000:.0f}"],
    lambda time: [f"{time:%Y-%m-%d %H:%M}"],
    lambda time: [f"{time:%d.%m.%y %H:%M:%S}"],
    lambda time: [f"{time:%d/%m/%Y}", f"{time:%H:%M}"],
    lambda time: [f"{time.month}/{time.day}/{time.year} {time:%I:%M %p}"],
    lambda time: [f"{time:%B %d, %Y}", f"{time:%I:%M %p}"],
    lambda time: [f"{time:%a %d %b %Y %H:%M %Z}"],
    lambda time: [f"{time:%Y%m%d%H%M}"],
    lambda time: [f"{(time.replace(tzinfo=None) - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1):.6f}"],
]


@st.composite
def spelt_series(draw):
    start, minutes = draw(st.sampled_from(STARTS)), draw(st.sampled_from([15, 30, 60]))
    kw = draw(st.lists(st.integers(-400, 400_000), min_size=7 * 60 // minutes, max_size=32))
    unit, factor = draw(st.sampled_from([("kW", 1), ("W", 1000), ("MW", 1e-3), ("kWh", minutes / 60)]))
    marks = draw(st.sampled_from([("", "."), ("", ","), (",", "."), (".", ","), ("\u00a0", ","), ("'", ".")]))
    spell = draw(st.sampled_from(TIMES))
    rows = [
        [
            *spell((start + dt.timedelta(minutes=minutes * index)).astimezone(BERLIN)),
            f"{value * factor:,.5f}".translate({ord(","): marks[0], ord("."): marks[1]}),
        ]
        for index, value in enumerate(kw)
    ][:: draw(st.sampled_from([1, -1]))]
    names = ["date", "time"][3 - len(rows[0]) :]
    header = draw(st.sampled_from([[[*names, f"Zähler [{unit}]"]], [[*names, "power"], [""] * len(names) + [unit]]]))
    table = [row[:: draw(st.shared(st.sampled_from([1, -1]), key="columns"))] for row in header + rows]
    above = draw(st.sampled_from([[], [["Report"], []], [["# exported 2024-12-01"], ["Meter", "4711"], []]]))
    below = draw(st.sampled_from([[], [[], ["", ""]], [["Total", "12"]]]))
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n", "\r"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows(above + table + below)
    cased = draw(st.sampled_from([str, str.upper, str.lower]))(text.getvalue())
    return cased.encode(draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))), start, minutes, kw


@SEEDED
@given(spelt_series())
def test_any_spelling_of_a_series_reads_the_same(case):
    content, start, minutes, kw = case
    reading = read(content, start=start.isoformat(), step=f"{minutes}min", steps=len(kw), zone="Europe/Berlin")
    assert reading.values == near(kw)


SOUND = [
    hourly("kWh", 1.5, 2, 4, 8).encode(),
    b'Datum;von;bis;"P [W]"\n' + b"".join(b"13.03.2024;0%d:00;0%d:00;1.500,0\n" % (h, h + 1) for h in range(4)),
    b"".join(b"2024;03;13;%d;5.41;\n" % number for number in range(1, 25)),
    b"t\tkw\n" + b"".join(b"%d\t2\n" % (1710288000 + 3600 * hour) for hour in range(4)),
]
SCRAPS = st.binary(max_size=4) | st.sampled_from([bytes([mark]) for mark in b'\n",;\t -:./0129eTZ+#('])


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SOUND))
    for _ in range(draw(st.integers(1, 4))):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(SCRAPS) + content[at + draw(st.sampled_from([0, 0, 1, 1, 5, 30])) :]
    return content


@settings(SEEDED, max_examples=300)
@given(st.binary(max_size=200) | damaged(), st.sampled_from([{}, {"cumulative": True}, {"stamp": "end", "fill": 0}]))
def test_any_bytes_give_a_series_or_an_input_error(content, options):
    try:
        values = read(content, **options).values
    except cosim.InputError as error:
        cause = str(error).partition("data.csv: ")[2]
        # A library's own ValueError would pass for a refusal, but is not worded like one.
        assert cause.startswith(
            ("has ", "is ", "line ", "does not ", "holds ", "column ", "cannot ", "may ", "numbers ")
        )
    else:
        assert all(map(math.isfinite, values))
