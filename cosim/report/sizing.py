"""A design in a report: its sizes, and the cost of the runs that the search has made."""

import json
from collections.abc import Iterator
from typing import Any

from cosim.report.figures import number
from cosim.report.page import Figure, Table, plain
from cosim.results.sizing_record import SizingRecord, SizingRun
from cosim.results.summary import Summary

_LOOKS: dict[str, dict[str, Any]] = {
    "other designs": {"mode": "markers", "marker": {"color": "#9aa5b1"}},
    "outside a limit": {"mode": "markers", "marker": {"color": "#c8553d", "symbol": "x-thin-open"}},
    "other sizes as chosen": {"mode": "lines+markers", "marker": {"color": "#2f6fb0"}},
    "chosen": {"mode": "markers", "marker": {"color": "#1f2933", "symbol": "star", "size": 14}},
}


def sizes_table(summary: Summary) -> Table:
    """For a run whose sizes were chosen."""
    record, cost = summary.sizing, summary.kpis.get("total_cost")
    assert record
    rows = [
        [key, _text(value), _text(record.bound_sizes.get(key, "–")), record.allowed[key]]
        for key, value in record.sizes.items()
    ]
    note = f"The best of {len(record.runs)} runs under the scenario's own agents."
    if record.bound and record.bound == record.bound and cost is not None:
        gap = round((cost - record.bound) / abs(record.bound), 3) + 0.0
        note += (
            f" Its total cost is {gap:.1%} above the bound of {number(record.bound)}, which needs perfect foresight."
        )
    return Table("Sizes", ["", "chosen", "at the bound", "allowed"], rows, note, (0, 3))


def cost_figures(record: SizingRecord) -> Iterator[Figure]:
    """The total cost against each key."""
    runs = [run for run in record.runs if run.total_cost is not None]
    chosen = next(run for run in runs if run.values == record.sizes)
    for key, value in record.sizes.items():
        is_numeric = all(isinstance(run.values[key], int | float) for run in runs)
        within = [run for run in runs if set(run.missed) <= set(chosen.missed)]
        in_line = [run for run in within if run.values | {key: value} == record.sizes]
        groups = [
            [run for run in within if run not in in_line],
            [run for run in runs if run not in within],
            sorted(in_line, key=lambda run: run.values[key]) if is_numeric else in_line,
            [chosen],
        ]
        data = [
            {"type": "scatter", "name": name, **_points(group, key, is_numeric), **look}
            for (name, look), group in zip(_LOOKS.items(), groups, strict=True)
            if group
        ]
        layout = {"xaxis": {"title": {"text": plain(key)}}, "yaxis": {"title": {"text": "total cost"}}, "height": 340}
        # A design that serves little load can cost a hundred times more, and would flatten the others.
        costs, best = [run.total_cost or 0 for run in runs], chosen.total_cost or 0
        if best > 0 and max(costs) > 2 * best:
            layout["yaxis"] = {"title": {"text": "total cost"}, "range": [0.95 * min(costs), 1.6 * best]}
        yield Figure(f"Cost against {key}", data, layout)


def _points(runs: list[SizingRun], key: str, is_numeric: bool) -> dict[str, list[Any]]:
    return {
        "x": [run.values[key] if is_numeric else plain(_text(run.values[key])) for run in runs],
        "y": [run.total_cost for run in runs],
        "hovertext": ["<br>".join(plain(f"{k}: {_text(v)}") for k, v in run.values.items()) for run in runs],
    }


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.1f}" if abs(value) >= 100 else f"{value:.4g}"
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
