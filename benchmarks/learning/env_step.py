"""A step of the Gymnasium environment, against a step of a plain run whose agent gives the same setpoint.

The environment also builds the default observation, the step's KPIs and the measurements. It is `fast`, and the
plain run is not.
Both sides are timed over a whole week, with their loading and their result.
"""

import math

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn


class Steady(cosim.Agent):
    def control(self, seen: cosim.Observation) -> cosim.Setpoints:
        return {"store": {"p_kw": 2.0}}


STEPS = 7 * 96
SITE = {
    "time": {"start": "2024-03-04", "duration": "7d", "step": "15min"},
    "market": {"buy_per_kwh": {"profile": "price", "scale": 2.4}, "sell_per_kwh": 0.05},
    "devices": {
        "homes": {"kind": "load", "demand_kw": {"profile": "farm", "scale": 30}},
        "roof": {"kind": "pv", "available_kw": {"profile": "pv", "scale": 60}},
        "store": {"kind": "battery", "capacity_kwh": 60, "max_kw": 20},
    },
    "agents": {"ems": {"kind": Steady, "devices": ["store"]}},
}


def episode(env) -> float:
    env.reset(seed=0)
    cost, ended = 0.0, False
    while not ended:
        _, reward, ended, _, _ = env.step([0.1])
        cost -= reward
    return cost


def measure() -> Comparison:
    with cosim.make_env(SITE) as env:
        assert math.isclose(episode(env), cosim.run(SITE).kpis["cost"])
        ours_s, plain_s = cpu_seconds_in_turn(lambda: episode(env), lambda: cosim.run(SITE), rounds=31)
    return Comparison("env_step", "a step with 3 devices", "plain run", ours_s / STEPS, plain_s / STEPS, 1 / 1.3)


if __name__ == "__main__":
    print(measure())
