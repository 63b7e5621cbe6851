"""Islands under load following and cycle charging, their reserve, and generators as they are. Values are by hand."""

from itertools import combinations

import numpy as np
import pytest
from random_sites import assert_same
from scipy.optimize import minimize

import cosim
from agents.offgrid.commitment import CommittedUnit, Demand, cheapest, operate, share_output
from support import near, refusal, run, values, village

RULES = ["load_following", "cycle_charging"]
PLANNERS = ["economic_mpc", "islanded_mpc", "gems"]


def island(devices, agent=None, steps=1, step_s=3600, grid=None, **sections):
    agents = {"ems": agent if isinstance(agent, dict) else {"kind": agent}} if agent else {}
    time = {"start": "2024-01-01", "duration": f"{steps * step_s}s", "step": f"{step_s}s"}
    scenario = {"time": time, "grid": {"islanded": True, **(grid or {})}, "devices": devices, "agents": agents}
    return cosim.run(scenario | sections, fast=True)


def load(demand_kw, **keys):
    return {"kind": "load", "demand_kw": demand_kw, **keys}


def diesel(max_kw, cost_per_kwh=0.3, **keys):
    return {"kind": "generator", "max_kw": max_kw, "cost_per_kwh": cost_per_kwh, **keys}


def battery(capacity_kwh, max_kw, soc, **keys):
    return {"kind": "battery", "capacity_kwh": capacity_kwh, "max_kw": max_kw, "soc": soc, **keys}


@pytest.mark.parametrize("seed", range(6))
def test_a_random_site_is_run_as_the_microgrids_package_runs_it(seed):
    microgrids, random, steps = pytest.importorskip("microgrids"), np.random.default_rng(seed), 120
    load_kw, wind = random.uniform(20, 100, steps), random.beta(0.5, 1, steps)
    sun = np.maximum(-np.cos(np.arange(steps) / 12 * np.pi), 0) * random.uniform(0.3, 1, steps)
    pv_kw, wind_kw, kwh, max_kw = random.uniform([50, 0, 30, 50], [250, 80, 400, 110]).tolist()
    charge, discharge, loss, soc_min = random.uniform([0.2, 0.2, 0, 0], [1, 1, 0.1, 0.3]).tolist()
    hours = [1, 0.25][seed % 2]
    theirs = microgrids.sim_operation(
        microgrids.Microgrid(
            microgrids.Project(timestep=hours),
            load_kw,
            microgrids.DispatchableGenerator(max_kw, 0.03, 0.24, 1, 0, 0, 1),
            microgrids.Battery(kwh, 0, 0, 1, 1, charge, discharge, loss, SoC_min=soc_min, SoC_ini=0.5),
            {
                "pv": microgrids.Photovoltaic(pv_kw, sun, 0, 0, 1, 1),
                "wind": microgrids.WindPower(wind_kw, wind, 0, 0, 1),
            },
        )
    )
    limits = {"max_charge_kw": charge * kwh, "max_discharge_kw": discharge * kwh, "soc_min": soc_min}
    devices = {
        "town": load(load_kw.tolist()),
        "pv": {"kind": "pv", "available_kw": (pv_kw * sun).tolist()},
        "wind": {"kind": "wind", "available_kw": (wind_kw * wind).tolist()},
        "store": battery(kwh, None, 0.5, charge_efficiency=1 - loss, discharge_efficiency=1 / (1 + loss), **limits),
        "diesel": diesel(max_kw, 0, fuel={"l_per_kwh": 0.24, "l_per_h": 0.03 * max_kw, "cost_per_l": 1}),
    }
    kpis = island(devices, "load_following", steps, int(hours * 3600)).kpis
    ours = [kpis[key] for key in ("fuel_l", "generator_hours", "unserved_kwh", "unserved_hours", "curtailed_kwh")]
    assert ours == near(
        [theirs.gen_fuel, theirs.gen_hours, theirs.shed_energy, theirs.shed_hours, theirs.spilled_energy]
    )


