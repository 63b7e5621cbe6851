"""The buses, branches and controls of a circuit that OpenDSS has built."""

from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from cosim.clock import Mask
from cosim.grid import Elements
from cosim.plant import Tap
from models.grid.network import Branches
from models.grid.opendss.coverage import PROTECTION
from models.grid.opendss.engine import each, enabled, value
from models.grid.opendss.model import Control, Protection, Winding

_KM = (1, 1.609344, 0.3048, 1, 0.001, 0.0003048, 0.0000254, 0.00001, 0.000001)
"""By OpenDSS's number for a unit of length. A length without one counts as km."""
_TITLES = {"line": "line", "transformer": "trafo", "autotrans": "trafo"}


class Topology:
    """Each bus is a junction. A last one, which is dark, takes the elements on a conductor that nothing feeds."""

    def __init__(self, dss: Any) -> None:
        self._dss, self.buses = dss, list(dss.Circuit.AllBusNames())
        self.number = {bus: number for number, bus in enumerate(self.buses)}
        self.present: Mask = np.zeros((3, len(self.buses) + 1), bool)
        self.neutrals: set[str] = set()
        self.names: list[str] = []
        self.unrated: list[str] = []
        self.shunts: dict[str, int] = {}
        """Those that draw active power, and the bus of each."""
        self._ends: list[tuple[int, int]] = []
        self._couplers: list[tuple[int, int]] = []
        self._lengths_km: list[float] = []
        self._rows: list[tuple[int, int, int, float]] = []
        self._same_level: list[tuple[int, int]] = []
        self.sources = [self._note_conductors(self._at_one_bus(name)) for name in enabled(dss, "vsource")]
        self._earthed = list(self.sources)
        for name in [name.lower() for name in each(dss.PDElements)]:
            self._add_branch(name)
        for name in (name for kind in ("isource", "indmach012", "vccs") for name in enabled(dss, kind)):
            self.shunts[name] = self._at_one_bus(name)[0][0]

    def _at_one_bus(self, name: str) -> list[tuple[int, list[int]]]:
        if len({bus for bus, nodes in self.terminals() if any(nodes)}) > 1:
            raise ValueError(f"{name} stands between two buses, where only a branch can; leave out its `bus2`")
        return self.terminals()

    def terminals(self) -> list[tuple[int, list[int]]]:
        """Of the active element: each one's bus, and the nodes there that its conductors end at."""
        element = self._dss.CktElement
        buses, nodes = [self.number[name.lower().partition(".")[0]] for name in element.BusNames()], element.NodeOrder()
        return list(zip(buses, np.reshape(nodes, (len(buses), -1)).tolist(), strict=True))

    @property
    def elements(self) -> Elements:
        places = []
        for number in range(len(self.buses)):
            self._dss.Circuit.SetActiveBusi(number)
            places.append((self._dss.Bus.X(), self._dss.Bus.Y()) if self._dss.Bus.Coorddefined() else None)
        for _ in range(3):  # a source or a regulator's bus is often left off the map
            for one, other in (*self._ends, *self._couplers):
                places[one], places[other] = places[one] or places[other], places[other] or places[one]
        return Elements(
            buses=[f"bus:{bus}" for bus in self.buses],
            branches=[f"{_TITLES[name.partition('.')[0]]}:{name.partition('.')[2]}" for name in self.names],
            labels=[""] * (len(self.buses) + len(self.names)),
            ends=self._ends,
            couplers=self._couplers,
            connections=self.sources,
            places=[place for place in places if place] if all(places) else None,
            lengths_km=self._lengths_km,
            open=sorted(set(range(len(self.names))) - {row[2] for row in self._rows}),
        )

    def branches(self, base_kva: float) -> Branches:
        """Without admittances, which stay in OpenDSS."""
        start, end, elements, rating_kva = np.array(self._rows, dtype=float).reshape(-1, 4).T
        percent = 100 * base_kva / rating_kva
        ends = {"from_nodes": start.astype(int), "to_nodes": end.astype(int), "elements": elements.astype(int)}
        return Branches(**ends, from_percent=percent, to_percent=percent)

    @property
    def grounded(self) -> Mask:
        """Where lines lead to a source, or to a winding with an earthed star point."""
        size, ends = self.present.shape[1], np.array(self._same_level, dtype=int).reshape(-1, 2).T
        levels = connected_components(coo_array((np.ones(ends.shape[1]), tuple(ends)), (size, size)), directed=False)[1]
        return np.isin(levels, levels[self._earthed])

    def lookup(self, title: str) -> dict[int | str, list[int]]:
        parts = enumerate(name.partition(".") for name in self.names)
        found = {name: [position] for position, (kind, _, name) in parts if _TITLES[kind] == title}
        return {key: positions for name, positions in found.items() for key in (name, f"{title}:{name}")}

    def tap_changers(self) -> tuple[dict[int, Tap], dict[int, Winding], list[Control]]:
        """A transformer's tap is on the winding that its regulator moves, or else on the second."""
        dss, regulators = self._dss, self._dss.RegControls
        moved = {regulators.Transformer().lower(): (name, regulators.TapWinding()) for name in each(regulators)}
        position = {name: number for number, name in enumerate(self.names)}
        taps, windings, controls = {}, {}, []
        for name in each(own := dss.Transformers):
            (regulator, number), element = moved.get(name, ("", 2)), position.get(f"transformer.{name}")
            own.Wdg(number)
            if element is None or not (own.NumTaps() and own.MaxTap() > own.MinTap()):
                continue
            half, bus = own.NumTaps() // 2, self.terminals()[number - 1][0]
            step_pu = (own.MaxTap() - own.MinTap()) / own.NumTaps()
            windings[element] = winding = Winding(name, number, own.MinTap() + half * step_pu, step_pu)
            start, regulator = round(winding.position(dss)), regulator and f"regcontrol.{regulator}"
            taps[element] = Tap(element, self.buses[bus], -half, own.NumTaps() - half, start, 1, regulator)
            controls += [Control(regulator, bus, winding)] if regulator else []
        for name, capacitor in [(name, dss.CapControls.Capacitor()) for name in each(dss.CapControls)]:
            dss.Capacitors.Name(capacitor)
            controls.append(Control(f"capcontrol.{name}", self.terminals()[0][0], capacitor=capacitor))
        return taps, windings, controls

    def protection(self) -> list[Protection]:
        dss, found = self._dss, []
        for name in (name for kind in PROTECTION for name in enabled(dss, kind)):
            switched, terminal = value(dss, "switchedobj"), int(value(dss, "switchedterm"))
            dss.Circuit.SetActiveElement(switched)
            if dss.CktElement.Enabled():
                found.append(Protection(name, self.terminals()[terminal - 1][0], switched, terminal))
        return found

    def _note_conductors(self, terminals: list[tuple[int, list[int]]]) -> int:
        """Gives the first bus."""
        for bus, nodes in terminals:
            self.present[[node - 1 for node in nodes if 1 <= node <= 3], bus] = True
            self.neutrals.update([self.buses[bus]] * (4 in nodes))
        return terminals[0][0]

    def _add_branch(self, name: str) -> None:
        dss, (kind, _, own) = self._dss, name.partition(".")
        dss.Circuit.SetActiveElement(name)
        terminals = self.terminals()
        if len({bus for bus, _ in terminals}) == 1 and kind != "transformer":
            dss.PDElements.Name(name)
            if not dss.PDElements.IsShunt():
                self.unrated.append(name)
            elif kind != "capacitor" or value(dss, "r").strip("[] 0"):
                self.shunts[name] = terminals[0][0]
            return
        phases = range(1, dss.CktElement.NumPhases() + 1)
        self._note_conductors(terminals)
        closed = [
            not (dss.CktElement.IsOpen(end + 1, 0) and all(dss.CktElement.IsOpen(end + 1, phase) for phase in phases))
            for end in range(len(terminals))
        ]
        pairs, rating_kva, length_km = [(terminals[0][0], bus) for bus, _ in terminals[1:]], np.inf, 0.0
        if kind == "transformer":
            dss.Transformers.Name(own)
            for number, (bus, nodes) in enumerate(terminals, 1):
                dss.Transformers.Wdg(number)
                self._earthed += [bus] * (not dss.Transformers.IsDelta() and not set(nodes) <= {1, 2, 3})
            rating_kva = float(dss.Properties.Value("normhkva"))
        else:
            self._same_level += pairs
        if kind == "line":
            dss.Lines.Name(own)
            length_km = dss.Lines.Length() * _KM[dss.Lines.Units()]
        element = len(self.names) if kind in _TITLES else -1
        self._rows += [
            (*pair, element, rating_kva) for pair, on in zip(pairs, closed[1:], strict=True) if on and closed[0]
        ]
        self.unrated += [name] * (element < 0)
        if element >= 0:
            self.names.append(name)
            self._ends.append(pairs.pop(0))
            self._lengths_km.append(length_km)
        self._couplers += [pair for pair in pairs if pair != self._ends[-1]] if self._ends else pairs
