import pandas as pd
import pytest

import cosim
from support import command, near


def test_a_day_of_the_village_is_cheaper_under_control_and_keeps_every_limit():
    result = cosim.run("village", overrides={"time.duration": "1d"})
    assert result.kpis["cost"] < result.baseline["cost"]
    assert (result.warnings, result.kpis["fallbacks"], result.kpis["balance_error_kwh"]) == ([], 0, near(0, 1e-3))
    assert result.series("battery", "soc").iloc[-1] > 0.4999


def test_the_papers_day_curtails_between_its_shares_and_only_in_its_hours():
    result = cosim.run("economic", overrides={"agents.mpc.replan": "never"})
    share = (result.series("controllable", "reduced_kw") / result.series("controllable", "demand_kw")).tolist()
    assert all(0.0999 < share[hour] < 0.5001 for hour in range(10, 16))
    assert share[:10] + share[16:] == [0] * 18
    assert result.kpis["peak_load_kw"] < result.baseline["peak_load_kw"]


@pytest.mark.slow
def test_the_papers_cases_are_reproduced_as_a_table(tmp_path):
    done = command("reproduce", "economic", "--quick", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert len((tmp_path / "cases.csv").read_text().splitlines()) == 3
    hours = pd.read_csv(tmp_path / "hours.csv").fillna({"penalty": -1}).pivot(index="hour", columns="penalty")
    supply_kw = sum(hours[column] for column in ("exchange_kw", "curtailed_kw", *(f"dg_{n}_kw" for n in "1234")))
    assert hours["curtailed_kw"][0.8].sum() > 0
    assert supply_kw[0.8].tolist() == near(supply_kw[-1].tolist(), 0.01)
