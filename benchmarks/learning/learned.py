"""A week of a quarter-hourly MPC on learned forecasts of 100 series, beside the same on perfect ones."""

from functools import partial
from typing import Any

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

PROFILES = ("household", "household_b", "household_c", "farm", "business")


def site(forecast: str, duration: str) -> dict[str, Any]:
    """An offset makes each series one of its own, so that no two share a model."""
    demands = ({"profile": PROFILES[n % 5], "scale": 5, "offset": 0.01 * (n + 1)} for n in range(100))
    return {
        "time": {"start": "2024-04-08", "duration": duration, "step": "15min"},
        "market": {"buy_per_kwh": {"profile": "price", "offset": 0.1}},
        "forecast": {"kind": forecast},
        "devices": {
            "store": {"kind": "battery", "capacity_kwh": 200, "max_kw": 100, "efficiency": 0.95},
            **{f"load_{n}": {"kind": "load", "demand_kw": demand} for n, demand in enumerate(demands)},
        },
        "agents": {"ems": {"kind": "economic_mpc"}},
    }


def measure() -> Comparison:
    cosim.run(site("learned", "15min"))
    runs = (partial(cosim.run, site(kind, "7d")) for kind in ("learned", "perfect"))
    ours_s, peer_s = cpu_seconds_in_turn(*runs, rounds=2)
    return Comparison("learned", "a week with 100 series, fitting included", "perfect", ours_s, peer_s, target=0.5)


if __name__ == "__main__":
    print(measure())
