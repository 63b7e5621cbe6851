"""From a pandapower net to a `Network`, through pandapower's own electrical model of each element."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.converter.pypower import to_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors

from cosim.clock import Array, Indices
from cosim.errors import explain
from cosim.grid import Elements, Phasors
from models.grid.network import Branches, Network
from models.grid.sources import quietly

_OWN = ("load", "sgen", "storage", "motor", "asymmetric_load", "asymmetric_sgen")
_BEYOND_FAST_PATH = ("dcline", "svc", "tcsc", "ssc", "vsc")
_OPTIONS_BEYOND_FAST_PATH = (
    "enforce_q_lims",
    "enforce_p_lims",
    "distributed_slack",
    "tdpf",
    "consider_line_temperature",
)
_RATED = {"line": ("from_bus", "to_bus"), "trafo": ("hv_bus", "lv_bus"), "trafo3w": ("hv_bus", "lv_bus")}


def convert(net: Any, own_loads: bool, islanded: bool) -> Network:
    """Changes `net`, which must be the caller's own copy."""
    if not net.bus.in_service.any():
        raise ValueError("the network has no bus in service")
    bus_loads_kw = _bus_loads_kw(net)
    if not own_loads:
        for table in _OWN:
            net[table]["in_service"] = False
        net.gen["in_service"] &= net.gen.slack
    if not _connections(net):
        if not islanded:
            raise ValueError("the network has no external grid in service; add one, or set `islanded: true`")
        pp.create_ext_grid(net, net.bus.index[net.bus.in_service][0])
    try:
        with quietly():
            return replace(_convert(net), bus_loads_kw=bus_loads_kw)
    except Exception as error:
        raise ValueError(f"pandapower cannot build a model of the network: {explain(error)}") from error


