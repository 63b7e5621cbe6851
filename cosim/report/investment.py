"""An investment in a report: the figures for the client, the bills before and after, and the cash flow."""

from collections.abc import Iterator, Sequence

import numpy as np

from cosim.billing.capital import YEAR_H
from cosim.billing.cash_flow import PARTS, CashFlow
from cosim.clock import DAY, HOUR
from cosim.report.figures import number
from cosim.report.page import Figure, Section, Table, plain
from cosim.report.titles import title, unit
from cosim.results.bill import monthly_bills
from cosim.results.records import Recorded
from cosim.results.summary import Comparison, Summary

_COMPARED = ("investment", "running_cost_per_year", "npc", "lcoe", "renewable_share")
_RETURNS = ("payback_years", "discounted_payback_years", "irr")
_COLOURS = {"investment": "#27497a", "replacement": "#e9a23b", "running": "#9aa5b1", "salvage": "#3a9d70"}
_INK = "#1f2933"


def investment_sections(summary: Summary, tables: Sequence[Recorded]) -> Iterator[Section]:
    """Nothing for a run without an `investment`."""
    if "investment" not in summary.kpis:
        return
    baseline = next(iter(summary.baselines), None)
    yield _figures(summary, baseline)
    if baseline and len(baseline.bill) > 1:
        yield from _bills(summary, tables, baseline)
    if summary.cash_flow:
        yield from _cash_flow(summary.cash_flow, baseline)


def _figures(summary: Summary, baseline: Comparison | None) -> Table:
    own, before = summary.kpis, [baseline.kpis] if baseline else []
    rows = [
        [title(kpi), *(number(run.get(kpi), kpi) for run in (own, *before)), unit(kpi)]
        for kpi in _COMPARED
        if kpi in own
    ]
    if baseline and baseline.saving_per_year is not None:
        rows.append(["Saving per year", number(baseline.saving_per_year), "", ""])
        rows += [[title(kpi), number(own[kpi], kpi), "", unit(kpi)] for kpi in _RETURNS if kpi in own]
    duration_s, note = summary.duration_s, ""
    if duration_s != YEAR_H * HOUR:
        note = f"A year counts as {YEAR_H * HOUR / duration_s:.4g} times this run of {duration_s / DAY:.4g} days."
    header = ["", summary.name, *([baseline.title] if baseline else []), ""]
    return Table("Investment", header, rows, note, (0, len(header) - 1))


def _bills(summary: Summary, tables: Sequence[Recorded], baseline: Comparison) -> Iterator[Figure]:
    runs = (
        (baseline.title, baseline.bill, _COLOURS["running"]),
        (summary.name, monthly_bills(summary, tables), "#2f6fb0"),
    )
    bars = [
        {"type": "bar", "name": plain(name), "x": [m.month for m in months], "y": [m.total for m in months]}
        | {"marker": {"color": colour}}
        for name, months, colour in runs
    ]
    if any(month.total for _, months, _ in runs for month in months):
        yield Figure("Bills before and after", bars, {"xaxis": {"type": "category"}, "hovermode": "x unified"})


def _cash_flow(flow: CashFlow, baseline: Comparison | None) -> Iterator[Section]:
    years = list(range(len(flow.total)))
    columns = {part: getattr(flow, part) for part in PARTS}
    bars = [
        {"type": "bar", "name": part, "x": years, "y": columns[part], "marker": {"color": colour}}
        for part, colour in _COLOURS.items()
        if any(columns[part])
    ]
    axes = {"xaxis": {"title": {"text": "year"}}, "hovermode": "x unified", "showlegend": True}
    yield Figure("Costs by year", bars, axes | {"barmode": "relative"}, "Undiscounted.")
    if baseline and baseline.cash_flow:
        savings = flow.savings(baseline.cash_flow)
        columns["saving"] = savings.tolist()
        lines = [
            {
                "type": "scatter",
                "name": name,
                "x": years,
                "y": np.cumsum(amounts),
                "line": {"color": _INK, "dash": dash},
            }
            for name, amounts, dash in (
                ("undiscounted", savings, "dot"),
                ("discounted", flow.discounted(savings), "solid"),
            )
        ]
        note = f"Against “{baseline.title}”. The investment has paid back where a line crosses 0."
        yield Figure("Savings so far", lines, axes, note)
    rows = [[str(year), *(f"{round(amounts[year]):,}" for amounts in columns.values())] for year in years]
    yield Table("Cash flow", ["year", *columns], rows)
