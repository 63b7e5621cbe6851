import csv

import pytest

from support import command, near


@pytest.mark.slow
def test_every_case_serves_the_load_and_burns_what_its_hours_allow(tmp_path):
    done = command("reproduce", "minigrid", "--quick", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    cases = list(csv.DictReader((tmp_path / "cases.csv").read_text().splitlines()))
    assert len(cases) == 6
    for case in cases:
        hours, fuel_l = float(case["generator_hours"]), float(case["fuel_l"])
        assert float(case["unserved_kwh"]) == near(0)
        # The small diesel at its minimum burns 9.3 l/h, and the large one at full load 39.6 l/h.
        assert 0 < 9.3 * hours <= fuel_l + 1e-6 <= 39.6 * hours + 2e-6
