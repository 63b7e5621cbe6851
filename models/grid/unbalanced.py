"""A pandapower net in three phases: its zero sequence and the phases of its loads, checked against `runpp_3ph`."""

import copy
from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandapower as pp
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower import idx_bus
from pandapower.pypower.makeYbus import branch_vectors

from cosim.elements import PHASES
from cosim.errors import explain, listing
from cosim.grid import Phasors
from models.grid.conversion import BEYOND_FAST_PATH, branches_of
from models.grid.network import Branches, Network
from models.grid.own_elements import TABLES, OwnElement, own_elements
from models.grid.phases import WAYS
from models.grid.plant import AcPlant
from models.grid.sequences import SequenceNetwork
from models.grid.taps import Retapping

_NEEDED = {
    "ext_grid": "s_sc_max_mva rx_max r0x0_max x0x_max",
    "line": "r0_ohm_per_km x0_ohm_per_km c0_nf_per_km",
    "trafo": "vector_group vk0_percent vkr0_percent mag0_percent mag0_rx si0_hv_partial",
}
_WITHOUT_MODEL = ("gen", "trafo3w", "xward", *BEYOND_FAST_PATH)
_MOST_DIFFERENCE_PU = 1e-4
_VOLTAGE_FACTOR = 1.1
"""pandapower takes the main grid's impedance as in the greatest short circuit."""


def check_complete(net: Any) -> None:
    if names := [f"{table}:{index}" for table in _WITHOUT_MODEL for index in net[table].index[net[table].in_service]]:
        raise ValueError(f"has {listing(names, 5)}, for which there is no model in three phases; leave out `phases: 3`")
    lacking = []
    for table, columns in _NEEDED.items():
        absent = net[table].reindex(columns=columns.split())[net[table].in_service].isna()
        if absent.any(axis=None):
            lacking.append(
                f"{table} {absent.index[absent.any(axis=1)][0]} has no {listing(absent.columns[absent.any()])}"
            )
    if lacking:
        raise ValueError(f"needs zero-sequence data for `phases: 3`: {'; '.join(lacking)}")


def in_three_phases(
    balanced: Network, whole: Any, net: Any, as_read: list[OwnElement], notes: list[str]
) -> SequenceNetwork:
    """`whole` still has the elements that `net` has lost to `as_devices`, and `as_read` those that are dropped."""
    elements = own_elements(whole)
    solved = _as_runpp_3ph_reads_it(whole, elements)
    try:
        pp.runpp_3ph(solved, numba=False)
    except pp.LoadflowNotConverged:
        solved.converged = False
    except Exception as error:
        raise ValueError(f"pandapower cannot build a model of it in three phases: {explain(error)}") from error
    model, size = copy.deepcopy(balanced.retapping.model), len(balanced.own_kva)
    model["_options_3ph"] = solved._options | {"check_connectivity": False}
    model.trafo3w = model.trafo3w.iloc[:0]
    zero_shunt_pu = np.zeros(size, complex)
    bus = _zero_sequence(model)["bus"]
    zero_shunt_pu[: len(bus)] = 3 * (bus[:, idx_bus.GS] + 1j * bus[:, idx_bus.BS]) / model.sn_mva
    source_pu = _sources(whole, balanced)
    zero_shunt_pu[balanced.slack_nodes] = 0
    loads_kw = _at_nodes(whole, balanced, [e for e in as_read if e.is_load]).real.reshape(len(WAYS), size)
    own = {column.name: getattr(balanced, column.name) for column in fields(Network)}
    own |= _branches(model) | {"retapping": Retapping(model, _branches), "dependence": None, "reference": None}
    network = SequenceNetwork(
        **own,
        present=np.ones((3, size), bool),
        grounded=np.ones(size, bool),
        load_ways=loads_kw.argmax(axis=0),
        zero_shunt_pu=zero_shunt_pu,
        source_pu=source_pu,
    )
    if balanced.dependence:
        notes.append("has loads that depend on the voltage; in three phases they draw constant power, as in pandapower")
    if solved.converged:
        _compare(replace(network, **_own_power(whole, balanced)), solved, notes)
    return replace(network, **_own_power(net, balanced))


