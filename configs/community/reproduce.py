"""Four ways to run an energy community on a SimBench low-voltage grid, side by side and without foresight."""

from collections.abc import Callable
from typing import Any

import cosim
from cosim.cases.seeds import Mean
from cosim.parallel import map_cases
from cosim.report.page import Figure, Table
from cosim.report.publish import Page

CONTROLS: dict[str, dict[str, Any]] = {
    "each alone": {"grid.max_export_kw": None, "agents.top": None, "each_load_bus.agents.ems.parent": None},
    "envelopes": {},
    "distributed": {"agents.top.kind": "coordinator", "each_load_bus.agents.ems.kind": "distributed_mpc"},
    "central": {"agents.top.kind": "gems", "each_load_bus.agents": None},
}
KPIS = {
    "adjusted_cost": "adjusted cost",
    "vm_max_pu": "highest voltage, pu",
    "max_loading_percent": "highest loading, %",
    "curtailed_kwh": "curtailed, kWh",
    "messages": "messages",
}
SEEDS = range(3)
QUICK = {"time.start": "2016-06-10 11:00", "time.duration": "2h"}


def run_case(case: tuple[str, int, bool]) -> dict[str, Any]:
    """The KPIs of one control with one seed of the forecast errors, and the highest voltage in each step."""
    control, seed, quick = case
    overrides = {"baseline": None, "seed": seed, **(QUICK if quick else {}), **CONTROLS[control]}
    result = cosim.run("community", overrides=overrides, fast=True)
    highest = result.series("grid", "vm_max_pu").tz_convert("Europe/Berlin")
    course = {"x": [f"{time:%Y-%m-%d %H:%M}" for time in highest.index], "y": highest.tolist(), "name": control}
    return {"control": control, "seed": seed, **{kpi: result.kpis.get(kpi, 0) for kpi in KPIS}, "course": course}


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    seeds = SEEDS[:1] if quick else SEEDS
    cases = map_cases(run_case, [(control, seed, quick) for seed in seeds for control in CONTROLS], progress)
    courses = [case.pop("course") for case in cases][: len(CONTROLS)]
    rows = [
        [control, *(Mean.of(case[kpi] for case in cases if case["control"] == control).text(kpi) for kpi in KPIS)]
        for control in CONTROLS
    ]
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 1.045, "y1": 1.045, "line": {"dash": "dash"}}
    return Page(
        "An energy community on SimBench's grid LV-rural1",
        [
            "Thirteen members share their energy on a sunny day. Forecasts are wrong by 10%, and no agent senses the "
            "step ahead. The adjusted cost is the sum of their bills, less the value of the batteries' charge.",
            "Each alone knows nothing of the network. The coordinator of the distributed MPC holds the export limit, "
            "and sees no voltages. The envelopes hold both for any action, and the central GEMS for its forecast.",
        ],
        [
            Table(f"Means of {len(seeds)} seeds", ["control", *KPIS.values()], rows),
            Figure("Highest voltage, first seed", courses, {"yaxis": {"title": {"text": "pu"}}, "shapes": [limit]}),
        ],
        {"cases": cases},
    )
