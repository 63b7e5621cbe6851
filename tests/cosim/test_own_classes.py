"""Agents and models of one's own: how they are found, what they see, and how their mistakes are told."""

import os
import subprocess
import sys
import textwrap

import pytest

import cosim
from support import failure, near, refusal, run, values, write

SITE = """
    time: {start: 2024-01-01, duration: 2h, step: 1h}
    devices:
      thing: {kind: "own.py:Thing"}
"""
COMMANDED = SITE + '    agents:\n      boss: {kind: "own.py:Boss"}\n'
OBEDIENT = "def step(self, setpoint, hours):\n    return {'p_kw': setpoint.get('p_kw', 0)}"


def own(thing, boss="pass", head=""):
    """`own.py` with two classes. The body of `Thing` starts on line 4."""
    thing, boss = (textwrap.indent(textwrap.dedent(body).strip("\n"), "    ") for body in (thing, boss))
    return {"own.py": f"import cosim\n{head}\nclass Thing(cosim.Model):\n{thing}\nclass Boss(cosim.Agent):\n{boss}\n"}


class Tank(cosim.Model):
    recorded_states = ("level_kwh",)

    start_kwh: float
    _level_kwh: float

    def prepare(self):
        self._level_kwh = self.start_kwh

    def step(self, setpoint, hours):
        self._level_kwh += 4 * hours
        return {"p_kw": 4, "level_kwh": self._level_kwh}


class Gauge(cosim.Agent):
    def control(self, seen):
        seen.record(level_kwh=seen.state("tank", "level_kwh"))


def test_classes_in_a_dict_run_and_an_agent_sees_a_state_as_of_its_own_time():
    result = cosim.run(
        {
            "time": {"start": "2024-01-01", "duration": "2h", "step": "1h"},
            "devices": {"tank": {"kind": Tank, "start_kwh": 10}},
            "agents": {"gauge": {"kind": Gauge, "step": "30min"}},
        }
    )
    assert values(result, "tank", "level_kwh") == near([10, 14, 18])
    assert values(result, "gauge", "level_kwh") == near([10, 12, 14, 16])


def test_a_module_beside_the_scenario_is_found_by_its_name():
    files = {"my_things.py": own("def step(self, setpoint, hours): return {'p_kw': 3}")["own.py"]}
    assert run(SITE.replace("own.py", "my_things"), files).kpis["import_kwh"] == near(6)


def test_an_installed_package_registers_a_short_name(tmp_path):
    (tmp_path / "plugin.py").write_text(own("def step(self, setpoint, hours): return {'p_kw': 3}")["own.py"])
    record = tmp_path / "plugin-1.0.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1.0\n")
    (record / "entry_points.txt").write_text("[cosim.models]\nkettle = plugin:Thing\nbroken = plugin:Absent\n")
    script = (
        "import sys, cosim; from cosim.scenario.json_schema import schema_text;"
        "print(cosim.run(sys.argv[1]).kpis['import_kwh'], *(f'\"{k}\"' in schema_text() for k in ('kettle', 'broken')))"
    )
    words = [sys.executable, "-c", script, write(SITE.replace("own.py:Thing", "kettle"))]
    done = subprocess.run(words, env=os.environ | {"PYTHONPATH": str(tmp_path)}, capture_output=True, text=True)
    assert done.stdout.split() == ["6.0", "True", "False"], done.stderr


def test_each_study_gets_its_own_neighbour_and_an_edit_counts():
    files = own("def step(self, setpoint, hours): return {'p_kw': sizes.KW}", head="import sizes")
    first, second = (write(SITE, files | {"sizes.py": f"KW = {kw}"}) for kw in (1, 2))
    assert [cosim.run(path).kpis["peak_import_kw"] for path in (first, second, first)] == near([1, 2, 1])
    first.with_name("sizes.py").write_text("KW = 30")
    assert cosim.run(first).kpis["peak_import_kw"] == near(30)


def test_defaults_and_paths_mean_what_they_would_in_a_scenario():
    thing = """
        base_kw: cosim.Series = [1, 2]
        delay: cosim.Duration = "2min"
        extra: Path = "extra.txt"
        def step(self, setpoint, hours):
            return {"p_kw": self.now.mean(self.base_kw) + self.delay + float(self.extra.read_text())}
    """
    result = run(SITE, own(thing, head="from pathlib import Path") | {"extra.txt": "1000"})
    assert values(result, "thing", "p_kw") == near([1121, 1122])


