"""The checkpoints of a run that has a folder, and `--resume`."""

import errno
import os
import shutil
import signal

import pytest
from random_sites import assert_same

import cosim
from cosim.runtime import checkpoint, pauses
from support import ROOT, command, near, values, write

SITE = """
    time: {start: 2024-01-01, duration: 6h, step: 1h}
    market: {buy_per_kwh: 0.3, demand_charges: [{per_kw: 10}]}
    devices:
      home: {kind: load, demand_kw: {file: load.csv, column: kw}}
      store: {kind: battery, capacity_kwh: 40, max_kw: 10, soc: 0}
    agents: {ems: {kind: own.py:Ramp}}
"""
OWN = """
    import os, signal
    import cosim

    class Ramp(cosim.Agent):
        _kw: float = 0

        def control(self, seen):
            os.environ["CALLS"] = os.environ.get("CALLS", "") + str(seen.time.hour)
            if seen.time.hour == 3 and (fault := os.environ.get("FAULT")):
                os.kill(os.getpid(), signal.Signals[fault]) if fault.startswith("SIG") else 1 / 0
            self._kw += 1
            return {"store": {"p_kw": self._kw}}
"""
LOAD = "time,kw\n" + "".join(f"2024-01-01 0{hour}:00,{9 - hour}\n" for hour in range(6))
STORED = ROOT / "tests" / "data" / "checkpoint-1"


@pytest.fixture
def site(monkeypatch):
    monkeypatch.setenv("CALLS", "")
    return write(SITE, {"own.py": OWN, "load.csv": LOAD})


@pytest.fixture
def broken(site, monkeypatch):
    """The folder of a run that has failed at 03:00, with a checkpoint of 02:00."""
    with monkeypatch.context() as patch, pytest.raises(cosim.RunError, match="With --resume"):
        patch.setenv("FAULT", "raise")
        cosim.run(site, site.parent / "out", fast=True, checkpoint_every="2h")
    return site.parent / "out"


def resumed(site, hours):
    os.environ["CALLS"] = ""
    result = cosim.run(site, site.parent / "out", fast=True, resume=True)
    assert os.environ["CALLS"] == hours
    assert values(result, "store", "p_kw") == [1, 2, 3, 4, 5, 6]
    assert result.kpis["cost"] == near(60 * 0.3 + 10 * 10)
    parts = sum(table.parts for table in result._summary.tables)
    assert len([path for path in result.folder.rglob("*") if path.is_file()]) == parts + 3
    return result


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_rows_from_after_the_checkpoint_are_neither_lost_nor_doubled(site, broken):
    assert len(cosim.load_result(broken).series("store", "p_kw")) == 3
    assert_same(resumed(site, "2345"), cosim.run(site, fast=True))


def test_a_run_without_a_checkpoint_is_resumed_from_its_start(site):
    resumed(site, "012345")


def test_checkpoints_come_by_the_wall_clock_by_default(site, monkeypatch):
    monkeypatch.setattr(pauses, "WALL_S", 0)
    monkeypatch.setattr(pauses, "_WORK_PER_CHECKPOINT", 0)
    monkeypatch.setenv("FAULT", "raise")
    with pytest.raises(cosim.RunError):
        cosim.run(site, site.parent / "out")
    monkeypatch.delenv("FAULT")
    resumed(site, "345")


@pytest.mark.parametrize(("fault", "ending"), [("SIGINT", KeyboardInterrupt), ("SIGTERM", SystemExit)])
def test_a_signal_leaves_a_checkpoint_of_that_second(site, monkeypatch, fault, ending):
    monkeypatch.setenv("FAULT", fault)
    with pytest.raises(ending):
        cosim.run(site, site.parent / "out", fast=fault == "SIGINT")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    resumed(site, "45")


@pytest.mark.slow
def test_a_killed_run_beside_a_complete_result_goes_on(site, monkeypatch):
    out = cosim.run(site, site.parent / "out", fast=True, overrides={"time.duration": "1h"}).folder
    monkeypatch.setenv("FAULT", "SIGKILL")
    assert command("run", site, "--out", out, "--fast", "--checkpoint-every", "2h").returncode == -9
    monkeypatch.delenv("FAULT")
    resumed(site, "2345")


def test_a_study_that_was_moved_goes_on_and_mended_code_is_warned_of(site, broken, tmp_path):
    moved = shutil.move(site.parent, tmp_path / "moved")
    with (moved / "own.py").open("a") as file:
        file.write("# mended\n")
    assert "own.py has changed" in resumed(moved / "site.yaml", "2345").warnings[-1]


def truncate(path):
    path.write_bytes(path.read_bytes()[:-200])


@pytest.mark.parametrize(
    ("harm", "told"),
    [
        (lambda site, out: site.write_text(site.read_text().replace("40", "41")), "devices.store.capacity_kwh"),
        (lambda site, out: site.with_name("load.csv").write_text(LOAD.replace(",4", ",5")), "load.csv"),
        (lambda site, out: truncate(out / "checkpoint.cosim"), "this checkpoint is damaged"),
        (lambda site, out: truncate(min(out.glob("tables/grid/*"))), "this part of the result is damaged"),
        (lambda site, out: min(out.glob("tables/grid/*")).unlink(), "this part of the result is gone"),
    ],
)
def test_a_changed_scenario_or_a_damaged_checkpoint_is_refused_and_nothing_is_touched(site, broken, harm, told):
    harm(site, broken)
    before = contents(broken)
    with pytest.raises(cosim.InputError, match=told):
        cosim.run(site, broken, resume=True)
    assert contents(broken) == before


def test_a_full_disk_leaves_the_last_checkpoint_whole(site, broken, monkeypatch):
    def fill(path, files):
        path.write_bytes(b"PK")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch, pytest.raises(cosim.RunError, match="No space left"):
        patch.setattr(checkpoint, "_write_zip", fill)
        cosim.run(site, broken, fast=True, resume=True, checkpoint_every="2h")
    resumed(site, "2345")


def test_a_simulation_that_is_closed_early_goes_on_in_its_folder(site):
    out = site.parent / "out"
    with cosim.start(site, out, fast=True) as simulation:
        simulation.run_for("4h")
    assert values(cosim.resume(out, out).finish(), "store", "p_kw") == [1, 2, 3, 4, 5, 6]
    with pytest.raises(cosim.InputError, match="there is no checkpoint here"):
        cosim.resume(out)


def test_a_stored_checkpoint_of_format_1_opens_and_its_agents_start_afresh():
    """It is from 01:30, after 6 kW of load and 4 kW of charging in each of two hours. The peak so far is 10 kW."""
    with cosim.resume(STORED, fast=True) as simulation:
        assert (simulation.time.minute, simulation.state("store", "soc")) == (30, near(0.6))
        result = simulation.finish()
    assert values(result, "store", "p_kw") == near([4, 4, -4, -4])
    assert values(result, "diesel", "p_kw") == near([0, 0, 0, 0])
    assert (result.kpis["demand_cost"], result.kpis["cost"]) == near((0.1, 0.1 + 20 * 0.1 + 4 * 0.4))
    assert "the agents start afresh" in result.warnings[-1]
