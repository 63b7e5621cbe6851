"""Under a perfect forecast, control holds whatever no control holds. `COSIM_RANDOM_SITES=500` draws more sites."""

import os

import pytest
from random_sites import Draw, moment

import cosim
from agents.economic_mpc import EconomicMpc
from agents.gems import Gems
from agents.islanded_mpc import IslandedMpc
from cosim.grid import CONNECTION_LIMITS
from support import FEEDER

SEEDS = range(int(os.environ.get("COSIM_RANDOM_SITES", 8)))
KINDS = [
    "load",
    "pv",
    "battery",
    "battery",
    "ev",
    "ev",
    "ev",
    "shiftable_load",
    "generator",
    "programmable",
    "slow_generator",
    "fuelled_generator",
    "feeding_ev",
    "switched_ev",
    "commuter",
    "backup_battery",
    "derated_battery",
    "water_tower",
    "biogas_plant",
]
PLANNERS = {"economic_mpc": EconomicMpc, "gems": Gems, "islanded_mpc": IslandedMpc}


def site_and_planner(seed):
    draw = Draw(seed)
    site = draw.scenario(KINDS)
    for device in site["devices"].values():
        if draw.pick(False, False, False, True):
            device["step"] = draw.pick("5min", "20min", "1h", "2h")
    if draw.pick(False, False, False, True):
        site["market"]["demand_charges"] = [{"per_kw": draw.between(1, 15)}]
    step, horizon = draw.pick(draw.grain, draw.grain, 30, 60), draw.pick("1h", "2h", "3h", "24h")
    return draw, site, {"kind": draw.pick(*PLANNERS), "step": f"{step}min", "horizon": horizon}


def shortfalls(result, site):
    """In kWh, m³ per hour and step, and shares of a battery."""
    found = {"missed_kwh": result.kpis["missed_kwh"], "unserved_kwh": result.kpis["unserved_kwh"]}
    for name, device in site["devices"].items():
        if device["kind"] == "water_tower":
            found[name] = result.series(name, "unserved_m3_per_h").sum()
        elif "final_soc" in device:
            found[name] = max(device["final_soc"] - result.series(name, "soc").iloc[-1], 0)
    return found


def assert_no_worse(controlled, alone, site):
    assert controlled.kpis["fallbacks"] == 0
    met = [key for key, amount in shortfalls(alone, site).items() if amount < 1e-6]
    assert {key: amount for key, amount in shortfalls(controlled, site).items() if key in met and amount > 2e-3} == {}


@pytest.mark.parametrize("seed", SEEDS)
def test_control_holds_the_limits_of_the_connection_that_no_control_just_holds(seed):
    draw, site, planner = site_and_planner(seed)
    alone = cosim.run(site)
    p_kw, room = alone.series("grid", "p_kw"), draw.pick(1, 1, 1.2)
    site["grid"] = {
        "max_import_kw": max(p_kw.max(), 0) * room + 0.01,
        "max_export_kw": max(-p_kw.min(), 0) * room + 0.01,
    }
    controlled = cosim.run(site | {"agents": {"ems": planner}})
    assert controlled.series("grid", "p_kw").max() <= site["grid"]["max_import_kw"] + 1e-3
    assert -controlled.series("grid", "p_kw").min() <= site["grid"]["max_export_kw"] + 1e-3
    assert_no_worse(controlled, alone, site)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 2])
def test_control_holds_the_voltages_and_loadings_that_no_control_just_holds(seed):
    draw, site, planner = site_and_planner(10_000 + seed)
    site["grid"] = {"network": str(FEEDER)}
    for device in site["devices"].values():
        device["bus"] = draw.pick("end", "end", "busbar")
    alone = cosim.run(site)
    site["grid"] |= {
        "vm_min_pu": alone.kpis["vm_min_pu"] - 2e-4,
        "vm_max_pu": alone.kpis["vm_max_pu"] + 2e-4,
        "max_loading_percent": alone.kpis["max_loading_percent"] + draw.pick(0.2, 50),
    }
    controlled = cosim.run(site | {"agents": {"ems": planner | {"kind": draw.pick("gems", "gems", "islanded_mpc")}}})
    assert [line for line in controlled.warnings if "the limit of" in line or "no setting" in line] == []
    assert_no_worse(controlled, alone, site)


