"""A feeder's loads, generators, PV systems and stores: how each runs in the feeder, and the device that it becomes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cosim.series.series import Series, Steps
from models.grid.as_devices import Groups, load_entry, plant_entry, store_entry
from models.grid.opendss.engine import command, enabled, value
from models.grid.opendss.model import CONSTANT_POWER, Element, ShapedSource
from models.grid.opendss.nominal import Nominal, nominal_powers
from models.grid.opendss.shapes import ShapePeriod, Shapes
from models.grid.opendss.topology import Topology

_GROUPS = {"load": "load", "generator": "generator", "pvsystem": "pv", "storage": "storage"}
_HOLDS_THE_VOLTAGE = "3"
_TERMINALS = ("phases", "bus1", "conn", "kv")
_BATTERY = {"capacity_kwh": "kwhrated", "max_kw": "kwrated", "inverter_kva": "kva", "soc": "%stored"}
_BATTERY |= {"soc_min": "%reserve", "charge_efficiency": "%effcharge", "discharge_efficiency": "%effdischarge"}


class StandIn(NamedTuple):
    """What draws an element's power in OpenDSS. By default, the element itself."""

    commands: Sequence[str] = ()
    name: str = ""

    def put_for(self, element: Element) -> Element:
        return replace(element, name=self.name, irradiance=None) if self.name else element


_ITSELF = StandIn()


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
    in_feeder: StandIn = _ITSELF
    as_device: StandIn = _ITSELF
    warnings: Sequence[str] = ()
    """They hold while it stays in the feeder."""


def own_elements(dss: Any, topology: Topology, shapes: Shapes, period: ShapePeriod, groups: Groups) -> list[Found]:
    """Every element that draws or feeds a power of its own. It leaves the circuit in `dss` unfit for a power flow."""
    controlled, unfinished = _under_inverter_control(dss), dict[str, Callable[[Nominal], Found]]()
    readers: dict[str, Callable[[_Written, Nominal], Found]] = {"storage": partial(_store, groups)}
    readers |= {"load": _load, "generator": _generator, "pvsystem": _pv_system}
    for kind, group in _GROUPS.items():
        for name in enabled(dss, kind):
            (bus, nodes), title = topology.terminals()[0], f"{group}:{name.partition('.')[2]}"
            keys = dss.Element.AllPropertyNames() if kind != "load" else ()
            written = {key.lower(): value(dss, key) for key in keys}
            if kind == "pvsystem" and name in controlled:
                written["panel_kw"] = str(_panel_kw(dss))
            place = partial(Found, bus=bus, nodes=[node for node in nodes if 1 <= node <= 3], title=title)
            unfinished[name] = partial(readers[kind], _Written(name, written, name in controlled, place))
    nominal = nominal_powers(dss, shapes, period)
    return [finish(nominal[name]) for name, finish in unfinished.items()]


def shaped_sources(dss: Any, shapes: Shapes) -> list[ShapedSource]:
    """A shape is a source's voltage in per unit, or multiplies its current. Actual values are kV to ground, or A."""
    found = []
    for name in (name for kind in ("vsource", "isource") for name in enabled(dss, kind)):
        if (shape := shapes.of(name)) and name.startswith("isource."):
            found.append(ShapedSource(name, shape.values.scaled(1 if shape.is_actual else float(value(dss, "amps")))))
        elif shape:
            phases = dss.CktElement.NumPhases()
            base_kv = float(value(dss, "basekv")) / (2 * np.sin(np.pi / phases) if phases > 1 else 1)
            found.append(ShapedSource(name, shape.values.scaled(1 / base_kv if shape.is_actual else 1)))
    return found


class _Written(NamedTuple):
    """An element as the script leaves it."""

    name: str
    properties: dict[str, str]
    is_controlled: bool
    found: Callable[..., Found]

    def number(self, key: str) -> float:
        return float(self.properties[key])

    def as_constant_power(self) -> StandIn:
        return self._replaced_by("load", CONSTANT_POWER)

    def as_generator(self) -> StandIn:
        """It depends on the voltage as the inverter does."""
        own = self.properties
        model = 7 if (own["limitcurrent"], own["model"]) == ("yes", "1") else own["model"]
        same = " ".join(f"{key}={own[key]}" for key in ("vminpu", "vmaxpu", "balanced"))
        return self._replaced_by("generator", f"kw=0 kvar=0 status=fixed model={model} {same}")

    def _replaced_by(self, kind: str, settings: str) -> StandIn:
        name = f"{kind}.{self.name.replace('.', '_of_', 1)}"
        new = command("new", name, **{key: self.properties[key] for key in _TERMINALS})
        return StandIn((command("disable", self.name), f"{new} {settings}"), name)


def _load(written: _Written, nominal: Nominal) -> Found:
    p_kw, q_kvar = nominal[:2]
    return written.found(Element(written.name, p_kw, q_kvar, p_kw.bounds()[1] > 0), entry=load_entry(p_kw, q_kvar))


