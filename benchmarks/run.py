"""Runs the benchmarks, or those that are named, and writes their ratios to `results.json`: `make bench`."""

import importlib
import json
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

NAMES = [
    "cosimulation",
    "overhead",
    "wires",
    "entities",
    "power_flow",
    "power_flow_fastest",
    "three_phases",
    "opendss_day",
    "simbench_week",
    "simbench_year",
    "economic_mpc",
    "economic_mpc_bare",
    "planning_step",
    "planning_growth",
    "optimal_power_flow",
    "optimal_power_flow_cold",
    "balancing",
    "switch_control",
    "islanded_mpc",
    "members",
    "learned",
    "retail_dispatch",
    "survival",
    "env_step",
    "env_reset",
]
RESULTS = Path(__file__).with_name("results.json")


def measured(name: str) -> float:
    comparison = importlib.import_module(name).measure()
    print(comparison, flush=True)
    return float(f"{comparison.ratio:.3g}")


def main(names: list[str]) -> None:
    ratios = json.loads(RESULTS.read_text(encoding="utf-8")) if names and RESULTS.exists() else {}
    # A fresh process for each, so that none inherits the memory and the garbage of those before.
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        for name in names or NAMES:
            ratios[name] = pool.submit(measured, name).result()
    RESULTS.write_text(json.dumps(ratios, indent=2) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