def test_output_is_shared_as_a_general_solver_shares_it():
    random = np.random.default_rng(1)
    least_kw, linear, square = random.uniform([0, 0.2, 0], [20, 0.4, 2e-3], (5, 3)).T
    square[:2] = 0
    units = [
        CommittedUnit(*each, 0, True, True, True, True)
        for each in zip(least_kw, least_kw + 50, linear, square, strict=True)
    ]
    for total_kw in least_kw.sum() + np.array([0, 30, 120, 240]):
        best = minimize(
            lambda kw: linear @ kw + square @ kw**2,
            least_kw,
            bounds=[(kw, kw + 50) for kw in least_kw],
            constraints={"type": "eq", "fun": lambda kw, total_kw=total_kw: kw.sum() - total_kw},
            tol=1e-12,
        )
        assert share_output(units, total_kw) == near(best.x.tolist(), 0.01)


def test_among_many_generators_the_search_comes_close_to_the_best_set():
    random = np.random.default_rng(2)
    sizes = zip(random.uniform(30, 120, 11), random.uniform(0.25, 0.35, 11), random.uniform(2, 12, 11), strict=True)
    units = [CommittedUnit(0.3 * kw, kw, per_kwh, 0, per_h, False, False, True, True) for kw, per_kwh, per_h in sizes]
    for net_kw in (90, 310, 640):
        demand = Demand(net_kw, 0, 0, 0, True)
        best = min(operate(units, chosen, demand) for count in range(12) for chosen in combinations(range(11), count))
        found = cheapest(units, demand)
        assert found.unserved_kw == 0
        assert found.cost_per_h <= 1.01 * best.cost_per_h


def test_load_following_charges_only_with_what_the_minimum_load_and_time_force():
    devices = {"town": load(10), "store": battery(100, 50, 0), "diesel": diesel(50, min_kw=25, min_up="2h")}
    result = island(devices, "load_following", 6)
    assert values(result, "diesel", "p_kw") == near([-25, -25, 0, 0, 0, -25])


def test_cycle_charging_stops_a_second_unit_once_the_first_gives_all_that_is_taken():
    devices = {"town": load([100, 20, 20, 20]), "store": battery(100, 20, 0), "a": diesel(60), "b": diesel(60, 0.4)}
    result = island(devices, {"kind": "cycle_charging", "until_soc": 0.6}, 4)
    assert (values(result, "a", "p_kw"), values(result, "b", "p_kw")) == (
        near([-60, -40, -40, 0]),
        near([-60, 0, 0, 0]),
    )


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_takes_over_in_an_outage_and_runs_each_island_by_itself(rule):
    net = village()
    net.load = net.load.iloc[:0]
    devices = {
        "near": load(30, bus=2),
        "far": load(10, bus=3),
        "store": battery(100, 50, 1, bus=3),
        "diesel": diesel(50, bus=2),
    }
    events = [
        {"kind": kind, "at": "2024-01-01 01:00", "for": "1h", **keys}
        for kind, keys in (("grid_outage", {}), ("line_outage", {"line": 1}))
    ]
    result = island(devices, rule, 3, grid={"islanded": False, "network": net}, events=events)
    assert values(result, "store", "p_kw") == near([0, -10, 0], 0.01)
    assert values(result, "diesel", "p_kw") == near([0, -30.6, 0], 0.3)
    assert result.kpis["unserved_kwh"] == 0


@pytest.mark.parametrize("agent", [*RULES, *PLANNERS])
def test_with_the_reserve_for_the_largest_unit_its_loss_sheds_nothing(agent):
    devices = {"town": load(80), "big": diesel(100, 0.2, cost_per_h=1, start_delay="10min", running=True)}
    devices |= {name: diesel(50, 0.3, cost_per_h=1, start_delay="10min") for name in "ab"}
    events = [{"kind": "device_outage", "device": "big", "at": "2024-01-01 01:30", "for": "30min"}]
    held, bare = (island(devices, agent, 2, grid={"reserve": r}, events=events) for r in ({"largest_unit": True}, None))
    assert (held.kpis["unserved_kwh"], bare.kpis["unserved_kwh"]) == near((0, 80 / 6))
    assert values(held, "grid", "reserve_short_kw")[1] == near(30 / 2)


