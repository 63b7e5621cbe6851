"""The members in a report: their bills, and who gains and who loses against the first baseline."""

import numpy as np

from cosim.clock import Array
from cosim.report.page import Figure, Section, Table, plain
from cosim.results.summary import Summary

_HEADINGS = {
    "import_kwh": "import (kWh)",
    "export_kwh": "export (kWh)",
    "shared_in_kwh": "shared in (kWh)",
    "shared_out_kwh": "shared out (kWh)",
}
_MOST_ROWS = 40
_GAIN, _LOSS = "#3a9d70", "#c8553d"
_CENT = 0.005


def member_sections(summary: Summary) -> list[Section]:
    """Tables of the bills and the energies, after a chart of the gains if a baseline has the same members."""
    if summary.bills is None:
        return []
    names, sections = summary.bills.names, list[Section]()
    columns = {key: np.array(values) for key, values in summary.bills.columns.items()}
    columns["sales"] = -columns["sales"]
    columns = {key: values for key, values in columns.items() if key == "total" or np.abs(values).max() >= _CENT}
    energies = {heading: columns.pop(key) for key, heading in _HEADINGS.items() if key in columns}
    order = np.argsort(-columns["total"], kind="stable") if len(names) > _MOST_ROWS else np.arange(len(names))
    if baseline := next((run for run in summary.baselines if run.bills and set(run.bills.names) & set(names)), None):
        assert baseline.bills
        totals = dict(zip(baseline.bills.names, baseline.bills.columns["total"], strict=True))
        before = np.array([totals.get(name, np.nan) for name in names])
        columns |= {f"total, {baseline.title}": before, "gain": before - columns["total"]}
        order = np.argsort(-columns["gain"], kind="stable")
        sections.append(_gains([names[n] for n in order], columns["gain"][order], baseline.title))
    half, note = _MOST_ROWS // 2, ""
    if len(names) > _MOST_ROWS:
        order = np.concatenate([order[:half], order[-half:]])
        note = f"The {half} at each end, of {len(names)}. `result.bills` and the export have all."
    for title, table in (("Members' bills", columns), ("Members' energy", energies)):
        rows = [[names[n], *(_amount(values[n]) for values in table.values())] for n in order]
        rows.append(["all", *(_amount(np.nansum(values)) for values in table.values())])
        sections += [Table(title, ["member", *table], rows, note)] if table else []
    return sections


def _gains(names: list[str], gains: Array, baseline: str) -> Figure:
    known = np.flatnonzero(~np.isnan(gains))
    bars = {"type": "bar", "x": [plain(names[n]) for n in known], "y": gains[known].tolist()}
    bars["marker"] = {"color": [_GAIN if gain > 0 else _LOSS for gain in gains[known]]}
    layout = {"xaxis": {"type": "category", "title": {"text": "member"}}, "yaxis": {"title": {"text": "lower bill"}}}
    note = (
        f"Against the baseline “{baseline}”: {np.count_nonzero(gains >= _CENT)} of {len(known)} pay less, and "
        f"{np.count_nonzero(gains <= -_CENT)} pay more. Wear, fuel and what is left in the stores are on no bill."
    )
    return Figure("Who gains and who loses", [bars], layout, note)


def _amount(amount: float) -> str:
    return "–" if np.isnan(amount) else f"{round(amount, 2) + 0.0:,.2f}"
