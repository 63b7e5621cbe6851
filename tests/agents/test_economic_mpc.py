"""Optima are worked out by hand, or by trying every commitment."""

import itertools

import numpy as np
import pytest
from scipy.optimize import linprog

import cosim
from agents.economic_mpc import EconomicMpc
from support import near, refusal, run, values


def dispatch(buy, devices, sell=None, ems=None, **sections):
    return cosim.run(
        {
            "time": {"start": "2024-01-01", "duration": f"{len(buy)}h", "step": "1h"},
            "market": {"buy_per_kwh": buy, "sell_per_kwh": buy if sell is None else sell},
            "devices": devices,
            "agents": {"ems": {"kind": "economic_mpc", **(ems or {})}},
            **sections,
        }
    )


def store(**parameters):
    return {"kind": "battery", "capacity_kwh": 10, "max_kw": 5, "soc": 0, **parameters}


def load(demand_kw, **parameters):
    return {"kind": "load", "demand_kw": demand_kw, **parameters}


@pytest.mark.parametrize(("wear", "drawn"), [(0.1, [5, 0, -3.2]), (0.2, [0, 0, 0])])
def test_a_battery_cycles_only_when_the_spread_pays_for_losses_and_wear(wear, drawn):
    result = dispatch([0.2, 0.4, 0.5], {"store": store(efficiency=0.8, wear_cost_per_kwh=wear)})
    assert values(result, "store", "p_kw") == near(drawn)


def test_at_equal_prices_nothing_moves_and_nothing_is_curtailed():
    devices = {"store": store(soc=0.5, final_soc=0.5), "roof": {"kind": "pv", "available_kw": 3}}
    result = dispatch([0, 0, 0], devices | {"mill": load(1, curtail_max=1), "chp": {"kind": "generator", "max_kw": 1}})
    assert values(result, "grid", "p_kw") == near([-2] * 3)
    assert values(result, "chp", "running") == [0] * 3


def test_at_negative_prices_a_battery_empties_to_refill_but_never_does_both_at_once():
    result = dispatch([-1, -1], {"store": store(soc=1, efficiency=0.8)})
    assert values(result, "store", "p_kw") == near([-3.2, 5])
    assert values(result, "ems", "planned_exchange_kw") == near([-3.2, 5])


def test_where_selling_pays_more_than_buying_a_step_does_only_one():
    result = dispatch([0.1, 0.1], {"house": load(2), "store": store()}, sell=[0.3, 0.3])
    assert values(result, "grid", "p_kw") == near([7, -3])


def test_a_quadratic_cost_runs_where_its_slope_meets_the_price():
    diesel = {"kind": "generator", "max_kw": 100, "cost_per_kwh": 0.1, "cost_per_kw2h": 0.002}
    result = dispatch([0.233, 0.05, 0.9], {"diesel": diesel})
    assert values(result, "diesel", "p_kw") == near([-33.25, 0, -100], 0.01)


def test_two_generators_share_a_load_at_equal_marginal_cost():
    units = {name: {"kind": "generator", "max_kw": 100, "cost_per_kw2h": a} for name, a in (("a", 0.001), ("b", 0.003))}
    result = dispatch([9], units | {"mill": load(70)}, sell=[0])
    assert values(result, "a", "p_kw") + values(result, "b", "p_kw") == near([-52.5, -17.5], 0.02)


UNIT = {"min_kw": 4, "max_kw": 12, "cost_per_kwh": 0.5, "cost_per_h": 0.6, "start_cost": 1.1, "stop_cost": 0.4}


def cheapest_by_enumeration(price, ramp):
    """Every on/off pattern with runs of 3 h and rests of 2 h, each with its own linear program for the output."""
    costs, hours = [], len(price)
    for running in itertools.product([0, 1], repeat=hours):
        spells = "".join(map(str, running))
        if any(short in "00" + spells for short in ("010", "0110", "101")):
            continue
        change = np.diff(running, prepend=0)
        limits = np.where(change, max(ramp, 4), ramp)
        steps = np.eye(hours) - np.eye(hours, k=-1)
        bounds = [(4 * on, 12 * on) for on in running]
        best = linprog(0.5 - price, np.vstack([steps, -steps]), np.tile(limits, 2), bounds=bounds)
        costs.append(best.fun + 0.6 * sum(running) + 1.1 * sum(change > 0) + 0.4 * sum(change < 0))
    return min(costs)


@pytest.mark.parametrize("replan", ["1h", "3h", "never"])
@pytest.mark.parametrize(("seed", "ramp"), [(1, 3), (2, 5), (3, 5), (4, 20)])
def test_the_commitment_is_the_best_of_all_patterns(seed, ramp, replan):
    price = np.random.default_rng(seed).uniform(-0.3, 1.5, 8)
    diesel = {"kind": "generator", "min_up": "3h", "min_down": "2h", "ramp_kw_per_h": ramp, **UNIT}
    result = dispatch(price, {"diesel": diesel}, ems={"replan": replan})
    assert result.kpis["cost"] == near(cheapest_by_enumeration(price, ramp))


def test_a_minimum_rest_outlives_the_horizon_and_is_rounded_up():
    diesel = {"kind": "generator", "min_kw": 2, "max_kw": 2, "cost_per_kwh": 1, "running": True, "min_down": "150min"}
    result = dispatch([0, 9, 9, 9], {"diesel": diesel}, ems={"horizon": "1h"})
    assert values(result, "diesel", "p_kw") == values(result, "ems", "planned_exchange_kw") == near([0, 0, 0, -2])


