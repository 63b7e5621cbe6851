"""What a download says beside its rows, the doubts that are warned of, and files that are packed or no tables."""

import bz2
import gzip
import lzma

import pytest
from layouts import SAMPLES, zipped
from reading import hourly, read, refused

from support import ROOT, near, run

CLEAN = hourly("kW", 1, 2, 4)
JUNE = {"start": "2024-06-13", "steps": 72}


def from_one(count, first=1, minute=0):
    hours = range(first, first + count)
    return "time,kW\n" + "".join(f"2024-03-{13 + h // 24} {h % 24:02}:{minute:02},{h}\n" for h in hours)


def test_a_file_from_0100_to_0000_is_read_at_the_end_with_a_warning_that_stamp_silences():
    reading = read(from_one(24))
    assert reading.values == [1, 2, 3]
    assert "read as the end of its interval. `stamp`" in reading.warnings
    assert read(from_one(24), stamp="end").warnings == ""
    assert read(from_one(24), start="2024-03-13 01:00", stamp="start").values == [1, 2, 3]


def test_a_stamp_that_nobody_asked_for_does_not_cut_the_run_short():
    reading = read(from_one(24), start="2024-03-13 23:00", steps=2)
    assert reading.values == [24, 24]
    assert "its last value is held" in reading.warnings


def test_a_hint_alone_is_warned_of_and_changes_nothing():
    late = read(from_one(30), start="2024-03-13 01:00")
    assert (late.values, "begins at 01:00" in late.warnings) == ([1, 2, 3], True)
    assert "`stamp: middle`" in refused(from_one(30, 0, 30))
    assert "are middles" in read(from_one(30, 0, 30), start="2024-03-13 01:00").warnings
    assert read(from_one(30, 0, 30), stamp="middle").values == [0, 1, 2]


def test_the_spring_change_shows_ends_and_no_zone_is_advised():
    content = "time,kW\n" + "".join(f"2024-03-31 0{hour}:00,{n}\n" for n, hour in enumerate((0, 1, 2, 4, 5)))
    reading = read(content, start="2024-03-31", zone="Europe/Berlin", steps=4)
    assert (reading.values, "`zone`" in reading.warnings) == ([1, 2, 3, 4], False)


def test_neither_zone_nor_stamp_is_advised_where_the_file_states_them():
    message = refused("start (UTC),kW\n2024-03-13 01:00,1\n2024-03-13 02:00,1\n")
    assert "does not cover the run" in message
    assert "`" not in message


def test_half_of_a_series_is_completed_and_not_bridged():
    message = refused(SAMPLES["registers"].content, where={"Register": "Offtake Day"}, **JUNE)
    assert '`where: {Register: ["Offtake Night", "Offtake Day"]}`' in message
    in_turn = refused(hourly("day (kWh),night (kWh)", "1,", ",2", ",2", "1,"), steps=4, column="day")
    assert "`sum`" in in_turn
    assert "max_gap" not in message + in_turn


@pytest.mark.parametrize(
    "line", ["Hourly data in UTC", "# Time reference: Universal time (UT)", "Site A (GMT+0)", "#Time Zone;0"]
)
def test_a_zone_above_the_header(line):
    assert read(f"{line}\n{CLEAN}", start="2024-03-13 01:00", zone="Europe/Berlin").values == [1, 2, 4]


def test_the_zone_of_the_export_is_not_that_of_the_rows():
    assert read(f"Exported 2024-05-01 10:00 (UTC)\n{CLEAN}", zone="Europe/Berlin").values == [1, 2, 4]


def test_a_column_of_zones_tells_the_repeated_hour_apart():
    rows = [("01:00", "EST", 3), ("00:00", "EDT", 1), ("01:00", "EDT", 2)]
    content = "time,Time Zone,kW\n" + "".join(f"2024-11-03 {time},{zone},{kw}\n" for time, zone, kw in rows)
    assert read(content, start="2024-11-03 04:00").values == [1, 2, 3]


def test_a_unit_in_the_margin_counts_only_where_it_can_be_meant():
    assert read("System size (MW): 8\n" + hourly("output", 1, 2, 4)).values == [1, 2, 4]
    assert read("Usage in kWh\n" + hourly("price", 0.1, 0.2, 0.4), "buy_per_kwh").values == [0.1, 0.2, 0.4]


def test_a_size_that_is_off_by_a_thousand_is_warned_of():
    assert "up to 400 are read as kW; `unit`" in read(hourly("load", *[400] * 24)).warnings
    assert read(hourly("load", *[400] * 24), unit="kW").warnings == read(hourly("load", *[0.4] * 24)).warnings == ""
    assert "only 0.8 W/m²" in read(hourly("sun", *[0.8] * 24), "irradiance_w_per_m2").warnings
    assert "`unit: EUR/kWh`" in read(hourly("price", *[0.3] * 24), "buy_per_kwh", unit="EUR/MWh").warnings


