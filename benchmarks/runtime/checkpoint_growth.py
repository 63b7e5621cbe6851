"""A checkpoint in the twelfth month of an hourly year, against one on its first day."""

import tempfile

import cosim
from benchmarks.harness import Comparison
from benchmarks.runtime.checkpoint import checkpoint_s
from benchmarks.runtime.survival import SITE


def measure() -> Comparison:
    site = SITE | {"agents": {"ems": {"kind": "self_consumption"}}, "market": {"demand_charges": [{"per_kw": 9}]}}
    with tempfile.TemporaryDirectory() as out, cosim.start(site, out, fast=True) as simulation:
        early_s = checkpoint_s(simulation, out)
        for _ in range(48):
            simulation.run_for("7d")
            simulation.save(out)
        late_s = checkpoint_s(simulation, out)
    return Comparison("checkpoint_growth", "a checkpoint after 48 weeks", "on the first day", late_s, early_s, 0.8)


if __name__ == "__main__":
    print(measure())
