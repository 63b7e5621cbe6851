"""Times in data files: their spellings, zones, clock changes, steps and gaps."""

import numpy as np
import pytest
from reading import hourly, read, refused, saved

from cosim.scenario.loader import load
from support import near

SPRING = {"start": "2024-03-31", "zone": "Europe/Berlin"}
AUTUMN = {"start": "2024-10-27", "zone": "Europe/Berlin"}


def table(header, times, values=None):
    rows = zip(times, values or range(1, len(times) + 1), strict=True)
    return "\n".join([f"{header};kw", *(f"{time};{value}" for time, value in rows)])


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("time", "2024-03-13T{h:02}:00:00.000Z"),
        ("time", "2024-03-13 {next:02}:00:00+01:00"),
        ("time", "2024-03-12 {west}:00-05:00"),
        ("time", "2024-03-13 {next:02}:00:00 +0100 CET"),
        ("time", "2024-03-13T{next:02}:00+01:00[Europe/Paris]"),
        ("time", "2024-03-13 {next:02}:00 CET"),
        ("time", "2024/3/13 {h}:00"),
        ("time", "13.03.24 {h:02}.00"),
        ("time", "13.03.2024 - {h:02}:00 Uhr"),
        ("time", "13/03/2024 {h}h00"),
        ("time", "3/13/24 {twelve}:00:00 AM"),
        ("time", "13-Mar-24 {h}:00"),
        ("time", "Mi, 13. März 2024 {h}:00"),
        ("time", "13. Ma\u0308rz 2024 {h}:00"),
        ("time", "13\u00a0Mar\u00a02024 {h}:00"),
        ("time", "Wednesday, March 13th, 2024 at {twelve} a.m."),
        ("time", "Wed, 13 Mar 2024 {h:02}:00:00 GMT"),
        ("time", "13MAR2024:{h:02}:00:00"),
        ("time", "20240313T{h:02}0000Z"),
        ("time", "20240313{h:02}"),
        ("time", "20240313{h:02}00"),
        ("time", "{unix}"),
        ("time", "{unix}000"),
        ("time", "{unix}000000000"),
        ("time", "{serial:.4f}"),
        ("time", "13.03.2024 {h:02}:00 - 13.03.2024 {next:02}:00"),
        ("time", "13.03.2024 {h:02}:00 – {next:02}:00"),
        ("time", "13.03.2024 {h:02}:00-{next:02}:00"),
        ("time", "2024-03-13T{h:02}:00Z/2024-03-13T{next:02}:00Z"),
        ("date;time", "13.03.2024;{h:02}:00"),
        ("time;date", "{h:02}:00;13.03.2024"),
        ("date;time", "20240313;{h:02}:00"),
        ("date;time", "45364;{h:02}:00"),
        ("date;hours", "13.03.2024;{h:02} - {next:02}"),
        ("date;hour", "13.03.2024;{h}"),
        ("date;time", "13.03.2024;{h:02}00"),
        ("date;from;to", "13.03.2024;{h:02}:00;{next:02}:00"),
        ("to;from", "2024-03-13 {next:02}:00;2024-03-13 {h:02}:00"),
        ("from;to", "2024-03-13 {h:02}:00:00;2024-03-13 {h:02}:59:59"),
        ("Year;Month;Day;Hour;Minute", "2024;3;13;{h};0"),
        ("period_end", "2024-03-13 {next:02}:00"),
        ("date;Hour Ending", "2024-03-13;{next:02}:00"),
        ("date;Hour Ending", "2024-03-13;{next}"),
        ("Time (UTC+1)", "2024-03-13 {next:02}:00"),
        ("Zeit (MEZ)", "2024-03-13 {next:02}:00"),
        ("Time zone: Europe/Paris\ntime", "2024-03-13 {next:02}:00"),
        ("Time zone;UTC+1\ntime", "2024-03-13 {next:02}:00"),
        ("All times are UTC+1\ntime", "2024-03-13 {next:02}:00"),
        ("Source;Latitude;Time Zone\nNSRDB;40.1;-5\ntime", "2024-03-12 {west}:00"),
        ("# time in UTC, local_time in Europe/Rome\ntime;local_time", "2024-03-13 0{h}:00;2024-03-13 0{next}:00"),
        ("time", "Wed Mar 13 {h:02}:00:00 UTC 2024"),
        ("HourDK;HourUTC", "2024-03-13 {next:02}:00;2024-03-13 {h:02}:00"),
        ("exported;time", "2024-05-01 12:00;2024-03-13 {h:02}:00"),
    ],
)
def test_the_same_hours_in_any_spelling(header, spelling):
    times = [
        spelling.format(h=h, next=h + 1, west=h + 19, twelve=h or 12, unix=1710288000 + 3600 * h, serial=45364 + h / 24)
        for h in range(3)
    ]
    reading = read(table(header, times))
    assert (reading.values, reading.warnings) == ([1, 2, 3], "")


