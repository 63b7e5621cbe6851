"""How agents meet costs and limits as series, a limit in kVA, a minimum for renewables and a pump's low state."""

import numpy as np
import pytest

import cosim
from support import FEEDER, near, values

PLANNERS = ["economic_mpc", "gems", "islanded_mpc"]
STORE = {"kind": "battery", "capacity_kwh": 100, "max_kw": 50, "soc": 0}
TOWER = {"kind": "water_tower", "pump_kw": 100, "pump_low_kw": 20, "head_m": 360, "efficiency": 0.981}
"""A kWh lifts 1 m³."""


def run(hours, devices, agent, step="1h", **sections):
    time = {"start": "2024-01-01", "duration": f"{hours}h", "step": step}
    agent = {"kind": agent} if isinstance(agent, str) else agent
    return cosim.run({"time": time, "devices": devices, "agents": {"ems": agent}, **sections})


def load(demand_kw, **more):
    return {"kind": "load", "demand_kw": demand_kw, **more}


def apparent_kva(result):
    return np.hypot(result.series("grid", "p_kw"), result.series("grid", "q_kvar")).tolist()


def test_a_unit_starts_early_and_stops_late_where_that_is_cheaper():
    unit = {"kind": "generator", "min_kw": 10, "max_kw": 10, "cost_per_kwh": 0.2}
    unit |= {"start_cost": [9, 1, 9, 9, 9], "stop_cost": [9, 9, 9, 9, 0.5]}
    result = run(5, {"home": load(10), "unit": unit}, "economic_mpc", market={"buy_per_kwh": [0.1, 0.1, 3, 0.1, 0.1]})
    assert values(result, "unit", "running") == [0, 1, 1, 1, 0]
    assert result.kpis["cost"] == near(2 + 6 + 1 + 0.5)


@pytest.mark.parametrize("planner", PLANNERS)
def test_a_plan_charges_around_a_limit_and_meets_a_rising_minimum(planner):
    store = STORE | {"max_charge_kw": [50, 20, 0, 50, 50], "max_discharge_kw": [50, 50, 50, 50, 30]}
    devices = {"home": load(50), "store": store | {"soc_min": [0, 0, 0, 0.6, 0]}}
    result = run(5, devices, {"kind": planner, "replan": "never"}, market={"buy_per_kwh": [3, 2, 1, 2.5, 2]})
    assert values(result, "store", "p_kw") == near([40, 20, 0, 0, -30])
    assert values(result, "ems", "planned_exchange_kw") == near([90, 70, 50, 50, 20])


@pytest.mark.parametrize("objective", ["limits", "smooth"])
def test_the_technical_stage_alone_charges_just_in_time_for_a_rising_minimum(objective):
    store = STORE | {"max_charge_kw": [50, 50, 20, 50], "soc_min": [0, 0, 0, 0.6]}
    gems = {"kind": "gems", "stages": ["technical"], "technical": {"objective": objective}}
    assert values(run(4, {"home": load(5), "store": store}, gems), "store", "p_kw") == near([0, 40, 20, 0], 0.01)


def test_windows_that_are_alike_take_up_new_costs_and_limits():
    devices = {
        "home": load(10, curtail_max=1, curtail_cost_per_kwh=[2, 2, 0.5, 2]),
        "roof": {"kind": "pv", "available_kw": 30, "curtail_cost_per_kwh": [0, 9, 0, 0]},
        "store": STORE | {"soc": 1, "max_discharge_kw": [1, 2, 3, 4]},
    }
    mpc = {"kind": "economic_mpc", "horizon": "1h"}
    for name, p_kw, market in (
        ("home", [10, 10, 0, 10], {"buy_per_kwh": 1}),
        ("roof", [0, -30, 0, 0], {"sell_per_kwh": -1}),
        ("store", [-1, -2, -3, -4], {"buy_per_kwh": 1, "sell_per_kwh": 1}),
    ):
        assert values(run(4, {name: devices[name]}, mpc, market=market), "ems", "planned_exchange_kw") == near(p_kw)


