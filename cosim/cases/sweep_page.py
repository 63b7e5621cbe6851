"""A sweep as one tidy table, and a plot of each KPI that it moves."""

import math
from collections.abc import Sequence
from typing import Any

from cosim.cases.case import as_written
from cosim.cases.sweep import Sweep
from cosim.report.figures import number
from cosim.report.page import Figure, Notes, Section, Table, plain
from cosim.report.publish import Page
from cosim.results.kpis import LEADING, MEANINGS

TABLE = "sweep"
_MOST_ROWS = 500


def sweep_page(sweep: Sweep, name: str) -> Page:
    kpis, failures = moved_kpis(sweep), sweep.failures()
    header, rows = overview(sweep, kpis)
    warned = [f"{sweep.label(n)}: {text}" for n, done in sorted(sweep.outcomes.items()) for text in done.warnings[:3]]
    sections: list[Section | None] = [
        Notes("Failed cases", failures[:_MOST_ROWS]) if failures else None,
        *(_plot(sweep, kpi) for kpi in kpis),
        Table("Cases", header, rows[:_MOST_ROWS], f"{TABLE}.csv has every case and every KPI."),
        Notes("Warnings", warned[:_MOST_ROWS], "The first three of each case.") if warned else None,
    ]
    lead = [f"{key}: {', '.join(map(as_written, values))}" for key, values in sweep.axes.items()]
    return Page(f"Sweep of {name}", lead, [*filter(None, sections)], {TABLE: _tidy_rows(sweep)})


def moved_kpis(sweep: Sweep) -> list[str]:
    """`adjusted_cost`, `cost`, and those that differ between the cases."""
    seen: dict[str, set[str]] = {kpi: set() for kpi in LEADING}
    for _, outcome in sorted(sweep.outcomes.items()):
        for kpi, value in outcome.kpis.items():
            seen.setdefault(kpi, set()).add(number(value, kpi))
    return [kpi for kpi, shown in seen.items() if len(shown) > 1 or kpi in LEADING]


def overview(sweep: Sweep, kpis: Sequence[str]) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a table for people."""
    keys, rows = _varied(sweep), []
    for position, case in enumerate(sweep.cases):
        outcome = sweep.outcomes[position]
        cells = ["failed" if outcome.error else number(outcome.kpis.get(kpi), kpi) for kpi in kpis]
        rows.append([*(as_written(case.overrides[key]) for key in keys), *cells])
    return [*_short(keys).values(), *kpis], rows


def _tidy_rows(sweep: Sweep) -> list[dict[str, Any]]:
    kpis = dict.fromkeys(kpi for _, outcome in sorted(sweep.outcomes.items()) for kpi in outcome.kpis)
    rows = []
    for position, case in enumerate(sweep.cases):
        outcome = sweep.outcomes[position]
        point = {key: value if _is_number(value) else as_written(value) for key, value in case.overrides.items()}
        status = {"status": "failed" if outcome.error else "complete"}
        rows.append(point | status | kpis | outcome.kpis | {"warnings": len(outcome.warnings), "error": outcome.error})
    return rows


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
        "yaxis": {"title": {"text": plain(kpi)}},
    }
    has_seeds = along != "seed" and len(sweep.axes.get("seed", ())) > 1
    notes = [MEANINGS.get(kpi), "The mean of the seeds, with the least and the greatest" if has_seeds else None]
    return Figure(kpi, traces, layout, ". ".join(filter(None, notes)))


def _trace(name: str, points: dict[Any, list[float]], is_numeric: bool) -> dict[str, Any]:
    """A point where every case failed leaves a gap."""
    xs = sorted(points) if is_numeric else list(points)
    samples = [points[x] or [math.nan] for x in xs]
    means = [sum(values) / len(values) for values in samples]
    spread = {
        "visible": any(len(values) > 1 for values in samples),
        "array": [max(values) - mean for values, mean in zip(samples, means, strict=True)],
        "arrayminus": [mean - min(values) for values, mean in zip(samples, means, strict=True)],
    }
    look = {"mode": "lines+markers"} if is_numeric else {"type": "bar"}
    return {"x": xs, "y": means, "name": plain(name), "error_y": spread, **look}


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
