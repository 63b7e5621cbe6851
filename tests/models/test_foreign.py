"""A mosaik simulator as a device."""

import signal
import socket
import subprocess
import sys

import psutil
import pytest

import cosim
from cosim.runtime.foreign.session import SimulatorSession
from support import ROOT, failure, near, refusal, run, values, write

EXAMPLE = ROOT / "configs/examples/foreign"
SIMULATOR = """
    import os, threading
    from pathlib import Path
    import mosaik_api_v3

    class Ramp(mosaik_api_v3.Simulator):
        '''It draws what it is set, or else a watt for each second that has passed.'''

        def __init__(self):
            model = {"public": True, "params": ["fault", "note"], "attrs": ["P_set", "P", "steps"]}
            super().__init__({"type": "time-based", "models": {"Ramp": model}})

        def init(self, sid, time_resolution=1.0, step_size=900, type="time-based"):
            self.step_size, self.steps, self.meta["type"] = step_size, 0, type
            return self.meta

        def create(self, num, model, fault=None, note=None):
            self.fault, self.note = fault, note and Path(note).resolve()
            return [{"eid": "ramp", "type": model}]

        def step(self, time, inputs, max_advance):
            self.watts, self.steps = sum(inputs.get("ramp", {}).get("P_set", {"": time}).values()), self.steps + 1
            if time >= 3600 and self.fault:
                if self.fault == "raise":
                    raise OverflowError("too hot")
                if self.fault == "die":
                    os._exit(9)
                if self.fault == "interrupt":
                    os.kill(os.getpid(), 2)
                if self.fault in ("hang", "interrupt"):
                    threading.Event().wait(600)
                self.watts = {"none": None, "nan": float("nan")}.get(self.fault, 0)
                return time if self.fault == "stand" else time + 1
            return self.step_size and time + self.step_size

        def get_data(self, outputs):
            return {"ramp": {"P": self.watts, "steps": self.steps}}

        def finalize(self):
            if self.note:
                self.note.write_text(str(self.steps))

    if __name__ == "__main__":
        mosaik_api_v3.start_simulation(Ramp())
"""
TIMER = """
    import cosim

    class Timer(cosim.Agent):
        def control(self, seen):
            return {"kiln": {"p_kw": 5 + seen.time.hour}}
"""
FILES = {"ramp.py": SIMULATOR, "timer.py": TIMER}
SCENARIO = """
    time: {start: 2024-01-01, duration: 2h, step: 1h}
    devices:
      kiln:
        kind: mosaik
        start: {python: "ramp:Ramp"}
        model: Ramp
        inputs: {p_kw: {attr: P_set, scale: 1000}}
        outputs: {p_kw: {attr: P, scale: 0.001}, steps: {attr: steps}}
"""
IN_PROCESS, COMMAND = {"python": "ramp:Ramp"}, {"cmd": "%(python)s ramp.py %(addr)s"}
TIMED = {"agents": {"timer": {"kind": "timer.py:Timer"}}}
RAMP_KW = [(0 + 0.9 + 1.8 + 2.7) / 4, (3.6 + 4.5 + 5.4 + 6.3) / 4]


def kiln(**keys):
    return {f"devices.kiln.{key}": value for key, value in keys.items()}


@pytest.mark.parametrize("start", [IN_PROCESS, COMMAND])
def test_it_starts_in_the_scenarios_folder_gives_its_mean_power_and_is_finalized(start):
    path = write(SCENARIO, FILES)
    result = cosim.run(path, overrides=kiln(start=start, params={"note": "note.txt"}))
    assert values(result, "grid", "p_kw") == near(RAMP_KW)
    assert values(result, "kiln", "steps") == [4, 8]
    assert path.with_name("note.txt").read_text() == "8"


