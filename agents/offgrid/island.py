"""What a rule knows of its islands in one step, from its measurements."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from agents.common.fleet_copies import FleetCopies
from agents.offgrid.commitment import CommittedUnit, Demand
from cosim.capability import Capability
from cosim.clock import Array, Span
from cosim.grid import Outages
from cosim.observation import Observation
from cosim.site import Site


class IslandState(NamedTuple):
    """The devices of one island that are in service."""

    generators: list[int]
    """Positions among the rule's own units, as `stores` are."""
    stores: list[int]
    others: Array
    """1 for each of the other devices that is in it."""
    is_formed: bool
    """A unit that the rule does not start forms its grid."""
    own_kw: float


class Islands:
    """The rule's generators and stores, and the rest of the site, sorted into islands.

    Args:
        site: The rule's own. It commands those of its devices that are controllable stores or generators.
    """

    def __init__(self, site: Site) -> None:
        self._scenario = scenario = site.scenario
        devices, reserve = scenario.devices, scenario.grid.reserve
        traits = {name: device.traits for name, device in devices.items() if device.model.role != "none"}
        is_unit = {name: devices[name].model.role in ("generator", "storage") for name in traits}
        own = {name: None for name in site.devices if is_unit.get(name) and traits[name].controllable}
        self.units = FleetCopies(site, (name for name in own if not traits[name].is_absent))
        self.traits = self.units.traits
        # Another agent's generator or store, and a kind that cannot be copied, is expected to go on as it was.
        elsewhere = {name for agent in scenario.agents.values() if agent.name != site.name for name in agent.devices}
        rest = [name for name in traits if name not in own]
        copied = {
            name: None for name in rest if traits[name].can_be_copied and not (is_unit[name] and name in elsewhere)
        }
        self._copied, self._measured = FleetCopies(site, copied), site.groups(n for n in rest if n not in copied)
        self._others = [*self._copied.devices, *(device for group in self._measured for device in group.devices)]
        roles = [device.model.role for device in self._others]
        per_kw = [reserve.per_kw(traits[d.name], d.model.role) if reserve else 0.0 for d in self._others]
        self._load_per_kw, self._plant_per_kw = np.maximum(per_kw, 0), np.minimum(per_kw, 0)
        self._is_renewable = np.array([role == "renewable" for role in roles], dtype=float)
        self._has_losses = bool(scenario.grid.elements.buses)
        self._known: dict[Outages, list[IslandState]] = {}

    def under(self, outages: Outages) -> list[IslandState]:
        """Those that have any of the rule's units."""
        if outages not in self._known:
            sections = (section for section in self._scenario.grid.sections(outages) if not section.connected)
            islands = (self._island(set(each.nodes.tolist()), each.own_kw, outages) for each in sections)
            self._known[outages] = [island for island in islands if island.generators or island.stores]
        return self._known[outages]

    def measure(self, seen: Observation) -> Array:
        """Take the step's measurements. Gives what each of the other devices is about to draw, in kW."""
        self.units.measure(seen)
        self._copied.measure(seen)
        p_kw = self._copied.own_kw(seen.span)
        if self._measured:
            p_kw = np.concatenate([p_kw, *(seen.state(group, "p_kw") for group in self._measured)])
        self._losses = 0.0
        if self._has_losses:  # shared out in proportion to what each island draws
            own_kw = sum(max(section.own_kw, 0) for section in self._scenario.grid.sections(seen.outages))
            self._losses = seen.state("grid", "losses_kw") / max(np.maximum(p_kw, 0).sum() + own_kw, 1e-9)
        return p_kw

    def forecast(self, seen: Observation, others_kw: Array, later: Span) -> Array:
        """`others_kw` in a later step: demand and weather as forecast, and all else as it is."""
        later_kw, first = others_kw.copy(), 0
        for group in self._copied.groups:
            last = first + len(group.devices)
            if (series := group.devices[0].traits.follows) is not None:
                values = seen.forecast(group, series, int(later.end - seen.span.start))[-1]
                later_kw[first:last] = -values if series == "available_kw" else values
            first = last
        return later_kw

    def demand(self, island: IslandState, others_kw: Array, can: Capability) -> Demand:
        """What the island asks of its generators, when the other devices draw `others_kw`."""
        here_kw, lows_kw, highs_kw = others_kw * island.others, can.low_kw.tolist(), can.high_kw.tolist()
        net_kw = sum(here_kw.tolist()) + island.own_kw
        if self._losses:
            net_kw += self._losses * (float(np.maximum(here_kw, 0).sum()) + max(island.own_kw, 0))
        low_kw, high_kw = sum([lows_kw[i] for i in island.stores]), sum([highs_kw[i] for i in island.stores])
        is_formed = island.is_formed or not (island.own_kw > 0 or np.count_nonzero(here_kw > 0))
        if (reserve := self._scenario.grid.reserve) is None:
            return Demand(net_kw, low_kw, high_kw, 0.0, is_formed)
        holding_kw = sum(highs_kw[i] - lows_kw[i] for i in island.stores if self._holds_reserve(i))
        return Demand(
            net_kw,
            low_kw,
            high_kw,
            holding_kw / (high_kw - low_kw) if high_kw > low_kw else 0.0,
            is_formed,
            reserve,
            load_reserve_kw=float(np.maximum(here_kw, 0) @ self._load_per_kw) + reserve.load * max(island.own_kw, 0),
            plant_reserve_kw=float(here_kw @ self._plant_per_kw),
            renewable_kw=-float(here_kw @ self._is_renewable),
        )

    def generators(
        self, island: IslandState, can: Capability, hours: float, fed_in: Sequence[bool]
    ) -> dict[int, CommittedUnit]:
        """Those of the island that may run, by their positions.

        Args:
            fed_in: For each of the rule's units, whether it was told to feed in during the last step. For a kind that
                is not started, this stands for running.
        """
        units, table = {}, can.lists()
        for i in island.generators:
            traits, least_kw, most_kw = self.traits[i], max(-table["high_kw"][i], 0.0), -table["low_kw"][i]
            if table["may_run"][i] and most_kw > 0:
                running = bool(table["running"][i]) if traits.is_started else fed_in[i]
                per_h = table["cost_per_h"][i] + (0 if running else table["start_cost"][i] / hours)
                must_run = not table["may_stop"][i] if traits.is_started else least_kw > 0
                costs = (table["cost_per_kwh"][i], table["cost_per_kw2h"][i], per_h)
                units[i] = CommittedUnit(
                    least_kw, most_kw, *costs, running, must_run, traits.forms_grid, self._holds_reserve(i)
                )
        return units

    def _holds_reserve(self, i: int) -> bool:
        return self.traits[i].forms_grid and self.traits[i].droop_share > 0

    def _island(self, nodes: set[int], own_kw: float, outages: Outages) -> IslandState:
        units = [i for i, d in enumerate(self.units.devices) if d.node in nodes and d.name not in outages.devices]
        others = [device.node in nodes and device.name not in outages.devices for device in self._others]
        traits = [
            *(self.traits[i] for i in units),
            *(d.traits for d, is_in in zip(self._others, others, strict=True) if is_in),
        ]
        return IslandState(
            generators=[i for i in units if not self.traits[i].is_store],
            stores=[i for i in units if self.traits[i].is_store],
            others=np.array(others, dtype=float),
            is_formed=any(each.forms_grid and not (each.is_started or each.is_mobile) for each in traits),
            own_kw=own_kw,
        )
