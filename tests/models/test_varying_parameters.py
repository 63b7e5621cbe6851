"""Costs and limits as series, a minimum for renewables and a pump's low state, without a planner."""

import numpy as np
import pytest

import cosim
from support import commanded, near, values

TOWER = {"kind": "water_tower", "pump_kw": 100, "pump_low_kw": 20, "head_m": 360, "efficiency": 0.981}
"""A kWh lifts 1 m³."""
TOWER |= {"volume_m3": 100, "min_m3": 50, "max_m3": 200}


def site(hours, devices, **sections):
    return {"time": {"start": "2024-01-01", "duration": f"{hours}h", "step": "1h"}, "devices": devices, **sections}


def test_a_start_and_a_stop_cost_what_they_do_at_that_time():
    unit = {"kind": "generator", "max_kw": 10, "start_cost": [1, 2, 4, 8], "stop_cost": [16, 32, 64, 128]}
    assert values(commanded(unit, [0, -5, 0, -5]), "it", "cost") == [0, 2, 64, 8]


def test_a_battery_keeps_the_limits_of_each_step():
    store = {"kind": "battery", "capacity_kwh": 100, "max_charge_kw": [5, 0, 40, 40, 40, 40]}
    store |= {"max_discharge_kw": [9, 9, 9, 7, 50, 50], "soc_max": [1, 1, 0.7, 1, 1, 1]}
    result = commanded(store | {"soc_min": [0, 0, 0, 0, 0.4, 0.6]}, [99, 99, 99, -99, -99, -99])
    assert values(result, "it", "p_kw") == near([5, 0, 15, -7, -23, 0])


def test_a_wire_derates_a_battery_up_to_its_rating():
    store = {"kind": "battery", "capacity_kwh": 100, "max_kw": 8, "reserve_soc": 1}
    devices = {"roof": {"kind": "pv", "available_kw": [3, 20]}}
    devices["store"] = store | {"max_charge_kw": {"from": "roof.available_kw"}}
    assert values(cosim.run(site(2, devices)), "store", "p_kw") == near([3, 8])


def test_shortfalls_and_curtailment_cost_the_price_of_their_hour():
    stay = {"arrive": "2024-01-01 00:00", "leave": "2024-01-01 02:00", "soc": 0.5, "target_soc": 0.6}
    devices = {
        "usual": {"kind": "load", "demand_kw": [1, 2]},
        "fixed": {"kind": "load", "demand_kw": 1, "unserved_per_kwh": 7},
        "varying": {"kind": "load", "demand_kw": [3, 1], "unserved_per_kwh": [100, 200]},
        "roof": {"kind": "pv", "available_kw": [1, 2], "curtail_cost_per_kwh": [0.1, 0.2]},
        "car": {"kind": "ev", "capacity_kwh": 50, "max_kw": 10, "sessions": [stay]},
    }
    result = cosim.run(site(2, devices, grid={"islanded": True}, market={"unserved_per_kwh": [10, 30]}))
    assert result.kpis["cost"] == near(70 + 14 + 500 + 0.5)
    assert result.kpis["adjusted_cost"] - result.kpis["cost"] == near(5 * 30)
    assert not [warning for warning in result.warnings if "implausibl" in warning]


def test_an_island_sheds_the_load_that_is_cheaper_in_that_hour():
    devices = {
        "shop": {"kind": "load", "demand_kw": 10, "unserved_per_kwh": [20, 1]},
        "home": {"kind": "load", "demand_kw": 10},
        "diesel": {"kind": "generator", "max_kw": 14},
    }
    result = cosim.run(site(2, devices, grid={"islanded": True}))
    assert (values(result, "shop", "p_kw"), values(result, "home", "p_kw")) == (near([10, 4]), near([4, 10]))
    assert result.kpis["cost"] == near(6 * 10 + 6 * 1)


def test_survival_ends_where_the_limit_falls_below_the_load():
    store = {"kind": "battery", "capacity_kwh": 100, "max_kw": 10, "max_discharge_kw": [10, 10, 10, 2, 10]}
    scenario = site(5, {"home": {"kind": "load", "demand_kw": 5}, "store": store})
    assert cosim.survival(scenario, "4h").tolist() == near([3, 2, 1, 0, np.nan])


def test_no_setpoint_curtails_a_plant_below_its_minimum():
    plant = {"kind": "wind", "available_kw": [50, 50, 50, 4], "min_kw": 10}
    assert values(commanded(plant, [0, -30, {"curtail": 1}, 0]), "it", "p_kw") == near([-10, -30, -10, -4])