def test_dates_in_either_order_need_day_first():
    content = table("time", [f"01/02/2024 0{hour}:00" for hour in range(3)])
    assert "set `day_first`" in refused(content, start="2024-02-01")
    assert read(content, start="2024-02-01", day_first=True).values == [1, 2, 3]
    assert read(content, start="2024-01-02", day_first=False).values == [1, 2, 3]
    assert read(content.replace("time", "time (MM/DD/YYYY)"), start="2024-01-02").values == [1, 2, 3]


def test_dates_that_contradict_each_other_or_day_first_are_refused():
    assert "write all in one order" in refused(table("time", ["13/03/2024 00:00", "03/14/2024 00:00"]))
    assert "does not go with `day_first: false`" in refused(table("time", ["13/03/2024 00:00"]), day_first=False)


def test_unrelated_columns_of_times_need_time_column():
    content = table("issued;valid", [f"2024-03-11 0{hour}:30;2024-03-13 0{hour}:00" for hour in range(3)])
    assert "set `time_column` to one of: 'issued', 'valid'" in refused(content)
    assert read(content, time_column="valid").values == [1, 2, 3]


def test_the_zone_is_the_option_else_the_files_own_else_the_scenarios():
    times, berlin = [f"2024-03-13 0{hour}:00" for hour in range(5)], {"start": "2024-03-13 01:00", "steps": 1}
    assert read(table("time", times), zone="Europe/Berlin", **berlin).values == [2]
    assert read(table("time_utc", times), zone="Europe/Berlin", **berlin).values == [1]
    assert read(table("time_utc", times), file_zone="Europe/Athens", steps=1).values == [3]


def test_letters_that_stand_for_several_zones_need_zone():
    content = table("time", [f"2024-03-13 {hour:02}:00 CST" for hour in (8, 9, 10)])
    assert "name no single zone; set `zone`" in refused(content)
    assert read(content, file_zone="Asia/Shanghai").values == [1, 2, 3]


def test_a_logger_that_stamps_a_moment_late_covers_the_run():
    times = [f"2024-03-13 {time}" for time in ("00:00:00.4", "01:00:00.2", "01:59:59.7")]
    assert read(table("time", times)).values == near([1, 2, 3], 1e-3)


def test_a_day_from_0100_to_2400_is_stamped_at_the_end():
    content = table("time", [f"13.03.2024 {hour:02}:00" for hour in range(1, 25)])
    assert read(content, steps=24).values == list(range(1, 25))
    assert "`stamp`" in read(content, steps=24).warnings
    assert read(content, start="2024-03-14", steps=1, stamp="start").values == [24]


@pytest.mark.parametrize("way", [1, -1])
def test_the_repeated_hour_follows_the_order_of_the_rows(way):
    times = [f"2024-10-27 0{hour}:00" for hour in (0, 1, 2, 2, 3)]
    assert read(table("time", times[::way], [1, 2, 3, 4, 5][::way]), steps=5, **AUTUMN).values == [1, 2, 3, 4, 5]


def test_the_repeated_hour_with_its_two_passes_side_by_side():
    times = [f"2024-10-27 {time}" for time in ("01:30", "02:00", "02:00", "02:30", "02:30", "03:00")]
    reading = read(table("time", times), start="2024-10-27 01:30", zone="Europe/Berlin", step="30min", steps=6)
    assert reading.values == [1, 2, 4, 3, 5, 6]


@pytest.mark.parametrize(
    ("day", "ends"),
    [(SPRING, (1, 3, 4, 5, 6)), (SPRING, (1, 2, 4, 5, 6)), (AUTUMN, (1, 2, 2, 3, 4)), (AUTUMN, (1, 2, 3, 3, 4))],
)
def test_ends_of_intervals_in_both_conventions_when_clocks_change(day, ends):
    reading = read(table("time", [f"{day['start']} 0{end}:00" for end in ends]), steps=5, stamp="end", **day)
    assert (reading.values, reading.warnings) == ([1, 2, 3, 4, 5], "")


def test_a_value_in_the_missing_hour_shows_a_wrong_zone():
    content = table("time", [f"2024-03-31 0{hour}:00" for hour in range(8)])
    assert "line 4 has a value for a time that does not exist" in refused(content, **SPRING)
    assert "set `zone`" in read(content, start="2024-03-31 04:00", zone="Europe/Berlin").warnings
    assert read(content.replace(";3\n", ";\n"), **SPRING).values == [1, 2, 4]


