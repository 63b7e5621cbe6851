"""SCADA, the LEMS and the local controllers. At 1.05 pu the weak feeder's end takes 96.153 kW, by pandapower."""

import numpy as np
import pytest

from cosim.scenario.loader import load
from support import near, refusal, run, values, write

TAKES_KW = 96.153
FEEDER = """
    time: {start: 2024-06-01 12:00, duration: 30min, step: 1min}
    grid: {network: FEEDER, vm_min_pu: 0.95, vm_max_pu: 1.05}
    market: {buy_per_kwh: 0.2, sell_per_kwh: 0.1}
"""
ROOF = "roof: {kind: pv, bus: end, available_kw: 150}"
CHAIN = """
      scada: {kind: scada, parent: gems}
      lems: {kind: lems, parent: scada}
      lc: {kind: local_controller, parent: lems}
      tc: {kind: local_controller, parent: lc}
"""
ARBITRAGE = """
    time: {start: 2024-01-01, duration: 1h, step: 5min}
    market: {buy_per_kwh: {values: [0.1, 0.3], step: 30min}, sell_per_kwh: {values: [0.1, 0.3], step: 30min}}
    devices:
      store: {kind: battery, capacity_kwh: 5, max_kw: 10, soc: 0}
    agents:
      gems: {kind: gems, step: 30min}
"""


def feeder(devices, agents, more=""):
    return run(f"{FEEDER}    devices: {{{devices}}}\n    {more}\n    agents:\n      {agents}")


def test_the_lems_shares_a_forecast_error_by_the_room_of_its_batteries():
    result = run("""
        time: {start: 2024-01-01, duration: 20min, step: 1min}
        devices:
          farm: {kind: load, demand_kw: {values: [4, 16], step: 10min}}
          big: {kind: battery, capacity_kwh: 100, max_kw: 20, final_soc: 0.5}
          small: {kind: battery, capacity_kwh: 100, max_kw: 10, final_soc: 0.5}
        agents:
          gems: {kind: gems, step: 20min}
          lems: {kind: lems, parent: gems}
    """)
    assert values(result, "big", "p_kw") == near([4] * 10 + [-4] * 10)
    assert values(result, "grid", "p_kw") == near([10] * 20)


SWINGS = """
    time: {start: 2024-01-01, duration: 1h, step: 15min}
    market: {buy_per_kwh: 0.3}
    devices:
      farm: {kind: load, demand_kw: [10, 10, 10, 2]}
      roof: {kind: pv, available_kw: 1}
      store: {kind: battery, capacity_kwh: 20, max_kw: 3, soc: 0.5, final_soc: 0.5, MORE}
    agents:
      ems: {kind: economic_mpc, step: 1h}
      lems: {kind: lems, parent: ems, step: STEP}
"""


def test_the_lems_discharges_no_more_than_the_battery_can_charge_again_by_the_end():
    """The mean demand is 8 kW, which asks for -2, -2, -2 and 6 kW. The last is cut to 3, so the third must be 1."""
    result = run(SWINGS.replace("MORE", "efficiency: 1").replace("STEP", "15min"))
    assert values(result, "store", "p_kw") == near([-2, -2, 1, 3])


@pytest.mark.parametrize("step", ["5min", "15min", "20min"])
@pytest.mark.parametrize("more", ["efficiency: 0.9", "step: 20min", "charge_from_grid: false"])
def test_a_battery_below_a_lems_meets_its_final_soc(more, step):
    result = run(SWINGS.replace("MORE", more).replace("STEP", step))
    assert values(result, "store", "soc")[-1] > 0.5 - 1e-6


@pytest.mark.parametrize("below", [CHAIN, "\n      lems: {kind: lems, parent: gems}"])
def test_the_lems_holds_the_voltage_in_the_minute_in_which_the_sun_beats_the_plan(below):
    roof = "roof: {kind: pv, bus: end, available_kw: {values: [20, 150], step: 15min}}"
    result = feeder(roof, "gems: {kind: gems, step: 30min}" + below)
    assert values(result, "roof", "p_kw") == near([-20] * 15 + [-TAKES_KW] * 15, 0.01)
    assert result.warnings == []


def test_the_lems_works_without_a_parent():
    assert values(feeder(ROOF, "lems: {kind: lems}"), "roof", "p_kw") == near([-TAKES_KW] * 30, 0.01)


