"""Planners and rules behind members' meters. Expected values are by hand."""

import pytest

from support import near, run, values

STREET = """
    time: {start: 2024-06-01, duration: 2h, step: 1h}
    market: {buy_per_kwh: 0.3, sell_per_kwh: 0.05}
    devices:
      roof: {kind: pv, available_kw: [6, 0]}
      home: {kind: load, demand_kw: [0, 9]}
      store: {kind: battery, capacity_kwh: 20, max_kw: 10, discharge_efficiency: 0.9, soc: 0}
      shop: {kind: load, demand_kw: [SHOP, 0]}
    members:
      farm: {devices: [roof]}
      house: {devices: [home, store]}
      baker: {devices: [shop]}
"""
ALONE = STREET.replace("SHOP", "0")
COMMUNITY = "    community: {price_per_kwh: 0.1}\n"


def planned(scenario, agent="kind: economic_mpc"):
    return run(scenario + f"    agents: {{ems: {{{agent}}}}}", fast=True)


@pytest.mark.parametrize("kind", ["economic_mpc", "gems", "self_consumption"])
def test_without_a_community_a_neighbours_surplus_is_not_stored(kind):
    assert values(planned(ALONE, f"kind: {kind}"), "store", "p_kw") == near([0, 0])


@pytest.mark.parametrize("devices", ["", ", devices: [home, store]"])
def test_in_a_community_it_is_stored_by_a_planner_for_all_or_for_one(devices):
    result = planned(ALONE + COMMUNITY, "kind: economic_mpc" + devices)
    assert result.bills["total"].tolist() == near([-0.6, 0.6 + 3.6 * 0.3, 0])


def test_a_planner_for_all_leaves_a_neighbour_what_it_uses_at_once():
    assert values(planned(STREET.replace("SHOP", "4") + COMMUNITY), "store", "p_kw") == near([2, -1.8])


def test_a_planner_for_one_competes_for_its_share():
    """Charging x gets 6x / (x + 6) of the surplus, so the bill changes by 0.03x - 1.2x / (x + 6): least at 9.49."""
    result = planned(STREET.replace("SHOP", "6") + COMMUNITY, "kind: economic_mpc, devices: [home, store]")
    assert result.bills["total"]["house"] == near(2.7 + 0.03 * 9.49 - 1.2 * 9.49 / 15.49, 0.002)


def test_each_member_is_planned_by_its_own_prices_within_its_own_limit():
    own = "[home, store], max_import_kw: [4, 20], market: {buy_per_kwh: [0.1, 0.3]}"
    assert values(planned(ALONE.replace("[home, store]", own)), "member:house", "p_kw") == near([4, 5.4])


def test_a_members_demand_charge_is_on_its_own_peak():
    """x = 9 - 0.9x. At the connection, the roof would hide the charging."""
    own = "[home, store], market: {demand_charges: [{per_kw: 5}]}"
    assert values(planned(ALONE.replace("[home, store]", own)), "member:house", "p_kw") == near([9 / 1.9] * 2)


def test_a_cheap_member_is_not_planned_to_buy_for_a_dear_one():
    """Only a store can pass on what the farm buys at 0.1, and it has none."""
    scenario = ALONE.replace("[roof]}", "[roof, shed], market: {buy_per_kwh: 0.1}}")
    scenario = scenario.replace("    members:", "      shed: {kind: load, demand_kw: [1, 0]}\n    members:")
    assert values(planned(scenario + COMMUNITY), "store", "p_kw") == near([5, -4.5])


def test_one_rule_balances_each_of_its_members_meters():
    result = run("""
        time: {start: 2024-06-01, duration: 1h, step: 1h}
        devices:
          roof: {kind: pv, available_kw: 3}
          home: {kind: load, demand_kw: 2}
          store: {kind: battery, capacity_kwh: 20, max_kw: 10, copies: 2}
        members: {a: {devices: [roof, store_1]}, b: {devices: [home, store_2]}}
        agents: {ems: {kind: self_consumption}}
    """)
    assert [values(result, name, "p_kw")[0] for name in ("store_1", "store_2")] == near([3, -2])


def test_rules_keep_each_fuse_and_the_connections_limit():
    """a's fuse cuts its 9 kW to 6. b's battery takes 2 of 5 kW. The 9 kW that are left are cut to the grid's 7."""
    result = run("""
        time: {start: 2024-06-01, duration: 1h, step: 1h}
        grid: {max_export_kw: 7}
        devices:
          roof_a: {kind: pv, available_kw: 9}
          roof_b: {kind: pv, available_kw: 5}
          store_a: {kind: battery, capacity_kwh: 20, max_kw: 2, soc: 1}
          store_b: {kind: battery, capacity_kwh: 20, max_kw: 2}
        members: {a: {devices: [roof_a, store_a], max_export_kw: 6}, b: {devices: [roof_b, store_b]}}
        agents:
          ems_a: {kind: self_consumption, devices: [roof_a, store_a]}
          ems_b: {kind: self_consumption, devices: [roof_b, store_b]}
    """)
    assert [values(result, name, "p_kw")[0] for name in ("grid", "store_b")] == near([-7, 2])
    assert (values(result, "member:a", "p_kw")[0] > -6, result.warnings) == (True, [])
