"""The charts of a run over time."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import cycle, filterfalse
from typing import Any

import numpy as np

from cosim.clock import Array, Clock, format_duration
from cosim.elements import PHASE_VOLTAGES, PHASES
from cosim.report.bill import billed_peaks
from cosim.report.heat import CHARTED, HIDDEN_SETPOINTS, heat_charts
from cosim.report.page import Line, TimeChart
from cosim.report.voltage_profile import PHASE_COLOURS
from cosim.results.journal import SETPOINT
from cosim.results.records import Recorded
from cosim.results.summary import Summary

_MOST_VALUES = 40_000  # of one line: a year in quarter-hours fits
_MOST_LINES = 8
_TRANSFER = re.compile(r".+_to_.+_kw")
_INK, _GREY = "#1f2933", "#9aa5b1"
_SHADES = {
    "load": ["#2f6fb0", "#6fa3d6", "#4bb3c4", "#27497a", "#a5c6e8"],
    "renewable": ["#e9a23b", "#f2cc60", "#c77d1a"],
    "generator": ["#c8553d", "#a9795a", "#e38b78"],
    "storage": ["#3a9d70", "#84c9a3", "#27694b"],
}
_TOLD_AND_DONE = [("#9cc3ec", "#27497a"), ("#f2cc60", "#a35d08"), ("#84c9a3", "#1d5a3e"), ("#e9a797", "#96301b")]
_FORGONE = {"curtailed_kw": "renewables curtailed", "reduced_kw": "load curtailed", "unserved_kw": "load not served"}
_BOOKKEEPING = {
    "p_kw",
    "q_kvar",
    "cost",
    "demand_kw",
    "available_kw",
    "running",
    "starts",
    "co2_kg",
    "missed_kwh",
    *_FORGONE,
}


def time_charts(summary: Summary, tables: Sequence[Recorded]) -> list[TimeChart]:
    tables = [recorded for recorded in tables if recorded.parts]
    return [chart for chart in _charts(_SeriesReader(summary.clock), summary, tables) if chart.lines]


def overlaid_charts(runs: Mapping[str, tuple[Summary, Sequence[Recorded]]]) -> list[TimeChart]:
    """Runs of one span, by their labels, with a line for each in every chart."""
    lines: dict[tuple[str, str], list[Line]] = {}
    for label, (summary, tables) in runs.items():
        for chart, line in _telling_lines(_SeriesReader(summary.clock), label, [r for r in tables if r.parts]):
            lines.setdefault(chart, []).append(line)
    return [TimeChart(title, unit, drawn) for (title, unit), drawn in lines.items() if _unless_zero(drawn)]


def recorded_line(tables: Sequence[Recorded], name: str, attribute: str, label: str, clock: Clock) -> Line | None:
    for recorded in tables:
        if attribute in recorded.attributes and name in recorded.table.names:
            return _SeriesReader(clock).line(recorded, attribute, label, _column(recorded.table.names.index(name)))
    return None


class _SeriesReader:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock

    def line(
        self,
        recorded: Recorded,
        attribute: str,
        name: str,
        across: Callable[[Array], Array],
        where: str | None = None,
        **look: Any,
    ) -> Line:
        """`across` makes one value of a step's row. Steps are merged where there are too many.

        With `where`, only the components count that have a value in that record.
        """
        table, count = recorded.table, self._clock.count(recorded.table.step)
        step = table.step * -(-count // _MOST_VALUES)
        size, extreme = (
            self._clock.count(step) + table.states,
            {"min": np.fmin, "max": np.fmax}.get(look.get("style", "")),
        )
        values, sums, counts = np.full(size, np.nan), np.zeros(size), np.zeros(size)
        for times, columns in recorded.chunks(self._clock, [attribute, where] if where else [attribute]):
            rows = np.where(np.isnan(columns[where]), np.nan, columns[attribute]) if where else columns[attribute]
            row, bins = across(rows), times // step
            if table.states:
                stamped = (times % step == 0) | (times == self._clock.duration)
                values[-(-times[stamped] // step)] = row[stamped]
            elif extreme:
                extreme.at(values, bins, row)
            else:
                known = ~np.isnan(row)
                sums += np.bincount(bins[known], row[known], size)
                counts += np.bincount(bins[known], minlength=size)
        np.divide(sums, counts, out=values, where=counts > 0)
        return Line(name, step, values, **({"style": "state"} if table.states else look))

    def each(self, tables: Sequence[Recorded], attribute: str, total: bool, **look: Any) -> list[Line]:
        """A line for each component, or where there are many, the total or the mean of each kind."""
        tables = [recorded for recorded in tables if attribute in recorded.attributes]
        if sum(len(recorded.table.names) for recorded in tables) > _MOST_LINES:
            across = _total if total else _mean
            names = [_name_of(recorded, total, tables) for recorded in tables]
            return [self.line(r, attribute, name, across, **look) for r, name in zip(tables, names, strict=True)]
        return [
            self.line(recorded, attribute, name, _column(position), **look)
            for recorded in tables
            for position, name in enumerate(recorded.table.names)
        ]

    def transfers(self, recorded: Recorded) -> list[Line]:
        """The largest of the records that are named like `north_to_south_kw`. There may be thousands."""
        sizes = dict.fromkeys(filter(_TRANSFER.fullmatch, recorded.attributes), 0.0)
        for _, columns in recorded.chunks(self._clock, list(sizes)) if sizes else ():
            for attribute, values in columns.items():
                sizes[attribute] += float(np.nansum(np.abs(values)))
        largest = sorted(sizes, key=lambda attribute: -sizes[attribute])[:_MOST_LINES]
        return [self.line(recorded, name, name, lambda rows: np.nansum(rows, axis=1)) for name in largest]


def _charts(read: _SeriesReader, summary: Summary, tables: Sequence[Recorded]) -> Iterator[TimeChart]:
    def of(*roles: str) -> list[Recorded]:
        return [recorded for recorded in tables if recorded.table.role in roles]

    def of_grid(attribute: str, name: str, **look: Any) -> list[Line]:
        return [read.line(recorded, attribute, name, _total, **look) for recorded in of("grid")]

    def limit(name: str, sign: int = 1) -> dict[str, float]:
        return {} if (value := summary.limits[name]) is None else {name: sign * value}

    devices = [recorded for role in _SHADES for recorded in of(role)]
    network = of_grid("own_kw", "network's own", style="stack") + of_grid("losses_kw", "losses", style="stack")
    stack = [*_stack(read, devices), *(replace(line, colour=_GREY) for line in _unless_zero(network))]
    note = "Drawn above zero, fed in below. Drag to zoom all charts; double-click to see the whole run."
    exchange = of_grid("p_kw", "grid exchange", colour=_INK)
    bounds = [line for own in exchange for line in billed_peaks(summary, own.step)]
    for name, side in (("max_import_kw", _total), ("max_export_kw", lambda rows: -_total(rows))):
        bounds += [read.line(r, name, name, side, colour=_GREY) for r in of("grid") if name in r.attributes]
    yield TimeChart(
        "Power balance", "kW", stack + exchange + bounds, limit("max_import_kw") | limit("max_export_kw", -1), note
    )
    prices = of_grid("buy_per_kwh", "buy") + of_grid("sell_per_kwh", "sell")
    yield TimeChart("Prices", "per kWh", prices if _unless_zero(prices) else [])

    components = devices + of("none")
    yield from heat_charts(read.line, summary, components)
    shown = _BOOKKEEPING | set(CHARTED if summary.circuits else ())
    for attribute in _attributes(components):
        if attribute not in shown and not attribute.startswith(SETPOINT):
            lines = read.each(components, attribute, total=attribute.endswith("_kw"))
            title = "Storage" if attribute == "soc" else f"Devices: {attribute}"
            yield TimeChart(title, attribute, lines if attribute == "soc" else _unless_zero(lines))
    hidden = {f"Setpoints: {key}" for key in (HIDDEN_SETPOINTS if summary.circuits else ())}
    yield from (chart for chart in _setpoint_charts(read, components) if chart.title not in hidden)
    forgone = [
        read.line(recorded, attribute, f"{text}: {recorded.table.kind or 'network'}", _total)
        for attribute, text in _FORGONE.items()
        for recorded in (*devices, *of("grid"))
        if attribute in recorded.attributes
    ]
    if any("reserve_short_kw" in recorded.attributes for recorded in of("grid")):
        forgone += of_grid("reserve_short_kw", "reserve that lacks")
    yield TimeChart("Curtailed and unserved", "kW", _unless_zero(forgone))

    recording = (recorded for recorded in of("grid") if "frequency_hz" in recorded.attributes)
    frequency = [read.line(recorded, "frequency_hz", "island", lambda rows: rows[:, 0]) for recorded in recording]
    moves = [line for line in frequency if np.fmax.reduce(line.values) - np.fmin.reduce(line.values) > 1e-6]
    yield TimeChart("Frequency", "Hz", moves)
    if of("bus"):
        band = of_grid("vm_max_pu", "highest bus", style="max") + of_grid("vm_min_pu", "lowest bus", style="min")
        by_phase = [line for recorded in of("bus") for line in _phase_lines(read, recorded)]
        yield TimeChart("Voltages", "pu", by_phase or band, limit("vm_max_pu") | limit("vm_min_pu"))
        if by_phase:
            yield TimeChart("Unbalance", "%", of_grid("max_unbalance_percent", "most unbalanced bus", style="max"))
    if of("branch"):
        loading = of_grid("max_loading_percent", "most loaded line or transformer", style="max")
        yield TimeChart("Loading", "%", loading, limit("max_loading_percent"))
    at_the_top = {agent.kind for agent in summary.agents if agent.parent is None}
    for kind in dict.fromkeys(recorded.table.kind for recorded in of("agent")):
        team = [recorded for recorded in of("agent") if recorded.table.kind == kind]
        yield from _agent_charts(read, kind, team, exchange if kind in at_the_top else [])


def _setpoint_charts(read: _SeriesReader, tables: Sequence[Recorded]) -> Iterator[TimeChart]:
    """What devices were told, beside what they did. A total is over the devices that were told something then."""
    for record in (attribute for attribute in _attributes(tables) if attribute.startswith(SETPOINT)):
        key, lines = record.removeprefix(SETPOINT), []
        told = [recorded for recorded in tables if record in recorded.attributes]
        is_total = sum(len(recorded.table.names) for recorded in told) > _MOST_LINES // 2
        colours, summed = cycle(_TOLD_AND_DONE), _total if key.endswith(("_kw", "_kvar")) else _mean
        for recorded in told:
            each = {name: _column(position) for position, name in enumerate(recorded.table.names)}
            for name, across in ({_name_of(recorded, summed is _total, told): summed} if is_total else each).items():
                light, dark = next(colours)
                if not np.isnan(
                    (line := read.line(recorded, record, f"{name}: told", across, colour=light)).values
                ).all():
                    lines.append(line)
                    if key in recorded.attributes:
                        where = record if is_total else None
                        lines.append(read.line(recorded, key, f"{name}: done", across, where, colour=dark))
        yield TimeChart(f"Setpoints: {key}", key, _unless_zero(lines) and lines)


def _phase_lines(read: _SeriesReader, buses: Recorded) -> Iterator[Line]:
    for phase, attribute, colour in zip(PHASES, PHASE_VOLTAGES, PHASE_COLOURS, strict=True):
        for name, style, extreme in (("highest", "max", np.fmax), ("lowest", "min", np.fmin)):
            if attribute in buses.attributes:
                across = partial(extreme.reduce, axis=1)
                yield read.line(buses, attribute, f"phase {phase}, {name} bus", across, style=style, colour=colour)


def _telling_lines(
    read: _SeriesReader, label: str, tables: Sequence[Recorded]
) -> Iterator[tuple[tuple[str, str], Line]]:
    """What sets one run apart from another, each line with its chart's title and unit."""
    roles = {recorded.table.role for recorded in tables}
    for grid in (recorded for recorded in tables if recorded.table.role == "grid"):
        yield ("Grid exchange", "kW"), read.line(grid, "p_kw", label, _total)
        yield ("Buying price", "per kWh"), read.line(grid, "buy_per_kwh", label, _total)
        if "bus" in roles:
            yield ("Lowest voltage", "pu"), read.line(grid, "vm_min_pu", label, _total, style="min")
            yield ("Highest voltage", "pu"), read.line(grid, "vm_max_pu", label, _total, style="max")
        if "branch" in roles:
            yield ("Highest loading", "%"), read.line(grid, "max_loading_percent", label, _total, style="max")
    states = [recorded for recorded in tables if recorded.table.states]
    for attribute in _attributes(states):
        for line in read.each(states, attribute, total=False):
            yield (f"{line.name}: {attribute}", attribute), replace(line, name=label)


