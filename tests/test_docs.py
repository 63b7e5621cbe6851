"""The manual's examples run, its links lead somewhere, and its reference is that of the code."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import typer.main
from ruamel.yaml import YAML
from typer.testing import CliRunner

import agents.planning
import cosim
from cosim.cli import app
from support import FEEDER, ROOT, near, values, write

DOCS, EXAMPLES = ROOT / "docs", ROOT / "configs" / "examples"
HOURS = {"start": "2024-06-01", "duration": "2h", "step": "1h"}
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


def block(page, language, having):
    (text,) = [text for text in blocks(DOCS / page, language) if having in text]
    return text


def commands(page):
    lines = [line for text in blocks(page, "sh") for line in text.splitlines()]
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("cosim ")]


@pytest.fixture
def work_in(tmp_path, monkeypatch):
    """Make a copy of an example the working folder, or `site` inside it."""

    def enter(example, below="."):
        shutil.copytree(EXAMPLES / example, tmp_path / below, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        return tmp_path / below

    return enter


def whole_scenarios(page):
    """Each scenario that needs no other file, with the paragraph that follows it."""
    pattern = r"^```yaml\n(time:.*?)^```\n\n(?:```sh\n.*?^```\n\n)?(.*?)(?=\n\n|\Z)"
    found = re.findall(pattern, page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)
    return [(text, prose) for text, prose in found if not re.search(r"\bfile:|\.dss|\.py:|cmd:|python:", text)]


def as_printed(figure):
    """Within its last digit, or within half a percent."""
    digits = len(figure.partition(".")[2])
    return pytest.approx(float(figure.replace(",", "").replace("−", "-")), rel=0.005, abs=0.51 * 10**-digits)


FIGURE = r"(−?\d[\d,]*(?:\.\d+)?)(?<!,)"
SCENARIOS = [
    pytest.param(text, prose, id=f"{page.stem}-{number}", marks=[pytest.mark.slow] * ("365d" in text))
    for page in PAGES
    for number, (text, prose) in enumerate(whole_scenarios(page))
]


@pytest.mark.parametrize(("scenario", "prose"), SCENARIOS)
def test_a_whole_scenario_in_the_manual_gives_the_kpis_that_follow_it(scenario, prose):
    """They are written as "`cost` is 3", and with the first baseline's as "`cost` is 3, against 5"."""
    result = cosim.run(write(scenario), fast=True)
    kpis = result.kpis
    assert (kpis["balance_error_kwh"], kpis["fallbacks"], kpis["diverged_steps"]) == (near(0, 0.01), 0, 0)
    for kpi, figure, baseline in re.findall(rf"`(\w+)`\sis\s{FIGURE}(?:,\sagainst\s{FIGURE})?", prose):
        assert kpis[kpi] == as_printed(figure), kpi
        assert not baseline or result.baseline[kpi] == as_printed(baseline), kpi


def test_the_tutorials_controller_beats_no_control(monkeypatch):
    tutorial = DOCS / "tutorial.md"
    folder = write(blocks(tutorial, "yaml")[-1], {"rule.py": blocks(tutorial, "python")[0]}).parent
    monkeypatch.chdir(folder)
    result = runpy.run_path("rule.py")["result"]
    assert result.kpis["cost"] < result.baseline["cost"]


def hourly(path, start, hours, kw):
    times = pd.date_range(start, periods=hours, freq="h")
    path.write_text("time,demand [kW]\n" + "".join(f"{time},{kw(time.hour)}\n" for time in times))


def call(words, *more):
    done = CliRunner().invoke(app, [*words, *more])
    assert done.exit_code == 0, done.output
    return done.output


@pytest.mark.slow
def test_the_three_commands_of_a_sites_owner_answer(monkeypatch):
    monkeypatch.chdir(write(blocks(DOCS / "own-site.md", "yaml")[0]).parent)
    hourly(Path("meter.csv"), "2024-01-01", 48, lambda hour: 120 if hour == 18 else 40)
    printed = [call(words, "--set", "time.end=2024-01-03") for words in commands(DOCS / "own-site.md")]
    assert len(printed) == 3
    today = cosim.load_result("results/site").baselines["as today"]
    assert today["demand_cost"] == near(120 * 14)


