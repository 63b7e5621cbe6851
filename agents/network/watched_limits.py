"""The limits that one agent holds."""

from collections.abc import Iterator

import numpy as np

from cosim.clock import Indices, Mask
from cosim.grid import Flow, Grid, Outages
from cosim.site import Site
from models.grid import AcGrid
from models.grid.network import Network

_SLACK_PU, _SLACK_PERCENT, _SLACK_KW = 1e-6, 1e-3, 1e-4
_SLACK_RATING_KVA = 5e-4


def network_of(grid: Grid) -> Network:
    assert isinstance(grid, AcGrid)
    return grid.network


def check_balanced(site: Site) -> Iterator[str]:
    if site.scenario.grid.phase_count > 1:
        kind = site.scenario.agents[site.name].kind
        yield f"{kind} has a balanced model of the network, and cannot run in three phases; gems and lems can"


class WatchedLimits:
    """`low` and `high` have the rows of `Grid.limits`, and are infinite where it does not watch."""

    def __init__(self, grid: Grid, outages: Outages, area: Indices | None, margin_pu: float) -> None:
        """With an `area`, only all phases of the buses of those nodes, and the branches at them."""
        network, limits = network_of(grid), grid.limits
        self.limits, self.nodes = limits, network.split(outages)[0]
        inside = np.intersect1d(self.nodes, self.nodes if area is None else network.junctions[area])
        free = np.setdiff1d(inside, np.concatenate([network.slack_nodes, network.held_nodes]))
        rows = network.branches
        at_area = np.isin(rows.from_nodes, inside) | np.isin(rows.to_nodes, inside)
        branches = np.isin(np.arange(len(grid.elements.branches)), rows.elements[at_area & network.in_service(outages)])
        self.rows: Mask = np.concatenate([np.tile(np.isin(network.bus_nodes, free), limits.phases), branches])
        self.low = np.where(self.rows, limits.low + margin_pu, -np.inf)
        self.high = np.where(self.rows, limits.high - margin_pu * limits.is_voltage, np.inf)
        self.band_pu = self.low[limits.is_voltage], self.high[limits.is_voltage]
        self.trade_kw = (np.inf, np.inf)
        """The limits on import and export."""
        self.rating_kva, self.has_rating = np.inf, area is None and grid.max_exchange_kva is not None
        self._slack = np.where(limits.is_voltage, _SLACK_PU, _SLACK_PERCENT)

    def holds(self, flow: Flow, leeway: float = 1) -> bool:
        values, slack, p_kw = self.limits.values(flow), self._slack * leeway, flow.exchange_kva.real
        return bool(
            flow.converged
            and not ((values < self.low - slack) | (values > self.high + slack)).any()
            and -self.trade_kw[1] - _SLACK_KW * leeway <= p_kw <= self.trade_kw[0] + _SLACK_KW * leeway
            and abs(flow.exchange_kva) <= self.rating_kva + _SLACK_RATING_KVA * leeway
        )
