"""A `reset` to a random day from the middle of an episode, against 20 steps of the same environment."""

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn
from benchmarks.learning.env_step import SITE


def measure() -> Comparison:
    with cosim.make_env(SITE, start_days=("2024-01-01", "2024-12-24")) as env:
        env.reset(seed=0)
        reset_s, steps_s = cpu_seconds_in_turn(env.reset, lambda: [env.step([0.1]) for _ in range(20)], rounds=25)
    return Comparison("env_reset", "a reset to another day", "20 steps", reset_s, steps_s, target=1)


if __name__ == "__main__":
    print(measure())