@pytest.mark.slow
def test_the_first_design_is_sized_and_exported(monkeypatch):
    pvlib = pytest.importorskip("pvlib")
    monkeypatch.chdir(write(blocks(DOCS / "first-design.md", "yaml")[0]).parent)
    Path("site.yaml").rename("minigrid.yaml")
    shutil.copy(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", "weather.csv")
    hourly(Path("load.csv"), "2025-01-01", 72, lambda hour: 25 if 7 <= hour < 22 else 10)
    size, export = commands(DOCS / "first-design.md")
    call(size, "--set", "time.duration=3d", "--set", "sizing.max_runs=1", "--set", "sizing.max_unserved_share=0.5")
    call(export)
    result = cosim.load_result("design")
    assert result.kpis["load_kwh"] + result.kpis["unserved_kwh"] == near(3 * (15 * 25 + 9 * 10))
    assert Path("design/export/result.xlsx").is_file()


@pytest.mark.slow
def test_the_example_of_sizing_prints_what_its_page_shows(capsys):
    """The battery holds the 120 kWh of the expensive half of the day."""
    exec(blocks(DOCS / "sizing.md", "python")[0], {})
    assert capsys.readouterr().out == blocks(DOCS / "sizing.md", "text")[0]


def test_the_meters_file_is_read_as_its_page_says(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("meter.csv").write_text(blocks(DOCS / "own-data.md", "csv")[0])
    command, *shown = block("own-data.md", "text", "cosim inspect").splitlines()
    assert set(shown) <= {line.rstrip() for line in call(command.split()[2:]).splitlines()}
    pasted = YAML().load("\n".join(shown[-2:]))
    result = cosim.run({"time": pasted.pop("time"), "devices": {"home": {"kind": "load", **pasted}}})
    assert values(result, "home", "p_kw") == near([1, 2, 3, 2])


def test_the_example_of_survival_counts_the_starts_that_last(monkeypatch):
    monkeypatch.chdir(write(blocks(DOCS / "cars-and-backup.md", "yaml")[0]).parent)
    exec(block("cars-and-backup.md", "python", "survival"), names := {})
    assert (len(names["hours"]), names["hours"].max()) == (3 * 96, 8)


def test_the_component_without_power_feeds_a_wire():
    exec(block("wires.md", "python", "class Weather"), names := {})
    devices = {"sky": {"kind": names["Weather"]}, "fan": {"kind": "load", "demand_kw": {"from": "sky.outdoor_c"}}}
    assert values(cosim.run({"time": HOURS, "devices": devices}), "fan", "p_kw") == near([5, 5.25])


def test_the_given_forecasts_of_the_manual_are_read():
    times = ["2024-06-01 00:00", "2024-06-01 01:00"]
    files = {
        name: f"time,{header}\n" + "".join(f"{time},{row}\n" for time in times)
        for name, header, row in (
            ("day_ahead.csv", "expected", "7"),
            ("weather_service.csv", "run_time,sun", "2024-05-31 12:00,500"),
            ("wind.csv", "low,high", "0,12"),
        )
    }
    site = """
time: {start: 2024-06-01, duration: 2h, step: 1h}
devices:
  works: {kind: load, demand_kw: 1}
  roof: {kind: pv, peak_kw: 10, irradiance_w_per_m2: 0}
  turbine: {kind: wind, rated_kw: 20, wind_m_per_s: 0}
agents: {ems: {kind: economic_mpc, keep_plans: true}}
"""
    plan = cosim.run(write(site + block("forecasts.md", "yaml", "given:"), files)).plan("ems", times[0])
    assert plan.iloc[0][["works.demand_kw", "roof.available_kw", "turbine.available_kw"]].tolist() == near([7, 5, 10])


def test_the_first_network_study_holds_the_voltage_with_each_remedy():
    noon = {"time.start": "2024-06-08 11:30", "time.duration": "1h"}
    result = cosim.run(write("".join(blocks(DOCS / "first-network.md", "yaml"))), overrides=noon)
    assert result.kpis["vm_max_pu"] > 1.04
    assert [kpis["vm_max_pu"] < 1.0301 for kpis in result.baselines.values()] == [True] * 3


def test_the_first_simulator_draws_what_its_page_works_out():
    (scenario,), (simulator,) = (blocks(DOCS / "first-simulator.md", language) for language in ("yaml", "python"))
    kpis = cosim.run(write(scenario, {"heating.py": simulator})).kpis
    assert kpis["load_kwh"] == near(6 * (25 + 20 + 10 + 15) * 1.05)


def test_the_first_controller_is_cheaper_than_none():
    (scenario,), (saver,) = (blocks(DOCS / "first-controller.md", language) for language in ("yaml", "python"))
    result = cosim.run(
        write(scenario, {"saver.py": saver}), overrides={"agents.ems.kind": "saver.py:Saver", "baseline": {}}
    )
    assert result.kpis["adjusted_cost"] < 0.8 * result.baseline["adjusted_cost"]


def test_the_members_bills_are_those_of_their_page():
    rows = re.findall(r"^\| (\w+) \| ([-\d. |]+) \|$", (DOCS / "members.md").read_text(encoding="utf-8"), re.MULTILINE)
    bills = cosim.run(write(blocks(DOCS / "members.md", "yaml")[0])).bills.iloc[:, [0, 1, 2, 3, -1]]
    assert {name: near(list(map(float, cells.split("|")))) for name, cells in rows} == bills.T.to_dict("list")


def test_the_batteries_of_the_page_on_messages_share_by_their_energy():
    (scenario,), (sharer,) = (blocks(DOCS / "messages.md", language) for language in ("yaml", "python"))
    result = cosim.run(write(scenario, {"sharer.py": sharer}))
    assert [values(result, f"store_{name}", "p_kw")[0] for name in "abc"] == near([-2, -3, -7], 1e-3)
    assert result.kpis["messages"] == 120


def test_the_island_of_the_manual_burns_what_its_table_says():
    """Cycle charging gives 50 kW for three hours. Load following gives 20 kW, less the store's 10 kWh."""
    result = cosim.run(write(block("off-the-grid.md", "yaml", "cycle_charging")))
    figures = [[kpis[key] for key in ("fuel_l", "stored_change_kwh")] for kpis in (result.kpis, result.baseline)]
    assert figures == [near([3 * 4 + 150 / 4, 30]), near([6 * 4 + 110 / 4, -10])]


def test_the_relay_of_the_manual_sheds_load_by_frequency():
    result = cosim.run(write(block("off-the-grid.md", "yaml", "frequency_hz")))
    assert values(result, "grid", "frequency_hz") == near([49, 48.4, 49, 49])


def test_the_store_of_the_manual_is_commanded_and_carries_the_house(work_in):
    (work_in("own_store") / "flywheel.py").write_text(block("own-model.md", "python", "class Flywheel"))
    assert values(cosim.run("scenario.yaml"), "wheel", "p_kw") == near([4, 1, -3, -1, -1])


def test_the_example_of_results_opens_what_it_stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks(DOCS / "results.md", "python")[0], names := {})
    assert names["same"].kpis == names["result"].kpis


def test_the_agent_of_the_manual_shaves_the_peak():
    scenario, agent = (block("own-agent.md", language, "PeakShaver") for language in ("yaml", "python"))
    result = cosim.run(write(scenario, {"my_agent.py": agent}))
    assert values(result, "grid", "p_kw") == near([12, 12])


def test_the_forecaster_of_the_manual_gives_the_last_days_as_members(work_in):
    (work_in("starter") / "last_days.py").write_text(block("forecasts.md", "python", "class LastDays"))
    days = {"values": [1, 2, 3, 4, 5], "step": "1d", "repeat": True}
    site = {"devices": {"works": {"kind": "load", "demand_kw": days}}, "time": HOURS}
    site |= {"agents": {"ems": {"kind": "economic_mpc", "keep_plans": True}}}
    result = cosim.run(site | YAML().load(block("forecasts.md", "yaml", "LastDays")))
    assert result.plan("ems", HOURS["start"])["works.demand_kw"].tolist() == near([3, 3])


def test_the_power_flow_of_the_manual_holds_the_voltage():
    exec(block("own-agent.md", "python", "class VoltageKeeper"), names := {"cosim": cosim})
    site = {"devices": {"roof": {"kind": "pv", "bus": "end", "available_kw": 150}}, "grid": {"network": str(FEEDER)}}
    result = cosim.run(site | {"time": HOURS, "agents": {"keeper": {"kind": names["VoltageKeeper"]}}})
    assert 1.048 < result.kpis["vm_max_pu"] <= 1.05


def test_the_model_of_the_manual_counts_its_energy(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kettle.py").write_text(block("own-model.md", "python", "class Kettle"))
    result = cosim.run({"time": HOURS, **YAML().load(block("own-model.md", "yaml", "Kettle"))})
    assert values(result, "kettle", "used_kwh")[-1] == near(4)


def test_the_heat_pump_of_the_manual_costs_what_the_page_says(work_in):
    work_in("heat_pump")
    result = cosim.run("scenario.yaml")
    assert "costs {:.2f}, against {:.2f}".format(result.kpis["cost"], result.baseline["cost"]) in (
        DOCS / "own-model.md"
    ).read_text(encoding="utf-8")


def test_the_foreign_simulator_of_the_manual_runs(work_in):
    work_in("foreign")
    result = cosim.run({"time": HOURS, **YAML().load(block("foreign-simulators.md", "yaml", "Kiln"))})
    assert result.series("kiln", "p_kw").max() > 1


@pytest.mark.slow
def test_the_fmu_of_the_manual_runs(work_in):
    work_in("fmu")
    subprocess.run([sys.executable, "-m", "pythonfmu", "build", "-f", "boiler.py", "--handle-state"], check=True)
    result = cosim.run({"time": HOURS, **YAML().load(block("foreign-simulators.md", "yaml", "Boiler.fmu"))})
    assert 10 < result.series("boiler", "temperature_c").min() <= 61


@pytest.mark.skipif(not shutil.which("node"), reason="it needs Node.js")
def test_the_foreign_controller_of_the_manual_shaves_the_peak(work_in):
    work_in("foreign_controller")
    devices = {
        "homes": {"kind": "load", "demand_kw": [18, 25]},
        "store": {"kind": "battery", "capacity_kwh": 20, "max_kw": 9},
    }
    agents = YAML().load(block("foreign-simulators.md", "yaml", "Shaver"))
    assert cosim.run({"time": HOURS, "devices": devices, **agents}).kpis["peak_import_kw"] == near(20)


def test_the_single_phase_roof_of_the_manual_raises_its_phase():
    """The loop has (2 R1 + R0) / 3 = 0.2 Ω, so v (v - 1) = 10 kW x 0.2 Ω / (231 V)²."""
    (scenario,), (feeder,) = (blocks(DOCS / "three-phases.md", language) for language in ("yaml", "dss"))
    assert values(cosim.run(write(scenario, {"street.dss": feeder})), "bus:end", "vm_c_pu") == near([1.036], 1e-3)


@pytest.mark.slow
def test_the_simbench_grid_of_the_manual_becomes_devices():
    pytest.importorskip("simbench")
    result = cosim.run({"time": HOURS, **YAML().load(block("networks.md", "yaml", "as_devices"))})
    assert "soc" in result.recorded["storage:0"]


def test_the_mosaik_script_of_the_manual_runs_to_its_end(work_in):
    work_in("own_world")
    exec(block("foreign-simulators.md", "python", "mosaik.World"), names := {})
    assert names["world"]._async_world.sim_progress == 100


def test_the_environments_of_the_manual_run(work_in):
    work_in("starter", below="site")
    week = block("gymnasium.md", "python", "action_space")
    exec(week.replace('"6h"', '"6h", overrides={"time.duration": "6h"}'), names := {})
    assert not names["env"].result.partial
    exec(block("gymnasium.md", "python", "hold_import"), names)
    with names["env"] as env:
        env.reset()
        assert env.step([1])[4]["import_kwh"] > env.step([-1])[4]["import_kwh"]


@pytest.mark.slow
def test_the_comparison_and_the_sweep_of_the_manual_run(work_in):
    folder = work_in("compare_and_sweep")
    listed = commands(DOCS / "compare-and-sweep.md")
    for name, rows in (("compare", 4), ("sweep", 18)):
        done = CliRunner().invoke(app, [*next(words for words in listed if words[0] == name), "--out", name])
        assert done.exit_code == 0, done.output
        assert (folder / name / f"{name}.csv").read_text(encoding="utf-8").count("complete") == rows


@pytest.mark.parametrize("words", [words for page in PAGES for words in commands(page)], ids=" ".join)
def test_a_command_in_the_manual_has_options_that_exist(words):
    name, *arguments = words[: words.index(">")] if ">" in words else words
    assert typer.main.get_command(app).commands[name].make_context(name, arguments).args == []


def test_the_api_page_has_all_that_is_exported():
    listed = set(re.findall(r"^::: (\S+)", (DOCS / "api.md").read_text(encoding="utf-8"), re.MULTILINE))
    exported = {f"{package.__name__}.{name}" for package in (cosim, agents.planning) for name in package.__all__}
    assert exported - listed == {"cosim.__version__"}


def test_the_heat_pump_of_the_page_on_circuits_fills_its_tank_in_the_cheap_hours():
    result = cosim.run(write(blocks(DOCS / "heat-circuits.md", "yaml")[0]), fast=True)
    assert values(result, "pump", "p_kw") == near([5, 3, 0, 0])


def test_the_reference_is_up_to_date():
    maker = runpy.run_path(str(DOCS / "make_reference.py"))
    for page, make in maker["PAGES"].items():
        assert page.read_text(encoding="utf-8") == make(), "run `make reference`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files(page):
    prose = re.sub(r"(?ms)^```.*?^```", "", page.read_text(encoding="utf-8"))
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_script_that_forks_and_resumes_prints_what_the_manual_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(block("saving.md", "python", "cosim.start"), {})
    assert capsys.readouterr().out == blocks(DOCS / "saving.md", "text")[0]


def test_the_next_plan_is_the_one_that_the_manual_shows():
    printed = CliRunner().invoke(app, ["plan", str(write(block("next-plan.md", "yaml", "month_so_far")))]).stdout
    assert printed.replace("─", "").split() == blocks(DOCS / "next-plan.md", "text")[0].split()
