"""A result in a notebook: its KPIs as a table, and the charts of its report as one Plotly figure."""

from collections.abc import Iterator, Sequence
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from cosim.clock import Array, Clock
from cosim.report.figures import kpi_table
from cosim.report.page import Line, TimeChart, plain
from cosim.results.summary import Summary
from cosim.series.series import Steps

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_MOST_WARNINGS = 12
_CHART_PX = 260


def kpis_html(summary: Summary) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    header, rows = kpi_table(summary)
    notes = summary.warnings[:_MOST_WARNINGS]
    if len(summary.warnings) > _MOST_WARNINGS:
        notes.append(f"... and {len(summary.warnings) - _MOST_WARNINGS} more in `warnings`")
    if summary.status != "complete":
        notes.insert(0, f"This run did not reach its end: {summary.error or 'it was stopped'}")
    table = f"<table><thead>{row(header, 'th')}</thead><tbody>{''.join(row(r, 'td') for r in rows)}</tbody></table>"
    return table + "".join(f"<p>{escape(note)}</p>" for note in notes)


def figure(charts: Sequence[TimeChart], clock: Clock) -> "Figure":
    """The charts one above the other, on one time axis."""
    from plotly.colors import qualitative
    from plotly.subplots import make_subplots

    rows, titles = max(len(charts), 1), [plain(chart.title) for chart in charts]
    drawn = make_subplots(rows, 1, shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.2 / rows)
    for row, chart in enumerate(charts, 1):
        legend = "legend" if row == 1 else f"legend{row}"
        for number, line in enumerate(chart.lines):
            colour = line.colour or qualitative.T10[number % len(qualitative.T10)]
            for trace in _traces(line, chart, clock, colour):
                drawn.add_scatter(**trace, legend=legend, legendgroup=f"{row}.{number}", row=row, col=1)
        for name, value in chart.limits.items():
            dashed = {"color": "#c8553d", "width": 1, "dash": "dash"}
            ends = _stamps(np.array([0, clock.duration]), clock)
            drawn.add_scatter(
                x=ends, y=[value] * 2, name=name, mode="lines", line=dashed, legend=legend, row=row, col=1
            )
        axis = drawn.get_subplot(row, 1).yaxis
        axis.title = plain(chart.unit)
        drawn.update_layout({legend: {"y": axis.domain[1], "yanchor": "top", "tracegroupgap": 0}})
    drawn.update_xaxes(title=f"UTC{clock.time(0).isoformat()[19:]}", row=rows, col=1)
    margin = {"l": 64, "t": 40, "b": 50}
    return drawn.update_layout(height=_CHART_PX * rows + 90, margin=margin, template="plotly_white", hovermode="x")


def _traces(line: Line, chart: TimeChart, clock: Clock, colour: str) -> Iterator[dict[str, Any]]:
    edges = clock.edges(line.step, 0, clock.count(line.step))
    look = {"name": plain(line.name), "mode": "lines", "line": {"color": colour, "width": 1.5, "shape": "hv"}}
    if line.style == "state":
        yield look | {"x": _stamps(edges, clock), "y": line.values, "line_shape": "linear"}
    elif line.style != "stack":
        yield look | {"x": _stamps(edges, clock), "y": _held(line.values)}
    else:
        # Areas stack only where they have the same stamps.
        finest = min(other.step for other in chart.lines)
        common = clock.edges(finest, 0, clock.count(finest))
        values = _held(Steps(edges, np.nan_to_num(line.values)).means(common))
        sides = {"drawn": np.maximum(values, 0), "fed": np.minimum(values, 0)}
        for count, side in enumerate([side for side, part in sides.items() if part.any()] or ["drawn"]):
            area = {"stackgroup": side, "line_width": 0, "showlegend": count == 0}
            yield look | area | {"x": _stamps(common, clock), "y": sides[side]}


def _held(means: Array) -> Array:
    """The last mean once more, to draw it up to the end of its step."""
    return np.append(means, means[-1])


def _stamps(seconds: Array, clock: Clock) -> Any:
    """At the offset of the start throughout, since an axis cannot show an hour twice."""
    return np.datetime64(clock.time(0).tz_localize(None), "s") + seconds.astype("timedelta64[s]")
