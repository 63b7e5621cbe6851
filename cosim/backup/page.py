"""The hours survived, as a table and a page."""

from typing import TYPE_CHECKING

import numpy as np

from cosim.clock import DAY, HOUR, Clock, format_duration
from cosim.report.page import Figure, Line, Notes, Section, Table, TimeChart
from cosim.report.publish import Page

if TYPE_CHECKING:
    import pandas as pd

TABLE = "survival"
_MARKS_H = (0.25, 0.5, 1, 2, 4, 8, 12, 24, 48, 72, 168, 336)


def share_lasting(hours: "pd.Series", at_least_h: float) -> float:
    """Of the starts whose answer is known."""
    return float((hours.dropna() >= at_least_h - 1e-9).mean())


def overview(hours: "pd.Series", clock: Clock, length: int) -> tuple[list[str], list[list[str]]]:
    """The header and the rows: for some lengths of an outage, the share of starts that last."""
    marks = [round(h * HOUR) for h in _MARKS_H if clock.step <= h * HOUR < length][-7:]
    shares = ((seconds, share_lasting(hours, seconds / HOUR)) for seconds in (*marks, length))
    return ["outage", "starts that last"], [[format_duration(s), "–" if np.isnan(x) else f"{x:.1%}"] for s, x in shares]


def summary_line(hours: "pd.Series", clock: Clock, length: int) -> str:
    known, longest = hours.dropna(), format_duration(length)
    if known.empty:
        return f"No load is shed before the run ends, and that is less than {longest} after each start."
    worst = f"{known.min():.4g} h at worst, from {clock.text(clock.seconds(known.idxmin()))}"
    found = f"all {longest}" if known.min() * HOUR >= length else f"{known.median():.4g} h in the median, and {worst}"
    left_out = f" The run ends too soon for {len(hours) - len(known):,} more." * (len(known) < len(hours))
    return f"From {len(known):,} starts, the site lasts {found}.{left_out}"


def survival_page(hours: "pd.Series", name: str, clock: Clock, length: int, critical: list[str]) -> Page:
    lengths_h = np.unique([0, *hours.dropna(), length / HOUR])
    curve = {"x": lengths_h, "y": [100 * share_lasting(hours, h) for h in lengths_h], "line": {"shape": "vh"}}
    axes = {"xaxis": _titled("length of the outage (h)"), "yaxis": _titled("% of starts") | {"range": [0, 102]}}
    sections: list[Section | None] = [
        Notes("Warnings", hours.attrs["warnings"]) if hours.attrs["warnings"] else None,
        _by_day(hours, clock, length) if clock.duration >= 7 * DAY and clock.step < DAY else None,
        TimeChart("Hours survived by start time", "h", [Line("hours survived", clock.step, hours.to_numpy(), "min")]),
        Figure("Share of starts that last", [curve | {"mode": "lines", "fill": "tozeroy"}], axes),
        Table("By the length of the outage", *overview(hours, clock, length)),
    ]
    kept = f"Only {', '.join(critical)} stays on." if critical else "All loads stay on."
    lead = [summary_line(hours, clock, length), f"Each outage runs under the local rules until load is shed. {kept}"]
    rows = [{"time": time.isoformat(), "hours": None if np.isnan(h) else h} for time, h in hours.items()]
    return Page(f"Survival of {name}", lead, [*filter(None, sections)], {TABLE: rows}, clock)


def _by_day(hours: "pd.Series", clock: Clock, length: int) -> Figure:
    """The worst start in each local hour."""
    local = hours.tz_convert(clock.zone)
    worst = local.groupby([local.index.hour, local.index.strftime("%Y-%m-%d")]).min().unstack()
    scale = {"colorscale": "Viridis", "zmin": 0, "zmax": length / HOUR, "colorbar": _titled("h")}
    hover = {"hovertemplate": "%{x|%Y-%m-%d}, %{y}:00: %{z} h<extra></extra>"}
    cells = {"type": "heatmap", "x": list(worst.columns), "y": worst.index.tolist(), "z": worst.to_numpy()}
    return Figure(
        "Hours survived by day and hour", [cells | scale | hover], {"yaxis": _titled("local hour of the start")}
    )


def _titled(text: str) -> dict[str, object]:
    return {"title": {"text": text}}
