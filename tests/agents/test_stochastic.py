"""Plans for an ensemble. Expected values are by hand."""

import pytest

from support import near, run, values

SHOP = """
    time: {start: 2024-01-01, duration: 2h, step: 1h}
    market: {buy_per_kwh: [0.4, 1]}
    forecast: {given: {shop.demand_kw: {members: [0, 0, 0, 0, 0, 0, 0, [0, 4], [0, 4], [0, 10]]}}}
    devices:
      shop: {kind: load, demand_kw: [0, 4]}
      store: {kind: battery, capacity_kwh: 10, max_kw: 10, soc: 0}
    agents: {ems: {kind: economic_mpc, scenarios: 10, keep_plans: true}}
"""


@pytest.mark.parametrize("kind", ["economic_mpc", "gems", "islanded_mpc"])
@pytest.mark.parametrize(("risk", "charge_kw"), [(0, 0), (0.2, 4), (0.5, 10), (1, 10)])
def test_the_more_the_worst_tenth_weighs_the_more_is_stored(kind, risk, charge_kw):
    """A kWh costs 0.4. In the mean the first four save 0.3 each and later ones 0.1. At the worst all save 1."""
    result = run(SHOP, overrides={"agents.ems.kind": kind, "agents.ems.risk": risk})
    assert values(result, "store", "p_kw")[0] == near(charge_kw)
    plan = result.plan("ems", "2024-01-01 00:30")
    assert plan["shop.demand_kw"].tolist() == near([0, 1.8])
    assert plan["store.soc"].tolist() == near([0, charge_kw / 10])


def test_one_cap_holds_the_export_limit_in_every_member():
    scenario = """
        time: {start: 2024-01-01, duration: 1h, step: 1h}
        grid: {max_export_kw: 10}
        market: {buy_per_kwh: 0.3, sell_per_kwh: 0.1}
        forecast: {given: {roof.available_kw: {members: [2, 16]}}}
        devices: {roof: {kind: pv, available_kw: 16}}
        agents: {ems: {kind: economic_mpc}}
    """
    assert values(run(scenario), "roof", "p_kw") == near([-16])
    assert values(run(scenario, overrides={"agents.ems.scenarios": 2}), "roof", "p_kw") == near([-10])


def test_one_share_of_a_load_is_curtailed_in_every_member():
    scenario = """
        time: {start: 2024-01-01, duration: 1h, step: 1h}
        grid: {max_import_kw: 10}
        forecast: {given: {shop.demand_kw: {members: [0, 8, 16]}}}
        devices: {shop: {kind: load, demand_kw: 8, curtail_max: 0.5, curtail_cost_per_kwh: 1}}
        agents: {ems: {kind: economic_mpc, scenarios: 3}}
    """
    assert values(run(scenario), "shop", "p_kw") == near([5])


@pytest.mark.parametrize("kind", ["economic_mpc", "islanded_mpc"])
def test_an_island_fills_its_battery_for_a_peak_that_its_generator_cannot_carry(kind):
    """The generator gives 10 kW. The mean of the peak is 10 kW, and it comes to 16."""
    scenario = f"""
        time: {{start: 2024-01-01, duration: 2h, step: 1h}}
        grid: {{islanded: true}}
        forecast: {{given: {{town.demand_kw: {{members: [[2, 4], [2, 16]]}}}}}}
        devices:
          town: {{kind: load, demand_kw: [2, 16]}}
          store: {{kind: battery, capacity_kwh: 10, max_kw: 10, soc: 0}}
          diesel: {{kind: generator, max_kw: 10, cost_per_kwh: 0.3}}
        agents: {{ems: {{kind: {kind}}}}}
    """
    assert run(scenario).kpis["unserved_kwh"] == near(6)
    assert run(scenario, overrides={"agents.ems.scenarios": 2}).kpis["unserved_kwh"] == near(0)


def test_members_that_are_all_alike_change_nothing_and_are_warned_of():
    scenario = """
        time: {start: 2024-01-01 12:00, duration: 8h, step: 1h}
        market: {buy_per_kwh: {profile: price}}
        devices:
          shop: {kind: load, demand_kw: {profile: business, scale: 50}}
          store: {kind: battery, capacity_kwh: 40, max_kw: 20, efficiency: 0.9}
          cooler: {kind: shiftable_load, power_kw: 5, run_for: 2h, window: ["12:00", "20:00"]}
          tower: {kind: water_tower, pump_kw: 40, head_m: 50, efficiency: 0.7, demand_m3_per_h: 90,
                  volume_m3: 200, min_m3: 100, max_m3: 400}
        agents: {ems: {kind: economic_mpc}}
    """
    alone, many = run(scenario), run(scenario, overrides={"agents.ems.scenarios": 3})
    assert many.kpis["cost"] == near(alone.kpis["cost"])
    assert "no ensemble" in many.warnings[0]
