"""What keeps a wrong forecast from costing a peak, or an island's wind. Expected values are by hand."""

import pytest

from support import near, run, values

SITE = """
    time: {start: 2024-01-01, duration: 3h, step: 1h}
    market: {buy_per_kwh: 0.1, demand_charges: [{per_kw: 10}]}
    devices:
      shop: {kind: load, demand_kw: [20, 10, 30]}
      store: {kind: battery, capacity_kwh: 10, max_kw: 10, soc: 1, wear_cost_per_kwh: 0.001}
    agents:
      ems: {kind: economic_mpc}
      inverter: {kind: self_consumption, parent: ems}
"""
ISLAND = """
    time: {start: 2024-01-01, duration: 1h, step: 1h}
    grid: {islanded: true}
    forecast: {given: {town.demand_kw: 10}}
    devices:
      town: {kind: load, demand_kw: 20}
      turbine: {kind: wind, available_kw: 30}
      roofs: {kind: pv, available_kw: 10}
      store: {kind: battery, capacity_kwh: 50, max_kw: 50, soc: 1}
    agents: {ems: {kind: islanded_mpc}}
"""


def bought_kw(demand_kw, forecast_kw, **overrides):
    changes = {"devices.shop.demand_kw": demand_kw, "forecast": {"given": {"shop.demand_kw": forecast_kw}}}
    return values(run(SITE, overrides=changes | overrides), "grid", "p_kw")


@pytest.mark.parametrize("kind", ["economic_mpc", "gems"])
def test_a_demand_below_the_paid_peak_does_not_drain_the_battery(kind):
    """The last hour needs all 10 kWh, so the 5 kW that were not forecast are bought."""
    assert bought_kw([20, 10, 30], [20, 5, 30], **{"agents.ems.kind": kind}) == near([20, 10, 20])


def test_the_import_limit_comes_before_the_paid_peak():
    assert bought_kw([20, 10, 30], [20, 5, 30], **{"grid.max_import_kw": [30, 8, 30]}) == near([20, 8, 22])


def test_a_battery_gives_no_more_than_the_peak_needs():
    """The plan is 5 kW in each hour. The first needs 1, which leaves the 9 that the second needs."""
    assert bought_kw([26, 34, 0], [30, 30, 0]) == near([25, 25, 0])


def test_the_paid_peak_is_that_of_the_meters_interval():
    """The first two hours set a mean of 20. The plan for the next two has 16, so each of them may buy 4 kW more."""
    changes = {
        "time.duration": "4h",
        "market.demand_charges": [{"per_kw": 10, "interval": "2h"}],
        "devices.store.wear_cost_per_kwh": 20,
    }
    assert bought_kw([20, 20, 16, 28], [20, 20, 4, 28], **changes) == near([20, 20, 8, 28])


@pytest.mark.parametrize(
    ("scenarios", "wear", "risk", "reserve_kwh"),
    [(1, 0.001, 0, 0), (2, 0.001, 0, 3), (2, 0.02, 0, 0), (2, 0.02, 0.5, 3)],
)
def test_a_reserve_holds_a_peak_that_no_member_shows(scenarios, wear, risk, reserve_kwh):
    """18 ± 2 kW makes a high course of 23, which is 3 above the peak. A kWh of it is worth 0.007, or 5.5 times that."""
    changes = {
        "devices.store.soc": 0,
        "devices.store.wear_cost_per_kwh": wear,
        "agents.ems.scenarios": scenarios,
        "agents.ems.risk": risk,
    }
    members = {"members": [[20, 10, 16], [20, 10, 20]]}
    assert bought_kw([20, 10, 23], members, **changes) == near([20, 10 + reserve_kwh, 23 - reserve_kwh])


def test_a_battery_is_filled_for_a_peak_that_is_not_in_sight():
    """The first step sets a peak of 30 kW. The 40 kW of the second day are in no forecast."""
    changes = {
        "time": {"start": "2024-01-01", "duration": "4d", "step": "6h"},
        "devices.store": {"kind": "battery", "capacity_kwh": 60, "max_kw": 10, "soc": 0},
    }
    assert max(bought_kw([30] + [10] * 4 + [40] + [10] * 10, [30] + [10] * 15, **changes)) == near(30)


@pytest.mark.parametrize("kind", ["economic_mpc", "islanded_mpc"])
def test_an_island_curtails_only_what_is_truly_left_over(kind):
    result = run(ISLAND, overrides={"agents.ems.kind": kind})
    assert [values(result, name, "p_kw")[0] for name in ("store", "turbine", "roofs")] == near([0, -15, -5])


def test_an_island_keeps_its_caps_where_one_plant_is_cheaper_to_curtail():
    result = run(ISLAND, overrides={"devices.town.demand_kw": 10, "devices.roofs.curtail_cost_per_kwh": 0.1})
    assert [values(result, name, "p_kw")[0] for name in ("turbine", "roofs")] == near([0, -10])


def test_a_planner_that_sets_a_peak_by_a_wrong_forecast_alone_is_warned_of():
    """It charges 10 kW beside the 10 kW that it expects, and the shop draws 20."""
    wrong = {"devices.shop.demand_kw": [20, 20, 30], "devices.store.soc": 0}
    wrong |= {"forecast": {"given": {"shop.demand_kw": [20, 10, 30]}}}
    alone, guarded = run(SITE, overrides=wrong | {"agents.inverter": None}), run(SITE, overrides=wrong)
    assert [values(result, "grid", "p_kw")[1] for result in (alone, guarded)] == near([30, 20])
    assert ["self_consumption, parent: ems" in text for text in alone.warnings] == [True]
    assert guarded.warnings == run(SITE, overrides={"agents.inverter": None}).warnings == []


def test_a_meter_too_late_for_the_peak_is_warned_of_and_does_not_charge_into_it():
    """The plan would charge 10 kW on top of the 20 that the shop draws."""
    late = {"devices.shop.demand_kw": [20, 20, 30], "devices.store.soc": 0, "sensors": {"foresight": False}}
    late |= {"forecast": {"given": {"shop.demand_kw": [20, 10, 30]}}, "time.duration": "2h"}
    late |= {"market.buy_per_kwh": [0.1, -0.1]}
    slow = run(SITE, overrides=late)
    fast = run(SITE, overrides=late | {"agents.inverter.step": "1min", "devices.store.step": "1min"})
    assert ["shorter `step`" in text for text in slow.warnings] == [True] and fast.warnings == []
    assert [slow.kpis["demand_cost"], fast.kpis["demand_cost"]] == near([200, 200])
