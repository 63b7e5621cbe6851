"""A coordinator and its children, against plans by hand and against the central planner."""

import numpy as np
import pytest

import cosim
from support import FEEDER, near, values


def car(kwh, max_kw=11, **keys):
    stay = {"arrive": "2024-01-01 00:00", "leave": "2024-01-01 04:00", "soc": 0, "target_soc": kwh / 100}
    return {"kind": "ev", "capacity_kwh": 100, "max_kw": max_kw, "sessions": [stay]} | keys


def store(**keys):
    return {"kind": "battery", "capacity_kwh": 10, "max_kw": 5, "soc": 0} | keys


def load(demand_kw, **keys):
    return {"kind": "load", "demand_kw": demand_kw} | keys


def street(homes, parent=None, **sections):
    """Four hours at 0.4, 0.1, 0.2 and 0.3 for a kWh. `homes` has the devices of each child."""
    agents = {name: {"kind": "distributed_mpc", "parent": "street", "devices": [*own]} for name, own in homes.items()}
    devices = {name: device for own in homes.values() for name, device in own.items()} | sections.pop("devices", {})
    return {
        "time": {"start": "2024-01-01", "duration": "4h", "step": "1h"},
        "market": {"buy_per_kwh": {"values": [0.4, 0.1, 0.2, 0.3], "step": "1h"}},
        "devices": devices,
        "agents": {"street": {"kind": "coordinator"} | (parent or {})} | agents | sections.pop("agents", {}),
    } | sections


def run(homes, parent=None, **sections):
    return cosim.run(street(homes, parent, **sections), fast=True)


CARS = {"a": {"car_a": car(15)}, "b": {"car_b": car(10, 7)}}
LIMIT = {"max_import_kw": 10}


@pytest.mark.parametrize("parent", [{}, {"replan": "never"}])
def test_cars_fill_the_cheapest_hours_up_to_the_limit(parent):
    result = run(CARS, parent, grid=LIMIT)
    assert values(result, "grid", "p_kw") == near([0, 10, 10, 5], 0.03)
    assert result.kpis["missed_kwh"] == near(0, 1e-3) and not result.warnings


def test_the_price_at_a_binding_limit_is_that_of_the_marginal_hour():
    assert values(run(CARS, grid=LIMIT), "street", "price_per_kwh")[1:3] == near([0.3, 0.3], 2e-3)


def test_residuals_are_recorded_by_round_and_drawn(tmp_path):
    cosim.run(street(CARS, grid=LIMIT), out=tmp_path / "out", fast=True)
    rounds = cosim.load_result(tmp_path / "out").rounds("street")
    first = rounds.loc["2024-01-01 00:00Z"]
    assert list(first.index[:3]) == [2, 4, 6]
    assert first.primal_residual_kw.iloc[-1] < 0.01 * first.primal_residual_kw.max()
    assert "street: primal_residual_kw by round" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("links", [{"max_rounds": 3}, {"max_rounds": 6, "loss": 0.3}, {"loss": 0.1}])
def test_limits_hold_when_the_rounds_are_cut_short_or_messages_are_lost(links):
    roofs = {name: {f"roof_{name}": {"kind": "pv", "available_kw": [30, 0, 0, 0]}} for name in "cd"}
    market = {"buy_per_kwh": [0.4, 0.1, 0.2, 0.3], "sell_per_kwh": 0.05}
    grid_kw = values(run(CARS | roofs, grid=LIMIT | {"max_export_kw": 6}, market=market, links=links), "grid", "p_kw")
    assert min(grid_kw) >= -6.001 and max(grid_kw) <= 10.001


def test_the_limit_comes_before_the_targets():
    result = run(CARS, grid={"max_import_kw": 5})
    assert values(result, "grid", "p_kw") == near([5] * 4, 0.02) and result.kpis["peak_import_kw"] <= 5.001


def test_the_limit_holds_in_each_step_of_the_grid():
    homes = {"a": {"car": car(20)}, "b": {"oven": load({"values": [0, 6], "step": "30min", "repeat": True})}}
    scenario = street(homes, grid=LIMIT, time={"start": "2024-01-01", "duration": "4h", "step": "30min"})
    for agent in scenario["agents"].values():
        agent["step"] = "1h"
    kpis = cosim.run(scenario, fast=True).kpis
    assert kpis["peak_import_kw"] <= 10.001 and kpis["missed_kwh"] == near(0, 1e-3)


@pytest.mark.parametrize("limit, kpi", [("max_import_kw", "peak_import_kw"), ("max_exchange_kva", "peak_exchange_kva")])
def test_losses_and_reactive_power_count_towards_the_limit(limit, kpi):
    homes = {"a": {"car": car(70, 60, bus="end")}, "b": {"farm": load(20, bus="end", power_factor=0.8)}}
    assert 49 < run(homes, grid={"network": str(FEEDER), limit: 50}).kpis[kpi] <= 50.01


def test_a_battery_stores_a_neighbours_surplus_for_a_load_that_nobody_plans():
    homes = {
        "a": {"roof": {"kind": "pv", "available_kw": [4, 0, 0, 0]}},
        "b": {"store": store(discharge_efficiency=0.75)},
    }
    result = run(homes, devices={"lamp": load([0, 0, 0, 3])}, market={"buy_per_kwh": 0.3, "sell_per_kwh": 0.05})
    assert values(result, "store", "p_kw") == near([4, 0, 0, -3], 0.02)


