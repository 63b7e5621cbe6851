"""Calendars on the local clock, sums and offsets."""

import numpy as np
import pandas as pd
import pytest

from cosim.scenario.loader import load
from support import near, refusal, run, values, write


def prices(series, time="start: 2024-06-03, duration: 4h, step: 1h", files=None):
    scenario = load(write(f"time: {{{time}}}\nmarket:\n  buy_per_kwh: {series}", files))
    clock = scenario.clock
    return scenario.market.buy_per_kwh.means(clock.edges(clock.step, 0, 10**6)).tolist(), scenario.warnings


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "Asia/Kathmandu"])
def test_each_instant_of_a_year_takes_the_period_of_its_own_date_and_time(zone):
    found, warnings = prices(
        """{default: 3, periods: [{days: [fri], hours: ["22:00", "02:30"], value: 1}, {months: [3, 4], value: 2}]}""",
        f"start: 2024-01-01, duration: 366d, step: 15min, zone: {zone}",
    )
    local = pd.date_range("2024-01-01", periods=366 * 96, freq="15min", tz=zone)
    minute = local.hour * 60 + local.minute
    night = (local.day_name() == "Friday") & ((minute >= 22 * 60) | (minute < 150))
    assert (found, warnings) == (np.where(night, 1, np.where(local.month.isin([3, 4]), 2, 3)).tolist(), [])


@pytest.mark.parametrize(("place", "expected"), [("DE", [1, 1, 1]), ("DE-BY", [1, 2, 1])])
def test_corpus_christi_counts_as_a_sunday_in_bavaria(place, expected):
    series = f"{{default: 1, holidays: {place}, periods: [{{days: sun, value: 2}}]}}"
    assert prices(series, "start: 2024-05-29, duration: 3d, step: 1d, zone: Europe/Berlin")[0] == expected


def test_a_period_inside_a_step_counts_for_its_part():
    assert prices("""{default: 0, periods: [{hours: ["00:45", "02:00"], value: 4}]}""")[0] == [1, 4, 0, 0]


def test_a_period_that_never_matches_is_warned_of():
    hidden = prices("{default: 1, periods: [{days: weekdays, value: 2}, {days: [mon], months: [6], value: 3}]}")[1]
    assert "site.yaml:3" in hidden[0] and "periods[1] of buy_per_kwh never matches" in hidden[0]
    assert "never match from 2024-06-03" in prices("{default: 1, periods: [{months: [1], value: 2}]}")[1][0]


@pytest.mark.parametrize(
    ("series", "text"),
    [
        ("{periods: [{days: weekend, value: 1}]}", "has no period for 2024-06-03 00:00"),
        ("{default: 1, periods: [{days: [mo], value: 1}]}", "periods[0].days: 'mo' is not a day. Did you mean 'mon'?"),
        ("{default: 1, periods: [{months: [13], value: 1}]}", "from 1 to 12"),
        ("{default: 1, periods: [{hour: [1, 2], value: 1}]}", "hour is not a known key. Did you mean 'hours'?"),
        ("{default: 1, holidays: Mars, periods: []}", "no country with known holidays"),
        ("{sum: [1, {values: [1, 1, 1, 1], ofset: 1}]}", "sum[1].ofset is not a known key. Did you mean 'offset'?"),
        ("{sum: [1, [1, 2]]}", "sum[1] has 2 values"),
    ],
)
def test_a_mistake_is_named_with_its_place(series, text):
    assert text in refusal(f"time: {{start: 2024-06-03, duration: 4h, step: 1h}}\nmarket: {{buy_per_kwh: {series}}}")


def test_spot_plus_tax_plus_a_fee_by_the_hour():
    spot = "time,price (EUR/MWh)\n2024-06-03 00:00,100\n2024-06-03 02:00,-50\n"
    fee = """{default: 0.1, periods: [{hours: ["01:00", "03:00"], value: 0.2}]}"""
    series = f"{{sum: [{{file: spot.csv, scale: 2, offset: 0.01}}, {fee}], scale: 1.5, offset: 1}}"
    assert prices(series, files={"spot.csv": spot})[0] == near([1.465, 1.615, 1.165, 1.015])


def test_a_sum_is_judged_and_mapped_by_its_own_values():
    """The parts of the speed cancel to 12, 12, 0 and 0 m/s: rated power for half of the step."""
    result = run("""
        time: {start: 2024-06-03, duration: 1h, step: 1h}
        devices:
          mill:
            kind: wind
            rated_kw: 10
            wind_m_per_s: {sum: [{values: [20, 5], step: 15min, repeat: true}, {values: [-8, 7, -20, -5], step: 15min}]}
    """)
    assert (values(result, "mill", "p_kw"), result.warnings) == (near([-5]), [])


def test_only_a_daily_repeat_across_a_clock_change_is_warned_of():
    spring = "start: 2024-03-30, duration: 2d, step: 1h, zone: Europe/Berlin"
    assert "2024-03-31 03:00 CEST" in prices("{values: [1, 2], step: 12h, repeat: true}", spring)[1][0]
    assert prices("{values: [1, 2], step: 5h, repeat: true}", spring)[1] == []
    assert prices("{values: [1, 2], step: 12h, repeat: true}", spring.replace("03-30", "04-30"))[1] == []
