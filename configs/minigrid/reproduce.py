"""A year of a mini-grid under the two rules and the two planners: fuel, running hours, starts and unserved load."""

from collections.abc import Callable
from typing import Any

import cosim
from cosim.parallel import map_cases
from cosim.report.figures import number
from cosim.report.page import Figure, Table
from cosim.report.publish import Page

PLANS = {"horizon": "24h", "replan": "6h", "gap": 0.01}
PRESENT = {"sensors.foresight": True}
CASES = {
    "load_following": {},
    "cycle_charging": {"agents.ems.kind": "cycle_charging"},
    "economic_mpc": {"agents.ems": {"kind": "economic_mpc", **PLANS}},
    "islanded_mpc": {"agents.ems": {"kind": "islanded_mpc", **PLANS}},
    "load_following, measuring the present hour": PRESENT,
    "cycle_charging, measuring the present hour": {"agents.ems.kind": "cycle_charging", **PRESENT},
}
KPIS = (
    "adjusted_cost",
    "fuel_l",
    "generator_hours",
    "generator_starts",
    "unserved_kwh",
    "reserve_short_kwh",
    "curtailed_kwh",
)


def run_case(changes: dict[str, Any]) -> tuple[dict[str, float], dict[str, float]]:
    """The KPIs of a run, and the litres of each month."""
    result = cosim.run("minigrid", overrides={"baseline": None, **changes})
    litres = result.series("large", "fuel_l") + result.series("small", "fuel_l")
    return {name: result.kpis[name] for name in KPIS}, litres.groupby(litres.index.strftime("%Y-%m")).sum().to_dict()


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    span = {"time.start": "2024-03-01", "time.duration": "1d"} if quick else {}
    outcomes = dict(zip(CASES, map_cases(run_case, [case | span for case in CASES.values()], progress), strict=True))
    table = Table(
        "Operation",
        ["case", *KPIS],
        [[case, *map(number, kpis.values())] for case, (kpis, _) in outcomes.items()],
        "The first four cases know only the hours that have passed. adjusted_cost counts what the battery holds at the "
        "end, and unserved load at 5 per kWh.",
    )
    bars = [{"type": "bar", "name": case, "x": list(by), "y": list(by.values())} for case, (_, by) in outcomes.items()]
    return Page(
        "A mini-grid under rules and planners",
        ["Load and PV are SimBench profiles. The sizes, fuel curves and prices are our own."],
        [table, Figure("Fuel by month", bars, {"yaxis": {"title": {"text": "litres"}}})],
        {"cases": [{"case": case, **kpis} for case, (kpis, _) in outcomes.items()]},
    )
