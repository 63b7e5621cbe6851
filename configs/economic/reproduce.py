"""The day of Parisio and Glielmo under several penalties for curtailment, their ρ."""

from collections.abc import Callable

import cosim
from cosim.parallel import map_cases
from cosim.report.figures import change, number
from cosim.report.page import Figure, Table
from cosim.report.publish import Page

PENALTIES = [0.0, 0.05, 0.1, 0.2, 0.4]
NO_CURTAILMENT = {"devices.controllable.curtail_min": 0, "devices.controllable.curtail_max": 0}


def run_case(penalty: float | None) -> dict[str, float]:
    case = NO_CURTAILMENT if penalty is None else {"devices.controllable.curtail_cost_per_kwh": penalty}
    result = cosim.run("economic", overrides={"baseline": None, **case})
    discomfort = float(result.series("controllable", "cost").sum())
    kpis = {name: result.kpis[name] for name in ("peak_load_kw", "load_kwh", "cost")}
    return kpis | {"cost_without_penalty": kpis["cost"] - discomfort}


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    penalties = PENALTIES[:1] if quick else PENALTIES
    reference, *cases = map_cases(run_case, [None, *penalties], progress)
    shown = ("peak_load_kw", "cost", "cost_without_penalty")
    rows = [["no curtailment", *(number(reference[name]) for name in shown)]]
    for penalty, case in zip(penalties, cases, strict=True):
        rows.append([f"ρ = {penalty:g} per kWh", *(change(case[name], reference[name]) for name in shown)])
    rows.append(["Parisio and Glielmo", "-11%", "-18%", ""])
    lines = [
        {"x": penalties, "y": [100 * (case[name] / reference[name] - 1) for case in cases], "name": name}
        for name in shown
    ]
    axes = {"xaxis": {"title": {"text": "ρ, per kWh curtailed"}}, "yaxis": {"title": {"text": "change, %"}}}
    return Page(
        "Economic MPC: what curtailment saves",
        ["The paper gives no sizes, costs or profiles, so the figures are not expected to agree."],
        [Table("Change against no curtailment", ["case", *shown], rows), Figure("By penalty", lines, axes)],
        {"cases": [{"penalty": p, **case} for p, case in zip([None, *penalties], [reference, *cases], strict=True)]},
    )
