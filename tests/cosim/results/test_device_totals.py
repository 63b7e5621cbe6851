"""The figures of each device, and those that a mini-grid's designer quotes. Expected values are by hand."""

import math

import pytest

import cosim
from support import near, run

OWN = """
    import cosim

    class Turbine(cosim.Model):
        role = "generator"
        output_kw: cosim.Series

        def step(self, setpoint, hours):
            return {"p_kw": -self.now.mean(self.output_kw)}

    class Timetable(cosim.Agent):
        def control(self, seen):
            hour = seen.time.hour
            return {"diesel": {"p_kw": [-4, -6, 0, -2][hour]}, "store": {"p_kw": [5, 0, -3, 0][hour]}}
"""
SITE = """
    time: {start: 2024-01-01, duration: 4h, step: 1h}
    devices:
      town: {kind: load, demand_kw: 10}
      roof: {kind: pv, available_kw: [0, 3, 7, 0]}
      store: {kind: battery, capacity_kwh: 8, max_kw: 5, soc: 0}
      diesel: {kind: generator, max_kw: 10, fuel: {l_per_kwh: 0.25, l_per_h: 1, cost_per_l: 2}}
      turbine: {kind: own.py:Turbine, output_kw: [0, 1, 0, 2]}
    agents: {ems: {kind: own.py:Timetable, devices: [diesel, store]}}
"""


def test_each_device_has_its_totals(tmp_path):
    run(SITE, {"own.py": OWN}, out=tmp_path)
    devices = cosim.load_result(tmp_path).devices
    assert devices.loc["diesel"].dropna().to_dict() == near(
        {"drawn_kwh": 0, "fed_in_kwh": 12, "peak_kw": 6, "cost": 12, "running_hours": 3, "starts": 2, "fuel_l": 6}
    )
    assert devices.loc["turbine", ["running_hours", "starts"]].tolist() == [2, 2]
    assert devices.loc["store", "cycles"] == near(0.5)
    assert math.isnan(devices.loc["town", "cycles"])


def test_the_kpis_count_a_generator_of_ones_own():
    """The generators give 15 kWh and the grid 17, of 40."""
    kpis = run(SITE, {"own.py": OWN}).kpis
    names = ("fuel_l", "generator_hours", "generator_starts", "renewable_share")
    assert [kpis[name] for name in names] == near([6, 5, 4, 0.2])


@pytest.mark.parametrize("processes", [False, True])
def test_unserved_hours_count_overlapping_outages_once_and_to_the_second(processes):
    result = run(
        """
        time: {start: 2024-01-01, duration: 3h, step: 1h}
        devices:
          town: {kind: load, demand_kw: 10}
          mill: {kind: load, demand_kw: 10, step: 30min}
        events:
          - {kind: device_outage, device: mill, at: 2024-01-01 00:50, for: 20min}
          - {kind: grid_outage, at: 2024-01-01 01:05, for: 15min}
          - {kind: grid_outage, at: 2024-01-01 02:30, for: 6min}
        """,
        processes=processes,
    )
    assert result.kpis["unserved_hours"] == near(0.6, 1e-9)
