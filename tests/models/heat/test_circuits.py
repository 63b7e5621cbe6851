"""Heat circuits in the plant. Expected values are by hand."""

import math

import numpy as np
import pytest
from random_heat import BOILER, HOUSE, LOAD, PUMP, TANK, on_circuit
from scipy.integrate import quad, solve_ivp

import cosim
from support import FEEDER, Script, near, values


def site(devices, hours=2, told=None, **sections):
    return on_circuit(
        devices, hours, agents={"script": {"kind": Script, "setpoints": told}} if told else {}, **sections
    )


def run(*arguments, **sections):
    return cosim.run(site(*arguments, **sections), fast=True)


def refusal(*arguments, **sections):
    with pytest.raises(cosim.InputError) as caught:
        run(*arguments, **sections)
    return str(caught.value)


def test_a_boiler_that_stands_first_goes_first_and_its_fuel_counts():
    result = run({"gas": BOILER | {"max_heat_kw": 4}, "pump": PUMP, "tap": LOAD})
    kpis = ("heat_from_boilers_kwh", "heat_from_pumps_kwh", "boiler_fuel_kwh", "co2_kg", "cost", "seasonal_cop")
    assert [result.kpis[name] for name in kpis] == near([8, 4, 10, 2, 0.8, 3])


def test_a_commanded_pump_fills_the_tank_dumps_the_rest_and_is_raised_when_heat_lacks():
    told = [{"pump": {"p_kw": 4}}, {"pump": {"p_kw": 0}}, {"pump": {"p_kw": 4, "yields": 1}}]
    result = run({"tap": LOAD, "pump": PUMP, "tank": TANK | {"capacity_kwh": 3}}, 3, told)
    assert values(result, "pump", "p_kw") == near([4, 1, 3])
    assert values(result, "pump", "dumped_heat_kw") == near([3, 0, 0])


def test_a_source_without_a_setpoint_helps_before_one_with():
    result = run({"tap": LOAD, "pump": PUMP, "gas": BOILER}, 1, [{"pump": {"p_kw": 1}}])
    assert values(result, "gas", "heat_kw") == near([-3])


def test_a_pump_at_its_minimum_stores_what_is_too_much():
    result = run({"tap": LOAD | {"demand_kw": 2}, "pump": PUMP | {"min_kw": 2}, "tank": TANK}, 4)
    assert values(result, "pump", "p_kw") == near([2, 0, 0, 2])


def test_a_slow_source_follows_a_fast_load_and_records_the_mean():
    """It cannot cover the peak of 18 kW, though it could cover the mean."""
    tap = LOAD | {"demand_kw": {"values": [18, 0], "step": "30min"}, "step": "30min"}
    result = run({"tap": tap, "pump": PUMP}, 1)
    assert (values(result, "pump", "p_kw")[0], result.kpis["unserved_heat_kwh"]) == near((2, 3))
    assert result.kpis["cost"] == near(3 * 10)


def test_an_outage_elsewhere_leaves_a_circuit_as_it_is():
    """Over the hour, the tank and the pump together cover the load. A cut would empty the tank first."""
    devices = {"tap": LOAD | {"demand_kw": 18}, "pump": PUMP, "tank": TANK | {"soc": 0.5}}
    lamp = {"kind": "load", "circuit": None, "demand_kw": 1}
    events = [{"kind": "device_outage", "device": "lamp", "at": "2024-01-01 00:20", "for": "10min"}]
    assert run(devices | {"lamp": lamp}, 1, events=events).kpis["unserved_heat_kwh"] == near(0)


def test_the_cheapest_load_is_cut_first():
    result = run({"ward": LOAD | {"demand_kw": 9}, "pool": LOAD | {"unserved_per_kwh": 0.5}, "pump": PUMP}, 1)
    assert (values(result, "pool", "heat_kw")[0], result.kpis["cost"]) == near((3, 1.5))