def _stack(read: _SeriesReader, devices: Sequence[Recorded]) -> list[Line]:
    """Each role has a colour, in shades."""
    flows = [recorded for recorded in devices if not recorded.table.states]
    lines = read.each(flows, "p_kw", total=True, style="stack")
    roles = [r.table.role for r in flows for _ in (r.table.names if len(lines) > len(flows) else "1")]
    shades = {role: cycle(colours) for role, colours in _SHADES.items()}
    return [replace(line, colour=next(shades[role])) for line, role in zip(lines, roles, strict=True)]


def _agent_charts(read: _SeriesReader, kind: str, tables: list[Recorded], exchange: list[Line]) -> Iterator[TimeChart]:
    """What the agents of one kind record: all powers in one chart, and anything else in a chart of its own."""
    powers: list[Line] = []
    yield TimeChart(f"{kind}: transfers", "kW", [line for recorded in tables for line in read.transfers(recorded)])
    for attribute in filterfalse(_TRANSFER.fullmatch, _attributes(tables)):
        lines = read.each(tables, attribute, total=attribute.endswith("_kw"))
        if attribute.endswith("_kw"):
            powers += [replace(line, name=f"{line.name}: {attribute}") for line in lines]
        else:
            yield TimeChart(f"{kind}: {attribute}", attribute, lines)
    if powers:
        yield TimeChart(f"{kind}: powers", "kW", powers + exchange)


def _attributes(tables: Sequence[Recorded]) -> list[str]:
    return list(dict.fromkeys(attribute for recorded in tables for attribute in recorded.attributes))


def _name_of(recorded: Recorded, total: bool, beside: Sequence[Recorded]) -> str:
    table = recorded.table
    if len(table.names) == 1:
        return table.names[0]
    step = f", every {format_duration(table.step)}" if sum(r.table.kind == table.kind for r in beside) > 1 else ""
    return f"{table.kind} ({'' if total else 'mean of '}{len(table.names)}{step})"


def _unless_zero(lines: list[Line]) -> list[Line]:
    return [line for line in lines if (np.abs(line.values) > 1e-6).any()]


def _column(position: int) -> Callable[[Array], Array]:
    return lambda rows: rows[:, position]


def _total(rows: Array) -> Array:
    return np.where(np.isnan(rows).all(axis=1), np.nan, np.nansum(rows, axis=1))


def _mean(rows: Array) -> Array:
    return _total(rows) / np.maximum((~np.isnan(rows)).sum(axis=1), 1)
