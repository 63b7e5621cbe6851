"""Three winter weeks of a street of heat pumps: cost, comfort and lowest voltage under three kinds of control."""

from collections.abc import Callable
from typing import Any

import cosim
from cosim.parallel import map_cases
from cosim.report.figures import number
from cosim.report.page import Figure, Table
from cosim.report.publish import Page

WEEKS = ["2024-01-22", "2024-01-29", "2024-02-05"]
LIMIT_PU = 0.96
CONTROLS: dict[str, dict[str, Any]] = {
    "thermostats": {"agents": None},
    "MPCs side by side": {"agents": None, "each_load_bus.agents": {"mpc": {"kind": "economic_mpc", "replan": "3h"}}},
    "GEMS": {},
}
KPIS = ("adjusted_cost", "discomfort_kh", "vm_min_pu", "peak_import_kw")


def run_case(case: tuple[str, str, str]) -> tuple[dict[str, Any], list[float]]:
    """Its figures, and the lowest voltage of each hour."""
    week, duration, control = case
    changes = {"baseline": None, "time.start": week, "time.duration": duration, **CONTROLS[control]}
    result = cosim.run("heating", overrides=changes)
    lowest_pu = result.series("grid", "vm_min_pu")
    figures = {name: result.kpis[name] for name in KPIS} | {"hours_below_limit": int((lowest_pu < LIMIT_PU).sum())}
    return {"week": week, "control": control, **figures}, lowest_pu.tolist()


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    weeks, duration = (WEEKS[:1], "1d") if quick else (WEEKS, "7d")
    outcomes = list(map_cases(run_case, [(week, duration, each) for week in weeks for each in CONTROLS], progress))
    cases = [case for case, _ in outcomes]
    rows = [[value if isinstance(value, str) else number(value, key) for key, value in case.items()] for case in cases]
    note = "adjusted_cost is the sum of the bills, less the worth of the heat left in the houses, plus discomfort."
    lines = [{"y": lowest_pu, "name": case["control"]} for case, lowest_pu in outcomes[: len(CONTROLS)]]
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": LIMIT_PU, "y1": LIMIT_PU}
    axes = {"xaxis": {"title": {"text": "hour"}}, "yaxis": {"title": {"text": "pu"}}}
    return Page(
        "A street of heat pumps on a weak feeder",
        ["Prices are known a day ahead. Weather and demand are forecast from the past. No sensor looks ahead."],
        [
            Table("Cost, comfort and voltage", list(cases[0]), rows, note, (0, 1)),
            Figure("Lowest voltage in the first week", lines, axes | {"shapes": [limit | {"line": {"dash": "dash"}}]}),
        ],
        {"cases": cases},
    )
