"""A rolling 24-step window of a unit commitment with storage, against PyPSA with HiGHS."""

import logging
import time
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pypsa

import cosim
from agents.economic_mpc import EconomicMpc
from agents.planning import Plan
from agents.planning.window import Window
from benchmarks.harness import Comparison

HORIZON, WINDOWS = 24, 12
HOURS = HORIZON + WINDOWS
PRICE = {"profile": "price"}
CHP = {"min_kw": 30, "max_kw": 60, "cost_per_kwh": 0.09, "cost_per_h": 1, "start_cost": 3}
solves: list[tuple[float, Plan]] = []


class TimedMpc(EconomicMpc):
    """Times all of a window: forecasts, building the program, solving it and reading the plan."""

    def make_plan(self, window: Window) -> Plan | None:
        start = time.perf_counter()
        plan = super().make_plan(window)
        solves.append((time.perf_counter() - start, plan))
        return plan


def run_ours() -> cosim.Result:
    solves.clear()
    devices = {
        "site": {"kind": "load", "demand_kw": 80},
        "store": {"kind": "battery", "capacity_kwh": 100, "max_kw": 50, "efficiency": 0.95, "soc": 0},
        "chp": {"kind": "generator", "min_up": "3h", "min_down": "2h", **CHP},
    }
    return cosim.run(
        {
            "time": {"start": "2024-01-15", "duration": f"{HOURS}h", "step": "1h"},
            "market": {"buy_per_kwh": PRICE, "sell_per_kwh": PRICE},
            "devices": devices,
            "agents": {"ems": {"kind": TimedMpc, "horizon": f"{HORIZON}h"}},
        }
    )


def pypsa_network(price: np.ndarray) -> pypsa.Network:
    network = pypsa.Network(snapshots=pd.RangeIndex(HOURS))
    network.add("Bus", "site")
    network.add("Load", "site", bus="site", p_set=80)
    network.add("Generator", "grid", bus="site", p_nom=1000, p_min_pu=-1, marginal_cost=price)
    efficiencies = {"efficiency_store": 0.95, "efficiency_dispatch": 0.95}
    network.add("StorageUnit", "store", bus="site", p_nom=50, max_hours=2, **efficiencies)
    costs = {"marginal_cost": 0.09, "stand_by_cost": 1, "start_up_cost": 3}
    times = {"min_up_time": 3, "min_down_time": 2, "up_time_before": 0, "down_time_before": 2}
    network.add("Generator", "chp", bus="site", p_nom=60, p_min_pu=0.5, committable=True, **costs, **times)
    return network


def planned_cost(plan: Plan, price: np.ndarray, was_running: float) -> float:
    running = plan.setpoints["chp"]["running"]
    starts = np.maximum(np.diff(running, prepend=was_running), 0)
    return price @ plan.exchange_kw - 0.09 * plan.power_kw["chp"].sum() + running.sum() + 3 * starts.sum()


@cache
def medians_s() -> tuple[float, float, float]:
    """Ours, PyPSA's, and of that the time that HiGHS itself takes."""
    result, bare_s = run_ours(), []
    price, running = result.series("grid", "buy_per_kwh").to_numpy(), [0, *result.series("chp", "running")]
    network, peer_s = pypsa_network(price), []
    logging.disable(logging.WARNING)
    for first in range(WINDOWS):
        if first:
            network.storage_units["state_of_charge_initial"] = network.storage_units_t.state_of_charge.loc[first - 1]
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            network.optimize(network.snapshots[first : first + HORIZON], log_to_console=False, mip_rel_gap=1e-6)
        peer_s.append(time.perf_counter() - start)
        bare_s.append(network.model.solver_model.getRunTime())
        cost = planned_cost(solves[first][1], price[first : first + HORIZON], running[first])
        np.testing.assert_allclose(cost, network.objective, rtol=1e-4)
    logging.disable(logging.NOTSET)
    return np.median([seconds for seconds, _ in solves[:WINDOWS]]), np.median(peer_s), np.median(bare_s)


def measure() -> Comparison:
    ours_s, peer_s, _ = medians_s()
    return Comparison("economic_mpc", "one window of 24 steps", "PyPSA", ours_s, peer_s, target=50)


if __name__ == "__main__":
    print(measure())
