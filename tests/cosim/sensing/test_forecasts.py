import numpy as np
import pandas as pd
import pytest

import cosim
from support import failure, near, refusal, run, write

HOME = "devices: {home: {kind: load, demand_kw: DEMAND}}"


def told(scenario, files=None, of="home", series="demand_kw", horizon="1d", members=None, **overrides):
    """What an agent is told at each step, and the result."""
    seen_so_far = []

    class Reader(cosim.Agent):
        def control(self, seen):
            whom = of if isinstance(of, str) else seen.site.groups(of)[0]
            ahead = seen.ensemble(whom, series, horizon, members) if members else seen.forecast(whom, series, horizon)
            seen_so_far.append(ahead)

    result = cosim.run(write(scenario, files), overrides={"agents": {"reader": {"kind": Reader}}, **overrides})
    return seen_so_far, result


def site(forecast, demand="[1, 2, 3, 4]", time="start: 2024-01-01, duration: 4h, step: 1h", more=""):
    return f"time: {{{time}}}\nforecast: {forecast}\n{HOME.replace('DEMAND', demand)}\n{more}"


def hourly(start, values, zone="UTC"):
    times = pd.date_range(start, periods=len(values), freq="h", tz=zone)
    return pd.Series(values, times, name="kW").to_csv(index_label="time")


ISSUES = """\
    issued,time,forecast (W)
    2023-12-31 18:00,2024-01-01 00:00,1000
    2023-12-31 18:00,2024-01-01 01:00,2000
    2023-12-31 18:00,2024-01-01 02:00,3000
    2024-01-01 00:30,2024-01-01 01:00,5000
    2024-01-01 00:30,2024-01-01 02:00,6000
    2024-01-01 00:30,2024-01-01 03:00,7000
    2024-01-01 03:00,2024-01-01 03:00,8000
"""
ISSUED = "{given: {home.demand_kw: {file: f.csv, issued: issued}}}"


def test_the_latest_issue_counts_and_what_none_covers_yet_is_warned_of():
    ahead, result = told(site(ISSUED), {"f.csv": ISSUES})
    assert [row.tolist() for row in ahead] == [[1, 2, 3, 3], [5, 6, 7], [6, 7], [8]]
    (warning,) = result.warnings
    assert "home.demand_kw" in warning and "from 2024-01-01 03:00" in warning


def test_a_file_of_several_issues_asks_for_the_key():
    message = refusal(site("{given: {home.demand_kw: {file: f.csv, time_column: time}}}"), {"f.csv": ISSUES})
    assert "name that as `issued`" in message


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("2023-12-31 18:00,2024-01-01 00:00", "2024-01-01 00:10,2024-01-01 00:00", "nothing for 2024-01-01 00:00"),
        ("6000", "much", "line 6, for 2024-01-01 02:00 UTC: 'much'"),
        ("2024-01-01 03:00,2024", "2024-01-01 00:30,2024", "two values for 2024-01-01 03:00 UTC in one issue"),
    ],
)
def test_a_fault_in_an_issued_file_is_named_with_its_time(old, new, said):
    message = refusal(site(ISSUED), {"f.csv": ISSUES.replace(old, new)})
    assert "forecast.given.home.demand_kw" in message and said in message


@pytest.mark.parametrize(
    ("given", "said"),
    [
        ("home.demand_kw: [1, 2]", "home.demand_kw has 2 values of 1h, and the run needs 4; the first missing time"),
        ("hom.demand_kw: 1", "Did you mean 'home'?"),
        ("home.demand: 1", "Did you mean 'demand_kw'?"),
        ("home.curtail_max: 30", "it is a share"),
        ("home.demand_kw: {members: [1, [2]]}", "members.1 has 1 values"),
    ],
)
def test_a_given_forecast_is_checked_as_its_parameter_is(given, said):
    assert said in refusal(site(f"{{given: {{{given}}}}}"))


