"""Which simulators a scenario has, and what flows between them.

Within one second the order is: rounds of negotiation, reports up the hierarchy, control down it, the devices, the grid,
and the devices again if an island overrules them. Measurements go back to the agents a tick later. The port `turn`
carries nothing: it keeps the agents in that order, while their messages pass through the `Router`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypeAlias, cast

from cosim.coupling import Attached, AttachedDevice
from cosim.errors import listing
from cosim.results.journal import Journal
from cosim.runtime.foreign.fleet import ForeignFleetRunner
from cosim.runtime.foreign.team import ForeignTeamRunner, WakingForeignTeamRunner
from cosim.runtime.runners.circuits import CircuitFleetRunner, CircuitRunner
from cosim.runtime.runners.devices import FleetRunner
from cosim.runtime.runners.grid import GridRunner
from cosim.runtime.runners.market import MarketRunner, trading_teams
from cosim.runtime.runners.messages import Runner
from cosim.runtime.runners.meters import MeterRunner
from cosim.runtime.runners.router import Router
from cosim.runtime.runners.team import TeamRunner
from cosim.runtime.runners.waking_team import WakingTeamRunner
from cosim.runtime.runners.wire_buffers import senders
from cosim.scenario.scenario import AgentEntry, Device, Scenario
from cosim.scenario.timeline import Timeline

Builder: TypeAlias = Callable[[Scenario, int, Timeline, Journal], Runner]


@dataclass(frozen=True)
class Part:
    """A runner that is yet to be built."""

    name: str
    label: str
    """The components in it, as an error names them."""
    build: Builder
    number: int = 0
    components: tuple[str, ...] = field(default=(), compare=False)
    """Their names."""
    is_foreign: bool = False
    """They are entities of foreign simulators. Its runner then stays in the main process."""

    @cached_property
    def is_team(self) -> bool:
        return self.name.startswith("team")


class Phase(NamedTuple):
    """A method of a runner. By default it is one mosaik simulator."""

    part: Part
    method: str

    @property
    def sid(self) -> str:
        return f"{self.part.name}-{self.method}"


class Connection(NamedTuple):
    source: Phase
    target: Phase
    port: str
    next_tick: bool = False


GRID = Phase(Part("grid", "grid", GridRunner, components=("grid",)), "solve")
METERS = Phase(Part("meters", "the meters", MeterRunner), "gather")
MARKET = Phase(Part("market", "the market's meters", MarketRunner), "meter")
ROUNDS = Phase(Part("links", "the links", Router), "negotiate")
"""The world answers it by calling `negotiate` of the teams, round after round."""


def wiring(scenario: Scenario, timeline: Timeline) -> tuple[list[Phase], list[Connection]]:
    connections = list(dict.fromkeys(_connections(scenario, timeline)))
    return list(dict.fromkeys([GRID, *(phase for each in connections for phase in each[:2])])), connections


def receiving_phase(scenario: Scenario, fleet: int) -> Phase:
    """The one that takes a fleet's orders and wires."""
    part = _fleet(scenario, fleet)
    if scenario.fleets[fleet][0].balancing_steps:
        return Phase(part, "offer")
    models = (cast(AttachedDevice, device.model) for device in scenario.fleets[fleet])
    return Phase(part, "send" if part.is_foreign and any(model.inputs for model in models) else "declare")


def _fleet(scenario: Scenario, number: int) -> Part:
    devices = scenario.fleets[number]
    is_foreign = isinstance(devices[0].model, Attached)
    ours = CircuitFleetRunner if devices[0].balancing_steps else FleetRunner
    return _part("fleet", number, devices, ForeignFleetRunner if is_foreign else ours, is_foreign)


def _team(scenario: Scenario, number: int) -> Part:
    seats = scenario.teams[number]
    is_foreign = isinstance(seats[0].agent, Attached)
    regular, waking = (ForeignTeamRunner, WakingForeignTeamRunner) if is_foreign else (TeamRunner, WakingTeamRunner)
    return _part("team", number, seats, waking if seats[0].wake_on else regular, is_foreign)


def _part(prefix: str, number: int, members: Sequence[Device | AgentEntry], build: Builder, is_foreign: bool) -> Part:
    names = tuple(member.name for member in members)
    return Part(f"{prefix}{number}", listing(names, 3), build, number, names, is_foreign)


