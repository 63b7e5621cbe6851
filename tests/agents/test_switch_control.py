"""Each tower lifts 10 m³ for a kWh, and each plant makes 1 kWh of 1 m³ of gas."""

import numpy as np
import pandapower as pp
import pytest

import cosim
from support import FEEDER, near, refusal, values


def tower(**keys):
    sizes = {"pump_kw": 60, "head_m": 36, "efficiency": 0.981, "volume_m3": 100, "min_m3": 100, "max_m3": 1000}
    return {"kind": "water_tower", "demand_m3_per_h": 0} | sizes | keys


def plant(**keys):
    sizes = {"max_kw": 40, "lhv_kwh_per_m3": 2, "efficiency": 0.5, "volume_m3": 500, "min_m3": 0, "max_m3": 1000}
    return {"kind": "biogas_plant", "inflow_m3_per_h": 0} | sizes | keys


def load(demand_kw, **keys):
    return {"kind": "load", "demand_kw": demand_kw} | keys


def pv(available_kw, **keys):
    return {"kind": "pv", "available_kw": available_kw} | keys


def controlled(devices, mpc=None, duration="1h", **sections):
    time = {"start": "2024-01-01", "duration": duration, "step": "10min"}
    agents = {"mpc": {"kind": "switch_control", "min_pulse": "0s"} | (mpc or {})}
    return cosim.run({"time": time, "devices": devices, "agents": agents} | sections)


def rms(result):
    assert result.kpis["fallbacks"] == 0
    return result.kpis["exchange_rms_kw"]


def total(result, name, attribute):
    return sum(values(result, name, attribute))


@pytest.mark.parametrize(
    ("first_step", "foresight", "gap_kw"),
    [("forecast", True, [5, -5, 15]), ("sensed", True, [0, 0, 0]), ("sensed", False, [0, -10, 20])],
)
def test_the_step_that_begins_can_be_taken_from_the_sensors(first_step, foresight, gap_kw):
    """The plant gives the 15 kW of the forecast, the true demand, or the demand of the step before."""
    knowledge = {"forecast": {"given": {"homes.demand_kw": 15}}, "sensors": {"foresight": foresight}}
    result = controlled(
        {"homes": load([20, 10, 30]), "plant": plant()}, {"first_step": first_step}, "30min", **knowledge
    )
    assert values(result, "grid", "p_kw") == near(gap_kw, 0.01)


def test_the_biogas_power_changes_with_the_pump():
    """The pump runs a quarter of the time. The gap is then 10 + 60 − 40, and otherwise 0."""
    result = controlled({"homes": load(10), "tower": tower(demand_m3_per_h=150), "plant": plant()})
    assert rms(result) == near(15, 0.01)
    assert total(result, "plant", "p_kw") / 6 == near(-17.5, 0.01)
    assert (total(result, "tower", "tripped"), result.warnings) == (0, [])


def test_scarce_gas_goes_to_the_peaks():
    result = controlled({"homes": load([10, 30, 50, 20, 0, 0]), "plant": plant(volume_m3=40 / 6)})
    assert values(result, "grid", "p_kw") == near([10, 20, 20, 20, 0, 0], 0.05)


def test_the_pump_waits_for_the_sun():
    result = controlled({"roof": pv([0, 0, 60, 0, 60, 0]), "tower": tower(demand_m3_per_h=100, volume_m3=150)})
    assert values(result, "tower", "p_kw") == near([0, 0, 60, 0, 60, 0], 0.01)


def test_a_tank_does_not_overflow_at_the_switching_instant():
    """Pumping for the whole surplus would fit by the step's end. But it is full after 2 min, and the pump stops."""
    result = controlled({"roof": pv(60), "tower": tower(demand_m3_per_h=300, volume_m3=990)}, duration="10min")
    assert values(result, "mpc", "planned_exchange_kw") == near([-48], 0.01)
    assert values(result, "tower", "tripped") == [0]


def test_a_tank_too_small_for_one_switch_a_step_is_left_to_its_protection():
    result = controlled({"tower": tower(demand_m3_per_h=300, max_m3=110), "plant": plant()})
    assert total(result, "tower", "p_kw") / 6 == near(30, 1.01)
    assert (result.kpis["fallbacks"], result.warnings) == (0, [])


def test_a_relaxed_plan_closes_the_mean_gap_and_the_pump_still_switches():
    result = controlled({"roof": pv(15), "tower": tower()}, {"pump": "relaxed"})
    assert values(result, "grid", "p_kw") == near([0] * 6, 0.02)
    assert rms(result) == near((45**2 / 4 + 15**2 * 3 / 4) ** 0.5, 0.02)


def test_on_off_pumps_whole_steps():
    """The demand is that of one step and a half, so it takes two, and picks those with the least load."""
    devices = {"homes": load([20, 0, 20, 5, 20, 20]), "tower": tower(demand_m3_per_h=180, volume_m3=130)}
    result = controlled(devices | {"plant": plant()}, {"pump": "on_off"})
    assert values(result, "tower", "p_kw") == near([0, 60, 0, 60, 0, 0])
    assert rms(result) == near(((20**2 + 25**2) / 6) ** 0.5, 0.01)


