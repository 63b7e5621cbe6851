"""Rules that move a heat pump. Expected values are by hand."""

import pytest
from random_heat import BOILER, HOUSE, LOAD, PUMP, TANK, on_circuit

import cosim
from support import FEEDER, near, values

ROOF = {"kind": "pv", "circuit": None, "available_kw": 5}


def ruled(devices, hours=2, kind="self_consumption", **sections):
    return cosim.run(on_circuit(devices, hours, agents={"ems": {"kind": kind}}, **sections), fast=True)


def test_a_surplus_fills_the_battery_then_the_tank_and_is_exported_last():
    store = {"kind": "battery", "circuit": None, "capacity_kwh": 2, "max_kw": 5, "soc": 0, "efficiency": 1}
    result = ruled({"roof": ROOF, "store": store, "tap": LOAD, "pump": PUMP, "tank": TANK}, 4)
    assert values(result, "store", "p_kw")[0] == near(2)
    assert values(result, "pump", "p_kw") == near([3, 4, 3, 2])
    assert (result.kpis["export_kwh"], result.kpis["dumped_heat_kwh"]) == near((6, 0))


def test_a_surplus_does_not_overheat_a_building():
    result = ruled({"roof": ROOF, "house": HOUSE, "pump": PUMP})
    assert values(result, "house", "indoor_c") == near([20] * 3)


def test_a_rod_takes_the_place_of_gas_with_a_surplus_behind_its_own_meter():
    devices = {"roof": ROOF | {"available_kw": [5, 0]}, "tap": LOAD, "gas": BOILER, "rod": PUMP | {"cop": 1}}
    result = ruled(devices | {"next_door": ROOF}, members={"a": {"devices": ["roof", "rod"]}})
    assert values(result, "rod", "p_kw") == near([4, 0])


def test_a_battery_covers_what_the_pump_is_about_to_draw():
    store = {"kind": "battery", "circuit": None, "capacity_kwh": 20, "max_kw": 5, "soc": 1}
    result = ruled({"store": store, "tap": LOAD | {"demand_kw": [3, 9]}, "pump": PUMP})
    assert values(result, "grid", "p_kw") == near([0, 0])


def test_under_an_import_limit_the_boiler_relieves_the_pump():
    result = ruled({"tap": LOAD, "pump": PUMP, "gas": BOILER}, grid={"max_import_kw": 1.5})
    assert values(result, "gas", "heat_kw") == near([-1.5, -1.5])


@pytest.mark.parametrize("kind", ["lems", "gems"])
def test_a_high_voltage_warms_a_building_up_to_its_band_before_pv_is_curtailed(kind):
    devices = {
        "roof": ROOF | {"bus": 2, "available_kw": 30, "control": "adjust"},
        "pump": PUMP | {"bus": 2, "max_kw": 9},
    }
    devices["house"] = HOUSE | {"capacity_kwh_per_k": 10}
    free = cosim.run(
        on_circuit({"roof": ROOF | {"bus": 2, "available_kw": 24}}, 1, grid={"network": FEEDER}), fast=True
    )
    result = ruled(devices, 4, kind, grid={"network": FEEDER, "vm_max_pu": free.kpis["vm_max_pu"]})
    assert max(values(result, "house", "indoor_c")) == near(23, 1e-2)
    assert result.kpis["vm_max_pu"] < free.kpis["vm_max_pu"] + 2e-4
    assert result.kpis["dumped_heat_kwh"] == near(0)
    assert kind == "gems" or values(result, "roof", "curtailed_kw")[0] == near(0, 0.02)


def test_a_lems_pauses_the_preheating_that_a_wrong_forecast_has_planned():
    home = {"kind": "load", "circuit": None, "bus": 2, "demand_kw": 20}
    lowest = cosim.run(on_circuit({"home": home | {"demand_kw": 22}}, 1, grid={"network": FEEDER}), fast=True)
    site = on_circuit(
        {"home": home, "house": HOUSE, "pump": PUMP | {"bus": 2}},
        3,
        grid={"network": FEEDER, "vm_min_pu": lowest.kpis["vm_min_pu"]},
        market={"buy_per_kwh": [0.1, 0.5, 0.5]},
        forecast={"given": {"home.demand_kw": 0}},
        agents={"ems": {"kind": "gems"}, "area": {"kind": "lems", "parent": "ems"}},
    )
    result = cosim.run(site, fast=True)
    assert values(result, "pump", "p_kw")[0] == near(2, 0.1) and result.kpis["discomfort_kh"] == near(0)