@pytest.mark.parametrize(
    ("body", "told"),
    [
        ("def __init__(self, **keys): super().__init__(**keys)", "set up its state in prepare()"),
        ("limit_kw = 5", "A parameter needs a type"),
        ("role = 'battery'", "it must be one of load, renewable"),
        ("commands = ('p_kw')", "write ('p_kw',), with the comma"),
        ("x: int = 1 / 0", "own.py:4: x: int = 1 / 0"),
    ],
)
def test_a_class_that_would_run_wrongly_is_refused(body, told):
    assert told in refusal(SITE, own(body))


def test_a_kind_in_the_wrong_section_is_sent_to_the_right_one():
    assert "is an agent; it belongs under `agents`" in refusal(SITE.replace("own.py:Thing", "economic_mpc"))


def test_a_module_name_that_is_one_of_ours_points_to_the_file():
    assert "write models.py:Thing" in refusal(SITE.replace("own.py", "models"), {"models.py": ""})


@pytest.mark.parametrize(
    ("body", "told"),
    [
        ("def step(self, setpoint, hours):\n    return {'p_kw': 1 / (1 - self.now.time.hour)}", ["01:00", "own.py:5"]),
        ("def step(self, setpoint, hours):\n    return {'p_kw': float('nan')}", ["00:00", "nan for p_kw", "own.py:4"]),
        ("def step(self, setpoint, hours):\n    return 5", ["must return a dict with p_kw"]),
        ("def prepare(self):\n    raise OSError('no licence')", ["no licence", "own.py:5"]),
        ("recorded_states = ('soc',)", ["_soc holds no number"]),
    ],
)
def test_a_fault_of_a_model_names_it_the_time_and_the_line(body, told):
    message = failure(SITE, own(body))
    assert message.startswith("thing failed at 2024-01-01")
    assert [part for part in told if part not in message] == []


@pytest.mark.parametrize(
    ("answer", "told"),
    [
        ("{'thing': {'p_kw': float('nan')}}", "not a finite number"),
        ("{'thong': {'p_kw': 1}}", "Did you mean 'thing'?"),
        ("{'thing': {'p_kW': 1}}", "Did you mean 'p_kw'?"),
        ("{}['key']", "KeyError"),
    ],
)
def test_a_fault_of_an_agent_names_it_the_time_and_the_line(answer, told):
    message = failure(COMMANDED, own("commands = ('p_kw',)\n" + OBEDIENT, f"def control(self, seen): return {answer}"))
    assert message.startswith("boss failed at 2024-01-01 00:00")
    assert told in message
    assert "own.py:8" in message


@pytest.mark.parametrize(("attribute", "warnings"), [("p_kW", 1), ("p_kw", 0)])
def test_a_setpoint_that_a_model_never_asks_for_is_warned_of(attribute, warnings):
    result = run(COMMANDED, own(OBEDIENT, f"def control(self, seen): return {{'thing': {{'{attribute}': 1}}}}"))
    assert ["Did you mean 'p_kw'?" in warning for warning in result.warnings] == [True] * warnings


def test_a_planning_block_that_returns_no_schedule_names_its_device():
    site = SITE + "    agents:\n      ems: {kind: economic_mpc}\n"
    message = failure(site, own(OBEDIENT + "\ndef plan(self, problem, device): return problem.variables()"))
    assert "plan() of thing must return Schedule" in message


def test_a_step_that_a_built_in_kind_never_calls_is_warned_of():
    own = """
        from models.load import Load

        class Renamed(Load):
            pass

        class Doubled(Load):
            def step(self, setpoint, hours):
                return {"p_kw": 4}
    """
    site = """
        time: {start: 2024-06-01, duration: 1h, step: 1h}
        devices: {one: {kind: own.py:Renamed, demand_kw: 2}, two: {kind: own.py:Doubled, demand_kw: 2}}
    """
    (warning,) = run(site, {"own.py": own}).warnings
    assert "devices.two.kind" in warning and "`step` is never called" in warning