def test_two_areas_on_one_feeder_settle_at_the_limit():
    roofs = ", ".join(f"{name}: {{kind: pv, bus: end, available_kw: 75}}" for name in "ab")
    result = feeder(roofs, "la: {kind: lems, devices: [a]}\n      lb: {kind: lems, devices: [b]}")
    assert values(result, "bus:2", "vm_pu")[5:] == near([1.05] * 25, 2e-4)


def test_volt_watt_holds_the_voltage_without_a_plan_and_does_not_swing():
    vm_pu = np.array(values(feeder(ROOF, "lc: {kind: local_controller}"), "bus:2", "vm_pu"))
    assert vm_pu.min() > 1.04 and vm_pu.max() < 1.05
    assert np.ptp(vm_pu[3:]) < 1e-5


def test_volt_watt_holds_a_plant_that_is_far_too_large_for_its_feeder():
    result = feeder(ROOF.replace("150", "900"), "lc: {kind: local_controller}")
    assert 1.04 < result.kpis["vm_max_pu"] < 1.05


def test_volt_var_comes_before_volt_watt():
    router = "router: {kind: battery, bus: end, capacity_kwh: 1, max_kw: 0, inverter_kva: 80}"
    result = feeder(f"{ROOF.replace('150', '95')}, {router}", "lc: {kind: local_controller}")
    assert result.kpis["curtailed_kwh"] == 0
    assert min(values(result, "router", "q_kvar")) > 1


def test_the_rule_lifts_a_low_voltage():
    router = "router: {kind: battery, bus: end, capacity_kwh: 100, max_kw: 50, inverter_kva: 50}"
    result = feeder(f"farm: {{kind: load, bus: end, demand_kw: 120}}, {router}", "lc: {kind: local_controller}")
    assert min(values(result, "bus:2", "vm_pu")[1:]) > 0.95
    assert max(values(result, "router", "p_kw")) < 0


def test_many_controllers_on_one_feeder_settle():
    roofs = ", ".join(f"r{n}: {{kind: pv, bus: end, available_kw: 25}}" for n in range(6))
    agents = "\n      ".join(f"c{n}: {{kind: local_controller, devices: [r{n}]}}" for n in range(6))
    vm_pu = np.array(values(feeder(roofs, agents), "bus:2", "vm_pu"))
    assert vm_pu[10:].min() > 1.04 and vm_pu[1:].max() < 1.0501


def test_a_local_controller_protects_the_grid_from_a_plan_that_ignores_the_voltage():
    agents = "gems: {kind: gems, step: 30min, stages: [economic]}\n      lc: {kind: local_controller, parent: gems}"
    vm_pu = values(feeder(ROOF, agents), "bus:2", "vm_pu")
    assert vm_pu[0] == near(1.0758)
    assert min(vm_pu) > 1.04 and max(vm_pu[1:]) < 1.0501


@pytest.mark.parametrize("agent", ["gems", "scada", "lems", "lc", "tc"])
def test_the_plan_is_carried_through_any_broken_link(agent):
    result = run(
        f"{ARBITRAGE}{CHAIN}    events: [{{kind: link_outage, agent: {agent}, at: 2024-01-01 00:10, for: 1h}}]"
    )
    assert values(result, "store", "p_kw") == near([10] * 6 + [-10] * 6)
    assert any(line.startswith("scada") and "alarm" in line for line in result.warnings)


def test_a_late_link_delays_only_the_first_plan():
    event = "{kind: link_delay, agent: scada, delay: 5min, at: 2024-01-01, for: 1h}"
    result = run(f"{ARBITRAGE}{CHAIN}    events: [{event}]")
    assert values(result, "store", "p_kw")[:6] == near([0, 0, 10, 10, 10, 10])


@pytest.mark.parametrize(("agent", "seconds"), [("gems", 1), ("scada", 2), ("tc", 1)])
def test_a_plan_that_is_a_second_late_costs_a_second_each_time_that_it_crosses_the_link(agent, seconds):
    event = f"{{kind: link_delay, agent: {agent}, delay: 1s, at: 2024-01-01, for: 1h}}"
    result = run(f"{ARBITRAGE}{CHAIN}    events: [{event}]")
    assert values(result, "store", "p_kw")[:6] == near([10 * (1 - seconds / 300), 10, 10, 10, 10, 10])
    assert values(result, "store", "p_kw")[6:] == near([-10] * 6, 0.1)
    assert not result.warnings


