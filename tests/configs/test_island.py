import csv

import pytest

import cosim
from support import command, near


def test_the_study_keeps_its_band_and_predicts_far_better_than_without_the_losses():
    result = cosim.run("island", overrides={"time.duration": "18h", "agents.mpc.replan": "90min"})
    assert result.kpis["soc_prediction_error"] < 2e-3 / 7 < result.baseline["soc_prediction_error"] / 10
    assert 7 * result.series("store", "soc").max() <= 6.5 + 2e-3
    assert (result.kpis["unserved_kwh"], result.kpis["balance_error_kwh"]) == near((0, 0))
    assert result.warnings == []


@pytest.mark.slow
def test_the_papers_cases_give_the_errors_of_each_step_ahead_and_the_renewable_share(tmp_path):
    done = command("reproduce", "island", "--quick", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    cases, errors = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("cases.csv", "errors.csv")
    )
    assert {int(row["steps_ahead"]) for row in errors} == set(range(1, 13))
    assert all(0 < float(case["renewable_share"]) <= 1 for case in cases)
    assert float(cases[2]["off_setpoint_kw"]) < 0.01 < 10 < float(cases[3]["off_setpoint_kw"])
