"""Several microgrids: trades, lines, plans from above, and what fails."""

import numpy as np
import pytest

from support import FEEDER, near, run, values

THREE = """
    time: {start: 2024-01-01, duration: 5min, step: 15s}
    devices:
      press: {kind: load, demand_kw: {values: [4, 16], step: 15s, repeat: true}}
      big: {kind: battery, capacity_kwh: 100, max_kw: 20}
      small: {kind: battery, capacity_kwh: 100, max_kw: 10}
    agents:
      balancer: {kind: balancer, slot: 5min}
      a: {kind: microgrid_controller, parent: balancer, devices: [press], planned_exchange_kw: 10}
      b: {kind: microgrid_controller, parent: balancer, devices: [big], planned_exchange_kw: 0}
      c: {kind: microgrid_controller, parent: balancer, devices: [small], planned_exchange_kw: 0}
"""
CABLE = """
    time: {start: 2024-01-01, duration: 5min, step: 15s}
    grid: {network: FEEDER, max_loading_percent: 50}
    devices:
      press: {kind: load, bus: busbar, demand_kw: {values: [0, 80], step: 15s, repeat: true}}
      farm: {kind: load, bus: end, demand_kw: 70, power_factor: 0.95}
      store: {kind: battery, bus: end, capacity_kwh: 100, max_kw: 60}
    agents:
      balancer: {kind: balancer, slot: 5min}
      near: {kind: microgrid_controller, parent: balancer, devices: [press], planned_exchange_kw: 40}
      far: {kind: microgrid_controller, parent: balancer, devices: [farm, store], planned_exchange_kw: 70}
"""
PLANNED = """
    time: {start: 2024-01-01, duration: 1h, step: 30s}
    market: {buy_per_kwh: {values: [0.1, 0.4], step: 30min}}
    devices:
      homes: {kind: load, demand_kw: {values: [5, 15], step: 30s, repeat: true}}
      store: {kind: battery, capacity_kwh: 4, max_kw: 30, soc: 0.25, soc_min: 0.25, soc_max: 0.75}
      spare: {kind: battery, capacity_kwh: 40, max_kw: 30, wear_cost_per_kwh: 9}
      elsewhere: {kind: load, demand_kw: 7}
    agents:
      ems: {kind: economic_mpc, step: 15min}
      balancer: {kind: balancer, parent: ems}
      north: {kind: microgrid_controller, parent: balancer, devices: [homes, store]}
      south: {kind: microgrid_controller, parent: balancer, devices: [spare]}
"""


def event(kind, at, lasts, **keys):
    return {"events": [{"kind": kind, "at": f"2024-01-01 {at}", "for": lasts, **keys}]}


def test_helpers_give_in_proportion_to_their_flexibility():
    result = run(THREE)
    assert values(result, "balancer", "a_to_b_kw")[:2] == near([4, -4])
    assert values(result, "balancer", "a_to_c_kw")[:2] == near([2, -2])
    assert values(result, "balancer", "b_to_c_kw")[:2] == near([0, 0])
    assert values(result, "a", "market_kw") == near([10] * 20)


@pytest.mark.parametrize(
    "setting", [{"agents.a.partners": ["c"]}, {"agents.a.partners": {"b": 2, "c": 1}}, {"agents.b.reluctance": 1}]
)
def test_a_permitted_or_preferred_partner_is_asked_first(setting):
    result = run(THREE, overrides=setting)
    assert values(result, "balancer", "a_to_c_kw") == near([6, -6] * 10)
    assert values(result, "b", "p2p_kw") == near([0] * 20)


def test_a_helper_spreads_what_its_neighbour_bought_too_little():
    """`a` lacks 1 kW on average, and its swings of 6 kW are all traded."""
    result = run(
        THREE, overrides={"agents.a.planned_exchange_kw": 9, "time.duration": "15min", "agents.balancer.slot": "15min"}
    )
    off_kw = result.series("balancer", "market_kw") - 9
    assert (off_kw.mean(), off_kw.iloc[-20:].tolist()) == (near(1), near([1.2] * 20, 0.25))


def test_a_near_partner_is_asked_first():
    places = {"devices.press.bus": "end", "devices.small.bus": "end", "devices.big.bus": "busbar"}
    result = run(THREE, overrides={"grid.network": str(FEEDER), "agents.balancer.prefer_near": True, **places})
    assert values(result, "balancer", "a_to_c_kw") == near([6, -6] * 10)


@pytest.mark.parametrize("method", ["realtime", "offline"])
def test_a_microgrid_without_partners_turns_to_the_market(method):
    result = run(THREE, overrides={"agents.a.partners": [], "agents.balancer.method": method})
    assert values(result, "a", "market_kw") == near([4, 16] * 10)


