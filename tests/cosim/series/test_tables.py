"""Tables as people save them: encodings, separators, rows around the data, numbers, workbooks and long tables."""

import datetime as dt
import io
import zipfile

import openpyxl
import pandas as pd
import pytest
from reading import hourly, read, refused, saved

from cosim.scenario.loader import load
from cosim.series.tables import source
from cosim.series.tables.table import MOST_BYTES
from support import near

CLEAN = hourly("power (kW)", 1.5, 2, 4)
ROWS = CLEAN.partition("\n")[2]
IN_WATTS = hourly("power", 1500, 2000, 4000).partition("\n")[2]


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        *(CLEAN.replace(",", separator) for separator in (";", "\t", "|", " ", "   ", ", ", " ; ")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n", ",\n", "\n\n", "\n,\n")),
        ROWS,
        "Meter 7\n" + ROWS,
        "sep=~\n" + CLEAN.replace(",", "~"),
        '# a "comment, with a mark\n# Exported: 2024-05-01 12:00 CET\n' + CLEAN,
        "Customer,Smith\nMeter,4711\nFrom,2024-03-13\nLimit,10 MW\n" + CLEAN + "Total,7.5\nMean,2.5\n",
        "2024-05-01,export\n\n" + CLEAN,
        "time,power\n,W\n" + IN_WATTS,
        "time,power\n[-],[W]\n" + IN_WATTS,
        "End,2024-03-14\ntime,W\n" + IN_WATTS,
        "Mean power in W\ntime,value\n" + IN_WATTS,
        "Unit: W\ntime,power\n" + IN_WATTS,
        'time,"power\n(W)"\n' + IN_WATTS,
        "# time,power_w\n" + IN_WATTS,
        ",power_w\n" + IN_WATTS,
        CLEAN.replace("2024-03-13 01", "time,power (kW)\nSubtotal,1.5\n2024-03-13 01"),
        ",time,kw\n0,2024-03-13 00:00,1.5\n1,2024-03-13 01:00,2\n2,2024-03-13 02:00,4\n",
        "kw,note,time\n1.5,a,2024-03-13 00:00\n2,,2024-03-13 01:00\n4,c,2024-03-13 02:00\n",
        hourly("value,unit", "1500,W", "2000,W", "4000,W"),
        hourly("id,kw", '="541448800000000001",1.5', '="541448800000000001",2', '="541448800000000001",4'),
    ],
)
def test_the_same_table_however_it_is_laid_out(content):
    reading = read(content)
    assert (reading.values, reading.warnings) == (near([1.5, 2, 4]), "")


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Wärmepumpe Süd", "cp1252"), ("Мощность нагрузки", "cp1251"), ("使用電力の合計", "cp932"), ("Zużycie", "utf-8")],
)
def test_a_name_in_a_code_page_is_found(name, encoding):
    assert read(hourly(f"other,{name}", "0,1", "0,2", "0,3").encode(encoding), column=name).values == [1, 2, 3]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("1.234,5", "2.000", "7"), [1234.5, 2000, 7]),
        (("1,234.5", "2,000", "7"), [1234.5, 2000, 7]),
        (("1\u00a0234,5", "2'000", "1.000.000"), [1234.5, 2000, 1e6]),
        (("0.418", "4.216", "1E3"), [0.418, 4.216, 1000]),
        (("−1,5", "(2)", "3-"), [-1.5, -2, -3]),
        (("1500 W", "2kW", "+4000 W"), [1.5, 2, 4]),
        (("１", "2,", ",5"), [1, 2, 0.5]),
    ],
)
def test_numbers_in_any_spelling(cells, expected):
    assert read(hourly("power", *cells, separator=";")).values == near(expected)


def test_a_number_that_reads_both_ways_needs_decimal():
    content = hourly("kw", "1.500", "950", "2.250", separator=";")
    assert "line 2: 1.500 may be 1.500 or 1500; set `decimal`" in refused(content)
    assert read(content, decimal=",").values == [1500, 950, 2250]
    assert read(content, decimal=".").values == [1.5, 950, 2.25]


def test_another_column_shows_the_decimal_mark():
    assert read(hourly("a;b", "1.500;0,5", "950;1", "2.250;1", separator=";"), column="a").values == [1500, 950, 2250]


def test_a_decimal_comma_between_commas_is_not_cut_off():
    assert "line 2 has 3 cells, and the header names 2" in refused(hourly("kw", "1,5", "2", "4,25"))


@pytest.mark.parametrize("mark", ["", "-", "NaN", "n/a", "N/A", "null", "?", "#DIV/0!", "unavailable", "inf", "-9999"])
def test_a_missing_value_is_interpolated_with_a_warning_or_filled(mark):
    reading = read(hourly("kw", 1, mark, 4))
    assert reading.values == near([1, 2.5, 4])
    assert "data.csv: a gap is interpolated, from 2024-03-13 01:00" in reading.warnings
    assert read(hourly("kw", 1, mark, 4), fill=0).values == [1, 0, 4]


def test_a_word_among_the_numbers_is_refused_only_within_the_run():
    assert "line 3: 'about 2' in column 'kw' is not a number" in refused(hourly("kw", 1, "about 2", 4))
    assert read(hourly("kw", 1, 2, 4, "about 2")).values == [1, 2, 4]


