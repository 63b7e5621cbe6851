"""The voltage profile along the feeder, in the steps with the highest and the lowest voltage."""

import heapq
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from cosim.clock import Array
from cosim.elements import PHASE_VOLTAGES, PHASES, Elements
from cosim.report.network import elements_of, limits_of
from cosim.report.page import Figure, plain
from cosim.results.records import Recorded
from cosim.results.summary import Summary

PHASE_COLOURS = ("#1f6fb2", "#e98a2b", "#3a9d70")
_MOST_BUSES = 20_000


def voltage_profile(summary: Summary, tables: Sequence[Recorded]) -> Figure | None:
    recorded = next((each for each in tables if each.table.role == "bus"), None)
    if recorded is None or not 1 < len(recorded.table.names) <= _MOST_BUSES:
        return None
    elements, attributes = elements_of(summary), [key for key in PHASE_VOLTAGES if key in recorded.attributes]
    in_km = sum(elements.lengths_km) > 0
    distance, parents = _tree(elements, in_km)
    # One line for the whole tree: each bus is joined to the one that feeds it, and a gap follows.
    fed = np.flatnonzero(parents >= 0)
    path = np.column_stack([parents[fed], fed, np.full(len(fed), -1)]).ravel()
    names = [*(plain(elements.title(bus)) for bus in range(len(distance))), ""]
    lines: list[dict[str, Any]] = []
    for extreme, time, by_attribute in _extreme_steps(summary, recorded, attributes or ["vm_pu"]):
        for number, vm_pu in enumerate(by_attribute.values()):
            phase = f", phase {PHASES[number]}" if attributes else ""
            line = {"color": PHASE_COLOURS[number], "width": 1.5, "dash": "dot" if extreme == "lowest" else "solid"}
            lines.append(
                {"x": _along(distance, path), "y": _along(vm_pu, path), "text": [names[bus] for bus in path]}
                | {"name": f"{summary.clock.text(time)}{phase}", "mode": "lines", "line": line}
            )
    if not lines:
        return None
    low_pu, high_pu, _ = limits_of(summary, elements)
    style = {
        "type": "line",
        "xref": "paper",
        "x0": 0,
        "x1": 1,
        "line": {"color": "#c22f2f", "width": 1, "dash": "dash"},
    }
    shown = [y for line in lines for y in line["y"] if y is not None] or [1.0]
    near = (pu for pu in (np.median(low_pu), np.median(high_pu)) if min(shown) - 0.03 < pu < max(shown) + 0.03)
    layout = {
        "xaxis": {"title": {"text": f"{'km' if in_km else 'branches'} from the grid connection"}},
        "yaxis": {"title": {"text": "pu"}},
        "shapes": [style | {"y0": float(pu), "y1": float(pu)} for pu in near],
        "hovermode": "closest",
    }
    note = "Along the shortest path to each bus. Solid: the step with the highest voltage. Dotted: with the lowest."
    return Figure("Voltage profile", lines, layout, note)


def _extreme_steps(
    summary: Summary, recorded: Recorded, attributes: Sequence[str]
) -> Iterator[tuple[str, int, dict[str, Array]]]:
    """Among steps that are level on their extreme, as where the grid connection has it, the mean voltage decides."""
    found: dict[str, tuple[float, int, dict[str, Array]]] = {}
    for times, columns in recorded.chunks(summary.clock, attributes):
        vm_pu = np.hstack(list(columns.values()))
        mean_pu = np.nansum(vm_pu, axis=1) / np.maximum(np.isfinite(vm_pu).sum(axis=1), 1)
        for extreme, sign in (("highest", 1), ("lowest", -1)):
            scores = np.fmax.reduce(sign * vm_pu, axis=1, initial=-np.inf) + 1e-3 * sign * mean_pu
            if scores[row := int(scores.argmax())] > found.get(extreme, (-np.inf,))[0]:
                found[extreme] = (scores[row], int(times[row]), {key: each[row] for key, each in columns.items()})
    for extreme, (_, time, by_attribute) in found.items():
        if extreme == "highest" or time != found["highest"][1]:
            yield extreme, time, by_attribute


def _tree(elements: Elements, in_km: bool) -> tuple[Array, np.ndarray]:
    """Each bus's distance from a grid connection, and the bus before it on that path."""
    lengths = elements.lengths_km if in_km else [1.0] * len(elements.ends)
    opened = set(elements.open)
    closed = [(ends, km) for at, (ends, km) in enumerate(zip(elements.ends, lengths, strict=True)) if at not in opened]
    neighbours: dict[int, list[tuple[int, float]]] = {bus: [] for bus in range(len(elements.buses))}
    for (one, other), length in (*closed, *((ends, 0.0) for ends in elements.couplers)):
        neighbours[one].append((other, length))
        neighbours[other].append((one, length))
    distance, parents = np.full(len(neighbours), np.nan), np.full(len(neighbours), -1)
    queue = [(0.0, bus, -1) for bus in elements.connections]
    while queue:
        far, bus, parent = heapq.heappop(queue)
        if np.isnan(distance[bus]):
            distance[bus], parents[bus] = far, parent
            for other, length in neighbours[bus]:
                heapq.heappush(queue, (far + length, other, bus))
    return distance, parents


def _along(values: Array, path: np.ndarray) -> list[float | None]:
    return [None if np.isnan(value) else value for value in np.append(values, np.nan)[path].round(5).tolist()]
