"""A quarter-hourly MPC for ten members of an ensemble, beside the same on the forecast alone."""

from functools import partial
from typing import Any

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

STEPS = 96


def site(scenarios: int, steps: int) -> dict[str, Any]:
    return {
        "time": {"start": "2024-04-08", "duration": f"{steps * 15}min", "step": "15min"},
        "market": {"buy_per_kwh": {"profile": "price", "offset": 0.1}, "sell_per_kwh": 0.03},
        "forecast": {"kind": "drifting", "error": 0.2},
        "devices": {
            "works": {"kind": "load", "demand_kw": {"profile": "business", "scale": 250}},
            "roof": {"kind": "pv", "available_kw": {"profile": "pv", "scale": 400}},
            "store": {"kind": "battery", "capacity_kwh": 200, "max_kw": 100, "efficiency": 0.95},
        },
        "agents": {"ems": {"kind": "economic_mpc", "scenarios": scenarios}},
    }


def step_s(scenarios: int) -> float:
    """The last day's windows shrink, so that day is taken off."""
    runs = (partial(cosim.run, site(scenarios, steps)) for steps in (2 * STEPS, STEPS))
    long_s, short_s = cpu_seconds_in_turn(*runs, rounds=2)
    return (long_s - short_s) / STEPS


def measure() -> Comparison:
    cosim.run(site(2, 2))
    return Comparison("members", "a step with ten members, 96 steps ahead", "one", step_s(10), step_s(1), target=1 / 15)


if __name__ == "__main__":
    print(measure())
