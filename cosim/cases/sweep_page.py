"""A sweep as one tidy table, and a plot of each KPI that it moves."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from cosim.cases import seeds
from cosim.cases.case import Outcome, as_written
from cosim.cases.sweep import PAYBACK, Sweep
from cosim.report.figures import number
from cosim.report.page import Figure, Notes, Section, Table, plain
from cosim.report.publish import Page
from cosim.report.titles import idle, title, with_unit
from cosim.results.kpis import ALL_MEANINGS, LEADING

TABLE = "sweep"
_MOST_ROWS = 500


def sweep_page(sweep: Sweep, name: str) -> Page:
    kpis, failures = moved_kpis(sweep), sweep.failures()
    header, rows = overview(sweep, kpis, with_unit)
    warned = [f"{sweep.label(n)}: {text}" for n, done in sorted(sweep.outcomes.items()) for text in done.warnings[:3]]
    sections: list[Section | None] = [
        Notes("Failed cases", failures[:_MOST_ROWS]) if failures else None,
        *(_plot(sweep, kpi) for kpi in kpis),
        Table(
            "Cases", header, rows[:_MOST_ROWS], f"{seeds.NOTE}. " * has_seeds(sweep) + f"{TABLE}.csv has every case."
        ),
        Notes("Warnings", warned[:_MOST_ROWS], "The first three of each case.") if warned else None,
    ]
    lead = [f"{key}: {', '.join(map(as_written, values))}" for key, values in sweep.axes.items()]
    data = {TABLE: _tidy_rows(sweep)}
    if has_seeds(sweep):
        data[seeds.TABLE] = [row for point, done in _by_point(sweep) for row in seeds.tidy_rows(_cells(point), done)]
    return Page(f"Sweep of {name}", lead, [*filter(None, sections)], data)


def has_seeds(sweep: Sweep) -> bool:
    return len(sweep.axes.get("seed", ())) > 1


def moved_kpis(sweep: Sweep) -> list[str]:
    """The costs and the payback, and then those that differ between the cases."""
    runs = [outcome.kpis for outcome in sweep.outcomes.values()]
    unused = idle(runs) | (set() if any(PAYBACK in run for run in runs) else {PAYBACK})
    seen: dict[str, set[str]] = {kpi: set() for kpi in ("total_cost", PAYBACK, *LEADING)}
    for _, outcome in sorted(sweep.outcomes.items()):
        for kpi, value in outcome.kpis.items():
            seen.setdefault(kpi, set()).add(number(value, kpi))
    return [kpi for kpi, shown in seen.items() if (len(shown) > 1 and kpi not in unused) or kpi in LEADING]


def overview(sweep: Sweep, kpis: Sequence[str], call: Callable[[str], str] = str) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table for people. The seeds of a case share a row. `call` names a KPI."""
    if has_seeds(sweep):
        keys = [key for key in _varied(sweep) if key != "seed"]
        return [*_short(keys).values(), "seeds", *map(call, kpis)], [
            [*(as_written(point[key]) for key in keys), str(sum(not outcome.error for outcome in done))]
            + [seeds.Mean.of(seeds.values_of(done, kpi)).text(kpi) for kpi in kpis]
            for point, done in _by_point(sweep)
        ]
    keys, rows = _varied(sweep), []
    for position, case in enumerate(sweep.cases):
        outcome = sweep.outcomes[position]
        cells = ["failed" if outcome.error else number(outcome.kpis.get(kpi), kpi) for kpi in kpis]
        rows.append([*(as_written(case.overrides[key]) for key in keys), *cells])
    return [*_short(keys).values(), *map(call, kpis)], rows


def _tidy_rows(sweep: Sweep) -> list[dict[str, Any]]:
    kpis = dict.fromkeys(kpi for _, outcome in sorted(sweep.outcomes.items()) for kpi in outcome.kpis)
    return [_cells(case.overrides) | sweep.outcomes[n].cells(kpis) for n, case in enumerate(sweep.cases)]


def _cells(point: dict[str, Any]) -> dict[str, Any]:
    return {key: value if _is_number(value) else as_written(value) for key, value in point.items()}


def _by_point(sweep: Sweep) -> list[tuple[dict[str, Any], list[Outcome]]]:
    """Each combination of the values but the seed, with the outcomes of its seeds."""
    points: dict[str, tuple[dict[str, Any], list[Outcome]]] = {}
    for position, case in enumerate(sweep.cases):
        point = {key: value for key, value in case.overrides.items() if key != "seed"}
        points.setdefault(as_written(point), (point, []))[1].append(sweep.outcomes[position])
    return list(points.values())


def _plot(sweep: Sweep, kpi: str) -> Figure:
    """The key with the most values runs along the axis, and the other keys make the lines."""
    keys = [key for key in _varied(sweep) if key != "seed"] or _varied(sweep)
    along, short = max(keys, key=lambda key: len(sweep.axes[key])), _short(keys)
    is_numeric = all(map(_is_number, sweep.axes[along]))
    lines: dict[str, dict[Any, list[float]]] = {}
    for position, case in enumerate(sweep.cases):
        name = ", ".join(f"{short[key]}={as_written(case.overrides[key])}" for key in keys if key != along)
        x = case.overrides[along] if is_numeric else plain(as_written(case.overrides[along]))
        values = lines.setdefault(name, {}).setdefault(x, [])
        if math.isfinite(value := sweep.outcomes[position].kpis.get(kpi, math.nan)):
            values.append(value)
    traces = [_trace(name, points, is_numeric) for name, points in lines.items()]
    layout = {
        "xaxis": {"title": {"text": plain(along)}, "type": "linear" if is_numeric else "category"},
        "yaxis": {"title": {"text": plain(with_unit(kpi))}},
    }
    notes = [ALL_MEANINGS.get(kpi), seeds.NOTE if along != "seed" and has_seeds(sweep) else None]
    return Figure(title(kpi), traces, layout, ". ".join(filter(None, notes)))


def _trace(name: str, points: dict[Any, list[float]], is_numeric: bool) -> dict[str, Any]:
    """A point where every case failed leaves a gap."""
    xs = sorted(points) if is_numeric else list(points)
    means = [seeds.Mean.of(points[x]) for x in xs]
    spread = {"visible": any(mean.seeds > 1 for mean in means), "array": [mean.margin for mean in means]}
    look = {"mode": "lines+markers"} if is_numeric else {"type": "bar"}
    return {"x": xs, "y": [mean.value for mean in means], "name": plain(name), "error_y": spread, **look}


def _varied(sweep: Sweep) -> list[str]:
    return [key for key, values in sweep.axes.items() if len(values) > 1] or list(sweep.axes)


def _short(keys: Sequence[str]) -> dict[str, str]:
    """The last part of each key, where that tells them apart."""
    ends = [key.rpartition(".")[2] for key in keys]
    return {
        key: end if ends.count(end) == 1 and not end.isdigit() else key for key, end in zip(keys, ends, strict=True)
    }


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)
