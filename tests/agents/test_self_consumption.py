"""Self-consumption, by hand."""

from support import near, run, values


def test_it_sees_cars_and_losses_of_the_battery_and_keeps_the_reserve():
    """The surplus of 6 is held to 5, and stores 4. The car then takes 3 an hour, and 5 kWh give 4."""
    result = run("""
        time: {start: 2024-06-01, duration: 3h, step: 1h}
        devices:
          roof: {kind: pv, available_kw: [6, 0, 0]}
          car: {kind: ev, capacity_kwh: 50, max_kw: 3,
                routine: {arrive: "01:00", leave: "09:00", soc: 0.5, target_soc: 0.8}}
          store: {kind: battery, capacity_kwh: 10, max_kw: 5, efficiency: 0.8, soc: 0.3, reserve_soc: 0.2}
        agents: {inverter: {kind: self_consumption}}
    """)
    assert values(result, "grid", "p_kw") == near([-1, 0, 2])


def test_two_of_them_do_not_both_answer_the_same_surplus():
    result = run("""
        time: {start: 2024-06-01, duration: 2h, step: 1h}
        devices:
          home: {kind: load, demand_kw: 2}
          roof: {kind: pv, available_kw: [6, 0]}
          a: {kind: battery, capacity_kwh: 10, max_kw: 6, soc: 0}
          b: {kind: battery, capacity_kwh: 10, max_kw: 2, soc: 0}
        agents: {one: {kind: self_consumption, devices: [a]}, other: {kind: self_consumption, devices: [b]}}
    """)
    assert values(result, "grid", "p_kw") + values(result, "b", "p_kw")[:1] == near([0, 0, 1])


def test_it_refills_the_reserve_within_the_import_limit():
    result = run("""
        time: {start: 2024-06-01, duration: 3h, step: 1h}
        grid: {max_import_kw: 5}
        devices:
          home: {kind: load, demand_kw: 2}
          store: {kind: battery, capacity_kwh: 10, max_kw: 5, soc: 0, reserve_soc: 0.5}
        agents: {inverter: {kind: self_consumption}}
    """)
    assert values(result, "grid", "p_kw") == near([5, 4, 2])


def test_under_a_planner_a_wrong_forecast_leaves_no_full_battery_idle():
    """The planner expects no demand, and selling is worth nothing."""
    scenario = """
        time: {start: 2024-06-01, duration: 2h, step: 1h}
        market: {buy_per_kwh: 0.3}
        forecast: {given: {home.demand_kw: 0}}
        devices:
          home: {kind: load, demand_kw: 4}
          store: {kind: battery, capacity_kwh: 10, max_kw: 5, soc: 1, wear_cost_per_kwh: 0.01}
        agents:
          ems: {kind: economic_mpc}
    """
    assert run(scenario).kpis["import_kwh"] == near(8)
    assert run(scenario + "      inverter: {kind: self_consumption, parent: ems}").kpis["import_kwh"] == near(0)


LATE = """
    time: {start: 2024-06-01, duration: 6h, step: 1h}
    market: {buy_per_kwh: 0.2, demand_charges: [{per_kw: 10}]}
    sensors: {foresight: false}
    devices:
      ovens: {kind: load, demand_kw: [2, 2, 14, 2, 2, 14]}
      store: {kind: battery, capacity_kwh: 20, max_kw: 10, soc: 0}
    agents:
      ems: {kind: economic_mpc}
      inverter: {kind: self_consumption, parent: ems}
"""


def test_a_late_meter_does_not_undo_a_plan_that_foresaw_the_jump():
    """36 kWh in 6 h are 6 kW throughout. By the last step alone the battery would charge into the 14 kW."""
    assert values(run(LATE), "grid", "p_kw") == near([6] * 6)


def test_a_late_meter_stops_following_changes_that_do_not_come_true():
    """The demand is a steady 4 kW. After the first false change it knows that, and covers just the demand."""
    result = run("""
        time: {start: 2024-06-01, duration: 5h, step: 1h}
        market: {buy_per_kwh: 0.2}
        sensors: {foresight: false}
        forecast: {given: {home.demand_kw: [4, 7, 4, 7, 4]}}
        devices:
          home: {kind: load, demand_kw: 4}
          store: {kind: battery, capacity_kwh: 100, max_kw: 10, soc: 1}
        agents:
          ems: {kind: economic_mpc}
          inverter: {kind: self_consumption, parent: ems}
    """)
    assert values(result, "store", "p_kw") == near([-4, -7, -4, -4, -4])