def test_on_off_gets_by_where_no_whole_step_fits_the_tank():
    result = controlled({"tower": tower(demand_m3_per_h=300, max_m3=120)}, {"pump": "on_off"})
    assert (result.kpis["fallbacks"], total(result, "tower", "unserved_m3_per_h")) == (0, 0)


@pytest.mark.parametrize("count", [2, 3, 5])
def test_several_pumps_take_turns(count):
    towers = {f"tower_{i}": tower(demand_m3_per_h=600 / count, volume_m3=150, max_m3=200) for i in range(count)}
    result = controlled({"roof": pv(60), **towers}, {"replan": "never"})
    assert rms(result) == near(0, 0.05)


def test_a_demand_and_an_inflow_beyond_the_ratings_are_warned_of():
    devices = {"tower": tower(demand_m3_per_h=[0, 0, 0, 1500, 1500, 0], max_m3=300)}
    result = controlled(devices | {"plant": plant(inflow_m3_per_h=100, volume_m3=960)})
    assert total(result, "tower", "unserved_m3_per_h") / 6 == near(100, 0.05)
    assert total(result, "plant", "flared_m3_per_h") / 6 == near(20, 0.01)
    assert [warning[:23] for warning in result.warnings] == ["plant, 2024-01-01 00:40", "tower, 2024-01-01 00:43"]
    assert result.kpis["fallbacks"] == 0


def test_an_engine_short_of_gas_for_its_least_output_still_gets_a_plan():
    result = controlled({"homes": load(30), "plant": plant(min_kw=30, inflow_m3_per_h=6, volume_m3=4)})
    assert result.kpis["fallbacks"] == 0
    assert "the engine stops" in result.warnings[0]


def test_pulses_are_joined_across_steps_at_no_cost():
    """The gap is 30 kW whether the pump runs or not, so the solver has no reason to fill any step."""
    devices = {"roof": pv(30), "tower": tower(demand_m3_per_h=300, volume_m3=550)}
    plain, treated = (controlled(devices, {"min_pulse": least}) for least in ("0s", "1s"))
    assert [total(result, "tower", "starts") for result in (plain, treated)] == [6, 3]
    assert values(treated, "tower", "p_kw") == near(values(plain, "tower", "p_kw"))


def test_a_short_pulse_is_stretched_where_the_tank_needs_it():
    result = controlled({"tower": tower(demand_m3_per_h=30), "plant": plant()}, {"min_pulse": "2min"}, "10min")
    assert values(result, "tower", "p_kw") == near([12])


def test_a_short_pulse_is_removed_where_the_tank_allows_it():
    devices = {"roof": pv(60), "tower": tower(volume_m3=995)}
    assert values(controlled(devices, {}, "10min"), "tower", "p_kw") == near([3], 0.01)
    assert values(controlled(devices, {"min_pulse": "1min"}, "10min"), "tower", "p_kw") == [0]


def test_a_short_pulse_stays_where_a_volume_limit_forbids_both():
    result = controlled({"tower": tower(demand_m3_per_h=30, max_m3=105)}, {"min_pulse": "2min"}, "10min")
    assert values(result, "tower", "p_kw") == near([3], 0.01)
    assert values(result, "tower", "tripped") == [0]


def test_a_pulse_that_a_later_demand_needs_is_not_removed():
    devices = {"homes": load([10, 0]), "tower": tower(demand_m3_per_h=[0, 630])}
    result = controlled(devices, {"min_pulse": "1min"}, "20min")
    assert values(result, "tower", "p_kw")[0] == near(6)
    assert result.warnings == []


def test_the_end_value_saves_gas_for_after_the_window():
    devices = {"homes": load(30), "plant": plant(volume_m3=40)}
    assert rms(controlled(devices, {"horizon": "20min"}, "4h")) == near(20, 0.01)
    assert values(controlled(devices, {"horizon": "20min", "end_value": False}, "4h"), "grid", "p_kw")[0] == near(
        0, 0.1
    )


def test_the_upper_voltage_limit_caps_the_biogas_where_pandapower_says():
    devices = {"homes": load(100, bus="busbar", power_factor=0.9), "plant": plant(bus="end", max_kw=100)}
    result = controlled(devices, grid={"network": str(FEEDER), "vm_max_pu": 1.02})
    output_kw = -values(result, "plant", "p_kw")[0]
    net = pp.from_json(str(FEEDER))
    pp.create_load(net, 1, 0.1, 0.1 * np.tan(np.arccos(0.9)))
    pp.create_sgen(net, 2, output_kw / 1000)
    pp.runpp(net, numba=False)
    assert net.res_bus.vm_pu[2] == near(1.02, 2e-5)
    assert result.warnings == []


