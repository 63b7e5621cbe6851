"""`cosim sweep`, on this machine's cores and on a Dask cluster."""

import csv
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cosim.cases import cluster
from cosim.cases.case import Case
from cosim.cases.inputs import InputFiles
from cosim.cases.sweep import parse_axes
from cosim.cli import app
from support import near, opened, write

SITE = """
    time: {start: 2024-01-01, duration: 2h, step: 1h}
    market: {buy_per_kwh: {file: prices.csv}}
    devices:
      kiln: {kind: "kiln.py:Kiln", kw: 1}
    baseline: {set: {devices.kiln.fault: die}}
"""
KILN = """
    import os, time
    import cosim
    from tuning import FACTOR

    class Kiln(cosim.Model):
        kw: float
        fault: str = "none"

        def prepare(self):
            print("warming up")
            with open(os.environ["KILN_LOG"], "a") as log:
                print(os.getpid(), file=log)

        def step(self, setpoint, hours):
            if self.fault == "die":
                os._exit(3)
            if self.fault == "hang":
                time.sleep(600)
            return {"p_kw": FACTOR * self.kw / (self.fault != "raise")}
"""
PRICES = "time,price\n2024-01-01 00:00,0.1\n2024-01-01 01:00,0.4\n"
FILES = {"kiln.py": KILN, "tuning.py": "FACTOR = 2", "prices.csv": PRICES}


@pytest.fixture(autouse=True)
def runs(tmp_path, monkeypatch):
    """The process of each run so far."""
    log = tmp_path / "runs.log"
    log.touch()
    monkeypatch.setenv("KILN_LOG", str(log))
    monkeypatch.chdir(tmp_path)
    return lambda: list(map(int, log.read_text().split()))


def sweep(*words):
    return CliRunner().invoke(app, ["sweep", *map(str, words), "--out", "out"])


def launch(*words):
    program = Path(sys.executable).with_name("cosim")
    return subprocess.Popen([program, "sweep", *map(str, words), "--out", "out"], stderr=subprocess.PIPE, text=True)


def table():
    return list(csv.DictReader(Path("out/sweep.csv").read_text().splitlines()))


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)


def test_a_grid_gives_a_tidy_table_and_plots_and_a_wider_grid_runs_only_what_is_new(runs):
    site = write(SITE, FILES)
    assert sweep(site, "--set", "devices.kiln.kw=1,3", "--seeds", 2, "--jobs", 2).exit_code == 0
    assert (len(runs()), len(set(runs()))) == (4, 2)
    done = sweep(site, "--set", "devices.kiln.kw=5,1,3", "--seeds", 2, "--jobs", 1)
    assert "4 of 6 cases are done already" in done.stderr
    assert len(runs()) == 6
    assert [(row["devices.kiln.kw"], row["seed"]) for row in table()] == [(kw, seed) for kw in "513" for seed in "01"]
    assert [float(row["cost"]) for row in table()] == near([5, 5, 1, 1, 3, 3])
    means = [row for row in csv.DictReader(Path("out/means.csv").read_text().splitlines()) if row["kpi"] == "cost"]
    assert [(row["seeds"], float(row["high"])) for row in means] == [("2", near(kw)) for kw in (5, 1, 3)]
    with opened(Path("out/report.html").resolve()) as page:
        drawn = page.evaluate("document.querySelector('.figure').data[0]")
        assert page.locator("h2").first.inner_text() == page.locator("thead th").nth(2).inner_text() == "Adjusted cost"
    assert (drawn["x"], drawn["y"]) == ([1, 3, 5], near([1, 3, 5]))


def test_cases_that_crash_raise_or_are_invalid_stop_no_other_and_are_not_stored():
    done = sweep(write(SITE, FILES), "--set", "devices.kiln.fault=die,raise,[1],none", "--jobs", 1)
    assert done.exit_code == 1
    assert "3 of 4 cases failed" in done.stderr
    died, raised, invalid, sound = table()
    assert "exited with status 3" in died["error"]
    assert "kiln failed at 2024-01-01 00:00 UTC: ZeroDivisionError" in raised["error"]
    assert "it must be text" in invalid["error"]
    assert (sound["status"], float(sound["cost"]), died["status"], died["cost"]) == ("complete", near(1), "failed", "")
    assert len(list(Path("out/cases").iterdir())) == 1


def test_an_interrupt_keeps_what_is_done_and_leaves_no_process(runs):
    process = launch(write(SITE, FILES), "--set", "devices.kiln.fault=none,hang", "--jobs", 1)
    wait_until(lambda: len(runs()) == 2 and list(Path("out/cases").glob("*")), process)
    process.send_signal(signal.SIGINT)
    told = process.communicate()[1]
    assert process.returncode == 130
    assert "1 of 2 cases are done" in told
    assert "Traceback" not in told
    with pytest.raises(ProcessLookupError):
        os.kill(runs()[0], 0)


@pytest.mark.parametrize(
    ("file", "counts"), [("prices.csv", True), ("kiln.py", True), ("tuning.py", True), ("notes.py", False)]
)
def test_a_stored_case_holds_until_a_file_that_it_reads_changes(file, counts):
    site = write(SITE, FILES)
    before = InputFiles(site).of(Case(str(site), {})).fingerprint
    with site.with_name(file).open("a") as edited:
        edited.write("\n")
    assert (InputFiles(site).of(Case(str(site), {})).fingerprint != before) == counts


