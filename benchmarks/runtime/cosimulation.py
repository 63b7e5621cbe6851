"""A varying load at every bus of `mv_oberrhein`, recorded: against mosaik with mosaik-pandapower-2.

Each side's time for a step is the slope between a short run and a long one, which leaves out reading the network.
"""

import copy
import tempfile
from functools import partial
from pathlib import Path

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower.networks
from mosaik.starters import PythonStarter
from mosaik_components.pandapower import Simulator as Pandapower

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

STEP_S, DAY = 900, 96
"""The loads repeat each day, so the two sides can be compared over runs of different lengths."""


def demands_kw(buses: int) -> np.ndarray:
    """A row for each step of a day."""
    return np.random.default_rng(0).uniform(0, 40, (DAY, buses))


class Loads(mosaik_api_v3.Simulator):
    def __init__(self) -> None:
        super().__init__({"models": {"Load": {"public": True, "params": [], "attrs": ["P[MW]"]}}})

    def create(self, num, model):
        self.demands_mw = demands_kw(num) / 1000
        return [{"eid": str(number), "type": model} for number in range(num)]

    def step(self, time, inputs, max_advance):
        self.row = self.demands_mw[time // STEP_S % DAY].tolist()
        return time + STEP_S

    def get_data(self, outputs):
        return {entity: {"P[MW]": self.row[int(entity)]} for entity in outputs}


class Collector(mosaik_api_v3.Simulator):
    """It records in memory, which is cheaper than our Parquet files."""

    def __init__(self, records: dict) -> None:
        super().__init__({"models": {"Collector": {"public": True, "any_inputs": True, "params": [], "attrs": []}}})
        self.records = records

    def create(self, num, model):
        return [{"eid": "all", "type": model}]

    def step(self, time, inputs, max_advance):
        for attribute, values in inputs["all"].items():
            for source, value in values.items():
                self.records.setdefault((source, attribute), []).append(value)
        return time + STEP_S


def run_peer(net, steps: int) -> dict:
    records: dict = {}
    with mosaik.World(cache=False, configure_logging=False, skip_greetings=True) as world:
        grid = world.start(PythonStarter(Pandapower), "grid", step_size=STEP_S).Grid(net=copy.deepcopy(net))
        buses = [child for child in grid.children if child.type == "Bus"]
        loads = world.start(PythonStarter(Loads), "loads").Load.create(len(buses))
        collector = world.start(PythonStarter(Collector, args=(records,)), "collector").Collector()
        for load, bus in zip(loads, buses, strict=True):
            world.connect(load, bus, ("P[MW]", "P_load[MW]"))
            world.connect(load, collector, "P[MW]")
            world.connect(bus, collector, "Vm[pu]")
        for line in (child for child in grid.children if child.type == "Line"):
            world.connect(line, collector, "loading[%]")
        world.run(until=steps * STEP_S, print_progress=False)
    return records


def run_ours(net, steps: int, out: Path) -> cosim.Result:
    devices = {
        f"load {bus}": {"kind": "load", "bus": bus, "demand_kw": {"values": kw, "step": "15min", "repeat": True}}
        for bus, kw in zip(net.bus.index.tolist(), demands_kw(len(net.bus)).T.tolist(), strict=True)
    }
    span = {"start": "2024-01-01", "duration": f"{steps * STEP_S}s", "step": "15min"}
    return cosim.run({"time": span, "grid": {"network": net}, "devices": devices}, out)


def measure() -> Comparison:
    net = pandapower.networks.mv_oberrhein()
    records = run_peer(net, 2 * DAY)
    with tempfile.TemporaryDirectory() as folder:
        result = run_ours(net, 2 * DAY, Path(folder, "out"))
        # A short run is taken off a long one, which leaves the steps without the start.
        runs = [partial(run_ours, net, steps, Path(folder, str(steps))) for steps in (60 * DAY, DAY)]
        times = cpu_seconds_in_turn(*runs, *(partial(run_peer, net, steps) for steps in (2 * DAY, 8)), rounds=1)
        ours_s, peer_s = (times[0] - times[1]) / (59 * DAY), (times[2] - times[3]) / (2 * DAY - 8)
        for bus in net.bus.index[::8]:
            ours = result.series(f"bus:{bus}", "vm_pu").iloc[: 2 * DAY]
            np.testing.assert_allclose(ours, records[f"grid.Bus-{bus}", "Vm[pu]"], atol=1e-7, rtol=0)
        for line in net.line.index[::8]:
            ours = result.series(f"line:{line}", "loading_percent").iloc[: 2 * DAY]
            np.testing.assert_allclose(ours, records[f"grid.Line-{line}", "loading[%]"], atol=1e-4, rtol=0)
    what = f"a step of mv_oberrhein with a varying load at each of its {len(net.bus)} buses, recorded"
    return Comparison("cosimulation", what, "mosaik with mosaik-pandapower-2", ours_s, peer_s, target=30)


if __name__ == "__main__":
    print(measure())
