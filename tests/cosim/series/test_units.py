"""Units in data files, meter readings, and values that cannot be meant."""

import pytest
from reading import hourly, read, refused

from cosim.series.units import conversion, parse_unit, unit_text
from support import near, run


@pytest.mark.parametrize(
    ("header", "parameter", "factor", "per_hour"),
    [
        ("Leistung [W]", "demand_kw", 1e-3, False),
        ("LOAD_MW", "demand_kw", 1e3, False),
        ("loadMW", "demand_kw", 1e3, False),
        ("house_1_w", "demand_kw", 1e-3, False),
        ("P / W", "demand_kw", 1e-3, False),
        ("Power (Watts)", "demand_kw", 1e-3, False),
        ("Power (W)", "heater_w", 1, False),
        ("Wh used", "demand_kw", 1e-3, True),
        ("Energy/kWh", "demand_kw", 1, True),
        ("Consumption (kWh/15min)", "demand_kw", 1, True),
        ("KWH/hh (per half hour)", "demand_kw", 1, True),
        ("Netzlast [MWh] Originalauflösungen", "demand_kw", 1e3, True),
        ("price_eur_per_mwh", "buy_per_kwh", 1e-3, False),
        ("price_eur_mwh", "buy_per_kwh", 1e-3, False),
        ("Price per MWh", "buy_per_kwh", 1e-3, False),
        ("DE/LU [€/MWh]", "buy_per_kwh", 1e-3, False),
        ("Preis (EUR/MWh, EUR/tCO2)", "buy_per_kwh", 1e-3, False),
        ("LMP ($/MWHr)", "buy_per_kwh", 1e-3, False),
        ("Preis in Cent / kWh", "buy_per_kwh", 0.01, False),
        ("Unit rate (p/kWh)", "sell_per_kwh", 0.01, False),
        ("pris (øre/kWh)", "buy_per_kwh", 0.01, False),
        ("Carbon Intensity gCO₂eq/kWh (direct)", "co2_kg_per_kwh", 1e-3, False),
        ("intensity g CO2e / kWh", "co2_kg_per_kwh", 1e-3, False),
        ("co2_g_per_kwh", "co2_kg_per_kwh", 1e-3, False),
        ("Emissionsfaktor [kg CO2-Äq./MWh]", "co2_kg_per_kwh", 1e-3, False),
        ("MOER (lbs/MWh)", "co2_kg_per_kwh", 0.45359237e-3, False),
        ("factor (tCO2/MWh)", "co2_kg_per_kwh", 1, False),
        ("CO2 per MWh", "co2_kg_per_kwh", 1e-3, False),
        ("NOx (kg/MWh)", "nox_g_per_kwh", 1, False),
        ("inflow (L/s)", "demand_m3_per_h", 3.6, False),
        ("water [m³]", "demand_m3_per_h", 1, True),
        ("GHI (kW m-2)", "irradiance_w_per_m2", 1e3, False),
        ("GHI (Wh/m^2)", "irradiance_w_per_m2", 1, True),
        ("wind_speed_10m (km/h)", "wind_m_per_s", 1 / 3.6, False),
        ("limit (%)", "curtail_max", 0.01, False),
    ],
)
def test_the_unit_in_a_header(header, parameter, factor, per_hour):
    assert conversion(parse_unit(unit_text(header)), parameter) == (pytest.approx(factor), per_hour)


@pytest.mark.parametrize("header", ["flow", "House A", "new", "Ppv1k", "G(i)", "gCO2/kWh"])
def test_a_name_is_not_taken_for_a_unit_of_power(header):
    unit = parse_unit(unit_text(header))
    assert unit is None or unit.quantity not in ("power", "energy", "current")


def test_energy_for_each_interval_becomes_mean_power():
    content = "time,Wh\n" + "".join(f"2024-03-13 00:{minute:02},250\n" for minute in range(0, 60, 15))
    assert read(content, steps=1, scale=2).values == near([2])