def _generator(written: _Written, nominal: Nominal) -> Found:
    element = Element(written.name, *nominal[:2])
    if written.properties["model"] == _HOLDS_THE_VOLTAGE:
        kept = " ".join(f"{key}={written.properties[key]}" for key in ("maxkvar", "minkvar"))
        return written.found(replace(element, kept=kept), entry=plant_entry("renewable", *nominal[:2], np.nan))
    entry = plant_entry("renewable", *nominal[:2], written.number("kva"))
    return written.found(element, entry=entry, as_device=written.as_constant_power())


def _pv_system(written: _Written, nominal: Nominal) -> Found:
    element, as_device = Element(written.name, *nominal[:2]), written.as_constant_power()
    if not written.is_controlled:
        entry = plant_entry("pv", *nominal[:2], written.number("kva"))
        return written.found(element, entry=entry, in_feeder=written.as_generator(), as_device=as_device)
    # Cut-in and cut-out are in the series, which is 0 while the inverter is off.
    thresholds = {key: min(written.number(key), 1e-6) for key in ("%cutin", "%cutout")}
    element = replace(element, irradiance=nominal.panel_kw.scaled(1 / (written.number("panel_kw") or np.inf)))
    in_feeder = StandIn([command("edit", written.name, **thresholds)])
    return written.found(element, entry=None, in_feeder=in_feeder, as_device=as_device)


def _store(groups: Groups, written: _Written, nominal: Nominal) -> Found:
    """One that never leaves its rest becomes a battery, and any other follows OpenDSS's dispatch."""
    (p_kw, q_kvar), name, warnings = nominal[:2], written.name, []
    rests = not any(nominal.energy_kw.bounds()) and written.properties["state"].startswith("i")
    within_kw = _within_its_energy(written, nominal)
    if within_kw is not p_kw:
        warnings.append(
            f"has {name}, which runs full or empty inside a step; OpenDSS keeps its power for all of that step. "
            "`as_devices` ends it in time"
        )
    if written.is_controlled:
        warnings.append(f"has an InvControl for {name}, which is not run on a store")
    entry = store_entry(within_kw, q_kvar)
    if groups.changes(name.replace(".", ":", 1)).get("kind", "battery" if rests else None) == "battery":
        entry = {key: written.number(own) / (100 if "%" in own else 1) for key, own in _BATTERY.items()}
        entry |= {"kind": "battery", "standby_kw": max(p_kw.bounds()[1], 0) if rests else 0}
    stand_ins = {"in_feeder": written.as_generator(), "as_device": written.as_constant_power()}
    return written.found(Element(name, p_kw, q_kvar), entry=entry, warnings=warnings, **stand_ins)


def _within_its_energy(written: _Written, nominal: Nominal) -> Series:
    """A store's power, cut in each step at whose end it is full or empty to what its energy has changed by."""
    if not isinstance(rise := nominal.energy_kw, Steps):
        return nominal.p_kw
    p_kw, capacity_kwh = nominal.p_kw.means(rise.edges), written.number("kwhrated")
    stored_kwh = written.number("kwhstored") + np.cumsum(rise.values * np.diff(rise.edges)) / 3600
    is_empty = np.isclose(stored_kwh, capacity_kwh * written.number("%reserve") / 100, atol=1e-6) & (rise.values < 0)
    is_full = np.isclose(stored_kwh, capacity_kwh) & (rise.values > 0)
    idling_kw = written.number("kwrated") * written.number("%idlingkw") / 100
    least_kw = np.where(is_empty, rise.values * written.number("%effdischarge") / 100 + idling_kw, -np.inf)
    most_kw = np.where(is_full, rise.values * 100 / written.number("%effcharge") + idling_kw, np.inf)
    within_kw = p_kw.clip(least_kw, most_kw)
    return nominal.p_kw if np.allclose(within_kw, p_kw, atol=1e-3) else Steps(rise.edges, within_kw)


def _under_inverter_control(dss: Any) -> set[str]:
    """A control without a list takes every PV system, and an InvControl every store too."""
    found: set[str] = set()
    for kind, key, kinds in (
        ("invcontrol", "derlist", ("pvsystem", "storage")),
        ("expcontrol", "pvsystemlist", ("pvsystem",)),
    ):
        for listed in [value(dss, key).strip("[]").replace(",", " ").split() for _ in enabled(dss, kind)]:
            every = [name for own in kinds for name in enabled(dss, own)]
            found.update(name for name in every if not listed or {name, name.removeprefix("pvsystem.")} & set(listed))
    return found


def _panel_kw(dss: Any) -> float:
    """What the active PV system's panels give at an irradiance of 1, at the temperature that holds without a shape."""
    pmpp_kw, curve, temperature_c = (value(dss, key) for key in ("pmpp", "p-tcurve", "temperature"))
    if not curve:
        return float(pmpp_kw)
    dss.XYCurves.Name(curve)
    dss.XYCurves.X(float(temperature_c))
    return float(pmpp_kw) * float(dss.XYCurves.Y())
