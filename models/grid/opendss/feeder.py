"""An OpenDSS script as a `Network`."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from cosim.clock import Array, Indices, Span
from cosim.errors import listing
from cosim.grid import Outages, OwnDevice, Phasors
from cosim.series.bank import Bank
from cosim.series.series import ZERO, stacked
from models.grid.as_devices import Groups
from models.grid.network import PowerFlowSolver
from models.grid.opendss.engine import Command, each, load
from models.grid.opendss.model import FeederModel
from models.grid.opendss.own_elements import Found, OwnElements, note_shapes_of_sources
from models.grid.opendss.script import Script
from models.grid.opendss.solver import FeederCircuit
from models.grid.opendss.topology import Topology
from models.grid.phases import WAYS, PhaseNetwork, Shapes

_BASE_KVA = 1000.0
_WAY_OF_NODES = {(1,): "a", (2,): "b", (3,): "c", (1, 2): "ab", (2, 3): "bc", (1, 3): "ca"}


@dataclass(frozen=True)
class Feeder(PhaseNetwork):
    model: Any = None
    how: str = ""

    def solver(self, nodes: Indices, outages: Outages, slack: int | None) -> PowerFlowSolver:
        return FeederCircuit(self, self.model, nodes, outages, slack)

    def own_kw(self, nodes: Indices, edges: Array) -> Array | float:
        inside = np.isin(np.arange(len(self.own_kva)), nodes)[len(WAYS) * self.junction_count :]
        series = [element.p_kw for element, here in zip(self.model.elements, inside, strict=True) if here]
        return stacked(series)(np.asarray(edges, float)).sum(axis=1) if series else 0.0

    def shapes(self) -> Shapes | None:
        elements = self.model.elements
        series = [one for element in elements for one in (element.p_kw, element.q_kvar)]
        if all(low == high for low, high in (one.bounds() for one in series)):
            return None
        banks: dict[int, Bank] = {}
        is_load = np.array([element.is_load for element in elements])

        def over(span: Span) -> tuple[Phasors, Phasors]:
            step = max(int(span.end - span.start), 1)
            step = step if span.start % step == 0 and (step in banks or len(banks) < 4) else span.clock.step
            if step not in banks:
                banks[step] = Bank(series, span.clock, step)
            kva, own_kva = (
                np.ascontiguousarray(banks[step].over(span)).view(complex),
                np.zeros((2, len(self.own_kva)), complex),
            )
            own_kva[:, -len(kva) :] = kva, kva * is_load
            return own_kva[0], own_kva[1]

        return over


def read_feeder(path: Path, groups: Groups, own_loads: bool, notes: list[str]) -> Feeder:
    script = Script(path, notes)
    dss, commands = _solved(script)
    topology = Topology(dss)
    dark, (taps, windings, controls) = len(topology.buses), topology.tap_changers()
    positions = {control.name: control.position(dss) for control in controls}
    base_kv, angles_deg = _voltages(dss, topology)
    note_shapes_of_sources(dss, notes)
    found = [_fed(one, topology, script, notes) for one in OwnElements(dss, topology, groups, notes)]
    loads_kw = np.zeros((len(WAYS), dark + 1))
    for own in (one for one in found if one.element.is_load):
        loads_kw[WAYS.index(_WAY_OF_NODES.get(tuple(sorted(own.nodes)))), own.bus] += own.element.p_kw.bounds()[1]

    first_own, devices, changes = len(WAYS) * (dark + 1), {}, ["set loadmult=1 genmult=1"]
    changes += [
        f"disable {name}" for name in script.places if name.startswith(("storagecontroller.", "gendispatcher."))
    ]
    if len(changes) > 1:
        notes.append(f"has {listing([change.split()[1] for change in changes[1:]], 3)}, which is not run")
    for number, own in enumerate(found):
        takes = groups.takes(own.title) and own_loads and own.bus != dark
        if takes and own.entry is None:
            notes.append(f"has an InvControl, so `as_devices` leaves {own.title.partition(':')[0]} in the network")
        takes &= own.entry is not None
        is_store = own.title.startswith("storage")
        if own.stand_in and (takes or is_store or not own_loads):
            changes, own = [*changes, *own.stand_in], own.replaced()
        if takes and own.entry is not None:
            devices[own.title] = groups.device(
                own.title, own.entry | {"bus": topology.buses[own.bus]}, first_own + number
            )
        elif is_store and own_loads:
            notes.append("has storage that keeps the power which the script gives it; `as_devices` makes it a device")
        found[number] = (
            own if own_loads and not takes else replace(own, element=replace(own.element, p_kw=ZERO, q_kvar=ZERO))
        )
    devices |= _tap_changers(taps, topology, groups)
    groups.check_all_found()

    elements = [one.element for one in found]
    others = [e.name for e in elements if not e.name.startswith("load.")] + topology.shunts
    others += [name for name in script.places if name.startswith(("isource.", "indmach012.", "vccs."))]
    model = FeederModel(
        [*commands, *map(Command, changes)],
        script.places,
        topology.buses,
        base_kv,
        angles_deg,
        frozenset(topology.neutrals),
        topology.names + topology.unrated,
        elements,
        windings,
        controls,
        others,
    )
    own_kva = np.array([complex(*(max(s.bounds(), key=abs) for s in (e.p_kw, e.q_kvar))) for e in elements], complex)
    nothing, bus_kw = np.zeros(first_own, complex), loads_kw.sum(axis=0)
    left_out = f"; {listing(script.left_out)} left out" if script.left_out else ""
    return Feeder(
        base_kva=_BASE_KVA,
        own_kva=np.append(nothing, own_kva),
        own_load_kva=np.append(nothing, own_kva * [element.is_load for element in elements]),
        shunt_pu=nothing,
        slack_nodes=np.array(topology.sources),
        slack_voltage_pu=np.ones(len(topology.sources), complex),
        branches=topology.branches(_BASE_KVA),
        elements=topology.elements,
        bus_nodes=np.arange(dark),
        bus_lookup={bus: [number] for bus, number in topology.number.items()},
        line_lookup=topology.lookup("line"),
        bus_loads_kw={bus: bus_kw[n] for bus, n in topology.number.items() if bus_kw[n] and n not in topology.sources},
        limits={key: np.full(dark, limit) for key, limit in _band(dss).items()},
        trafo_lookup=topology.lookup("trafo"),
        taps=taps,
        positions=positions,
        own_devices=devices,
        present=topology.present,
        grounded=topology.grounded,
        load_ways=loads_kw.argmax(axis=0),
        own_junctions=np.array([one.bus for one in found], dtype=int),
        own_phases=np.array([[node in one.nodes for one in found] for node in (1, 2, 3)], dtype=bool),
        model=model,
        how=f"OpenDSS script of {len(script.commands)} commands{left_out}",
    )


def _solved(script: Script) -> tuple[Any, list[Command]]:
    """With a base voltage at every bus, from the ratings of the sources and windings if the script names none."""
    commands = [*script.commands, Command("makebuslist")]
    dss, finish = load(commands), [Command("calcvoltagebases"), Command("solve")]
    if not any(command.text.startswith("set voltagebases") for command in commands):
        levels = {dss.Vsources.BasekV() * (np.sqrt(3) if dss.Vsources.Phases() == 1 else 1) for _ in each(dss.Vsources)}
        for _ in each(own := dss.Transformers):
            for number in range(own.NumWindings()):
                own.Wdg(number + 1)
                levels.add(own.kV() * (np.sqrt(3) if dss.CktElement.NumPhases() == 1 and not own.IsDelta() else 1))
        finish.insert(0, Command(f"set voltagebases=[{' '.join(map(str, sorted(levels)))}]"))
    elif all(dss.Circuit.SetActiveBusi(n) == 0 and dss.Bus.kVBase() for n in range(dss.Circuit.NumBuses())):
        finish = finish[1:]
    return load(finish, dss), commands + finish


def _voltages(dss: Any, topology: Topology) -> tuple[Array, Array]:
    """Each bus's base in kV, and the angle of one of its phases."""
    base_kv, angles_deg = np.ones(len(topology.buses)), np.tile([[0.0], [-120], [120]], len(topology.buses))
    for number in range(len(topology.buses)):
        dss.Circuit.SetActiveBusi(number)
        base_kv[number] = dss.Bus.kVBase() or 1
        for node, (volts, angle_deg) in zip(dss.Bus.Nodes(), dss.Bus.VMagAngle().reshape(-1, 2), strict=True):
            if 1 <= node <= 3 and volts > 1:
                angles_deg[node - 1, number] = angle_deg
    return base_kv, angles_deg


