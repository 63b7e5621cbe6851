"""`report.html`, the page of one run."""

from collections.abc import Mapping, Sequence

from cosim.clock import format_duration
from cosim.report.bill import bill_sections
from cosim.report.devices import devices_table, year_maps
from cosim.report.figures import baselines_table, kpi_table, runs_of
from cosim.report.hierarchy import hierarchy_drawing
from cosim.report.investment import investment_sections
from cosim.report.members import member_sections
from cosim.report.network import network_drawing
from cosim.report.page import Notes, Section, Table, render_page
from cosim.report.plans import plan_sliders
from cosim.report.rounds import round_figures
from cosim.report.sizing import cost_figures, sizes_table
from cosim.report.time_charts import time_charts
from cosim.report.titles import leading, title, unit, with_unit
from cosim.report.voltage_profile import voltage_profile
from cosim.report.wires import wires_drawing
from cosim.results.kpis import ALL_MEANINGS
from cosim.results.plans import KeptPlans
from cosim.results.records import Recorded
from cosim.results.summary import WRITER, Summary


def render(summary: Summary, tables: Sequence[Recorded], plans: Mapping[str, KeptPlans]) -> str:
    clock = summary.clock
    span = f"{clock.text(0)} to {clock.text(clock.duration)}, in steps of {format_duration(clock.step)}"
    lead = [summary.description, f"{span} · {WRITER} {summary.versions[WRITER]}"]
    first, further = _kpi_tables(summary)
    stopped = Notes("This run did not reach its end", [summary.error or ""], "The figures cover what it did.")
    if is_running := summary.status == "partial" and summary.error is None:
        stopped = Notes("This run had not ended when the page was made", [], "It reloads by itself until the run ends.")
    files = [reading.split(": ", 1) for reading in summary.readings[:100]]
    sections: list[Section | None] = [
        stopped if summary.status == "partial" else None,
        sizes_table(summary) if summary.sizing else None,
        first,
        Table("Beside the baselines", [*map(with_unit, runs[0])], runs[1])
        if (runs := baselines_table(summary))
        else None,
        Notes("Warnings", summary.warnings, "" if summary.warnings else "None."),
        *investment_sections(summary, tables),
        *(cost_figures(summary.sizing) if summary.sizing else ()),
        *bill_sections(summary, tables),
        *member_sections(summary),
        devices_table(summary, tables),
        Table("Data files", ["file", "as read, before any scale"], files, text_columns=(0, 1)) if files else None,
        *time_charts(summary, tables),
        *year_maps(summary, tables),
        *round_figures(plans, clock),
        *plan_sliders(plans, tables, clock),
        voltage_profile(summary, tables),
        network_drawing(summary, tables),
        hierarchy_drawing(summary),
        wires_drawing(summary),
        further,
    ]
    return render_page(summary.name, [*filter(None, lead)], [*filter(None, sections)], clock, is_running)


def _kpi_tables(summary: Summary) -> tuple[Table, Table]:
    """The few that matter, and the others."""
    (_, *columns), table = kpi_table(summary)
    header = ["", columns[0], "", *columns[1:], "", ""]
    rows = {kpi: [title(kpi), own, unit(kpi), *beside, ALL_MEANINGS.get(kpi, ""), kpi] for kpi, own, *beside in table}
    first = [rows.pop(kpi) for kpi in leading(runs_of(summary).values(), bool(summary.network.get("buses")))]
    texts = (0, 2, len(header) - 2, len(header) - 1)
    return Table("KPIs", header, first, "", texts), Table("Further KPIs", header, [*rows.values()], "", texts)
