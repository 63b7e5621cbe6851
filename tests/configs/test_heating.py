import csv

import pytest

from support import command, near


@pytest.mark.slow
def test_only_the_mpcs_side_by_side_break_the_voltage_limit(tmp_path):
    done = command("reproduce", "heating", "--quick", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    cases = list(csv.DictReader((tmp_path / "cases.csv").read_text().splitlines()))
    assert [float(case["vm_min_pu"]) < 0.96 for case in cases] == [False, True, False]
    assert [float(case["discomfort_kh"]) for case in cases] == near([0, 0, 0], 0.01)