@pytest.mark.parametrize("agent", ["load_following", "economic_mpc"])
def test_a_store_holds_only_the_reserve_that_its_energy_could_keep_up(agent):
    """It needs 5 kW for the load and 10 kW for the PV. The store has 12 or 30 kWh, and gives 10 kW."""

    def hours(soc):
        devices = {"town": load(50), "sun": {"kind": "pv", "available_kw": 40}, "store": battery(100, 50, soc)}
        result = island(
            devices | {"diesel": diesel(50, cost_per_h=1)}, agent, grid={"reserve": {"load": 0.1, "pv": 0.25}}
        )
        return result.kpis["generator_hours"], result.kpis["reserve_short_kwh"]

    assert (hours(0.12), hours(0.3)) == (near((1, 0)), near((0, 0)))


@pytest.mark.parametrize("step_s", [60, 600, 1800])
def test_an_island_waits_for_a_start_to_the_second_whatever_the_step(step_s):
    devices = {"clinic": load(60), "diesel": diesel(100, 0, cost_per_h=6, start_delay="95s")}
    events = [{"kind": "grid_outage", "at": "2024-01-01 00:05", "for": "10min"}]
    kpis = island(devices, None, 1800 // step_s, step_s, {"islanded": False}, events=events).kpis
    assert (kpis["unserved_kwh"], kpis["generator_starts"], kpis["generator_hours"]) == near((95 / 60, 1, 1 / 6))


def test_a_quick_generator_carries_the_load_until_a_cheaper_one_is_ready():
    result = island({"town": load(60), "slow": diesel(100, 0.2, start_delay="15min"), "quick": diesel(100, 0.5)})
    assert [values(result, name, "p_kw")[0] for name in ("slow", "quick")] == near([-45, -15])


@pytest.mark.parametrize("agent", [*RULES, *PLANNERS])
@pytest.mark.parametrize(("step_s", "delay_s"), [(3600, 120), (300, 700)])
def test_a_generator_is_started_in_time(agent, step_s, delay_s):
    devices = {
        "town": load([10] * 4 + [60] * 2),
        "small": diesel(20),
        "big": diesel(50, cost_per_h=5, start_delay=f"{delay_s}s"),
    }
    result = island(devices, agent, 6, step_s)
    assert result.kpis["unserved_kwh"] == near(0)
    assert result.devices.loc["big", "running_hours"] == near((2 * step_s + delay_s) / 3600)


def test_a_delivery_fills_the_tank():
    fuel = {"l_per_kwh": 0.25, "tank_l": 10, "level_l": 5, "refill_every": "3h"}
    result = island({"clinic": load(10), "diesel": diesel(20, fuel=fuel)}, None, 5)
    assert values(result, "clinic", "unserved_kw") == near([0, 0, 10, 0, 0])
    assert values(result, "diesel", "level_l") == near([5, 2.5, 0, 10, 7.5, 5])


@pytest.mark.parametrize("agent", ["economic_mpc", "islanded_mpc"])
def test_a_planner_keeps_the_fuel_that_the_clinic_needs_until_a_delivery_far_beyond_its_horizon(agent):
    """The tank holds 2400 kWh, and the clinic needs 1920 kWh in the eight days."""
    fuel = {"l_per_kwh": 0.25, "tank_l": 600, "refill_every": "8d"}
    devices = {"clinic": load(10, unserved_per_kwh=50), "village": load(30), "diesel": diesel(50, fuel=fuel)}
    result = island(devices, {"kind": agent, "horizon": "12h"}, 18, 12 * 3600)
    assert sum(values(result, "clinic", "unserved_kw")) == near(0, 0.01)
    assert result.kpis["unserved_kwh"] == near(8 * 24 * 40 - 2400, 0.1)


@pytest.mark.parametrize("agent", [None, "load_following", "economic_mpc"])
def test_the_generator_whose_fuel_is_cheaper_now_runs(agent):
    gas = diesel(20, 0, fuel={"l_per_kwh": 0.5, "cost_per_l": [0.2, 1, 1]})
    result = island({"town": load(10), "gas": gas, "oil": diesel(20, [0.3, 0.3, 0.6])}, agent, 3)
    assert values(result, "gas", "p_kw") == near([-10, 0, -10])
    assert result.kpis["cost"] == near(9)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("fuel: {l_per_kwh: 1, level_l: 5}", "needs `tank_l`"),
        ("fuel: {l_per_kwh: 1, tank_l: 4, level_l: 5}", "above tank_l"),
        ("droop_percent: 4, droop_share: 2", "keep one"),
        ("min_kw: 4, min_share: 0.2", "keep one"),
    ],
)
def test_a_generators_contradictions_are_refused(keys, cause):
    time = "time: {start: 2024-06-01, duration: 1h, step: 1h}"
    assert cause in refusal(f"{time}\ndevices: {{diesel: {{kind: generator, max_kw: 9, {keys}}}}}")


