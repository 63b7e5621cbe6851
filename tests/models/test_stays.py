"""Routines, trips, logs of stays and the least charging power, under the local rule."""
# ruff: noqa: E501

import numpy as np
import pytest

from cosim.scenario.loader import load
from support import commanded, near, refusal, run, values, write

CAR = "kind: ev, capacity_kwh: 50, max_kw: 10"
LOGGED = f"""
    time: {{start: 2024-06-03, duration: 1d, step: 1h, zone: Europe/Berlin}}
    devices:
      car: {{{CAR}, sessions: {{file: log.csv}}}}
"""


def test_a_routine_keeps_to_the_local_clock_and_carries_the_charge_over():
    """It starts away with 30 kWh. Each trip takes 20, and the clocks go forward in the first night."""
    result = run(f"""
        time: {{start: 2024-03-30 12:00, end: 2024-04-01 12:00, step: 1h, zone: Europe/Berlin}}
        devices:
          car: {{{CAR}, soc: 0.6, routine: {{arrive: "18:30", leave: "07:00", trip_kwh: 20, target_soc: 0.8}}}}
    """)
    p_kw = result.series("car", "p_kw").tz_convert("Europe/Berlin")
    charging = {time.strftime("%d %H"): kw for time, kw in p_kw[p_kw > 1e-6].items()}
    assert list(charging) == ["30 18", "30 19", "30 20", "30 21", "31 18", "31 19", "31 20"]
    assert list(charging.values()) == near([5, 10, 10, 5, 5, 10, 5])


def test_a_target_is_raised_to_what_the_next_trip_takes():
    result = run(f"""
        time: {{start: 2024-06-03, duration: 8h, step: 1h}}
        devices:
          car:
            {{{CAR}, soc: 0, sessions: [{{arrive: 2024-06-03, leave: 2024-06-03 04:00, trip_kwh: 5, target_soc: 0.1}},
              {{arrive: 2024-06-03 06:00, leave: 2024-06-03 08:00, trip_kwh: 25, target_soc: 0.1}}]}}
    """)
    assert values(result, "car", "p_kw") == near([10, 10, 5, 0, 0, 0, 5, 0])
    assert "that target is raised" in result.warnings[0]


def stays(seed=0, start="2024-01-01", duration="140d"):
    routine = 'arrive: "08:00", leave: "17:00", days: weekdays, trip_kwh: 10, target_soc: 0.8, spread: 20min'
    text = f"seed: {seed}\ntime: {{start: {start}, duration: {duration}, step: 1h}}\ndevices:\n"
    scenario = load(write(text + f"  car: {{{CAR}, copies: 20, routine: {{{routine}}}}}"))
    cars = (device.model.sessions for device in scenario.devices.values())
    return np.array([[(s.arrive % 86400, s.leave % 86400, s.trip_kwh) for s in sessions] for sessions in cars])


def test_a_fleet_varies_by_the_seed_for_each_copy_and_day():
    drawn = stays()
    assert drawn.shape == (20, 100, 3)
    assert drawn.mean(axis=(0, 1)) == pytest.approx([8 * 3600, 17 * 3600, 10], rel=0.02)
    for axis in (0, 1):
        assert drawn.std(axis=axis, ddof=1).mean(axis=0) == pytest.approx([1200, 1200, 2], rel=0.08)
    assert (stays(start="2024-01-08", duration="7d") == drawn[:, 5:10]).all()
    assert (stays(seed=1, duration="7d") != drawn[:, :5]).mean() > 0.95


@pytest.mark.parametrize(
    "log",
    [
        "arrive,leave,soc,target_soc\n2024-06-03 09:00,2024-06-03 12:00,0.5,0.8\n2024-06-03 01:00,2024-06-03 03:00,0.7,0.8\n",
        "Start;Ende;Energie (Wh)\n03.06.2024 01:00;03.06.2024 03:00;5000,0\n03.06.2024 09:00;03.06.2024 12:00;15000,0\n",
        "id,connectionTime,disconnectTime,doneChargingTime,kWhDelivered\n"
        "7,2024-06-02T23:00Z,2024-06-03T01:00Z,2024-06-03T00:00Z,5\n8,2024-06-03T07:00Z,2024-06-03T10:00Z,2024-06-03T09:00Z,15\n",
        "Arrival,Departure,Start SoC (%),End SoC (%)\n2024-06-03 01:00,2024-06-03 03:00,40,50\n2024-06-03 09:00,2024-06-03 12:00,20,50\n",
    ],
)  # fmt: skip
def test_a_log_is_read_as_chargers_write_it(log):
    assert values(run(LOGGED, {"log.csv": log}), "car", "p_kw")[:12] == near([0, 5] + [0] * 7 + [10, 5, 0])


@pytest.mark.parametrize(
    ("row", "text"),
    [
        ("2024-06-03 02:00,2024-06-03 05:00,5", "log.csv: lines 2 and 3 overlap"),
        ("2024-06-03 09:00,2024-06-03 05:00,5", "line 3: the car leaves before it arrives"),
        ("2024-06-03 09:00,,5", "line 3: '' in column 'leave' is not a time"),
        ("2024-06-03 09:00,2024-06-03 11:00,", "line 3: '' in column 'kWh' is not a number"),
        ("2024-06-03 09:00,2024-06-03 11:00,80", "line 3: the energy is more than the car holds"),
    ],
)
def test_a_bad_stay_is_refused_with_its_line(row, text):
    rows = ["arrive,leave,kWh", "2024-06-03 01:00,2024-06-03 03:00,5", row, "2024-06-03 20:00,2024-06-03 21:00,5"]
    message = refusal(LOGGED, {"log.csv": "\n".join(rows)})
    assert "site.yaml:3" in message and text in message


@pytest.mark.parametrize(
    ("row", "kwh", "warned"),
    [
        ("2024-05-01 09:00,NA,5", 5, "line 3 has no departure; the stay began before the run"),
        ("2024-06-03 09:00,NA,4", 9, "line 3 has no departure; the stay lasts until the run ends"),
        ("2024-06-03 09:00,,", 5, "line 3 has no departure"),
        ("2025-06-03 09:00,NA,NA", 5, None),
    ],
)
def test_a_stay_may_be_open(row, kwh, warned):
    result = run(LOGGED, {"log.csv": f"arrive,leave,kWh\n2024-06-03 01:00,2024-06-03 03:00,5\n{row}"})
    assert sum(values(result, "car", "p_kw")) == near(kwh)
    assert [warned in text for text in result.warnings] == [True] * bool(warned)


@pytest.mark.parametrize(("keys", "is_warned_of"), [("", True), (", unit: Wh", False)])
def test_a_log_without_a_unit_may_be_in_wh(keys, is_warned_of):
    log = "arrive,leave,energy\n2024-06-03 01:00,2024-06-03 03:00,5000"
    result = run(LOGGED.replace("log.csv", "log.csv" + keys), {"log.csv": log})
    assert sum(values(result, "car", "p_kw")) == near(5)
    assert any("shows Wh" in text for text in result.warnings) == is_warned_of


def test_a_setpoint_below_the_least_power_is_off_unless_it_ends_the_charge():
    stay = {"arrive": "2024-01-01", "leave": "2024-01-02", "soc": 0.5, "target_soc": 0.64}
    car = {"kind": "ev", "capacity_kwh": 50, "max_kw": 10, "min_charge_kw": 4, "sessions": [stay]}
    assert values(commanded(car, [3, 5, 1, 2, 2]), "it", "p_kw") == near([0, 5, 0, 2, 0])
