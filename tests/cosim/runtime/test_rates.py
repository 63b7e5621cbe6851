"""Components at different steps."""

import asyncio

import pytest

import cosim
from support import FEEDER, Script, commanded, near, run, values


class Watcher(cosim.Agent):
    """Records what it measures."""

    watch: dict[str, list[str]]
    told: dict = {}

    def control(self, seen):
        seen.record(**{key: seen.state(*source) for key, source in self.watch.items()})
        return self.told


def watched(devices, step, watch, told=None, **sections):
    agents = {"eye": {"kind": Watcher, "step": step, "watch": watch, "told": told or {}}}
    time = {"start": "2024-01-01", "duration": "1h", "step": "15min"}
    return cosim.run({"time": time, "devices": devices, "agents": agents, **sections})


def test_steps_that_do_not_divide_each_other_lose_no_energy():
    result = run("""
        time: {start: 2024-01-01, duration: 25min, step: 10min}
        devices:
          slow: {kind: load, step: 7min, demand_kw: {values: [10, 20, 30, 40], step: 7min}}
    """)
    assert values(result, "grid", "p_kw") == near([(70 + 60) / 10, (80 + 180) / 10, (30 + 160) / 5])
    assert result.kpis["import_kwh"] == result.kpis["load_kwh"] == near(580 / 60)
    assert result.steps == {"grid": 3, "slow": 4}


def test_a_grid_that_is_faster_than_a_device_sees_its_power_in_every_step():
    result = run("""
        time: {start: 2024-01-01, duration: 6s, step: 1s}
        devices: {slow: {kind: load, step: 3s, demand_kw: [1, 2, 3, 4, 5, 6]}}
    """)
    assert values(result, "grid", "p_kw") == near([2, 2, 2, 5, 5, 5])


def test_an_agent_sees_a_state_as_of_its_own_time_inside_a_slower_step():
    store = {"kind": "battery", "step": "1h", "capacity_kwh": 10, "max_kw": 4, "soc": 0}
    result = watched({"store": store}, "15min", {"soc": ["store", "soc"]}, {"store": {"p_kw": 4}})
    assert values(result, "eye", "soc") == near([0, 0.1, 0.2, 0.3])


def test_an_agent_sees_the_mean_power_of_its_last_step():
    press = {"kind": "load", "step": "5min", "demand_kw": {"values": list(range(12)), "step": "5min"}}
    result = watched({"press": press}, "30min", {"press": ["press", "p_kw"], "grid": ["grid", "p_kw"]})
    assert values(result, "eye", "press") == values(result, "eye", "grid") == near([0, 2.5])


def test_an_agent_sees_the_voltage_of_the_last_power_flow():
    mill = {"kind": "load", "bus": "end", "demand_kw": [10, 20, 30, 40]}
    result = watched({"mill": mill}, "15min", {"vm": ["bus:2", "vm_pu"]}, grid={"network": FEEDER})
    assert values(result, "eye", "vm") == [1, *values(result, "bus:2", "vm_pu")[:-1]]


def test_a_setpoint_holds_until_the_agents_next_step_and_no_longer():
    result = commanded({"kind": "battery", "capacity_kwh": 99, "max_kw": 9}, [3, None], step="30min")
    assert values(result, "it", "p_kw") == near([3, 3, 0, 0])


@pytest.mark.parametrize(("step", "then"), [("1h", {"p_kw": 0}), ("15min", {"p_kw": 0}), ("10min", {})])
def test_a_switch_inside_the_grids_step_splits_it(step, then):
    told = [[{"p_kw": 8}, {"after_s": 900, **then}]]
    result = commanded({"kind": "battery", "capacity_kwh": 99, "max_kw": 9, "step": step}, told)
    assert values(result, "grid", "p_kw") == near([2])
    assert result.kpis["exchange_rms_kw"] == near(4)


def test_a_bid_goes_up_and_its_answer_comes_down_in_the_same_second():
    class Bidder(cosim.Agent):
        def report(self, seen):
            return seen.actual(seen.site.devices[0], "demand_kw")

        def control(self, seen):
            seen.record(total=seen.from_parent)

    class Adder(cosim.Agent):
        def control(self, seen):
            seen.send(sum(seen.from_children.values()))

    result = cosim.run(
        {
            "time": {"start": "2024-01-01", "duration": "3s", "step": "1s"},
            "devices": {
                "a": {"kind": "load", "demand_kw": [1, 2, 3]},
                "b": {"kind": "load", "demand_kw": [10, 20, 30]},
            },
            "agents": {"top": {"kind": Adder}}
            | {f"for {name}": {"kind": Bidder, "parent": "top", "devices": [name]} for name in "ab"},
        }
    )
    assert values(result, "for a", "total") == [11, 22, 33]


@pytest.mark.parametrize(
    ("event", "drawn"),
    [
        ({"kind": "link_outage"}, [1, 1, 0, 0, 0, 0, 4, 4]),
        ({"kind": "link_delay", "delay": "30min"}, [1, 1, 0, 2, 2, 3, 4, 4]),
    ],
)
def test_setpoints_that_cross_a_failing_link_are_lost_or_late(event, drawn):
    events = [{"agent": "script", "at": "2024-01-01 00:40", "for": "2h", **event}]
    result = commanded({"kind": "battery", "capacity_kwh": 99, "max_kw": 9}, [1, 2, 3, 4], "30min", events=events)
    assert values(result, "it", "p_kw") == near(drawn)


@pytest.mark.parametrize(
    ("setpoints", "cause"),
    [
        ({"store": {"p_kw": float("nan")}}, "set p_kw of store to nan"),
        ({"store": {"p_kv": 1}}, "Did you mean 'p_kw'?"),
        ({"stor": {"p_kw": 1}}, "Did you mean 'store'?"),
        ({"spare": {"p_kw": 1}}, "which it does not command"),
        ({"store": 5}, "a setpoint is a dict"),
        ([5], "must return a dict"),
    ],
)
def test_a_bad_setpoint_names_the_agent_and_the_time(setpoints, cause):
    store = {"kind": "battery", "capacity_kwh": 10, "max_kw": 4}
    scenario = {
        "time": {"start": "2024-01-01", "duration": "2h", "step": "1h"},
        "devices": {"store": store, "spare": store},
        "agents": {"boss": {"kind": Script, "devices": ["store"], "setpoints": [{}, setpoints]}},
    }
    with pytest.raises(cosim.RunError, match="boss failed at 2024-01-01 01:00 UTC") as caught:
        cosim.run(scenario)
    assert cause in str(caught.value)


def test_a_run_works_inside_a_running_event_loop():
    async def cell():
        return commanded({"kind": "load", "demand_kw": 2}, [None])

    assert asyncio.run(cell()).kpis["import_kwh"] == near(2)