def test_a_demand_charge_levels_the_import():
    market = {"buy_per_kwh": [0.4, 0.1, 0.2, 0.3], "demand_charges": [{"per_kw": 10}]}
    assert values(run(CARS, market=market), "grid", "p_kw") == near([6.25] * 4, 0.03)


def test_selling_above_the_buying_price_is_not_planned_as_both_at_once():
    market = {"buy_per_kwh": [0.1, 0.3, 0.3, 0.3], "sell_per_kwh": [0, 0, 0.5, 0]}
    assert values(run({"a": {"store": store(capacity_kwh=5)}}, market=market), "store", "p_kw") == near(
        [5, 0, -5, 0], 0.02
    )


def test_a_generator_is_committed_where_the_limit_needs_it():
    unit = {"kind": "generator", "min_kw": 4, "max_kw": 10, "cost_per_kwh": 0.6, "cost_per_h": 1}
    result = run({"a": {"town": load([8, 12, 17, 8])}, "b": {"diesel": unit}}, grid=LIMIT)
    assert values(result, "diesel", "p_kw") == near([0, -4, -7, 0], 0.02)


def test_an_island_is_supplied_in_merit_order():
    units = {
        n: {f"unit_{n}": {"kind": "generator", "max_kw": 5, "cost_per_kwh": c}} for n, c in (("a", 0.2), ("b", 0.5))
    }
    result = run(
        units | {"c": {"town": load([3, 8, 8, 3])}},
        events=[{"kind": "grid_outage", "at": "2024-01-01 01:00", "for": "2h"}],
    )
    assert values(result, "unit_a", "p_kw")[1:3] + values(result, "unit_b", "p_kw")[1:3] == near([-5, -5, -3, -3], 0.03)


@pytest.mark.parametrize("community, charged_kw", [(None, 0), ({"price_per_kwh": 0.1}, 5)])
def test_children_lower_their_members_bills(community, charged_kw):
    """Alone, b would buy its neighbour's 5 kWh at the full price, and lose a fifth of them."""
    homes = {
        "a": {"roof": {"kind": "pv", "available_kw": [5, 0, 0, 0]}},
        "b": {"store": store(discharge_efficiency=0.8)},
    }
    result = run(
        homes,
        devices={"home": load([0, 4, 0, 0])},
        market={"buy_per_kwh": 0.3, "sell_per_kwh": 0.05},
        members={"a": {"devices": ["roof"]}, "b": {"devices": ["home", "store"]}},
        **({"community": community} if community else {}),
    )
    assert values(result, "store", "p_kw") == near([charged_kw, -0.8 * charged_kw, 0, 0], 0.02)


def test_a_child_that_is_cut_off_keeps_to_its_last_plan_and_the_others_allow_for_it():
    result = run(
        CARS, grid=LIMIT, events=[{"kind": "link_outage", "agent": "a", "at": "2024-01-01 00:30", "for": "4h"}]
    )
    assert values(result, "grid", "p_kw") == near([0, 10, 10, 5], 0.03) and result.kpis["peak_import_kw"] <= 10.001


def test_children_that_never_hear_of_a_price_share_the_limit_equally():
    result = run(CARS, grid=LIMIT, links={"loss": 0.999999})
    assert values(result, "car_a", "p_kw") == near([0, 5, 5, 5])
    assert any("plans alone" in warning for warning in result.warnings)


def test_a_rule_below_a_child_follows_its_plan():
    homes = {"a": {"home": load(2), "store": store(capacity_kwh=4)}, "b": {"shop": load(1)}}
    scenario = street(homes, agents={"inverter": {"kind": "self_consumption", "parent": "a", "devices": ["store"]}})
    scenario["agents"]["a"]["devices"] = ["home"]
    assert values(cosim.run(scenario, fast=True), "store", "p_kw") == near([0, 4, -1, -3], 0.03)


def test_a_child_at_another_step_is_refused():
    scenario = street(CARS)
    scenario["agents"]["a"]["step"] = "2h"
    with pytest.raises(cosim.InputError, match="needs the same step: 1h"):
        cosim.run(scenario)


@pytest.mark.slow
def test_processes_give_the_same_plan():
    scenario = street(CARS, grid=LIMIT, links={"loss": 0.1, "max_rounds": 8})
    apart, together = (cosim.run(scenario, **mode) for mode in ({"processes": True}, {"fast": True}))
    assert values(apart, "car_a", "p_kw") == near(values(together, "car_a", "p_kw"), 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed, loss, most", [(0, 0, 0.01), (4, 0, 0.01), (7, 0.1, 0.05)])
def test_a_street_costs_about_what_it_does_under_the_central_planner(seed, loss, most):
    from benchmarks.planning.streets import street as random_street

    central = cosim.run(random_street(seed, 6, central=True), fast=True).kpis
    kpis = cosim.run(random_street(seed, 6) | {"links": {"loss": loss}}, fast=True).kpis
    assert np.isclose(kpis["adjusted_cost"], central["adjusted_cost"], rtol=most) and kpis["peak_import_kw"] <= 13.201