def test_it_is_reached_by_connect():
    path = write(SCENARIO, FILES)
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    with subprocess.Popen([sys.executable, path.with_name("ramp.py"), "-r", address], stderr=subprocess.PIPE) as server:
        try:
            assert b"awaits connection" in server.stderr.readline()
            assert values(cosim.run(path, overrides=kiln(start={"connect": address})), "kiln", "p_kw") == near(RAMP_KW)
            assert server.wait(60) == 0
        finally:
            server.kill()


def test_it_runs_from_a_process_and_in_the_baseline():
    result = run(SCENARIO, FILES, overrides={**TIMED, "baseline": {}}, processes=True)
    assert values(result, "kiln", "p_kw") == near([5, 6])
    assert result.baseline["import_kwh"] == near(sum(RAMP_KW))


def test_a_step_of_its_own_that_spans_two_of_ours_keeps_its_setpoint():
    result = run(SCENARIO, FILES, overrides={**TIMED, **kiln(init={"step_size": 2700})})
    assert values(result, "kiln", "p_kw") == near([5, 5.5])


def test_an_event_based_one_steps_when_it_is_sent_something():
    result = run(SCENARIO, FILES, overrides={**TIMED, **kiln(init={"step_size": None, "type": "event-based"})})
    assert values(result, "kiln", "p_kw") == near([5, 6])
    assert values(result, "kiln", "steps") == [1, 2]


def test_one_of_the_old_api_is_coupled_by_a_child_entity():
    old = """
        class Old:
            def init(self, sid):
                models = {"Ramp": {"public": True}, "Room": {"public": False, "attrs": ["P_set", "P", "steps"]}}
                return {"api_version": "2.2", "models": models}

            def create(self, num, model):
                return [{"eid": "house", "type": model, "children": [{"eid": "room", "type": "Room"}]}]

            def step(self, time, inputs):
                return time + 900

            def get_data(self, outputs):
                return {"room": {"P": 2000, "steps": 0}}

            setup_done = finalize = lambda self: None
    """
    result = run(SCENARIO, {"old.py": old}, overrides=kiln(start={"python": "old:Old"}, entity="room"))
    assert values(result, "kiln", "p_kw") == [2, 2]


def test_an_input_follows_its_default_series_without_an_agent():
    assert values(run(SCENARIO, FILES, overrides=kiln(**{"inputs.p_kw.default": [2, 3]})), "kiln", "p_kw") == [2, 3]


@pytest.mark.parametrize("outage", [{"kind": "device_outage", "device": "kiln"}, {"kind": "grid_outage"}])
def test_an_outage_cuts_its_power_and_no_step_is_taken_twice(outage):
    result = run(SCENARIO, FILES, overrides={"events": [{**outage, "at": "2024-01-01 00:30", "for": "1h"}]})
    assert values(result, "grid", "p_kw") == near([(0 + 0.9) / 4, (5.4 + 6.3) / 4])
    assert result.kpis["unserved_kwh"] == near((1.8 + 2.7 + 3.6 + 4.5) / 4)
    assert values(result, "kiln", "steps") == [4, 8]
    assert any("its own state does not follow" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("start", "fault", "cause"),
    [
        (IN_PROCESS, "raise", 'raise OverflowError("too hot")'),
        (IN_PROCESS, "hang", "did not answer step() within its timeout of 1s"),
        (IN_PROCESS, "stand", "must return a later, whole tick"),
        (IN_PROCESS, "none", "gave None for P"),
        (IN_PROCESS, "nan", "nan for p_kw"),
        (COMMAND, "raise", "it raised OverflowError: too hot"),
        (COMMAND, "die", "exit status 9"),
        (COMMAND, "hang", "did not answer step() within its timeout of 1s"),
    ],
)
def test_a_failure_names_the_device_the_time_and_the_cause(start, fault, cause):
    before, timeout = psutil.Process().children(), "1s" if fault == "hang" else "60s"
    message = failure(SCENARIO, FILES, overrides=kiln(start=start, params={"fault": fault}, timeout=timeout))
    assert message.startswith("kiln failed at 2024-01-01 01:00 UTC")
    assert cause in message
    assert psutil.Process().children() == before


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"model": "Ramps"}, "no model 'Ramps'. Did you mean 'Ramp'?"),
        ({"params": {"faul": 1}}, "no parameter 'faul'. Did you mean 'fault'?"),
        ({"inputs.p_kw.attr": "Pset"}, "no attribute 'Pset'. Did you mean 'P_set'?"),
        ({"start": {"cmd": "%(python)s -c exit(3) %(addr)s"}}, "exit status 3, and did not connect"),
        ({"start": {"cmd": "./absent %(addr)s"}}, "./absent"),
    ],
)
def test_what_only_the_simulator_knows_is_checked_when_it_starts(keys, cause):
    assert cause in failure(SCENARIO, FILES, overrides=kiln(**keys))


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"start": {}}, "exactly one of"),
        ({"start": {"python": "ramp:Rump"}}, "Did you mean 'Ramp'?"),
        ({"start": {"python": "timer:Timer"}}, "is no mosaik simulator"),
        ({"start": {"cmd": "sim"}}, "needs %(addr)s"),
        ({"start": {"cmd": "%(pyton)s sim %(addr)s"}}, "pyton"),
        ({"start": {"connect": "nowhere"}}, "host:port"),
        ({"outputs": {"q_kvar": {"attr": "P"}}}, "needs `p_kw`"),
    ],
)
def test_bad_input_is_refused_before_the_run(keys, cause):
    assert cause in refusal(SCENARIO, FILES, overrides=kiln(**keys))


