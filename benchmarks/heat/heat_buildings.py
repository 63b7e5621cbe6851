"""1000 buildings, each with its heat pump, beside 1000 batteries. All are given setpoints."""

import numpy as np

import cosim
from benchmarks.harness import Comparison, cpu_seconds_in_turn

COUNT, DAYS = 1000, 7
WEATHER = {"values": (3 * np.sin(np.arange(24) / 24 * 2 * np.pi)).tolist(), "step": "1h", "repeat": True}
BATTERIES = {"unit": {"kind": "battery", "capacity_kwh": 10, "max_kw": 5}}
HOUSES = {
    "house": {"kind": "building", "circuit": "floor", "loss_kw_per_k": 0.2, "capacity_kwh_per_k": 6}
    | {"outdoor_c": WEATHER, "max_c": 23},
    "unit": {"kind": "heat_pump", "circuit": "floor", "max_kw": 4, "source_c": WEATHER, "supply_c": 40},
}


class Swing(cosim.Agent):
    """Tells all its devices a power that swings through the day."""

    def prepare(self, site):
        (self._units,) = site.groups(site.devices)

    def control(self, seen):
        return {self._units: {"p_kw": 2 * np.sin(seen.span.start / 86400 * 2 * np.pi)}}


def run(devices: dict[str, dict[str, object]]) -> cosim.Result:
    return cosim.run(
        {
            "time": {"start": "2024-01-08", "duration": f"{DAYS}d", "step": "15min"},
            "devices": {name: entry | {"copies": COUNT} for name, entry in devices.items()},
            "agents": {"swing": {"kind": Swing, "devices": ["unit"]}},
        }
    )


def measure() -> Comparison:
    assert run(HOUSES).kpis["seasonal_cop"] > 3
    ours_s, peer_s = cpu_seconds_in_turn(lambda: run(HOUSES), lambda: run(BATTERIES), rounds=5)
    what = f"{COUNT} buildings with heat pumps, {DAYS} days in quarter-hours, a simulator for each kind"
    return Comparison("heat_buildings", what, f"{COUNT} batteries", ours_s, peer_s, 1 / 3)


if __name__ == "__main__":
    print(measure())
