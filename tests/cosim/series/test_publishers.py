"""Layouts whose meaning comes from their publisher, and meter formats. All values are made up."""

import pandas as pd
import pytest
from reading import read, refused, saved

from cosim.parameters import Context
from cosim.scenario.loader import load
from cosim.series.files import DataFile
from cosim.series.tables.summary import stand_in_clock, summarise
from support import near

SUN = "irradiance_w_per_m2"
LONG_DAY = {"start": "2024-10-27", "zone": "Europe/Madrid", "steps": 25}


def lines(head, rows):
    return "\n".join([head, *rows, ""])


def test_dwd_radiation_is_the_sum_of_the_hour_that_ends_at_its_time_in_utc():
    """36 J/cm² in an hour is 100 W/m². The hours are those of true solar time."""
    head = "STATIONS_ID;MESS_DATUM;QN_592;FD_LBERG;FG_LBERG;ZENIT;MESS_DATUM_WOZ;eor"
    content = lines(
        head, (f"  183;20240313{h:02}:15;  1;  0.0; {36 * h};80.1;20240313{h + 1:02}:00;eor" for h in range(23))
    )
    reading = read(content, SUN, "2024-03-13 11:15", zone="Europe/Berlin", column="FG_LBERG")
    assert reading.values == near([1100, 1200, 1300])


@pytest.mark.parametrize(
    ("kind", "method", "start", "expected"),
    [
        ("Timeseries", "End of Period", "2021-01-02 15:00", [110, 120]),
        ("Timeseries", "Middle of Period", "2021-01-02 15:30", [110, 120]),
        ("Typical Year", "End of Period", "2030-01-02 15:00", [110, 120]),
    ],
)
def test_solaranywhere_states_its_zone_and_averaging_in_its_first_line(kind, method, start, expected):
    head = (
        f'0,Town 2,NA,-5,44.465,-73.205,41,"Data Version: 3.6 / Type: {kind} / Averaging Method: {method} / (c) 2022"'
    )
    head += "\nObservationTime(LST),Global Horizontal Irradiance (GHI) W/m2,AmbientTemperature (deg C)"
    times = pd.date_range("2021-01-01 01:00", periods=72, freq="h")
    content = lines(head, (f"{t:%m/%d/%Y %H:%M},{10 * t.hour * (7 < t.hour < 18)},-3" for t in times))
    assert read(content, SUN, start, 2, column="GHI").values == near(expected)


def test_nyiso_real_time_prices_hold_since_the_row_before_even_at_an_odd_time():
    times = sorted([*pd.date_range("2024-06-03 00:05", periods=48, freq="5min"), pd.Timestamp("2024-06-03 00:06")])
    head = '"Time Stamp","Name","PTID","LBMP ($/MWHr)"'
    content = lines(head, (f'"{t:%m/%d/%Y %H:%M:%S}","WEST",61752,{n * 10 + 10}' for n, t in enumerate(times)))
    assert read(content, "buy_per_kwh", "2024-06-03 04:00", 2, "5min").values == near([0.01, 0.028])


@pytest.mark.parametrize("column", ["#2", "#3"])
def test_smas_daily_counter_is_read_at_the_end_of_its_day(column):
    head = "sep=;\nVersion CSV1|Tool SE|Linebreaks CR/LF\n\n;SN: 21;SN: 21\n;SB 4000;SB 4000\n;21;21\n"
    head += ";Gesamtertrag;Tagesertrag\n;Counter;Analog\ndd.MM.yyyy;kWh;kWh"
    content = lines(head, ["12.03.2024;100,5;12", "13.03.2024;124,5;24", "14.03.2024;172,5;48", "15.03.2024;178,5;6"])
    assert read(content, step="1d", column=column).values == near([1, 2, 0.25])


def test_a_table_that_is_padded_with_tabs_keeps_its_columns_and_the_date_of_its_first_title():
    def block(title, names, row):
        return [title, f"\tHour\t\t{names}", *(f"\t{h}\t\t{row.format(h=h)}" for h in range(1, 25)), ""]

    first = block(
        "03/04/24\t\t\tHourly Breakdown of Renewable Resources (MW)", "GEOTHERMAL\tWIND\t\tSOLAR", "8\t\t7\t\t{h}"
    )
    first[3] = "\t2\t\t\t\t7\t\t2"
    second = block("\t\t\tHourly Breakdown of Total Production (MW)", "RENEWABLES\tNUCLEAR\t\tHYDRO", "9\t\t{h}0\t\t5")
    content = "\n".join(first + second)
    assert read(content, start="2024-03-04 08:00", block=1, column="SOLAR").values == near([1e3, 2e3, 3e3])
    assert read(content, start="2024-03-04 08:00", block=2, column="NUCLEAR").values == near([1e4, 2e4, 3e4])


def test_an_empty_cell_between_tabs_is_no_padding():
    content = lines("\ta\tb\tc", (f"2024-03-13 0{hour}:00\t1\t\t3" for hour in range(3)))
    assert read(content, column="c").values == [3, 3, 3]


