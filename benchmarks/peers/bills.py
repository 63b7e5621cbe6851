"""1000 homes with PV and a battery, each with a bill and in a community, beside the same site with one bill."""

from functools import partial
from typing import Any

import numpy as np

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

HOMES = 1000


def site(with_members: bool) -> dict[str, Any]:
    devices = {
        "home": {
            "kind": "load",
            "copies": HOMES,
            "demand_kw": {"profile": "household", "scale": 2, "noise": "appliances"},
        },
        "roof": {"kind": "pv", "copies": HOMES, "available_kw": {"profile": "pv", "scale": 3}},
        "store": {"kind": "battery", "copies": HOMES, "capacity_kwh": 5, "max_kw": 3},
    }
    scenario = {
        "time": {"start": "2024-06-03", "duration": "2d", "step": "15min"},
        "market": {"buy_per_kwh": 0.3, "sell_per_kwh": 0.05, "demand_charges": [{"per_kw": 5}]},
        "devices": devices,
        "agents": {"ems": {"kind": "self_consumption"}},
    }
    members = {f"m{n}": {"devices": [f"{name}_{n}" for name in devices]} for n in range(1, HOMES + 1)}
    return scenario | {"members": members, "community": {"price_per_kwh": 0.15}} if with_members else scenario


def measure() -> Comparison:
    result = cosim.run(site(True))
    meter_kw = sum(result.series(f"{name}_7", "p_kw").to_numpy() for name in ("home", "roof", "store"))
    assert np.isclose(result.bills["demand"]["m7"], 5 * max(np.max(meter_kw), 0))
    ours_s, peer_s = cpu_seconds_in_turn(*(partial(cosim.run, site(each)) for each in (True, False)), rounds=5)
    return Comparison("bills", "two days of 1000 members in quarter-hours", "one bill", ours_s, peer_s, target=1 / 1.25)


if __name__ == "__main__":
    print(measure())
