"""Real FMUs, built here with PythonFMU, as devices."""

import runpy
import shutil
import subprocess
import sys
import tempfile
import textwrap

import fmpy
import numpy as np
import pytest
from random_sites import assert_same

import cosim
from support import ROOT, failure, near, refusal, run, values, write

HEATER = """
    from pythonfmu import Boolean, Fmi2Causality as Causality, Fmi2Slave, Fmi2Variability as Variability, Real

    class Heater2(Fmi2Slave):
        '''It draws what it is set, up to a limit that grows by `slope` watts each second.'''

        def __init__(self, **kwargs):
            super().__init__(**kwargs)
            self.slope, self.breaks_at, self.P_set, self.on, self.P, self.E = 1.0, 1e9, 1e6, True, 0.0, 7.0
            for name in ("slope", "breaks_at"):
                self.register_variable(Real(name, causality=Causality.parameter, variability=Variability.fixed))
            self.register_variable(Real("P_set", causality=Causality.input))
            self.register_variable(Boolean("on", causality=Causality.input, variability=Variability.discrete))
            for name in ("P", "E"):
                self.register_variable(Real(name, causality=Causality.output))

        def do_step(self, current_time, step_size):
            self.P = min(self.P_set, self.slope * current_time) * self.on
            self.E += self.P * step_size / 3.6e6
            return current_time < self.breaks_at
"""
HEATER3 = HEATER.replace("pythonfmu", "pythonfmu3").replace("Fmi2", "Fmi3").replace("Real", "Float64")
AGENT = """
    import cosim

    class Once(cosim.Agent):
        def control(self, seen):
            seen.record(energy_kwh=seen.state("heater", "energy_kwh"))
            return {"heater": {"p_kw": 0.9}} if seen.time.hour == 0 else {}
"""
SCENARIO = """
    time: {start: 2024-01-01, duration: 2h, step: 1h}
    devices:
      heater:
        kind: fmu
        file: heater.fmu
        substep: 15min
        params: {slope: 2}
        inputs: {p_kw: {attr: P_set, scale: 1000}, on: {attr: on}}
        outputs: {p_kw: {attr: P, scale: 0.001}, energy_kwh: {attr: E}}
"""
FREE_KW = [(0 + 1.8 + 3.6 + 5.4) / 4, (7.2 + 9 + 10.8 + 12.6) / 4]
OUTAGE = {"events": [{"kind": "device_outage", "device": "heater", "at": "2024-01-01 00:30", "for": "1h"}]}


def build(tool, script, *flags):
    subprocess.run([sys.executable, "-m", tool, "build", "-f", script.name, *flags], cwd=script.parent, check=True)
    return next(script.parent.glob("*.fmu"))


def heater(folder, tool, source, name, *flags):
    script = folder / f"{name.lower()}.py"
    script.write_text(textwrap.dedent(source).replace("Heater2", name))
    return {"heater.fmu": build(tool, script, *flags).read_bytes(), "once.py": AGENT}


@pytest.fixture(
    scope="module", params=[("pythonfmu", HEATER, "Heater2"), ("pythonfmu3", HEATER3, "Heater3")], ids=["2", "3"]
)
def files(request, tmp_path_factory):
    return heater(tmp_path_factory.mktemp("fmu"), *request.param, "--handle-state", "--serialize-state")


