"""A month of a site and of an island under four kinds of knowledge, and how much of perfect foresight each is worth."""

from collections.abc import Callable
from typing import Any

import cosim
from cosim.files import shipped
from cosim.parallel import map_cases
from cosim.report.figures import number
from cosim.report.page import Table
from cosim.report.publish import Page

PLACES = {"site": "scenario.yaml", "island": "island.yaml"}
ON_THE_FORECAST = {"agents.ems.scenarios": 1}
CONTROLS: dict[str, dict[str, Any]] = {
    "persistence": {"forecast.kind": "persistence", **ON_THE_FORECAST},
    "learned": ON_THE_FORECAST,
    "stochastic": {},
    "perfect": {"forecast.kind": "perfect", **ON_THE_FORECAST},
}
JUDGED = {"site": ("adjusted_cost", "demand_cost"), "island": ("adjusted_cost", "unserved_kwh")}


def run_case(case: tuple[str, dict[str, Any]]) -> dict[str, float]:
    place, overrides = case
    changes = {"baseline": None, "agents.ems.keep_plans": False, **overrides}
    return cosim.run(shipped.HOME / "uncertainty" / PLACES[place], overrides=changes).kpis


def closed(runs: dict[str, dict[str, float]], control: str, kpi: str) -> str:
    """The share of the gap from persistence to perfect foresight."""
    worst, best = runs["persistence"][kpi], runs["perfect"][kpi]
    return f"{(worst - runs[control][kpi]) / (worst - best):.0%}" if worst - best > 1e-3 else "no gap"


def table_of(place: str, runs: dict[str, dict[str, float]]) -> Table:
    header = ["control", *(title for kpi in JUDGED[place] for title in (kpi, "gap closed"))]
    rows = [
        [control, *(cell for kpi in JUDGED[place] for cell in (number(kpis[kpi], kpi), closed(runs, control, kpi)))]
        for control, kpis in runs.items()
    ]
    return Table(f"The {place}", header, rows)


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    span = {"time.duration": "6h"} if quick else {}
    keys = [(place, control) for place in PLACES for control in CONTROLS]
    cases = [(place, CONTROLS[control] | span) for place, control in keys]
    kpis = dict(zip(keys, map_cases(run_case, cases, progress), strict=True))
    lead = [
        "The gap is that between persistence and perfect foresight. Stochastic control plans for ten learned members."
    ]
    return Page(
        "What forecasts are worth",
        lead + ["This is the quick form: six hours in place of a month."] * quick,
        [table_of(place, {control: kpis[place, control] for control in CONTROLS}) for place in PLACES],
        {"cases": [{"place": place, "control": control, **found} for (place, control), found in kpis.items()]},
    )
