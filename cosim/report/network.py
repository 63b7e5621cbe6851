"""The network, coloured by each bus's worst voltage and each branch's highest loading."""

from collections.abc import Sequence
from dataclasses import fields

import numpy as np

from cosim.clock import Array
from cosim.elements import PHASE_VOLTAGES, PHASES, Elements
from cosim.errors import listing
from cosim.report.page import Drawing, Shape
from cosim.report.trees import lay_out
from cosim.results.records import Recorded
from cosim.results.summary import Summary

_WIDTH, _MARGIN = 1090, 60
_LABELLED = 40
_SCALE = {
    "under half the way to its limit": "#3a9d70",
    "up to 80%": "#d9c23f",
    "close to its limit": "#e98a2b",
    "beyond its limit": "#c22f2f",
    "no value": "#b8c0c8",
}


def elements_of(summary: Summary) -> Elements:
    return Elements(**{own.name: summary.network[own.name] for own in fields(Elements) if own.name in summary.network})


def limits_of(summary: Summary, elements: Elements) -> list[Array]:
    """The lowest and the highest voltage of each bus, and the highest loading of each branch."""
    counts = {"vm_min_pu": elements.buses, "vm_max_pu": elements.buses, "max_loading_percent": elements.branches}
    return [np.zeros(len(each)) + summary.network.get(key, summary.limits[key] or 0) for key, each in counts.items()]


def network_drawing(summary: Summary, tables: Sequence[Recorded]) -> Drawing | None:
    devices: dict[int, list[str]] = {}
    for name, bus in summary.network["devices"].items():
        devices.setdefault(bus, []).append(name)
    elements = elements_of(summary)
    if not (count := len(elements.buses)):
        return None
    by_phase = {key: _extremes(summary, tables, "bus", key, count) for key in _recorded(tables, PHASE_VOLTAGES)}
    voltages = np.array(list(by_phase.values()) or [_extremes(summary, tables, "bus", "vm_pu", count)])
    lowest, highest = np.fmin.reduce(voltages[:, 0]), np.fmax.reduce(voltages[:, 1])
    _, loading = _extremes(summary, tables, "branch", "loading_percent", len(elements.branches))
    low, high, most = limits_of(summary, elements)
    middle = np.where((low < 1) & (high > 1), 1, (low + high) / 2)
    sag, swell = (middle - lowest) / (middle - low), (highest - middle) / (high - middle)
    points, height = _places(elements)
    radius = 8 if count <= _LABELLED else 4 if count <= 500 else 2

    def line(ends: Sequence[int], colour: str, width: float, tooltip: str = "") -> Shape:
        (x1, y1), (x2, y2) = points[list(ends)].tolist()
        return Shape(
            "line", {"x1": x1, "y1": y1, "x2": x2, "y2": y2, "stroke": colour, "stroke-width": width}, "", tooltip
        )

    shapes = [line(ends, _SCALE["no value"], 1.5) for ends in elements.couplers]
    for name, label, ends, percent, limit in zip(
        elements.branches, elements.labels[count:], elements.ends, loading, most, strict=True
    ):
        tooltip = f"{name} {label}: " + ("no value" if np.isnan(percent) else f"at most {percent:.1f}%")
        shapes.append(line(ends, _colour(percent / limit), radius * (0.5 if name.startswith("line") else 1), tooltip))
        if count <= _LABELLED and not np.isnan(percent):
            x, y = points[list(ends)].mean(axis=0)
            shapes.append(_text(x, y - 8, f"{percent:.0f}%", "minor"))
    for bus, (name, (x, y)) in enumerate(zip(elements.buses, points.tolist(), strict=True)):
        span = "no value" if np.isnan(lowest[bus]) else f"{lowest[bus]:.4f} to {highest[bus]:.4f} pu"
        for phase, (least, greatest) in zip(PHASES, by_phase.values(), strict=False):
            span += "" if np.isnan(least[bus]) else f"\nphase {phase}: {least[bus]:.4f} to {greatest[bus]:.4f} pu"
        tooltip = f"{name} {elements.labels[bus]}: {span}\n{listing(devices.get(bus, ()), 12)}"
        look = {"fill": _colour(max(sag[bus], swell[bus])), "stroke": "#1f2933", "stroke-width": radius / 8}
        if bus in elements.connections:
            side = radius + 2
            shapes.append(
                Shape(
                    "rect", {"x": x - side, "y": y - side, "width": 2 * side, "height": 2 * side, **look}, "", tooltip
                )
            )
        else:
            shapes.append(Shape("circle", {"cx": x, "cy": y, "r": radius, **look}, "", tooltip))
        if count <= _LABELLED:
            worst = lowest[bus] if sag[bus] > swell[bus] else highest[bus]
            shapes.append(_text(x, y - 14, (elements.labels[bus] or name)[:18], ""))
            shapes.append(_text(x, y + 22, "" if np.isnan(worst) else f"{worst:.3f}", "minor"))
    note = "Buses by their worst voltage, branches by their highest loading. A square is a grid connection."
    return Drawing("Network", _WIDTH, height, shapes, _SCALE, note)


