"""One plan as rows, as a table for the terminal, and as a page of charts."""

import math
from typing import TYPE_CHECKING, Any

from cosim.clock import Clock
from cosim.report.page import Figure, plain
from cosim.report.publish import Page

if TYPE_CHECKING:
    import pandas as pd

_MOST_LINES = 12
_FIRST = ("p_kw", "soc", "per_kwh")
_TITLES = {"p_kw": "Power", "soc": "Storage", "per_kwh": "Prices"}


def plan_rows(frame: "pd.DataFrame", clock: Clock) -> list[dict[str, Any]]:
    """For each step: its `time` and `end` in the scenario's zone, and all columns."""
    edges = [time.isoformat() for time in _edges(frame, clock)]
    return [
        {"time": start, "end": end}
        | {name: value + 0.0 if math.isfinite(value) else None for name, value in row.items()}
        for start, end, row in zip(edges, edges[1:], frame.to_dict("records"), strict=False)
    ]


def plan_table(frame: "pd.DataFrame", clock: Clock) -> tuple[list[str], list[list[str]]]:
    """The powers, the states of charge and the buying price."""
    shown = [name for name in frame if name.endswith((".p_kw", ".soc", ".buy_per_kwh"))] or list(frame)
    rows = zip(_edges(frame, clock), frame[shown].to_numpy().tolist(), strict=False)
    return ["time", *shown], [[f"{t:%Y-%m-%d %H:%M}", *(f"{round(v, 3) + 0.0:g}" for v in row)] for t, row in rows]


def plan_page(frame: "pd.DataFrame", name: str, clock: Clock) -> Page:
    """A chart for each attribute, with the components that move the most."""
    times = [f"{time:%Y-%m-%d %H:%M:%S}" for time in _edges(frame, clock)]
    by_attribute: dict[str, list[str]] = {attribute: [] for attribute in _FIRST}
    for column in frame.abs().max().sort_values(ascending=False, kind="stable").index:
        by_attribute.setdefault("per_kwh" if column.startswith("market.") else column.rpartition(".")[2], []).append(
            column
        )
    figures = []
    for attribute, columns in by_attribute.items():
        lines = [_line(column, frame[column].tolist(), times) for column in columns[:_MOST_LINES]]
        if frame[columns].abs().gt(1e-9).any(axis=None):
            note = f"The largest {_MOST_LINES} of {len(columns)}." if len(columns) > _MOST_LINES else ""
            layout = {"yaxis": {"title": {"text": plain(attribute)}}, "showlegend": True, "height": 300}
            layout["xaxis"] = {"range": [times[0], times[-1]]}
            figures.append(Figure(_TITLES.get(attribute, attribute), lines, layout, note))
    lead = [f"From {clock.text(0)}. Power is positive when it is drawn.", *frame.attrs["warnings"]]
    return Page(f"{name}: the plan of {frame.attrs['agent']}", lead, figures, {"plan": plan_rows(frame, clock)})


def _line(column: str, values: list[float], times: list[str]) -> dict[str, Any]:
    """A state holds at the start of a step, and anything else all through it."""
    line = {"name": plain(column), "x": times, "mode": "lines"}
    if column.endswith((".soc", "_m3", "_c", "_kwh")) and not column.endswith("per_kwh"):
        return line | {"x": times[:-1], "y": values}
    return line | {"y": [*values, values[-1]], "line": {"shape": "hv"}}


def _edges(frame: "pd.DataFrame", clock: Clock) -> list["pd.Timestamp"]:
    return [*frame.index.tz_convert(clock.zone), frame.attrs["end"]]
