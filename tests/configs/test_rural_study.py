import cosim
from configs.rural import reproduce
from cosim.scenario.loader import load
from support import near, write

NOON = {"time.start": "2024-05-17 11:00", "time.duration": "2h", "time.step": "5min", "agents.gems.replan": "never"}


def test_both_stages_hold_the_limits_that_the_economic_stage_alone_breaches():
    study = load("rural").as_run
    economic, both = (
        reproduce.run_case((management, 50, NOON | reproduce.overrides_of(study, management, 50)))
        for management in ("economic", "both")
    )
    assert economic["vm_max_pu"] > 1.06
    assert both["vm_min_pu"] >= 0.95 and both["vm_max_pu"] <= 1.05 and both["max_loading_percent"] <= 100
    assert both["fallbacks"] == 0


def test_the_indicators_of_a_day_that_can_be_worked_out_by_hand():
    """The battery gives 9 of its 20 kWh, and loses 1 kWh in doing so and 1 kWh on standby. The loads take 20 kWh."""
    path = write("""
        time: {start: 2024-01-01, duration: 2h, step: 1h}
        grid: {network: FEEDER}
        market: {buy_per_kwh: [0.2, 0.1], sell_per_kwh: -0.1}
        devices:
          house: {kind: load, bus: end, demand_kw: 10, power_factor: 0.8}
          roof: {kind: pv, bus: end, available_kw: [0, 42]}
          store: {kind: battery, bus: end, capacity_kwh: 20, max_kw: 10, max_charge_kw: 0, efficiency: 0.9,
                  standby_kw: 0.5}
        agents: {gems: {kind: gems}}
    """)
    day = reproduce.Day(cosim.run(path), load(path))
    figures = day.of_substations() | day.of_network()
    expected = {"power_factor": 80, "battery_use": 45, "curtailment": 75, "router_losses": 10}
    assert {name: figures[name] for name in expected} == near(expected)