def test_values_are_read_as_the_items_of_a_yaml_list():
    texts = ["a=1,2.5,1", "b=[1,2],[3]", "c={kind: x.py:Y, n: 1},null", "d=2024-06-01 18:00", "e="]
    assert parse_axes(texts, 2) == {
        "a": [1, 2.5],
        "b": [[1, 2], [3]],
        "c": [{"kind": "x.py:Y", "n": 1}, None],
        "d": ["2024-06-01 18:00"],
        "e": [None],
        "seed": [0, 1],
    }


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ([], "nothing to sweep"),
        (["--set", "devices.kiln.kW=1,2"], "Did you mean 'kw'?"),
        (["--set", "seed"], "write it as key=value"),
        (["--set", "seed=1", "--set", "seed=2"], "is given twice"),
        (["--set", "seed=[1"], "not valid YAML"),
        (["--seeds", 10**9], "the most is 100,000"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(words, told):
    done = sweep(write(SITE, FILES), *words)
    assert (done.exit_code, told in done.stderr, Path("out").exists()) == (2, True, False)


def test_a_table_of_the_users_own_is_not_replaced():
    Path("out").mkdir()
    Path("out/sweep.csv").write_text("mine")
    assert sweep(write(SITE, FILES), "--seeds", 2).exit_code == 2
    assert Path("out/sweep.csv").read_text() == "mine"


@pytest.mark.slow
def test_dask_workers_need_not_see_the_scenarios_folder(tmp_path):
    from distributed import LocalCluster

    site = write(SITE, FILES | {"dear.csv": PRICES.replace("0.4", "0.9")})
    files = f"market.buy_per_kwh.file=../{site.parent.name}/prices.csv,{site.with_name('dear.csv')},absent.csv"
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=2, local_directory=tmp_path / "dask", **addresses) as local:
        process = launch(site, "--set", files, "--scheduler", local.scheduler_address)
        # The folder is gone before the first worker starts.
        wait_until(lambda: sum(str(key).startswith("run") for key in list(local.scheduler.tasks)) == 3, process)
        site.parent.rename(site.parent.with_name(site.parent.name + " moved"))
        local.scale(1)
        told = process.communicate(timeout=300)[1]
    cheap, dear, absent = table()
    assert [float(cheap["cost"]), float(dear["cost"])] == near([1, 2]), told
    assert f"there is no file {site.with_name('absent.csv')}" in absent["error"]


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_S", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        done = sweep(write(SITE, FILES), "--seeds", 2, "--scheduler", f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    assert (done.exit_code, "no Dask scheduler can be reached" in done.stderr) == (2, True)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert ".[dask]" in sweep(write(SITE, FILES), "--seeds", 2, "--scheduler", "unused").stderr


def feeder_site(tmp_path):
    """Its script is a link. It includes one file from beside its target, and a shape by an absolute path."""
    pytest.importorskip("opendssdirect")
    site, home = write("time: {start: 2024-01-01, duration: 1h, step: 1h}\ngrid: {network: a.dss}"), tmp_path / "feeder"
    (home / "Loads").mkdir(parents=True)
    (home / "main.dss").write_text("new circuit.a\nredirect loads\\all")
    shape = f'new loadshape.s npts=1 mult=(file="{home}/shape.csv")\n'
    (home / "Loads" / "ALL.dss").write_text(shape + "new load.l bus1=sourcebus kv=115 kw=10 daily=s")
    (home / "shape.csv").write_text("2\n")
    site.with_name("a.dss").symlink_to(home / "main.dss")
    return site, home


def test_a_case_is_another_when_a_file_changes_that_its_files_include(tmp_path):
    site, home = feeder_site(tmp_path)
    (sim := site.with_name("sim")).mkdir()
    files = {sim / "kiln.py": "", site.with_name("needs.txt"): "-r sim/more.txt", sim / "more.txt": "numpy"}
    for path, text in files.items():
        path.write_text(text)
    case = Case(str(site), {"simulators.s": {"cmd": "%(python)s kiln.py", "cwd": "sim", "requirements": "needs.txt"}})
    fingerprints = {InputFiles(site).of(case).fingerprint}
    for path in (home / "Loads" / "ALL.dss", home / "shape.csv", *files):
        path.write_text(path.read_text() + "\n")
        fingerprints.add(InputFiles(site).of(case).fingerprint)
    assert len(fingerprints) == 6


@pytest.mark.slow
def test_a_dask_worker_gets_the_files_that_a_script_includes(tmp_path):
    from distributed import LocalCluster

    site, home = feeder_site(tmp_path)
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, local_directory=tmp_path / "dask", **addresses) as local:
        process = launch(site, "--seeds", 1, "--scheduler", local.scheduler_address)
        wait_until(lambda: any(str(key).startswith("run") for key in list(local.scheduler.tasks)), process)
        home.rename(tmp_path / "moved")
        local.scale(1)
        told = process.communicate(timeout=300)[1]
    assert float(table()[0]["load_kwh"] or "nan") == near(20), told
