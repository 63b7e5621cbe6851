"""The nominal power of a feeder's loads, generators, PV systems and stores over time, as OpenDSS works it out.

Each is moved to a stiff bus at its rated voltage, and the rest of the circuit is disabled. OpenDSS then applies its
own rules: growth, multipliers, load models, inverter curves, cut-in and cut-out, dispatch, fuel and stored energy.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from cosim.clock import HOUR, Array, Indices
from cosim.errors import listing
from cosim.grid import Phasors
from cosim.series.series import ZERO, Constant, Series, Steps
from models.grid.opendss.engine import enabled, run, select, value
from models.grid.opendss.shapes import LoadShape, ShapePeriod, Shapes

_KINDS = ("load", "generator", "pvsystem", "storage")
_KV = 1000.0
_PLAIN_MODEL = {"load": ("8",), "generator": ("3", "7")}
"""These get constant power. A ZIP load's weights need not add up to 1, 3 holds the voltage, and 7 needs no fuel."""
_PANEL_KW, _STORED_KWH = 2, 1
"""OpenDSS's numbers for these variables of a PV system and of a store."""
_MOST_VALUES = 50_000_000


class Nominal(NamedTuple):
    """What an element draws at 1 pu."""

    p_kw: Series
    q_kvar: Series
    panel_kw: Series = ZERO
    """Of a PV system: what its panels give while the inverter is on."""
    energy_kw: Series = ZERO
    """Of a store: the rise of its stored energy."""


class _ElementGroup(NamedTuple):
    """Elements that can be stepped together."""

    lengths_s: frozenset[float]
    """Of their shapes."""
    offset_s: float
    has_state: bool
    """What they do depends on stored energy or on the time of day, so they are stepped through the whole run."""
    can_restart: bool


def nominal_powers(dss: Any, shapes: Shapes, period: ShapePeriod) -> dict[str, Nominal]:
    """By the element's name, such as `load.671`. It leaves the circuit in `dss` unfit for a power flow."""
    bench = _StiffBus(dss, shapes, period)
    groups: dict[_ElementGroup | None, list[str]] = {}
    for name in bench.elements:
        groups.setdefault(None if name.startswith("load.") else bench.group_of(name), []).append(name)
    found: dict[str, Nominal] = {}
    for group, names in groups.items():
        bench.connect(names)
        found |= zip(names, bench.of_loads(names) if group is None else bench.stepped(names, group), strict=True)
    return found


