"""From a pandapower net to a `Network`, through pandapower's own electrical model of each element."""

import copy
from itertools import product
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import branch_vectors

from cosim.clock import Array
from cosim.grid import Phasors
from models.grid.names import RATED, elements_of, limits_of, lookup, trafo_lookup
from models.grid.network import Branches, Dependence, Network
from models.grid.own_elements import own_elements, ward_resistances
from models.grid.taps import Retapping, taps_of

BEYOND_FAST_PATH = ("dcline", "svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar")
_DIRECT_CURRENT = ("bus_dc", "line_dc", "source_dc", "load_dc")
_OPTIONS_BEYOND_FAST_PATH = (
    "enforce_q_lims",
    "enforce_p_lims",
    "distributed_slack",
    "tdpf",
    "consider_line_temperature",
)
# Parts that are cut off stay in the model, since devices there may run them as islands.
_MODEL_OPTIONS: dict[str, Any] = {"ac": True}
_MODEL_OPTIONS |= {"check_connectivity": False, "distributed_slack": False, "tdpf": False, "init_results": False}
_MODEL_OPTIONS |= {"init_vm_pu": "flat", "init_va_degree": "flat"}


def convert(net: Any, options: dict[str, Any]) -> Network:
    """`options` are those that `runpp` has worked out for this net, the saved ones included."""
    model = _without_power_electronics(net)
    model._options = options | _MODEL_OPTIONS
    whole, case = _pd2ppc(model)
    # pandapower leaves out a bus without a branch, and numbers it after the others.
    bus_nodes, kept = model._pd2ppc_lookups["bus"][net.bus.index], len(case["bus"])
    alone = np.unique(bus_nodes[net.bus.in_service & (bus_nodes >= kept)])
    bus, gen = np.vstack([case["bus"], whole["bus"][alone]]), case["gen"]
    bus_nodes = np.where(bus_nodes < kept, bus_nodes, kept + np.searchsorted(alone, bus_nodes))
    bus_nodes = np.where(net.bus.in_service, bus_nodes, -1)

    def at_nodes(buses: Any, kva: Any) -> Phasors:
        nodes, total = bus_nodes[net.bus.index.get_indexer(buses)], np.zeros(len(bus) + 1, complex)
        np.add.at(total, nodes, kva)
        return total[:-1]

    own, wards = own_elements(net), ward_resistances(net)
    loads, ward_kw = [e for e in own if e.is_load], at_nodes(wards.index, wards.to_numpy())
    load_kva = at_nodes([load.bus for load in loads], [load.kva for load in loads])
    drawn_kva = (bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) * 1000
    gens = net.gen[net.gen.in_service & ~net.gen.slack]
    own_kva = drawn_kva + ward_kw - at_nodes(gens.bus, (gens.p_mw * gens.scaling).to_numpy(float) * 1000)
    vm_pu, kind = np.ones(len(bus)), bus[:, idx_bus.BUS_TYPE]
    vm_pu[gen[:, idx_gen.GEN_BUS].astype(int)] = gen[:, idx_gen.VG]
    slack, held = np.flatnonzero(kind == idx_bus.REF), np.flatnonzero(kind == idx_bus.PV)

    branches = _branches(model, case)
    if not all(np.isfinite(values).all() for values in (own_kva, vm_pu, branches.y_ff, branches.y_ft)):
        raise ValueError("an impedance is 0, or a value of a line, transformer, load or generator is missing")
    return Network(
        base_kva=case["baseMVA"] * 1000,
        own_kva=own_kva,
        own_load_kva=load_kva,
        shunt_pu=(bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS] - ward_kw / 1000) / case["baseMVA"],
        slack_nodes=slack,
        slack_voltage_pu=vm_pu[slack] * np.exp(1j * np.deg2rad(bus[slack, idx_bus.VA])),
        held_nodes=held,
        held_vm_pu=vm_pu[held],
        branches=branches,
        elements=elements_of(net),
        bus_nodes=bus_nodes,
        bus_lookup=lookup(net.bus),
        line_lookup=lookup(net.line),
        reference=for_reference(net) if _needs_pandapower(net) else None,
        dependence=_dependence(bus, drawn_kva, load_kva.real - ward_kw.real, ward_kw.real),
        limits=limits_of(net),
        trafo_lookup=trafo_lookup(net),
        taps=taps_of(net),
        retapping=Retapping(model, branches_of),
    )


