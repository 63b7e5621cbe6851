"""How much PV a SimBench low-voltage grid can host, with each kind of voltage control."""

from collections.abc import Callable
from typing import Any

import numpy as np

import cosim
from cosim.parallel import map_cases
from cosim.report.figures import number
from cosim.report.page import Figure, Table
from cosim.report.publish import Page

INSTALLED_KW = 252.3
"""The grid's own 27 plants."""
SCALES = [1, 2, 3, 4]
LIMITS = {"vm_max_pu": 1.055, "max_loading_percent": 100, "curtailed_percent": 3}
TITLES = {"vm_max_pu": "voltage", "max_loading_percent": "loading", "curtailed_percent": "curtailment"}
AXES = {"vm_max_pu": "highest voltage, pu", "max_loading_percent": "highest loading, %"}
AXES |= {"curtailed_percent": "curtailed, % of the day's PV"}
CONTROLS: dict[str, dict[str, Any]] = {
    "no control": {"agents": None},
    "volt-var": {"agents": None, "grid.as_devices.sgen.volt_var": [[1.035, 0], [1.055, 0.44]]},
    "tap changer": {"agents": None, "devices.oltc.band_pu": [0.985, 1.02]},
    "GEMS": {},
}
_WITHIN = {"vm_max_pu": 1e-4, "max_loading_percent": 0.01, "curtailed_percent": 0}
_HALVINGS = 4


def run_case(control: str, scale: float) -> dict[str, Any]:
    result = cosim.run(
        "hosting", overrides={"baseline": None, "grid.as_devices.sgen.scale": scale, **CONTROLS[control]}
    )
    available_kwh = sum(result.series(f"sgen:{index}", "available_kw").sum() for index in range(27)) / 4
    case = {name: result.kpis[name] for name in ("vm_max_pu", "max_loading_percent", "losses_kwh")}
    case["curtailed_percent"] = 100 * result.kpis["curtailed_kwh"] / available_kwh
    past = [name for name, limit in LIMITS.items() if case[name] > limit + _WITHIN[name]]
    return {"control": control, "pv_kw": scale * INSTALLED_KW, **case, "past": " and ".join(map(TITLES.get, past))}


def run_control(task: tuple[str, list[float], int]) -> list[dict[str, Any]]:
    """At each scale, and then by bisection between the last that holds the limits and the first that does not."""
    control, scales, halvings = task
    cases = {scale: run_case(control, scale) for scale in scales}
    for _ in range(halvings):
        if (high := min((scale for scale, case in cases.items() if case["past"]), default=scales[0])) > scales[0]:
            middle = (high + max(scale for scale in cases if scale < high)) / 2
            cases[middle] = run_case(control, middle)
    return [cases[scale] for scale in sorted(cases)]


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    scales, halvings = ([1.5, 2.5, 4], 0) if quick else (SCALES, _HALVINGS)
    runs = dict(zip(CONTROLS, map_cases(run_control, [(c, scales, halvings) for c in CONTROLS], progress), strict=True))
    rows, hosted_kw = [], []
    for control, cases in runs.items():
        first = next((place for place, case in enumerate(cases) if case["past"]), len(cases))
        hosted_kw.append(cases[first - 1]["pv_kw"] if first else np.nan)
        losses = number(cases[first - 1]["losses_kwh"]) if first else ""
        rows.append([control, f"{hosted_kw[-1]:.0f}", cases[first]["past"] if first < len(cases) else "none", losses])
    bars = [{"type": "bar", "x": list(runs), "y": hosted_kw, "name": "hosted"}]
    return Page(
        "Hosting capacity of SimBench's grid LV-rural3",
        [
            f"Its own {INSTALLED_KW:g} kW of PV are scaled up on its sunniest day. PV is hosted while every bus stays "
            "below 1.055 pu, no branch is overloaded, and at most 3% of that day's PV is curtailed.",
            "The GEMS has the tap changer and the inverters' reactive power, and perfect forecasts.",
        ],
        [
            Table("Hosting capacity", ["control", "PV, kW", "limited by", "losses then, kWh"], rows, "", (0, 2)),
            Figure("PV that can be hosted", bars, {"yaxis": {"title": {"text": "kW"}}, "showlegend": False}),
            *(_by_pv(name, runs) for name in LIMITS),
        ],
        {"cases": [case for cases in runs.values() for case in cases]},
    )


def _by_pv(name: str, runs: dict[str, list[dict[str, Any]]]) -> Figure:
    lines = [
        {"x": [case["pv_kw"] for case in cases], "y": [case[name] for case in cases], "name": control}
        for control, cases in runs.items()
    ]
    limit = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": LIMITS[name], "y1": LIMITS[name]}
    axes = {"xaxis": {"title": {"text": "installed PV, kW"}}, "yaxis": {"title": {"text": AXES[name]}}}
    return Figure(TITLES[name].capitalize(), lines, axes | {"shapes": [limit | {"line": {"dash": "dash", "width": 1}}]})