def test_a_given_forecast_of_the_wind_gives_that_of_the_power_for_each_copy_but_one():
    scenario = """
        time: {start: 2024-01-01, duration: 2h, step: 1h}
        forecast: {given: {mill_2.available_kw: 7, mill.wind_m_per_s: [2, 20]}}
        devices:
          still: {kind: wind, available_kw: 1}
          mill: {kind: wind, rated_kw: 50, wind_m_per_s: 8, copies: 2}
    """
    ahead, _ = told(scenario, of=["mill_1", "still", "mill_2"], series="available_kw")
    assert ahead[0].tolist() == [[0, 1, 7], [50, 1, 7]]


def test_given_members_are_the_ensemble_and_their_mean_is_the_forecast():
    scenario = site("{given: {home.demand_kw: {members: [1, [3, 5, 7, 9]]}}}")
    assert told(scenario)[0][0].tolist() == [2, 3, 4, 5]
    assert told(scenario, members=2)[0][2].tolist() == [[1, 1], [7, 9]]
    assert "has 2 members and 3 are asked for" in told(scenario, members=3)[1].warnings[0]


OWN = """
    import cosim
    import numpy as np

    class Mine(cosim.Forecaster):
        factor: float = 1

        def predict(self, past, times):
            return ANSWER
"""


def test_a_forecaster_has_parameters_the_past_before_the_run_and_the_local_clock():
    files = {
        "own.py": OWN.replace("ANSWER", "self.factor * past.sum() + times.hour"),
        "d.csv": hourly("2024-01-01", range(6)),
    }
    time = "start: 2024-01-01 04:00, duration: 2h, step: 1h, zone: Europe/Berlin"
    ahead, _ = told(site("{kind: own.py:Mine, factor: 10}", "{file: d.csv}", time), files)
    assert [row.tolist() for row in ahead] == [[34, 35], [65]]
    assert "Did you mean 'factor'?" in refusal(site("{kind: own.py:Mine, facter: 10}"), files)


@pytest.mark.parametrize(
    ("answer", "said"),
    [
        ("[1, 2]", "has the shape (2,); it needs 4 values"),
        ("None", "is None"),
        ("[1, 1, np.inf, 1]", "is not finite for 2024-01-01 02:00"),
        ("1 / 0", "own.py:9"),
    ],
)
def test_a_forecasters_fault_is_named_with_its_series_and_time(answer, said):
    scenario = site("{kind: own.py:Mine}", more="agents: {ems: {kind: economic_mpc}}")
    message = failure(scenario, {"own.py": OWN.replace("ANSWER", answer)})
    assert "2024-01-01 00:00" in message and "Mine's forecast of home.demand_kw" in message and said in message


@pytest.mark.parametrize("kind", ["persistence", "learned"])
@pytest.mark.parametrize("day", ["2024-03-31", "2024-10-27"])
def test_an_evening_peak_stays_in_the_evening_when_the_clocks_change(kind, day):
    start = pd.Timestamp(day) - pd.Timedelta(days=9)
    peaks = 5.0 * (pd.date_range(start, periods=12 * 24, freq="h", tz="Europe/Berlin").hour == 18)
    time = f"start: {pd.Timestamp(day) - pd.Timedelta(hours=6)}, duration: 40h, step: 1h, zone: Europe/Berlin"
    files = {"d.csv": hourly(start, peaks, "Europe/Berlin")}
    ahead, result = told(site(f"{{kind: {kind}}}", "{file: d.csv}", time), files, horizon="36h")
    truth = result.series("home", "demand_kw").tolist()
    assert [row.tolist() for row in ahead] == [near(truth[k : k + 36]) for k in range(40)]
    assert not result.warnings


