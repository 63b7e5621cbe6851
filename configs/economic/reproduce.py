"""The day of Parisio and Glielmo under several penalties for curtailment, their ρ."""

from collections.abc import Callable
from typing import NamedTuple

import cosim
from cosim.parallel import map_cases
from cosim.report.figures import change, number
from cosim.report.page import Figure, Table
from cosim.report.publish import Page

PAPERS_PENALTY = 0.8
PENALTIES = [0.0, 0.05, 0.1, 0.2, 0.4, PAPERS_PENALTY]
NO_CURTAILMENT = {"devices.controllable.curtail_min": 0, "devices.controllable.curtail_max": 0}
SHOWN = ("adjusted_cost", "cost_without_penalty", "peak_load_kw")
GENERATORS = ("dg_1", "dg_2", "dg_3", "dg_4")


class Day(NamedTuple):
    kpis: dict[str, float]
    hourly: dict[str, list[float]]


def run_case(penalty: float | None) -> Day:
    case = NO_CURTAILMENT if penalty is None else {"devices.controllable.curtail_cost_per_kwh": penalty}
    result = cosim.run("economic", overrides={"baseline": None, **case})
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


def by_penalty(penalties: list[float], days: list[Day], reference: Day) -> Figure:
    lines = [
        {"x": penalties, "y": [100 * (day.kpis[name] / reference.kpis[name] - 1) for day in days], "name": name}
        for name in SHOWN
    ]
    axes = {"xaxis": {"title": {"text": "ρ, per kWh curtailed"}}, "yaxis": {"title": {"text": "change, %"}}}
    return Figure("By penalty", lines, axes)


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    penalties = [PAPERS_PENALTY] if quick else PENALTIES
    days = dict(zip([None, *penalties], map_cases(run_case, [None, *penalties], progress), strict=True))
    reference, papers = days[None], days[PAPERS_PENALTY].hourly
    rows = [[label(None), *(number(reference.kpis[name]) for name in SHOWN)]]
    rows += [[label(p), *(change(days[p].kpis[name], reference.kpis[name]) for name in SHOWN)] for p in penalties]
    rows.append(["Parisio and Glielmo", "-18%", "", "-11%"])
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
            "The paper gives no sizes, costs or profiles, so the figures are not expected to agree.",
        ],
        [
            Table("Change against no curtailment", ["case", *SHOWN], rows),
            over_the_day("Exchange by ρ", "kW", exchanges, "Bought above zero, sold below. The paper's figure 5."),
            over_the_day("Curtailed load by ρ", "kW", curtailments, "The paper's figure 6 has ρ = 0.8."),
            over_the_day("Generators at ρ = 0.8", "kW", outputs, "The paper's figure 4."),
            by_penalty(penalties, [days[penalty] for penalty in penalties], reference),
        ],
        {"cases": [{"penalty": penalty, **day.kpis} for penalty, day in days.items()], "hours": hours},
    )
