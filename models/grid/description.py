"""What `cosim inspect` says of a network file."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from cosim.errors import listing
from cosim.grid import Outages
from cosim.parameters import Context
from models.grid.as_devices import Groups
from models.grid.network import Network
from models.grid.plant import AcPlant
from models.grid.reading import network_of
from models.grid.sources import read_file

_COUNTED = ("bus", "line", "trafo", "trafo3w", "switch", "load", "sgen", "gen", "storage", "shunt")


def describe(path: Path) -> list[str]:
    notes: list[str] = []
    net, how = read_file(path, notes)
    islanded = not (net.ext_grid.in_service.any() or (net.gen.in_service & net.gen.slack).any())
    network = network_of(net, Groups(False), True, None, islanded, Context(notes=notes))
    buses = [_bus(network, position) for position in range(len(net.bus))]
    connected, _ = network.split(Outages())
    cut_off = [bus for bus, node in zip(buses, network.bus_nodes, strict=True) if node >= 0 and node not in connected]
    load_kw = network.own_load_kva.real.sum()
    facts = {
        "read as": "; ".join(how),
        "elements": ", ".join(f"{len(net[table])} {table}" for table in _COUNTED if len(net[table])),
        "levels": listing(f"{kv:g} kV" for kv in sorted(set(net.bus.vn_kv), reverse=True)),
        "buses": listing(buses, 12),
        "connection": "none" if islanded else listing(buses[position] for position in network.elements.connections),
        "cut off": "" if islanded else listing(cut_off),
        "own power": f"loads draw {load_kw:.6g} kW, generators feed {load_kw - network.own_kva.real.sum():.6g} kW",
        "power flow": "" if islanded else _power_flow(network, buses),
        "solver": "pandapower's own, which is far slower" if network.reference else "",
    }
    lines = [f"{label:<12}{text}" for label, text in facts.items() if text]
    return [*lines, *(f"warning: {note}" for note in notes), "", *_to_paste(path, net, network, islanded)]


def _bus(network: Network, position: int) -> str:
    index, label = network.elements.buses[position].removeprefix("bus:"), network.elements.labels[position]
    return f"{index} ({label})" if label else index


def _power_flow(network: Network, buses: list[str]) -> str:
    flow = AcPlant(network).solve(np.zeros_like(network.own_kva))
    if not flow.converged:
        return "no solution with its own loads; check their units and those of the impedances, or set own_loads: false"
    lowest = int(np.nanargmin(flow.vm_pu))
    return (
        f"import {flow.exchange_kva.real:.6g} kW, losses {flow.losses_kw:.4g} kW, "
        f"lowest voltage {flow.vm_pu[lowest]:.4f} pu at bus {buses[lowest]}"
    )


def _to_paste(path: Path, net: Any, network: Network, islanded: bool) -> list[str]:
    file, bus = json.dumps(path.as_posix(), ensure_ascii=False), net.bus.index[network.bus_nodes >= 0][-1]
    return [
        f"grid: {{network: {file}{', islanded: true' if islanded else ''}}}",
        "devices:",
        f"  house: {{kind: load, bus: {bus}, demand_kw: 5}}",
    ]
