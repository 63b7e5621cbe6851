"""Random shops under a demand charge, without foresight: their bills with a planner and `self_consumption` below it.

`python -m benchmarks.planning.shops [FIRST_SEED] [COUNT]`. The margins were chosen on the seeds from 100 to 111.
"""

import sys
from typing import Any

import numpy as np

import cosim

FORECASTS = ("persistence", "learned")
DAYS = 7


def shop(seed: int) -> dict[str, Any]:
    """A week of quarter-hours. The sensors show the last one, which is as long as the billed interval."""
    rng = np.random.default_rng(seed)

    def pick(*choices: Any) -> Any:
        return choices[rng.integers(len(choices))]

    size_kw = float(rng.uniform(30, 120))
    demand = {"profile": pick("business", "business", "business", "farm", "dairy_farm"), "scale": size_kw}
    capacity_kwh = size_kw * float(rng.uniform(0.2, 1.2))
    store = {"capacity_kwh": capacity_kwh, "max_kw": capacity_kwh * pick(0.5, 1), "efficiency": pick(0.92, 0.96)}
    devices = {"shop": {"kind": "load", "demand_kw": demand}, "store": {"kind": "battery", **store}}
    if pick(False, True):
        devices["roof"] = {"kind": "pv", "available_kw": {"profile": "pv", "scale": size_kw * rng.uniform(0.3, 1)}}
    by_time_of_use = {"default": 0.14, "periods": [{"hours": ["08:00", "20:00"], "value": 0.24}]}
    return {
        "time": {
            "start": f"2024-{rng.integers(2, 13):02}-{rng.integers(1, 21):02}",
            "duration": f"{DAYS}d",
            "step": "15min",
        },
        "market": {
            "buy_per_kwh": pick(0.2, by_time_of_use, {"profile": "price", "offset": 0.1}),
            "sell_per_kwh": 0.04,
            "demand_charges": [{"per_kw": float(rng.uniform(5, 16))}],
        },
        "devices": devices,
        "sensors": {"foresight": False},
    }


def bill(seed: int, forecast: str | None) -> float:
    """The `adjusted_cost`, which counts what is left in the battery. Without a forecast there is no control."""
    agents = {"ems": {"kind": "economic_mpc", "step": "1h"}, "inverter": {"kind": "self_consumption", "parent": "ems"}}
    control = {"agents": agents, "forecast": {"kind": forecast}} if forecast else {}
    return cosim.run(shop(seed) | control, fast=True).kpis["adjusted_cost"]


def main(first: int = 0, count: int = 30) -> None:
    seeds = range(first, first + count)
    none, perfect = (np.array([bill(seed, forecast) for seed in seeds]) for forecast in (None, "perfect"))
    print(f"no control: {none.mean():.1f}; perfect: {perfect.mean():.1f}")
    for forecast in FORECASTS:
        bills = np.array([bill(seed, forecast) for seed in seeds])
        change, kept = 100 * (bills / none - 1), (none - bills).sum() / (none - perfect).sum()
        print(f"{forecast}: {bills.mean():.1f}, worst {change.max():+.1f}%, keeps {kept:.0%} of the saving")
        print(" ", change.round(1).tolist())


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
