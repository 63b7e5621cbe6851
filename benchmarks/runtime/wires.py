"""A thousand wired loads, beside the same loads with a series of their own."""

import numpy as np

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

COPIES, STEPS = 1000, 1000


def run(is_wired: bool) -> float:
    series = {"values": np.random.default_rng(0).random(STEPS)}
    devices = {
        "sender": {"kind": "load", "demand_kw": series, "copies": COPIES},
        "receiver": {"kind": "load", "demand_kw": {"from": "sender.p_kw"} if is_wired else series, "copies": COPIES},
    }
    span = {"start": "2024-01-01", "duration": f"{STEPS}min", "step": "1min"}
    return cosim.run({"time": span, "devices": devices}).kpis["import_kwh"]


def measure() -> Comparison:
    assert abs(run(True) / run(False) - 1) < 1e-12
    wired_s, unwired_s = cpu_seconds_in_turn(lambda: run(True), lambda: run(False))
    what = f"{STEPS} steps of {COPIES} loads, each wired to one of {COPIES} others"
    return Comparison("wires", what, "without wires", wired_s, unwired_s, target=0.5)


if __name__ == "__main__":
    print(measure())
