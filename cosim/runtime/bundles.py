"""Several phases as one simulator, since mosaik's cost grows with every simulator and connection."""

from collections.abc import Callable, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any, NamedTuple

from cosim.runtime.adapter import Several
from cosim.runtime.runners.messages import Runner
from cosim.runtime.wiring import GRID, Connection, Part, Phase
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline


class PhaseGroup(NamedTuple):
    """The phases of one simulator, in the order of their calls. It has the first one's name."""

    phases: Sequence[Phase]
    grid_runs_ahead: bool = False
    """The grid solves a step as soon as the fleets have declared it, and not on its last tick."""


def groups_of(
    scenario: Scenario, timeline: Timeline, phases: list[Phase], connections: list[Connection], is_paced: bool
) -> list[PhaseGroup]:
    """Phases can share a simulator if no other simulator has to run between them."""
    if any(team[0].wake_on for team in scenario.teams):
        return []
    has_lockstep = timeline.next_lockstep(0) is not None
    fleets = [phase for phase in phases if phase.method in ("declare", "settle")]
    if scenario.hosts:
        foreign = [phase for phase in fleets if phase.part.is_foreign]
        return [PhaseGroup([*foreign, GRID])] if foreign and not has_lockstep else []
    alike: dict[tuple[int, str], list[Phase]] = {}
    for phase in _in_order(fleets, connections):
        alike.setdefault((scenario.fleets[phase.part.number][0].step, phase.method), []).append(phase)
    if scenario.wires and len(alike) > 1:
        return []
    step = scenario.grid_step
    is_watched = is_paced or scenario.events or any(team[0].step % step for team in scenario.teams)
    if list(alike) == [(step, "declare")] and not is_watched:
        return [PhaseGroup([*alike[step, "declare"], GRID], grid_runs_ahead=True)]
    return [PhaseGroup(own) for own in alike.values() if len(own) > 1]


def between(connections: Sequence[Connection], leaders: Mapping[Phase, Phase]) -> list[Connection]:
    """The connections that are left to mosaik. One that is prompt serves a late one between the same ends too.

    A bundle makes those within itself. A phase on its own needs mosaik for a late wire between two of its devices.
    """
    within = {(leader, leader) for phase, leader in leaders.items() if phase != leader}
    moved = dict.fromkeys(
        each._replace(source=leaders[each.source], target=leaders[each.target]) for each in connections
    )
    return [
        each
        for each in moved
        if each[:2] not in within and not (each.next_tick and each._replace(next_tick=False) in moved)
    ]


class Bundle:
    """It calls each phase of a group when that is due. A port carries the values of all that feed another simulator."""

    def __init__(
        self,
        group: PhaseGroup,
        connections: Sequence[Connection],
        runners: Mapping[Part, Runner],
        call: Callable[[Any, Phase, int, Any], int],
    ) -> None:
        inner: dict[Phase, dict[str, list[Runner]]] = {phase: {} for phase in group.phases}
        self._outputs: dict[str, list[Runner]] = {}
        for source, target, port, _ in connections:
            if source in inner:
                sources = inner.get(target, self._outputs).setdefault(port, [])
                if runners[source.part] not in sources:
                    sources.append(runners[source.part])
        self._members = [(runners[phase.part], phase, inner[phase]) for phase in group.phases]
        self._ahead = len(group.phases) - 1 if group.grid_runs_ahead else None
        self._call, self._due = call, [0] * (self._ahead or len(group.phases))

    @property
    def ports(self) -> dict[str, Any]:
        return {port: Several([runner.ports[port] for runner in sources]) for port, sources in self._outputs.items()}

    def step(self, time: int, inputs: dict[str, list[Any]]) -> int:
        for position, due in enumerate(self._due):
            if due == time:
                self._due[position] = self._run(position, time, inputs)
        if self._ahead:
            self._run(self._ahead, min(self._due) - 1, inputs)
        return min(self._due)

    def _run(self, position: int, time: int, inputs: dict[str, list[Any]]) -> int:
        runner, phase, inner = self._members[position]
        for port, sources in inner.items():
            inputs = inputs | {port: [*inputs.get(port, ()), *[source.ports[port] for source in sources]]}
        return self._call(runner, phase, time, inputs)


def _in_order(phases: list[Phase], connections: list[Connection]) -> list[Phase]:
    """Senders before their receivers."""
    order: TopologicalSorter[Phase] = TopologicalSorter(dict.fromkeys(phases, ()))
    for source, target, _, next_tick in connections:
        if not next_tick and source in phases and target in phases:
            order.add(target, source)
    return list(order.static_order())