def test_a_boiler_makes_up_for_the_pump_that_an_island_cuts():
    diesel = {"kind": "generator", "max_kw": 1.5, "circuit": None}
    result = run({"tap": LOAD, "pump": PUMP, "gas": BOILER, "diesel": diesel}, 1, grid={"islanded": True})
    assert [values(result, name, "heat_kw")[0] for name in ("pump", "gas")] == near([-4.5, -1.5])
    assert (result.kpis["unserved_kwh"], result.kpis["unserved_heat_kwh"]) == near((0, 0))


def test_the_heat_of_a_generator_that_an_island_starts_is_used():
    home = {"kind": "load", "demand_kw": 2, "circuit": None}
    chp = {"kind": "generator", "max_kw": 10, "heat_per_kwh": 2}
    result = run({"tap": LOAD, "gas": BOILER, "chp": chp, "home": home}, 1, grid={"islanded": True})
    assert [values(result, name, "heat_kw")[0] for name in ("chp", "gas")] == near([-4, -2])


def test_the_grid_sees_a_pump_switch_inside_its_step():
    told = [{"pump": [{"p_kw": 4}, {"after_s": 900, "p_kw": 0}]}]
    result = run({"pump": PUMP, "tank": TANK}, 1, told)
    assert (result.kpis["exchange_rms_kw"], values(result, "tank", "soc")[-1]) == near((2, 0.25))


def test_a_tank_by_its_volume_loses_its_share_whatever_the_step():
    tank = {"kind": "heat_store", "volume_m3": 0.3, "hot_c": 60, "cold_c": 30, "soc": 1, "self_discharge_per_h": 0.1}
    result = run({"pump": PUMP, "tank": tank | {"step": "10min"}})
    assert result.kpis["stored_heat_change_kwh"] == near(-0.19 * 300 * 30 * 4.186 / 3600)


@pytest.mark.parametrize("step", ["1h", "5min"])
def test_a_building_follows_its_differential_equation(step):
    """It starts too cold, is heated through its band and beyond, and cools again."""
    outdoor_c, heat_kw = [4, -3, 0, 10, -20, -20], [12, 12, 9, 11, 0, 0]
    house = HOUSE | {"indoor_c": 19, "gains_kw": 0.5, "outdoor_c": outdoor_c, "step": step}
    result = run({"house": house, "pump": PUMP}, 6, [{"house": {"heat_kw": kw}} for kw in heat_kw])
    indoor_c, outside_kh = 19.0, 0.0
    for out_c, kw in zip(outdoor_c, heat_kw, strict=True):

        def slope(t, c, kw=kw, out_c=out_c):
            return (kw + 0.5 - 0.25 * (c - out_c)) / 5

        course = solve_ivp(slope, (0, 1), [indoor_c], dense_output=True, rtol=1e-10).sol
        outside_kh += quad(lambda t, at=course: max(20 - at(t)[0], at(t)[0] - 23, 0), 0, 1)[0]
        indoor_c = course(1)[0]
    assert (values(result, "house", "indoor_c")[-1], result.kpis["discomfort_kh"]) == near((indoor_c, outside_kh), 1e-5)
    assert outside_kh > 1


def test_a_building_takes_what_a_pump_is_told_to_give_but_no_waste_heat():
    warmed = run({"house": HOUSE, "pump": PUMP}, 1, [{"pump": {"p_kw": 3}}])
    assert values(warmed, "house", "indoor_c")[-1] == near(40 - 20 * math.exp(-0.05))
    wasted = run({"house": HOUSE, "kiln": LOAD | {"demand_kw": -9}}, 1)
    assert (values(wasted, "house", "indoor_c")[-1], wasted.kpis["dumped_heat_kwh"]) == near((20, 5))


def test_a_building_is_heated_by_night_and_cooled_by_day():
    house = HOUSE | {"capacity_kwh_per_k": 1e-3, "outdoor_c": [8, 31], "cooling_circuit": "cold"}
    chiller = {"kind": "heat_pump", "circuit": "cold", "max_kw": 2, "source_c": 35, "supply_c": 7, "carnot_share": 0.4}
    result = run({"house": house, "pump": PUMP, "chiller": chiller})
    assert values(result, "pump", "p_kw") == near([1, 0])
    assert values(result, "chiller", "p_kw") == near([0, 2 / (0.4 * 280.15 / 28)])
    assert result.kpis["cold_kwh"] == near(2)


