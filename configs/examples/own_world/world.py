"""Our devices, grid and agents beside a simulator of your own, in a plain mosaik script: python world.py"""

from pathlib import Path

import mosaik
import mosaik_api_v3

SCENARIO = str(Path(__file__).with_name("scenario.yaml"))


class Printer(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"models": {"Printer": {"public": True, "any_inputs": True, "params": [], "attrs": []}}})

    def create(self, num, model):
        return [{"eid": "printer", "type": model}]

    def step(self, time, inputs, max_advance):
        seen = (f"{key} {value:.4f}" for key, sent in sorted(inputs["printer"].items()) for value in sent.values())
        print(f"{time // 3600:02}:00", *seen, sep="  ")
        return time + 3600


SIMULATORS = {
    "Devices": {"python": "cosim.runtime.simulators:Devices"},
    "Grid": {"python": "cosim.runtime.simulators:Grid"},
    "Agents": {"python": "cosim.runtime.simulators:Agents"},
    "Printer": {"python": "__main__:Printer"},
}

with mosaik.World(SIMULATORS, cache=False, configure_logging=False, skip_greetings=True) as world:
    devices, grid, agents = (world.start(name, scenario=SCENARIO) for name in ("Devices", "Grid", "Agents"))
    farm, store = devices.Device(name="farm"), devices.Device(name="store")
    terminal, bus, printer = agents.Device(name="store"), grid.Bus(name=3), world.start("Printer").Printer()

    world.connect(terminal, store, "set_p_kw")
    world.connect(store, terminal, "soc", time_shifted=True, initial_data={"soc": 0.5})
    world.connect(farm, bus, "p_kw", "q_kvar")
    world.connect(store, bus, "p_kw", "q_kvar")

    world.connect(grid.Grid(), printer, "p_kw")
    world.connect(bus, printer, "vm_pu")
    world.connect(store, printer, "soc")
    world.run(until=24 * 3600, print_progress=False)
