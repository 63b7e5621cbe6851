"""Weather files, and a PV plant with tilt and azimuth."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from reading import read, refused

from support import SHARED_DATA, near, needs_shared_data, refusal, run, values

pvlib = pytest.importorskip("pvlib")
PLACE = pvlib.location.Location(48, 15, "Etc/GMT-1")


def clear_days(start, hours):
    """Stamped at the start of each hour, with the sun at its middle."""
    times = pd.date_range(start, periods=hours, freq="h", tz=PLACE.tz)
    sky = PLACE.get_clearsky(times + pd.Timedelta("30min"), model="simplified_solis")
    return sky.assign(temp_air=15.0, wind_speed=2.0).round(2)


def epw(sky):
    head = ["LOCATION,Town,-,AUT,synthetic,0,48.0,15.0,1.0,200", "DESIGN CONDITIONS,0", *["COMMENTS,none"] * 6]
    rows = [
        f"1999,{time.month},{time.day},{time.hour + 1},60,?,{row.temp_air},5,50,99000,0,0,300,{row.ghi},{row.dni},"
        f"{row.dhi},0,0,0,0,180,{row.wind_speed},0,0,9999,99999,9,999999999,0,0.1,0,88,999,0,1"
        for time, row in sky.iterrows()
    ]
    return "\n".join(head + rows)


JUNE = clear_days("2023-06-21", 24)


def produced(keys, files, day="2031-06-21"):
    result = run(
        f"time: {{start: {day}, duration: 1d, step: 1h, zone: Etc/GMT-1}}\n"
        f"devices: {{roof: {{kind: pv, peak_kw: 10, {keys}}}}}",
        files,
    )
    return np.array(values(result, "roof", "available_kw")), result.warnings


def test_an_epw_serves_any_year_in_its_own_standard_time():
    reading = read(epw(JUNE), "irradiance_w_per_m2", "2031-06-21 01:00", 24, zone="Europe/Vienna", column="ghi")
    assert reading.values == near(JUNE.ghi.tolist())


def test_an_epw_repeats_28_february_in_a_leap_year():
    sky = clear_days("2023-02-28", 48)
    reading = read(epw(sky), "irradiance_w_per_m2", "2024-02-28", 72, zone="Etc/GMT-1", column="ghi")
    assert reading.values == near([*sky.ghi[:24], *sky.ghi])


def test_an_epws_marks_for_missing_values_are_gaps():
    content = epw(JUNE.assign(ghi=9999))
    assert "it has no values" in refused(content, "irradiance_w_per_m2", "2023-06-21", column="ghi")


def test_a_pvgis_row_is_its_whole_hour_in_utc_with_the_legends_unit():
    content = (
        "Latitude (decimal degrees):\t41.4\nSlope: 39 deg.\ntime,P,G(i)\n"
        "20240313:0010,1000,0\n20240313:0110,2000,0\n20240313:0210,500,0\n\nP: PV system power (W)\n"
    )
    assert read(content, start="2024-03-13 01:00", zone="Europe/Madrid", column="P").values == near([1, 2, 0.5])


def test_a_tilted_plant_agrees_with_pvlibs_model_chain():
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=35,
        surface_azimuth=120,
        albedo=0.2,
        module_parameters={"pdc0": 10, "gamma_pdc": -0.004},
        inverter_parameters={"pdc0": 10},
        temperature_model_parameters={"u0": 25, "u1": 6.84},
    )
    chain = pvlib.modelchain.ModelChain(system, PLACE, aoi_model="physical", spectral_model="no_loss")
    expected_kw = 0.86 * chain.run_model(JUNE).results.dc.to_numpy()
    keys = "tilt_deg: 35, azimuth_deg: 120, weather: {file: w.epw}"
    available_kw, warnings = produced(keys, {"w.epw": epw(JUNE)}, "2023-06-21")
    assert (available_kw.tolist(), warnings) == (near(expected_kw.tolist(), 0.01), [])
    assert available_kw.argmax() < 11


def test_a_table_with_ghi_alone_needs_its_place_and_comes_close():
    files = {"w.csv": JUNE.ghi.shift(freq="-30min").to_csv(), "w.epw": epw(JUNE)}
    with pytest.raises(Exception, match="add `latitude_deg` and `longitude_deg`"):
        produced("weather: {file: w.csv}", files, "2023-06-21")
    own = "tilt_deg: 30, weather: {file: w.csv, latitude_deg: 48, longitude_deg: 15}"
    available_kw, warnings = produced(own, files, "2023-06-21")
    full_kw, _ = produced("tilt_deg: 30, weather: {file: w.epw}", files)
    assert available_kw.sum() == pytest.approx(full_kw.sum(), rel=0.06)
    assert "20 °C" in warnings[0]
    _, elsewhere = produced(own.replace("15}", "-100}"), files, "2023-06-21")
    assert "460min earlier than the sun" in elsewhere[1]
    assert "while the sun is down" in elsewhere[2]


def test_tilt_without_weather_is_refused():
    scenario = (
        "time: {start: 2024-01-01, duration: 1h, step: 1h}\ndevices: {a: {kind: pv, available_kw: 1, tilt_deg: 30}}"
    )
    assert "only counts with `weather`" in refusal(scenario)


@needs_shared_data
def test_a_real_epw_reads_as_in_pvlib():
    path = SHARED_DATA / "downloads" / "pvgis_tmy.epw"
    expected, _ = pvlib.iotools.read_epw(path)
    reading = read(path, "irradiance_w_per_m2", "2031-01-01", 8760, zone="Etc/GMT-1", column="dni")
    assert reading.values == near(expected.dni.tolist())
    assert "`zone: UTC`" in reading.warnings


def weather_table(head, line, sky=JUNE, shift="0min"):
    rows = (line.format(t=time + pd.Timedelta(shift), **row) for time, row in sky.iterrows())
    return "\n".join([head, *rows])


@pytest.mark.parametrize(
    ("head", "line", "shift", "keys"),
    [
        (
            "NASA/POWER Hourly Data\nDates: 06/21/2023 in LST\nLocation: Latitude  48.0   Longitude 15.0\n"
            "YEAR,MO,DY,HR,ALLSKY_SFC_SW_DWN,ALLSKY_SFC_SW_DNI,ALLSKY_SFC_SW_DIFF,T2M,WS10M",
            "{t:%Y,%m,%d,%H},{ghi},{dni},{dhi},15,2",
            "-30min",
            "",
        ),
        (
            "latitude,longitude,utc_offset_seconds\n48,15,3600\n\ntime,shortwave_radiation,direct_normal_irradiance,"
            "diffuse_radiation,temperature_2m (°F),wind_speed_10m (km/h)\n2023-06-21T00:00,0,0,0,59,7.2",
            "{t:%Y-%m-%dT%H:%M},{ghi},{dni},{dhi},59,7.2",
            "30min",
            "",
        ),
        (
            "Source,Latitude,Longitude,Time Zone\nNSRDB,48,15,1\n"
            "Year,Month,Day,Hour,Minute,GHI,DNI,DHI,Temperature,Wind Speed",
            "{t:%Y,%m,%d,%H,%M},{ghi},{dni},{dhi},15,2",
            "0min",
            "",
        ),
        (
            "PVWatts\nLat (deg N):,48\nLong (deg W):,-15\n"
            "Month,Day,Hour,Beam Irradiance (W/m^2),Diffuse Irradiance (W/m^2),Ambient Temperature (C),Wind Speed",
            "{t:%m,%d,%H},{dni},{dhi},15,2",
            "-30min",
            "",
        ),
        (
            "Lat 48 N, Lon 15 E\ntime,a,b,dhi,air,wind_speed",
            "{t:%Y-%m-%d %H:%M},{ghi},{dni},{dhi},288.15,2",
            "-30min",
            ", columns: {ghi: a, dni: b, temp_air: air}",
        ),
    ],
    ids=["NASA POWER", "Open-Meteo", "NSRDB", "PVWatts", "own names"],
)
def test_the_same_sky_from_any_publisher(head, line, shift, keys):
    files, plane = (
        {"w.csv": weather_table(head, line, shift=shift), "w.epw": epw(JUNE)},
        "tilt_deg: 35, azimuth_deg: 90",
    )
    available_kw, warnings = produced(f"{plane}, weather: {{file: w.csv{keys}}}", files, "2023-06-21")
    expected_kw, _ = produced(f"{plane}, weather: {{file: w.epw}}", files, "2023-06-21")
    assert (available_kw.tolist(), warnings) == (near(expected_kw.tolist(), 0.02), [])


def test_irradiance_that_is_late_for_the_sun_is_warned_of_with_the_stamp_that_mends_it():
    head, sky = "Latitude: 48\nLongitude: 15\ntime,ghi\n2023-06-21 00:00,0", clear_days("2023-06-21", 100)
    content, keys = weather_table(head, "{t:%Y-%m-%d %H:%M},{ghi}", sky, "30min"), ("irradiance_w_per_m2", "2023-06-21")
    assert "about 1h later than the sun at its place; `stamp: end`" in read(content, *keys, zone="Etc/GMT-1").warnings
    assert read(content, *keys, zone="Etc/GMT-1", stamp="end").warnings == ""


def test_a_real_tmy3_reads_as_in_pvlib_through_summer_time():
    path = Path(pvlib.__path__[0]) / "data" / "723170TYA.CSV"
    expected, _ = pvlib.iotools.read_tmy3(path)
    reading = read(path, "irradiance_w_per_m2", "2031-01-01", 8760, zone="America/New_York", column="GHI (W")
    assert (reading.values, reading.warnings) == (expected.ghi.tolist(), "")