def test_its_power_is_the_mean_of_its_substeps_and_a_state_is_the_last(files, tmp_path, monkeypatch):
    (tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    result = run(SCENARIO, files)
    assert values(result, "grid", "p_kw") == near(FREE_KW)
    assert values(result, "heater", "energy_kwh") == near([7 + FREE_KW[0], 7 + sum(FREE_KW)])
    assert list((tmp_path / "scratch").iterdir()) == []


def test_an_input_goes_back_to_its_start_value_and_an_agent_sees_its_state_from_the_start(files):
    result = run(SCENARIO, files, overrides={"agents": {"once": {"kind": "once.py:Once"}}})
    assert values(result, "heater", "p_kw") == near([0.9 * 3 / 4, FREE_KW[1]])
    assert values(result, "once", "energy_kwh") == near([7, 7 + 0.9 * 3 / 4])


def test_two_instances_of_one_file_are_apart(files):
    other = {"kind": "fmu", "file": "heater.fmu", "outputs": {"p_kw": {"attr": "P", "scale": 0.001}}}
    result = run(SCENARIO, files, overrides={"devices.other": other, "devices.heater.inputs.on.default": [1, 0]})
    assert values(result, "heater", "p_kw") == near([FREE_KW[0], 0])
    assert values(result, "other", "p_kw") == near([0, 3.6])


def test_one_that_can_rewind_takes_in_no_energy_during_an_outage(files):
    result, drawn_kwh = run(SCENARIO, files, overrides=OUTAGE), (0 + 1.8 + 10.8 + 12.6) / 4
    assert result.kpis["import_kwh"] == near(drawn_kwh)
    assert values(result, "heater", "energy_kwh")[-1] == near(7 + drawn_kwh)


def test_one_with_fixed_steps_runs_ahead_and_is_warned_of_in_an_outage(tmp_path):
    files = heater(tmp_path, "pythonfmu", HEATER, "Fixed", "--no-variable-step")
    result = run(SCENARIO, files, overrides={**OUTAGE, "devices.heater.substep": "40min"})
    assert values(result, "grid", "p_kw") == near([0, 9.6 / 2])
    assert result.kpis["unserved_kwh"] == near(4.8 * 40 / 60 + 9.6 * 10 / 60)
    assert any("its own state does not follow" in warning for warning in result.warnings)


def test_one_that_can_serialise_its_state_is_saved_inside_an_outage(files, tmp_path):
    path, island = write(SCENARIO, files), {"events": [{"kind": "grid_outage", "at": "2024-01-01 00:30", "for": "1h"}]}
    with cosim.start(path, overrides=island, fast=True) as simulation:
        simulation.run_for("70min")
        simulation.save(tmp_path)
        assert_same(cosim.resume(tmp_path, fast=True).finish(), simulation.finish())


def test_a_step_that_fails_names_the_device_and_the_time(files):
    message = failure(SCENARIO, files, overrides={"devices.heater.params.breaks_at": 3600})
    assert message.startswith("heater failed at 2024-01-01 01:00 UTC")


def test_every_wrong_variable_is_told_before_the_run(files):
    message = refusal(SCENARIO.replace("slope", "slop").replace("attr: P_set", "attr: E"), files)
    assert "has no parameter 'slop'. Did you mean 'slope'?" in message
    assert "has no input 'E'" in message


def test_a_file_that_is_no_fmu_is_refused():
    assert "heater.fmu cannot be read as an FMU" in refusal(SCENARIO, {"heater.fmu": "text"})


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "fmpy", None)
    assert 'pip install ".[fmu]"' in refusal(SCENARIO, {"heater.fmu": ""})


def test_the_example_cools_during_its_outage_and_else_agrees_with_fmpy(tmp_path):
    folder = shutil.copytree(ROOT / "configs/examples/fmu", tmp_path / "fmu")
    build("pythonfmu", folder / "boiler.py", "--handle-state")
    celsius = cosim.run(folder / "scenario.yaml").series("boiler", "temperature_c").tz_convert("Europe/Berlin")
    assert celsius["2024-06-01 16:45"] > 59
    assert (celsius["2024-06-01 16:45":"2024-06-01 20:45"].diff().dropna() < 0).all()
    assert runpy.run_path(folder / "beside_fmpy.py")["difference_k"] < 1e-9


STAGES = """
    from pythonfmu import Boolean, DefaultExperiment, Fmi2Causality as Causality, Fmi2Slave, Integer, Real
    from pythonfmu import Fmi2Variability as Variability

    class Heater2(Fmi2Slave):
        '''It draws 10 kW while `on`, and the square of its `stage`. It asks to end at its stop time.'''

        default_experiment = DefaultExperiment(tolerance=0.125)

        def __init__(self, **kwargs):
            super().__init__(**kwargs)
            self.on, self.stage, self.P, self.stop, self.tolerance = False, 0, 0.0, 0.0, 0.0
            self.register_variable(Boolean("on", causality=Causality.input, variability=Variability.discrete))
            self.register_variable(Integer("stage", causality=Causality.input, variability=Variability.discrete))
            for name in ("P", "stop", "tolerance"):
                self.register_variable(Real(name, causality=Causality.output))

        def setup_experiment(self, start_time, stop_time, tolerance):
            self.stop, self.tolerance = stop_time, tolerance

        def do_step(self, current_time, step_size):
            self.P = 10.0 * self.on + self.stage**2
            return current_time + step_size < self.stop
"""
STAGES3 = (
    STAGES.replace("pythonfmu", "pythonfmu3")
    .replace("Fmi2", "Fmi3")
    .replace("Real", "Float64")
    .replace("Integer", "UInt64")
    .replace("import Boolean", "import Fmi3StepResult, Boolean")
    .replace(
        "return current_time + step_size < self.stop",
        "return Fmi3StepResult(terminateSimulation=current_time + step_size >= 7200)",
    )
)
ON, STAGE = [1, 0, 0, 0, 0, 1, 1, 0], [0, 3, 0, 0, 2, 2, 0, 1]


