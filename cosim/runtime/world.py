"""The runners of one run, and the time at which each of their phases is due."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from cosim.errors import InputError, RunError, explain, listing
from cosim.observation import Observation
from cosim.results.journal import Journal
from cosim.runtime.failures import build, failure
from cosim.runtime.runners.messages import Inputs, Order
from cosim.runtime.runners.router import Router, Sent
from cosim.runtime.state import WorldState
from cosim.runtime.wiring import GRID, METERS, ROUNDS, Connection, Part, Phase, receiving_phase, wiring
from cosim.saving.saver import FixedObjects, Saver
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import Snapshot
from cosim.series.wired import CARRIED

Progress: TypeAlias = Callable[[float], None]
"""Is told the share of the run that is done."""
Halt: TypeAlias = Callable[["ScheduledPhase", int, Inputs], bool]
"""Is given a phase, the time and the inputs before that is called. True halts the world there."""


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
        self.commands: Mapping[str, Order] = {}
        self._commanded: dict[ScheduledPhase, dict[int, list[Order]]] = {}
        self._savers: dict[Part, Any] = {}
        self._limit, self._latest = 0, -1
        self._cleanup = ExitStack()

    @property
    def parts(self) -> list[Part]:
        parts = {phase.part for phase in self.phases if phase != ROUNDS}
        return sorted(parts, key=lambda part: (part is not GRID.part, part.name))

    @property
    @abstractmethod
    def simulators(self) -> dict[str, list[str]]:
        """The names of the components in each simulator."""

    def start(self, is_saved: bool) -> None:
        """Build the runners. With `is_saved` it notes how they are then, which `save` and `load` need."""
        self._build(self.parts, is_saved)

    @abstractmethod
    def advance(self, until: int) -> None:
        """Run all that is due before `until`, in seconds from the start. `pause` or a phase's `halt` ends it early."""

    def pause(self) -> None:
        """End `advance` as soon as the second that is under way is over. A signal handler may call it."""
        self._limit = min(self._limit, max(self._latest + 1, self.time))

    def close(self) -> None:
        """Release files and processes, whether or not the run has reached its end."""
        self._cleanup.close()

    def save(self) -> WorldState:
        """Raises `InputError`, naming the component, if it cannot be saved."""
        refuse_to_save(self.scenario)
        parts = {part.name: self._savers[part].save() for part in self.parts}
        due = {phase.sid: each.due for phase, each in self.phases.items()}
        return WorldState(self.time, due, parts, self._router.save(), self.commands)

    def load(self, state: WorldState) -> list[str]:
        """Take a state, right after `start`. Returns warnings of what it lacks."""
        self.time, self._latest, warnings, loaded = state.time, state.time - 1, [], set()
        for part in (part for part in self.parts if part.name in state.parts):
            saved = state.parts[part.name]
            try:
                with loading(part.label):
                    self._savers[part].load(saved, state.left_out, part.is_team or part is METERS.part)
                loaded.add(part)
            except InputError as error:
                if not part.is_team:
                    raise
                warnings.append(f"{error}, so it starts afresh")
            warnings += [f"{name}'s {key} could not be saved, and is as at the start" for name, key in saved.lost]
        with loading("the messages"):
            self._router.load(state.messages, self.scenario)
        for phase, each in self.phases.items():
            is_kept = phase.sid in state.due and (phase.part in loaded or phase is ROUNDS)
            each.due = state.due[phase.sid] if is_kept else self._first_call(phase)
        self.set_commands(state.commands)
        return warnings

    def set_commands(self, commands: Mapping[str, Order]) -> None:
        """A script's setpoints by device, which every later step of a fleet gets after those of the agents."""
        self.commands, self._commanded = commands, {}
        for name, order in commands.items():
            fleet = self.scenario.slots[name][0]
            each = self.phases[receiving_phase(self.scenario, fleet)]
            self._commanded.setdefault(each, {fleet: []})[fleet].append(order)

    def snapshot(self) -> Snapshot:
        """The plant's latest reports."""
        fleets = [self._port(phase.part, "report") for phase in self.phases if phase.method == "declare"]
        return Snapshot(self.time, {report.fleet: report for report in fleets}, self._port(GRID.part, "flows"))

    def observe(self, each: ScheduledPhase, time: int, inputs: Inputs) -> list[Observation]:
        """What the agents that are due will see in the `control` before which the world has halted."""
        try:
            return each.runner.observe(time, {**inputs, **self._messages_for(each.phase, time)})
        except RunError:
            raise
        except Exception as error:
            raise failure(each.phase.part.label, self.scenario.clock, time, error) from error

    def _build(self, parts: Iterable[Part], is_saved: bool) -> None:
        CARRIED.set(None)
        built = {part: build(part, self.scenario, self.timeline, self.journal, self._cleanup) for part in parts}
        self.runners |= built
        if is_saved and can_be_saved(self.scenario):
            given = FixedObjects(self.scenario, timeline=self.timeline, journal=self.journal)
            self._savers |= {
                part: Saver(each, given, part.components, not part.is_team) for part, each in built.items()
            }

    def _first_call(self, phase: Phase) -> int:
        """Agents wait for their next step. Any other phase may be called at any time, as at the start of a run."""
        team = self.scenario.teams[phase.part.number] if phase.part.is_team else None
        if team is None or (team[0].wake_on and phase.method == "control"):
            return self.time
        return -(-self.time // team[0].step) * team[0].step

    def _port(self, part: Part, port: str) -> Any:
        return self.runners[part].ports[port]

    def _sendable(self, value: Any) -> Any:
        """A value in the form that the inputs of a phase have."""
        return value

    async def _call(self, each: ScheduledPhase, time: int, inputs: dict[str, list[Any]]) -> None:
        """Every call of a phase passes through here, in every mode."""
        try:
            if each is self._rounds:
                each.due = await self._negotiate(time, inputs)
            elif each.phase.part.is_team:
                await self._invoke(each, time, inputs | self._messages_for(each.phase, time))
                self._router.collect(self._sent_by(each))
            else:
                if orders := self._commanded.get(each):
                    inputs["orders"] = [*inputs.get("orders", ()), self._sendable(orders)]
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
        inputs = self._router.deliver(phase.part.number, phase.method, time)
        return {port: [*map(self._sendable, values)] for port, values in inputs.items()}

    def _sent_by(self, each: ScheduledPhase) -> Sent:
        return each.outputs["sent"]

    async def _invoke(self, each: ScheduledPhase, time: int, inputs: dict[str, list[Any]]) -> None:
        """Call the runner's method, and set the phase's `due` and `outputs`."""
        each.due = int(getattr(each.runner, each.phase.method)(time, inputs))
        each.outputs = each.runner.ports.copy()


def can_be_saved(scenario: Scenario) -> bool:
    return not (scenario.live or scenario.hosts)


def refuse_to_save(scenario: Scenario) -> None:
    """Raises `InputError` if a part of the state lies outside the run."""
    faults = [f"{name} cannot be saved or forked: it is live, a real device" for name in scenario.live]
    for host in scenario.hosts:
        names = [name for group in host.groups for name in group]
        label = host.name if names == [host.name] else f"{host.name} ({listing(names, 3)})"
        faults.append(f"{label} cannot be saved or forked: it is a foreign mosaik simulator")
    if faults:
        raise InputError(*faults[:10])


@contextmanager
def loading(what: str) -> Iterator[None]:
    """Turns any failure into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the saved state of {what} cannot be restored ({explain(error)})") from error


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
