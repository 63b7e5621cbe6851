"""Each simulator as a process of its own."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest

import cosim
from cosim.runtime.processes import watchdog
from support import ROOT, command, failure, near, run, values, write

OWN = """
    import os, subprocess, sys, time
    from dataclasses import dataclass
    from pathlib import Path
    import cosim

    @dataclass(frozen=True)
    class Bid:
        kw: float

    class Top(cosim.Agent):
        def control(self, seen):
            seen.send(Bid(sum(bid.kw for bid in seen.from_children.values() if isinstance(bid, Bid)) / 2))
            seen.record(pid=os.getpid())

    class Below(cosim.Agent):
        def report(self, seen):
            return Bid(seen.actual("homes", "demand_kw"))

        def control(self, seen):
            seen.record(pid=os.getpid())
            return {"store": {"p_kw": -seen.from_parent.kw}}

    class Faulty(cosim.Agent):
        fault: str

        def control(self, seen):
            print("said at", seen.time.hour)
            if seen.time.hour < 2:
                return {}
            if self.fault == "raise":
                return 1 / 0
            if self.fault == "die":
                os._exit(7)
            if self.fault == "sleep":
                time.sleep(600)
            if self.fault == "stick":
                subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
                Path(__file__).with_name("stuck").touch()
                sum(range(10**12))  # like a solver, it never lets another thread run
"""
FILES = {"agents.py": OWN}
FAULTY = """
    time: {start: 2024-01-01, duration: 4h, step: 1h}
    devices:
      homes: {kind: load, demand_kw: [1, 2, 3, 4]}
    agents:
      chief: {kind: "agents.py:Faulty", fault: FAULT}
"""


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_hierarchy_with_an_island_gives_the_same_numbers_from_other_processes():
    scenario = """
        time: {start: 2024-01-01, duration: 3h, step: 1h}
        devices:
          homes: {kind: load, step: 20min, demand_kw: [4, 8, 20]}
          store: {kind: battery, capacity_kwh: 100, max_kw: 12, efficiency: 0.9}
        agents:
          top: {kind: "agents.py:Top", devices: []}
          below: {kind: "agents.py:Below", parent: top, step: 30min}
        events:
          - {kind: grid_outage, at: 2024-01-01 02:15, for: 30min}
    """
    before = psutil.Process().children()
    apart, together = run(scenario, FILES, processes=True), run(scenario, FILES)
    assert values(apart, "grid", "p_kw") == near([2, 4, 5])
    assert apart.kpis["unserved_kwh"] == near(4)
    assert values(apart, "store", "soc") == values(together, "store", "soc")
    assert apart.warnings == together.warnings
    assert apart.recorded == together.recorded
    assert len({os.getpid(), *values(apart, "top", "pid"), *values(apart, "below", "pid")}) == 3
    assert psutil.Process().children() == before


def test_a_script_with_its_own_class_needs_no_main_guard():
    script = """
        import cosim
        print("started")

        class Kettle(cosim.Model):
            power_kw: float

            def step(self, setpoint, hours):
                return {"p_kw": self.power_kw}

        time = {"start": "2024-01-01", "duration": "2h", "step": "1h"}
        scenario = {"time": time, "devices": {"kettle": {"kind": Kettle, "power_kw": 2}}}
        print(cosim.run(scenario, processes=True).kpis["import_kwh"])
    """
    folder = write("", {"study.py": script}).parent
    done = subprocess.run([sys.executable, "study.py"], cwd=folder, capture_output=True, text=True)
    assert done.stdout.split() == ["started", "4.0"], done.stderr


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("raise", "return 1 / 0"), ("die", "exit status 7"), ("sleep", "neither answered nor computed for 2s")],
)
def test_a_failing_process_is_named_and_the_results_so_far_stay(fault, cause, tmp_path, monkeypatch):
    if fault == "sleep":
        monkeypatch.setattr(watchdog, "IDLE_S", 2.0)
    before = psutil.Process().children()
    message = failure(FAULTY.replace("FAULT", fault), FILES, out=tmp_path, processes=True)
    assert "chief failed at 2024-01-01 02:00 UTC" in message
    assert cause in message
    assert values(cosim.load_result(tmp_path), "homes", "p_kw") == [1, 2]
    assert psutil.Process().children() == before


def test_a_process_that_computes_is_given_longer_than_one_that_does_not(monkeypatch):
    class Solver:
        time_limit = 60

    def seconds_until_given_up(cpu_s_per_look, components):
        readings = iter(range(10**6))
        monkeypatch.setattr(watchdog, "_cpu_seconds", lambda pid: next(readings) * cpu_s_per_look)
        waiting = watchdog.Watchdog(0, components)
        return next(second for second in range(10**6) if waiting.spend(1))

    assert seconds_until_given_up(0, [Solver()]) == 30
    assert seconds_until_given_up(1, []) == 600
    assert seconds_until_given_up(1, [Solver()]) == 600 + 10 * 60


def test_what_cannot_be_sent_to_a_process_is_named():
    class Holder(cosim.Model):
        handle: object

    time = {"start": "2024-01-01", "duration": "1h", "step": "1h"}
    with pytest.raises(cosim.RunError, match=r"meter failed .* cannot be sent"):
        cosim.run({"time": time, "devices": {"meter": {"kind": Holder, "handle": (n for n in ())}}}, processes=True)


@pytest.mark.skipif(os.name != "posix", reason="it sends signals")
@pytest.mark.parametrize(("ending", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_no_process_outlives_the_run(ending, status):
    path = write(FAULTY.replace("FAULT", "stick"), FILES)
    words = [sys.executable, "-m", "cosim", "run", path, "--processes", "--out", path.parent / "out"]
    # A shell ignores Ctrl-C for what it runs in the background, and that is inherited.
    main = psutil.Popen(words, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    try:
        wait_until(path.with_name("stuck").exists)
        family = main.children(recursive=True)
        lines = [line for process in (main, *family) for line in process.net_connections()]
        assert {line.laddr.ip for line in lines} == {"127.0.0.1"}
        assert all(line.status != psutil.CONN_LISTEN for line in lines)
        main.send_signal(signal.Signals[ending])
        assert main.wait(120) == status
    finally:
        if is_running(main):
            main.kill()
    wait_until(lambda: not any(map(is_running, family)))


def test_what_a_process_prints_stays_out_of_the_json(tmp_path):
    done = command("run", write(FAULTY.replace("FAULT", "none"), FILES), "--processes", "--json", cwd=tmp_path)
    assert json.loads(done.stdout)["import_kwh"] == near(10)
    assert "said at 3" in done.stderr


def test_the_example_gives_the_same_plan_from_a_planner_in_its_own_process():
    path, short = ROOT / "configs/examples/processes/scenario.yaml", {"time.duration": "3h"}
    apart, together = cosim.run(path, overrides=short, processes=True), cosim.run(path, overrides=short)
    assert values(apart, "store", "p_kw") == values(together, "store", "p_kw")
    assert min(values(apart, "store", "p_kw")) < 0
