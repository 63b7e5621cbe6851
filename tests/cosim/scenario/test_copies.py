"""Many devices in a few lines."""

import pytest

from cosim.scenario.loader import load
from support import ROOT, SHARED_DATA, near, needs_shared_data, refusal, run, values, write

COPIES = """
    time: {start: 2024-01-01, duration: 1h, step: 1h}
    devices:
      home: {kind: load, copies: 3, demand_kw: 2}
      store: {kind: battery, copies: 2, capacity_kwh: 10, max_kw: 1}
    agents:
      ems: {kind: economic_mpc, devices: [store]}
"""
BUSES = f"""
    time: {{start: 2024-01-01, duration: 1min, step: 30s}}
    grid: {{network: {ROOT / "configs/balancing/case9_kw.json"}, own_loads: false}}
    each_load_bus:
      devices:
        home: {{kind: load, per_household: 1, demand_kw: 0.5}}
        roof: {{kind: pv, per_household: 0.25, available_kw: 1}}
        store: {{kind: battery, capacity_kwh: 42, max_kw: 15}}
      agents:
        microgrid: {{kind: microgrid_controller, parent: balancer, plan_from_forecast: true}}
    agents:
      balancer: {{kind: balancer}}
"""


def test_copies_are_numbered_and_listed_by_one_name():
    scenario = load(write(COPIES))
    assert list(scenario.devices) == ["home_1", "home_2", "home_3", "store_1", "store_2"]
    assert scenario.agents["ems"].devices == ["store_1", "store_2"]


def test_each_copy_runs_by_itself():
    outage = {"kind": "device_outage", "device": "home_2", "at": "2024-01-01", "for": "30min"}
    result = run(COPIES, overrides={"agents": None, "events": [outage]})
    assert [values(result, f"home_{number}", "p_kw")[0] for number in (1, 2, 3)] == near([2, 1, 2])


def test_each_load_bus_gets_its_households_and_its_agent():
    result = run(BUSES)
    # Loads of 90, 100 and 125 kW make 100, 111 and 138 households, with 25, 28 and 35 roofs.
    planned_kw = [values(result, f"microgrid_{bus}", "market_kw")[0] for bus in (4, 6, 8)]
    assert planned_kw == near([50 - 25, 55.5 - 28, 69 - 35])
    assert {"home_8_138", "store_8"} <= result.recorded.keys()


def test_a_baseline_without_agents_drops_those_at_the_buses_too():
    assert run(BUSES, overrides={"baseline": {}}).baseline["load_kwh"] == near(349 * 0.5 / 60)


@pytest.mark.parametrize(
    ("grid", "kw", "microgrids", "households"),
    [
        ({"pandapower": "case9"}, 900, 3, 349),
        ({"pandapower": "case14"}, 900, 11, 283),
        ({"pandapower": "case57"}, 900, 41, 1312),
        pytest.param(str(SHARED_DATA / "cineldi_mv.m"), 0.9, 54, 7092, marks=needs_shared_data),
    ],
)
def test_the_papers_grids_have_the_households_of_its_first_table(grid, kw, microgrids, households):
    scenario = load(write(BUSES), {"grid.network": grid, "each_load_bus.kw_per_household": kw})
    assert len(scenario.children["balancer"]) == microgrids
    assert sum(device.kind == "load" for device in scenario.devices.values()) == households


@pytest.mark.parametrize(
    ("scenario", "old", "new", "message"),
    [
        (COPIES, "demand_kw: 2", "demand: 2", ":3: devices.home.demand is not a known key"),
        (COPIES, "copies: 3", "copies: 2.5", ":3: devices.home.copies is 2.5; it must be a whole number"),
        (COPIES, "copies: 3", "copies: 999999", ":3: devices.home: brings the scenario to 1,000,001 devices"),
        (COPIES, "store: {kind: battery, copies: 2,", "home_2: {kind: battery,", ":3: devices.home has a copy called"),
        (BUSES, "max_kw: 15", "max_kw: -15", ":7: each_load_bus.devices.store.max_kw is -15"),
        (BUSES, "max_kw: 15", "max_kw: 15, bus: 2", ":7: each_load_bus.devices.store has a `bus`"),
        (BUSES, "parent: balancer", "parent: balance", ":9: each_load_bus.agents.microgrid.parent: there is no agent"),
        (BUSES, ", plan_from_forecast: true", "", ":9: each_load_bus.agents.microgrid needs `planned_exchange_kw`"),
        (BUSES, "per_household: 1,", "per_household: 9000,", ":5: each_load_bus.devices.home: brings the scenario to"),
    ],
)
def test_a_mistake_is_told_once_at_the_line_where_it_was_written(scenario, old, new, message):
    text = refusal(scenario.replace(old, new).replace(", devices: [store]", ""))
    assert message in text
    assert len(text.splitlines()) == 1


def test_load_buses_need_a_network():
    assert "each_load_bus needs a `grid.network` with a load" in refusal(BUSES, overrides={"grid": None})