def test_a_column_with_a_coarser_step_than_its_rows_keeps_its_energy():
    rows = [f"2024-03-13 {n // 4:02}:{n % 4 * 15:02},{'-' if n % 4 else n // 4 + 1}\n" for n in range(32)]
    assert read("time,kWh\n" + "".join(rows)).values == [1, 2, 3]


def test_a_whole_number_is_a_place_unless_it_is_in_one_name():
    content = hourly("DMA 3,DMA 7,pump 2 a,pump 2 b", *["1,2,3,4"] * 3)
    assert [read(content, column=column).values[0] for column in (3, 2, 5, "#3")] == [1, 1, 4, 2]


def test_blocks_that_continue_one_another_are_joined_and_one_too_many_is_refused():
    content = CLEAN.replace("2024-03-13 02", "Day,2\ntime,kW\n2024-03-13 02")
    assert (read(content).values, read(content).warnings) == ([1, 2, 4], "")
    assert read(content.replace("2\ntime,kW", "2\ntime,power (kW)")).values == [1, 2, 4]
    assert "set `block`" in refused(content.replace("2\ntime,kW", "2\ntime,W"))
    assert "has no `block` 3: it holds 2 tables" in refused(content, block=3)


def test_a_held_value_lasts_until_the_next_and_a_stale_one_is_warned_of():
    content = "time,kW\n2024-03-13 00:00,1\n2024-03-13 05:30,3\n2024-03-13 06:00,2\n"
    reading = read(content, start="2024-03-13 04:00", hold=True)
    assert (reading.values, reading.warnings) == ([1, 2, 2], "")
    assert "its last value is held" in read(content, start="2024-04-01", hold=True).warnings


def test_a_daily_counter_restarts_at_midnight_even_where_it_does_not_fall():
    days = [[5] * 24, [2] * 24, [3] * 24]
    reading = read(hourly("kWh", 0, *(kwh for day in days for kwh in day)), step="1d", cumulative=True)
    assert (reading.values, reading.warnings) == (near([5 / 24, 2 / 24, 3 / 24]), "")


def test_a_daily_counter_that_shows_0_at_midnight_has_its_last_hour_estimated():
    reading = read(hourly("kWh", *[*range(24)] * 2, 0), steps=48, cumulative=True)
    assert (reading.values, "the day's last interval" in reading.warnings) == (near([1] * 48), True)


def test_nem12_values_of_null_quality_are_missing_and_a_short_day_is_refused():
    content = SAMPLES["NEM12"].content
    keys = {"where": {"channel": "E1"}, "zone": "Australia/Brisbane", **JUNE}
    assert "has a gap of 2h" in refused(content.replace("400,1,48,A", "400,5,8,N", 1), **keys)
    assert "line 3 has 48 values, and its NEM12 200 record calls for 96" in refused(content.replace(",30,", ",15,"))


def test_an_xls_workbook():
    assert read(ROOT / "tests" / "data" / "load.xls").values == near([1.125, 2.0005, 4], 1e-9)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, lambda content: zipped(a=content)])
def test_an_archive_is_held_to_the_limits_once_unpacked(pack, monkeypatch):
    assert read(pack(pack(CLEAN.encode()))).values == [1, 2, 4]
    assert "nested more than 2 deep" in refused(pack(pack(pack(CLEAN.encode()))))
    assert "cannot be read as" in refused(pack(CLEAN.encode())[:-12])
    monkeypatch.setattr("cosim.series.tables.table.MOST_BYTES", 10_000)
    assert "unpacks to more than 10,000 bytes" in refused(pack(CLEAN.encode() + b"\n" * 20_000))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('[{"time": "2024-03-13 00:00",\n "kw": 1}]', "is JSON"),
        (ROOT / "tests" / "data" / "weak_feeder.json", "is a network"),
        ("function mpc = case\nmpc.baseMVA = 100;", "is a network"),
        (CLEAN.replace(",2", ",\0\0"), "has a NUL byte on line 3"),
        (b"\x89HDF\r\n\x1a\n\0\0", "NetCDF"),
        ('<?xml version="1.0"?><prices><price>1</price></prices>', "is XML without Green Button readings"),
        ('<?xml version="1.0"?><!DOCTYPE a [<!ENTITY b SYSTEM "data.csv">]><a>&b;</a>', "with a DOCTYPE"),
        ("<a>" * 60 + "</a>" * 60, "nested more than 50 deep"),
    ],
)
def test_a_file_of_another_sort_is_called_what_it_is(content, cause):
    assert cause in refused(content)


def test_the_report_says_how_each_file_was_read(tmp_path):
    site = """
        time: {start: 2024-03-13, duration: 3h, step: 1h, zone: Europe/Rome}
        devices: {a: {kind: load, demand_kw: {file: a.csv}}}
    """
    run(site, {"a.csv": hourly("W", 1000, 2000, 4000)}, out=tmp_path / "out")
    said = "in W; times in Europe/Rome, each the start of its interval; 7 kWh in the run"
    assert said in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
