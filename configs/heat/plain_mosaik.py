"""The study's published packages, wired in the same way in a plain mosaik world. It prints how far the series differ.

python configs/heat/plain_mosaik.py
"""

import tempfile
from collections import defaultdict
from contextlib import chdir
from pathlib import Path

import mosaik
import mosaik_api_v3
import numpy as np
from ruamel.yaml import YAML

import cosim
from cosim.loading.environment import Environment

HERE = Path(__file__).resolve().parent
SERIES: dict[tuple[str, str], list[float]] = defaultdict(list)


class Thermostat(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": ["T", "Q"]}
        super().__init__({"type": "time-based", "models": {"Thermostat": model}})
        self.is_on = False

    def create(self, num, model):
        return [{"eid": "it", "type": model}]

    def step(self, time, inputs, max_advance):
        self.is_on = sum(inputs["it"]["T"].values()) < (42 if self.is_on else 36)
        return time + 60

    def get_data(self, outputs):
        return {"it": {"Q": 30_000.0 * self.is_on, "T": 28}}


class Collector(mosaik_api_v3.Simulator):
    def __init__(self):
        model = {"public": True, "params": [], "attrs": [], "any_inputs": True}
        super().__init__({"type": "time-based", "models": {"Collector": model}})

    def create(self, num, model):
        return [{"eid": "it", "type": model}]

    def step(self, time, inputs, max_advance):
        for key, sources in inputs["it"].items():
            SERIES[tuple(key.split())] += sources.values()
        return time + 60


def run_plain(seconds: int) -> None:
    """Only the commands and the parameters are taken from the scenario."""
    scenario = YAML(typ="safe").load(HERE / "scenario.yaml")
    devices, python = scenario["devices"], Environment(HERE / "requirements.txt").python
    entries = {**scenario["simulators"], **{name: devices[name] for name in ("weather", "heat_pump", "tank")}}
    starts = {
        name: {"cmd": e["start"]["cmd"].replace("%(python)s", str(python)), "cwd": HERE, "posix": True}
        for name, e in entries.items()
    }
    with mosaik.World(starts, {"start_timeout": 120}, skip_greetings=True, configure_logging=False) as world:
        started = {name: world.start(name, **entry.get("init", {})) for name, entry in entries.items()}
        weather = started["weather"].Data()
        houses = started["houses"].ResidentialLoads(**devices["near"]["params"]).children
        pump = started["heat_pump"].HeatPump(**devices["heat_pump"]["params"])
        tank = started["tank"].HotWaterTank(**devices["tank"]["params"])
        thermostat = world.start(mosaik.starters.PythonStarter(Thermostat), "thermostat").Thermostat()
        collector = world.start(mosaik.starters.PythonStarter(Collector), "collector").Collector()

        world.connect(tank, thermostat, ("sensor_01.T", "T"), time_shifted=True, initial_data={"sensor_01.T": 40})
        world.connect(tank, pump, ("hp_out.T", "cond_in_T"), time_shifted=True, initial_data={"hp_out.T": 40})
        world.connect(thermostat, pump, ("Q", "Q_Demand"))
        world.connect(weather, pump, ("outdoor_c", "heat_source_T"), ("outdoor_c", "T_amb"))
        world.connect(pump, tank, ("cons_T", "hp_in.T"), ("cond_m", "hp_in.F"), ("cond_m_neg", "hp_out.F"))
        world.connect(thermostat, tank, ("T", "sh_in.T"))
        world.connect(weather, tank, ("outdoor_c", "sh_in.F"), transform=lambda celsius: 0.216 - 0.012 * celsius)
        world.connect(weather, tank, ("outdoor_c", "sh_out.F"), transform=lambda celsius: 0.012 * celsius - 0.216)

        world.connect(weather, collector, ("outdoor_c", "weather outdoor_c"))
        world.connect(tank, collector, ("sensor_01.T", "tank middle_c"), ("hp_out.T", "tank bottom_c"))
        powers = [(pump, "P_Required", "heat_pump p_kw"), (pump, "Q_Supplied", "heat_pump heat_kw")]
        names = [f"{side}_{number}" for side in ("near", "far") for number in range(1, 11)]
        powers += [(house, "P_out", f"{name} p_kw") for house, name in zip(houses, names, strict=True)]
        for entity, attribute, key in powers:
            world.connect(entity, collector, (attribute, key), transform=lambda watts: watts / 1000)
        world.run(until=seconds, print_progress=False)


def differences(result: cosim.Result, seconds: int) -> dict[tuple[str, str], float]:
    """For each series, the greatest difference in any minute."""
    SERIES.clear()
    run_plain(seconds)
    ours = {key: result.series(*key).to_numpy() for key in SERIES}
    return {key: abs(np.repeat(own, len(SERIES[key]) // len(own)) - SERIES[key]).max() for key, own in ours.items()}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        found = differences(cosim.run("heat"), 86400)
    print(f"{len(found)} series differ by at most {max(found.values()):.2g}")
