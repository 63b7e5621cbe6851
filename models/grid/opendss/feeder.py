"""An OpenDSS script as a `Network`."""

import re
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
from models.grid.opendss.coverage import CONTROLS, classes_left_out
from models.grid.opendss.engine import Command, command, each, enabled, load, value
from models.grid.opendss.model import FeederModel
from models.grid.opendss.own_elements import Found, own_elements, shaped_sources
from models.grid.opendss.script import Script
from models.grid.opendss.shapes import ShapePeriod
from models.grid.opendss.shapes import Shapes as FeederShapes
from models.grid.opendss.solver import FeederCircuit
from models.grid.opendss.topology import Topology
from models.grid.phases import WAYS, PhaseNetwork, Shapes

_BASE_KVA = 1000.0
_ADMITTANCE = 2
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


def read_feeder(path: Path, groups: Groups, own_loads: bool, notes: list[str], period: ShapePeriod) -> Feeder:
    """The feeder that a script builds.

    Args:
        path: The script's main file.
        groups: The elements that become devices.
        own_loads: False drops the feeder's loads, generators, PV systems and stores.
        notes: Gets the warnings.
        period: The time for which their powers are needed.
    """
    script = Script(path, notes)
    dss, commands = _solved(script, notes)
    topology = Topology(dss)
    dark, (taps, windings, controls) = len(topology.buses), topology.tap_changers()
    positions, protection = {control.name: control.position(dss) for control in controls}, topology.protection()
    (base_kv, angles_deg), drawn, band = _voltages(dss, topology), topology.elements, _band(dss)
    shapes = FeederShapes(dss, script.shapes, period.step, notes)
    sources, frequency_hz = shaped_sources(dss, shapes), dss.Solution.Frequency()
    found = [_fed(one, topology, script, notes) for one in own_elements(dss, topology, shapes, period, groups)]
    loads_kw = np.zeros((len(WAYS), dark + 1))
    for own in (one for one in found if one.element.is_load):
        loads_kw[WAYS.index(_WAY_OF_NODES.get(tuple(sorted(own.nodes)))), own.bus] += own.element.p_kw.bounds()[1]

    first_own, devices = len(WAYS) * (dark + 1), {}
    changes = ["set loadmult=1 genmult=1 year=0", "batchedit generator..* dispvalue=0 usefuel=no"]
    for number, own in enumerate(found):
        takes = groups.takes(own.title) and own_loads and own.bus != dark
        if takes and own.entry is None:
            notes.append(f"has an InvControl, so `as_devices` leaves {own.title.partition(':')[0]} in the network")
        takes &= own.entry is not None
        stand_in = own.as_device if takes or not own_loads else own.in_feeder
        changes += stand_in.commands
        own = replace(own, element=stand_in.put_for(own.element))
        if takes and own.entry is not None:
            devices[own.title] = groups.device(
                own.title, own.entry | {"bus": topology.buses[own.bus]}, first_own + number
            )
        elif own_loads:
            notes.extend(own.warnings)
        found[number] = (
            own if own_loads and not takes else replace(own, element=replace(own.element, p_kw=ZERO, q_kvar=ZERO))
        )
    devices |= _tap_changers(taps, topology, groups)
    groups.check_all_found()

    elements = [one.element for one in found]
    model = FeederModel(
        [*commands, *map(Command, changes)],
        script.places,
        topology.buses,
        base_kv,
        angles_deg,
        frequency_hz,
        frozenset(topology.neutrals),
        topology.names + topology.unrated,
        elements,
        windings,
        controls,
        protection,
        sources,
        topology.shunts,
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
        elements=drawn,
        bus_nodes=np.arange(dark),
        bus_lookup={bus: [number] for bus, number in topology.number.items()},
        line_lookup=topology.lookup("line"),
        bus_loads_kw={bus: bus_kw[n] for bus, n in topology.number.items() if bus_kw[n] and n not in topology.sources},
        limits={key: np.full(dark, limit) for key, limit in band.items()},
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


def _solved(script: Script, notes: list[str]) -> tuple[Any, list[Command]]:
    """The circuit with a solution, and its commands. Only switches act in that solution, as they would in any."""
    commands = [*script.commands, Command("makebuslist")]
    dss = load(commands)
    changes = [command("disable", name) for name in classes_left_out(dss, script.places, notes)]
    if dss.Solution.LoadModel() == _ADMITTANCE:
        notes.append("has `loadmodel=admittance`, so its own loads and plants are impedances; devices keep their power")
        changes += [f"batchedit {kind}..* model=2" for kind in ("load", "generator", "pvsystem", "storage")]
        changes.append("set loadmodel=powerflow")
    frequencies_hz = [dss.Vsources.Frequency() for _ in each(dss.Vsources)]
    if frequencies_hz and dss.Solution.Frequency() not in frequencies_hz:
        notes.append(f"is solved at the frequency of its source, {frequencies_hz[0]:g} Hz, which the script's is not")
        changes.append(f"set frequency={frequencies_hz[0]}")
    controls = [name for kind in CONTROLS for name in enabled(dss, kind)]
    changes += [*(command("disable", name) for name in controls), *_voltage_bases(dss, commands), "solve"]
    finish = [*map(Command, changes), *(Command(command("enable", name)) for name in controls)]
    return load(finish, dss), commands + finish


def _voltage_bases(dss: Any, commands: list[Command]) -> list[str]:
    """Commands that give every bus a base, from the ratings of the sources and windings if the script names none."""
    if not any(text.startswith("set voltagebases") for text, _ in commands):
        levels = {dss.Vsources.BasekV() * (np.sqrt(3) if dss.Vsources.Phases() == 1 else 1) for _ in each(dss.Vsources)}
        for _ in each(own := dss.Transformers):
            for number in range(own.NumWindings()):
                own.Wdg(number + 1)
                levels.add(own.kV() * (np.sqrt(3) if dss.CktElement.NumPhases() == 1 and not own.IsDelta() else 1))
        for _ in enabled(dss, "autotrans"):
            phases = dss.CktElement.NumPhases()
            levels |= {
                float(kv) * (np.sqrt(3) if phases == 1 else 1) for kv in re.findall(r"[\d.]+", value(dss, "kvs"))
            }
        return [f"set voltagebases=[{' '.join(map(str, sorted(levels)))}]", "calcvoltagebases"]
    has_bases = all(dss.Circuit.SetActiveBusi(n) == 0 and dss.Bus.kVBase() for n in range(dss.Circuit.NumBuses()))
    return [] if has_bases else ["calcvoltagebases"]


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
