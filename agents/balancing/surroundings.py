"""What the balancer knows of the devices for which it has no bid."""

from collections.abc import Iterable, Sequence

import numpy as np

from agents.balancing.inflexible import Inflexible, follows_a_series
from agents.balancing.layout import CellLayout
from agents.planning.plan import Plan
from cosim.clock import Mask, Span
from cosim.grid import Phasors
from cosim.observation import Observation
from cosim.site import Site

_MOST_RUN_AHEAD = 50


class SiteEstimate:
    """It reads demand and weather from its sensors, and runs a few local rules ahead. All else stays as it was."""

    def __init__(self, site: Site, layout: CellLayout, foresight: bool) -> None:
        scenario, self._site = site.scenario, site
        self._size = scenario.grid.node_count
        outside = [device for name, device in scenario.devices.items() if name not in layout.cell_of]
        commanded = {name for seat in scenario.agents.values() if seat.name != site.name for name in seat.devices}
        known = [device for device in outside if follows_a_series(device)]
        known += [d for d in outside if not follows_a_series(d) and d.name not in commanded][:_MOST_RUN_AHEAD]
        nodes = {device.name: device.node for device in known}
        self._known, self._given = list(nodes), Inflexible(site, known, nodes, self._size, foresight)
        self._measured = self._meters(device.name for device in outside if device.name not in nodes)
        self._microgrids, self._meters_of = layout.names, dict[int, list]()

    def kva(self, seen: Observation, spans: Sequence[Span], silent: Mask, plan: Plan | None) -> list[Phasors]:
        """The draw at each node in each slice."""
        kva = np.zeros(self._size, complex)
        for meters in (self._measured, *map(self._of_microgrid, silent.nonzero()[0].tolist())):
            for group, nodes in meters:
                np.add.at(kva, nodes, seen.state(group, "p_kw") + 1j * seen.state(group, "q_kvar"))
        if not self._known:
            return [kva] * len(spans)
        self._given.cut_off(seen.outages.devices)
        self._given.follow(self._known if plan else (), plan, seen.span.start)
        return [kva + reading.p_kw + 1j * reading.q_kvar for reading in self._given.read(seen, spans)]

    def _of_microgrid(self, number: int) -> list:
        if number not in self._meters_of:
            self._meters_of[number] = self._meters(self._site.scenario.agents[self._microgrids[number]].devices)
        return self._meters_of[number]

    def _meters(self, names: Iterable[str]) -> list:
        return [(group, np.array([device.node for device in group.devices])) for group in self._site.groups(names)]
