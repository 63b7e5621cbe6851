"""Six months of a site and of an island under four kinds of knowledge, and what each is worth."""

from collections.abc import Callable, Mapping
from statistics import fmean
from typing import Any

import cosim
from cosim.cases.seeds import Mean
from cosim.files import shipped
from cosim.parallel import map_cases
from cosim.report.figures import number
from cosim.report.page import Table
from cosim.report.publish import Page

PLACES = {"site": "scenario.yaml", "island": "island.yaml"}
MONTHS = ["2024-02", "2024-04", "2024-06", "2024-08", "2024-10", "2024-12"]
"""The settings of the forecast and of the planners were chosen on the odd ones."""
ON_THE_FORECAST = {"agents.ems.scenarios": 1}
CONTROLS: dict[str, dict[str, Any]] = {
    "persistence": {"forecast.kind": "persistence", **ON_THE_FORECAST},
    "learned": ON_THE_FORECAST,
    "stochastic": {},
    "perfect": {"forecast.kind": "perfect", **ON_THE_FORECAST},
}
JUDGED = {"site": ("adjusted_cost", "demand_cost"), "island": ("adjusted_cost", "unserved_kwh")}

Figures = Mapping[str, list[float]]
"""One KPI by control, with a value for each month."""


def run_case(case: tuple[str, dict[str, Any]]) -> dict[str, float]:
    place, overrides = case
    changes = {"baseline": None, "agents.ems.keep_plans": False, **overrides}
    return cosim.run(shipped.HOME / "uncertainty" / PLACES[place], overrides=changes).kpis


def closed(figures: Figures, control: str) -> str:
    """The share of the gap from persistence to perfect foresight, over all months together."""
    worst, best = fmean(figures["persistence"]), fmean(figures["perfect"])
    return f"{(worst - fmean(figures[control])) / (worst - best):.0%}" if worst - best > 1e-3 else "no gap"


def table_of(place: str, kpi: str, months: list[str], figures: Figures) -> Table:
    rows = []
    for control, values in figures.items():
        saved = Mean.of(worst - value for worst, value in zip(figures["persistence"], values, strict=True))
        cells = (number(value, kpi) for value in (*values, fmean(values)))
        rows.append([control, *cells, saved.text(kpi), closed(figures, control)])
    return Table(f"The {place}: {kpi}", ["control", *months, "mean", "below persistence", "gap closed"], rows)


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    months, span = (MONTHS[1:2], {"time.duration": "6h"}) if quick else (MONTHS, {})
    keys = [(place, control, month) for place in PLACES for control in CONTROLS for month in months]
    cases = [(place, CONTROLS[control] | span | {"time.start": f"{month}-01"}) for place, control, month in keys]
    kpis = dict(zip(keys, map_cases(run_case, cases, progress), strict=True))
    lead = [
        "The gap is that between persistence and perfect foresight. Stochastic control plans for ten learned members. "
        "A month is its first four weeks, and ± is the 95% confidence interval of the mean over the months."
    ]
    return Page(
        "What forecasts are worth",
        lead + ["This is the quick form: six hours in place of six months."] * quick,
        [
            table_of(place, kpi, months, {how: [kpis[place, how, month][kpi] for month in months] for how in CONTROLS})
            for place in PLACES
            for kpi in JUDGED[place]
        ],
        {
            "cases": [
                {"place": place, "control": how, "month": month, **kpis[place, how, month]}
                for place, how, month in keys
            ]
        },
    )
