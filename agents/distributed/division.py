"""Who plans which devices, and what the programs of a coordinator and of its children have in common."""

from collections.abc import Collection, Sequence

import numpy as np

from agents.optimisation.program import Solution
from agents.optimisation.terms import Terms
from agents.planning.bills.accounts import pay_bills
from agents.planning.dispatch import Dispatch
from agents.planning.planned_devices import PlannedDevices
from agents.planning.resampling import means_between
from cosim.clock import Array, Indices
from cosim.grid import Outages, Phasors
from cosim.scenario.scenario import Scenario
from cosim.site import Site


def devices_by_child(scenario: Scenario, children: Sequence[str]) -> dict[str, list[str]]:
    """Each child plans the devices in its reach. The first with a device of a member counts the member's others."""
    sites = [Site(scenario, name) for name in children]
    planned, taken = {}, {name for site in sites for name in site.reach}
    for site in sites:
        others = [name for member in site.members for name in member.devices if name not in taken]
        planned[site.name] = [*site.reach, *others]
        taken.update(others)
    return planned


def main_devices(site: Site, outages: Outages, names: Collection[str]) -> PlannedDevices:
    """Those of the named devices that are in the section at the grid connection, with or without the main grid."""
    return PlannedDevices(site, outages, site.scenario.grid.sections(outages)[:1], names)


def pay_members(dispatch: Dispatch, rebate_per_kwh: Array) -> list[Terms]:
    """Pay the bills of the members with planned devices. Returns what those draw that are in the community.

    Args:
        rebate_per_kwh: Taken off their import, for each of the dispatch's steps.
    """
    dispatch.trades = pay_bills(dispatch.balance, dispatch.draws, only_drawing=True)
    sharing = [trade for trade in dispatch.trades.values() if trade.member.shares]
    for trade in sharing:
        dispatch.program.pay(-rebate_per_kwh, trade.import_kw, dispatch.window.hours)
    return [trade.exchange_kw for trade in sharing]


def needs_power_flow(scenario: Scenario) -> bool:
    """Whether losses or reactive power count towards a limit of the connection."""
    grid = scenario.grid
    return grid.max_exchange_kva is not None or (grid.node_count > 1 and grid.max_import_kw is not None)


def at_nodes(dispatch: Dispatch, solution: Solution, edges: Array) -> tuple[Indices, Phasors]:
    """The node of each planned device, and what it draws between the edges."""
    if not (dispatch.draws and needs_power_flow(dispatch.window.scenario)):
        return np.empty(0, np.intp), np.empty((0, len(edges) - 1), complex)
    kva = [solution.values(each.power_kw) * (1 + 1j * each.batch.trait("kvar_per_kw")) for each in dispatch.draws]
    shares = overlaps(dispatch.window.edges, edges)
    return np.concatenate([each.batch.nodes for each in dispatch.draws]), np.concatenate(
        kva, dtype=complex
    ) @ shares.astype(complex)


def resampled(values: Array, edges: Array, others: Array) -> Array:
    """The means between the `others` of values that hold between `edges`. The last value goes on."""
    return means_between(Terms(values), edges, others).constant


def overlaps(edges: Array, others: Array) -> Array:
    """By step and other step, the share of the other step that lies in the step."""
    return np.diff(np.clip(edges[:, None], others[:-1], others[1:]), axis=0) / np.diff(others)