class _StiffBus:
    def __init__(self, dss: Any, shapes: Shapes, period: ShapePeriod) -> None:
        self._dss, self._shapes, self._period = dss, shapes, period
        self.elements = [name for kind in _KINDS for name in enabled(dss, kind)]
        self._serial = itertools.count()
        self._connected: Sequence[str] = ()
        for name in self.elements:
            select(dss, name)
            phases, kind = dss.CktElement.NumPhases(), name.partition(".")[0]
            model = {"model": 1} if value(dss, "model") in _PLAIN_MODEL.get(kind, ()) else {}
            kv, bus = _KV * (np.sqrt(3) if phases in (2, 3) else 1), f"stiff{'.1' * phases}.0"
            run(dss, "edit", name, conn="wye", bus1=bus, kv=kv, vminpu=0.9, vmaxpu=1.1, **model)
            if kind in ("generator", "pvsystem", "storage"):
                run(dss, "edit", name, balanced="no")
        for name in (names := dss.Circuit.AllElementNames()):
            dss.Circuit.Disable(name)
        self._numbers = {name.lower(): number for number, name in enumerate(names)}
        source = {"basekv": _KV, "frequency": dss.Solution.Frequency(), "z1": "0 1e-6", "z0": "0 1e-6"}
        run(dss, "new", "vsource.stiff_bus", bus1="stiff", phases=1, **source)

    def connect(self, names: Sequence[str]) -> None:
        for name in self._connected:
            self._dss.Circuit.Disable(name)
        for name in names:
            self._dss.Circuit.Enable(name)
        self._connected = names

    def group_of(self, name: str) -> _ElementGroup:
        dss, mode, kind = self._dss, self._shapes.mode, name.partition(".")[0]
        select(dss, name)
        lengths_s = frozenset(shape.length_s for shape in self._shapes_of([name]))
        modes = {"pvsystem": ("duty", "yearly"), "generator": ("duty",)}.get(kind, ())
        offset_s = float(value(dss, "dutystart")) * HOUR if mode in modes and value(dss, mode) else 0
        keys = {"generator": ("dispvalue",), "storage": ("dischargetrigger", "chargetrigger")}.get(kind, ())
        is_dispatched = any(float(value(dss, key)) for key in keys)
        has_state = is_dispatched or kind == "storage" or (kind == "generator" and value(dss, "usefuel") == "yes")
        return _ElementGroup(lengths_s, offset_s, has_state, is_dispatched or bool(lengths_s))

    def of_loads(self, names: Sequence[str]) -> Iterator[Nominal]:
        """A load's power is linear in its shape, so three points tell all, and loads can share one series.

        The third is for a shape of actual values: where its `qmult` is 0, the load's power factor counts instead.
        """
        edges = np.arange(4.0) * HOUR
        self._follow(names, edges, lambda _: [np.array([1.0, 2, 2]), np.array([1.0, 2, 0])])
        first, second, third = np.array([self._step(*ends, self._numbers_of(names)) for ends in _pairs(edges)])
        slopes = _rounded(second - first)
        for name, slope, fixed, without_q in zip(names, slopes, _rounded(first - slopes), third.imag, strict=True):
            if (shape := self._shapes.of(name)) is None:
                yield Nominal(Constant(fixed.real), Constant(fixed.imag))
                continue
            q_kvar = _line(shape.reactive or shape.values, slope.imag, fixed.imag)
            if shape.reactive and abs(per_kw := (without_q - fixed.imag) / 2) > 1e-6 and shape.is_actual:
                own = shape.reactive.values
                q_kvar = Steps(shape.values.edges, np.where(own, own, per_kw * shape.values.values), repeat=True)
            yield Nominal(_line(shape.values, slope.real, fixed.real), q_kvar)

    def stepped(self, names: Sequence[str], group: _ElementGroup) -> Iterator[Nominal]:
        """Steps through one round of the shapes if the next would be the same, and else through the period."""
        period, length_s = self._period, max(group.lengths_s, default=HOUR)
        if not group.has_state and len(group.lengths_s) < 2 and length_s <= period.end - period.start:
            edges = self._prepare(names, group, 0, length_s)
            rows = self._run(names, group, edges)
            if np.allclose(rows[0], self._run(names, group, edges[:2])[0]):
                return _as_series(names, edges, rows, repeat=True)
            # An inverter starts between its cut-out and its cut-in. Every later round is like the second.
            later, rounds = (
                self._run(names, group, edges),
                range(int(period.start // length_s), int(period.end // length_s) + 1),
            )
            edges = np.append(rounds[0] * length_s, np.add.outer(np.multiply(rounds, length_s), edges[1:]))
            return _as_series(names, edges, np.concatenate([later if n else rows for n in rounds]), repeat=False)
        edges = self._prepare(names, group, 0, period.end)
        rows = self._run(names, group, edges)
        edges = edges[: len(rows) + 1]
        if period.start and not group.has_state:
            past = self._prepare(names, group, period.start, 0)
            edges, rows = np.append(past[:-1], edges), np.concatenate([self._run(names, group, past), rows])
        return _as_series(names, edges, rows, repeat=False)

    def _prepare(self, names: Sequence[str], group: _ElementGroup, start: float, end: float) -> Array:
        """Gives the edges of the steps between two moments, and the elements shapes with a point for each step."""
        offsets = {one: group.offset_s * one.name.startswith("loadshape.") for one in self._shapes_of(names)}
        step = self._period.step
        count = sum((end - start) / one.length_s * len(one.values.values) for one in offsets)
        if (count := count / max(len(offsets), 1) + group.has_state * (end - start) / step) * len(names) > _MOST_VALUES:
            raise ValueError(
                f"{listing(names, 3)} would need {count:,.0f} steps each, and the most in all is {_MOST_VALUES:,}; "
                "shorten the run, or lengthen its step or that of the shapes"
            )
        changes = [one.values.changes(start + by, end + by) - by for one, by in offsets.items()]
        edges = np.unique(
            np.concatenate([[start, end], np.arange(start, end, step) if group.has_state else [], *changes]).round(3)
        )

        def columns(shape: LoadShape) -> list[Array]:
            return [own.means(edges + offsets[shape]) for own in (shape.values, shape.reactive) if own]

        self._follow(names, edges - start, columns)
        return edges

    def _run(self, names: Sequence[str], group: _ElementGroup, edges: Array) -> Array:
        """For each step and element: its kW, its kvar, and the kW of its panels or the rise of its stored energy."""
        numbers = self._numbers_of(names)
        watched = [(place, name) for place, name in enumerate(names) if not name.startswith("generator.")]
        rows = np.zeros((len(edges) - 1, len(names), 3))

        def variables() -> list[float]:
            return [self._variable(name) for _, name in watched]

        places, is_store = [place for place, _ in watched], np.array([n.startswith("storage.") for _, n in watched])
        before = variables()
        for number, (start, end) in enumerate(_pairs(edges - edges[0])):
            rows[number, :, :2] = _rounded(self._step(start, end, numbers)).view(float).reshape(-1, 2)
            now = variables()
            rows[number, places, 2] = np.where(is_store, np.subtract(now, before) * HOUR / (end - start), now)
            if group.has_state and not group.can_restart and self._are_at_rest(names, rows[number]):
                return rows[: number + 1]
            before = now
        return rows

    def _are_at_rest(self, names: Sequence[str], row: Array) -> bool:
        return not any(row[place, 2 if name.startswith("storage.") else 0] for place, name in enumerate(names))

    def _variable(self, name: str) -> float:
        self._dss.Circuit.SetActiveElement(name)
        return float(self._dss.CktElement.Variablei(_STORED_KWH if name.startswith("storage.") else _PANEL_KW))

    def _step(self, start: float, end: float, numbers: Indices) -> Phasors:
        solution = self._dss.Solution
        solution.DblHour(start / HOUR)
        solution.StepSize(end - start)
        solution.Solve()
        return np.asarray(self._dss.Circuit.AllElementLosses()).view(complex)[numbers]

    def _follow(self, names: Sequence[str], edges: Array, columns: Callable[[LoadShape], Sequence[Array]]) -> None:
        """Gives the elements new shapes, with a point at the end of each step.

        A shape is not edited, since OpenDSS can then read past its arrays. It becomes one of actual values only
        after it is assigned, which would otherwise change the element's rated power.
        """
        dss, copies = (
            self._dss,
            {shape: f"{shape.name}_{next(self._serial)}_stepped" for shape in self._shapes_of(names)},
        )
        dss.Text.Command("set mode=snapshot")
        for shape, copy in copies.items():
            keys = (
                ("hour", "temp")
                if copy.startswith("tshape.")
                else ("hour", "mult", "qmult")[: 2 + bool(shape.reactive)]
            )
            texts = (" ".join(map(repr, column.tolist())) for column in (edges[1:] / HOUR, *columns(shape)))
            run(dss, "new", copy, npts=len(edges) - 1, interval=0, **dict(zip(keys, texts, strict=False)))
        for name, prefix in itertools.product(names, ("", "t")):
            if own := self._shapes.of(name, prefix):
                run(dss, "edit", name, **{prefix + self._shapes.mode: copies[own].partition(".")[2]})
            if own and name.startswith(("generator.", "pvsystem.")):
                run(dss, "edit", name, dutystart=0)
        for copy in (copy for shape, copy in copies.items() if shape.is_actual):
            run(dss, "edit", copy, useactual="yes")
        dss.Text.Command(f"set mode={self._shapes.mode} number=1 controlmode=off algorithm=normal")

    def _shapes_of(self, names: Sequence[str]) -> list[LoadShape]:
        shapes = (self._shapes.of(name, prefix) for name in names for prefix in ("", "t"))
        return list(dict.fromkeys(filter(None, shapes)))

    def _numbers_of(self, names: Sequence[str]) -> Indices:
        return np.array([self._numbers[name] for name in names])


def _pairs(edges: Array) -> Iterator[tuple[float, float]]:
    return zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)


def _rounded(kva: Phasors) -> Phasors:
    """Without the noise of the solution, so that a power of 0 is 0."""
    return np.round(kva, 7) + 0


def _line(series: Series, slope: float, fixed: float) -> Series:
    if not slope:
        return Constant(fixed)
    return series.scaled(slope).shifted(fixed if abs(fixed) > 1e-6 else 0)


def _as_series(names: Sequence[str], edges: Array, rows: Array, repeat: bool) -> Iterator[Nominal]:
    def series(values: Array) -> Series:
        return Constant(values[0]) if np.ptp(values) == 0 else Steps(edges, values, repeat)

    for name, (p_kw, q_kvar, own) in zip(names, rows.transpose(1, 2, 0), strict=True):
        if name.startswith("storage."):
            yield Nominal(series(p_kw), series(q_kvar), energy_kw=series(own))
        else:
            yield Nominal(series(p_kw), series(q_kvar), series(own * (p_kw != 0)))
