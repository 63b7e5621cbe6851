"""Temperatures from files, standard profiles of heat demand, and heat pumps by model."""

import numpy as np
import pandas as pd
import pytest
from random_heat import HOUSE, LOAD, PUMP, on_circuit
from reading import saved

import cosim
from cosim.scenario.loader import load
from support import near, values

HOURS = pd.date_range("2023-01-01", periods=8760, freq="h", name="time")
YEAR_C = pd.Series(9 - 11 * np.cos(np.arange(8760) / 8760 * 2 * np.pi) + 4 * np.sin(np.arange(8760) / 40), HOURS)


def outdoor_c(file, **time):
    site = on_circuit({"house": HOUSE | {"outdoor_c": {"file": str(file)}}, "pump": PUMP})
    site["time"] |= time
    return load(site).series("house", "outdoor_c").means(np.array([0.0, 3600, 7200]))


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("ghi,temp_air", "0,-5", "0,10"),
        ("ghi,temperature_2m (°F)", "0,23", "0,50"),
        ("wind_speed,T2M", "3,268.15", "3,283.15"),
        ("Außen [°C]", "-5", "10"),
    ],
)
def test_the_outdoor_temperature_is_found_in_a_weather_file_and_read_in_celsius(header, first, second):
    file = saved(f"time,{header}\n2024-01-01 00:00,{first}\n2024-01-01 01:00,{second}\n")
    assert outdoor_c(file) == near([-5, 10])


def test_a_typical_year_gives_the_temperatures_that_pvlib_reads():
    pvlib = pytest.importorskip("pvlib")
    file = pvlib.__path__[0] + "/data/723170TYA.CSV"
    expected = pvlib.iotools.read_tmy3(file, map_variables=True)[0]["temp_air"].to_numpy()[240:242]
    assert outdoor_c(file, start="2024-01-11", zone="Etc/GMT+5") == near(expected)


def demand(file, **time):
    profile = {"bdew": "EFH", "kwh_per_year": 15000, "weather": {"file": str(file), "zone": "UTC"}}
    site = on_circuit({"tap": LOAD | {"demand_kw": profile}, "pump": PUMP})
    site["time"] |= time
    scenario = load(site)
    return scenario.series("tap", "demand_kw").means(scenario.clock.edges(3600, 0, 8760))


def test_a_week_of_a_standard_profile_is_that_week_of_demandlibs_year():
    bdew = pytest.importorskip("demandlib.bdew")
    house = {"shlp_type": "EFH", "building_class": 11, "wind_class": 0, "annual_heat_demand": 15000}
    expected = bdew.HeatBuilding(HOURS.rename(None), temperature=YEAR_C, **house).get_bdew_profile()
    week_kw = demand(saved(YEAR_C.rename("temp_air").to_csv()), start="2023-02-06", duration="7d")
    assert week_kw == pytest.approx(expected["2023-02-06":"2023-02-12"].to_numpy(), rel=1e-3)


def test_a_standard_profile_needs_the_weather_of_the_whole_year():
    pytest.importorskip("demandlib")
    with pytest.raises(cosim.InputError, match="shares out the whole year 2023"):
        demand(saved(YEAR_C[:500].rename("temp_air").to_csv()), start="2023-01-02")


@pytest.mark.parametrize(
    ("model", "further"), [("i-SHWAK V4 06", {}), ("Bosch Compress 6000 10 LW", {"outdoor_c": -2})]
)
def test_a_heat_pump_by_model_has_the_cop_that_hplib_simulates(model, further):
    hplib = pytest.importorskip("hplib.hplib")
    expected = hplib.HeatPump(hplib.get_parameters(model)).simulate(t_in_primary=2, t_in_secondary=35, t_amb=-2)
    pump = {"kind": "heat_pump", "model": model, "max_kw": 4, "source_c": 2, "supply_c": 40, **further}
    result = cosim.run(on_circuit({"tap": LOAD, "pump": pump}, agents={"ems": {"kind": "economic_mpc"}}), fast=True)
    assert values(result, "pump", "p_kw") == near([6 / expected["COP"]] * 2)
    assert result.kpis["plan_error_kw"] == near(0)


def test_a_misspelt_model_gets_a_suggestion():
    pytest.importorskip("hplib")
    pump = {"kind": "heat_pump", "model": "i-SHWAK V4 6", "max_kw": 4, "source_c": 2, "supply_c": 40}
    with pytest.raises(cosim.InputError, match="Did you mean 'i-SHWAK V4 06'"):
        load(on_circuit({"tap": LOAD, "pump": pump}))
