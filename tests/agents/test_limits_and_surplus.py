"""Control wastes nothing, and rules keep to the limits of the connection. Expected values are by hand."""

import runpy

import pytest

from support import ROOT, command, near, run, values, write

PLANNERS = ["economic_mpc", "gems", "islanded_mpc"]
RULES = ["scada", "lems", "local_controller", "self_consumption"]
TOWER = "{kind: water_tower, min_m3: 10, max_m3: 100, pump_kw: 2.725, head_m: 100, efficiency: 1, "


@pytest.mark.parametrize("planner", PLANNERS)
@pytest.mark.parametrize("grid", ["{max_export_kw: 0}", "{islanded: true}", "{}"])
def test_a_surplus_that_earns_nothing_is_stored_at_once(planner, grid):
    result = run(f"""
        time: {{start: 2024-06-01, duration: 3h, step: 1h}}
        grid: {grid}
        market: {{buy_per_kwh: 0.3}}
        devices:
          roof: {{kind: pv, available_kw: 5}}
          store: {{kind: battery, capacity_kwh: 6, max_kw: 5, soc: 0, efficiency: 0.8}}
        agents: {{ems: {{kind: {planner}}}}}
    """)
    assert values(result, "store", "p_kw") == near([5, 2.5, 0], 1e-3)


VALUED = """
    time: {start: 2024-06-01, duration: 2h, step: 1h}
    market: {buy_per_kwh: [0.1, 0.3], stored_per_kwh: 0.2}
    agents: {ems: {kind: economic_mpc, horizon: 1h}}
    devices:
      car:
        kind: ev
        capacity_kwh: 50
        max_kw: 10
        soc: 0.2
        sessions:
          - {arrive: 2024-06-01 00:00, leave: 2024-06-01 01:00, soc: 0.2, target_soc: 0.2}
"""


def test_a_car_is_charged_for_the_worth_of_what_it_holds_at_the_end():
    kpis = run(VALUED).kpis
    assert (kpis["cost"], kpis["adjusted_cost"]) == near((1, 1 - 10 * 0.2))


def test_a_car_is_not_charged_for_energy_that_its_next_arrival_forgets():
    again = "          - {arrive: 2024-06-01 01:30, leave: 2024-06-01 02:00, soc: 0.2, target_soc: 0.2}"
    assert run(VALUED + again).kpis["adjusted_cost"] == near(0)


EXPORTER = """
    time: {start: 2024-06-01, duration: 1h, step: 1h}
    market: {buy_per_kwh: 0.3, sell_per_kwh: 0.1}
    devices:
      roof: {kind: pv, available_kw: 10}
      store: {kind: battery, capacity_kwh: 20, max_kw: 10, soc: 0, efficiency: 0.8}
    agents: {ems: {kind: self_consumption}}
"""


def test_a_comparison_says_when_its_ranking_depends_on_the_value_of_stored_energy():
    """The rule stores 8 kWh and forgoes 1 of sales, so the two are level at 0.125."""
    with_baseline = EXPORTER + "    baseline: {title: no control}"
    (warning,) = run(with_baseline).warnings
    assert "this run is ahead of no control at 0.3 per kWh, and they are level at 0.125" in warning
    assert run(with_baseline, overrides={"market.stored_per_kwh": 0.3}).warnings == []
    path = write(EXPORTER)
    done = command("compare", path, "--agent", "none", "--agent", "self_consumption", cwd=path.parent)
    assert "they are level at 0.125" in done.stderr


def test_undelivered_water_counts_once():
    """The pump lifts 10 of the 14 m³ an hour. In the outage the 10 count as unserved, and the other 4 as missed."""
    kpis = run(f"""
        time: {{start: 2024-06-01, duration: 3h, step: 1h}}
        devices: {{tower: {TOWER}volume_m3: 10, demand_m3_per_h: 14}}}}
        events: [{{kind: grid_outage, at: 2024-06-01 01:00, for: 1h}}]
    """).kpis
    assert (kpis["unserved_kwh"], kpis["missed_kwh"]) == near((2.725, 3 * 4 * 0.2725))


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_without_a_planner_holds_the_limits_with_its_store_first_and_then_with_the_rest(rule):
    """The store takes 3 of the 16 kW too many, and PV is cut. Then it gives them back, and the car is slowed."""
    result = run(f"""
        time: {{start: 2024-06-01, duration: 2h, step: 1h}}
        grid: {{max_import_kw: 6, max_export_kw: 4}}
        devices:
          roof: {{kind: pv, available_kw: [20, 0]}}
          store: {{kind: battery, capacity_kwh: 3, max_kw: 5, soc: 0}}
          car: {{kind: ev, capacity_kwh: 50, max_kw: 11,
                 sessions: [{{arrive: 2024-06-01 01:00, leave: 2024-06-01 09:00, soc: 0.2, target_soc: 0.8}}]}}
        agents: {{ems: {{kind: {rule}}}}}
    """)
    assert values(result, "grid", "p_kw") + values(result, "car", "p_kw") == near([-4, 6, 0, 9])


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_holds_a_limit_in_kva_that_a_wrong_forecast_would_break(rule):
    """Beside 6 kvar, 10 kVA leave 8 kW, which the motor alone takes. The plan expected none of it."""
    result = run(f"""
        time: {{start: 2024-06-01, duration: 2h, step: 1h}}
        grid: {{max_exchange_kva: 10}}
        market: {{buy_per_kwh: [0.1, 0.3], sell_per_kwh: [0, 0.25]}}
        forecast: {{given: {{motor.demand_kw: 0}}}}
        devices:
          motor: {{kind: load, demand_kw: [8, 0], power_factor: 0.8}}
          store: {{kind: battery, capacity_kwh: 20, max_kw: 10, soc: 0}}
        agents: {{ems: {{kind: economic_mpc}}, below: {{kind: {rule}, parent: ems}}}}
    """)
    assert values(result, "grid", "p_kw")[0] == near(8)


