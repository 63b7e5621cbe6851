"""What the economic stage adds to the least-cost dispatch."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from agents.network.limits import network_of
from agents.optimisation.terms import Terms
from agents.planning.dispatch import Dispatch
from agents.planning.trade import hold_limit
from cosim.clock import Mask
from cosim.grid import Outages
from cosim.scenario.scenario import Scenario


@dataclass(frozen=True)
class Substation:
    """A transformer, or several in parallel, and all that is fed through it alone."""

    name: str
    rating_kw: float
    feeds: Mask
    """For each node."""


class Substations:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._network = scenario, network_of(scenario.grid)
        self._found: dict[Outages, list[Substation]] = {}

    def hold_ratings(self, dispatch: Dispatch) -> None:
        """Eq. 2, both ways. A rating that no setting can exceed is left out."""
        program, window = dispatch.program, dispatch.window
        outages = Outages(window.seen.outages.grid, window.seen.outages.lines)
        if outages not in self._found:
            self._found[outages] = list(self._find(outages))
        for substation in self._found[outages]:
            draw_kw = Terms(
                np.zeros(len(window.hours)) + self._network.own_kw(np.flatnonzero(substation.feeds), window.edges)
            )
            for each in dispatch.draws:
                if len(behind := np.flatnonzero(substation.feeds[each.batch.nodes])):
                    draw_kw += each.power_kw[behind].sum()
            least_kw, most_kw = program.bounds(draw_kw)
            for through_kw, highest_kw in ((draw_kw, most_kw.max()), (-draw_kw, -least_kw.min())):
                if highest_kw > substation.rating_kw:
                    hold_limit(program, window, through_kw, substation.rating_kw, f"the rating of {substation.name}")

    def _find(self, outages: Outages) -> Iterator[Substation]:
        """A transformer in a mesh has nothing behind it alone. Only the technical stage sees its loading."""
        network = self._network
        connected = network.split(outages)[0]
        for bank in self._banks(outages):
            behind = np.setdiff1d(connected, network.split(Outages(outages.grid, outages.lines | set(bank)))[0])
            if self._scenario.devices_at(behind):
                feeds = np.isin(np.arange(self._scenario.grid.node_count), behind)
                rating_kw = (
                    sum(kva * self._scenario.grid.limits.max_loading_percent[i] for i, kva in bank.items()) / 100
                )
                name = " and ".join(network.elements.branches[element] for element in bank)
                yield Substation(name, rating_kw, feeds)

    def _banks(self, outages: Outages) -> list[dict[int, float]]:
        """The transformers that join the same two parts of the network, each with its rating in kVA."""
        network, branches = self._network, self._network.branches
        transformers = [i for i, name in enumerate(network.elements.branches) if name.startswith("trafo")]
        if not transformers:
            return []
        part_of = np.zeros(len(network.own_kva), int)
        for number, nodes in enumerate(network.split(Outages(True, outages.lines | set(transformers)))[1]):
            part_of[nodes] = number
        banks: dict[frozenset[int], dict[int, float]] = {}
        for element in transformers:
            rows = np.flatnonzero(branches.elements == element)
            if len(rows) and branches.from_percent[rows[0]]:
                parts = frozenset(part_of[[branches.from_nodes[rows[0]], branches.to_nodes[rows[-1]]]].tolist())
                banks.setdefault(parts, {})[element] = 100 * network.base_kva / branches.from_percent[rows[0]]
        return list(banks.values())
