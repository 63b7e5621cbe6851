"""A checkpoint of the village, with the rows since the last, against the minute of work between two."""

import statistics
import tempfile
import time

import cosim
from benchmarks.harness import Comparison
from cosim.runtime.pauses import WALL_S


def checkpoint_s(simulation: cosim.Simulation, folder: str) -> float:
    """The median CPU time of one, each after a further hour of the run."""
    times = []
    for _ in range(7):
        simulation.run_for("1h")
        start = time.process_time()
        simulation.save(folder)
        times.append(time.process_time() - start)
    return statistics.median(times)


def measure() -> Comparison:
    with tempfile.TemporaryDirectory() as out, cosim.start("village", out, overrides={"baseline": None}) as simulation:
        ours_s = checkpoint_s(simulation, out)
        assert cosim.resume(out).time == simulation.time
    return Comparison("checkpoint", "a checkpoint of the village", "the run between two", ours_s, WALL_S, 1 / 0.03)


if __name__ == "__main__":
    print(measure())
