"""The windows of `economic_mpc`, against the time that HiGHS alone takes for the programs that PyPSA gives it."""

from benchmarks.harness import Comparison
from benchmarks.planning.economic_mpc import medians_s


def measure() -> Comparison:
    ours_s, _, bare_s = medians_s()
    return Comparison("economic_mpc_bare", "one window of 24 steps", "HiGHS alone", ours_s, bare_s, target=0.25)


if __name__ == "__main__":
    print(measure())