def test_the_adjusted_cost_counts_stored_heat_and_discomfort():
    """The tank gives 12 kWh, which the pump would make for 0.3 / 3 each."""
    market = {"buy_per_kwh": 0.3}
    assert run({"tap": LOAD, "pump": PUMP, "tank": TANK | {"soc": 1}}, market=market).kpis["adjusted_cost"] == near(1.2)
    cold = run({"house": HOUSE | {"indoor_c": 4}, "pump": PUMP | {"max_kw": 0}}, market=market).kpis
    assert (cold["discomfort_kh"], cold["adjusted_cost"]) == near((32, 32 * 0.25 * 10))


def test_copies_have_a_circuit_each_unless_they_share_a_device():
    events = [{"kind": "device_outage", "device": "pump_1", "at": "2024-01-01", "for": "1h"}]
    apart = run({"tap": LOAD | {"copies": 2}, "pump": PUMP | {"copies": 2}}, 1, events=events)
    shared = run({"tap": LOAD | {"demand_kw": 12}, "pump": PUMP | {"copies": 2}}, 1, events=events)
    assert [each.kpis["unserved_heat_kwh"] for each in (apart, shared)] == near([6, 0])


def test_each_load_bus_has_its_own_circuit():
    import pandapower

    net = pandapower.from_json(str(FEEDER))
    net.load.drop(net.load.index, inplace=True)
    pandapower.create_loads(net, [1, 2], 0.001)
    devices = site({"tap": LOAD, "pump": PUMP})["devices"]
    result = run({}, 1, grid={"network": net}, each_load_bus={"devices": devices})
    assert [values(result, name, "p_kw")[0] for name in result.recorded if name.startswith("pump")] == near([2, 2])


def test_a_wire_reaches_a_circuit_without_losing_energy():
    oven = {"kind": "load", "demand_kw": {"values": [3, 9, 6], "step": "40min"}, "step": "40min", "circuit": None}
    result = run({"oven": oven, "tap": LOAD | {"demand_kw": {"from": "oven.p_kw"}, "step": "30min"}, "pump": PUMP})
    assert np.sum(values(result, "pump", "heat_kw")) == near(-12)


def test_a_class_with_a_circuit_of_its_own_keeps_it():
    class Fused(cosim.Model):
        circuit: str

        def step(self, setpoint, hours):
            return {"p_kw": len(self.circuit)}

    result = run({"lamp": {"kind": Fused}})
    assert result.kpis["import_kwh"] == 10 and "dumped_heat_kwh" not in result.kpis


@pytest.mark.parametrize(
    ("devices", "text"),
    [
        ({"tap": LOAD, "tank": TANK}, "devices.tap.circuit: the circuit 'water' has no source"),
        ({"pump": PUMP, "gas": BOILER}, "has nothing that takes the heat of pump"),
        ({"tap": LOAD | {"circuit": "watre"}, "pump": PUMP, "tank": TANK}, "Did you mean 'water'?"),
        ({"pump": PUMP | {"circuit": None}}, "needs a `circuit`"),
        ({"tap": LOAD, "chp": {"kind": "generator", "max_kw": 5}}, "give it `heat_per_kwh`"),
        ({"tap": LOAD, "pump": PUMP | {"supply_c": 35}}, "has both `cop` and `supply_c`"),
        ({"tank": TANK | {"volume_m3": 1}, "pump": PUMP}, "needs either `capacity_kwh`"),
        ({"house": HOUSE | {"min_c": [20, 25]}, "pump": PUMP}, "min_c is above max_c at 2024-01-01 01:00"),
        ({"house": HOUSE | {"circuit": None, "cooling_circuit": "water"}, "gas": BOILER}, "gives no cold"),
        ({"house": HOUSE | {"gains_kw": {"from": "pump.p_kw"}}, "pump": PUMP}, "loop of wires"),
    ],
)
def test_a_mistake_is_refused(devices, text):
    assert text in refusal(devices)
