"""`survival` against whole runs that have the outage as an event. SURVIVAL_STARTS=40 tries more starts."""

import os

import numpy as np
import pandas as pd
import pytest

import cosim
from support import command, near, write

STARTS = int(os.environ.get("SURVIVAL_STARTS", 4))
HOME = """
    time: {start: 2024-06-03, duration: 2d, step: 1h}
    market: {buy_per_kwh: {profile: price}}
    devices:
      home: {kind: load, demand_kw: {profile: household, scale: 12}, power_factor: 0.9}
      fridge: {kind: load, demand_kw: 0.5, unserved_per_kwh: 100}
      roof: {kind: pv, available_kw: {profile: pv, scale: 8}}
      store: {kind: battery, capacity_kwh: 9, max_kw: 5, inverter_kva: 5, efficiency: 0.9, reserve_soc: 0.3}
"""
MORE = {
    "a controller": "    agents: {inverter: {kind: self_consumption}}",
    "a generator, a car and a washer": """\
      diesel: {kind: generator, max_kw: 4, min_kw: 1, fuel: {l_per_kwh: 0.3, max_l_per_day: 2}}
      car: {kind: ev, capacity_kwh: 40, max_kw: 4,
            routine: {arrive: "17:20", leave: "07:00", trip_kwh: 6, target_soc: 0.6}}
      washer: {kind: shiftable_load, power_kw: 2, run_for: 80min, window: ["09:10", "18:00"]}""",
    "a generator that is slow to start, and one with little fuel": """\
      slow: {kind: generator, max_kw: 9, start_delay: 20min, fuel: {l_per_kwh: 0.3, tank_l: 0.7}}
      quick: {kind: generator, max_kw: 9, cost_per_kwh: 1, fuel: {l_per_kwh: 0.3, tank_l: 0.3}}""",
    "a network and an own model": """\
      heater: {kind: heater.py:Heater, bus: end}
    grid: {network: FEEDER}""",
}
HEATER = """
    import cosim

    class Heater(cosim.Model):
        _heat_kwh: float = 0

        def step(self, setpoint, hours):
            p_kw = 3 * (self._heat_kwh < 1)
            self._heat_kwh += (p_kw - 0.7) * hours
            return {"p_kw": p_kw}
"""


def by_whole_run(path, start, length_h, cut_off=(), loads=None):
    outage = {"at": start.isoformat(), "for": f"{length_h}h"}
    events = [{"kind": "grid_outage"} | outage, *({"kind": "device_outage", "device": n} | outage for n in cut_off)]
    end = (start + pd.Timedelta(hours=length_h)).isoformat()
    result = cosim.run(path, overrides={"events": events, "time.duration": None, "time.end": end})
    names = loads or [name for name, records in result.recorded.items() if "unserved_kw" in records]
    shed = [time for name in names for time, kw in result.series(name, "unserved_kw").items() if kw > 1e-6]
    return (min(shed) - start) / pd.Timedelta(hours=1) if shed else length_h


@pytest.mark.parametrize("more", MORE)
def test_it_equals_whole_runs_with_that_outage(more):
    path = write(HOME + MORE[more], {"heater.py": HEATER})
    hours = cosim.survival(path, "12h").iloc[:36].sort_values()
    hours = hours.iloc[np.linspace(0, hours.argmax(), STARTS).astype(int)]
    assert hours.nunique() > 2
    assert hours.tolist() == near([by_whole_run(path, start, 12) for start in hours.index])


def test_with_critical_loads_the_others_are_switched_off():
    path = write(HOME.replace("100}", "100, step: 30min}") + MORE["a controller"])
    hours = cosim.survival(path, "12h", critical="fridge").iloc[[2, 22]]
    assert hours.min() < 12
    assert hours.tolist() == near([by_whole_run(path, start, 12, ["home"], ["fridge"]) for start in hours.index])
    with pytest.raises(cosim.InputError, match="Did you mean 'fridge'"):
        cosim.survival(path, critical=["frige"])


def test_the_command_gives_the_share_of_starts_that_last(tmp_path):
    """20 kWh last 2 h until the load halves, and then 4 h. The run ends too soon for the last two starts."""
    path = write("""
        time: {start: 2024-06-01, duration: 6h, step: 1h}
        devices:
          home: {kind: load, demand_kw: [10, 10, 5, 5, 5, 5]}
          store: {kind: battery, capacity_kwh: 20, max_kw: 20, soc: 1}
    """)
    done = command("survival", path, "3h", "--out", tmp_path)
    assert [line.split() for line in done.stdout.splitlines() if "%" in line][-2:] == [
        ["2h", "100.0%"],
        ["3h", "75.0%"],
    ]
    assert pd.read_csv(tmp_path / "survival.csv")["hours"].tolist() == near([2, 3, 3, 3, np.nan, np.nan])


def test_the_run_itself_may_shed_load():
    outage = {"kind": "grid_outage", "at": "2024-01-01", "for": "1h"}
    time, home = {"start": "2024-01-01", "duration": "2h", "step": "1h"}, {"kind": "load", "demand_kw": 1}
    assert cosim.survival({"time": time, "devices": {"home": home}, "events": [outage]}, "1h").tolist() == [0, 0]
