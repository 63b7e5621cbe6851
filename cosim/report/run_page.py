"""`report.html`, the page of one run."""

from collections.abc import Mapping, Sequence

from cosim.clock import format_duration
from cosim.report.figures import baselines_table, kpi_table
from cosim.report.hierarchy import hierarchy_drawing
from cosim.report.network import network_drawing
from cosim.report.page import Notes, Section, Table, render_page
from cosim.report.plans import plan_sliders
from cosim.report.time_charts import time_charts
from cosim.results.kpis import MEANINGS, OF_AGENTS
from cosim.results.plans import KeptPlans
from cosim.results.records import Recorded
from cosim.results.summary import WRITER, Summary


def render(summary: Summary, tables: Sequence[Recorded], plans: Mapping[str, KeptPlans]) -> str:
    clock = summary.clock
    span = f"{clock.text(0)} to {clock.text(clock.duration)}, in steps of {format_duration(clock.step)}"
    lead = [summary.description, f"{span} · {WRITER} {summary.versions[WRITER]}"]
    header, rows = kpi_table(summary)
    explained = [[*row, (MEANINGS | OF_AGENTS).get(row[0], "")] for row in rows]
    stopped = Notes("This run did not reach its end", [summary.error or ""], "The figures cover what it did.")
    sections: list[Section | None] = [
        stopped if summary.status == "partial" else None,
        Table("KPIs", [*header, ""], explained, text_columns=(0, len(header))),
        Table("Beside the baselines", *runs) if (runs := baselines_table(summary)) else None,
        Notes("Warnings", summary.warnings, "" if summary.warnings else "None."),
        *time_charts(summary, tables),
        *plan_sliders(plans, tables, clock),
        network_drawing(summary, tables),
        hierarchy_drawing(summary),
    ]
    return render_page(summary.name, [*filter(None, lead)], [*filter(None, sections)], clock)