def _recorded(tables: Sequence[Recorded], attributes: Sequence[str]) -> list[str]:
    return [key for key in attributes if any(each.table.role == "bus" and key in each.attributes for each in tables)]


def _extremes(
    summary: Summary, tables: Sequence[Recorded], role: str, attribute: str, count: int
) -> tuple[Array, Array]:
    lowest = highest = np.full(count, np.nan)
    for recorded in tables:
        if recorded.table.role == role:
            for _, columns in recorded.chunks(summary.clock, [attribute]):
                lowest = np.fmin(lowest, np.fmin.reduce(columns[attribute]))
                highest = np.fmax(highest, np.fmax.reduce(columns[attribute]))
    return lowest, highest


def _places(elements: Elements) -> tuple[Array, float]:
    """A small network is drawn as a tree from its grid connection, and a large one on its map if it has one."""
    points = np.array(elements.places or [(0.0, 0.0)])
    extent = np.ptp(points, axis=0)
    if len(elements.buses) > _LABELLED and extent.all():
        scale = min((_WIDTH - 2 * _MARGIN) / extent[0], 640 / extent[1])
        points = (points - (points[:, 0].mean(), points[:, 1].max())) * (scale, -scale)
        points[:, 0] += (_WIDTH - points[:, 0].min() - points[:, 0].max()) / 2
    else:
        points = np.array(_tree(elements), dtype=float)
        depth, rows = np.maximum(points.max(axis=0), 1)
        row_height = 62 if len(elements.buses) <= _LABELLED else min(24, 900 / rows)
        points = np.add(points * (min((_WIDTH - 2 * _MARGIN) / depth, 220), row_height), (_MARGIN, 0))
    return np.round(np.add(points, (0, 32)), 1), round(points[:, 1].max() + 64)


def _tree(elements: Elements) -> list[tuple[int, float]]:
    neighbours: dict[int, list[int]] = {bus: [] for bus in range(len(elements.buses))}
    for one, other in (*elements.ends, *elements.couplers):
        neighbours[one].append(other)
        neighbours[other].append(one)
    roots, children, reached = [], {}, set()
    for root in (*elements.connections, *neighbours):
        if root not in reached:
            roots.append(root)
            reached.add(root)
            queue = [root]
            for bus in queue:
                children[bus] = [other for other in dict.fromkeys(neighbours[bus]) if other not in reached]
                reached.update(children[bus])
                queue += children[bus]
    places = lay_out(roots, children)
    return [places[bus] for bus in neighbours]


def _colour(share: float) -> str:
    colours = list(_SCALE.values())
    return colours[-1] if np.isnan(share) else colours[int(np.searchsorted([0.5, 0.8, 1.002], share))]


def _text(x: float, y: float, text: str, style: str) -> Shape:
    return Shape("text", {"x": round(x, 1), "y": round(y, 1), "text-anchor": "middle", "class": style}, text)
