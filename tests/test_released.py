"""What was written or stored with a release works as it is. The scenarios and scripts come from the git history."""

import ast
import io
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import cosim
from cosim.loading import kinds
from support import ROOT, near, run, values

FIRST, SECOND = "bfd991d", "de294e8"
OF_FIRST = {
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
"""Its scenarios, and what each is cut to, if at all."""
OF_SECOND = OF_FIRST | {
    "campus/scenario.yaml": "3h",
    "hosting/scenario.yaml": "1h",
    "unbalanced/scenario.yaml": "1h",
    "uncertainty/island.yaml": "2h",
    "uncertainty/scenario.yaml": "2h",
    "examples/foreign_controller/scenario.yaml": None,
    "examples/shared_simulator/scenario.yaml": None,
    "examples/wake_on/scenario.yaml": None,
    "examples/wires/scenario.yaml": None,
}
NEED_OTHER_PROGRAMS = {"heat/scenario.yaml", "examples/modbus/scenario.yaml"}
SCENARIOS = {FIRST: OF_FIRST, SECOND: OF_SECOND}
SLOW_IN_SECOND = {*OF_FIRST, "hosting/scenario.yaml", "unbalanced/scenario.yaml"}
CASES = [
    pytest.param(release, name, marks=[pytest.mark.slow] if release == SECOND and name in SLOW_IN_SECOND else [])
    for release, names in SCENARIOS.items()
    for name in names
]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The folder `configs` of each release."""
    folders = {}
    for release in SCENARIOS:
        try:
            archive = subprocess.check_output(["git", "archive", "--format=zip", release, "configs"], cwd=ROOT)
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"the history with commit {release} is not here")
        folder = tmp_path_factory.mktemp(release)
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        folders[release] = folder / "configs"
    return folders


@pytest.fixture(params=[FIRST, pytest.param(SECOND, marks=pytest.mark.slow)])
def configs(released, request):
    return released[request.param]


@pytest.mark.parametrize("release", SCENARIOS)
def test_no_scenario_is_left_out(released, release):
    found = {path.relative_to(released[release]).as_posix() for path in released[release].rglob("*.yaml")}
    assert found - NEED_OTHER_PROGRAMS == set(SCENARIOS[release])


@pytest.mark.parametrize(("release", "name"), CASES)
def test_a_released_scenario_runs(released, release, name):
    scenario, duration = released[release] / name, SCENARIOS[release][name]
    if scenario.parent.name == "fmu":
        build = [Path(sys.executable).with_name("pythonfmu"), "build", "-f", "boiler.py", "--handle-state"]
        subprocess.run(build, cwd=scenario.parent, check=True)
    if scenario.parent.name == "foreign_controller" and not shutil.which("node"):
        pytest.skip("its controller needs Node.js")
    kpis = cosim.run(scenario, overrides={"time.end": None, "time.duration": duration} if duration else {}).kpis
    assert (kpis["balance_error_kwh"], kpis["fallbacks"], kpis["diverged_steps"]) == (near(0, 0.01), 0, 0)
    assert kpis["load_kwh"] + kpis["export_kwh"] > 0


@pytest.mark.parametrize("release", SCENARIOS)
def test_all_that_a_released_script_imports_from_us_is_there(released, release):
    trees = [ast.parse(path.read_bytes()) for path in released[release].rglob("*.py")]
    statements = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    ours = [node for node in statements if node.module.split(".")[0] in ("cosim", "models", "agents", "configs")]
    assert len(ours) > 10
    for statement in ours:
        exec(ast.unparse(statement), {})


def test_a_result_of_the_second_release_opens_whole():
    """The shop and its fan draw 5 kW. The store takes 2 kW in each cheap hour, and gives it back in the next."""
    result = cosim.load_result(ROOT / "tests" / "data" / "format-1-with-plans")
    assert values(result, "grid", "p_kw") == near([7, 3, 7, 3])
    assert result.plan("ems", "2024-06-01 01:00")["store.p_kw"].tolist() == near([-2, 2, -2])
    assert result.bill.loc["2024-06", ["energy", "demand"]].tolist() == near([3.2, 0.07])
    assert (result.kpis["capital_cost"], result.baseline["cost"]) == near((0.4, 4.05))
    assert result.devices.loc["store", "drawn_kwh"] == near(4)
    assert result.plot().data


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


@pytest.mark.slow
@pytest.mark.parametrize("study", ["balancing", "economic", "island", "rural", "suburb", "uncertainty"])
def test_a_released_reproduction_runs(released, study):
    page = kinds.load_file(released[SECOND] / study / "reproduce.py").reproduce(True, lambda done: None)
    assert any(getattr(section, "rows", None) for section in page.sections)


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
