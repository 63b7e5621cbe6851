"""What `cosim inspect` says of a network file."""

import copy
import json
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from cosim.elements import PHASES
from cosim.errors import listing
from cosim.grid import Flow, Outages
from cosim.parameters import Context
from models.grid.as_devices import Groups
from models.grid.network import Network
from models.grid.plant import AcPlant

_COUNTED = ("bus", "line", "trafo", "trafo3w", "switch", "load", "asymmetric_load", "sgen", "asymmetric_sgen")
_COUNTED_TOO = ("gen", "storage", "motor", "ward", "xward", "shunt")
_COUNTED_IN_FEEDERS = ("line", "transformer", "regcontrol", "capacitor", "load", "generator", "pvsystem", "storage")


def describe(path: Path) -> list[str]:
    notes: list[str] = []
    network, facts, keys = (_of_feeder if path.suffix.lower() == ".dss" else _of_net)(path, notes)
    islanded, buses = "islanded" in keys, [_bus(network, position) for position in range(len(network.bus_nodes))]
    connected = set(network.split(Outages())[0].tolist())
    cut_off = [bus for bus, node in zip(buses, network.bus_nodes, strict=True) if node >= 0 and node not in connected]
    load_kw = network.own_load_kva.real.sum()
    facts |= {
        "buses": listing(buses, 12),
        "connection": "none" if islanded else listing(buses[position] for position in network.elements.connections),
        "cut off": "" if islanded else listing(cut_off),
        "own power": f"loads draw {load_kw:.6g} kW, generators feed {load_kw - network.own_kva.real.sum():.6g} kW",
        "taps": listing(f"{network.elements.branches[t.element]} at {t.start}" for t in network.taps.values()),
        **({} if islanded else _power_flow(AcPlant(network).solve(np.zeros_like(network.own_kva)), buses, notes)),
        "solver": "pandapower's own, which is far slower" if network.reference else "",
    }
    lines = [f"{label:<12}{text}" for label, text in facts.items() if text]
    return [*lines, *(f"warning: {note}" for note in dict.fromkeys(notes)), "", *_to_paste(path, network, keys)]


def _of_net(path: Path, notes: list[str]) -> tuple[Network, dict[str, str], dict[str, str]]:
    """The network, some facts, and the keys that a scenario should give it. Single-phase elements get three phases."""
    from models.grid.own_elements import own_elements
    from models.grid.reading import network_of
    from models.grid.sources import read_file

    net, how = read_file(path, notes)
    islanded = not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any())
    keys, network = {"islanded": "true"} if islanded else {}, None
    facts = {
        "read as": "; ".join(how),
        "elements": ", ".join(f"{len(net[table])} {table}" for table in (*_COUNTED, *_COUNTED_TOO) if len(net[table])),
        "levels": listing(f"{kv:g} kV" for kv in sorted(set(net.bus.vn_kv), reverse=True)),
    }
    if net.get("profiles") or net.get("controllers"):
        keys["as_devices"] = "true"
    if not all(element.is_balanced for element in own_elements(net)):
        try:
            network = network_of(copy.deepcopy(net), Groups(False), True, 3, islanded, Context(notes=notes))
            keys["phases"] = "3"
        except ValueError as error:
            notes.append(str(error))
    return network or network_of(net, Groups(False), True, None, islanded, Context(notes=notes)), facts, keys


def _of_feeder(path: Path, notes: list[str]) -> tuple[Network, dict[str, str], dict[str, str]]:
    from models.grid.opendss.feeder import read_feeder
    from models.grid.opendss.shapes import ShapePeriod

    feeder = read_feeder(path, Groups(False), True, notes, ShapePeriod())
    counts = Counter(name.partition(".")[0] for name in feeder.model.places)
    levels_kv = sorted({float(f"{kv * np.sqrt(3):.4g}") for kv in feeder.model.base_kv}, reverse=True)
    by_phases = np.bincount(feeder.present[:, :-1].sum(axis=0), minlength=4)
    shaped = sum(len(set(element.p_kw.bounds())) > 1 for element in feeder.model.elements)
    facts = {
        "read as": feeder.how,
        "elements": ", ".join(f"{counts[kind]} {kind}" for kind in _COUNTED_IN_FEEDERS if counts[kind]),
        "levels": listing(f"{kv:g} kV" for kv in levels_kv),
        "phases": ", ".join(f"{by_phases[count]} buses with {count}" for count in (3, 2, 1) if by_phases[count]),
        "shapes": f"{shaped} elements follow one; below, each is at its own peak" if shaped else "",
    }
    return feeder, facts, {}


def _bus(network: Network, position: int) -> str:
    return network.elements.title(position).removeprefix("bus:")


def _power_flow(flow: Flow, buses: list[str], notes: list[str]) -> dict[str, str]:
    notes += flow.faults
    if not flow.converged:
        advice = "check their units and those of the impedances, or set own_loads: false"
        return {"power flow": f"no solution with its own loads; {advice}"}
    powers = f"import {flow.exchange_kva.real:.6g} kW, losses {flow.losses_kw:.4g} kW"
    if flow.unbalance_percent is None:
        lowest = int(np.nanargmin(flow.vm_pu))
        return {"power flow": f"{powers}, lowest voltage {flow.vm_pu[lowest]:.4f} pu at bus {buses[lowest]}"}

    def at(values: Any, pick: Any, shown: str) -> str:
        return f"{shown.format(values[pick(values)])} at bus {buses[pick(values)]}"

    facts = {"power flow": powers}
    for phase, vm_pu in zip(PHASES, flow.voltages_pu, strict=True):
        if np.isfinite(vm_pu).any():
            facts[f"phase {phase}"] = " to ".join(at(vm_pu, pick, "{:.4f} pu") for pick in (np.nanargmin, np.nanargmax))
    if np.isfinite(flow.unbalance_percent).any():
        facts["unbalance"] = "at most " + at(flow.unbalance_percent, np.nanargmax, "{:.3g}%")
    return facts


def _to_paste(path: Path, network: Network, keys: dict[str, str]) -> list[str]:
    keys = {"network": json.dumps(path.as_posix(), ensure_ascii=False), **keys}
    bus = network.elements.buses[np.flatnonzero(network.bus_nodes >= 0)[-1]].removeprefix("bus:")
    bus = bus if bus.isdecimal() and bus == str(int(bus)) else json.dumps(bus, ensure_ascii=False)
    return [
        f"grid: {{{', '.join(f'{key}: {value}' for key, value in keys.items())}}}",
        "devices:",
        f"  house: {{kind: load, bus: {bus}, demand_kw: 5}}",
    ]
