"""The bill in a report: by month and part, and its peaks over time."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np

from cosim.report.page import Figure, Line, Section, Table
from cosim.results.bill import PARTS, monthly_bills
from cosim.results.records import Recorded
from cosim.results.summary import Summary
from cosim.series.local_time import months_of

_COLOURS = {"energy": "#2f6fb0", "demand": "#c8553d", "fixed": "#9aa5b1", "sales": "#3a9d70"}
_PEAK_COLOURS = ("#c8553d", "#8464b8", "#d873ae", "#a9795a")


def bill_sections(summary: Summary, tables: Sequence[Recorded]) -> list[Section]:
    months = monthly_bills(summary, tables)
    parts = {part: [getattr(month, part) * (-1 if part == "sales" else 1) for month in months] for part in PARTS}
    used = [part for part in _COLOURS if np.abs(parts[part]).max() >= 0.005]
    if not used:
        return []
    names, peaks_kw = [month.month for month in months], _peaks_kw(summary)
    rows = [
        [name, *(_money(parts[part][n]) for part in (*used, "total")), *(_kw(kw[n]) for kw in peaks_kw.values())]
        for n, name in enumerate(names)
    ]
    header = ["month", *used, "total", *(f"peak {name} (kW)" for name in peaks_kw)]
    if len(months) == 1:
        return [Table("Bill", header, rows)]
    rows.append(["all", *(_money(sum(parts[part])) for part in (*used, "total")), *[""] * len(peaks_kw)])
    bars = [{"type": "bar", "name": p, "x": names, "y": parts[p], "marker": {"color": _COLOURS[p]}} for p in used]
    layout = {"barmode": "relative", "xaxis": {"type": "category"}, "hovermode": "x unified", "showlegend": True}
    return [Figure("Bill by month", bars, layout), Table("Bill", header, rows)]


def billed_peaks(summary: Summary, step: int) -> list[Line]:
    """For each demand charge, the peak that it bills in each month."""
    clock = summary.clock
    month = months_of(clock).edges.searchsorted(np.arange(clock.count(step)) * step, "right") - 1
    peaks = zip(_peaks_kw(summary).items(), cycle(_PEAK_COLOURS))
    return [Line(f"billed peak {name}", step, kw[month], "max", colour) for (name, kw), colour in peaks]


def _peaks_kw(summary: Summary) -> dict[str, np.ndarray]:
    """NaN in a month in which a charge bills nothing."""
    found: dict[str, np.ndarray] = {}
    for number, month in enumerate(summary.bill):
        for peak in (peak for peak in month.peaks if peak.kw):
            found.setdefault(peak.name, np.full(len(months_of(summary.clock).names), np.nan))[number] = peak.kw
    return found


def _money(amount: float) -> str:
    return f"{round(amount, 2) + 0.0:,.2f}"


def _kw(peak_kw: float) -> str:
    return "–" if np.isnan(peak_kw) else f"{peak_kw:,.1f}"
