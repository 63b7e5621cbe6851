"""Time and memory at ten times the buses, devices, agents and steps. `--year` runs `village` for a year."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np
import pandapower

import cosim
from cosim.scenario.loader import load

USUAL = {"buses": 100, "devices": 200, "agents": 5, "steps": 672}
BUSES_A_FEEDER = 10
TOTAL_KW = 200


class Idle(cosim.Agent):
    def control(self, seen: cosim.Observation) -> cosim.Setpoints:
        return {}


def network(buses: int) -> pandapower.pandapowerNet:
    """Feeders of equal length from one busbar, which is bus 0."""
    net = pandapower.create_empty_network()
    pandapower.create_buses(net, buses + 1, vn_kv=10)
    pandapower.create_ext_grid(net, 0)
    ends = np.arange(1, buses + 1)
    starts = np.where(ends % BUSES_A_FEEDER == 1, 0, ends - 1)
    pandapower.create_lines(net, starts, ends, 0.2, "NA2XS2Y 1x95 RM/25 6/10 kV")
    return net


def scenario(buses: int, devices: int, agents: int, steps: int) -> dict[str, Any]:
    demand_kw = {"profile": "household", "scale": TOTAL_KW / devices}
    loads = {f"load_{n}": {"kind": "load", "bus": 1 + n % buses, "demand_kw": demand_kw} for n in range(devices)}
    return {
        "time": {"start": "2024-01-01", "duration": f"{15 * steps}min", "step": "15min"},
        "grid": {"network": network(buses)},
        "devices": loads,
        "agents": {f"agent_{n}": {"kind": Idle, "devices": list(loads)[n::agents]} for n in range(agents)},
    }


def timed_run(study: dict[str, Any]) -> tuple[str, cosim.Result]:
    with tempfile.TemporaryDirectory() as folder:
        start = time.process_time()
        result = cosim.run(study, Path(folder, "out"))
        spent_s = time.process_time() - start
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    return f"{spent_s:6.1f} s of CPU, {peak_gb:.2f} GB", result


def run_with(factors: dict[str, int]) -> str:
    timed_run(scenario(10, 5, 1, 4))  # imports
    sizes = {name: size * factors.get(name, 1) for name, size in USUAL.items()}
    figures, result = timed_run(scenario(**sizes))
    assert set(result.steps.values()) == {sizes["steps"]}
    return f"{', '.join(f'{size:5} {name}' for name, size in sizes.items())}: {figures}"


def growth() -> None:
    """Each size in a process of its own, so that its memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        for line in pool.map(run_with, [{}, *({name: 10} for name in USUAL), {"steps": 100}]):
            print(line, flush=True)


def year() -> None:
    study = dict(load("village").as_run)
    del study["baseline"]
    figures, result = timed_run(study | {"time": study["time"] | {"start": "2024-01-01", "duration": "366d"}})
    print(f"village for a year: {figures}, {result.kpis['fallbacks']:.0f} fallbacks, {len(result.warnings)} warnings")


if __name__ == "__main__":
    if "--year" in sys.argv:
        year()
    else:
        growth()
