"""Wires between devices, agents and the grid. Expected values are by hand."""

import numpy as np
import pytest

import cosim
from support import FEEDER, near, values, village

HOURS = {"start": "2024-01-01", "duration": "4h", "step": "1h"}


class Meter(cosim.Model):
    role = "none"
    sent: cosim.Series

    def step(self, setpoint, hours):
        return {"read": self.now.mean(self.sent)}


def run(devices, time=HOURS, out=None, processes=False, **sections):
    return cosim.run({"time": time, "devices": devices, **sections}, out, processes=processes)


def load(demand_kw, **keys):
    return {"kind": "load", "demand_kw": demand_kw, **keys}


def wire(source, **keys):
    return {"from": source, **keys}


def meter(source, step="1h", **keys):
    return {"kind": Meter, "step": step, "sent": wire(source, **keys)}


@pytest.mark.parametrize("processes", [False, True])
def test_a_chain_has_no_lag_and_a_loop_is_a_step_late(processes):
    devices = {
        "third": load({"sum": [wire("second.p_kw", scale=0.5), [0, 0, 0, 100]]}),
        "second": load(wire("first.p_kw", scale=2)),
        "first": load(wire("third.p_kw", offset=1, initial=10)),
    }
    result = run(devices, processes=processes)
    assert values(result, "first", "p_kw") == near([11, 12, 13, 14])
    assert values(result, "third", "p_kw") == near([11, 12, 13, 114])


@pytest.mark.parametrize(("sender_min", "receiver_min"), [(15, 10), (10, 15), (60, 5), (1, 60), (20, 20), (7, 3)])
@pytest.mark.parametrize("late", [{}, {"initial": 0}])
def test_no_energy_is_lost_between_any_two_steps(sender_min, receiver_min, late):
    """The sender ends in time for what is still on its way. An outage splits the steps of both."""
    per_minute = np.append(np.random.default_rng(1).random(120) * 60, np.zeros(120))
    devices = {
        "sender": load({"values": list(per_minute), "step": "1min"}, step=f"{sender_min}min"),
        "receiver": load(wire("sender.p_kw", **late), step=f"{receiver_min}min"),
    }
    outage = {"kind": "device_outage", "device": "sender", "at": "2024-01-01 00:13", "for": "19min"}
    result = run(devices, events=[outage])
    sent_kwh = (per_minute.sum() - per_minute[13:32].sum()) / 60
    assert sum(values(result, "receiver", "p_kw")) * receiver_min / 60 == near(sent_kwh)
    assert result.kpis["import_kwh"] == near(2 * sent_kwh)


def test_a_state_is_as_of_the_receivers_time():
    class Drain(cosim.Agent):
        def control(self, seen):
            return {"store": {"p_kw": -10}}

    store = {"kind": "battery", "capacity_kwh": 100, "max_kw": 10, "soc": 0.9}
    meters = {
        "fast": meter("store.soc", "30min"),
        "slow": meter("store.soc", "2h"),
        "late": meter("store.soc", initial=7),
    }
    result = run({"store": store, **meters}, agents={"drain": {"kind": Drain}})
    assert values(result, "fast", "read") == near(0.9 - 0.05 * np.arange(8))
    assert values(result, "slow", "read") == near([0.9, 0.7])
    assert values(result, "late", "read") == near([7, 0.9, 0.8, 0.7])


def test_an_agents_record_and_state_reach_a_device_in_the_same_second():
    class Counter(cosim.Agent):
        _calls: int = 0

        def control(self, seen):
            self._calls += 1
            if seen.time.hour != 2:
                seen.record(hour=seen.time.hour)

    result = run({"a": meter("clock.hour"), "b": meter("clock.calls")}, agents={"clock": {"kind": Counter}})
    assert values(result, "a", "read") == [0, 1, 1, 3]
    assert values(result, "b", "read") == [1, 2, 3, 4]


def test_the_grid_is_read_from_its_last_power_flow():
    devices = {
        "farm": load([20, 40, 60, 0], bus="end"),
        "own": meter("vm_pu") | {"bus": "end"},
        "exchange": meter("grid.p_kw", initial=-1),
    }
    result = run(devices, grid={"network": FEEDER})
    assert values(result, "own", "read") == near([1, *values(result, "bus:2", "vm_pu")[:-1]], 1e-9)
    assert values(result, "exchange", "read") == near([-1, *values(result, "grid", "p_kw")[:-1]], 1e-9)
    assert values(run({"own": meter("vm_pu")}), "own", "read") == [1] * 4


def test_a_phases_voltage_can_be_wired():
    devices = {"home": load(5, bus=3, phase="b"), "volt": meter("bus:2.vm_b_pu")}
    result = run(devices, grid={"network": village(), "phases": 3})
    assert values(result, "volt", "read") == near([1, *values(result, "bus:2", "vm_b_pu")[:-1]], 1e-9)


def test_a_component_without_power_needs_no_commander():
    agents = {name: {"kind": "self_consumption"} for name in ("a", "b")}
    assert values(run({"volt": meter("vm_pu")}, agents=agents), "volt", "read") == [1] * 4


def test_copies_are_paired_or_summed():
    homes = load({"values": [5, 6, 7, 8], "noise": "appliances"}, copies=3, step="10min")
    devices = {
        "home": homes,
        "twin": load(wire("home.p_kw"), copies=3, step="10min"),
        "all": meter("home.p_kw", "10min"),
    }
    result = run(devices)
    each = [values(result, f"home_{n}", "p_kw") for n in (1, 2, 3)]
    assert values(result, "twin_2", "p_kw") == each[1] != each[0]
    assert values(result, "all", "read") == near(np.sum(each, axis=0))


