"""A delay counts as long as it is. Expected values are by hand."""

import pytest

import cosim
from support import FEEDER, commanded, near, values

STORE = {"kind": "battery", "capacity_kwh": 100, "max_kw": 60, "soc": 0}


def late(delay, agent="script", at="00:00", length="1d"):
    return {"kind": "link_delay", "agent": agent, "delay": delay, "at": f"2024-01-01 {at}", "for": length}


class Reader(cosim.Agent):
    read: dict[str, str]

    def control(self, seen):
        seen.record(**{attribute: seen.state(name, attribute) for attribute, name in self.read.items()})
        return {"it": {"p_kw": 36}} if seen.site.devices else {}


@pytest.mark.parametrize("islanded", [False, True])
def test_a_late_setpoint_splits_the_step_in_which_it_arrives(islanded):
    """A quarter of each hour runs on the setpoint of the hour before."""
    devices = {
        "it": {"kind": "load", "demand_kw": 20, "curtail_max": 1},
        "source": {"kind": "generator", "max_kw": 50, "cost_per_kwh": 0.3},
    }
    result = commanded(None, [4, 8, None], devices=devices, events=[late("15min")], grid={"islanded": islanded})
    assert values(result, "it", "p_kw") == near([5 + 3, 1 + 6, 2 + 15])
    assert result.steps["it"] == result.steps["grid"] == 3


def test_late_setpoints_reach_a_device_that_is_slower_than_their_agent():
    result = commanded(STORE | {"step": "4h"}, [4, 8, 16, 32], events=[late("30min")])
    assert values(result, "it", "p_kw") == near([(4 + 8 + 16 + 16) / 4])


def test_a_late_setpoint_runs_out_on_time_when_the_link_fails():
    outage = {"kind": "link_outage", "agent": "script", "at": "2024-01-01 00:30", "for": "1d"}
    assert values(commanded(STORE, [10, 10], events=[late("6min"), outage]), "it", "p_kw") == near([9, 1])


def test_a_setpoint_that_is_overtaken_never_takes_effect():
    result = commanded(STORE | {"step": "2h"}, [10, 4], events=[late("90min", length="1h")])
    assert values(result, "it", "p_kw") == near([2])


def test_a_measurement_that_is_a_second_late_is_a_second_old():
    """The store charges by 0.0001 each second, from the first second on."""
    scenario = {
        "time": {"start": "2024-01-01", "duration": "3h", "step": "1h"},
        "devices": {"it": STORE},
        "agents": {"script": {"kind": Reader, "read": {"soc": "it", "p_kw": "grid"}}},
        "events": [late("1s")],
    }
    result = cosim.run(scenario)
    assert values(result, "script", "soc") == near([0, 0.3598, 0.7198], 1e-9)
    assert values(result, "script", "p_kw") == near([0, 36 * 3598 / 3599, 36], 1e-9)


@pytest.mark.parametrize(("delay", "vm_pu"), [("1s", [1, 1.0758, 1]), ("45min", [1, 1, 1.0758])])
def test_a_late_voltage_is_that_of_its_moment(delay, vm_pu):
    """150 kW, fed in from 00:30 to 01:30, raise the feeder's end to 1.0758 pu by pandapower."""
    roof = {"kind": "pv", "bus": "end", "available_kw": [0, 150, 150, 0, 0, 0]}
    scenario = {
        "time": {"start": "2024-01-01", "duration": "3h", "step": "30min"},
        "grid": {"network": str(FEEDER)},
        "devices": {"roof": roof},
        "agents": {"script": {"kind": Reader, "step": "1h", "devices": [], "read": {"vm_pu": "bus:2"}}},
        "events": [late(delay)],
    }
    assert values(cosim.run(scenario), "script", "vm_pu") == near(vm_pu, 1e-3)