def test_a_column_is_found_by_its_name_a_part_or_its_number():
    content = hourly("DMA 1 (kW),DMA 10 (kW),Heat_pump", *["1,10,7"] * 3)
    assert [read(content, column=name).values[0] for name in ("dma 1", "DMA 10", "heat pump", "PUMP")] == [1, 10, 7, 7]
    assert "'DMA 1 (kW)', 'DMA 10 (kW)'" in refused(content, column="dma")
    assert "Did you mean 'Heat_pump'?" in refused(content, column="heatpump")
    assert "has no column 'DMA 1'" in refused(hourly("DMA 10", 1, 1, 1), column="DMA 1")
    assert read(content.partition("\n")[2], column=3).values == [10] * 3


def test_groups_above_the_names_tell_columns_apart():
    content = ",House,,Barn,\n" + hourly("in,out,in,out", *["1,2,3,4"] * 3)
    assert read(content, column="barn out").values == [4] * 3


def test_an_empty_column_with_a_unit_is_not_passed_over_for_another():
    assert "set `column`" in refused(hourly("meter,power (kW)", *["4711,"] * 3))


LONG = "time,area,kind,kw\n" + "".join(
    f"2024-03-13 0{hour}:00,{area},{'day' if hour else 'night'},{hour + 10 * area}\n"
    for hour in range(3)
    for area in (1, 2)
)


def test_where_picks_rows_of_a_long_table():
    assert read(LONG, where={"AREA": 2}).values == [20, 21, 22]
    assert read(LONG, where={"area": 1, "kind": ["Day", "night"]}).values == [10, 11, 12]
    assert "`where: {area: 1}`" in refused(LONG, column="kw")
    assert "Did you mean 'night'?" in refused(LONG, where={"kind": "nigth"})


def test_sensors_that_log_at_their_own_times_are_not_mixed():
    times = ("00:00:00", "00:00:07", "00:41:13", "01:02:03", "01:55:41", "02:17:09", "03:00:00", "03:00:31")
    rows = [f"{'ab'[index % 2]},{1 + index % 2},2024-03-13 {time}" for index, time in enumerate(times)]
    assert "`where: {sensor: a}`" in refused("\n".join(["sensor,state,changed", *rows]))


def workbook(**sheets):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(stream)
    return saved(stream.getvalue(), "data.xlsx")


def sheet(*values):
    return [["time", "kW"], *([dt.datetime(2024, 3, 13, hour), value] for hour, value in enumerate(values))]


def test_a_workbook_gives_its_one_sheet_of_data_or_asks_which():
    notes = [["Exported", dt.datetime(2024, 5, 1)]]
    assert read(workbook(notes=notes, data=sheet(1.125, "2,5", 4))).values == [1.125, 2.5, 4]
    both = workbook(house=sheet(1, 1, 1), barn=sheet(2, 2, 2))
    assert "set `sheet` to one of: 'house', 'barn'" in refused(both)
    assert read(both, sheet="Barn").values == [2, 2, 2]
    assert "Did you mean 'barn'?" in refused(both, sheet="bran")


def test_a_workbook_with_dates_and_times_of_day_in_two_columns():
    rows = [[None, dt.date(2024, 3, 13) if hour == 0 else None, dt.time(hour), hour + 1] for hour in range(3)]
    assert read(workbook(data=[[], [None, "Day", "Time", "kW"], *rows])).values == [1, 2, 3]


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("name", [None, "time"])
def test_parquet_with_its_times_in_the_index(zone, name):
    times = pd.date_range("2024-03-13", periods=3, freq="h", tz=zone and "UTC", name=name)
    table = pd.DataFrame({"power_w": [1125.0, 2000, 4.125]}, times.tz_convert(zone) if zone else times)
    assert read(table.to_parquet()).values == near([1.125, 2, 0.004125], 1e-9)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "has no rows with a date"),
        (b"time,kw\n", "has no rows with a date"),
        (b"kw\n1\n2\n3\n", "{values: [...], step: 1h}"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0\1", "cannot be read as an xls workbook"),
        (b"PK\x03\x04 cut short", "cannot be read as an xlsx workbook"),
        (b"PAR1 cut short", "cannot be read as Parquet"),
        (b"<html><body>Please log in</body></html>", "is a web page"),
    ],
)
def test_what_is_no_table_is_refused_with_the_cause(content, cause):
    assert cause in refused(content)


def test_a_file_past_the_limits_is_refused_unread():
    path = saved(b"")
    with path.open("wb") as stream:
        stream.truncate(MOST_BYTES + 1)
    assert "the most is 500,000,000" in refused(path)
    assert "columns; the most is 20,000" in refused(CLEAN + "," * 30_000)


def test_a_workbook_is_measured_unpacked(monkeypatch):
    path = workbook(data=sheet(1, 2, 3))
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", "0" * 200_000)
    monkeypatch.setattr("cosim.series.tables.table.MOST_BYTES", 100_000)
    assert path.stat().st_size < 100_000
    assert "the most is 100,000" in refused(path)


def test_a_file_is_parsed_once_for_all_its_columns(monkeypatch):
    path, calls, parse = str(saved(hourly("a,b", *["1,2"] * 3))), [], source.read_table
    monkeypatch.setattr(source, "read_table", lambda *arguments: calls.append(arguments) or parse(*arguments))
    devices = {name: {"kind": "load", "demand_kw": {"file": path, "column": name}} for name in "ab"}
    scenario = load({"time": {"start": "2024-03-13", "duration": "3h", "step": "1h"}, "devices": devices})
    assert [device.model.demand_kw.bounds() for device in scenario.devices.values()] == [(1, 1), (2, 2)]
    assert len(calls) == 1
