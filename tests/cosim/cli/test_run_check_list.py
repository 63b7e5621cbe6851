import json
import subprocess
import sys

import pytest

import cosim
from cosim.cli.terminal import print_table
from support import command, near, write

SITE = """
    time: {start: 2024-01-01, duration: 2h, step: 1h}
    market: {buy_per_kwh: 0.5}
    devices:
      house: {kind: load, demand_kw: 2}
      store: {kind: battery, capacity_kwh: 10, max_kw: 1}
    agents:
      ems: {kind: KIND}
"""
OWN = """
    import cosim

    class Chatty(cosim.Agent):
        def control(self, seen):
            print("thinking")

    class Broken(cosim.Agent):
        def control(self, seen):
            return 1 / (1 - seen.time.hour) and {}
"""


def test_run_prints_the_kpis_beside_the_baseline_and_writes_to_results(tmp_path):
    done = command("run", write(SITE.replace("KIND", "economic_mpc") + "    baseline: {}"), cwd=tmp_path)
    assert done.returncode == 0
    assert [line.split() for line in done.stdout.splitlines() if "cost" in line] == [
        ["adjusted_cost", "2.00", "2.00", "+0.0%"],
        ["cost", "1.00", "2.00", "-50.0%"],
    ]
    assert "100%" in done.stderr
    assert (tmp_path / "results" / "site" / "report.html").is_file()


def test_json_is_the_kpis_alone_whatever_an_agent_prints(tmp_path):
    path = write(SITE.replace("KIND", "'own.py:Chatty'"), {"own.py": OWN})
    done = command("run", path, "--json", "--set", "devices.house.demand_kw=[1, 5]", "--out", tmp_path)
    assert json.loads(done.stdout)["cost"] == near(3)


def test_a_failed_run_has_status_1_and_a_traceback_only_on_request(tmp_path):
    path = write(SITE.replace("KIND", "'own.py:Broken'"), {"own.py": OWN})
    plain, debugged = (command("run", path, "--out", tmp_path, *flags) for flags in ([], ["--debug"]))
    assert (plain.returncode, debugged.returncode) == (1, 1)
    assert "ems failed at 2024-01-01 01:00 UTC: ZeroDivisionError" in plain.stderr
    assert ("Traceback" in plain.stderr, "Traceback" in debugged.stderr) == (False, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["run", "vilage"], "Did you mean 'village'?"),
        (["check", "economic", "--set", "seed"], "key=value"),
        (["run", "economic", "--set", "devices.store.soc=65"], "Did you mean 0.65?"),
    ],
)
def test_bad_input_has_status_2_and_writes_nothing(words, cause, tmp_path):
    done = command(*words, cwd=tmp_path)
    assert (done.returncode, cause in done.stderr, "Traceback" in done.stderr) == (2, True, False)
    assert list(tmp_path.iterdir()) == []


def test_list_and_version_tell_what_is_installed():
    listed = command("list").stdout
    assert all(name in listed for name in ("village", "battery", "economic_mpc", "household"))
    assert "could not be loaded" not in listed
    assert command("--version").stdout.split() == ["microgrid-cosim", cosim.__version__]


@pytest.mark.parametrize("checks", [False, True])
def test_help_and_check_load_neither_pandapower_nor_a_solver(checks):
    words = ["check", write(SITE.replace("KIND", "economic_mpc"))] if checks else ["--help"]
    done = subprocess.run([sys.executable, "-X", "importtime", "-m", "cosim", *words], capture_output=True, text=True)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "typer" in imported) == (0, True)
    assert not imported & {"pandapower", "pyscipopt", "casadi", "clarabel", "lightsim2grid", "mosaik"}


def test_a_wide_table_stays_whole_in_a_file(capsys):
    header = [f"max_loading_percent_{number}" for number in range(8)]
    print_table(header, [["1,234,567.89"] * 8])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert header in lines and ["1,234,567.89"] * 8 in lines
