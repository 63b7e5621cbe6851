"""The day of Parisio and Glielmo under several penalties for curtailment, their ρ, and under two skies."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import cosim
from cosim.clock import HOUR
from cosim.parallel import map_cases
from cosim.report.figures import change, number
from cosim.report.page import Figure, Table
from cosim.report.publish import Page
from cosim.scenario.loader import load

PAPERS_PENALTY = 0.8
PENALTIES = [0.0, 0.05, 0.1, 0.2, 0.4, PAPERS_PENALTY]
NO_CURTAILMENT = {"devices.controllable.curtail_min": 0, "devices.controllable.curtail_max": 0}
SHOWN = ("adjusted_cost", "cost_without_penalty", "peak_load_kw")
GENERATORS = ("dg_1", "dg_2", "dg_3", "dg_4")
SKIES = {"overcast": "2024-06-12", "sunny": "2024-06-13"}
"""The day whose PV is taken. The load and the prices are always those of the study's own day, which is the first."""


class Day(NamedTuple):
    kpis: dict[str, float]
    hourly: dict[str, list[float]]


def pv_kw(day: str) -> list[float]:
    scenario = load("economic", {"time.start": day})
    return scenario.series("panels", "available_kw").means(np.arange(25.0) * HOUR).tolist()


def run_case(sky_and_penalty: tuple[str, float | None]) -> Day:
    sky, penalty = sky_and_penalty
    case = NO_CURTAILMENT if penalty is None else {"devices.controllable.curtail_cost_per_kwh": penalty}
    result = cosim.run(
        "economic", overrides={"baseline": None, "devices.panels.available_kw": pv_kw(SKIES[sky]), **case}
    )
    discomfort = float(result.series("controllable", "cost").sum())
    kpis = {name: result.kpis[name] for name in ("adjusted_cost", "cost", "peak_load_kw", "load_kwh")}
    hourly = {
        "exchange_kw": result.series("grid", "p_kw").tolist(),
        "curtailed_kw": result.series("controllable", "reduced_kw").tolist(),
        **{f"{name}_kw": (0 - result.series(name, "p_kw")).tolist() for name in GENERATORS},
    }
    return Day(kpis | {"cost_without_penalty": kpis["cost"] - discomfort}, hourly)


def label(penalty: float | None) -> str:
    return "no curtailment" if penalty is None else f"ρ = {penalty:g}"


def by_case(days: dict[float | None, Day], column: str) -> dict[str, list[float]]:
    """Cases with the same course share a line."""
    alike: dict[tuple[float, ...], list[float | None]] = {}
    for penalty, day in days.items():
        alike.setdefault(tuple(round(kw, 1) for kw in day.hourly[column]), []).append(penalty)
    return {", ".join(map(label, penalties)): list(course) for course, penalties in alike.items()}


def over_the_day(title: str, unit: str, lines: dict[str, list[float]], note: str = "") -> Figure:
    """Each value holds for its hour. Later lines are thinner, so that one that lies on another hides nothing."""
    traces = [
        {"x": list(range(len(kw) + 1)), "y": [*kw, kw[-1]], "name": name, "mode": "lines"}
        | {"line": {"shape": "hv", "width": 1.5 + 1.2 * (len(lines) - 1 - position)}}
        for position, (name, kw) in enumerate(lines.items())
    ]
    axes = {"xaxis": {"title": {"text": "hour of the day"}, "dtick": 2}, "yaxis": {"title": {"text": unit}}}
    return Figure(title, traces, axes, note)


def by_penalty(penalties: list[float], skies: dict[str, dict[float | None, Day]]) -> Figure:
    lines = [
        {"x": penalties, "y": [100 * (days[p].kpis[name] / days[None].kpis[name] - 1) for p in penalties]}
        | {"name": f"{name}, {sky}", "line": {"dash": "solid" if sky == "overcast" else "dot"}}
        for name in SHOWN[:2]
        for sky, days in skies.items()
    ]
    axes = {"xaxis": {"title": {"text": "ρ, per kWh curtailed"}}, "yaxis": {"title": {"text": "change, %"}}}
    return Figure("By penalty", lines, axes)


def changes(sky: str, days: dict[float | None, Day]) -> Table:
    reference = days[None].kpis
    rows = [[label(None), *(number(reference[name]) for name in SHOWN)]]
    rows += [
        [label(p), *(change(days[p].kpis[name], reference[name]) for name in SHOWN)] for p in days if p is not None
    ]
    rows.append(["Parisio and Glielmo", "-18%", "", "-11%"])
    return Table(
        f"Change against no curtailment, {sky} ({sum(pv_kw(SKIES[sky])):.0f} kWh of PV)", ["case", *SHOWN], rows
    )


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    penalties = [PAPERS_PENALTY] if quick else PENALTIES
    cases = [(sky, penalty) for sky in (["overcast"] if quick else SKIES) for penalty in (None, *penalties)]
    skies: dict[str, dict[float | None, Day]] = {}
    for (sky, penalty), day in zip(cases, map_cases(run_case, cases, progress), strict=True):
        skies.setdefault(sky, {})[penalty] = day
    days = skies["overcast"]
    papers = days[PAPERS_PENALTY].hourly
    exchanges, curtailments = by_case(days, "exchange_kw"), by_case(days, "curtailed_kw")
    outputs = {name: papers[f"{name}_kw"] for name in GENERATORS}
    hours = [
        {"penalty": penalty, "hour": hour, **dict(zip(day.hourly, row, strict=True))}
        for penalty, day in days.items()
        for hour, row in enumerate(zip(*day.hourly.values(), strict=True))
    ]
    return Page(
        "Economic MPC: what curtailment saves",
        [
            "ρ is the penalty for each kWh of load that is curtailed. The paper's is 0.8.",
            "That is six to eight times our prices in those hours. The charts over the day are for the overcast one.",
            "The paper gives no sizes, costs or profiles, so the figures are not expected to agree.",
        ],
        [
            *(changes(sky, own) for sky, own in skies.items()),
            over_the_day("Exchange by ρ", "kW", exchanges, "Bought above zero, sold below. The paper's figure 5."),
            over_the_day("Curtailed load by ρ", "kW", curtailments, "The paper's figure 6 has ρ = 0.8."),
            over_the_day("Generators at ρ = 0.8", "kW", outputs, "The paper's figure 4."),
            by_penalty(penalties, skies),
        ],
        {"cases": [{"penalty": p, **skies[sky][p].kpis, "sky": sky} for sky, p in cases], "hours": hours},
    )
