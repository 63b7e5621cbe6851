"""Numbers as people read them, in the terminal and on a page."""

import math

from cosim.report.titles import idle
from cosim.results.summary import Summary

_NOT_RELATIVE = (
    "stored_change_kwh",
    "stored_heat_change_kwh",
    "vm_min_pu",
    "vm_max_pu",
    "balance_error_kwh",
    "diverged_steps",
    "fallbacks",
    "renewable_share",
)
_HEADLINE = (
    "total_cost",
    "adjusted_cost",
    "cost",
    "demand_cost",
    "vm_min_pu",
    "vm_max_pu",
    "plan_error_kw",
    "unserved_kwh",
    "discomfort_kh",
)


def number(value: float | None, name: str = "") -> str:
    """With as many decimals as a quantity of that name deserves."""
    if value is None or math.isnan(value):
        return "–"
    if value == math.inf and name.endswith("payback_years"):
        return "never"
    if name in ("renewable_share", "irr"):
        return f"{value:.1%}"
    if isinstance(value, int):
        return f"{value:,}"
    if (1e-4 if name.endswith(("_kwh", "_kw")) else 1e-9) < abs(value) < 0.01:
        return f"{value:.2g}"
    decimals = 4 if name.endswith(("_pu", "lcoe")) else 2 if abs(value) < 1000 else 1
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def change(value: float | None, reference: float | None, name: str = "") -> str:
    """From `reference` to `value`, relative to the size of `reference`. Empty where that says nothing."""
    if value is None or reference is None or name in _NOT_RELATIVE or not abs(reference) > 1e-6 or math.isnan(value):
        return ""
    return f"{round((value - reference) / abs(reference), 3) + 0.0:+.1%}"


def runs_of(summary: Summary) -> dict[str, dict[str, float | int | None]]:
    """The KPIs of the run, and of each of its baselines."""
    return {summary.name: summary.kpis} | {
        run.title + " " * (run.title == summary.name): run.kpis for run in summary.baselines
    }


def kpi_table(summary: Summary) -> tuple[list[str], list[list[str]]]:
    """The header and the rows of a run's KPIs, beside those of its first baseline."""
    header, baseline = ["KPI", summary.name], next(iter(summary.baselines), None)
    unused = idle(runs_of(summary).values())
    shown = {name: value for name, value in summary.kpis.items() if name not in unused}
    rows = [[name, number(value, name)] for name, value in shown.items()]
    if baseline:
        header += [baseline.title, "change"] + (["published"] if baseline.published else [])
        for row, (name, value) in zip(rows, shown.items(), strict=True):
            row += [number(baseline.kpis.get(name), name), change(value, baseline.kpis.get(name), name)]
            if baseline.published:
                row.append(f"{baseline.published[name]:+.0%}" if name in baseline.published else "")
    return header, rows


def baselines_table(summary: Summary) -> tuple[list[str], list[list[str]]] | None:
    """With several baselines, a row for each run."""
    if len(summary.baselines) < 2:
        return None
    runs = runs_of(summary).items()
    unused = idle(runs_of(summary).values()) | (set() if summary.network.get("buses") else {"vm_min_pu", "vm_max_pu"})
    shown = [name for name in _HEADLINE if name in summary.kpis and name not in unused]
    return ["run", *shown], [[title, *(number(kpis.get(name), name) for name in shown)] for title, kpis in runs]
