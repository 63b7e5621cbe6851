"""Real devices, components without power, and runs that are long or are ended from outside."""

import os
import signal
import time

import pytest
from typer.testing import CliRunner

import cosim
from cosim.cli import app, terminal
from cosim.report import refresh
from support import near, values, write

TIME = {"start": "2024-01-01", "duration": "3h", "step": "1h"}
CALLS = []
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(autouse=True)
def forget_calls():
    CALLS.clear()


class Rig(cosim.Model):
    live = True
    fails_in: str = ""

    def note(self, call):
        CALLS.append(call)
        if call == self.fails_in:
            raise OSError("no answer")

    def prepare(self):
        self.note("prepare")

    def step(self, setpoint, hours):
        self.note("step")
        return {"p_kw": 5}

    def close(self):
        self.note("close")


def run(devices, out=None, **sections):
    return cosim.run({"time": TIME, "devices": devices, **sections}, out)


@pytest.mark.parametrize("outage", [{"kind": "grid_outage"}, {"kind": "device_outage", "device": "rig"}])
def test_a_live_device_is_stepped_once_for_each_span_under_a_planner_and_in_an_outage(outage):
    devices = {"rig": {"kind": Rig}, "store": {"kind": "battery", "capacity_kwh": 1, "max_kw": 1, "soc": 0}}
    events = [{**outage, "at": "2024-01-01 00:00", "for": "1h"}]
    result = run(devices, events=events, agents={"ems": {"kind": "economic_mpc"}})
    assert CALLS == ["prepare", "step", "step", "step", "close"]
    assert values(result, "rig", "p_kw") == near([0, 5, 5])
    assert any("the real device is not told" in warning for warning in result.warnings)


def test_all_that_was_prepared_is_closed_after_a_failure_at_the_start():
    with pytest.raises(cosim.RunError, match="second failed"):
        run({"first": {"kind": Rig}, "second": {"kind": Rig, "fails_in": "prepare"}})
    assert CALLS == ["prepare", "prepare", "close", "close"]


def test_a_close_that_fails_is_a_warning():
    assert "its close() failed: OSError: no answer" in run({"rig": {"kind": Rig, "fails_in": "close"}}).warnings[0]


def test_an_agent_is_closed_once_and_a_copy_that_is_run_ahead_is_not():
    class Kettle(Rig):
        live = False
        predictable = True

    class Keeper(cosim.Agent):
        def control(self, seen):
            return {}

        def close(self):
            CALLS.append("agent")

    run({"kettle": {"kind": Kettle}}, agents={"ems": {"kind": "economic_mpc"}, "k": {"kind": Keeper, "devices": []}})
    assert (CALLS.count("close"), CALLS.count("agent")) == (1, 1)
    assert CALLS.count("step") > 3


def test_a_class_keeps_its_own_live_and_close():
    class Valve(cosim.Model):
        live: bool
        close: float = 2

        def step(self, setpoint, hours):
            return {"p_kw": self.close * self.live}

    assert run({"valve": {"kind": Valve, "live": True}}, baseline={}).baseline["import_kwh"] == near(6)


def test_no_second_run_drives_a_live_device(tmp_path):
    with pytest.raises(cosim.InputError, match=r"rig is live.*baseline"):
        run({"rig": {"kind": Rig}}, baseline={})
    assert CALLS == []
    simulated = {"set": {"devices.rig": {"kind": "load", "demand_kw": 1}}}
    assert run({"rig": {"kind": Rig}}, baseline=simulated).baseline["import_kwh"] == near(3)

    text = "time: {start: 2024-01-01, duration: 1h, step: 1h}\ndevices: {rig: {kind: rig.py:Rig}}"
    path = write(text, {"rig.py": "import cosim\nclass Rig(cosim.Model):\n    live = True"})
    done = CliRunner().invoke(app, ["sweep", str(path), "--seeds", "2", "--out", str(tmp_path)])
    assert done.exit_code == 2
    assert "rig is live" in done.output


def test_a_component_without_power_counts_in_no_balance_and_is_in_the_report(tmp_path):
    class Weather(cosim.Model):
        role = "none"

        def step(self, setpoint, hours):
            return {"outdoor_c": self.now.time.hour}

    devices = {"weather": {"kind": Weather}, "home": {"kind": "load", "demand_kw": 2}}
    events = [{"kind": "grid_outage", "at": "2024-01-01 01:00", "for": "1h"}]
    result = run(devices, tmp_path, events=events, agents={"ems": {"kind": "economic_mpc"}})
    assert result.recorded["weather"] == ["outdoor_c"]
    assert values(result, "weather", "outdoor_c") == [0, 1, 2]
    assert [result.kpis[kpi] for kpi in ("load_kwh", "unserved_kwh", "balance_error_kwh")] == near([4, 2, 0])
    assert "Devices: outdoor_c" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_sigterm_ends_a_run_with_its_results_and_status_143(tmp_path):
    class Ended(Rig):
        def step(self, setpoint, hours):
            if self.now.time.hour == 1:
                os.kill(os.getpid(), signal.SIGTERM)
            return {"p_kw": 5}

    with pytest.raises(SystemExit) as ending:
        run({"rig": {"kind": Ended}}, tmp_path)
    assert (ending.value.code, CALLS[-1], signal.getsignal(signal.SIGTERM)) == (143, "close", signal.SIG_DFL)
    assert cosim.load_result(tmp_path).partial
    assert "did not reach its end" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_long_run_refreshes_its_report(tmp_path, monkeypatch):
    monkeypatch.setattr(refresh, "LONG_S", 0.05)
    report = tmp_path / "report.html"

    class Reader(Rig):
        def step(self, setpoint, hours):
            deadline = time.monotonic() + 60
            while not report.exists() and time.monotonic() < deadline:
                time.sleep(0.05)
            return {"p_kw": "had not ended" in report.read_text(encoding="utf-8")}

    assert values(run({"rig": {"kind": Reader}}, tmp_path), "rig", "p_kw") == [1, 1, 1]
    assert "had not ended" not in report.read_text(encoding="utf-8")


def test_progress_is_logged_where_there_is_no_terminal(monkeypatch, capsys):
    monkeypatch.setattr(terminal, "FIRST_LOG_S", 0)
    with terminal.progress_bar("site") as advance:
        advance(0.25)
    assert capsys.readouterr().err == "site: 25% done after 0:00:00\n"