def test_the_frequency_follows_the_units_that_are_not_at_a_limit():
    """The diesel gives 25 kW and the store 10 kW for each percent, until the store is at its 20 kW."""
    devices = {
        "town": load([35, 95, 150]),
        "diesel": diesel(100, droop_percent=4, running=True, min_up="1d"),
        "store": battery(500, 20, 1, droop_percent=2),
    }
    result = island(devices, {"kind": Holds}, 3)
    assert values(result, "store", "p_kw") == near([-10, -20, -20])
    assert values(result, "grid", "frequency_hz") == near([49.5, 48.5, 48])


class Holds(cosim.Agent):
    """Keeps the diesel running at no output, and records the frequency at some buses."""

    buses: list[int] = []

    def control(self, seen):
        seen.record(**{f"hz_{bus}": seen.state(f"bus:{bus}", "frequency_hz") for bus in self.buses})
        return {"diesel": {"p_kw": 0, "running": 1}}


def test_each_bus_has_the_frequency_of_its_island():
    net = village()
    net.load = net.load.iloc[:0]
    devices = {"far": load(10, bus=3), "diesel": diesel(50, bus=3, droop_percent=5)}
    events = [{"kind": "line_outage", "line": line, "at": "2024-01-01", "for": "2h"} for line in (0, 1)]
    result = island(
        devices, {"kind": Holds, "buses": [1, 2, 3]}, 2, grid={"islanded": False, "network": net}, events=events
    )
    assert [values(result, "ems", f"hz_{bus}")[1] for bus in (1, 2, 3)] == near([50, np.nan, 49.5])


def test_a_biogas_plant_carries_an_island_for_as_long_as_its_gas_lasts():
    result = run("""
        time: {start: 2024-01-01, duration: 3h, step: 1h}
        grid: {islanded: true}
        devices:
          farm: {kind: load, demand_kw: 30}
          plant: {kind: biogas_plant, forms_grid: true, max_kw: 50, inflow_m3_per_h: 5, lhv_kwh_per_m3: 5,
                  efficiency: 0.4, volume_m3: 25, min_m3: 10, max_m3: 100}
    """)
    assert values(result, "farm", "unserved_kw") == near([0, 10, 20])


def test_an_island_is_the_same_in_both_modes_and_after_a_resume(tmp_path):
    fuel = {"l_per_kwh": 0.25, "tank_l": 20, "refill_every": "2h"}
    scenario = {
        "time": {"start": "2024-03-10 15:00", "duration": "4h", "step": "15min"},
        "grid": {"islanded": True, "reserve": {"load": 0.1, "pv": 0.25}},
        "sensors": {"foresight": False},
        "devices": {
            "town": load({"profile": "rural_feeder", "scale": 200}),
            "sun": {"kind": "pv", "available_kw": {"profile": "pv", "scale": 100}},
            "store": battery(40, 30, 0.5, droop_percent=2, step="5min"),
            "slow": diesel(60, 0.2, start_delay="20min", droop_percent=4, fuel=fuel),
            "quick": diesel(60, 0.4, start_delay="90s", min_up="30min", droop_percent=4),
        },
        "agents": {"ems": {"kind": "cycle_charging"}},
    }
    whole = cosim.run(scenario)
    assert whole.devices.loc[["slow", "quick"], "starts"].min() > 0
    with cosim.start(scenario, fast=True) as simulation:
        simulation.run_for("50min")
        simulation.save(tmp_path)
    assert_same(cosim.resume(tmp_path).finish(), whole)


def test_a_plan_on_an_ensemble_holds_the_reserve():
    devices = {
        "town": load(95),
        "large": diesel(100, 0.2),
        "small": diesel(50, 0.3, cost_per_h=1, start_delay="1s", running=True),
    }
    agent, forecast = {"kind": "economic_mpc", "scenarios": 3}, {"kind": "noisy", "error": 0.01}
    result = island(devices, agent, 2, grid={"reserve": {"kw": 20}}, forecast=forecast)
    assert (result.kpis["reserve_short_kwh"], result.kpis["generator_hours"]) == near((0, 4))