@pytest.mark.parametrize("seed", SEEDS)
def test_control_serves_the_loads_that_no_control_serves_from_the_start_of_an_outage(seed):
    draw, site, planner = site_and_planner(20_000 + seed)
    site["devices"]["backup"] = draw.pick(draw.battery, draw.generator)()
    start, length = 60 * draw.pick(0, 1, 2), 60 * draw.pick(1, 2, 4)
    site["events"] = [{"kind": "grid_outage", "at": moment(start), "for": f"{length}min"}]

    class LetsGo(PLANNERS[planner["kind"]]):
        def control(self, seen):
            return {} if seen.outages.grid else super().control(seen)

    alone, controlled = (cosim.run(site | {"agents": {"ems": planner | more}}) for more in ({"kind": LetsGo}, {}))
    assert controlled.kpis["fallbacks"] == 0
    assert alone.kpis["unserved_kwh"] > 1e-6 or controlled.kpis["unserved_kwh"] < 2e-3


def random_tree(draw, devices):
    """One to three rules below `ems`, each with a step of its own, and every device with one of all these."""
    agents = {}
    for number in range(draw.pick(1, 1, 2, 3)):
        parent = draw.pick("ems", *(name for name, agent in agents.items() if agent["kind"] != "self_consumption"))
        kind = draw.pick("scada", "lems", "local_controller", "self_consumption")
        step = draw.pick(5, 15, 20, 30, 60, 120, draw.grain, draw.grain)
        agents[f"rule_{number}"] = {"kind": kind, "parent": parent, "step": f"{step}min", "devices": []}
    own = []
    for name in devices:
        draw.pick(own, *[agent["devices"] for agent in agents.values()] * 3).append(name)
    return own, agents


def breaches(result, limits):
    p_kw, q_kvar = result.series("grid", "p_kw"), result.series("grid", "q_kvar")
    reached = {
        "max_import_kw": p_kw.max(),
        "max_export_kw": -p_kw.min(),
        "max_exchange_kva": abs(p_kw + 1j * q_kvar).max(),
    }
    return {name: reached[name] - limit for name, limit in limits.items()}


SLOW_CARS_BELOW_WOKEN_RULES = (148, 157)


@pytest.mark.parametrize("seed", sorted({*SEEDS, *SLOW_CARS_BELOW_WOKEN_RULES}))
def test_a_hierarchy_holds_every_limit_and_target_that_its_planner_alone_holds(seed):
    draw, site, planner = site_and_planner(30_000 + seed)
    site["devices"]["home"]["power_factor"] = 0.9
    reached = breaches(cosim.run(site, fast=True), dict.fromkeys(CONNECTION_LIMITS, 0))
    names = draw.pick(CONNECTION_LIMITS[:2], CONNECTION_LIMITS[:2], CONNECTION_LIMITS, ())
    site["grid"] = limits = {name: max(reached[name], 0) * draw.pick(0.6, 0.8, 1) + 0.01 for name in names}
    own, rules = random_tree(draw, site["devices"])
    alone = cosim.run(site | {"agents": {"ems": planner}}, fast=True)
    tree = cosim.run(site | {"agents": {"ems": planner | {"devices": own}, **rules}}, fast=True)
    held = [name for name, excess in breaches(alone, limits).items() if excess < 1e-3]
    if len(held) == len(limits):  # else the two may give up different things
        assert {name: excess for name, excess in breaches(tree, limits).items() if excess > 2e-3} == {}
        assert_no_worse(tree, alone, site)


@pytest.mark.parametrize("seed", SEEDS)
def test_no_planner_costs_more_than_no_control_if_it_sees_the_whole_run_and_knows_the_worth_of_what_is_left(seed):
    draw, site, planner = site_and_planner(40_000 + seed)
    site["market"]["stored_per_kwh"] = draw.between(0, 0.5)
    alone = cosim.run(site, fast=True)
    controlled = cosim.run(site | {"agents": {"ems": planner | {"horizon": "24h"}}}, fast=True)
    assert controlled.kpis["adjusted_cost"] <= alone.kpis["adjusted_cost"] + 1e-3