def test_a_car_charges_before_its_charger_is_blocked_beyond_the_horizon():
    stay = {"arrive": "2024-01-01 00:00", "leave": "2024-01-01 04:00", "soc": 0.2, "target_soc": 0.6}
    car = {"kind": "ev", "capacity_kwh": 50, "max_charge_kw": [10, 10, 0, 0], "sessions": [stay]}
    result = run(4, {"car": car}, {"kind": "economic_mpc", "horizon": "1h"}, market={"buy_per_kwh": [2, 2, 1, 1]})
    assert (values(result, "car", "p_kw"), result.warnings) == (near([10, 10, 0, 0]), [])


def test_a_limit_that_changes_inside_the_planners_step_is_used_in_full():
    devices = {"store": STORE | {"max_charge_kw": [40, 0, 10, 30], "final_soc": 0.4}}
    result = run(2, devices, {"kind": "economic_mpc", "step": "1h"}, "30min", market={"buy_per_kwh": 1})
    assert values(result, "store", "p_kw") == near([40, 0, 10, 30])


@pytest.mark.parametrize("where", ["market", "load"])
def test_an_island_sheds_in_the_cheap_hour_to_serve_the_dear_one(where):
    prices = {"unserved_per_kwh": [5, 1, 20]}
    devices = {"home": load(10, **(prices if where == "load" else {})), "store": STORE | {"soc": 0.22}}
    result = run(3, devices, "islanded_mpc", grid={"islanded": True}, market=prices if where == "market" else {})
    assert (values(result, "home", "p_kw"), result.kpis["cost"]) == (near([10, 2, 10]), near(8))


def test_a_plan_curtails_down_to_the_minimum_and_stores_the_rest():
    devices = {"wind": {"kind": "wind", "available_kw": [50, 50, 8], "min_kw": [20, 30, 20]}}
    devices["store"] = STORE | {"wear_cost_per_kwh": 1, "capacity_kwh": 58, "soc": 0}
    result = run(3, devices, "gems", market={"sell_per_kwh": -1})
    assert (values(result, "wind", "p_kw"), result.kpis["export_kwh"]) == (near([-20, -30, -8]), near(0))


def test_an_island_makes_room_in_its_battery_for_a_coming_minimum():
    devices = {"home": load([10, 0]), "store": STORE | {"soc": 1, "wear_cost_per_kwh": 1}}
    devices["hydro"] = {"kind": "renewable", "available_kw": 20, "min_kw": [0, 8]}
    result = run(2, devices, "economic_mpc", grid={"islanded": True})
    assert (values(result, "hydro", "p_kw"), result.warnings) == (near([-2, -8]), [])


@pytest.mark.parametrize(("planner", "first_kw"), [("economic_mpc", 40), ("islanded_mpc", 40), ("gems", 60)])
def test_charging_fills_what_the_reactive_power_leaves_of_the_rating(planner, first_kw):
    """40 kW and 60 kvar under 100 kVA leave 40 kW, and 60 kW where the inverter supplies the reactive power."""
    store = STORE | {"max_kw": 90, "inverter_kva": 200}
    devices = {"works": load([40, 90], demand_kvar=[60, 0]), "store": store}
    result = run(2, devices, planner, grid={"max_exchange_kva": 100}, market={"buy_per_kwh": [1, 2]})
    assert (values(result, "store", "p_kw"), result.warnings) == (near([first_kw, -first_kw], 0.02), [])


@pytest.mark.parametrize("agent", ["economic_mpc", "gems", {"kind": "gems", "stages": ["technical"]}])
def test_the_rating_holds_in_the_ac_power_flow(agent):
    devices = {"works": load([10, 40], power_factor=0.9, bus=2), "store": STORE | {"soc": 0.2, "bus": 2}}
    grid = {"network": str(FEEDER), "max_exchange_kva": 30, "vm_min_pu": 0.8}
    result = run(2, devices, agent, grid=grid, market={"buy_per_kwh": [2, 1] if isinstance(agent, dict) else [1, 2]})
    assert (max(apparent_kva(result)), result.warnings) == (near(30, 0.002), [])