def test_unit_overrules_the_header_with_a_warning():
    reading = read(hourly("power (kW)", 1000, 2000, 500), unit="W")
    assert reading.values == near([1, 2, 0.5])
    assert "states kW" in reading.warnings


def test_a_unit_of_the_wrong_dimension_or_an_unknown_one_is_refused():
    assert "holds price, and demand_kw needs power" in refused(hourly("EUR/MWh", 1, 2, 3))
    assert "holds reactive power" in refused(hourly("Q (kvar)", 1, 2, 3))
    assert "holds power, and buy_per_kwh needs price" in refused(hourly("x", 1, 2, 3), "buy_per_kwh", unit="kW")
    assert "holds price, and co2_kg_per_kwh needs emissions" in refused(hourly("EUR/MWh", 1, 2, 3), "co2_kg_per_kwh")
    assert "'furlongs' is not a known unit" in refused(hourly("x", 1, 2, 3), unit="furlongs")
    assert "mixes W and kWh" in refused(hourly("x", "900 W", "2 kWh", "3 W"))
    assert "no meter counts up" in refused(hourly("kW", 1, 2, 3, 4), cumulative=True)


def test_a_unit_that_is_unknown_or_left_open_is_warned_of():
    assert "BTU in column 'heat (BTU)' is no known unit" in read(hourly("heat (BTU)", 1, 2, 3)).warnings
    assert "`unit: kWh`" in read("time,energy\n2024-03-13 00:00,1\n2024-03-13 00:30,1\n", steps=1).warnings


def test_readings_at_any_times_give_the_power_between_them():
    content = "time,Wh\n2024-03-12 23:30,1000\n2024-03-13 00:30,3000\n2024-03-13 01:10,3000\n2024-03-13 02:00,8000\n"
    reading = read(content, steps=2, cumulative=True)
    assert (reading.values, reading.warnings) == (near([1, 5]), "")


@pytest.mark.parametrize(
    ("readings", "expected", "warning"),
    [
        ((500, 502, 1, 4), [2, 1, 3], "a reset"),
        ((99997, 99999, 1, 4), [2, 2, 3], "a reset"),
        ((500, 502, 0, 508), [2, 3, 3], "comes back"),
        ((5000, 5002, 4800, 5008), [2, 3, 3], "comes back"),
        ((500, 502, 9000, 508), [2, 3, 3], "comes back"),
        ((500, 502, 200, 204), [2, 3, 4], "a new meter"),
        ((500, 502, 501, 504), [2, 0, 2], "a slip"),
        ((500, 502, 501, 498), [2, -1, -3], "running backwards"),
        ((500, 502, "unavailable", 508), [2, 3, 3], "a gap is interpolated"),
    ],
)
def test_a_reading_that_falls_or_is_missing_gives_no_spike(readings, expected, warning):
    reading = read(hourly("kWh", *readings), cumulative=True)
    assert reading.values == near(expected)
    assert warning in reading.warnings


def test_readings_must_reach_the_end_of_the_run_without_a_long_gap():
    assert "the first missing time is 2024-03-13 02:00" in refused(hourly("kWh", 1, 2, 3), cumulative=True)
    assert "has a gap of 2h" in refused(hourly("kWh", 1, 2, "", "", 5), cumulative=True)


def test_readings_taken_for_energy_are_warned_of():
    content = hourly("kWh", 5000, 5002, 5003)
    assert "`cumulative: true`" in read(content).warnings
    assert read(content, cumulative=False).warnings == ""


def test_implausible_values_are_warned_of_in_every_form():
    assert "`unit: EUR/MWh`" in read(hourly("price", 85, 60, 70), "buy_per_kwh").warnings
    assert read(hourly("price", 85, 60, 70), "buy_per_kwh", unit="EUR/MWh").warnings == ""
    assert "2000 W/m²" in read(hourly("sun", 0, 3e6, 0), "irradiance_w_per_m2").warnings
    result = run("time: {start: 2024-01-01, duration: 1h, step: 1h}\nmarket: {buy_per_kwh: 85}")
    assert "buy_per_kwh reaches 85" in result.warnings[0]
