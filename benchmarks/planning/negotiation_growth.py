"""A day's plan by ADMM for 1000 homes, against ten times that for 100. Both get 20 iterations."""

import multiprocessing
import time

import psutil

import cosim
from benchmarks.harness import Comparison
from benchmarks.planning.streets import street


def run(homes: int) -> tuple[float, float]:
    """CPU seconds of a whole run, and the most memory of the process in GB."""
    scenario = street(0, homes) | {"links": {"max_rounds": 41}}
    scenario["agents"]["street"] |= {"replan": "never", "tolerance": 1e-9}
    start = time.process_time()
    result = cosim.run(scenario, fast=True)
    seconds = time.process_time() - start
    assert result.series("street", "rounds").max() == 40
    return seconds, _peak_bytes() / 1e9


def _peak_bytes() -> float:
    if hasattr(memory := psutil.Process().memory_info(), "peak_wset"):
        return memory.peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if psutil.MACOS else 1024)


def measure() -> Comparison:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        _, (before_s, _), (ours_s, memory_gb), (after_s, _) = pool.map(run, (3, 100, 1000, 100))
    assert memory_gb < 2, f"{memory_gb:.2f} GB"
    what = f"a whole run with one plan for 1000 homes, in {memory_gb:.2f} GB"
    return Comparison("negotiation_growth", what, "ten times 100 homes", ours_s, 5 * (before_s + after_s), 10 / 12)


if __name__ == "__main__":
    print(measure())