def test_a_setpoint_without_an_input_names_the_agent():
    message = failure(SCENARIO, FILES, overrides={**TIMED, **kiln(inputs={})})
    assert "timer failed" in message
    assert "kiln does not take" in message


def test_a_planner_expects_its_last_power_and_starts_no_second_copy():
    more = {"devices.store": {"kind": "battery", "capacity_kwh": 10, "max_kw": 5}, "market.buy_per_kwh": [0.1, 1]}
    result = run(SCENARIO, FILES, overrides={**more, "agents": {"ems": {"kind": "economic_mpc"}}})
    assert values(result, "store", "p_kw")[1] <= -RAMP_KW[0] + 1e-6
    assert values(result, "kiln", "steps") == [4, 8]


def test_the_published_pv_simulator_gives_what_its_own_panel_computes():
    from mosaik_components.pv.pvpanel import PVpanel

    panel, quarters_kw = PVpanel(53.1, 100, 0.2, 30, start_date="2024-06-01 00:00:00"), []
    for _ in range(96):
        quarters_kw.append(-1000 * panel.power(800))
        panel.step_time(900)
    result = cosim.run(EXAMPLE / "published_pv.yaml")
    assert values(result, "roof", "p_kw") == near([sum(quarters_kw[k : k + 4]) / 4 for k in range(0, 96, 4)])
    assert result.kpis["export_kwh"] > 50
    assert result.kpis["load_kwh"] == 0


def test_the_example_holds_its_limit():
    result = cosim.run(EXAMPLE / "scenario.yaml", overrides={"time.duration": "3h", "baseline": None})
    assert result.kpis["peak_import_kw"] == near(12)


def test_the_default_timeout_and_ctrl_c_end_a_call_in_the_runs_own_thread(monkeypatch):
    hanging = kiln(params={"fault": "hang"})
    with pytest.raises(KeyboardInterrupt):
        run(SCENARIO, FILES, overrides=kiln(params={"fault": "interrupt"}))

    start = SimulatorSession.__init__
    monkeypatch.setattr(
        SimulatorSession, "__init__", lambda session, timeout_s, is_strict: start(session, 0.2, is_strict)
    )
    assert "did not answer step() within its timeout of 0.2s" in failure(SCENARIO, FILES, overrides=hanging)
    assert signal.getsignal(signal.SIGALRM) == signal.SIG_DFL