@pytest.mark.parametrize(
    ("head", "rows"),
    [
        ("time,congestion_price_da,marginal_loss_price_da,total_lmp_da", ["{},-2,1,12"]),
        ("time,Energy Component ($/MWh),Loss Component ($/MWh),Price ($/MWh)", ["{},11,1,12"]),
        ("time,MLC,MCC,MEC,LMP", ["{},1,-2,13,12"]),
        ("time,LMP_TYPE,VALUE", ["{},MCC,-2", "{},MCE,14", "{},LMP,12"]),
    ],
)
def test_inspect_offers_the_whole_price_and_none_of_its_parts(head, rows):
    path = saved(lines(head, (row.format(f"2024-03-13 0{hour}:00") for hour in range(6) for row in rows)))
    time, line = summarise(DataFile(file=str(path)), Context(stand_in_clock())).paste
    path.with_name("site.yaml").write_text(f"{time}\nmarket:\n  {line}\n", encoding="utf-8")
    assert load(path.with_name("site.yaml")).market.buy_per_kwh.bounds() == near((0.012, 0.012))


@pytest.mark.parametrize(
    "labels",
    [
        [f"{h:02}:00" for h in range(1, 26)],
        [f"{h:02}:00 - {h + 1:02}:00" for h in range(25)],
        [f"{h:02}:00" for h in (1, 2, 3, 25, *range(4, 25))],
        [str(h) for h in (1, 2, 3, 25, *range(4, 25))],
    ],
)
def test_the_long_day_may_run_to_2500(labels):
    reading = read(
        lines("date,hour,kWh", (f"2024-10-27,{label},{25 - n}" for n, label in enumerate(labels))), **LONG_DAY
    )
    assert (reading.values, reading.warnings) == (near(list(range(25, 0, -1))), "")


def test_quarter_hours_up_to_2500_on_a_day_that_is_not_long_need_the_zone():
    content = lines("time,kWh", (f"2024-10-27 {n // 4:02}:{n % 4 * 15:02},1" for n in range(1, 101)))
    assert read(content, **LONG_DAY).values == near([4] * 25)
    assert "set `zone`" in refused(content, start="2024-10-27")


@pytest.mark.parametrize("options", [{}, {"stamp": "end"}, {"fill": 0}])
@pytest.mark.parametrize("odd", ["01:00:05", "01:30:00", "01:59:00"])
def test_an_empty_row_off_the_step_changes_nothing(odd, options):
    rows = sorted([f"2024-03-13 {odd},", *(f"2024-03-13 0{hour}:00:00,2" for hour in range(7))])
    reading = read(lines("time,kWh", rows), steps=12, step="15min", **options)
    assert (reading.values, reading.warnings) == (near([2] * 12), "")


def green_button(behaviour, duration, values_wh):
    readings = "".join(
        f"<IntervalReading><timePeriod><duration>{duration}</duration><start>{1710288000 - duration + 3600 * n}</start>"
        f"</timePeriod><value>{wh}</value></IntervalReading>"
        for n, wh in enumerate(values_wh)
    )
    kind = f"<ReadingType><accumulationBehaviour>{behaviour}</accumulationBehaviour><uom>72</uom></ReadingType>"
    return f'<?xml version="1.0"?><feed><entry>{kind}</entry><entry>{readings}</entry></feed>'


@pytest.mark.parametrize(("behaviour", "duration"), [(1, 0), (3, 3600), (9, 3600)])
def test_a_green_button_register_gives_what_passed_between_its_readings(behaviour, duration):
    reading = read(green_button(behaviour, duration, [500, 1500, 3500, 7500]))
    assert (reading.values, reading.warnings) == (near([1, 2, 4]), "")


def test_energy_by_interval_that_is_called_a_register_is_warned_of():
    reading = read(green_button(1, 3600, [5000, 1000, 4000, 2000]))
    assert (reading.values, "`cumulative`" in reading.warnings) == (near([1, 4, 2]), True)


@pytest.mark.parametrize("options", [{}, {"unit": "kWh"}])
def test_rows_in_several_units_of_one_quantity_are_converted(options):
    content = lines(
        "time,value,unit", ["2024-03-13 00:00,1000,Wh", "2024-03-13 01:00,2,kWh", "2024-03-13 02:00,0.004,MWh"]
    )
    assert read(content, **options).values == near([1, 2, 4])
    assert "has rows in" in refused(content.replace("MWh", "kvarh"), **options)


@pytest.mark.parametrize("minutes", [[60], [30, 60]])
def test_an_epw_of_two_years_is_no_typical_year(minutes):
    head = "LOCATION,Town,,,,0,50,0,0,10\nDESIGN CONDITIONS,0"
    hours = [(year, hour, minute) for year in (2021, 2022) for hour in range(1, 25) for minute in minutes]
    content = lines(head, (f"{y},6,1,{h},{m},?,9,5,70,99000,0,0,300,{y - 2000 + h}{',0' * 21}" for y, h, m in hours))
    assert read(content, SUN, "2022-06-01 10:00", column="ghi").values == near([33, 34, 35])
    assert "does not cover" in refused(content, SUN, "2023-06-01", column="ghi")


@pytest.mark.parametrize(
    ("head", "end"), [("time,load", "so assumed: `zone`, `unit`, `stamp`"), ("start (UTC),kW", "for demand_kw")]
)
def test_what_a_file_does_not_state_is_named_as_assumed(head, end):
    path = saved(lines(head, ["2024-03-13 00:00,1", "2024-03-13 01:00,1"]))
    scenario = {"time": {"start": "2024-03-13", "duration": "2h", "step": "1h"}}
    (reading,) = load(scenario | {"devices": {"a": {"kind": "load", "demand_kw": {"file": str(path)}}}}).readings
    assert reading.endswith(end)
