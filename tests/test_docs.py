"""The manual's examples run, its links lead somewhere, and its reference is that of the code."""

import re
import runpy

import pytest

import cosim
from support import ROOT, near, write

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL)


SCENARIOS = [
    pytest.param(text, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, text in enumerate(blocks(page, "yaml"))
    if re.search(r"^time:", text, re.MULTILINE) and not re.search(r"file:|\.(py|json|m|mat|xlsx)\b|cmd:|connect:", text)
]


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_a_whole_scenario_in_the_manual_runs(scenario):
    kpis = cosim.run(write(scenario)).kpis
    assert (kpis["balance_error_kwh"], kpis["fallbacks"], kpis["diverged_steps"]) == (near(0, 0.01), 0, 0)


def test_the_tutorials_controller_beats_no_control(monkeypatch):
    tutorial = ROOT / "docs" / "tutorial.md"
    folder = write(blocks(tutorial, "yaml")[-1], {"rule.py": blocks(tutorial, "python")[0]}).parent
    monkeypatch.chdir(folder)
    result = runpy.run_path("rule.py")["result"]
    assert result.kpis["cost"] < result.baseline["cost"]


def test_the_example_of_results_opens_what_it_stored(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(blocks(ROOT / "docs" / "results.md", "python")[0], names := {})
    assert names["same"].kpis == names["result"].kpis


def test_the_reference_is_up_to_date():
    maker = runpy.run_path(ROOT / "docs" / "make_reference.py")
    assert maker["PAGE"].read_text(encoding="utf-8") == maker["reference"](), "run `make reference`"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []
