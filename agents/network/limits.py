"""The limits that an agent holds, as a table over the quantities of a network view, and their breaches in words."""

from collections.abc import Iterator
from typing import NamedTuple, cast

import numpy as np

from cosim.clock import Array, Indices, Span
from cosim.elements import PHASE_VOLTAGES
from cosim.grid import Flow, Grid, Phasors, Section
from cosim.observation import Observation
from cosim.sensing.network_view import EXCHANGE, LOSSLESS_EXCHANGE, NetworkView
from cosim.site import Site
from models.grid import AcGrid
from models.grid.network import Network

_TOLERANCE_PU, _TOLERANCE_PERCENT, _TOLERANCE_KW = 5e-6, 2e-3, 4e-4
"""A limit counts as held within these, which are well inside what the plant warns of."""
_PARALLEL = 0.9995
_OF_CONNECTION = (
    ("max_import_kw", EXCHANGE, 1),
    # An export counts without the losses, or it would pay to burn a surplus in the lines.
    ("max_export_kw", LOSSLESS_EXCHANGE, -1),
    ("max_exchange_kva", EXCHANGE, 0),
    ("max_exchange_kva", LOSSLESS_EXCHANGE, 0),
)


class LimitMargins(NamedTuple):
    """How far inside the voltage and loading limits an agent stays."""

    pu: float = 0
    percent: float = 0


class HeldLimits:
    """Upper limits on quantities of `NetworkView.quantities`. Each array has an entry for each limit.

    Args:
        section: The part of the network, under the view's outages.
        margins: None for the limits of the grid connection alone.
        area: Nodes. If given, only their buses and the branches at them count, and not the grid connection.
    """

    def __init__(
        self, view: NetworkView, section: Section, margins: LimitMargins | None, area: Indices | None = None
    ) -> None:
        limits, (margin_pu, margin_percent) = view.grid.limits, margins or (0, 0)
        held = np.flatnonzero(_rows_in(view, section, area)[view.rows]) if margins else np.empty(0, int)
        is_voltage = limits.is_voltage[view.rows[held]]
        voltages, loadings, self._grid = held[is_voltage], held[~is_voltage], view.grid
        has_connection = section.connected and area is None
        connection = [each for each in _OF_CONNECTION if has_connection and getattr(view.grid, each[0]) is not None]
        counts = [len(voltages), len(voltages), len(loadings), len(connection)]
        self.quantities = np.concatenate([voltages, voltages, loadings, [each[1] for each in connection]]).astype(int)
        self.signs = np.append(np.repeat([-1, 1, 0], counts[:3]), [each[2] for each in connection])
        """1 or -1 where the real part, times that, is limited. 0 where the magnitude is."""
        self.is_voltage = np.repeat([True, True, False, False], counts)
        self.is_exchange = self.quantities < 0
        self.tolerance = np.repeat([_TOLERANCE_PU, _TOLERANCE_PU, _TOLERANCE_PERCENT, _TOLERANCE_KW], counts)
        bands_pu = np.concatenate([-limits.low[voltages], limits.high[voltages]]) - margin_pu
        self._of_network = np.append(bands_pu, limits.high[view.rows[loadings]] - margin_percent)
        self._keys = [each[0] for each in connection]

    def bounds(self, edges: Array) -> Array:
        """The limits, with a row for each step between the edges."""
        of_connection = [self._grid.exchange_limit_kw(key, edges) for key in self._keys]
        return np.column_stack([np.tile(self._of_network, (len(edges) - 1, 1)), *of_connection])

    def limited(self, values: Phasors, which: Indices | slice | int = slice(None)) -> Array:
        """What the limits bound, from the values of their quantities: the signed real part, or the magnitude."""
        return np.where(self.signs[which] == 0, np.abs(values), self.signs[which] * values.real)

    def excess(self, quantities: Phasors, bounds: Array) -> Array:
        """By how much each limit is exceeded, in its own unit. `quantities` has all of the view's on its last axis."""
        return self.limited(quantities[..., self.quantities]) - bounds

    def voltage_excess_pu(self, flow: Flow) -> float:
        """The worst, below 0 with room to spare. A hundredth of the sum of all excesses is added, to break ties."""
        voltages = np.flatnonzero(self.is_voltage)
        vm_pu = flow.voltages_pu.ravel()[self.quantities[voltages]]
        excess_pu = self.signs[voltages] * vm_pu - self._of_network[voltages]
        worst_pu = np.fmax.reduce(excess_pu, initial=-1) + 0.01 * np.fmax(excess_pu, 0).sum()
        return float(worst_pu) if flow.converged else np.inf


def _rows_in(view: NetworkView, section: Section, area: Indices | None) -> np.ndarray:
    """Which rows of `Grid.limits` lie there. A voltage that a source sets is left out."""
    network, grid = network_of(view.grid), view.grid
    inside = section.nodes if area is None else np.intersect1d(section.nodes, network.junctions[area])
    free = np.setdiff1d(inside, np.append(network.slack_nodes, network.held_nodes)) if section.connected else inside
    rows = network.branches
    near = (np.isin(rows.from_nodes, inside) | np.isin(rows.to_nodes, inside)) & network.in_service(view.outages)
    branches = np.isin(np.arange(len(grid.elements.branches)), rows.elements[near])
    return np.concatenate([np.tile(np.isin(network.bus_nodes, free), grid.limits.phases), branches])


def network_of(grid: Grid) -> Network:
    """The arrays of the grid's nodes and branches."""
    return cast(Network, cast(AcGrid, grid).network)


def check_balanced(site: Site) -> Iterator[str]:
    """The complaint of an agent that cannot run in three phases."""
    if site.scenario.grid.phase_count > 1:
        kind = site.scenario.agents[site.name].kind
        yield f"{kind} has a balanced model of the network, and cannot run in three phases; gems and lems can"


def check_margin(grid: Grid, margin_pu: float) -> Iterator[str]:
    """The complaint about a margin that leaves a bus no band."""
    limits = grid.limits
    bands = [*zip(limits.vm_min_pu, limits.vm_max_pu, strict=True)] or [(grid.vm_min_pu, grid.vm_max_pu)]
    low_pu, high_pu = min(bands, key=lambda band: band[1] - band[0])
    if low_pu + margin_pu >= high_pu - margin_pu:
        yield f"margin_pu ({margin_pu:g}) leaves nothing of the band from {low_pu:g} to {high_pu:g} pu"


class Breach(NamedTuple):
    """A limit that is not held: which and where, and by how much in its own unit."""

    text: str
    excess: float


def measured_voltages(seen: Observation, rows: Indices) -> Array:
    """In pu, for rows of `Grid.limits`."""
    grid = seen.site.scenario.grid
    buses, attributes = grid.elements.buses, PHASE_VOLTAGES if grid.phase_count > 1 else ("vm_pu",)
    return np.array([seen.state(buses[row % len(buses)], attributes[row // len(buses)]) for row in rows.tolist()])


def breaches(grid: Grid, vm_pu: Array, loading_percent: Array, kva: complex, span: Span) -> Iterator[Breach]:
    """The worst breach of each limit of the grid.

    Args:
        vm_pu: Of all buses, phase after phase. Any value may be NaN, here and in the next two.
        loading_percent: Of all branches.
        kva: The draw from the main grid.
    """
    for key, place, value, limit, _ in grid.limits.excesses(np.append(vm_pu, loading_percent)):
        shown = f"{value:.1f}%" if key == "max_loading_percent" else f"{value:.4f} pu"
        yield Breach(f"{key} of {limit:g}: {place} is at {shown}", abs(value - limit))
    ways = zip(("max_import_kw", "max_export_kw"), (kva.real, -kva.real), grid.trade_limits_kw(span), strict=True)
    for key, power_kw, limit_kw in ways:
        if power_kw > limit_kw + 1e-3:
            yield Breach(f"{key} of {limit_kw:g}: the grid connection is at {power_kw:.6g} kW", power_kw - limit_kw)
    if abs(kva) > (limit_kva := grid.rating_kva(span)) + 1e-3:
        text = f"max_exchange_kva of {limit_kva:g}: the grid connection is at {abs(kva):.6g} kVA"
        yield Breach(text, abs(kva) - limit_kva)


def distinct(slopes: Phasors, signs: Array, excess: Array, known: int, most: int) -> list[int]:
    """Which limits to add to a program. Of neighbours with nearly parallel slopes, only the worst is needed.

    Args:
        slopes: A row for each limit, of the slopes by each power that can be changed. None is all zeros.
        signs: As in `HeldLimits`.
        excess: Of each limit, in the unit of its slopes' numerator.
        known: The first so many are in the program already.
        most: The most to add.
    """
    lengths = np.linalg.norm(slopes, axis=1)
    directions, distance = slopes / lengths[:, None], excess / lengths
    left, chosen = np.arange(len(slopes)) >= known, list[int]()
    for limit in [*range(known), *(known + np.argsort(-distance[known:])).tolist()]:
        if limit >= known:
            if not left[limit] or len(chosen) == most:
                continue
            chosen.append(limit)
        cosines = directions @ directions[limit].conj()
        alike = np.where(signs == 0, np.abs(cosines), cosines.real * signs * signs[limit]) > _PARALLEL
        left &= ~(alike & ((signs == 0) == (signs[limit] == 0)) & (distance <= distance[limit] + 1e-7))
    return chosen
