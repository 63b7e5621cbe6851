"""Agents that are woken between their regular steps. Expected values are by hand."""

import pytest

import cosim
from support import near, values

HOURS = {"start": "2024-01-01", "duration": "2h", "step": "1h"}
STORE = {"kind": "battery", "capacity_kwh": 100, "max_kw": 60, "soc": 0.5}
ISLAND = {"kind": "grid_outage", "at": "2024-01-01 00:00", "for": "2h"}


class Noting(cosim.Agent):
    def control(self, seen):
        seen.record(minute=seen.span.start / 60, minutes=seen.hours * 60)
        return self.rule(seen)

    def rule(self, seen):
        return {}


def run(devices, agents, processes=False, out=None, **sections):
    return cosim.run({"time": HOURS, "devices": devices, "agents": agents, **sections}, out, processes=processes)


def event(kind, at, lasts, **keys):
    return {"kind": kind, "at": f"2024-01-01 {at}", "for": lasts, **keys}


def book_a_pulse(seen):
    seen.wake_in("10min")


class Pulse(Noting):
    """It halves the load for ten minutes from its step at `minute`."""

    minute: int = 0

    def rule(self, seen):
        if seen.span.start != self.minute * 60:
            return {"home": {"curtail": 0}}
        book_a_pulse(seen)
        return {"home": {"curtail": 0.5}}


@pytest.mark.parametrize(("events", "processes"), [([], False), ([ISLAND], False), ([ISLAND], True)])
def test_a_booked_step_splits_the_steps_of_the_plant(events, processes):
    devices = {"home": {"kind": "load", "demand_kw": 12, "curtail_max": 1}, "store": STORE}
    result = run(devices, {"pulse": {"kind": Pulse, "devices": ["home"]}}, processes, events=events)
    assert values(result, "pulse", "minute") == [0, 10, 60]
    assert values(result, "pulse", "minutes") == [60, 50, 60]
    assert values(result, "home", "p_kw") == near([11, 12])
    assert values(result, "store", "p_kw") == near([-11, -12] if events else [0, 0])


def test_a_woken_setpoint_splits_a_slower_devices_step_until_the_next_regular_one():
    class Blip(Noting):
        def rule(self, seen):
            if seen.span.start == 900:
                seen.wake_in(300)
            return {"store": {"p_kw": 60 if seen.woken else 6 * (seen.span.start == 900)}}

    assert values(run({"store": STORE}, {"blip": {"kind": Blip, "step": "15min"}}), "store", "p_kw") == near([10, 0])


def test_each_member_of_a_team_has_its_own_steps(tmp_path):
    outage = event("device_outage", "00:20", "25min", device="store")
    agents = {
        name: {"kind": Noting, "devices": [], "wake_on": on} for name, on in {"a": "outage", "b": "message"}.items()
    }
    result = run({"store": STORE}, agents, out=tmp_path, events=[outage])
    assert (values(result, "a", "minute"), values(result, "b", "minute")) == ([0, 20, 45, 60], [0, 60])
    assert (result.steps["a"], result.steps["b"]) == (4, 2)


def test_news_of_an_outage_takes_as_long_as_the_link():
    events = [
        event("device_outage", "00:20", "3h", device="store"),
        event("link_delay", "00:00", "2h", agent="a", delay="3min"),
    ]
    assert values(
        run({"store": STORE}, {"a": {"kind": Noting, "wake_on": ["outage"]}}, events=events), "a", "minute"
    ) == [0, 23, 60]


@pytest.mark.parametrize("watched", ["home", "grid"])
def test_a_threshold_wakes_at_each_crossing_and_a_power_is_the_mean_since_the_last_step(watched):
    class Reader(Noting):
        def rule(self, seen):
            seen.record(mean_kw=seen.state("home", "p_kw"))

    home = {"kind": "load", "step": "10min", "demand_kw": {"values": [1, 9, 9, 1, 9, 9] + [9] * 6, "step": "10min"}}
    agent = {"kind": Reader, "wake_on": [{"watch": watched, "attribute": "p_kw", "above": 6}]}
    result = run({"home": home}, {"a": agent}, grid={"step": "10min"})
    assert values(result, "a", "minute") == [0, 20, 50, 60]
    assert values(result, "a", "mean_kw") == near([0, 5, 19 / 3, 9])


def test_a_late_message_wakes_its_recipient_either_way():
    class Talker(Noting):
        def report(self, seen):
            return "up"

        def rule(self, seen):
            if not seen.woken:
                seen.send("down")

    agents = {
        "top": {"kind": Talker, "wake_on": "message"},
        "low": {"kind": Talker, "parent": "top", "wake_on": "message"},
    }
    result = run({}, agents, events=[event("link_delay", "00:00", "30min", agent="low", delay="7min")])
    assert values(result, "low", "minute") == values(result, "top", "minute") == [0, 7, 60]


def test_a_woken_parents_message_wakes_its_child():
    class Crier(Noting):
        def rule(self, seen):
            seen.send("now")
            if seen.span.start == 0:
                seen.wake_in("90s")

    result = run({}, {"top": {"kind": Crier}, "low": {"kind": Noting, "parent": "top", "wake_on": "message"}})
    assert values(result, "low", "minute") == [0, 1.5, 60]


@pytest.mark.parametrize("kind", ["economic_mpc", "gems", "islanded_mpc"])
def test_a_woken_planner_plans_the_rest_of_its_step(kind):
    """The battery has 8 kW for 12 kW of load, so it curtails in time. Asleep, it would leave 1 kWh unserved."""
    home = {"kind": "load", "demand_kw": 12, "curtail_max": 0.5, "curtail_cost_per_kwh": 1}
    devices = {"home": home, "store": STORE | {"max_kw": 8, "capacity_kwh": 10, "soc": 0.3, "final_soc": 0.3}}
    result = run(devices, {"ems": {"kind": kind, "wake_on": "outage"}}, events=[event("grid_outage", "00:20", "15min")])
    assert (result.steps["ems"], result.kpis["unserved_kwh"], result.kpis["fallbacks"]) == (4, near(0), 0)
    assert values(result, "home", "p_kw")[1] == near(12)


def test_a_class_keeps_its_own_wake_on():
    class Own(cosim.Agent):
        wake_on: float

        def control(self, seen):
            return {"store": {"p_kw": self.wake_on}}

    assert values(run({"store": STORE}, {"a": {"kind": Own, "wake_on": 3}}), "store", "p_kw") == near([3, 3])


@pytest.mark.parametrize(
    ("wake_on", "cause"),
    [
        (["outages"], "Did you mean 'outage'?"),
        ([{"watch": "stroe", "attribute": "soc", "below": 0.2}], "Did you mean 'store'?"),
        ([{"watch": "store", "attribute": "sco", "below": 0.2}], "store has no record or state 'sco'"),
        ([{"watch": "store", "attribute": "soc"}], "needs `above` or `below`"),
    ],
)
def test_a_wrong_event_is_refused(wake_on, cause):
    with pytest.raises(cosim.InputError) as caught:
        run({"store": STORE}, {"a": {"kind": Noting, "wake_on": wake_on}})
    assert "agents.a.wake_on[0]" in str(caught.value)
    assert cause in str(caught.value)
