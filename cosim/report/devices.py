"""The devices in a report: their totals, and maps of a long run by day and hour."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from cosim.clock import DAY, HOUR, Array, Clock
from cosim.report.figures import number
from cosim.report.page import Figure, Table
from cosim.results.device_totals import COLUMNS, DeviceTotals
from cosim.results.records import Recorded
from cosim.results.summary import Summary

_HEADINGS = ("drawn (kWh)", "fed in (kWh)", "peak (kW)", "cost", "running (h)", "starts", "fuel (l)", "cycles")
_MOST_ROWS = 30
_LEAST_DAYS = 28
_MAPS = (
    # The title and unit, the role and record, its sign, and the colours.
    ("Load", "kW", "load", "p_kw", 1, "#2f6fb0"),
    ("Generators' output", "kW", "generator", "p_kw", -1, "#c8553d"),
    ("Mean state of charge", "soc", "storage", "soc", 1, "#27694b"),
    ("Renewables curtailed", "kW", "renewable", "curtailed_kw", 1, "#c77d1a"),
    ("Load not served", "kW", "load", "unserved_kw", 1, "#8464b8"),
    ("Import", "kW", "grid", "p_kw", 1, "#1f2933"),
)


def devices_table(summary: Summary, tables: Sequence[Recorded]) -> Table | None:
    """A row for each device, or where there are many, for each kind."""
    totals = DeviceTotals.of(tables, summary.clock, summary.capacities_kwh)
    kinds, columns = totals.kinds(), {column: totals.by_device(column) for column in COLUMNS}
    groups: dict[str, list[str]] = {}
    for name, kind in kinds.items():
        groups.setdefault(name if len(kinds) <= _MOST_ROWS else kind, []).append(name)
    shown = {column: heading for column, heading in zip(COLUMNS, _HEADINGS, strict=True) if columns[column]}
    rows = [
        [f"{label} ({len(names)})" if len(names) > 1 else names[0], *(_cell(c, columns[c], names) for c in shown)]
        for label, names in groups.items()
    ]
    note = "Of a kind's devices: the sum, the highest peak, and the mean cycles." if len(kinds) > _MOST_ROWS else ""
    return Table("Devices", ["", *shown.values()], rows, note) if rows else None


def _cell(column: str, by_device: Mapping[str, float], names: Sequence[str]) -> str:
    if not (values := [by_device[name] for name in names if name in by_device]):
        return ""
    value = max(values) if column == "peak_kw" else sum(values) / (len(values) if column == "cycles" else 1)
    return number(round(value) if column == "starts" else value, column)


def year_maps(summary: Summary, tables: Sequence[Recorded]) -> Iterator[Figure]:
    """For a run of four weeks or more, the main quantities by day and hour of the local clock."""
    import pandas as pd

    clock = summary.clock
    if clock.duration < _LEAST_DAYS * DAY:
        return
    edges = np.append(np.arange(0, clock.duration, HOUR), clock.duration)
    local = (clock.time(0) + pd.to_timedelta((edges[:-1] + edges[1:]) / 2, unit="s")).tz_localize(None)
    for title, unit, role, attribute, sign, colour in _MAPS:
        chosen = [r for r in tables if r.parts and r.table.role == role and attribute in r.attributes]
        hourly = sign * sum((_hourly_sum(recorded, attribute, clock, edges) for recorded in chosen), edges[1:] * 0.0)
        if not (hourly > 1e-6).any():
            continue
        if attribute == "soc":
            hourly /= sum(len(recorded.table.names) for recorded in chosen)
        cells = pd.Series(hourly.clip(0)).groupby([local.hour, local.normalize()]).mean().unstack().round(3)
        heatmap = {
            "type": "heatmap",
            "x": cells.columns.strftime("%Y-%m-%d").tolist(),
            "y": (cells.index + 0.5).tolist(),
            "z": cells.to_numpy(),
            "colorscale": [[0, "#f7f9fb"], [1, colour]],
            "colorbar": {"title": {"text": unit}, "thickness": 12},
            "hovertemplate": f"%{{x|%a %d %b}}: %{{z}} {unit}<extra></extra>",
        }
        layout = {"yaxis": {"title": {"text": "hour of the day"}, "dtick": 6, "range": [0, 24]}, "height": 280}
        yield Figure(f"{title} by day and hour", [heatmap], layout)


def _hourly_sum(recorded: Recorded, attribute: str, clock: Clock, edges: Array) -> Array:
    """The sum over a table's names, as a mean between `edges`. NaN where the run has not got to."""
    chunks = [(t, np.nansum(columns[attribute], axis=1)) for t, columns in recorded.chunks(clock, [attribute])]
    times, values = (np.concatenate(arrays) for arrays in zip(*chunks, strict=True))
    if recorded.table.states:
        values = (values[:-1] + values[1:]) / 2
    else:
        times = np.append(times, min(times[-1] + recorded.table.step, clock.duration))
    integral = np.interp(edges, times, np.append(0, np.cumsum(values * np.diff(times))), right=np.nan)
    return np.diff(integral) / np.diff(edges)
