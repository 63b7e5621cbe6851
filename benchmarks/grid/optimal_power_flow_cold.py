"""The steps of `optimal_power_flow`, started cold in each, as pandapower's solver is there."""

from benchmarks.grid.optimal_power_flow import compare
from benchmarks.harness import Comparison


def measure() -> Comparison:
    return compare("optimal_power_flow_cold", warm=False, target=20)


if __name__ == "__main__":
    print(measure())
