"""Planners under a real bill, with trips, a reserve and loads of different worth. Expected values are by hand."""

import json

import pytest

import cosim
from support import near, run, values

EMS = "agents: {ems: {kind: economic_mpc}}"


@pytest.mark.parametrize("step", ["15min", "1h"])
def test_a_peak_inside_the_planners_step_is_shaved(step):
    """The 5 kWh in the battery take the quarter-hour of 50 kW down to 30."""
    result = run(f"""
        time: {{start: 2024-01-01, duration: 1h, step: 15min}}
        market: {{demand_charges: [{{per_kw: 10}}]}}
        devices:
          site: {{kind: load, demand_kw: [10, 10, 50, 10]}}
          store: {{kind: battery, capacity_kwh: 5, max_kw: 40, soc: 1}}
        agents: {{ems: {{kind: economic_mpc, step: {step}}}}}
    """)
    assert result.kpis["demand_cost"] == near(300)


def test_a_block_that_is_under_way_counts_what_it_has_metered():
    """Each hour needs 20 kWh, and the battery's 10 take both down to 15."""
    result = run(f"""
        time: {{start: 2024-01-01, duration: 2h, step: 30min}}
        market: {{buy_per_kwh: [0.1, 0.3, 0.3, 0.1], demand_charges: [{{per_kw: 10, interval: 1h}}]}}
        devices:
          site: {{kind: load, demand_kw: [40, 0, 0, 40]}}
          store: {{kind: battery, capacity_kwh: 10, max_kw: 40, soc: 1}}
        {EMS}
    """)
    assert result.kpis["demand_cost"] == near(150)


def test_a_new_month_has_a_new_peak_and_a_timed_charge_spares_other_hours():
    """January's 30 kW are free to use, so the battery fills then, and February imports nothing in its billed hours."""
    result = run(f"""
        time: {{start: 2024-01-31 22:00, duration: 5h, step: 1h}}
        market: {{buy_per_kwh: [0.3, 0.3, 0.1, 0.1, 0.1], demand_charges: [{{per_kw: 10, hours: ["22:00", "02:00"]}}]}}
        devices:
          site: {{kind: load, demand_kw: [30, 10, 10, 10, 90]}}
          store: {{kind: battery, capacity_kwh: 20, max_kw: 20, soc: 0}}
        {EMS}
    """)
    assert values(result, "grid", "p_kw") == near([30, 30, 0, 0, 90])


def test_with_a_days_horizon_a_higher_peak_is_taken_where_it_gains_on_every_day():
    """A kW more costs 4, and moves 12 kWh a day from 0.2 to 0.1. At best 20 kW cost 80, and each day 24."""
    scenario = {
        "time": {"start": "2024-01-01", "duration": "20d", "step": "6h"},
        "market": {"buy_per_kwh": {"values": [0.1, 0.1, 0.2, 0.2], "repeat": True}, "demand_charges": [{"per_kw": 4}]},
        "devices": {
            "site": {"kind": "load", "demand_kw": 10},
            "store": {"kind": "battery", "capacity_kwh": 120, "max_kw": 10, "soc": 0},
        },
        "agents": {"ems": {"kind": "economic_mpc"}},
    }
    assert 560 - 1e-6 <= cosim.run(scenario).kpis["cost"] <= 560 * 1.03
    one_dear_day = {"market.buy_per_kwh": [0.1] * 10 + [0.3] * 2 + [0.1] * 68}
    assert cosim.run(scenario, overrides=one_dear_day).kpis["peak_import_kw"] == near(10)


@pytest.mark.parametrize(("tiers", "cost"), [((0.1, 0.3), 1 + 14 * 0.2), ((0.1, 0.15), 1 + 14 * 0.15)])
def test_a_generator_takes_over_where_the_next_tier_is_dearer(tiers, cost):
    tariff = {"energyratestructure": [[{"rate": tiers[0], "max": 10}, {"rate": tiers[1]}]]}
    scenario = f"""
        time: {{start: 2024-01-01, duration: 1d, step: 4h}}
        market: {{tariff: rate.json}}
        devices:
          site: {{kind: load, demand_kw: 1}}
          engine: {{kind: generator, max_kw: 1, cost_per_kwh: 0.2}}
        {EMS}
    """
    assert run(scenario, {"rate.json": json.dumps(tariff)}).kpis["cost"] == near(cost)


def test_under_net_metering_no_fuel_is_burnt_for_a_credit_that_lapses():
    """The generator is cheaper than the tariff, and makes the site's 24 kWh and no more."""
    scenario = f"""
        time: {{start: 2024-01-01, duration: 1d, step: 4h}}
        market: {{tariff: rate.json}}
        devices:
          site: {{kind: load, demand_kw: 1}}
          engine: {{kind: generator, max_kw: 5, cost_per_kwh: 0.2}}
        {EMS}
    """
    tariff = {"energyratestructure": [[{"rate": 0.3}]], "dgrules": "Net Metering"}
    assert run(scenario, {"rate.json": json.dumps(tariff)}).kpis["cost"] == near(4.8)


