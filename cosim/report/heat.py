"""The charts of heat: each circuit's balance, and the buildings' temperatures in their bands."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from itertools import cycle

import numpy as np

from cosim.clock import Array
from cosim.report.page import Line, TimeChart
from cosim.results.records import Recorded
from cosim.results.summary import CircuitEntry, Summary

CHARTED = {"heat_kw", "cold_kw", "dumped_heat_kw", "unserved_heat_kw", "indoor_c", "min_c", "max_c"}
CHARTED |= {"fuel_kwh", "discomfort_kh", "discomfort_cost"}
"""The records that need no further chart where a site has heat circuits."""
HIDDEN_SETPOINTS = ("yields", "min_c", "max_c")

_MOST_CHARTS = 4
_MOST_LINES = 8
_GREY, _RED = "#9aa5b1", "#d1242f"
_DRAWN = ["#2f6fb0", "#6fa3d6", "#4bb3c4", "#27497a"]
_FED = ["#e9a23b", "#c8553d", "#a9795a", "#f2cc60"]
_STORED = ["#3a9d70", "#84c9a3"]

LineOf = Callable[..., Line]
"""Takes a table, an attribute, the line's name, and a function that makes one value of each row."""


def heat_charts(line: LineOf, summary: Summary, tables: Sequence[Recorded]) -> Iterator[TimeChart]:
    """With many circuits or buildings, one chart for all."""
    circuits = {f"Circuit {name}": circuit for name, circuit in summary.circuits.items()}
    if len(circuits) > _MOST_CHARTS:
        heat, cold = ([name for each in circuits.values() for name in getattr(each, key)] for key in ("heat", "cold"))
        circuits = {f"All {len(circuits)} circuits": CircuitEntry(heat=heat, cold=cold)}
    for title, circuit in circuits.items():
        yield TimeChart(title, "kW", list(_balance(line, circuit, tables)), note="Drawn above zero, fed in below.")
    names = {name for circuit in summary.circuits.values() for name in (*circuit.heat, *circuit.cold)}
    having = [each for each in tables if "indoor_c" in each.attributes and each.table.names[0] in names]
    buildings = [name for each in having for name in each.table.names]
    for name in buildings if len(buildings) <= _MOST_CHARTS else ():
        yield TimeChart(f"Temperature of {name}", "°C", list(_temperatures(line, [name], tables)))
    if len(buildings) > _MOST_CHARTS:
        yield TimeChart(
            f"Temperatures of {len(buildings)} buildings", "°C", list(_temperatures(line, buildings, tables))
        )


def _balance(line: LineOf, circuit: CircuitEntry, tables: Sequence[Recorded]) -> Iterator[Line]:
    is_few = len(circuit.heat) + len(circuit.cold) <= _MOST_LINES
    drawn, fed, stored = cycle(_DRAWN), cycle(_FED), cycle(_STORED)
    for attribute, names in (("heat_kw", circuit.heat), ("cold_kw", circuit.cold)):
        for recorded, columns in _columns(tables, attribute, names):
            for part in [[column] for column in columns] if is_few else [columns]:
                name = recorded.table.names[part[0]] if len(part) == 1 else f"{recorded.table.kind} ({len(part)})"
                flow = line(recorded, attribute, name, _across(np.nansum, part), style="stack")
                draws, feeds = (flow.values > 1e-6).any(), (flow.values < -1e-6).any()
                yield replace(flow, colour=next(stored if draws and feeds else fed if feeds else drawn))
    extras = {"dumped_heat_kw": ("dumped", "stack", _GREY), "unserved_heat_kw": ("not served", "line", _RED)}
    for attribute, (name, style, colour) in extras.items():
        for recorded, columns in _columns(tables, attribute, circuit.heat):
            label = f"{name}: {recorded.table.kind}"
            extra = line(recorded, attribute, label, _across(np.nansum, columns), style=style, colour=colour)
            if (extra.values > 1e-6).any():
                yield extra


def _temperatures(line: LineOf, names: Sequence[str], tables: Sequence[Recorded]) -> Iterator[Line]:
    ends: dict[str, Callable[..., Array]] = {"coldest": np.min, "mean": np.mean, "warmest": np.max}
    ends = {"indoors": np.min} if len(names) == 1 else ends
    for attribute, outer in (("min_c", np.fmin), ("max_c", np.fmax)):
        for recorded, columns in _columns(tables, attribute, names):
            if not np.isnan(
                (band := line(recorded, attribute, attribute, _across(outer.reduce, columns))).values
            ).all():
                yield replace(band, colour=_GREY)
    for recorded, columns in _columns(tables, "indoor_c", names):
        for (label, end), colour in zip(ends.items(), (_DRAWN[0], _STORED[0], _FED[1]), strict=False):
            yield replace(line(recorded, "indoor_c", label, _across(end, columns)), colour=colour)


def _columns(
    tables: Sequence[Recorded], attribute: str, names: Collection[str]
) -> Iterator[tuple[Recorded, list[int]]]:
    """Each table that has the attribute for some of the named devices, with their columns."""
    names = set(names)
    for recorded in (each for each in tables if attribute in each.attributes):
        if columns := [column for column, name in enumerate(recorded.table.names) if name in names]:
            yield recorded, columns


def _across(reduce: Callable[..., Array], columns: list[int]) -> Callable[[Array], Array]:
    return lambda rows: reduce(rows[:, columns], axis=1)