@pytest.mark.parametrize(("day", "hours"), [(SPRING, 23), (AUTUMN, 25)])
@pytest.mark.parametrize(("step", "each_hour"), [("1h", 1), ("30min", 2), ("15min", 4)])
def test_numbered_periods_count_from_local_midnight(day, hours, step, each_hour):
    numbers = list(range(1, hours * each_hour + 1))
    content = "\n".join(f"{day['start'].replace('-', ';')};{number};{number}.5;" for number in numbers)
    assert read(content, step=step, steps=len(numbers), **day).values == [number + 0.5 for number in numbers]


def test_numbered_hours_that_leave_out_the_missing_one():
    numbers = [1, 2, *range(4, 25)]
    assert read(table("date;hour", [f"2024-03-31;{n}" for n in numbers], numbers), steps=23, **SPRING).values == numbers


def test_numbered_hours_that_do_not_fit_are_refused():
    assert "set `zone`" in refused(table("date;hour", [f"2024-03-13;{number}" for number in range(1, 26)]))
    assert "set `stamp`" in refused(table("date;hour", [f"2024-03-13;{number}" for number in range(1, 5)]))


def test_energy_for_each_day_or_month_is_spread_over_its_true_length():
    days = "date,kWh\n2024-10-25,24\n2024-10-26,24\n2024-10-27,50\n"
    assert read(days, steps=25, **AUTUMN).values == near([2] * 25)
    months = f"date,kWh\n2024-01-01,{31 * 24}\n2024-02-01,{29 * 48}\n2024-03-01,{31 * 72}\n"
    assert read(months, start="2024-01-31", step="1d", steps=61).values == near([1] + [2] * 29 + [3] * 31)


def test_a_finer_series_is_averaged_and_a_coarser_one_held():
    assert read(hourly("kw", 1, 2, 4, 9), step="2h", steps=2).values == [1.5, 6.5]
    assert read(hourly("kw", 1, 2), step="30min", steps=4).values == [1, 1, 2, 2]


def test_a_file_may_change_its_step():
    times = ["00:00", "01:00", "02:00", "02:15", "02:30", "02:45"]
    content = table("time", [f"2024-03-13 {time}" for time in times], [1] * 6).replace("kw", "kWh")
    assert read(content).values == near([1, 1, 4])
    assert "has rows of 15min, 1h" in read(content).warnings


def test_a_logger_that_writes_on_change_holds_each_value():
    times = [f"2024-03-13 {time}" for time in ("00:00:00", "00:07:30", "00:30:00", "00:33:10", "01:01:00")]
    assert read(table("time", times, [8, 0, 2, 2, 5]), steps=1).values == near([8 / 8 + 2 / 2])


def test_two_values_for_one_time_are_refused_only_within_the_run():
    content = hourly("kw", 1, 2, 3, 4) + "2024-03-13 01:00,2\n2024-03-13 03:00,7\n"
    assert read(content).values == [1, 2, 3]
    assert "2024-03-13 03:00 UTC: 4 on line 5 and 7 on line 7" in refused(content, steps=4)


def test_a_long_gap_is_refused_only_within_the_run():
    content = hourly("kw", 1, 2, "", "", 8, 9)
    assert "has a gap of 2h; the first missing time is 2024-03-13 02:00" in refused(content, steps=6)
    assert read(content, steps=6, max_gap="2h").values == near([1, 2, 4, 6, 8, 9])
    assert read(content, start="2024-03-13 03:00", steps=1, max_gap="2h").values == near([6])
    assert read(content, steps=2).warnings == read(content, start="2024-03-13 04:00", steps=2).warnings == ""


def test_a_file_that_starts_one_step_late_gets_the_remedy():
    message = refused(table("time", [f"2024-03-13 0{hour}:00" for hour in (1, 2, 3)]))
    assert "the first missing time is 2024-03-13 00:00" in message
    assert "`stamp: end`" in message


def test_a_row_with_an_unreadable_time_is_warned_of():
    assert "no readable time on line 3" in read(hourly("kw", 1, 2, 3).replace("2024-03-13 01:00", "noon")).warnings


def test_the_day_before_is_kept_for_the_persistence_forecast_and_not_judged():
    def available(*yesterday):
        file = {"file": str(saved(hourly("kw", *yesterday, *[1] * (26 - len(yesterday)))))}
        scenario = load(
            {
                "time": {"start": "2024-03-14", "duration": "2h", "step": "1h"},
                "forecast": {"kind": "persistence"},
                "devices": {"roof": {"kind": "pv", "available_kw": file}},
            }
        )
        assert scenario.warnings == []
        return scenario.devices["roof"].model.available_kw

    assert available(5, "", 7, -3).means(np.arange(-24, -19) * 3600.0).tolist() == [5, 6, 7, 0]
    assert available(5, "", "oops", "").known_from == -20 * 3600