def _convert(net: Any) -> Network:
    # Parts that are cut off stay in the model, since devices there may run them as islands.
    to_ppc(net, init="flat", check_connectivity=False, mode="pf")
    _, case = _pd2ppc(net)
    bus, gen, base_kva = case["bus"], case["gen"], case["baseMVA"] * 1000
    bus_nodes = net._pd2ppc_lookups["bus"][net.bus.index]
    bus_nodes = np.where(net.bus.in_service & (bus_nodes < len(bus)), bus_nodes, -1)

    own_kva = (bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) * 1000
    gen_nodes, kind = gen[:, idx_gen.GEN_BUS].astype(int), bus[:, idx_bus.BUS_TYPE]
    is_connection = np.isin(np.arange(len(gen)), case["internal"]["ref_gens"])
    np.subtract.at(own_kva, gen_nodes[~is_connection], gen[~is_connection, idx_gen.PG] * 1000)
    vm_pu = np.ones(len(bus))
    vm_pu[gen_nodes] = gen[:, idx_gen.VG]
    slack, held = np.flatnonzero(kind == idx_bus.REF), np.flatnonzero(kind == idx_bus.PV)

    branches = _branches(net, case)
    if not all(np.isfinite(values).all() for values in (own_kva, vm_pu, branches.y_ff, branches.y_ft)):
        raise ValueError("an impedance is 0, or a value of a line, transformer, load or generator is missing")
    return Network(
        base_kva=base_kva,
        own_kva=own_kva,
        own_load_kva=_own_loads(net, bus_nodes, len(bus)),
        shunt_pu=(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / case["baseMVA"],
        slack_nodes=slack,
        slack_voltage_pu=vm_pu[slack] * np.exp(1j * np.deg2rad(bus[slack, idx_bus.VA])),
        held_nodes=held,
        held_vm_pu=vm_pu[held],
        branches=branches,
        elements=_elements(net),
        bus_nodes=bus_nodes,
        bus_lookup=_lookup(net.bus),
        line_lookup=_lookup(net.line),
        reference=net if _needs_pandapower(net) else None,
    )


def _branches(net: Any, case: dict[str, Any]) -> Branches:
    branch, kept = case["branch"], case["internal"]["branch_is"]
    y_tt, y_ff, y_ft, y_tf = branch_vectors(branch, len(branch))
    from_nodes, to_nodes = (branch[:, end].real.astype(int) for end in (idx_brch.F_BUS, idx_brch.T_BUS))
    elements, rated_ka = np.full(len(kept), -1), np.full((2, len(kept)), np.inf)
    offset = 0
    for table in _RATED:
        if len(net[table]):
            rows = slice(*net._pd2ppc_lookups["branch"][table])
            elements[rows] = offset + np.arange(rows.stop - rows.start) % len(net[table])
            rated_ka[:, rows] = _rated_ka(table, net[table])
            offset += len(net[table])
    base_ka = case["baseMVA"] / (np.sqrt(3) * case["bus"][:, idx_bus.BASE_KV])
    rated_ka = np.where(rated_ka > 0, rated_ka, np.inf)[:, kept]
    from_percent, to_percent = 100 * base_ka[[from_nodes, to_nodes]] / rated_ka
    shift_rad = np.deg2rad(branch[:, idx_brch.SHIFT].real)
    return Branches(from_nodes, to_nodes, y_ff, y_ft, y_tf, y_tt, shift_rad, elements[kept], from_percent, to_percent)


def _rated_ka(table: str, rows: Any) -> Array:
    """The current at either end that makes a loading of 100%, as pandapower defines it."""

    def winding_ka(side: str, mva: Any) -> Array:
        return (mva / (np.sqrt(3) * rows[f"vn_{side}_kv"])).to_numpy(float)

    if table == "line":
        return np.tile((rows.max_i_ka * rows.df * rows.parallel).to_numpy(float), (2, 1))
    if table == "trafo":
        return np.array([winding_ka(side, rows.sn_mva * rows.df * rows.parallel) for side in ("hv", "lv")])
    # Three branches meet at a star point: from the high-voltage bus, to the medium-voltage one, to the low one.
    high, medium, low = (winding_ka(side, rows[f"sn_{side}_mva"]) for side in ("hv", "mv", "lv"))
    star = np.full(len(rows), np.inf)
    return np.array([np.concatenate([high, star, star]), np.concatenate([star, medium, low])])


def _own_loads(net: Any, bus_nodes: Indices, size: int) -> Phasors:
    loads = net.load[net.load.in_service]
    nodes, kva = bus_nodes[net.bus.index.get_indexer(loads.bus)], np.zeros(size, complex)
    each_kva = (loads.p_mw.to_numpy(float) + 1j * loads.q_mvar.to_numpy(float)) * loads.scaling.to_numpy(float) * 1000
    drawing = (nodes >= 0) & (each_kva.real > 0)
    np.add.at(kva, nodes[drawing], each_kva[drawing])
    return kva


def _bus_loads_kw(net: Any) -> dict[int, float]:
    buses = net.bus.index[net.bus.in_service].difference(net.bus.index[_connections(net)])
    loads = net.load[net.load.in_service & net.load.bus.isin(buses)]
    totals_kw = (loads.p_mw * loads.scaling * 1000).groupby(loads.bus).sum()
    return {int(bus): float(kw) for bus, kw in totals_kw.items() if kw > 0}


def _connections(net: Any) -> list[int]:
    buses = [*net.ext_grid.bus[net.ext_grid.in_service], *net.gen.bus[net.gen.in_service & net.gen.slack]]
    return [net.bus.index.get_loc(bus) for bus in buses if net.bus.in_service.get(bus, False)]


def _elements(net: Any) -> Elements:
    def pairs(rows: Any, first: str, second: str) -> list[tuple[int, int]]:
        return list(zip(*(net.bus.index.get_indexer(rows[end]).tolist() for end in (first, second)), strict=True))

    switches = net.switch[(net.switch.et == "b") & net.switch.closed]
    return Elements(
        buses=[f"bus:{index}" for index in net.bus.index],
        branches=[f"{table}:{index}" for table in _RATED for index in net[table].index],
        labels=[_label(name) for table in ("bus", *_RATED) for name in net[table]["name"]],
        ends=[pair for table, ends in _RATED.items() for pair in pairs(net[table], *ends)],
        couplers=pairs(switches, "bus", "element")
        + pairs(net.impedance, "from_bus", "to_bus")
        + pairs(net.trafo3w, "hv_bus", "mv_bus"),
        connections=_connections(net),
        places=_places(net),
    )


def _places(net: Any) -> list[tuple[float, float]] | None:
    try:
        points = np.array([json.loads(point)["coordinates"][:2] for point in net.bus.geo], dtype=float)
    except (AttributeError, TypeError, ValueError, KeyError):
        return None
    return [(x, y) for x, y in points.tolist()] if np.isfinite(points).all() else None


def _label(name: object) -> str:
    return "" if str(name) in ("None", "nan", "<NA>") else str(name)


def _lookup(rows: Any) -> dict[int | str, list[int]]:
    lookup: dict[int | str, list[int]] = {}
    for position, (index, name) in enumerate(rows["name"].items()):
        lookup[int(index)] = [position]
        if _label(name):
            lookup.setdefault(_label(name), []).append(position)
    return lookup


def _needs_pandapower(net: Any) -> bool:
    voltage_dependent = net.load[net.load.in_service].filter(like="const_").to_numpy(float).any()
    devices = any(net[table].in_service.any() for table in _BEYOND_FAST_PATH if table in net)
    return bool(voltage_dependent or devices or any(map(net.user_pf_options.get, _OPTIONS_BEYOND_FAST_PATH)))
