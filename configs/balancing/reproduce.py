"""The comparison of Hönen, Hurink and Zwart: four methods on four grids, at six slice lengths and four PV errors."""

import time
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

import cosim
from configs.balancing import cases
from configs.balancing.networks import in_kilowatts
from cosim.parallel import map_cases
from cosim.report.figures import number
from cosim.report.page import Figure, Table
from cosim.report.publish import Page

NORWEGIAN = "124-bus"
PUBLISHED = {"case9": "3 / 349", "case14": "11 / 283", "case57": "41 / 1312", NORWEGIAN: "54 / 7091"}
PUBLISHED_SECONDS = {"case9": 5.3, "case14": 5.0, "case57": 16.7, NORWEGIAN: 33.0}
SLICES_S = [60, 30, 15, 10, 5, 1]
PV_ERRORS = [0.1, 0.0, -0.02, -0.1]
_REAL_TIME = ("naive", "planned_energy", "loss_aware")
SKIES = {True: "cloud", False: "clear"}
SEEDS = 4
CAUSAL_SEEDS, SENSOR_SEEDS = 40, 10
"""On case9 alone. The constants of `loss_aware` were chosen on seeds from 1000 on."""


class Case(NamedTuple):
    grid: str
    method: str
    slice_s: int = 15
    pv_error: float = 0.0
    clouds: bool = True
    seed: int = 0
    foresight: bool = True


Outcomes = dict[Case, dict[str, Any]]


@cache
def network(grid: str) -> Any:
    return str(cases.norwegian_grid()) if grid == NORWEGIAN else in_kilowatts(grid)


def run_case(fields: tuple[Any, ...]) -> dict[str, Any]:
    case = Case(*fields)
    households = cases.households(network(case.grid), case.slice_s, case.seed, case.clouds)
    scenario = cases.with_agents(households, case.method, case.pv_error)
    start = time.process_time()
    result = cosim.run(scenario | {"sensors": {"foresight": case.foresight}})
    seconds, deviation_kw = time.process_time() - start, cases.deviation_kw(result)
    return {
        "microgrids": len(scenario["agents"]) - 1,
        "households": sum(name.startswith("home_") for name in result.steps),
        "seconds": seconds,
        "rms_kw": float(np.sqrt(np.mean(deviation_kw**2))),
        "peak_kw": float(np.abs(deviation_kw).max()),
        "squared_kw2h": result.kpis["plan_deviation_kw2h"],
        "fallbacks": result.kpis["fallbacks"],
        "deviation_kw": deviation_kw.tolist(),
    }


def reproduce(quick: bool, progress: Callable[[float], None]) -> Page:
    grids = ["case9"] if quick else [grid for grid in PUBLISHED if grid != NORWEGIAN or cases.norwegian_grid()]
    slices_s, errors, seeds = (SLICES_S[:1], PV_ERRORS[:1], 1) if quick else (SLICES_S, PV_ERRORS, SEEDS)
    by_slice = [[Case(grid, method, slice_s) for method in cases.METHODS] for grid in grids for slice_s in slices_s]
    by_error = [
        [Case(grid, method, 15, error, clouds) for method in cases.METHODS]
        for grid in grids
        for clouds in SKIES
        for error in errors
    ]
    distinct = dict.fromkeys(case for row in by_slice + by_error for case in row)
    wanted = [case._replace(seed=seed) for case in distinct for seed in range(seeds)]
    wanted = list(dict.fromkeys(wanted if quick else [*wanted, *causal_cases(), *sensor_cases()]))
    outcomes = dict(zip(wanted, map_cases(run_case, [tuple(case) for case in wanted], progress), strict=True))

    lead = ["The paper's profiles and plans are not published. Ours are SimBench profiles with synthetic noise."]
    if seeds > 1:
        lead.append(f"Each deviation is the mean of {seeds} seeds. The plots show the first.")
    if not (quick or NORWEGIAN in grids):
        lead.append(
            f"The 124-bus grid is left out: put {cases.NORWEGIAN_FILE} (Sperstad et al., 2023) into the working "
            f"folder, or its path into {cases.NORWEGIAN_VARIABLE}."
        )
    sections = [
        _grids(grids, quick, slices_s[-1], outcomes),
        *_comparisons(by_slice, by_error, outcomes),
        *(() if quick else (causal_table(outcomes), sensor_table(outcomes))),
        *(_figure(row, outcomes) for row in by_error if row[0].grid == "case9"),
    ]
    data = [case._asdict() | {k: v for k, v in own.items() if k != "deviation_kw"} for case, own in outcomes.items()]
    return Page("Real-time balancing between microgrids", lead, sections, {"cases": data})


def _grids(grids: Sequence[str], quick: bool, slice_s: int, outcomes: Outcomes) -> Table:
    rows = []
    for grid in grids:
        own = outcomes[Case(grid, "loss_aware", slice_s)]
        sizes = f"{own['microgrids']} / {own['households']}"
        rows.append([grid, sizes, PUBLISHED[grid], number(own["seconds"]), number(PUBLISHED_SECONDS[grid])])
    if not (quick or NORWEGIAN in grids):
        rows.append([NORWEGIAN, "left out", PUBLISHED[NORWEGIAN], "", number(PUBLISHED_SECONDS[NORWEGIAN])])
    header = ["grid", "microgrids / households", "paper", f"CPU s, slices of {slice_s} s", "paper, 1 s, no plant"]
    return Table("The grids (the paper's tables 1 and 2)", header, rows)