def _branches(model: Any) -> dict[str, Any]:
    positive: Branches = branches_of(model)["branches"]
    branch = _zero_sequence(model)["branch"]
    # In three phases, pandapower's base is the power of one phase.
    y_tt, y_ff, y_ft, y_tf = (3 * y for y in branch_vectors(branch, len(branch)))
    return {"branches": positive, "zero_branches": replace(positive, y_ff=y_ff, y_ft=y_ft, y_tf=y_tf, y_tt=y_tt)}


def _zero_sequence(model: Any) -> dict[str, Any]:
    model = copy.deepcopy(model)
    model._options = model["_options_3ph"]
    return _pd2ppc(model, sequence=0)[1]


def _sources(net: Any, balanced: Network) -> Phasors:
    source_pu = np.zeros((3, len(balanced.own_kva)), complex)
    for row in net.ext_grid[net.ext_grid.in_service].itertuples():
        x_pu = _VOLTAGE_FACTOR * net.sn_mva / row.s_sc_max_mva / np.hypot(row.rx_max, 1)
        admittances = [1 / (row.x0x_max * x_pu * (row.r0x0_max + 1j)), 0, 1 / (x_pu * (row.rx_max + 1j))]
        source_pu[:, balanced.bus_nodes[net.bus.index.get_loc(row.bus)]] += admittances
    return source_pu


def _own_power(net: Any, balanced: Network) -> dict[str, Any]:
    elements = own_elements(net)
    loads = [element for element in elements if element.is_load]
    return {"own_kva": _at_nodes(net, balanced, elements), "own_load_kva": _at_nodes(net, balanced, loads)}


def _at_nodes(net: Any, balanced: Network, elements: list[OwnElement]) -> Phasors:
    kva = np.zeros((len(WAYS), len(balanced.own_kva)), complex)
    for element in elements:
        for phase, drawn_kva in element.connections():
            kva[WAYS.index(phase), balanced.bus_nodes[net.bus.index.get_loc(element.bus)]] += drawn_kva
    return kva.ravel()


def _as_runpp_3ph_reads_it(net: Any, elements: list[OwnElement]) -> Any:
    """It passes over stores, motors, wards, and any load or plant whose `type` is neither wye nor delta."""
    import pandas as pd

    net = copy.deepcopy(net)
    for table in (*TABLES, "trafo3w"):
        net[table] = net[table].iloc[:0]
    mva = np.array([element.by_phase_kva for element in elements]).reshape(-1, 3) / 1000
    columns = {f"p_{phase}_mw": mva[:, i].real for i, phase in enumerate(PHASES)}
    columns |= {f"q_{phase}_mvar": mva[:, i].imag for i, phase in enumerate(PHASES)}
    kinds, buses = ["delta" if e.in_delta else "wye" for e in elements], np.array([e.bus for e in elements], dtype=int)
    net.asymmetric_load = pd.DataFrame(columns).assign(bus=buses, type=kinds, scaling=1.0, in_service=True)
    return net


def _compare(network: SequenceNetwork, solved: Any, notes: list[str]) -> None:
    ours_pu = AcPlant(network).solve(0 * network.own_kva).voltages_pu
    theirs_pu = solved.res_bus_3ph[[f"vm_{phase}_pu" for phase in PHASES]].to_numpy(float).T
    difference_pu = np.abs(np.nan_to_num(ours_pu) - theirs_pu)
    if (difference_pu > _MOST_DIFFERENCE_PU).any():
        worst = network.elements.title(int(np.nanargmax(difference_pu)) % difference_pu.shape[1])
        notes.append(
            f"has voltages that differ from those of runpp_3ph, by {np.nanmax(difference_pu):.2g} pu at {worst}"
        )