def test_a_plan_refills_the_reserve_as_fast_as_the_import_limit_allows():
    result = run(f"""
        time: {{start: 2024-01-01, duration: 1d, step: 1h}}
        grid: {{max_import_kw: 2.25}}
        market: {{buy_per_kwh: {{default: 0.4, periods: [{{hours: ["21:00", "24:00"], value: 0.1}}]}}}}
        devices:
          home: {{kind: load, demand_kw: 2}}
          store: {{kind: battery, capacity_kwh: 10, max_kw: 5, soc: 0, reserve_soc: 0.5}}
        {EMS}
    """)
    assert (values(result, "store", "p_kw"), result.warnings) == (near([0.25] * 20 + [0] * 4), [])


def test_a_trip_is_charged_for_in_the_cheap_stay_before_it():
    """It comes at 02:00 with 15 kWh. Both stays end at 20, with a trip of 10 between them: 15 kWh at 0.1."""
    result = run(f"""
        time: {{start: 2024-01-01, duration: 8h, step: 1h}}
        market: {{buy_per_kwh: {{values: [0.1, 0.4], step: 4h}}}}
        devices:
          car:
            {{kind: ev, capacity_kwh: 50, max_kw: 11, soc: 0.4, sessions: [
              {{arrive: 2024-01-01 02:00, leave: 2024-01-01 04:00, trip_kwh: 5, target_soc: 0.4}},
              {{arrive: 2024-01-01 05:00, leave: 2024-01-01 08:00, trip_kwh: 10, target_soc: 0.4}}]}}
        {EMS}
    """)
    assert (result.kpis["cost"], result.kpis["missed_kwh"]) == near((1.5, 0))


def test_two_chargers_with_a_least_power_take_turns_under_a_limit():
    result = run(f"""
        time: {{start: 2024-01-01, duration: 4h, step: 1h}}
        grid: {{max_import_kw: 6}}
        devices:
          car: {{kind: ev, copies: 2, capacity_kwh: 50, max_kw: 11, min_charge_kw: 4,
                routine: {{arrive: "00:00", leave: "04:00", soc: 0.76, target_soc: 1}}}}
        {EMS}
    """)
    assert (sorted(values(result, "car_1", "p_kw")), result.warnings) == (near([0, 0, 6, 6]), [])


def test_cheap_loads_are_shed_by_their_worth_and_only_during_the_outage():
    """The planner expects no end. Its 6 kWh carry the fridge for 4 h and the lights for 2, and never the sauna."""
    result = run("""
        time: {start: 2024-01-01, duration: 4h, step: 30min}
        events: [{kind: grid_outage, at: 2024-01-01, for: 210min}]
        devices:
          fridge: {kind: load, demand_kw: 1, unserved_per_kwh: 100}
          lights: {kind: load, demand_kw: 1}
          sauna: {kind: load, demand_kw: 3, unserved_per_kwh: 1}
          store: {kind: battery, capacity_kwh: 6, max_kw: 9, soc: 1}
        agents: {ems: {kind: economic_mpc, step: 1h}}
    """)
    assert values(result, "fridge", "unserved_kw") == near([0] * 8)
    assert values(result, "lights", "unserved_kw") == near([0] * 4 + [1] * 3 + [0])
    assert values(result, "sauna", "unserved_kw") == near([3] * 7 + [0])
    assert any(warning.startswith("sauna") and "not served" in warning for warning in result.warnings)


def test_a_fleet_with_a_least_power_meets_its_targets_near_the_least_peak():
    """Six cars need 120 kWh in ten hours, which no peak below 12 kW gives. Trickling at 2 kW each is ruled out."""
    result = run("""
        time: {start: 2024-01-01, duration: 10h, step: 1h}
        market: {demand_charges: [{per_kw: 10}]}
        devices:
          car: {kind: ev, copies: 6, capacity_kwh: 50, max_kw: 11, min_charge_kw: 4,
                routine: {arrive: "00:00", leave: "10:00", soc: 0.4, target_soc: 0.8}}
        agents: {ems: {kind: economic_mpc, replan: 5h}}
    """)
    assert result.warnings == []
    assert 12 - 1e-6 <= result.kpis["peak_import_kw"] <= 12 + 4


@pytest.mark.parametrize("size", ["capacity_kwh", "max_kw"])
def test_a_battery_of_no_size_is_planned_for_days_under_a_demand_charge(size):
    site = """
        time: {start: 2024-01-01, duration: 3d, step: 6h}
        market: {buy_per_kwh: 0.1, demand_charges: [{per_kw: 10}]}
        devices:
          shop: {kind: load, demand_kw: 5}
          store: {kind: battery, capacity_kwh: 10, max_kw: 10}
        agents: {ems: {kind: economic_mpc}}
    """
    assert run(site, overrides={f"devices.store.{size}": 0}).kpis["cost"] == near(0.1 * 5 * 72 + 10 * 5)