def branches_of(model: Any) -> dict[str, Branches]:
    return {"branches": _branches(model, _pd2ppc(model)[1])}


def for_reference(net: Any) -> Any:
    """The net with all its own power constant. pandapower would apply a load's dependence to a device beside it."""
    net = copy.deepcopy(net)
    net.load[list(net.load.filter(like="const_"))] = 0.0
    for table in (net.ward, net.xward):
        table["ps_mw"], table["pz_mw"] = table.ps_mw + table.pz_mw, 0.0
    return net


def _without_power_electronics(net: Any) -> Any:
    """A copy for islands and planners. An impedance stands in for a TCSC, and for converters that feed an AC bus."""
    model, converters = copy.deepcopy(net), net.vsc[net.vsc.in_service]
    for row in net.tcsc[net.tcsc.in_service].itertuples():
        x_pu = row.x_l_ohm * net.sn_mva / net.bus.vn_kv[row.from_bus] ** 2
        pp.create_impedance(model, row.from_bus, row.to_bus, 0.0, x_pu, net.sn_mva)
    forming = converters.control_mode_ac == "slack"
    for bus, feeding in product(converters.bus[forming], converters.bus[~forming][:1]):
        pp.create_impedance(model, feeding, bus, 0.0, 1e-3, net.sn_mva)
    for table in (*BEYOND_FAST_PATH, *_DIRECT_CURRENT):
        model[table] = model[table].iloc[:0]
    return model


def _dependence(bus: Array, drawn_kva: Phasors, load_kw: Array, ward_kw: Array) -> Dependence | None:
    """As in pandapower, the mean shares of a bus's loads apply to all that the network itself draws there."""
    i_p, i_q, z_p, z_q = bus[:, [idx_bus.CID_P, idx_bus.CID_Q, idx_bus.CZD_P, idx_bus.CZD_Q]].T
    current_kva = drawn_kva.real * i_p + 1j * drawn_kva.imag * i_q
    impedance_kva = drawn_kva.real * z_p + 1j * drawn_kva.imag * z_q + ward_kw
    if not (current_kva.any() or impedance_kva.any()):
        return None
    return Dependence(current_kva, impedance_kva, load_kw * i_p, load_kw * z_p + ward_kw)


def _branches(net: Any, case: dict[str, Any]) -> Branches:
    branch, kept = case["branch"], case["internal"]["branch_is"]
    y_tt, y_ff, y_ft, y_tf = branch_vectors(branch, len(branch))
    from_nodes, to_nodes = (branch[:, end].real.astype(int) for end in (idx_brch.F_BUS, idx_brch.T_BUS))
    elements, rated_ka = np.full(len(kept), -1), np.full((2, len(kept)), np.inf)
    offset = 0
    for table in RATED:
        if len(net[table]):
            rows = slice(*net._pd2ppc_lookups["branch"][table])
            elements[rows] = offset + np.arange(rows.stop - rows.start) % len(net[table])
            rated_ka[:, rows] = _rated_ka(table, net[table])
            offset += len(net[table])
    base_ka = case["baseMVA"] / (np.sqrt(3) * case["bus"][:, idx_bus.BASE_KV])
    rated_ka = np.where(rated_ka > 0, rated_ka, np.inf)[:, kept]
    from_percent, to_percent = 100 * base_ka[[from_nodes, to_nodes]] / rated_ka
    shift_rad = np.deg2rad(branch[:, idx_brch.SHIFT].real)
    ratings = (elements[kept], from_percent, to_percent, 1000 * base_ka[from_nodes])
    return Branches(from_nodes, to_nodes, y_ff, y_ft, y_tf, y_tt, shift_rad, *ratings)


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


def _needs_pandapower(net: Any) -> bool:
    devices = any(net[table].in_service.any() for table in BEYOND_FAST_PATH)
    by_power = net.user_pf_options.get("trafo_loading", "current") != "current"
    return bool(devices or by_power or any(map(net.user_pf_options.get, _OPTIONS_BEYOND_FAST_PATH)))