def test_at_each_load_bus_a_name_is_that_buss_device():
    network = {"network": {"pandapower": "panda_four_load_branch"}}
    devices = {"volt": meter("vm_pu"), "echo": meter("volt.read")}
    result = run({}, grid=network, each_load_bus={"devices": devices})
    assert (
        values(result, "echo_5", "read")[1] == values(result, "bus:5", "vm_pu")[0] < values(result, "echo_2", "read")[1]
    )


def test_a_wire_passes_through_a_kinds_own_curve_and_limits():
    class Gale(cosim.Model):
        role = "none"

        def step(self, setpoint, hours):
            return {"speed": [-1, 6, 12, 30][self.now.time.hour]}

    turbine = {"kind": "wind", "rated_kw": 100, "cut_in_m_per_s": 0, "wind_m_per_s": wire("gale.speed")}
    result = run({"gale": {"kind": Gale}, "turbine": turbine})
    assert values(result, "turbine", "p_kw") == near([0, -12.5, -100, 0])
    assert result.warnings == []


def test_a_late_wire_carries_what_an_island_allowed():
    devices = {"home": load(4), "late": meter("home.p_kw", initial=0)}
    result = run(devices, events=[{"kind": "grid_outage", "at": "2024-01-01 01:00", "for": "90min"}])
    assert values(result, "late", "read") == near([0, 4, 0, 2])


@pytest.mark.parametrize("forecast", ["perfect", "noisy", "persistence"])
def test_a_planner_expects_the_last_value(forecast):
    class Reader(cosim.Agent):
        def control(self, seen):
            seen.record(expected_kw=seen.forecast("fan", "demand_kw")[-1])

    devices = {
        "press": load([1, 2, 3, 4]),
        "fan": load(wire("press.p_kw", scale=10)),
        "store": {"kind": "battery", "capacity_kwh": 200, "max_kw": 100},
    }
    agents = {"reader": {"kind": Reader, "devices": []}, "ems": {"kind": "economic_mpc"}}
    result = run(devices, agents=agents, forecast={"kind": forecast}, market={"buy_per_kwh": 1})
    assert values(result, "reader", "expected_kw") == near([0, 10, 20, 30])
    assert result.kpis["fallbacks"] == 0


@pytest.mark.parametrize(
    ("devices", "sections", "cause"),
    [
        ({"a": load(wire("b.p_kw")), "b": load(wire("a.p_kw"))}, {}, "a feeds b feeds a. Give one of them `initial`"),
        (
            {"a": load(wire("hoem.p_kw"))},
            {},
            "devices.a.demand_kw: there is no device, agent, bus or branch 'hoem'. Did",
        ),
        ({"a": load(wire("home.p_kv"))}, {}, "home has no record or state 'p_kv'. Did you mean 'p_kw'?"),
        ({"a": load(wire("home"))}, {}, "write NAME.ATTRIBUTE"),
        ({"a": load(wire("home.p_kw", inital=0))}, {}, "Did you mean 'initial'?"),
        ({"a": load(wire("home.cost")), "home": load(1, copies=2)}, {}, "only a power or a flow can be summed"),
        ({}, {"market": {"buy_per_kwh": wire("home.p_kw")}}, "only a series of a device takes one"),
    ],
)
def test_a_wrong_wire_is_refused(devices, sections, cause):
    with pytest.raises(cosim.InputError) as caught:
        run({"home": load(1), **devices}, **sections)
    assert cause in str(caught.value)


def test_a_record_that_a_users_kind_does_not_give_is_reported():
    with pytest.raises(cosim.RunError, match=r"b failed.*no number for 'raed' \(scenario: devices.b.sent\).*'read'"):
        run({"a": meter("vm_pu"), "b": meter("a.raed")})
    assert "no number for 'raed'" in run({"a": meter("vm_pu"), "b": meter("a.raed", initial=0)}).warnings[0]


def test_the_report_draws_the_wires(tmp_path):
    run({"home": load(1), "fan": load(wire("home.p_kw"), copies=2)}, out=tmp_path)
    assert "demand_kw ← home.p_kw" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(("kind", "keys"), [("grid_outage", {}), ("device_outage", {"device": "home"})])
def test_a_wire_that_carried_an_overruled_power_is_warned_of(kind, keys):
    devices = {"home": load(4), "prompt": meter("home.p_kw"), "late": meter("home.p_kw", initial=0)}
    devices["slow"] = meter("home.p_kw", step="2h")
    result = run(devices, events=[{"kind": kind, "at": "2024-01-01 01:00", "for": "1h", **keys}])
    warned = [str(warning) for warning in result.warnings if "its wire" in str(warning)]
    if kind == "device_outage":
        assert (values(result, "prompt", "read"), warned) == ([4, 0, 4, 4], [])
    else:
        (warning,) = warned
        assert all(part in warning for part in ("prompt", "home.p_kw", "was 0, not 4", "`initial`"))


@pytest.mark.parametrize("step", ["1h", "30min"])
def test_late_wires_between_devices_of_one_kind(step):
    """The battery's step decides whether the loads share a simulator with it."""
    devices = {
        "store": {"kind": "battery", "capacity_kwh": 1, "max_kw": 1, "step": step},
        "a": load(wire("b.p_kw", initial=1, scale=2)),
        "b": load(wire("a.p_kw", initial=5, offset=1)),
    }
    result = run(devices)
    assert [values(result, name, "p_kw") for name in "ab"] == [near([2, 12, 6, 26]), near([6, 3, 13, 7])]