def test_prices_repeat_the_last_published_day_unless_there_is_a_forecast_of_them():
    time, more = "start: 2024-01-01, duration: 3d, step: 12h", "market: {buy_per_kwh: [1, 2, 3, 4, 5, 6]}"
    asked = {"of": "market", "series": "buy_per_kwh", "horizon": "3d"}
    ahead, _ = told(site("{prices_published: '12:00'}", "1", time, more), **asked)
    assert [row.tolist() for row in ahead[:3]] == [[1, 2, 1, 2, 1, 2], [2, 3, 4, 3, 4], [3, 4, 3, 4]]
    ahead, _ = told(site("{prices_published: '12:00', given: {market.buy_per_kwh: 9}}", "1", time, more), **asked)
    assert ahead[1].tolist() == [2, 3, 4, 9, 9]


@pytest.mark.parametrize("kind", ["noisy", "drifting"])
def test_members_spread_as_the_forecast_errs_and_centre_on_it(kind):
    scenario = site(f"{{kind: {kind}, error: 0.1}}", "10", "start: 2024-01-01, duration: 1d, step: 1d")
    scenario = scenario.replace("step: 1d", "step: 12h")
    members, forecast = told(scenario, members=400)[0][0], told(scenario)[0][0]
    assert members.mean(axis=0).tolist() == near(forecast.tolist())
    assert (members / forecast).std(axis=0)[1] == near(0.1, 0.015)
    assert abs(forecast[1] - 10) > 0.01


def wandering(days, seed=0):
    """A daily shape, and a departure from it that keeps 0.8 of itself each hour, with a new normal part of 1."""
    departure = np.zeros(days * 24)
    for hour, new in enumerate(np.random.default_rng(seed).standard_normal(len(departure))):
        departure[hour] = 0.8 * departure[hour - 1] + new
    return 20 + 8 * np.sin(np.arange(len(departure)) * np.pi / 12) + departure


def test_learned_comes_near_the_best_possible_error_and_its_band_holds_the_truth():
    """The best errors are 1 for the next hour, and 1 / sqrt(1 - 0.8²) a day ahead."""
    scenario = site("{kind: learned}", "{file: d.csv}", "start: 2024-03-01, duration: 30d, step: 1h")
    ahead, result = told(scenario, {"d.csv": hourly("2024-01-01", wandering(90))}, members=30)
    members = np.array(ahead[:-23])
    truth = np.lib.stride_tricks.sliding_window_view(result.series("home", "demand_kw"), 24)
    errors = np.sqrt(((members.mean(axis=1) - truth) ** 2).mean(axis=0))
    assert errors[[0, 23]].tolist() == pytest.approx([1, 1 / 0.6], rel=0.12)
    low, high = np.quantile(members, [0.1, 0.9], axis=1, method="weibull")
    assert ((low <= truth) & (truth <= high)).mean() == near(0.8, 0.05)


@pytest.mark.parametrize("step", ["5min", "1h", "7h"])
@pytest.mark.parametrize("kind", ["persistence", "learned"])
@pytest.mark.parametrize("past_days", [1, 6])
def test_a_forecast_from_the_past_knows_nothing_of_what_is_to_come(kind, step, past_days):
    hours = {"5min": 3, "1h": 70, "7h": 70}[step]
    start = pd.Timestamp("2024-01-01") + pd.Timedelta(days=past_days)
    scenario = site(f"{{kind: {kind}}}", "{file: d.csv}", f"start: {start}, duration: {hours + 7}h, step: {step}")
    values = wandering(12)
    other = np.where(np.arange(len(values)) < past_days * 24 + hours, values, -values)
    one, two = (told(scenario, {"d.csv": hourly("2024-01-01", v)}, horizon="2d", members=4)[0] for v in (values, other))
    same = [np.array_equal(a, b) for a, b in zip(one, two, strict=True)]
    assert all(same[: int(pd.Timedelta(hours=hours) / pd.Timedelta(step)) + 1])
    assert not all(same) or (kind, past_days) != ("learned", 6) or step == "7h"


def test_a_forecast_without_a_past_is_warned_of_by_name():
    for kind in ("persistence", "learned"):
        (warning,) = run(site(f"{{kind: {kind}}}", more="agents: {ems: {kind: economic_mpc}}")).warnings
        assert "home.demand_kw" in warning and "of past" in warning