def _connections(scenario: Scenario, timeline: Timeline) -> Iterator[Connection]:
    receivers = [receiving_phase(scenario, number) for number in range(len(scenario.fleets))]
    declares = [Phase(phase.part, "declare") for phase in receivers]
    settles = [Phase(phase.part, "settle") for phase in declares] if timeline.next_lockstep(0) is not None else []
    for receiver, declare in zip(receivers, declares, strict=True):
        # Outside a lockstep the grid has no business with a building or a tank, and each connection costs time.
        if settles or receiver.method != "offer" or scenario.fleets[declare.part.number][0].model.role != "none":
            yield Connection(declare, GRID, "trace")
        if receiver.method == "send":  # they share their state, and take turns
            yield Connection(receiver, declare, "feed")
            yield Connection(declare, receiver, "report", next_tick=True)
    # A fleet on heat circuits takes the grid's verdict in a phase of its own.
    judged = [Phase(p.part, "revise" if p.method == "offer" else "settle") for p in receivers] if settles else []
    yield from _of_circuits(scenario, [phase.part for phase in declares], bool(settles))
    for declare, settle, taker in zip(declares, settles, judged, strict=False):
        yield Connection(GRID, taker, "verdicts")
        # The two phases share their state, so this only makes the next step wait for the verdict on the last.
        yield Connection(settle, declare, "report", next_tick=True)

    teams = [_team(scenario, number) for number in range(len(scenario.teams))]

    def measuring(target: Phase) -> list[Connection]:
        """It waits for the plant, and for all that other teams have sent before."""
        reports = [Connection(fleet, target, "report", next_tick=True) for fleet in (*declares, *settles)]
        turns = [Connection(Phase(team, "control"), target, "turn", True) for team in teams if team != target.part]
        return [Connection(GRID, target, "flows", next_tick=True), *reports, *turns]

    waking = [team for team in teams if scenario.teams[team.number][0].wake_on]
    regular = len(teams) - len(waking)
    metered = regular > 1 or bool(regular and timeline.delays.readings)
    if metered:
        yield from measuring(METERS)
    if has_rounds := any(seats[0].negotiates for seats in scenario.teams):
        yield from [Connection(METERS, ROUNDS, "measured")] if metered else measuring(ROUNDS)
    if trading := trading_teams(scenario):
        yield from (Connection(Phase(teams[number], "control"), MARKET, "recorded") for number in trading)
        yield from (Connection(fleet, MARKET, "report") for fleet in (*declares, *settles))
    team_of = {seat.name: team for team, seats in zip(teams, scenario.teams, strict=True) for seat in seats}
    reporting = {team for team in teams if scenario.teams[team.number][0].reports}
    for team, seats in zip(teams, scenario.teams, strict=True):
        control = Phase(team, "control")
        first = Phase(team, "report") if team in reporting else control
        if team.is_foreign:
            first = Phase(team, "send")
        if first != control:
            yield Connection(first, control, "turn")
        if has_rounds:
            yield from (Connection(ROUNDS, phase, "turn") for phase in (first, control))
        if team in waking:
            yield from (*measuring(first), *measuring(control))
            waiting = [p for p in declares if p.part.is_foreign] + [p for p in receivers if p.method == "offer"]
            waiting = [GRID, *receivers, *declares, *judged] if settles else waiting
            yield from (Connection(control, phase, "calls") for phase in waiting)
        else:
            yield from [Connection(METERS, first, "measured")] if metered else measuring(first)
        for number in sorted({scenario.slots[device][0] for seat in seats for device in seat.devices}):
            yield Connection(control, receivers[number], "orders")
            if team in waking:
                yield Connection(control, receivers[number], "calls")
        for parent in dict.fromkeys(team_of[seat.parent] for seat in seats if seat.parent is not None):
            for phase in (first, control) if team.is_foreign else (control,):
                yield Connection(Phase(parent, "control"), phase, "turn")
                if parent in waking and any(seat.wakes_for(seat.parent) for seat in seats):
                    yield Connection(Phase(parent, "control"), phase, "calls")
            if team in reporting:
                yield Connection(first, Phase(parent, "report" if parent in reporting else "control"), "turn")
                if parent in waking:
                    yield Connection(first, Phase(parent, "control"), "turn")
    ours = [phase for phase in (*declares, *settles) if not phase.part.is_foreign]
    yield from _of_wires(scenario, [*ours, *(Phase(team, "control") for team in teams)], receivers)


def _of_circuits(scenario: Scenario, fleets: Sequence[Part], has_lockstep: bool) -> Iterator[Connection]:
    """The fleets on heat circuits state what they can do before a balance, and run after it."""
    turns = [("offer", "balance", "declare"), ("revise", "rebalance", "settle")][: 1 + has_lockstep]
    for number, group in enumerate(scenario.circuit_groups):
        circuits = Part(f"circuits{number}", "the heat circuits", CircuitRunner, number)
        for part, (before, balance, after) in product((fleets[fleet] for fleet in group), turns):
            yield Connection(Phase(part, before), Phase(circuits, balance), "offer")
            yield Connection(Phase(circuits, balance), Phase(part, after), "shares")
            yield Connection(Phase(part, after), Phase(part, "offer"), "report", next_tick=True)


def _of_wires(scenario: Scenario, phases: list[Phase], receivers: list[Phase]) -> Iterator[Connection]:
    """One connection for all wires between two runners. It is a tick late if all of them are late."""
    found = senders(scenario) if scenario.wires else {}
    ends = {
        (found[wire.senders[0]].runner, scenario.slots[wire.receiver][0], wire.written.initial is not None): None
        for wire in scenario.wires
        if wire.senders
    }
    for runner, fleet, _ in ends:
        if runner == "grid":
            yield Connection(GRID, receivers[fleet], "flows", next_tick=True)
        for phase in phases:
            if phase.part.name == runner:
                next_tick = phase.method == "settle" or (runner, fleet, False) not in ends
                yield Connection(phase, receivers[fleet], "feed", next_tick)
