"""A fork of the village on its second day, with another selling price, against 20 of its steps."""

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn


def measure() -> Comparison:
    with cosim.start("village", overrides={"baseline": None}) as simulation:
        simulation.run_for("1d")

        def fork() -> None:
            simulation.fork({"market.sell_per_kwh": 0}).close()

        fork_s, steps_s = cpu_seconds_in_turn(fork, lambda: simulation.run_for("5h"))
        with simulation.fork() as twin:
            twin.run_for("15min"), simulation.run_for("15min")
            assert abs(twin.state("grid", "p_kw") - simulation.state("grid", "p_kw")) < 1e-3
    return Comparison("fork", "a fork of the village with another price", "20 steps", fork_s, steps_s, target=1)


if __name__ == "__main__":
    print(measure())
