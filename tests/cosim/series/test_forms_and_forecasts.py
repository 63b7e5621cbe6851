import numpy as np
import pandas as pd
import pytest

import cosim
from cosim.files import shipped
from support import near, run, values


def demand(series, time="start: 2024-01-01, duration: 3h, step: 1h", files=None):
    result = run(f"time: {{{time}}}\ndevices: {{a: {{kind: load, demand_kw: {series}}}}}", files)
    return result.series("a", "p_kw")


@pytest.mark.parametrize(
    ("series", "expected"),
    [
        ("5", [5, 5, 5]),
        ("[1, 2, 3, 4]", [1, 2, 3]),
        ("{values: [2, 4], step: 90min}", [2, 3, 4]),
        ("{values: [1, 2, 6], step: 15min, repeat: true}", [2.5, 2.75, 3.75]),
        ("{values: [1, 2], repeat: true, scale: 10}", [10, 20, 10]),
        ("{file: meter.csv}", [1.5, 3.5, 5.5]),
    ],
)
def test_a_finer_series_is_averaged_and_a_coarser_one_held(series, expected):
    rows = "".join(f"2024-01-01 {i // 2:02}:{30 * (i % 2):02},{1000 * (i + 1)}\n" for i in range(6))
    assert demand(series, files={"meter.csv": "time,power (W)\n" + rows}).tolist() == near(expected)


@pytest.mark.parametrize(("day", "next_day", "hours"), [("03-31", "04-01", 23), ("10-27", "10-28", 25)])
def test_a_day_on_which_the_clocks_change_has_its_real_length(day, next_day, hours):
    series = demand("{profile: farm}", f"start: 2024-{day}, end: 2024-{next_day}, step: 1h, zone: Europe/Berlin")
    assert len(series) == hours
    assert series.index[0] == pd.Timestamp(f"2024-{day}", tz="Europe/Berlin")
    assert str(series.index.tz) == "UTC"


@pytest.mark.parametrize(
    ("profile", "start", "zone", "same_as"),
    [
        ("pv", "2023-06-10", "Asia/Tokyo", "2016-06-10"),
        ("business", "2023-06-10", "Europe/Berlin", "2016-06-11"),  # both are Saturdays
        ("business", "2024-01-02", "UTC", "2016-01-05"),
        ("business", "2025-12-31", "UTC", "2016-12-28"),
    ],
)
def test_a_profile_keeps_its_local_time_and_a_demand_its_weekday(profile, start, zone, same_as):
    year = pd.read_parquet(shipped.DATA / "profiles.parquet")[profile] / 10_000
    first = (pd.Timestamp(same_as).dayofyear - 1) * 96
    series = demand(f"{{profile: {profile}, scale: 3}}", f"start: {start}, duration: 1d, step: 15min, zone: {zone}")
    assert series.tolist() == near((3 * year[first : first + 96]).tolist(), 1e-9)


def forecasts(kind, demand_kw, duration, step, horizon, seed=0):
    """What an agent is told of the demand at each step, and of the price at the last."""
    told = []

    class Reader(cosim.Agent):
        def control(self, seen):
            told.append(seen.forecast("a", "demand_kw", horizon))
            assert seen.forecast("market", "buy_per_kwh")[0] == 7

    result = cosim.run(
        {
            "time": {"start": "2024-01-01", "duration": duration, "step": step},
            "seed": seed,
            "forecast": kind,
            "market": {"buy_per_kwh": 7},
            "devices": {"a": {"kind": "load", "demand_kw": demand_kw}},
            "agents": {"reader": {"kind": Reader}},
        }
    )
    return told, values(result, "a", "p_kw")


def test_a_perfect_forecast_ends_with_the_run():
    told, _ = forecasts({}, [1, 2, 3], "3h", "1h", "90min")
    assert [forecast.tolist() for forecast in told] == [[1, 2], [2, 3], [3]]


def test_a_noisy_forecast_has_its_relative_error_and_the_device_does_not():
    told, drawn = forecasts({"kind": "noisy", "error": 0.2}, 50, "600h", "1h", "600h")
    assert np.sqrt(np.mean((told[0] / 50 - 1) ** 2)) == near(0.2, 0.02)
    assert told[300].tolist() == told[0][300:].tolist()
    assert set(drawn) == {50}


def test_noise_follows_the_seed_and_never_goes_below_zero():
    first, again, other = (forecasts({"kind": "noisy", "error": 2}, 5, "1d", "1h", "1d", s)[0][0] for s in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()
    assert first.min() == 0


def test_persistence_repeats_the_last_day_and_never_looks_ahead():
    told, _ = forecasts({"kind": "persistence"}, [1, 2, 3, 4, 5, 6], "3d", "12h", "2d")
    assert [forecast.tolist() for forecast in told[2:]] == [[1, 2, 1, 2], [2, 3, 2], [3, 4], [4]]
    assert told[0].tolist() == [1, 2, 1, 2]