def test_a_load_is_curtailed_by_its_least_share_and_further_when_that_pays():
    mill = load(10, curtail_min=[0, 0.1, 0.1], curtail_max=[0, 0.5, 0.5], curtail_cost_per_kwh=0.3)
    assert values(dispatch([0.9, 0.2, 0.4], {"mill": mill}), "mill", "p_kw") == near([10, 9, 5])


def test_a_wrong_forecast_curtails_nothing_by_itself():
    devices = {"mill": load(10, curtail_max=0.5, curtail_cost_per_kwh=9), "roof": {"kind": "pv", "available_kw": 5}}
    result = dispatch([0.2] * 6, devices, forecast={"kind": "noisy", "error": 0.3})
    assert values(result, "grid", "p_kw") == near([5] * 6)


def test_a_final_charge_beyond_the_horizon_stays_in_reach():
    result = dispatch([0.1] * 6, {"store": store(max_kw=2, soc=0.3, final_soc=0.9)}, ems={"horizon": "2h"})
    assert (values(result, "store", "soc")[-1], result.warnings) == (near(0.9), [])


def test_a_battery_above_its_band_comes_back_as_fast_as_it_can():
    result = dispatch([-1] * 3, {"store": store(max_kw=1, soc=0.95, soc_max=0.8)})
    assert values(result, "store", "soc") == near([0.95, 0.85, 0.8, 0.8])


def test_the_import_limit_comes_before_cost_and_before_a_target():
    devices = {"mill": load([2, 9, 2]), "store": store(final_soc=1)}
    result = dispatch([0.9, 0.1, 0.9], devices, grid={"max_import_kw": 6})
    assert values(result, "grid", "p_kw") == near([6, 6, 6])
    assert [warning.split(",")[0] for warning in result.warnings] == ["store"]


def test_a_limit_that_cannot_be_held_is_missed_by_the_least_and_named():
    result = dispatch([0.1], {"mill": load(20), "store": store(soc=1)}, grid={"max_import_kw": 6})
    assert (values(result, "grid", "p_kw"), result.kpis["fallbacks"]) == (near([15]), 0)
    assert "no plan holds max_import_kw; the best one exceeds it by 9 kW" in result.warnings[0]


@pytest.mark.parametrize("money", [1e-4, 1, 1e5])
def test_the_plan_does_not_depend_on_the_size_of_the_currency(money):
    devices = {"store": store(efficiency=0.9), "mill": load(3)}
    result = dispatch([0.1 * money, 0.13 * money], devices, grid={"max_import_kw": 7})
    assert values(result, "store", "p_kw") == near([4, -3.24])


def test_devices_of_others_and_the_networks_own_loads_are_planned_around():
    class Kettle(cosim.Model):
        _boiled_h: float = 0

        def step(self, setpoint, hours):
            self._boiled_h += hours
            return {"p_kw": 2.0 if self._boiled_h <= 2 else 0.0}

    devices = {"kettle": {"kind": Kettle}, "store": store(soc=1), "mill": load(1, curtail_max=1)}
    result = dispatch([0.3] * 3, devices, sell=[-1] * 3, ems={"devices": ["store"]})
    assert values(result, "store", "p_kw") == near([-3, -3, -1])
    network = {"network": {"pandapower": "case33bw"}}
    assert values(dispatch([0.3], {"store": store(soc=1)}, sell=[-1], grid=network), "store", "p_kw") == near([-5])


def test_a_quadratic_loss_spreads_the_discharge():
    result = dispatch([1, 1], {"store": store(capacity_kwh=9.6, max_kw=8, soc=1, loss_kw={"a": 0.05})})
    assert values(result, "store", "p_kw") == near([-4, -4])


def test_a_solver_without_time_falls_back_to_local_rules_and_says_so():
    result = dispatch([0.1, 0.3], {"store": store(), "mill": load(1)}, ems={"time_limit": "0s"})
    assert (values(result, "store", "p_kw"), result.kpis["fallbacks"]) == ([0, 0], 2)
    assert "local rules are used" in result.warnings[0]


def test_a_failed_solve_falls_back_to_the_last_plan():
    class Tiring(EconomicMpc):
        def make_plan(self, window):
            self.time_limit = 0 if window.edges[0] else 60
            return super().make_plan(window)

    result = dispatch([0.1, 0.3], {"store": store()}, ems={"kind": Tiring})
    assert (values(result, "store", "p_kw"), result.kpis["fallbacks"]) == (near([5, -5]), 1)
    assert "the last plan is used" in result.warnings[0]


def test_a_child_carries_out_its_parents_plan():
    result = run("""
        time: {start: 2024-01-01, duration: 2h, step: 30min}
        market: {buy_per_kwh: {values: [0.1, 0.3], step: 1h}, sell_per_kwh: {values: [0.1, 0.3], step: 1h}}
        devices: {store: {kind: battery, capacity_kwh: 10, max_kw: 5, soc: 0}}
        agents:
          top: {kind: economic_mpc, step: 1h}
          below: {kind: economic_mpc, parent: top, horizon: 30min}
    """)
    assert values(result, "store", "p_kw") == near([5, 5, -5, -5])


def test_planning_less_often_than_the_horizon_lasts_is_refused():
    assert "replan (3h) is longer than horizon (2h)" in refusal("""
        time: {start: 2024-01-01, duration: 6h, step: 1h}
        agents: {ems: {kind: economic_mpc, horizon: 2h, replan: 3h}}
    """)
