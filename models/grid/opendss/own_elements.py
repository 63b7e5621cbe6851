"""A feeder's loads, generators, PV systems and stores: their shapes as series, and the devices that they become."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from cosim.clock import HOUR, Array
from cosim.errors import listing
from cosim.series.series import ZERO, Constant, Series, Steps
from models.grid.as_devices import Groups, load_entry, plant_entry, store_entry
from models.grid.opendss.engine import each
from models.grid.opendss.model import CONSTANT_POWER, Element
from models.grid.opendss.topology import Topology

_FIXED, _VARIABLE = 1, 0
_HOLDS_THE_VOLTAGE = 3
_IRRADIANCE_POINTS = 61


@dataclass(frozen=True)
class Found:
    element: Element
    bus: int
    nodes: list[int]
    """Its phases, from 1 to 3."""
    title: str
    """Its name as a device."""
    entry: dict[str, Any] | None
    """None for one that only OpenDSS can run."""
    stand_in: tuple[str, ...] = ()
    """The commands that put a load of constant power in its place."""

    def replaced(self) -> "Found":
        return replace(
            self, element=replace(self.element, name=f"load.{self.title.replace(':', '_of_')}", irradiance=None)
        )


class OwnElements:
    """It changes the irradiance of the PV systems in `dss`."""

    def __init__(self, dss: Any, topology: Topology, groups: Groups, notes: list[str]) -> None:
        self._dss, self._topology, self._groups, self._notes = dss, topology, groups, notes
        self._shapes: dict[str, tuple[Series, Series | None, bool]] = {}

    def __iter__(self) -> Iterator[Found]:
        dss = self._dss
        for name in each(dss.Loads):
            factor = dss.Solution.LoadMult() if dss.Loads.Status() == _VARIABLE else 1
            shape = "" if dss.Loads.Status() == _FIXED else dss.Loads.Yearly() or dss.Loads.Daily()
            kva, found = complex(dss.Loads.kW(), dss.Loads.kvar()), self._place("load", "load", name)
            p_kw, q_kvar = self._shaped(kva, factor, shape)
            yield found(Element(f"load.{name}", p_kw, q_kvar, p_kw.bounds()[1] > 0), load_entry(p_kw, q_kvar), False)
        for name in each(dss.Generators):
            fixed, rating_kva = self._text("status").startswith("f"), dss.Generators.kVARated()
            kva, found = (
                complex(dss.Generators.kW(), dss.Generators.kvar()),
                self._place("generator", "generator", name),
            )
            holds, shape = dss.Generators.Model() == _HOLDS_THE_VOLTAGE, "" if fixed else self._shape()
            # OpenDSS gives a generator's present power, with the multiplier in it.
            p_kw, q_kvar = (series.scaled(-1) for series in self._shaped(kva, 1, shape))
            entry = plant_entry("renewable", p_kw, q_kvar, np.nan if holds else rating_kva)
            yield found(Element(f"generator.{name}", p_kw, q_kvar), entry, not holds)
        yield from map(self._pv_system, list(each(dss.PVsystems)))
        yield from map(self._store, list(each(dss.Storages)))

    def _pv_system(self, name: str) -> Found:
        dss = self._dss
        dss.PVsystems.Name(name)
        found, own, rating_kva = (
            self._place("pvsystem", "pv", name),
            dss.PVsystems.Irradiance(),
            dss.PVsystems.kVARated(),
        )
        if self._text("tyearly") or self._text("tdaily"):
            self._notes.append(f"has a shape for the temperature of pvsystem.{name}, which is left out")
        irradiance = self._shaped(own, 1, self._shape())[0]
        levels, powers = np.linspace(0, irradiance.bounds()[1], _IRRADIANCE_POINTS), []
        for level in levels:
            dss.Text.Command(f"pvsystem.{name}.irradiance={level}")
            dss.PVsystems.Name(name)
            powers.append(complex(dss.PVsystems.kW(), dss.PVsystems.kvar()))
        fed_kw, fed_kvar = np.real(powers), np.imag(powers)
        p_kw, q_kvar = (irradiance.map(partial(_between, levels, -fed)) for fed in (fed_kw, fed_kvar))
        rising = np.flatnonzero(np.diff(fed_kw, append=np.inf) + np.diff(fed_kw, prepend=fed_kw[0]) > 0)
        controlled = any(self._has(kind) for kind in ("invcontrol", "expcontrol"))
        element = Element(f"pvsystem.{name}", p_kw, q_kvar, irradiance=(fed_kw[rising], levels[rising]))
        return found(element, None if controlled else plant_entry("pv", p_kw, q_kvar, rating_kva), True)

    def _store(self, name: str) -> Found:
        self._dss.Storages.Name(name)
        found, powers = self._place("storage", "storage", name), self._dss.CktElement.Powers()
        p_kw, q_kvar = Constant(powers[::2].sum()), Constant(powers[1::2].sum())
        entry = store_entry(p_kw, q_kvar)
        idle = self._text("state").startswith("i")
        if self._groups.changes(f"storage:{name}").get("kind", "battery" if idle else None) == "battery":
            keys = {"capacity_kwh": "kwhrated", "max_kw": "kwrated", "inverter_kva": "kva", "soc": "%stored"}
            keys |= {"soc_min": "%reserve", "charge_efficiency": "%effcharge", "discharge_efficiency": "%effdischarge"}
            entry = {key: float(self._text(own)) / (100 if "%" in own else 1) for key, own in keys.items()}
            entry |= {"kind": "battery", "standby_kw": max(p_kw.value, 0) if idle else 0}
        return found(Element(f"storage.{name}", p_kw, q_kvar), entry, True)

    def _place(self, kind: str, group: str, name: str) -> Any:
        """Notes where the active element stands, since reading a shape makes another one active."""
        (bus, nodes), title = self._topology.terminals()[0], f"{group}:{name}"
        stand_in: tuple[str, ...] = ()
        if kind != "load":
            terminals = " ".join(f"{key}={self._text(key)}" for key in ("phases", "bus1", "conn", "kv"))
            stand_in = (f"disable {kind}.{name}", f"new load.{group}_of_{name} {terminals} {CONSTANT_POWER}")

        def found(element: Element, entry: dict[str, Any] | None, is_replaced: bool) -> Found:
            return Found(element, bus, [n for n in nodes if 1 <= n <= 3], title, entry, stand_in if is_replaced else ())

        return found

    def _shaped(self, kva: complex, factor: float, name: str) -> tuple[Series, Series]:
        if not name:
            return Constant(kva.real * factor), Constant(kva.imag * factor)
        if name not in self._shapes:
            self._shapes[name] = self._read_shape(name)
        p, q, actual = self._shapes[name]
        if actual:
            return p, q or (p.scaled(kva.imag / kva.real) if kva.real else ZERO)
        return p.scaled(kva.real * factor), (q or p).scaled(kva.imag * factor)

    def _read_shape(self, name: str) -> tuple[Series, Series | None, bool]:
        """Each point holds for the interval that it ends, and the shape repeats."""
        shape = self._dss.LoadShape
        shape.Name(name)
        p, q = np.array(shape.PMult()), np.array(shape.QMult())
        ends = np.arange(1, len(p) + 1) * shape.SInterval() if shape.SInterval() else np.array(shape.TimeArray()) * HOUR
        if len(ends) != len(p) or not len(p) or ends[-1] <= 0 or (np.diff(ends) < 0).any():
            raise ValueError(f"loadshape.{name} has no points, or hours that do not rise")
        edges = np.round(np.append(0, ends), 3)
        lasting = np.diff(edges) > 0
        edges = np.append(0, edges[1:][lasting])
        reactive = Steps(edges, q[lasting], repeat=True) if len(q) == len(p) and (len(q) > 1 or q.any()) else None
        return Steps(edges, p[lasting], repeat=True), reactive, bool(shape.UseActual())

    def _shape(self) -> str:
        return self._text("yearly") or self._text("daily")

    def _text(self, key: str) -> str:
        return str(self._dss.Properties.Value(key)).lower()

    def _has(self, kind: str) -> bool:
        self._dss.Basic.SetActiveClass(kind)
        return bool(self._dss.ActiveClass.Count())


def _between(levels: Array, values: Array, at: Array) -> Array:
    return np.interp(at, levels, values)


def note_shapes_of_sources(dss: Any, notes: list[str]) -> None:
    shaped = [name for name in each(dss.Vsources) if dss.Properties.Value("yearly") or dss.Properties.Value("daily")]
    if shaped:
        notes.append(f"has a shape for the source {listing(shaped)}, which is left out; give it as `grid.vm_pu`")
