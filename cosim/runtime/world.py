"""The runners of one run, and the time at which each of their phases is due."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from cosim.errors import RunError
from cosim.results.journal import Journal
from cosim.runtime.failures import build, failure
from cosim.runtime.runners.messages import Inputs
from cosim.runtime.runners.router import Router, Sent
from cosim.runtime.wiring import GRID, ROUNDS, Connection, Part, Phase, wiring
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.series.wired import CARRIED

Progress: TypeAlias = Callable[[float], None]
"""Is told the share of the run that is done."""
Halt: TypeAlias = Callable[[Any, int, Inputs], bool]
"""Is given a runner, the time and the inputs before a phase is called. True halts the world there."""


@dataclass(eq=False, slots=True)
class ScheduledPhase:
    """A phase in a world: where its inputs come from, and when it is next called."""

    phase: Phase
    sources: dict[str, list[tuple["ScheduledPhase", bool]]] = field(default_factory=dict)
    """By port: each phase that feeds it, and whether that is a tick late."""
    runner: Any = None
    due: int = 0
    halt: Halt | None = None
    outputs: Mapping[str, Any] = field(default_factory=dict)
    """Its runner's ports after its last call."""


class World(ABC):
    """A run that is advanced in stretches. Between two, all that is due before `time` has run, and nothing else."""

    def __init__(self, scenario: Scenario, journal: Journal) -> None:
        self.scenario, self.journal, self.timeline = scenario, journal, Timeline(scenario)
        self.time = 0
        self.progress: Progress | None = None
        self._router = Router(scenario)
        self.runners: dict[Part, Any] = {ROUNDS.part: self._router}
        phases, self.connections = wiring(scenario, self.timeline)
        self.phases = _scheduled(phases, self.connections)
        """In an order in which each follows those that feed it within the same second."""
        self._grid, self._rounds = self.phases[GRID], self.phases.get(ROUNDS)
        teams = {phase.part.number: phase.part for phase in phases if phase.part.is_team}
        self._negotiating = {number: ScheduledPhase(Phase(part, "negotiate")) for number, part in teams.items()}
        """The phase `negotiate` of each team, which only the rounds call."""
        self._limit = self._latest = 0
        self._cleanup = ExitStack()

    @property
    def parts(self) -> list[Part]:
        parts = {phase.part for phase in self.phases if phase != ROUNDS}
        return sorted(parts, key=lambda part: (part is not GRID.part, part.name))

    @property
    @abstractmethod
    def simulators(self) -> dict[str, list[str]]:
        """The names of the components in each simulator."""

    @abstractmethod
    def start(self) -> None:
        """Build the runners."""

    @abstractmethod
    def advance(self, until: int) -> None:
        """Run all that is due before `until`, in seconds from the start. `pause` or a phase's `halt` ends it early."""

    def pause(self) -> None:
        """End `advance` as soon as the second that is under way is over. A signal handler may call it."""
        self._limit = min(self._limit, self._latest + 1)

    def close(self) -> None:
        """Release files and processes, whether or not the run has reached its end."""
        self._cleanup.close()

    def _build(self, parts: Iterable[Part]) -> None:
        CARRIED.set(None)
        for part in parts:
            self.runners[part] = build(part, self.scenario, self.timeline, self.journal, self._cleanup)

    async def _call(self, each: ScheduledPhase, time: int, inputs: dict[str, list[Any]]) -> None:
        """Every call of a phase passes through here, in every mode."""
        try:
            if each is self._rounds:
                each.due = await self._negotiate(time, inputs)
            elif each.phase.part.is_team:
                await self._invoke(each, time, inputs | self._messages_for(each.phase, time))
                self._router.collect(self._sent_by(each))
            else:
                await self._invoke(each, time, inputs)
        except RunError:
            raise
        except Exception as error:
            raise failure(each.phase.part.label, self.scenario.clock, time, error) from error
        if each is self._grid and self.progress:
            self.progress((time + 1) / self.scenario.clock.duration)

    async def _negotiate(self, time: int, measured: dict[str, list[Any]]) -> int:
        """Run the rounds of one second. Returns the time of the next ones."""
        for teams in self._router.rounds(time):
            for each in map(self._negotiating.__getitem__, teams):
                each.runner = self.runners[each.phase.part]
                await self._call(each, time, measured)
            measured = {}  # a team keeps them from the first round
        return self._router.next_rounds(time)

    def _messages_for(self, phase: Phase, time: int) -> dict[str, list[Any]]:
        return self._router.deliver(phase.part.number, phase.method, time)

    def _sent_by(self, each: ScheduledPhase) -> Sent:
        return each.outputs["sent"]  # type: ignore[no-any-return]

    async def _invoke(self, each: ScheduledPhase, time: int, inputs: dict[str, list[Any]]) -> None:
        """Call the runner's method, and set the phase's `due` and `outputs`."""
        each.due = int(getattr(each.runner, each.phase.method)(time, inputs))
        each.outputs = each.runner.ports.copy()


def _scheduled(phases: list[Phase], connections: list[Connection]) -> dict[Phase, ScheduledPhase]:
    """The agents come as early as they can. A connection that is prompt serves a late one between the same ends too."""
    feeding: dict[Phase, dict[tuple[str, Phase], bool]] = {phase: {} for phase in phases}
    for source, target, port, next_tick in connections:
        feeding[target][port, source] = next_tick and feeding[target].get((port, source), True)
    ordered: dict[Phase, ScheduledPhase] = {}

    def add(phase: Phase) -> None:
        if phase not in ordered:
            for (_, source), is_late in feeding[phase].items():
                if not is_late:
                    add(source)
            ordered[phase] = ScheduledPhase(phase)

    for phase in sorted(phases, key=lambda phase: phase.method != "control"):
        add(phase)
    for phase, scheduled in ordered.items():
        for (port, source), is_late in feeding[phase].items():
            scheduled.sources.setdefault(port, []).append((ordered[source], is_late))
    return ordered
