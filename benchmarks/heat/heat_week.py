"""A winter week with every kind on a heat circuit: one plan and its run, beside PyPSA's optimum of the same site."""

import logging
import math
import warnings

import numpy as np

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

HOURS = 168
_HOUR, _RANDOM = np.arange(HOURS), np.random.default_rng(7)
_DAY = np.cos((_HOUR - 14) / 24 * 2 * np.pi)
OUTDOOR_C = (2 + 4 * _DAY - 5 * np.sin(_HOUR / 50)).round(2)
BUY = (0.26 + 0.12 * np.cos((_HOUR - 19) / 12 * 2 * np.pi) + _RANDOM.normal(0, 0.03, HOURS)).round(4)
WORKS_KW, WATER_KW = (_RANDOM.uniform(low, high, HOURS).round(2) for low, high in ((8, 20), (2, 22)))
SUN_KW = (45 * np.maximum(_DAY - 0.4, 0)).round(2)
SELL = 0.07


def site() -> dict[str, object]:
    band = {"indoor_c": 21, "min_c": 20, "max_c": 23, "outdoor_c": OUTDOOR_C.tolist()}
    heated = {
        "water": {"kind": "heat_load", "demand_kw": WATER_KW.tolist()},
        "hall": {"kind": "building", "loss_kw_per_k": 1.2, "capacity_kwh_per_k": 30, "gains_kw": 2, **band},
        "tank": {"kind": "heat_store", "capacity_kwh": 80, "max_kw": 25, "self_discharge_per_h": 0.01, "soc": 0.5},
        "pump": {"kind": "heat_pump", "max_kw": 12, "source_c": OUTDOOR_C.tolist(), "supply_c": 50},
        "rod": {"kind": "heat_pump", "max_kw": 10, "cop": 1},
        "gas": {"kind": "boiler", "max_heat_kw": 30, "efficiency": 0.9, "fuel_cost_per_kwh": 0.1},
        "chp": {"kind": "generator", "max_kw": 8, "cost_per_kwh": 0.42, "heat_per_kwh": 1.8},
        "biogas": {"kind": "biogas_plant", "max_kw": 9, "heat_per_kwh": 1.2, "inflow_m3_per_h": 2, "efficiency": 0.35}
        | {"lhv_kwh_per_m3": 6, "volume_m3": 15, "min_m3": 5, "max_m3": 30},
    }
    servers = {"kind": "building", "loss_kw_per_k": 0.1, "capacity_kwh_per_k": 6, "gains_kw": 9, **band}
    return {
        "time": {"start": "2024-01-08", "duration": f"{HOURS}h", "step": "1h"},
        "market": {"buy_per_kwh": BUY.tolist(), "sell_per_kwh": SELL},
        "grid": {"max_import_kw": 28},
        "devices": {name: entry | {"circuit": "heating"} for name, entry in heated.items()}
        | {
            "servers": servers | {"cooling_circuit": "cold"},
            "chiller": {"kind": "heat_pump", "circuit": "cold", "max_kw": 4, "cop": 4},
            "works": {"kind": "load", "demand_kw": WORKS_KW.tolist()},
            "roof": {"kind": "pv", "available_kw": SUN_KW.tolist()},
        },
        "agents": {"ems": {"kind": "economic_mpc", "horizon": "7d", "replan": "never"}},
    }


def by_pypsa() -> float:
    """The least cost. A store's link has the factor that makes PyPSA's step the exact solution of its decay."""
    import pypsa

    net = pypsa.Network()
    net.set_snapshots(range(HOURS))
    net.add("Bus", ["power", "heating", "cold", "fuel", "biogas", "tank", "hall", "servers"])
    net.add("Generator", "buy", bus="power", p_nom=28, marginal_cost=BUY)
    net.add("Generator", "sell", bus="power", p_nom=1e3, p_min_pu=-1, p_max_pu=0, marginal_cost=SELL)
    net.add("Generator", "dump", bus="heating", p_nom=1e3, p_min_pu=-1, p_max_pu=0)
    net.add("Generator", "roof", bus="power", p_nom=45, p_max_pu=SUN_KW / 45)
    net.add("Generator", "gas", bus="heating", p_nom=30, marginal_cost=0.1 / 0.9)
    net.add("Generator", "fuel", bus="fuel", p_nom=8, marginal_cost=0.42)
    net.add("Load", "works", bus="power", p_set=WORKS_KW)
    net.add("Load", "water", bus="heating", p_set=WATER_KW)
    net.add("Link", "pump", bus0="power", bus1="heating", p_nom=12, efficiency=0.45 * 323.15 / (50 - OUTDOOR_C))
    net.add("Link", "rod", bus0="power", bus1="heating", p_nom=10)
    net.add("Link", "chiller", bus0="power", bus1="cold", p_nom=4, efficiency=4)
    net.add("Link", "chp", bus0="fuel", bus1="power", bus2="heating", p_nom=8, efficiency2=1.8)
    net.add("Load", "digester", bus="biogas", p_set=-2)
    net.add("Store", "biogas", bus="biogas", e_nom=30, e_min_pu=5 / 30, e_initial=15)
    engine = {"efficiency": 2.1, "efficiency2": 2.1 * 1.2, "p_nom": 9 / 2.1}
    net.add("Link", "engine", bus0="biogas", bus1="power", bus2="heating", **engine)
    # What a store holds at the start enters as a feed-in, after its loss in the first hour.
    stores = [("tank", "heating", 1, 0.99, 80, 0, 40, 0), *_buildings()]
    for name, circuit, sign, kept, full, least, first, inflow_kw in stores:
        factor = (1 - kept) / -math.log(kept)
        limits = {"p_nom": 25, "p_min_pu": -1} if name == "tank" else {"p_nom": 1e3}
        net.add("Link", name, bus0=circuit, bus1=name, efficiency=sign * factor, **limits)
        net.add("Store", name, bus=name, e_nom=full, e_min_pu=least / full, standing_loss=1 - kept)
        net.add("Load", name, bus=name, p_set=-factor * inflow_kw - kept * first * (_HOUR == 0))
    assert net.optimize(log_to_console=False, include_objective_constant=False)[1] == "optimal"
    return float(net.objective)


def _buildings() -> list[tuple[str, str, int, float, float, float, float, np.ndarray]]:
    """Each as a store of its heat above 0 °C."""
    shells = [("hall", "heating", 1, 1.2, 30, 2), ("servers", "cold", -1, 0.1, 6, 9)]
    return [
        (name, circuit, sign, math.exp(-loss / mass), 23 * mass, 20 * mass, 21 * mass, gains_kw + loss * OUTDOOR_C)
        for name, circuit, sign, loss, mass, gains_kw in shells
    ]


def measure() -> Comparison:
    logging.disable(logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        cost, optimum = cosim.run(site(), fast=True).kpis["cost"], by_pypsa()
        assert math.isclose(cost, optimum, rel_tol=1e-5), (cost, optimum)
        ours_s, peer_s = cpu_seconds_in_turn(lambda: cosim.run(site(), fast=True), by_pypsa, rounds=3)
    logging.disable(logging.NOTSET)
    what = f"a week with every kind of heat, planned and run: {cost:.4f} against the optimum {optimum:.4f}"
    return Comparison("heat_week", what, "PyPSA's plan alone", ours_s, peer_s, 1)


if __name__ == "__main__":
    print(measure())
