"""Our devices, grid and agents in a user's own mosaik world."""

import runpy

import mosaik
import mosaik_api_v3
import pytest
from mosaik.starters import PythonStarter

import cosim
from cosim.runtime.simulators import Agents, Devices, Grid
from support import ROOT, near, values, write

SCENARIO = """
    time: {start: 2024-01-01, duration: 2h, step: 1h}
    devices:
      homes: {kind: load, demand_kw: [4, 8]}
      store: {kind: battery, step: 30min, capacity_kwh: 10, max_kw: 4}
"""
HIERARCHY = """
    import cosim

    class Top(cosim.Agent):
        def control(self, seen):
            seen.send(seen.from_children["below"] + seen.state("grid", "p_kw"))

    class Below(cosim.Agent):
        def report(self, seen):
            return seen.state("store", "soc")

        def control(self, seen):
            return {"store": [{"p_kw": seen.from_parent}, {"after_s": 1800, "q_kvar": 1}]}
"""


class Probe(mosaik_api_v3.Simulator):
    """Every half hour it gives `value`, and notes what it is sent."""

    def __init__(self, value, seen):
        super().__init__({"models": {"Probe": {"public": True, "any_inputs": True, "params": [], "attrs": ["value"]}}})
        self.value, self.seen = value, seen

    def create(self, num, model):
        return [{"eid": "probe", "type": model}]

    def step(self, time, inputs, max_advance):
        for attribute, sent in inputs.get("probe", {}).items():
            self.seen.setdefault(attribute, []).extend(sent.values())
        return time + 1800

    def get_data(self, outputs):
        return {"probe": {"value": self.value}}


@pytest.fixture
def world():
    with mosaik.World(cache=False, configure_logging=False, skip_greetings=True) as world:
        yield world


def start(world, simulator, path):
    return world.start(PythonStarter(simulator), simulator.__name__, scenario=path)


def probe(world, value=None, seen=None):
    return world.start(PythonStarter(Probe, args=(value, {} if seen is None else seen)), f"probe {value}").Probe()


def test_devices_keep_their_limits_and_steps_and_the_grid_sums_them(world):
    path, seen = write(SCENARIO), {}
    devices, grid = start(world, Devices, path), start(world, Grid, path)
    store, bus, meter = devices.Device(name="store"), grid.Bus(), probe(world, seen=seen)
    world.connect(probe(world, 100), store, ("value", "set_p_kw"))
    world.connect(store, bus, "p_kw")
    world.connect(devices.Device(name="homes"), bus, "p_kw")
    world.connect(store, meter, "soc")
    world.connect(grid.Grid(), meter, "p_kw")
    world.run(until=7200, print_progress=False)
    assert seen["soc"] == near([0.7, 0.9, 1, 1])
    assert seen["p_kw"] == near([4 + 4, 4 + 4, 8 + 2, 8 + 2])


def test_a_hierarchy_commands_a_device_of_the_users_own(world):
    agents = """
    agents:
      top: {kind: "own.py:Top", devices: []}
      below: {kind: "own.py:Below", parent: top}
    """
    seen, simulator = {}, start(world, Agents, write(SCENARIO + agents, {"own.py": HIERARCHY}))
    terminal = simulator.Device(name="store")
    world.connect(probe(world, 0.25), terminal, ("value", "soc"))
    world.connect(probe(world, 3), simulator.Grid(), ("value", "p_kw"))
    world.connect(terminal, probe(world, seen=seen), "set_p_kw")
    world.run(until=7200, print_progress=False)
    assert seen["set_p_kw"] == [3.25, None, 3.25, None]


def test_a_wrong_name_is_told(world):
    with pytest.raises(cosim.InputError, match="Did you mean 'store'"):
        start(world, Devices, write(SCENARIO)).Device(name="stor")


def test_a_measurement_sent_as_a_setpoint_is_told(world):
    world.connect(probe(world, 1), start(world, Devices, write(SCENARIO)).Device(name="store"), ("value", "p_kw"))
    with pytest.raises(cosim.InputError, match="Did you mean 'set_p_kw'"):
        world.run(until=7200, print_progress=False)


def test_an_island_is_refused(world):
    with pytest.raises(cosim.InputError, match="island"):
        start(world, Grid, write(SCENARIO + "    grid: {islanded: true}"))


def test_the_example_gives_what_a_run_of_its_scenario_gives(capsys):
    folder = ROOT / "configs/examples/own_world"
    runpy.run_path(str(folder / "world.py"), run_name="__main__")
    rows, result = [line.split() for line in capsys.readouterr().out.splitlines()], cosim.run(folder / "scenario.yaml")
    assert [float(row[2]) for row in rows] == near(values(result, "grid", "p_kw"))
    assert [float(row[4]) for row in rows] == near(values(result, "store", "soc")[1:])
    assert [float(row[6]) for row in rows] == near(values(result, "bus:3", "vm_pu"))