def test_an_island_cuts_a_minimum_last_and_warns_of_it():
    devices = {
        "home": {"kind": "load", "demand_kw": [40, 12]},
        "hydro": {"kind": "renewable", "available_kw": 40, "min_kw": 20},
        "roof": {"kind": "pv", "available_kw": 60},
        "former": {"kind": "battery", "capacity_kwh": 10, "max_kw": 10, "soc": 1},
    }
    result = cosim.run(site(2, devices, grid={"islanded": True}))
    assert (values(result, "hydro", "p_kw"), values(result, "roof", "p_kw")) == (near([-25, -12]), near([-15, 0]))
    assert len(result.warnings) == 1
    assert "8 kW below its min_kw" in result.warnings[0]


def test_a_duty_lies_between_the_low_state_and_the_full_power():
    result = commanded(TOWER | {"demand_m3_per_h": 40}, [0, 60, 100])
    assert values(result, "it", "p_kw") == near([20, 60, 100])
    assert values(result, "it", "running") == near([0, 0.5, 1])
    assert values(result, "it", "volume_m3") == near([100, 80, 100, 160])
    assert sum(values(result, "it", "starts")) == 1


def test_the_low_state_delays_the_start_and_overflows_a_full_tank():
    assert values(commanded(TOWER | {"demand_m3_per_h": 60}, [None] * 2), "it", "running") == near([0, 0.75])
    result = commanded(TOWER | {"demand_m3_per_h": 5, "volume_m3": 190}, [None] * 2)
    assert values(result, "it", "spilt_m3_per_h") == near([5, 15])
    assert "overflows" in result.warnings[0]


def test_the_apparent_power_is_measured_against_the_limit_of_its_step():
    devices = {"works": {"kind": "load", "demand_kw": [40, 80, 40], "power_factor": 0.8}}
    result = cosim.run(site(3, devices, grid={"max_exchange_kva": [50, 100, 45]}))
    assert result.kpis["peak_exchange_kva"] == near(100)
    assert len(result.warnings) == 1
    assert "02:00" in result.warnings[0]
    assert "50 kVA at the grid connection, above the limit of 45 kVA" in result.warnings[0]


def test_an_agent_reads_a_number_where_the_scenario_gives_one():
    class Reader(cosim.Agent):
        def control(self, seen):
            scenario = seen.site.scenario
            store, unit = (scenario.devices[name].model for name in ("store", "unit"))
            seen.record(total=store.max_charge_kw + store.soc_min + unit.start_cost + scenario.market.unserved_per_kwh)

    devices = {"store": {"kind": "battery", "capacity_kwh": 9, "max_kw": 9, "max_charge_kw": "4", "soc_min": 0.5}}
    devices["unit"] = {"kind": "generator", "max_kw": 1, "start_cost": 2}
    assert values(cosim.run(site(1, devices, agents={"it": {"kind": Reader}})), "it", "total") == [16.5]


def test_a_learners_ranges_are_what_each_device_can_reach():
    devices = {"tower": TOWER | {"demand_m3_per_h": 1}, "roof": {"kind": "pv", "available_kw": [30, 9], "min_kw": 5}}
    devices["store"] = {"kind": "battery", "capacity_kwh": 9, "max_kw": 1, "max_charge_kw": [2, 7]}
    with cosim.make_env(site(2, devices)) as env:
        assert env.actions == {"tower.p_kw": (20, 100), "roof.p_kw": (-30, 0), "store.p_kw": (-7, 7)}


STORE = {"kind": "battery", "capacity_kwh": 10, "max_kw": 5}


@pytest.mark.parametrize(
    ("device", "message"),
    [
        (STORE | {"soc_min": [0.2, 0.9], "soc_max": 0.8}, "soc_min is above soc_max at 2024-01-01 01:00"),
        (STORE | {"soc_min": [20, 40]}, "soc_min reaches 40; it is a share from 0 to 1. Did you mean 0.4?"),
        (STORE | {"max_charge_kw": [5, -5]}, "max_charge_kw goes down to -5"),
        (STORE | {"max_charge_kw": True}, "max_charge_kw is true; it must be a number"),
        (STORE | {"max_kw": None, "max_discharge_kw": 1, "max_charge_kw": {"from": "grid.p_kw"}}, "needs `max_kw`"),
        ({"kind": "load", "demand_kw": 1, "unserved_per_kwh": {"from": "grid.p_kw"}}, "unserved_per_kwh is a wire"),
        ({"kind": "pv", "available_kw": 9, "min_kw": 1, "control": "switch"}, "needs `control: adjust`"),
        (TOWER | {"demand_m3_per_h": 1, "pump_low_kw": 100}, "pump_low_kw (100) must be below pump_kw (100)"),
    ],
)
def test_a_mistake_is_refused_with_its_place(device, message):
    with pytest.raises(cosim.InputError) as caught:
        cosim.run(site(2, {"it": device}))
    assert "devices.it" in str(caught.value)
    assert message in str(caught.value)