@pytest.fixture(
    scope="module", params=[("pythonfmu", STAGES, "Stages2"), ("pythonfmu3", STAGES3, "Stages3")], ids=["2", "3"]
)
def stages(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    heater(folder, *request.param)
    return next(folder.glob("*.fmu"))


def run_stages(file, stage=STAGE, **keys):
    inputs = {
        name: {"attr": name, "default": {"values": own, "step": "15min"}}
        for name, own in (("on", ON), ("stage", stage))
    }
    outputs = {"p_kw": {"attr": "P"}, "stop": {"attr": "stop"}, "tolerance": {"attr": "tolerance"}}
    device = {"kind": "fmu", "file": file, "inputs": inputs, "outputs": outputs, **keys}
    return cosim.run({"time": {"start": "2024-01-01", "duration": "2h", "step": "1h"}, "devices": {"it": device}})


@pytest.mark.parametrize("keys", [{}, {"substep": "20min"}])
def test_discrete_inputs_give_what_fmpy_simulates_up_to_an_end_that_the_fmu_asks_for(stages, keys):
    signals = np.array(
        list(zip(range(0, 7200, 900), ON, STAGE, strict=True)), [("time", float), ("on", bool), ("stage", int)]
    )
    theirs = fmpy.simulate_fmu(str(stages), stop_time=7200, output_interval=900, input=signals, validate=False)
    result = run_stages(stages, **keys)
    assert values(result, "it", "p_kw") == near(theirs["P"][1:].reshape(2, 4).mean(axis=1)) == [19 / 4, 29 / 4]
    if stages.stem == "Stages2":
        assert (values(result, "it", "stop"), values(result, "it", "tolerance")) == ([7200] * 2, [0.125] * 2)


def test_an_integer_outside_its_type_does_not_wrap(stages):
    with pytest.raises(cosim.RunError, match=r"its input stage is of the type .* and was sent -3e\+09"):
        run_stages(stages, [-3e9] * 8)


@pytest.mark.parametrize("wake_on", [[], ["outage"]])
def test_an_fmu_takes_an_agents_seat(files, wake_on):
    """It sets the store to the home's demand, as far as its own limit has grown."""
    scenario = f"""
        time: {{start: 2024-01-01, duration: 2h, step: 1h}}
        events: [{{kind: device_outage, device: home, at: 2024-01-01 00:40, for: 4h}}]
        devices:
          home: {{kind: load, demand_kw: 3}}
          store: {{kind: battery, capacity_kwh: 100, max_kw: 50}}
        agents:
          rule:
            kind: fmu
            file: heater.fmu
            substep: 30min
            wake_on: {wake_on}
            inputs: {{home.demand_kw: {{attr: P_set, scale: 1000}}}}
            outputs: {{store.p_kw: {{attr: P, scale: 0.001}}}}
    """
    first_kw = (10 * 1.8 + 20 * 2.4) / 60 if wake_on else 0.9
    with cosim.start(write(scenario, files)) as simulation:
        simulation.run_for("10min")
        for each in (simulation.fork(), simulation):
            assert values(each.finish(), "store", "p_kw") == near([first_kw, 3])

    assert values(run(scenario, files), "store", "p_kw") == near([first_kw, 3])


PROBE = """
    from pythonfmu import DefaultExperiment, Fmi2Causality as Causality, Fmi2Slave, Real

    class Probe2(Fmi2Slave):
        def __init__(self, **kwargs):
            super().__init__(**kwargs)
            self.default_experiment = DefaultExperiment(start_time=86400)
            self.u, self.inverse, self.clock = 1.0, 0.0, 0.0
            self.register_variable(Real("u", causality=Causality.input))
            for name in ("inverse", "clock"):
                self.register_variable(Real(name, causality=Causality.output))

        def exit_initialization_mode(self):
            self.inverse = 1 / self.u

        def do_step(self, current_time, step_size):
            self.clock = current_time + step_size
            return True
"""


@pytest.mark.parametrize("version", [2, 3])
def test_it_begins_at_its_own_start_time_with_what_its_wires_carry(version, tmp_path):
    tool, source = "pythonfmu", PROBE.replace("Probe2", f"Probe{version}")
    if version == 3:
        tool, source = (
            "pythonfmu3",
            source.replace(tool, "pythonfmu3").replace("Fmi2", "Fmi3").replace("Real", "Float64"),
        )
    probe = "{kind: fmu, file: heater.fmu, outputs: {y: {attr: inverse}, clock: {attr: clock}}, inputs: {u: WIRE}}"
    wires = {"a": "from: home.p_kw", "b": "from: a.y, scale: 2", "c": "from: home.p_kw, initial: 10"}
    scenario = "time: {start: 2024-01-01, duration: 2h, step: 1h}\ndevices:\n  home: {kind: load, demand_kw: 4}\n"
    scenario += "".join(f"  {name}: {probe.replace('WIRE', f'{{attr: u, {wire}}}')}\n" for name, wire in wires.items())
    result = run(scenario, heater(tmp_path, tool, source, f"Probe{version}"))
    assert [values(result, name, "y")[-1] for name in wires] == near([1 / 4, 2, 1 / 10])
    assert values(result, "a", "clock") == near([86400 + 3600, 86400 + 7200])
