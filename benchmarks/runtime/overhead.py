"""What a run costs beyond mosaik itself: one bus and a rule-based agent, against an empty simulator for each part."""

import asyncio

import mosaik_api_v3
import numpy as np
from mosaik.async_scenario import AsyncWorld
from mosaik.starters import PythonStarter

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn
from cosim.runtime.wiring import wiring
from cosim.scenario.loader import load
from cosim.scenario.timeline import Timeline

STEPS, STEP_S = 10_000, 60
DEMAND_KW, LIMIT_KW = [4, 8, 5, 7], 6


class PeakShaver(cosim.Agent):
    def control(self, seen: cosim.Observation) -> cosim.Setpoints:
        return {"store": {"p_kw": LIMIT_KW - seen.actual("homes", "demand_kw")}}


SCENARIO = {
    "time": {"start": "2024-01-01", "duration": f"{STEPS * STEP_S}s", "step": f"{STEP_S}s"},
    "devices": {
        "homes": {"kind": "load", "demand_kw": {"values": DEMAND_KW, "step": f"{STEP_S}s", "repeat": True}},
        "store": {"kind": "battery", "capacity_kwh": 10, "max_kw": 5},
    },
    "agents": {"shaver": {"kind": PeakShaver}},
}


class Empty(mosaik_api_v3.Simulator):
    """It only counts its steps."""

    def __init__(self, steps: list[int], ports: list[str]) -> None:
        super().__init__({"models": {"Empty": {"public": True, "params": [], "attrs": ports}}})
        self.steps = steps

    def create(self, num, model):
        return [{"eid": "all", "type": model}]

    def step(self, time, inputs, max_advance):
        self.steps.append(time)
        return time + STEP_S

    def get_data(self, outputs):
        return {"all": dict.fromkeys(outputs["all"], 0)}


async def run_empty(phases, wires) -> None:
    """A simulator for each phase, as in our default mode, and their connections, with nothing in them."""
    steps, ports = {phase: [] for phase in phases}, sorted({wire.port for wire in wires})
    async with AsyncWorld(cache=False) as world:
        entities = {}
        for phase in phases:
            factory = await world.start(PythonStarter(Empty, args=(steps[phase], ports)), phase.sid)
            entities[phase] = await factory.Empty()
        for source, target, port, next_tick in wires:
            initial = {port: 0} if next_tick else {}
            world.connect(entities[source], entities[target], port, time_shifted=next_tick, initial_data=initial)
        await world.run(until=STEPS * STEP_S, lazy_stepping=True)
    assert [len(taken) for taken in steps.values()] == [STEPS] * len(phases)


def run_ours() -> None:
    result = cosim.run(SCENARIO)
    np.testing.assert_allclose(result.series("grid", "p_kw"), np.full(STEPS, LIMIT_KW))
    assert set(result.steps.values()) == {STEPS}


def measure() -> Comparison:
    scenario = load(SCENARIO)
    phases, wires = wiring(scenario, Timeline(scenario))
    ours_s, empty_s = cpu_seconds_in_turn(run_ours, lambda: asyncio.run(run_empty(phases, wires)), rounds=3)
    what = f"one bus, a load, a battery and a rule-based agent for {STEPS:,} steps"
    return Comparison("overhead", what, f"{len(phases)} empty mosaik simulators", ours_s, empty_s, target=0.8)


if __name__ == "__main__":
    print(measure())
