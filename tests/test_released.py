"""The scenarios and scripts of the first release run as they were written. They are taken from the git history."""

import io
import runpy
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import cosim
from support import ROOT, near, run, values

RELEASE = "bfd991d"
DURATIONS = {
    "balancing/scenario.yaml": "2min",
    "district/scenario.yaml": "1min",
    "economic/scenario.yaml": "12h",
    "island/scenario.yaml": "2h",
    "rural/scenario.yaml": "15min",
    "suburb/scenario.yaml": "1h",
    "village/scenario.yaml": "2h",
    "examples/compare_and_sweep/scenario.yaml": None,
    "examples/fmu/scenario.yaml": None,
    "examples/foreign/published_pv.yaml": None,
    "examples/foreign/scenario.yaml": "2h",
    "examples/gymnasium/scenario.yaml": None,
    "examples/heat_pump/scenario.yaml": "6h",
    "examples/own_world/scenario.yaml": "3h",
    "examples/processes/scenario.yaml": "3h",
    "examples/starter/scenario.yaml": "6h",
}
"""What each is cut to, if at all."""


@pytest.fixture(scope="module")
def configs(tmp_path_factory):
    try:
        archive = subprocess.check_output(["git", "archive", "--format=zip", RELEASE, "configs"], cwd=ROOT)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"the history with commit {RELEASE} is not here")
    folder = tmp_path_factory.mktemp("released")
    zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
    return folder / "configs"


def test_no_scenario_is_left_out(configs):
    assert {path.relative_to(configs).as_posix() for path in configs.rglob("*.yaml")} == set(DURATIONS)


@pytest.mark.parametrize(("name", "duration"), DURATIONS.items(), ids=list(DURATIONS))
def test_a_released_scenario_runs(configs, name, duration):
    scenario = configs / name
    if scenario.parent.name == "fmu":
        build = [Path(sys.executable).with_name("pythonfmu"), "build", "-f", "boiler.py", "--handle-state"]
        subprocess.run(build, cwd=scenario.parent, check=True)
    kpis = cosim.run(scenario, overrides={"time.duration": duration} if duration else {}).kpis
    assert (kpis["balance_error_kwh"], kpis["fallbacks"], kpis["diverged_steps"]) == (near(0, 0.01), 0, 0)
    assert kpis["load_kwh"] + kpis["export_kwh"] > 0


def printed(script, capsys):
    runpy.run_path(str(script), run_name="__main__")
    return capsys.readouterr().out.splitlines()


def test_the_released_study_script_prints_what_it_did(configs, capsys):
    assert printed(configs / "examples/starter/study.py", capsys) == [
        "limit 10 kW: peak 22.0 kW, lowest soc 0.00, cost 123.99",
        "limit 12 kW: peak 12.0 kW, lowest soc 0.10, cost 127.60",
        "limit 14 kW: peak 14.0 kW, lowest soc 0.30, cost 135.91",
    ]


def test_the_released_mosaik_script_runs_to_its_end(configs, capsys):
    assert printed(configs / "examples/own_world/world.py", capsys)[-1].startswith("23:00  p_kw")


def test_the_released_learner_learns_what_it_did(configs, capsys):
    assert printed(configs / "examples/gymnasium/train.py", capsys) == [
        "idle battery: 92.80",
        "learnt policy: 65.33",
        "economic MPC: 65.33",
    ]


@pytest.mark.parametrize("study", ["balancing", "economic", "island", "rural", "suburb"])
def test_what_a_released_reproduction_imports_is_there(configs, study):
    assert callable(runpy.run_path(str(configs / study / "reproduce.py"))["reproduce"])


def demand_kw(content, start, duration, options=""):
    scenario = f"""
        time: {{start: {start}, duration: {duration}, step: 1h}}
        devices: {{home: {{kind: load, demand_kw: {{file: home.csv, {options}}}}}}}
    """
    return values(run(scenario, {"home.csv": content}), "home", "p_kw")


def test_a_run_from_the_first_row_at_0100_reads_the_times_as_starts():
    rows = "".join(f"2024-01-0{1 + hour // 24} {hour % 24:02}:00,{hour}\n" for hour in range(1, 25))
    assert demand_kw("time,kW\n" + rows, "2024-01-01 01:00", "24h") == list(range(1, 25))


@pytest.mark.parametrize(("prefix", "column"), [("", "3"), ("", "'3'"), ("H", "h3")])
def test_a_numbered_column_of_daily_rows_is_a_series_when_it_is_asked_for(prefix, column):
    head = "date" + "".join(f",{prefix}{house}" for house in range(1, 25))
    days = [f"2024-01-0{day}" + "".join(f",{day * house}" for house in range(1, 25)) for day in (1, 2, 3)]
    assert demand_kw("\n".join([head, *days]), "2024-01-01 23:00", "2h", f"column: {column}") == [3, 6]
