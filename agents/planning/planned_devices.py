"""A site's devices as one planner sorts them, for one state of the outages."""

import math
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

from agents.planning.batch import Batch
from agents.planning.blocks import block_of
from agents.planning.planned_circuits import PlannedCircuits
from agents.planning.window import NEGLIGIBLE
from agents.planning.wires import wired_inputs
from cosim.grid import Outages, Section
from cosim.site import Site


class PlannedDevices:
    """The devices in a plan, grouped into batches.

    Args:
        site: The planner's. Devices outside its reach are expected to follow their local rules.
        outages: They are taken to last for the whole window, since nobody knows when they end.
        sections: The sections of the network to plan. Default: all.
        only: The devices to plan, as for an agent that plans its own alone. Default: all.
    """

    def __init__(
        self,
        site: Site,
        outages: Outages,
        sections: Sequence[Section] | None = None,
        only: Collection[str] | None = None,
    ) -> None:
        scenario, reach = site.scenario, set(site.reach)
        self.outages = outages
        self.sections = scenario.grid.sections(outages) if sections is None else sections
        self.wired = {key for key in wired_inputs(scenario) if only is None or key[0] in only}
        self.batches: list[Batch[Any]] = []
        self.idle: list[str] = []
        """The devices that are out of service, or have no power."""
        below = _agents_below(site)
        self.has_faster_agent = any(agent.step < site.step and agent.devices for agent in below)
        self.metered = {name for agent in below if _answers_the_meter(agent, site.step) for name in agent.devices}
        """The devices of agents that answer a wrong forecast within the planner's step."""
        seats_below = (scenario.agents[agent.name] for agent in below)
        self._steered = self.metered & {n for seat in seats_below if seat.agent.reads_site_meter for n in seat.devices}
        passed_on = {name: agent.step for agent in below if not _passes_switches(agent) for name in agent.devices}
        circuits = PlannedCircuits(site, outages, only)
        planned = (
            scenario.devices if only is None else sorted({*only, *circuits.devices}, key=scenario.slots.__getitem__)
        )
        for section in self.sections:
            alike: dict[tuple[int, bool, int, bool, bool, bool, bool], list[str]] = {}
            nodes = set(section.nodes.tolist())
            for name in planned:
                if circuits.node_of(device := scenario.devices[name]) not in nodes:
                    continue
                block = block_of(device.model)
                follows, on_circuits = circuits.follows(device), name in circuits.devices
                flexible = (name in reach or follows) and block.plan is not None and block.is_flexible(device.model)
                has_other_flows = on_circuits if device.balancing_steps else block.expect_flows
                has_flows = device.model.role != "none" or flexible or has_other_flows
                if name in outages.devices or not has_flows:
                    self.idle.append(name)
                    continue
                # While there may be an island, every step of an agent cuts those of the devices.
                own = 1 if outages.grid or outages.lines else device.step
                hold = _common_step(own, passed_on.get(name, 1))
                if follows and (name not in reach or block.yields_in_step):
                    hold = min(hold, device.balancing_steps[0])
                key = (
                    scenario.slots[name][0],
                    flexible,
                    hold if hold * NEGLIGIBLE > site.step else 1,
                    block.plan is None,
                )
                heat = (name in reach or not flexible, on_circuits, circuits.commands_all_sources(device))
                alike.setdefault((*key, *heat), []).append(name)
            for (_, flexible, hold, _, *heat_flags), names in alike.items():
                group = site.groups(names)[0]
                batch: Batch[Any] = Batch(group, section, block_of(group.devices[0].model), flexible, hold)
                self.batches.append(batch)
                batch.commanded, batch.on_circuits, batch.has_sources = heat_flags
        limits = ((batch, key) for batch in self.batches if batch.flexible for key in batch.block.limits)
        self.varying_limits = [(batch, key) for batch, key in limits if batch.varies(key)]
        """The devices' own limits that are series."""

    @cached_property
    def has_steered_targets(self) -> bool:
        """A rule below moves a store that has a target by each swing which the plan has not foreseen.

        A LEMS is to hold a level exchange, and keeps targets in reach by itself. So it counts only with a store that
        may not charge from the grid, which cannot catch up at will.
        """
        return any(
            name in (self._steered if getattr(model, "charge_from_grid", True) else self.metered)
            for batch in self.batches
            if batch.flexible and batch.traits[0].is_store
            for name, model in zip(batch.names, batch.models, strict=True)
            if getattr(model, "final_soc", 0)
        )

    @property
    def has_island(self) -> bool:
        return any(batch.flexible and not batch.section.connected for batch in self.batches)


def _agents_below(site: Site) -> list[Site]:
    children = [Site(site.scenario, name) for name in site.children]
    return [*children, *(agent for child in children for agent in _agents_below(child))]


def _answers_the_meter(agent: Site, within: int) -> bool:
    scenario = agent.scenario
    return scenario.agents[agent.name].agent.holds_the_exchange and (scenario.sensors.foresight or agent.step < within)


def _passes_switches(agent: Site) -> bool:
    """It takes up each new plan at once, and gives its devices setpoints that switch inside its step."""
    kind = agent.scenario.agents[agent.name].agent
    return kind.holds_the_exchange or kind.plans_the_exchange


def _common_step(device: int, agent: int) -> int:
    """At its multiples a setpoint that an agent passes on is taken up at once. They may lie too far apart to use."""
    common = math.lcm(device, agent)
    return common if common <= 4 * max(device, agent) else max(device, agent)
