"""A hundred entities of one foreign simulator, beside a plain mosaik world that keeps and sums their powers."""

import mosaik
import mosaik_api_v3
from mosaik.starters import PythonStarter

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

HOUSES, STEPS = 100, 1000


class Town(mosaik_api_v3.Simulator):
    def __init__(self):
        super().__init__({"type": "time-based", "models": {"House": {"public": True, "params": [], "attrs": ["P"]}}})

    def create(self, num, model):
        self.sizes = {f"house-{number}": 1.0 + number % 7 for number in range(num)}
        return [{"eid": eid, "type": model} for eid in self.sizes]

    def step(self, time, inputs, max_advance):
        self.share = time % 3600 / 3600
        return time + 60

    def get_data(self, outputs):
        return {eid: {"P": self.sizes[eid] * self.share} for eid in outputs}


class Meter(mosaik_api_v3.Simulator):
    kwh, rows = 0.0, []

    def __init__(self):
        super().__init__({"type": "time-based", "models": {"Meter": {"public": True, "params": [], "attrs": ["P"]}}})

    def create(self, num, model):
        return [{"eid": "meter", "type": model}]

    def step(self, time, inputs, max_advance):
        Meter.rows.append(list(inputs["meter"]["P"].values()))
        Meter.kwh += sum(Meter.rows[-1]) / 60
        return time + 60


def ours() -> float:
    house = {"kind": "mosaik", "simulator": "town", "model": "House", "outputs": {"p_kw": {"attr": "P"}}}
    scenario = {
        "time": {"start": "2024-01-01", "duration": f"{STEPS}min", "step": "1min"},
        "simulators": {"town": {"start": {"python": Town}}},
        "devices": {"house": house | {"copies": HOUSES}},
    }
    return cosim.run(scenario).kpis["import_kwh"]


def plain(cache: bool) -> float:
    Meter.kwh, Meter.rows = 0.0, []
    with mosaik.World({}, cache=cache, skip_greetings=True, configure_logging=False) as world:
        meter = world.start(PythonStarter(Meter), "meter").Meter()
        for house in world.start(PythonStarter(Town), "town").House.create(HOUSES):
            world.connect(house, meter, "P")
        world.run(until=60 * STEPS, print_progress=False)
    return Meter.kwh


def measure() -> Comparison:
    assert abs(ours() / plain(True) - 1) < 1e-12
    ours_s, *plain_s = cpu_seconds_in_turn(ours, lambda: plain(True), lambda: plain(False))
    what = f"{STEPS} steps of {HOUSES} entities in one simulator"
    return Comparison("entities", what, "plain mosaik", ours_s, min(plain_s), target=1 / 1.5)


if __name__ == "__main__":
    print(measure())