def test_the_lower_voltage_limit_holds_while_the_pump_runs():
    """The sun would cover the pump, but from the wrong end of the cable."""
    devices = {"roof": pv(60, bus="busbar"), "tower": tower(bus="end"), "plant": plant(bus="end")}
    free, held = (controlled(devices, grid={"network": str(FEEDER), "vm_min_pu": pu}) for pu in (0.9, 0.98))
    assert free.kpis["vm_min_pu"] < 0.97
    assert held.kpis["vm_min_pu"] == near(0.98, 2e-5)
    assert (values(held, "tower", "p_kw"), held.warnings) == (near([60] * 6, 0.01), [])


def test_water_comes_before_a_voltage_limit_that_cannot_be_held():
    devices = {"tower": tower(bus="end", demand_m3_per_h=300), "plant": plant(bus="end", max_kw=10)}
    result = controlled(devices, grid={"network": str(FEEDER), "vm_min_pu": 0.99})
    assert total(result, "tower", "p_kw") / 6 == near(30, 0.01)
    assert (result.kpis["fallbacks"], total(result, "tower", "tripped")) == (0, 0)
    assert "below the limit of 0.99" in result.warnings[0]


def test_plants_on_two_laterals_each_keep_their_own_bus_within_the_limit():
    plants = {f"plant_{bus}": plant(bus=bus, max_kw=3000, volume_m3=9000, max_m3=9000) for bus in (17, 32)}
    grid = {"network": {"pandapower": "case33bw"}, "vm_max_pu": 1.01, "max_loading_percent": 1e6}
    result = controlled(plants, grid=grid, duration="20min")
    assert result.kpis["vm_max_pu"] < 1.01 + 2e-5
    assert [values(result, f"bus:{bus}", "vm_pu")[0] for bus in (17, 32)] == near([1.01, 1.01], 1e-3)


def test_an_island_gets_its_own_gap_closed():
    devices = {
        "town": load(35, bus="busbar"),
        "homes": load(10, bus="end"),
        "store": {"kind": "battery", "bus": "end", "capacity_kwh": 100, "max_kw": 50},
        "plant": plant(bus="end"),
    }
    outage = {"kind": "line_outage", "line": "cable", "at": "2024-01-01 00:20", "for": "20min"}
    result = controlled(devices, grid={"network": str(FEEDER)}, events=[outage])
    assert values(result, "plant", "p_kw") == near([-40, -40, -10, -10, -40, -40], 0.02)


def test_it_does_not_count_on_a_device_that_is_out():
    outage = {"kind": "device_outage", "device": "first", "at": "2024-01-01 00:00", "for": "30min"}
    result = controlled({"homes": load(30), "first": plant(), "second": plant()}, events=[outage])
    assert rms(result) == near(0, 0.02)


def test_devices_with_a_shorter_step_switch_at_the_same_instants():
    devices = {"homes": load(10), "tower": tower(demand_m3_per_h=150, step="1min"), "plant": plant(step="2min")}
    assert rms(controlled(devices)) == near(15, 0.01)


def test_under_a_parent_its_area_draws_what_was_planned():
    """The plan pumps and burns gas by the prices, and pays no heed to the gap that the town leaves."""
    devices = {
        "town": load(500),
        "homes": load(20),
        "store": {"kind": "battery", "capacity_kwh": 10, "max_kw": 10, "soc": 0},
        "tower": tower(demand_m3_per_h=200),
        "plant": plant(volume_m3=15),
    }
    agents = {
        "ems": {"kind": "economic_mpc", "step": "30min", "devices": ["town"]},
        "mpc": {"kind": "switch_control", "parent": "ems", "min_pulse": "0s"},
    }
    result = controlled(devices, agents=agents, market={"buy_per_kwh": [1, 1, 1, 2, 2, 2]})
    assert values(result, "grid", "p_kw") == near([520 + 10 + 40] * 3 + [520 - 10 - 30] * 3, 0.3)


def test_a_child_carries_out_its_plan():
    agents = {"mpc": {"kind": "switch_control", "devices": []}, "rtu": {"kind": "economic_mpc", "parent": "mpc"}}
    result = controlled({"homes": load(30), "plant": plant()}, agents=agents)
    assert values(result, "plant", "p_kw") == near([-30] * 6, 0.02)


def test_without_time_to_solve_the_local_rules_run():
    result = controlled({"homes": load(30), "plant": plant(inflow_m3_per_h=5)}, {"time_limit": 0})
    tried = len([0, 1, 3])  # the wait doubles after each failure
    assert (result.kpis["fallbacks"], values(result, "plant", "p_kw")) == (tried, near([-5] * 6))


def test_it_says_when_it_has_nothing_to_command():
    assert "no water_tower" in controlled({"homes": load(30)}).warnings[0]


def test_an_unknown_pump_is_refused():
    scenario = """
        time: {start: 2024-01-01, duration: 1h, step: 10min}
        agents: {mpc: {kind: switch_control, pump: variable}}
    """
    assert "on_off" in refusal(scenario)
