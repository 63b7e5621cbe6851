import pytest

from support import near, refusal, run, values

HEATER = """
    time: {start: START, duration: DURATION, step: 1h, zone: Europe/Madrid}
    market: {buy_per_kwh: {values: PRICES, step: 1h, repeat: true}}
    devices:
      heater: {kind: shiftable_load, power_kw: 2, KEYS}
    agents: AGENTS
"""
NIGHT = 'run_for: 2h, window: ["22:00", "06:00"]'
# From 20:00. The cheapest hours of the night are those from 23:00 and from 03:00; the cheapest pair starts at 02:00.
PRICES = [0.01, 0.01, 0.5, 0.1, 0.6, 0.6, 0.25, 0.2, 0.4, 0.4] + [0.01] * 14
TELLS = """
    import cosim

    class Tells(cosim.Agent):
        p_kw: float

        def control(self, seen):
            return {"heater": {"p_kw": self.p_kw}}
"""


def heater(keys=NIGHT, agent=None, start="2024-01-01 20:00", duration="12h", prices=PRICES):
    parts = {"START": start, "DURATION": duration, "PRICES": prices, "KEYS": keys}
    text = HEATER.replace("AGENTS", f"{{ems: {agent}}}" if agent else "{}")
    for key, value in parts.items():
        text = text.replace(key, str(value))
    return text


def hours_on(scenario):
    result = run(scenario, {"tells.py": TELLS})
    return {hour: p_kw / 2 for hour, p_kw in enumerate(values(result, "heater", "p_kw")) if p_kw}


def test_it_runs_from_the_opening_and_stops_inside_a_step():
    assert hours_on(heater('run_for: 100min, window: ["22:30", "06:00"]')) == near({2: 0.5, 3: 1, 4: 1 / 6})


def test_told_to_run_always_it_runs_its_time_inside_the_window():
    assert hours_on(heater(agent="{kind: tells.py:Tells, p_kw: 9}")) == {2: 1, 3: 1}


def test_told_never_to_run_it_starts_at_the_last_moment():
    keys = NIGHT.replace("2h", "90min")
    assert hours_on(heater(keys, "{kind: tells.py:Tells, p_kw: 0}")) == {8: 0.5, 9: 1}


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        (NIGHT, {3: 1, 7: 1}),
        (NIGHT + ", contiguous: true", {6: 1, 7: 1}),
        # The step that is cut short is the last one: 0.1 + 0.2 / 2.
        (NIGHT.replace("2h", "90min"), {3: 1, 7: 0.5}),
        (NIGHT.replace("2h", "90min") + ", contiguous: true", {6: 1, 7: 0.5}),
    ],
)
def test_a_planner_picks_the_cheapest_hours(keys, expected):
    assert hours_on(heater(keys, "{kind: economic_mpc}")) == near(expected)


@pytest.mark.parametrize("contiguous", ["false", "true"])
@pytest.mark.parametrize(("horizon", "price"), [("1h", 0.2), ("3h", -0.2), ("30h", 0.2)])
def test_the_duty_is_met_once_a_day_whatever_the_horizon(horizon, price, contiguous):
    keys, agent = f"{NIGHT}, contiguous: {contiguous}", f"{{kind: economic_mpc, horizon: {horizon}}}"
    on = hours_on(heater(keys, agent, duration="2d", prices=[price]))
    assert [sum(share for hour, share in on.items() if first <= hour < first + 8) for first in (2, 26)] == [2, 2]
    assert len(on) == 4


@pytest.mark.parametrize("agent", [None, "{kind: economic_mpc}"])
def test_windows_that_the_run_cuts_add_up_to_one_duty_a_day(agent):
    keys = NIGHT.replace("2h", "3h")
    assert run(heater(keys, agent, start="2024-01-01", duration="1d")).kpis["load_kwh"] == near(6)


@pytest.mark.parametrize(("start", "first_hour"), [("2024-03-30 20:00", 8), ("2024-10-26 20:00", 10)])
def test_the_window_follows_the_local_clock_when_it_changes(start, first_hour):
    assert hours_on(heater('run_for: 1h, window: ["05:00", "07:00"]', start=start)) == {first_hour: 1}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (NIGHT.replace("2h", "9h"), "run_for (9h) does not fit into its window, which is open for 8h"),
        ('run_for: 1h, window: ["22:00", "24:30"]', "'24:30' is not a time of day"),
        ('run_for: 1h, window: "22:00"', "a window is two times of day"),
    ],
)
def test_a_wrong_window_is_refused(keys, cause):
    assert cause in refusal(heater(keys))