def test_scada_names_a_silent_agent_far_below_it():
    result = run(f"{ARBITRAGE}{CHAIN}    events: [{{kind: link_outage, agent: tc, at: 2024-01-01 00:10, for: 5min}}]")
    assert result.warnings == ["scada, 2024-01-01 00:10 UTC: alarm: no report arrives from tc"]
    assert values(result, "scada", "reported_kw")[1] == near(10)


def test_scada_raises_an_alarm_with_the_bus_and_shows_it_in_the_report(tmp_path):
    run(f"{FEEDER}    devices: {{{ROOF}}}\n    agents: {{scada: {{kind: scada}}}}", out=tmp_path)
    alarm = "scada, 2024-06-01 12:01 UTC: alarm: past vm_max_pu of 1.05: bus:2 (end) is at 1.0758 pu"
    assert alarm in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_rule_overrules_the_plan_below_for_as_long_as_it_holds():
    rule = "{watch: store, attribute: soc, above: 0.4, set: {store: {p_kw: -6}}, hold: 10min}"
    result = run(ARBITRAGE + CHAIN.replace("parent: gems", f"parent: gems, rules: [{rule}]"))
    assert values(result, "store", "p_kw")[:6] == near([10, 10, 10, -6, -6, 10])
    assert "alarm: soc of store is 0.5, above 0.4" in result.warnings[0]


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        ("{watch: stor, attribute: soc, above: 1}", "there is no device, bus or branch 'stor'"),
        ("{watch: grid, attribute: soc, above: 1}", "grid has no measurement 'soc'"),
        ("{watch: store, attribute: sok, above: 1}", "store has no measurement 'sok'. Did you mean 'soc'?"),
        ("{watch: grid, attribute: p_kw}", "needs `above` or `below`"),
        ("{watch: grid, attribute: p_kw, above: 1, set: {store: {kw: 1}}}", "store takes no 'kw'"),
    ],
)
def test_a_wrong_rule_is_refused(rule, cause):
    assert cause in refusal(f"{ARBITRAGE}      scada: {{kind: scada, parent: gems, rules: [{rule}]}}")


@pytest.mark.parametrize(
    ("rule", "doubt"),
    [
        ("{watch: store, attribute: soc, below: 20}", "Did you mean 0.2?"),
        ("{watch: 'bus:2', attribute: vm_pu, above: 105}", "Did you mean 1.05?"),
        ("{watch: 'line:0', attribute: loading_percent, above: 0.8}", "Did you mean 80?"),
        ("{watch: grid, attribute: p_kw, above: 80, set: {home: {curtail: 50}}}", "Did you mean 0.5?"),
        ("{watch: own, attribute: heat, above: 80}", "'heat' in its first step. Did you mean 'heat_kw'?"),
        ("{watch: home, attribute: unserved_kw, above: 80}", None),
    ],
)
def test_a_doubtful_rule_is_warned_of_before_the_run(rule, doubt):
    own = "import cosim\nclass Own(cosim.Model):\n def step(self, setpoint, hours): return {'p_kw': 1, 'heat_kw': 3}"
    scenario = f"""{FEEDER}
    devices:
      store: {{kind: battery, bus: end, capacity_kwh: 5, max_kw: 10}}
      home: {{kind: load, bus: end, demand_kw: 1}}
      own: {{kind: own.py:Own, bus: end}}
    agents: {{scada: {{kind: scada, rules: [{rule}]}}}}
    """
    warnings = load(write(scenario, {"own.py": own})).warnings
    assert [text.endswith(doubt) for text in warnings] == [True] * bool(doubt)


def test_a_child_of_another_kind_gets_a_plan_whose_states_match_its_powers():
    probe = """
        import cosim

        class Probe(cosim.Agent):
            def report(self, seen):
                return "anything"

            def control(self, seen):
                plan = seen.from_parent
                soc = plan.states["store"]["soc"]
                seen.record(stored_kwh=5 * (soc[1] - soc[0]), planned_kwh=plan.power_kw["store"][0] * seen.hours)
                return plan.setpoints_at(seen.span.start, seen.site.devices)
    """
    result = run(
        ARBITRAGE + CHAIN.replace("local_controller, parent: lc", "probe.py:Probe, parent: lc"), {"probe.py": probe}
    )
    for record in ("stored_kwh", "planned_kwh"):
        assert values(result, "tc", record) == near([10 / 12] * 6 + [-10 / 12] * 6)
