"""A checked scenario, with every file read and every name resolved."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from cosim.billing.accounts import billed_together
from cosim.billing.capital import Capital
from cosim.billing.market import Market
from cosim.billing.members import PREFIX, Community, Member
from cosim.capability import Traits
from cosim.clock import Clock, Indices
from cosim.coupling import Simulator
from cosim.errors import hint
from cosim.grid import Grid
from cosim.heat.balance import HeatPort
from cosim.loading.scalar_fleet import is_live
from cosim.model import Model
from cosim.parameters import Parameters
from cosim.scenario.schema import Baseline, Event, Links, Sensors
from cosim.scenario.wakes import WakeCondition
from cosim.series.forecast import Forecast, Forecaster
from cosim.series.series import Series


@dataclass(frozen=True, slots=True)
class Device:
    name: str
    kind: str
    model: Model
    step: int
    node: int
    bus: int | None
    """Its position in `grid.elements.buses`. None without a network."""
    stage: int = 0
    """0 without wires. Else it is above the stage of each device whose wire reaches it without a lag."""
    circuit: str | None = None
    cooling_circuit: str | None = None
    balancing_steps: tuple[int, ...] = ()
    """Its heat circuits are balanced at the multiples of each of these. Empty for a device that is on none."""
    place: int = 0
    """For a device on a heat circuit: its place among the scenario's devices."""

    @property
    def traits(self) -> Traits:
        """What agents may rely on. It is worked out at each call."""
        return self.model.declare_traits()


@dataclass(frozen=True)
class WrittenWire:
    """A wire as the scenario has it, between two entries that may each have copies."""

    sender: str
    attribute: str
    receiver: str
    parameter: str
    initial: float | None
    place: str
    input: str | None = None
    """The key in `inputs`, if it is the `from` of a mosaik simulator's input. That gets each sender by itself."""
    is_direct: bool = False
    """It is mosaik's own connection between two foreign simulators."""


@dataclass(frozen=True, slots=True)
class Wire:
    """A wire into one device. It carries the sum of its senders: devices, an agent, or an element of the grid."""

    written: WrittenWire
    receiver: str
    senders: tuple[str, ...]


@dataclass(frozen=True)
class Host:
    """A foreign simulator that the run starts."""

    name: str
    simulator: Simulator
    groups: list[list[str]]
    """The devices or agents that are its entities. Those of one entry are created together."""


class AgentSettings(Parameters):
    """What a scenario holds of an agent. `cosim.Agent` adds what it does."""

    on_site: ClassVar[bool] = False
    """It is wired to its devices, so a link that fails cuts it off from other agents alone."""
    plans_the_exchange: ClassVar[bool] = False
    """It records `planned_exchange_kw` for the whole grid. At the top of the hierarchy that gives a KPI."""
    follows_plans: ClassVar[bool] = False
    """It takes a step when its parent's message comes late, and does not let it wait for its next regular one."""
    trades: ClassVar[bool] = False
    """It records `p2p_kw` and `planned_exchange_kw`, and the plant meters its `market_kw` and its parent's."""
    reads_site_meter: ClassVar[bool] = False
    """A built-in kind has foresight of the devices in its reach alone. With this it has that of the whole site."""
    holds_the_exchange: ClassVar[bool] = False
    """Its batteries leave a plan's setpoints where the site would buy more than the plan allows."""
    gives_envelopes: ClassVar[bool] = False
    """It holds the network and the grid connection by the members' limits, so the agents below keep to those alone."""


@dataclass(frozen=True)
class AgentEntry:
    """An agent and its place in the hierarchy."""

    name: str
    kind: str
    agent: AgentSettings
    step: int
    parent: str | None
    devices: Sequence[str]
    depth: int
    wake_on: Sequence[str | WakeCondition] = ()
    """With `booking` among them if its code books steps, and `plan` if one may come late. Each has one device."""
    splits_device_steps: bool = True
    """The setpoints of its woken steps take effect at once. Else each device takes them up at its own next step."""

    @property
    def reports(self) -> bool:
        """Its class has a method `report` of its own, beside that of `cosim.Agent`."""
        return sum("report" in vars(base) for base in type(self.agent).__mro__) > 1

    @property
    def negotiates(self) -> bool:
        """Its class has a method `negotiate` that can be called with `seen` alone."""
        kind = type(self.agent)
        if "negotiate" in kind.model_fields or not callable(getattr(kind, "negotiate", None)):
            return False
        try:
            inspect.signature(self.agent.negotiate).bind("seen")  # type: ignore[attr-defined]
        except (TypeError, ValueError):
            return False
        return True

    def wakes_for(self, sender: str | None) -> bool:
        return "message" in self.wake_on or ("plan" in self.wake_on and sender == self.parent)


