import csv

import pytest

import cosim
from support import command


def test_half_a_day_of_the_suburb_narrows_the_gap_within_every_limit():
    result = cosim.run("suburb", overrides={"time.duration": "12h"})
    assert result.kpis["exchange_rms_kw"] < result.baseline["exchange_rms_kw"] / 2
    assert (result.kpis["fallbacks"], result.warnings) == (0, [])
    assert result.series("tower", "tripped").sum() == 0


@pytest.mark.slow
def test_the_quick_reproduction_ranks_the_references(tmp_path):
    done = command("reproduce", "suburb", "--quick", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert "Table 2" in done.stdout
    with (tmp_path / "cases.csv").open(encoding="utf-8-sig") as file:
        gap_mw = {row["case"]: float(row["gap_mw"]) for row in csv.DictReader(file)}
    assert gap_mw["weekly plan"] < gap_mw["switch 14 h"] < gap_mw["default rules"]
