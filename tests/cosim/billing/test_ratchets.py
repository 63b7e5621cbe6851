"""Ratchets in bills and in plans, by hand. A kW costs 10 each month, and 80% of a peak is billed again later."""

import json

import pytest

from support import near, run, values

RATCHET = {"flatdemandstructure": [[{"rate": 10}]], "lookbackpercent": 0.8, "lookbackrange": 2}


def run_days(daily_kw, earlier_kw, more=None, tariff=RATCHET, **options):
    """From the last two days of January."""
    scenario = {
        "time": {"start": "2023-01-30", "duration": f"{len(daily_kw)}d", "step": "1d"},
        "market": {"tariff": "rate.json", "earlier_peaks_kw": earlier_kw},
        "devices": {"site": {"kind": "load", "demand_kw": daily_kw}},
    }
    if more:
        scenario["devices"]["diesel"] = {"kind": "generator", "max_kw": 100, "cost_per_kwh": more["per_kw_day"] / 24}
        scenario["agents"] = {"ems": {"kind": "economic_mpc", "horizon": more["horizon"], "replan": "1d"}}
    return run(json.dumps(scenario), {"rate.json": json.dumps(tariff)}, **options)


def test_a_floor_lasts_as_many_months_as_the_ratchet_looks_back():
    result = run_days([100] * 2 + [20] * 60, None)
    assert result.bill["demand"].tolist() == near([1000, 800, 800, 200])
    assert any("earlier_peaks_kw" in text for text in result.warnings)


@pytest.mark.parametrize(
    ("fields", "bills"),
    [({}, [1600, 400]), ({"lookbackrange": 0, "lookbackmonths": [False] * 9 + [True, False, False]}, [2400, 2400])],
)
def test_peaks_before_the_run_count(fields, bills):
    result = run_days([20] * 3, [300, 200, 50], tariff=RATCHET | fields)
    assert result.bill["demand"].tolist() == near(bills)
    assert not result.warnings


@pytest.mark.parametrize("horizon", ["1d", "4d"])
def test_a_plan_uses_the_floor_for_nothing(horizon):
    """The floor is 80 kW in both months, so the cheap generator covers only what is above that."""
    result = run_days([90, 70, 70, 90], [100], {"per_kw_day": 1, "horizon": horizon})
    assert values(result, "grid", "p_kw") == near([80, 70, 70, 80])


@pytest.mark.parametrize("horizon", ["1d", "4d"])
def test_a_plan_pays_for_the_floor_that_a_peak_sets(horizon):
    """Shaving a kW costs 15. It saves 10 in January, and 8 in February until the floor is at that month's 20 kW."""
    result = run_days([20, 100, 20, 20], [25], {"per_kw_day": 15, "horizon": horizon})
    assert values(result, "grid", "p_kw") == near([20, 25, 20, 20])
