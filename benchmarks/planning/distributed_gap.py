"""By how much distributed MPC costs more than the central one, on ten random streets of six homes."""

import numpy as np

import cosim
from benchmarks.planning.streets import street

CASES = {
    "convex": ({}, 0),
    "a tenth of the messages lost": ({"loss": 0.1}, 0),
    "10 rounds": ({"max_rounds": 10}, 0),
    "three generators to commit": ({}, 3),
}


def main() -> None:
    central = {}
    for name, (links, generators) in CASES.items():
        rows = []
        for seed in range(10):
            if (seed, generators) not in central:
                central[seed, generators] = cosim.run(street(seed, 6, generators=generators, central=True), fast=True)
            scenario = street(seed, 6, generators=generators) | {"links": links}
            result = cosim.run(scenario, fast=True)
            gap = result.kpis["adjusted_cost"] / central[seed, generators].kpis["adjusted_cost"] - 1
            excess_kw = result.series("grid", "p_kw").abs().max() - scenario["grid"]["max_import_kw"]
            rows.append((100 * gap, excess_kw, result.series("street", "rounds").mean()))
        gaps, excess_kw, rounds = np.array(rows).T
        print(
            f"{name}: {gaps.mean():.2f}% more, at most {gaps.max():.2f}%; {rounds.mean():.0f} rounds a plan; "
            f"limits exceeded by {max(excess_kw.max(), 0):.4f} kW",
            flush=True,
        )


if __name__ == "__main__":
    main()
