"""From a scenario's pandapower or MATPOWER network to a `Network`, checked against pandapower's own power flow."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandapower as pp

from cosim.errors import explain, listing
from cosim.parameters import Context
from models.grid.as_devices import Groups
from models.grid.conversion import convert, for_reference
from models.grid.names import RATED, connections
from models.grid.network import Network
from models.grid.own_devices import take_devices
from models.grid.own_elements import TABLES, bus_loads_kw, own_elements
from models.grid.plant import AcPlant
from models.grid.sources import quietly
from models.grid.unbalanced import check_complete, in_three_phases

_MOST_DIFFERENCE = 1e-5
"""In voltage, loading and exchange, per unit."""
_NO_POWER_FLOW = ("ac", "recycle", "only_v_results", "run_control", "mode")


def network_of(
    net: Any, groups: Groups, own_loads: bool, phases: int | None, islanded: bool, context: Context
) -> Network:
    """Changes `net`, which must be the caller's own copy."""
    if not net.bus.in_service.any():
        raise ValueError("the network has no bus in service")
    with quietly():
        loads_kw, with_loads = bus_loads_kw(net), own_elements(net)
        _prepare(net, own_loads, islanded)
        if phases == 3:
            check_complete(net)
        whole = copy.copy(net)
        whole.pop("profiles", None), whole.pop("controllers", None)
        whole = copy.deepcopy(whole)
        devices = take_devices(net, groups, phases == 3, context)
        net.pop("profiles", None), net.pop("controllers", None)
        try:
            network = _balanced(whole, net if devices else None, context.notes)
        except Exception as error:
            raise ValueError(f"pandapower cannot build a model of the network: {explain(error)}") from error
        if phases == 3:
            network = in_three_phases(network, whole, net, with_loads, context.notes)
    if phases is None and (uneven := [e.name for e in with_loads if own_loads and not e.is_balanced]):
        context.notes.append(
            f"has single-phase elements ({listing(uneven, 3)}), which this balanced power flow spreads over all "
            "phases, so it understates the extremes; set `phases: 3`"
        )
    return replace(network, bus_loads_kw=loads_kw, own_devices=devices)


def _prepare(net: Any, own_loads: bool, islanded: bool) -> None:
    net.user_pf_options = {key: value for key, value in net.user_pf_options.items() if key not in _NO_POWER_FLOW}
    for table in () if own_loads else TABLES:
        net[table]["in_service"] = net.gen.in_service & net.gen.slack if table == "gen" else False
    if not connections(net):
        if not islanded:
            raise ValueError("the network has no external grid in service; add one, or set `islanded: true`")
        # pandapower needs a slack, at the voltage of any generator there. It never feeds the island.
        gens = net.gen[net.gen.in_service & net.gen.bus.isin(net.bus.index[net.bus.in_service])]
        bus, vm_pu = (gens.bus.iloc[0], gens.vm_pu.iloc[0]) if len(gens) else (net.bus.index[net.bus.in_service][0], 1)
        pp.create_ext_grid(net, bus, vm_pu, s_sc_max_mva=1e3, rx_max=0.1, r0x0_max=0.1, x0x_max=1.0)


def _balanced(whole: Any, without_devices: Any, notes: list[str]) -> Network:
    """A network on which the fast path and `runpp` differ goes the slow way."""
    solved = copy.deepcopy(whole)
    solved.pop("_options", None)
    try:
        pp.runpp(solved, numba=False, lightsim2grid=False)
    except Exception:
        if not solved.get("_options"):
            raise
        solved.converged = False
    network = convert(whole, solved._options)
    differs = solved.converged and network.reference is None and _difference(network, solved) > _MOST_DIFFERENCE
    if without_devices is not None:
        network = convert(without_devices, solved._options)
    if not differs:
        return network
    notes.append("has a power flow that differs on the fast path, so pandapower's own solver runs it, far more slowly")
    return replace(network, reference=for_reference(whole if without_devices is None else without_devices))


def _difference(network: Network, solved: Any) -> float:
    flow = AcPlant(network).solve(0 * network.own_kva)
    loading_percent = np.concatenate([solved[f"res_{table}"].loading_percent.to_numpy(float) for table in RATED])
    exchange_kw = 1000 * (solved.res_ext_grid.p_mw.sum() + solved.res_gen.p_mw[solved.gen.slack].sum())
    differences = [
        np.nan_to_num(flow.vm_pu) - solved.res_bus.vm_pu.fillna(0).to_numpy(),
        np.nan_to_num(flow.loading_percent - loading_percent, posinf=0, neginf=0) / 100,
        # At a grid connection, pandapower reports the nominal power of a load that depends on the voltage.
        [0 if network.dependence else (flow.exchange_kva.real - exchange_kw) / max(abs(exchange_kw), 100)],
    ]
    return float(np.abs(np.concatenate(differences)).max())