def test_a_rating_that_no_plan_holds_is_warned_of():
    devices = {"works": load(40, demand_kvar=30, curtail_max=0.2)}
    result = run(1, devices, "economic_mpc", grid={"max_exchange_kva": 30})
    assert any("no plan holds max_exchange_kva; the best one exceeds it by 10 kVA" in text for text in result.warnings)


@pytest.mark.parametrize("agent", ["scada", "self_consumption"])
def test_a_reserve_is_refilled_within_the_rating(agent):
    devices = {"works": load(24, power_factor=0.8), "store": STORE | {"reserve_soc": 1}}
    result = run(1, devices, agent, grid={"max_exchange_kva": 30.0 * 2**0.5})
    assert values(result, "store", "p_kw") == near([(1800 - 18**2) ** 0.5 - 24])


def test_a_plan_counts_the_water_and_the_peak_of_the_low_state():
    """Of 150 m³, the two dear hours lift 20 each at the least, and the full hour leaves 10 for one of them."""
    tower = TOWER | {"demand_m3_per_h": [0, 0, 150], "volume_m3": 50, "min_m3": 50, "max_m3": 400}
    result = run(3, {"tower": tower}, "economic_mpc", market={"buy_per_kwh": [1, 2, 3]})
    assert values(result, "tower", "p_kw") == values(result, "ems", "planned_exchange_kw") == near([100, 30, 20])


@pytest.mark.parametrize("pump", ["switch", "on_off"])
def test_switch_control_closes_the_gap_with_both_states(pump):
    tower = TOWER | {"demand_m3_per_h": 60, "volume_m3": 200, "min_m3": 50, "max_m3": 400}
    devices = {"roof": {"kind": "pv", "available_kw": [100, 55, 20, 65]}, "tower": tower}
    result = run(4, devices, {"kind": "switch_control", "pump": pump, "end_value": False})
    assert values(result, "tower", "p_kw") == near([100, 20, 20, 100], 0.01)
    assert result.kpis["exchange_rms_kw"] == near((2 * 35**2 / 4) ** 0.5, 0.01)


def balanced(devices, method="realtime", grid=None, **controller):
    agents = {"top": {"kind": "balancer", "method": method}}
    agents["street"] = {"kind": "microgrid_controller", "parent": "top", **controller}
    time = {"start": "2024-01-01", "duration": "15min", "step": "3min"}
    return cosim.run({"time": time, "devices": devices, "agents": agents, "grid": grid or {}})


@pytest.mark.parametrize("method", ["realtime", "offline"])
def test_balancing_reaches_a_target_before_the_limit_falls(method):
    store = STORE | {"capacity_kwh": 10, "max_charge_kw": [20, 20, 20, 0, 0]}
    result = balanced({"store": store}, method, planned_exchange_kw=12, planned_soc={"store": 0.3})
    assert values(result, "store", "p_kw") == near([20, 20, 20, 0, 0], 0.01)


def test_balancing_takes_from_other_plants_what_a_minimum_keeps():
    devices = {"hydro": {"kind": "pv", "available_kw": 40, "min_kw": 30}, "roof": {"kind": "pv", "available_kw": 30}}
    result = balanced(devices, planned_exchange_kw=-50)
    assert (values(result, "hydro", "p_kw"), values(result, "roof", "p_kw")) == (near([-35] * 5), near([-15] * 5))


def test_balancing_holds_the_rating_before_its_plan():
    devices = {"works": load(50, demand_kvar=30), "store": STORE | {"soc": 0.5}}
    result = balanced(devices, grid={"max_exchange_kva": 50}, planned_exchange_kw=50)
    assert apparent_kva(result) == near([50] * 5, 0.05)