@pytest.mark.parametrize("method", ["realtime", "offline"])
@pytest.mark.parametrize(
    "failure",
    [event("link_outage", "00:01", "2min", agent="c"), event("link_delay", "00:01", "2min", agent="c", delay="20s")],
)
def test_a_microgrid_that_is_not_heard_keeps_to_its_own_plan(method, failure):
    result = run(
        THREE, overrides={"agents.balancer.method": method, "agents.balancer.target": "planned_energy", **failure}
    )
    assert values(result, "c", "p2p_kw")[4:12] == [0] * 8
    assert values(result, "c", "market_kw")[4:12] == near([0] * 8, 1e-2)
    assert sum(np.array(values(result, name, "p2p_kw")) for name in "abc") == near([0] * 20)
    assert any("bids of c arrive too late" in text for text in result.warnings) == ("link_delay" in str(failure))


@pytest.mark.parametrize("processes", [False, True])
def test_the_exchange_with_the_market_is_measured_at_the_plant(processes):
    """No controller foresees the outage, which takes 10 kW away for 10 s of the last slice."""
    result = run(
        """
        time: {start: 2024-01-01, duration: 1min, step: 15s}
        devices: {home: {kind: load, demand_kw: 10, step: 1min}}
        agents:
          balancer: {kind: balancer, step: 30s}
          street: {kind: microgrid_controller, parent: balancer, planned_exchange_kw: 10}
        events: [{kind: device_outage, device: home, at: "2024-01-01 00:00:50", for: 1h}]
        """,
        processes=processes,
    )
    assert values(result, "street", "market_kw") == near([10, 10, 10, 10 / 3])
    assert values(result, "balancer", "market_kw") == near([10, 20 / 3])
    assert result.kpis["plan_deviation_kw2h"] == near((20 / 3) ** 2 / 240)


def test_in_an_island_the_neighbours_supply_all():
    result = run(THREE, overrides=event("grid_outage", "00:01", "1min"))
    assert values(result, "a", "market_kw")[4:8] == [0] * 4
    assert values(result, "a", "p2p_kw")[4:8] == near([4, 16] * 2)
    assert values(result, "big", "p_kw")[4:8] == near(values(result, "b", "p2p_kw")[4:8])


@pytest.mark.parametrize("method", ["realtime", "offline"])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"agents.far.devices": ["press", "farm", "store"], "agents.near": None, "agents.far.planned_exchange_kw": 110},
    ],
)
def test_the_cable_holds_in_the_ac_plant(method, changes):
    result = run(CABLE, overrides={"agents.balancer.method": method, **changes})
    assert 49.8 < result.kpis["max_loading_percent"] <= 50
    assert result.warnings == []


def test_a_load_outside_the_microgrids_counts_on_the_cable():
    result = run(CABLE, overrides={"agents.far.devices": ["store"], "agents.far.planned_exchange_kw": 0})
    assert 49.8 < result.kpis["max_loading_percent"] <= 50


def test_a_line_comes_before_a_storage_target():
    result = run(CABLE, overrides={"devices.farm.demand_kw": 100, "agents.far.planned_exchange_kw": 100})
    assert result.kpis["max_loading_percent"] <= 50
    assert max(values(result, "store", "p_kw")) < -10


def test_when_no_trade_can_respect_a_line_the_least_overload_is_chosen():
    result = run(CABLE, overrides={"devices.farm.demand_kw": 160, "agents.far.planned_exchange_kw": 160})
    assert values(result, "store", "p_kw") == near([-60] * 20, 1e-2)
    assert any("no trade can respect line:0" in warning for warning in result.warnings)
    assert result.kpis["fallbacks"] == 0


def test_the_import_limit_holds():
    result = run(THREE, overrides={"grid.max_import_kw": 8})
    assert values(result, "grid", "p_kw") == near([8] * 20, 1e-3)


@pytest.mark.parametrize(
    "changes", [{}, {"agents.ems.replan": "never"}, {"agents.ems.step": "30min"}, {"agents.balancer.method": "offline"}]
)
def test_a_planners_plan_is_realised_slot_after_slot(changes):
    result = run(PLANNED, overrides=changes)
    planned = result.series("ems", "planned_exchange_kw").reindex(result.series("grid", "p_kw").index, method="ffill")
    assert values(result, "grid", "p_kw") == near(planned.tolist(), 0.02)
    assert values(result, "store", "soc")[::60] == near([0.25, 0.75, 0.25], 1e-6)


def test_a_cautious_plan_counts_on_less_pv():
    roof = {"kind": "pv", "available_kw": 5}
    result = run(PLANNED, overrides={"devices.spare": roof, "agents.ems.renewable_margin": 0.2})
    assert values(result, "south", "planned_exchange_kw") == near([-4] * 120)


def test_lasting_errors_that_cancel_are_traded():
    loads = {"devices.press.demand_kw": 12, "devices.big": {"kind": "load", "demand_kw": 8}, "devices.small.max_kw": 0}
    result = run(THREE, overrides={**loads, "agents.b.planned_exchange_kw": 10})
    assert values(result, "balancer", "a_to_b_kw") == near([-2] * 20)