def _comparisons(by_slice: list[list[Case]], by_error: list[list[Case]], outcomes: Outcomes) -> list[Table]:
    def mean(case: Case, figure: str) -> float:
        runs = [outcomes[run][figure] for seed in range(SEEDS) if (run := case._replace(seed=seed)) in outcomes]
        return round(float(np.mean(runs)), 2)

    tables = []
    for figure, title in {
        "rms_kw": "RMS deviation of all microgrids together from plan, kW",
        "peak_kw": "Peak deviation of all microgrids together from plan, kW",
        "squared_kw2h": "Squared deviation from plan, summed over the microgrids (eq. 24), kW²h",
    }.items():
        rows = [[r[0].grid, f"{r[0].slice_s} s", *(number(mean(c, figure)) for c in r)] for r in by_slice]
        note = "Broken cloud, forecast right."
        tables.append(Table(f"{title}, by slice", ["grid", "slice", *cases.METHODS], rows, note))
        rows = [
            [r[0].grid, SKIES[r[0].clouds], f"{r[0].pv_error:+.0%}", *(number(mean(c, figure)) for c in r)]
            for r in by_error
        ]
        note = "Slices of 15 s. PV is the planned energy against the true one, and cloud is broken cloud."
        tables.append(Table(f"{title}, by PV error", ["grid", "sky", "PV", *cases.METHODS], rows, note, (0, 1)))
    return tables


def causal_cases() -> list[Case]:
    methods = (cases.CAUSAL, "loss_aware")
    return [Case("case9", m, 15, e, seed=seed) for e in PV_ERRORS[:2] for m in methods for seed in range(CAUSAL_SEEDS)]


def causal_table(outcomes: Outcomes) -> Table:
    """The interval is by the bootstrap, over pairs of runs with the same seed."""
    rms_kw = np.reshape([outcomes[case]["rms_kw"] for case in causal_cases()], (2, 2, CAUSAL_SEEDS))
    draws, rows = np.random.default_rng(0).integers(CAUSAL_SEEDS, size=(2000, CAUSAL_SEEDS)), []
    for error, (best_kw, ours_kw) in zip(PV_ERRORS, rms_kw, strict=False):
        low, high = np.percentile(ours_kw[draws].mean(axis=1) / best_kw[draws].mean(axis=1) - 1, [2.5, 97.5])
        above = f"{ours_kw.mean() / best_kw.mean() - 1:+.0%} ({low:+.0%} to {high:+.0%})"
        rows.append([f"{error:+.0%}", number(best_kw.mean()), number(ours_kw.mean()), above])
    header = ["PV", "rolling program", "loss_aware", "above it (95% interval)"]
    note = f"case9, broken cloud, slices of 15 s, {CAUSAL_SEEDS} seeds."
    return Table("RMS deviation beside the best causal reference, kW", header, rows, note)


def sensor_cases() -> list[Case]:
    return [
        Case("case9", method, 15, error, True, seed, foresight)
        for error in PV_ERRORS[:2]
        for foresight in (True, False)
        for method in _REAL_TIME
        for seed in range(SENSOR_SEEDS)
    ]


def sensor_table(outcomes: Outcomes) -> Table:
    runs = [[outcomes[case][figure] for figure in ("rms_kw", "peak_kw")] for case in sensor_cases()]
    means_kw = np.reshape(runs, (4, len(_REAL_TIME), SENSOR_SEEDS, 2)).mean(axis=2)
    labels = [[f"{error:+.0%}", slice_] for error in PV_ERRORS[:2] for slice_ in ("the present one", "the last one")]
    rows = [
        [*label, *(f"{rms:.0f} ({peak:.0f})" for rms, peak in row)] for label, row in zip(labels, means_kw, strict=True)
    ]
    title = "RMS (and peak) deviation with and without knowledge of the present slice, kW"
    note = f"case9, broken cloud, slices of 15 s, {SENSOR_SEEDS} seeds."
    return Table(title, ["PV", "slice that is known", *_REAL_TIME], rows, note, (0, 1))


def _figure(row: Sequence[Case], outcomes: Outcomes) -> Figure:
    minutes = (np.arange(900 // row[0].slice_s + 1) * row[0].slice_s / 60).tolist()
    steps_kw = {case.method: outcomes[case]["deviation_kw"] for case in row}
    lines = [{"x": minutes, "y": [*kw, kw[-1]], "name": name, "line": {"shape": "hv"}} for name, kw in steps_kw.items()]
    axes = {"xaxis": {"title": {"text": "minutes"}}, "yaxis": {"title": {"text": "market exchange less plan, kW"}}}
    return Figure(
        f"case9, {SKIES[row[0].clouds]}, planned PV {row[0].pv_error:+.0%} (the paper's figure 4)", lines, axes
    )
