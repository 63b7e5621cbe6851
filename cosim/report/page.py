"""A page made of sections. Every text in it is escaped, since names come from users."""

import base64
import html
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, ClassVar, Literal

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined

from cosim.clock import Array, Clock

_ASSETS = Path(__file__).with_name("assets")


@dataclass(frozen=True)
class Line:
    """Values at equal steps from the start of the run."""

    name: str
    step: int
    values: Array
    style: Literal["line", "stack", "state", "min", "max"] = "line"
    """`state` is joined from stamp to stamp. `min` and `max` keep their extremes when the chart is zoomed out."""
    colour: str | None = None


@dataclass(frozen=True)
class TimeChart:
    """All time charts of a page zoom together."""

    macro: ClassVar[str] = "time_chart"
    title: str
    unit: str
    lines: Sequence[Line]
    limits: Mapping[str, float] = field(default_factory=dict)
    note: str = ""


@dataclass(frozen=True)
class PlanSlider:
    """Plans, of which a slider lays one over what happened."""

    macro: ClassVar[str] = "plan_slider"
    title: str
    lines: Sequence[Line]
    """What happened."""
    labels: Sequence[str]
    edges: Sequence[Array]
    """Those of each plan's steps."""
    courses: Sequence[Array]
    """For each line, the values of all plans, one plan after another."""
    note: str = ""


@dataclass(frozen=True)
class Figure:
    """Any Plotly figure, as its `data` and `layout`. Pass users' text in it through `plain`."""

    macro: ClassVar[str] = "figure"
    title: str
    data: Sequence[Mapping[str, Any]]
    layout: Mapping[str, Any] = field(default_factory=dict)
    note: str = ""


@dataclass(frozen=True)
class Table:
    macro: ClassVar[str] = "table"
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    text_columns: Sequence[int] = (0,)
    """The others hold numbers, and are set to the right."""


@dataclass(frozen=True)
class Notes:
    macro: ClassVar[str] = "notes"
    title: str
    lines: Sequence[str]
    note: str = ""


@dataclass(frozen=True)
class Shape:
    """An SVG element."""

    tag: str
    attributes: Mapping[str, object]
    text: str = ""
    tooltip: str = ""


@dataclass(frozen=True)
class Drawing:
    macro: ClassVar[str] = "drawing"
    title: str
    width: float
    height: float
    shapes: Sequence[Shape]
    legend: Mapping[str, str] = field(default_factory=dict)
    """The colour of each label."""
    note: str = ""


Section = TimeChart | PlanSlider | Figure | Table | Notes | Drawing


def plain(text: str) -> str:
    """Plotly reads tags in its texts. This keeps a user's text as it is."""
    return html.escape(text, quote=False).replace("%{", "%&#123;")


def render_page(
    title: str, lead: Sequence[str], sections: Sequence[Section], clock: Clock | None = None, reloads: bool = False
) -> str:
    """`lead` holds the lines under the title. A page with time charts needs their `clock`.

    A page that `reloads` does so every few seconds, since a later one is to take its place.
    """
    data: dict[str, Any] = {"charts": {}, "figures": {}, "plans": {}}
    for index, section in enumerate(sections):
        if isinstance(section, TimeChart):
            limits = {plain(name): value for name, value in section.limits.items()}
            data["charts"][index] = {
                "unit": plain(section.unit),
                "limits": limits,
                "lines": [*map(_line, section.lines)],
            }
        elif isinstance(section, PlanSlider):
            data["plans"][index] = _plans(section)
        elif isinstance(section, Figure):
            data["figures"][index] = {"data": section.data, "layout": section.layout}
    if clock:
        # One offset for the whole run, since an axis cannot show an hour twice.
        start = clock.start.astimezone(clock.zone)
        offset = start.isoformat()[19:].replace("+00:00", "")
        data |= {"start": start.replace(tzinfo=None).isoformat(), "duration": clock.duration, "zone": f"UTC{offset}"}
    # NaN is valid in a script, though not in JSON; no `<` may be left to close the script.
    script = json.dumps(data, default=lambda value: value.tolist()).replace("<", "\\u003c")
    template = _environment().get_template("page.html")
    return template.render(title=title, lead=lead, sections=sections, data=script, reloads=reloads, plotly=_plotly())


def _plans(slider: PlanSlider) -> dict[str, Any]:
    return {
        "lines": [*map(_line, slider.lines)],
        "labels": slider.labels,
        "steps": [len(edges) - 1 for edges in slider.edges],
        "edges": _packed(np.concatenate(slider.edges), "<f8"),
        "courses": [*map(_packed, slider.courses)],
    }


def _packed(values: Array, kind: str = "<f4") -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def _line(line: Line) -> dict[str, Any]:
    values = _packed(line.values)
    return {"name": plain(line.name), "step": line.step, "style": line.style, "colour": line.colour, "values": values}


@cache
def _environment() -> Environment:
    loader = FileSystemLoader(_ASSETS)
    return Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)


def _plotly() -> str:
    """Read from its package without importing that, which is slow."""
    package = find_spec("plotly")
    assert package and package.origin
    return (Path(package.origin).parent / "package_data" / "plotly.min.js").read_text(encoding="utf-8")