def test_two_rules_share_one_correction():
    result = run("""
        time: {start: 2024-06-01, duration: 1h, step: 1h}
        grid: {max_export_kw: 15}
        devices: {a: {kind: pv, available_kw: 20}, b: {kind: pv, available_kw: 10}}
        agents: {one: {kind: local_controller, devices: [a]}, other: {kind: scada, devices: [b]}}
    """)
    assert values(result, "a", "p_kw") + values(result, "b", "p_kw") == near([-10, -5])


@pytest.mark.parametrize("step", ["5min", "20min", "1h", "2h"])
@pytest.mark.parametrize("rule", ["scada", "self_consumption"])
def test_a_rule_at_any_step_carries_out_a_plan_that_switches_inside_it(rule, step):
    """The car needs all that the limit leaves: 9 and 2 kW by turns."""
    result = run(f"""
        time: {{start: 2024-06-01, duration: 2h, step: 15min}}
        grid: {{max_import_kw: 10}}
        devices:
          oven: {{kind: load, demand_kw: {{values: [1, 8], repeat: true}}}}
          car: {{kind: ev, capacity_kwh: 100, max_kw: 11,
                 sessions: [{{arrive: 2024-06-01 00:00, leave: 2024-06-01 02:00, soc: 0.2, target_soc: 0.31}}]}}
        agents:
          ems: {{kind: economic_mpc, step: 30min, horizon: 30min}}
          below: {{kind: {rule}, parent: ems, step: {step}}}
    """)
    assert values(result, "car", "p_kw") == near([9, 2] * 4)


@pytest.mark.parametrize("grid_step", ["1h", "5min"])
def test_switch_control_lets_a_tank_run_down_before_it_breaks_the_import_limit(grid_step):
    """It would level the draw by pumping in the first hour, in which the limit leaves no room."""
    result = run(f"""
        time: {{start: 2024-06-01, duration: 2h, step: 1h}}
        grid: {{max_import_kw: [1, 10], step: {grid_step}}}
        devices:
          home: {{kind: load, demand_kw: [1, 5]}}
          tower: {TOWER}volume_m3: 15, demand_m3_per_h: 5}}
        agents: {{ems: {{kind: switch_control}}}}
    """)
    assert values(result, "tower", "p_kw") == near([0, 2.725 / 2], 0.01)


def test_a_planner_that_has_been_wrong_leaves_a_margin_below_the_peak():
    """The demand is 10 kW above its forecast in every second hour. Charging up to the peak of 40 by it would set 50."""
    result = run(f"""
        time: {{start: 2024-06-01, duration: 16h, step: 1h}}
        market: {{buy_per_kwh: {[0.3] * 12 + [0.1, 0.1, 0.5, 0.5]}, demand_charges: [{{per_kw: 10}}]}}
        sensors: {{foresight: false}}
        forecast: {{given: {{shop.demand_kw: {[40] + [20] * 15}}}}}
        devices:
          shop: {{kind: load, demand_kw: {[40, 30] + [20, 30] * 7}}}
          store: {{kind: battery, capacity_kwh: 40, max_kw: 20, soc: 0}}
        agents:
          ems: {{kind: economic_mpc}}
    """)
    assert result.kpis["peak_import_kw"] == near(40)
    assert sum(values(result, "store", "p_kw")[12:14]) > 1


def test_a_margin_below_the_peak_gives_way_to_a_stores_target():
    result = run("""
        time: {start: 2024-06-01, duration: 4h, step: 1h}
        market: {buy_per_kwh: 0.2, demand_charges: [{per_kw: 10}]}
        sensors: {foresight: false}
        forecast: {given: {shop.demand_kw: 20}}
        devices:
          shop: {kind: load, demand_kw: 20}
          store: {kind: battery, capacity_kwh: 40, max_kw: 20, soc: 0, final_soc: 0.5}
        agents: {ems: {kind: economic_mpc}, inverter: {kind: self_consumption, parent: ems}}
    """)
    assert values(result, "grid", "p_kw") == near([25] * 4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [100, 101])
def test_a_shop_without_foresight_pays_about_as_much_as_without_control_or_less(seed):
    """Without the margins these two paid 10% and 18% more."""
    shops = runpy.run_path(ROOT / "benchmarks" / "planning" / "shops.py")
    assert shops["bill"](seed, "persistence") < 1.01 * shops["bill"](seed, None)