@dataclass(frozen=True)
class Scenario:
    name: str
    description: str
    clock: Clock
    seed: int
    grid: Grid
    market: Market
    forecast: Forecast
    forecaster: Forecaster | None
    """The user's own, if `forecast.kind` names one."""
    given: Mapping[tuple[str, str], tuple[Series, ...]]
    """The members of each forecast under `forecast.given`, by its owner's name and parameter."""
    sensors: Sensors
    devices: Mapping[str, Device]
    agents: Mapping[str, AgentEntry]
    events: Sequence[Event]
    baselines: Sequence[Baseline]
    warnings: Sequence[str]
    as_run: Mapping[str, Any]
    """The scenario's keys after all overrides, with absolute paths. Loading it gives this scenario again."""
    capital: Capital | None = None
    wires: Sequence[Wire] = ()
    readings: Sequence[str] = ()
    """How each column of a data file was read."""
    records_all_states: bool = False
    """The run hands its journal each fleet's whole state, so that outages can start from there."""
    hosts: Sequence[Host] = ()
    fast: bool | None = None
    """None leaves it to the command."""
    folder: Path = Path()
    """What its relative paths start from."""
    files: Mapping[str, Path] = field(default_factory=dict)
    """Every file that it has read, by the name that it gives it."""
    links: Links = field(default_factory=Links)
    members: Mapping[str, Member] = field(default_factory=dict)
    """By name, with `common` for the devices that none lists. Empty for a site that is billed as a whole."""
    community: Community | None = None

    @property
    def grid_step(self) -> int:
        return self.grid.step or self.clock.step

    def series(self, name: str, parameter: str) -> Series:
        """A series parameter of a device, of `market`, `grid` or `community`, or a price of a member's meter."""
        if member := self.members.get(name.removeprefix(PREFIX)) if name.startswith(PREFIX) else None:
            return series_of(member.market, name, parameter)
        if self.community and name == "community" and name not in self.devices:
            return series_of(self.community, name, parameter)
        sections: dict[str, Parameters] = {"market": self.market, "grid": self.grid}
        if name not in self.devices and name not in sections:
            raise LookupError(f"there is no device {name!r}.{hint(name, [*self.devices, *sections])}")
        return series_of(sections[name] if name in sections else self.devices[name].model, name, parameter)

    @property
    def live(self) -> list[str]:
        """The real devices, which only one run may drive."""
        return [device.name for fleet in self.fleets if is_live(type(fleet[0].model)) for device in fleet]

    @cached_property
    def has_own_classes(self) -> bool:
        """A device, an agent or the forecaster is of a user's class."""
        kinds = [*(type(fleet[0].model) for fleet in self.fleets), *(type(team[0].agent) for team in self.teams)]
        return self.forecaster is not None or not all(
            kind.__module__.startswith(("models.", "agents.")) for kind in kinds
        )

    def devices_at(self, nodes: Indices) -> list[str]:
        wanted = set(nodes.tolist())
        return [name for name, device in self.devices.items() if device.node in wanted]

    @cached_property
    def fleets(self) -> list[list[Device]]:
        """The devices that run together: those of one kind, step and stage."""
        alike: dict[object, list[Device]] = {}
        for device in self.devices.values():
            key = (type(device.model), device.model.role, device.step, device.stage, device.balancing_steps)
            alike.setdefault(key, []).append(device)
        return list(alike.values())

    def circuit_mates(self, names: Iterable[str]) -> list[str]:
        """All devices on the heat circuits of the named ones, and on those that a building joins to them."""
        found: dict[str, None] = {}
        waiting, seen = list(names), set[str | None]()
        while waiting:
            device = self.devices[waiting.pop()]
            for circuit in {device.circuit, device.cooling_circuit} - seen - {None}:
                seen.add(circuit)
                found |= dict.fromkeys(self.circuits[str(circuit)])
                waiting += self.circuits[str(circuit)]
        return sorted(found, key=self.slots.__getitem__)

    @cached_property
    def circuits(self) -> dict[str, list[str]]:
        """The devices on each heat circuit."""
        on: dict[str, list[str]] = {}
        for device in (device for group in self.circuit_groups for n in group for device in self.fleets[n]):
            for circuit in filter(None, (device.circuit, device.cooling_circuit)):
                on.setdefault(circuit, []).append(device.name)
        return on

    @cached_property
    def circuit_groups(self) -> list[list[int]]:
        """The fleets on heat circuits that are balanced together: those of the same steps and stage."""
        alike: dict[object, list[int]] = {}
        for number, (first, *_) in enumerate(self.fleets):
            if first.balancing_steps:
                alike.setdefault((first.balancing_steps, first.stage), []).append(number)
        return list(alike.values())

    @cached_property
    def regulated(self) -> list[Device]:
        """The devices that answer to the voltage within a power flow."""
        return [device for device in self.devices.values() if self.grid.regulates(device.model)]

    @cached_property
    def slots(self) -> dict[str, tuple[int, int]]:
        """Each device's fleet, and its position there."""
        return {d.name: (number, i) for number, fleet in enumerate(self.fleets) for i, d in enumerate(fleet)}

    @cached_property
    def teams(self) -> list[list[AgentEntry]]:
        """The agents that share a simulator: those of one kind, step and depth. The top of the hierarchy is first."""
        alike: dict[object, list[AgentEntry]] = {}
        for seat in sorted(self.agents.values(), key=lambda seat: seat.depth):
            alike.setdefault((type(seat.agent), seat.step, seat.depth, bool(seat.wake_on)), []).append(seat)
        return list(alike.values())

    @cached_property
    def children(self) -> dict[str, list[str]]:
        below: dict[str, list[str]] = {name: [] for name in self.agents}
        for seat in self.agents.values():
            if seat.parent is not None:
                below[seat.parent].append(seat.name)
        return below

    @cached_property
    def meters(self) -> list[Member]:
        """All that is billed: the members, or else the whole site at the grid connection."""
        site = Member("grid", "grid", list(self.devices), self.market, self.market.charges)
        return list(self.members.values()) or [site]

    @cached_property
    def meter_of(self) -> dict[str, int]:
        """For each device with power and for each meter's name, the meter's position in `meters`."""
        return {name: n for n, member in enumerate(self.meters) for name in (member.meter, *member.devices)}

    @cached_property
    def meter_readings(self) -> dict[int, tuple[int, int]]:
        """For each meter with charges, which of the grid's readings holds it, and its position in that."""
        groups = billed_together(self.meters)
        return {meter: (n, position) for n, group in enumerate(groups) for position, meter in enumerate(group)}

    @cached_property
    def paired(self) -> dict[str, list[str]]:
        """For each agent, those that `links.pairs` joins it to, in the order of the pairs."""
        others: dict[str, dict[str, None]] = {name: {} for name in self.agents}
        for one, other in self.links.pairs or ():
            if one in others and other in others:
                others[one][other] = others[other][one] = None
        return {name: list(own) for name, own in others.items()}

    @property
    def links_can_fail(self) -> bool:
        """Whether a message between agents may be lost or late."""
        return self.links.loss > 0 or any(event.agent is not None for event in self.events)


def traits_of(devices: Sequence[Device]) -> list[Traits]:
    """Those of each device. Copies share their parameters, which are asked once."""
    found = {key: device.traits for key, device in {id(device.model): device for device in devices}.items()}
    return [found[id(device.model)] for device in devices]


def heat_ports(fleet: Sequence[Device]) -> list[HeatPort]:
    """Where the devices of a fleet meet their circuits, in the order of its `HeatRange`."""
    roles = [traits.heat.role if traits.heat else "any" for traits in traits_of(fleet)]
    ports = [HeatPort(device.circuit, role, device.place) for device, role in zip(fleet, roles, strict=True)]
    if any(device.cooling_circuit for device in fleet):
        ports += [port._replace(circuit=device.cooling_circuit) for port, device in zip(ports, fleet, strict=True)]
    return ports


def series_of(owner: Parameters, name: str, parameter: str) -> Series:
    series = getattr(owner, parameter, None)
    if not isinstance(series, Series):
        known = [key for key, value in owner if isinstance(value, Series)]
        raise LookupError(f"{name} has no series {parameter!r}.{hint(parameter, known)}")
    return series
