"""What an agent knows of the scenario before the run."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cosim.billing.members import Member
from cosim.clock import Clock, Indices
from cosim.scenario.scenario import Device, Scenario


@dataclass(frozen=True, eq=False)
class Group:
    """Devices of one fleet. In place of a device's name, it reads and commands them all as arrays."""

    fleet: int
    positions: Indices
    devices: Sequence[Device]


class Site:
    """One agent's place in the scenario: the `site` of its methods, and `seen.site`."""

    def __init__(self, scenario: Scenario, name: str) -> None:
        entry = scenario.agents[name]
        self.scenario = scenario
        """The whole scenario, with its `seed`."""
        self.name: str = name
        """The agent's name."""
        self.step: int = entry.step
        """The time between its decisions, in seconds."""
        self.parent: str | None = entry.parent
        """The agent whose plan it follows."""
        self.children: Sequence[str] = scenario.children[name]
        """The agents whose parent it is."""
        self.devices: Sequence[str] = entry.devices
        """The devices that it commands itself."""

    @property
    def clock(self) -> Clock:
        return self.scenario.clock

    @cached_property
    def reach(self) -> Sequence[str]:
        """Its own devices, and those of every agent below it."""
        return [*self.devices, *(name for child in self.children for name in Site(self.scenario, child).reach)]

    @cached_property
    def neighbours(self) -> Sequence[str]:
        """The agents that `links.pairs` joins it to. Without that key, all other agents."""
        if self.scenario.links.pairs is None:
            return [name for name in self.scenario.agents if name != self.name]
        return self.scenario.paired[self.name]

    @cached_property
    def members(self) -> Sequence[Member]:
        """The members that have a device in its `reach`. Empty for a site without members."""
        scenario = self.scenario
        numbers = {scenario.meter_of[name] for name in self.reach if name in scenario.meter_of}
        return [scenario.meters[number] for number in sorted(numbers)] if scenario.members else []

    @property
    def meters(self) -> Sequence[Member]:
        """Those whose bills depend on it: its `members`, or else the whole site as one."""
        return self.members if self.scenario.members else self.scenario.meters

    @cached_property
    def has_operator(self) -> bool:
        """An agent above gives operating envelopes, which stand for the limits of the network and the connection."""
        if self.parent is None:
            return False
        return (
            type(self.scenario.agents[self.parent].agent).gives_envelopes
            or Site(self.scenario, self.parent).has_operator
        )

    def groups(self, names: Iterable[str]) -> list[Group]:
        """Sort devices into groups of one kind and step, to read and command each group as arrays.

        A group stands in place of a device's name in `seen.state`, `seen.forecast`, `seen.actual` and setpoints.

        Args:
            names: The devices. Make their groups once, in `prepare`.
        """
        positions: dict[int, list[int]] = {}
        for name in names:
            fleet, position = self.scenario.slots[name]
            positions.setdefault(fleet, []).append(position)
        return [
            Group(fleet, np.array(members), [self.scenario.fleets[fleet][position] for position in members])
            for fleet, members in positions.items()
        ]