def _fed(own: Found, topology: Topology, script: Script, notes: list[str]) -> Found:
    """OpenDSS makes a new bus or phase of a slip of the pen, and says nothing."""
    if all(topology.present[node - 1, own.bus] for node in own.nodes):
        return own
    at = ".".join(map(str, [topology.buses[own.bus], *own.nodes]))
    place = script.places.get(own.element.name, "")
    notes.append(f"{place}: {own.element.name} is at {at}, a bus or phase that no line reaches, so it is never served")
    return replace(own, bus=len(topology.buses))


def _tap_changers(taps: dict[int, Any], topology: Topology, groups: Groups) -> dict[str, OwnDevice]:
    """Each follows its regulator, with any line drop compensation, until it is commanded."""
    names = {f"tap_changer:{topology.names[e].partition('.')[2]}": tap for e, tap in taps.items() if tap.own}
    entries = {name: {"kind": "tap_changer", "trafo": name.partition(":")[2]} for name in names}
    return {name: groups.device(name, entry) for name, entry in entries.items() if groups.takes(name)}


def _band(dss: Any) -> dict[str, float]:
    band = {}
    for key, option in (("vm_min_pu", "normvminpu"), ("vm_max_pu", "normvmaxpu")):
        dss.Text.Command(f"get {option}")
        band[key] = float(dss.Text.Result())
    return band
