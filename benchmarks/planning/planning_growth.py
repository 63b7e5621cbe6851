"""One plan for 1000 batteries and cars behind an import limit, against ten plans for 100."""

import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import cosim
from agents.economic_mpc import EconomicMpc
from agents.planning import Plan
from agents.planning.window import Window
from benchmarks.harness import Comparison

MOST_GB = 2


class Timed(EconomicMpc):
    def make_plan(self, window: Window) -> Plan | None:
        start = time.process_time()
        plan = super().make_plan(window)
        window.seen.count("plan_s", time.process_time() - start)
        return plan


def site(count: int) -> dict:
    """No two devices are alike."""
    rng, start = np.random.default_rng(0), np.datetime64("2024-01-15T12:00")
    devices = {"homes": {"kind": "load", "demand_kw": {"profile": "rural_feeder", "scale": 3 * count}}}
    for i in range(count // 2):
        size = {"capacity_kwh": rng.uniform(8, 20), "max_kw": rng.uniform(3, 6), "efficiency": rng.uniform(0.92, 0.97)}
        devices[f"store_{i}"] = {"kind": "battery", **size}
        arrive, leave = (str(start + 15 * rng.integers(*quarters)) for quarters in ((16, 36), (68, 84)))
        stay = {"arrive": arrive, "leave": leave, "soc": rng.uniform(0.3, 0.6), "target_soc": 0.8}
        devices[f"car_{i}"] = {"kind": "ev", "capacity_kwh": rng.uniform(40, 80), "max_kw": 11, "sessions": [stay]}
    return {
        "time": {"start": str(start), "duration": "1d", "step": "15min"},
        "grid": {"max_import_kw": 3 * count},
        "market": {"buy_per_kwh": {"profile": "price", "scale": 2.4, "offset": 0.1}, "sell_per_kwh": 0.05},
        "devices": devices,
        "agents": {"ems": {"kind": Timed, "replan": "never", "time_limit": "10min"}},
    }


def plan_once(count: int) -> tuple[float, float]:
    """The seconds of CPU, and the GB that the process has needed."""
    cosim.run(site(2))
    kpis = cosim.run(site(count)).kpis
    assert kpis["fallbacks"] == kpis["missed_kwh"] == 0 and kpis["peak_import_kw"] < 3 * count + 0.01
    return kpis["plan_s"], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure() -> Comparison:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        (few_s, _), (many_s, gb) = pool.map(plan_once, (100, 1000))
    assert gb < MOST_GB
    what = f"a plan of 96 steps for 1000 batteries and cars, in {gb:.2f} GB"
    return Comparison("planning_growth", what, "ten plans for 100", many_s, 10 * few_s, target=10 / 15)


if __name__ == "__main__":
    print(measure())
