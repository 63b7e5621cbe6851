"""`cosim compare`"""

import csv
from pathlib import Path

import pytest
from typer.testing import CliRunner

import cosim
from cosim.cases.lineup import line_up
from cosim.cli import app
from support import ROOT, near, opened, write

SITE = """
    time: {start: 2024-01-01, duration: 2h, step: 1h}
    market: {buy_per_kwh: [0.1, 0.5]}
    devices:
      homes: {kind: load, demand_kw: 10}
      store: {kind: battery, capacity_kwh: 10, max_kw: 10, soc: 0}
    agents:
      ems: {kind: economic_mpc, horizon: 2h}
    events:
      - {kind: link_delay, agent: ems, delay: 0s, at: 2024-01-01, for: 1h}
"""
MINE = """import cosim
class Swing(cosim.Agent):
    kw: float = 0
    def control(self, seen):
        return {"store": {"p_kw": (-1) ** seen.time.hour * self.kw**2 / self.kw}}
"""
LEVELS = {"agents.local": {"kind": "economic_mpc", "parent": "ems", "step": "30min", "horizon": "1h"}}


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(MINE)


def compare(*words):
    return CliRunner().invoke(app, ["compare", *map(str, words), "--out", "out"])


def table():
    return {row["run"]: row for row in csv.DictReader(Path("out/compare.csv").read_text().splitlines())}


def test_agents_stand_beside_the_scenarios_own_and_one_that_fails_stops_no_other():
    agents = ["mine.py:Swing", "none", "{kind: mine.py:Swing, kw: 5}", "economic_mpc"]
    done = compare(write(SITE), *(word for agent in agents for word in ("--agent", agent)))
    assert done.exit_code == 1
    assert "Swing: ems failed at 2024-01-01 00:00" in done.stderr
    costs = {label: float(row["cost"]) for label, row in table().items() if row["status"] == "complete"}
    assert costs == near({"economic_mpc horizon=2h": 2, "none": 6, "Swing kw=5": 4})
    assert table()["Swing"]["status"] == "failed"
    assert cosim.load_result("out/runs/3-none").kpis["cost"] == near(6)


def test_saved_runs_share_their_charts_and_their_names_stay_text():
    cosim.run(write(SITE), "=planned")
    cosim.run(write(SITE), "<i>idle", overrides={"agents.ems.devices": []})
    assert compare("=planned", "<i>idle").exit_code == 0
    assert list(table()) == ["'=planned", "<i>idle"]
    with opened(Path("out/report.html").resolve()) as page:
        cells = page.locator("tbody tr").first.locator("td, th").all_inner_texts()
        assert cells == ["Adjusted cost", "2.00", "6.00 (+200.0%)", "adjusted_cost"]
        exchange = page.evaluate("document.querySelector('.chart').data.map(line => line.y.slice(0, 2))")
        assert exchange == [near([20, 0]), near([10, 10])]
        assert page.locator(".chart").first.locator(".legendtext").all_text_contents() == ["=planned", "<i>idle"]


def test_runs_of_different_spans_are_flagged():
    for folder, duration in (("a/run", "1h"), ("b/run", "2h")):
        cosim.run(write(SITE), folder, overrides={"time.duration": duration})
    done = compare("a/run", "b/run")
    assert (done.exit_code, "the spans differ" in done.stderr, list(table())) == (0, True, ["a/run", "b/run"])


def test_an_agent_takes_one_seat_or_else_replaces_the_hierarchy():
    def agents(agent, seat):
        return line_up([str(write(SITE))], [agent], seat, LEVELS)[1].case.overrides["agents"]

    swing = f"{Path('mine.py').resolve()}:Swing"
    assert agents("mine.py:Swing", None) == {"agent": {"kind": swing}}
    assert agents("mine.py:Swing", "local")["local"] == {"kind": swing, "parent": "ems", "step": "30min"}
    assert list(agents("none", "ems")) == ["ems", "local"]


def test_the_example_lines_up():
    example = str(ROOT / "configs" / "examples" / "compare_and_sweep")
    entrants = line_up([example], ["none", "rule.py:SelfConsumption"], None, {})
    uncontrolled, ruled = (entrant.case.run().kpis for entrant in entrants[1:])
    assert ruled["export_kwh"] < uncontrolled["export_kwh"] / 2


@pytest.mark.parametrize(
    ("words", "told"),
    [
        ([], "nothing to compare with"),
        (["--agent", "economic_mcp"], "Did you mean 'economic_mpc'?"),
        (["--agent", "{kw: 5}"], "write a kind"),
        (["--agent", "none", "--seat", "emz"], "Did you mean 'ems'?"),
        (["absent"], "no such scenario"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(words, told):
    done = compare(write(SITE), *words)
    assert (done.exit_code, told in done.stderr, Path("out").exists()) == (2, True, False)


DICE = """import cosim
class Dice(cosim.Agent):
    more: float = 0
    def control(self, seen):
        return {"store": {"p_kw": (seen.site.scenario.seed + self.more) * (seen.time.hour == 1)}}
"""


def test_seeds_give_means_with_intervals_and_differences_seed_by_seed():
    """The costs are 6, 6.5 and 7, whose standard deviation is 0.5. Student's t for two degrees of freedom is 4.303."""
    Path("dice.py").write_text(DICE)
    site = write(SITE.replace("economic_mpc, horizon: 2h", f"{Path('dice.py').resolve()}:Dice"))
    done = compare(site, "--agent", "{kind: dice.py:Dice, more: 2}", "--seeds", 3)
    assert done.exit_code == 0
    assert "6.50 ± 1.24" in done.stdout
    rows = csv.DictReader(Path("out/means.csv").read_text().splitlines())
    cost = next(row for row in rows if (row["run"], row["kpi"]) == ("Dice more=2", "cost"))
    figures = [float(cost[key]) for key in ("mean", "high", "difference", "difference_high")]
    assert figures == near([7.5, 7.5 + 4.303 * 0.5 / 3**0.5, 1, 1], 1e-3)
    assert len(Path("out/compare.csv").read_text().splitlines()) == 1 + 2 * 3
    assert compare(site, "out/runs/1-Dice", "--seeds", 2).exit_code == 2
