"""Building the mosaik world of a scenario, and running it."""

import asyncio
import warnings
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Mapping
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from typing import Any

from mosaik.async_scenario import AsyncWorld
from mosaik.starters import PythonStarter

from cosim.errors import RunError
from cosim.loading.packing import pack
from cosim.results.journal import Journal
from cosim.runtime.adapter import Outcome, PhaseSimulator, WaitingSimulator
from cosim.runtime.bundles import Bundle, PhaseGroup, between, groups_of
from cosim.runtime.failures import NamingFailures, build
from cosim.runtime.foreign.connections import Foreigners
from cosim.runtime.foreign.member import SimulatorProxy, wait_until_due
from cosim.runtime.interrupts import outside_event_loop, until_interrupted
from cosim.runtime.pace import Pace
from cosim.runtime.processes.protocol import PhaseCall, unpacked
from cosim.runtime.processes.remote import Processes, RemoteRunner
from cosim.runtime.wiring import GRID, Connection, Part, Phase, wiring
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.series.wired import CARRIED


def simulate(
    scenario: Scenario,
    journal: Journal,
    progress: Callable[[float], None] | None = None,
    processes: bool = False,
    realtime: float | None = None,
) -> None:
    """Run to the end, writing to `journal`. `progress` is told the share that is done."""
    CARRIED.set(None)
    world = _World(scenario, journal, progress, Pace(realtime, scenario.clock, journal) if realtime else None)
    outside_event_loop(world.run_apart if processes else world.run_together)


class _World:
    def __init__(
        self, scenario: Scenario, journal: Journal, progress: Callable[[float], None] | None, pace: Pace | None
    ) -> None:
        self._scenario, self._journal, self._progress, self._pace = scenario, journal, progress, pace
        self._clock, self._timeline = scenario.clock, Timeline(scenario)
        self._phases, self._connections = wiring(scenario, self._timeline)
        self._is_apart = self._is_alone = False
        self._groups: list[PhaseGroup] = []

    @property
    def _parts(self) -> list[Part]:
        return list(dict.fromkeys(phase.part for phase in self._phases))

    def run_together(self) -> None:
        self._groups = groups_of(self._scenario, self._timeline, self._phases, self._connections, bool(self._pace))
        with ExitStack() as cleanup:
            asyncio.run(_watched(self._run(self._build(self._parts, cleanup), cleanup), until_interrupted))

    def run_apart(self) -> None:
        async def start_and_run() -> None:
            await processes.start()
            await self._run({**here, **processes.runners}, cleanup)

        self._is_apart = True
        with ExitStack() as cleanup:
            here = self._build([part for part in self._parts if part.is_foreign], cleanup)
            processes = Processes([p for p in self._parts if p not in here], self._scenario, self._journal, cleanup)
            asyncio.run(_watched(start_and_run(), processes.watch, until_interrupted))

    def _build(self, parts: list[Part], cleanup: ExitStack) -> dict[Part, Any]:
        return {part: build(part, self._scenario, self._timeline, self._journal, cleanup) for part in parts}

    async def _run(self, runners: Mapping[Part, Any], cleanup: ExitStack) -> None:
        members = [
            SimulatorProxy(host, self._clock, self._journal, self._pace, cleanup) for host in self._scenario.hosts
        ]
        self._foreigners = Foreigners(self._scenario, members)
        async with _mosaik_world() as world:
            self._world = world
            await self._foreigners.start(world, self._is_apart)
            ends = {each[:2] for each in await self._connect(runners)}
            rt_factor = None
            # A simulator can only be given an event from outside while mosaik itself holds it to the wall clock.
            if self._pace and any(member.meta.get("set_events") for member in members):
                rt_factor = 1 / self._pace.factor
                warnings.filterwarnings("ignore", "Simulation too slow for real-time factor")  # it says so at any step
            # Lazy stepping also keeps a team's report from overtaking its control of the step before. It only costs
            # time where each simulator waits for the inputs of all that it feeds.
            is_lazy = bool(members) or any((target, source) not in ends for source, target in ends)
            await world.run(until=self._clock.duration, rt_factor=rt_factor, lazy_stepping=is_lazy)
        if self._pace:
            await self._pace.reach(self._clock.duration)
        for member in members:
            member.finish()

    async def _connect(self, runners: Mapping[Part, Any]) -> list[Connection]:
        world, leaders = self._world, {phase: phase for phase in self._phases}
        stepped = {phase: runners[phase.part] for phase in self._phases}
        for group in self._groups:
            leaders |= dict.fromkeys(group.phases, group.phases[0])
            stepped[group.phases[0]] = Bundle(group, self._connections, runners, self._call)
        self._is_alone = len(simulators := dict.fromkeys(leaders.values())) == 1 and not self._scenario.hosts
        factories = {p: await world.start(self._starter(stepped[p], p), p.sid) for p in simulators}
        entities = {phase: await factory.Phase() for phase, factory in factories.items()}
        connections = between(self._connections, leaders)
        for source, target, port, next_tick in connections:
            initial = {port: self._ports(stepped[source], [port])[port]} if next_tick else {}
            world.connect(entities[source], entities[target], port, time_shifted=next_tick, initial_data=initial)
        if self._scenario.hosts:
            with warnings.catch_warnings(action="ignore"):  # of events that hold, and of initial values for triggers
                await self._foreigners.connect(runners, factories, {p: entities[leaders[p]] for p in leaders})
        return connections

    def _starter(self, runner: Any, phase: Phase) -> PythonStarter:
        outputs = sorted({each.port for each in self._connections if each.source == phase})
        waits = self._pace or self._is_alone or isinstance(runner, RemoteRunner)
        call = partial(self._await_step if waits else self._step, runner, phase, outputs)
        outbox = runner.outbox if phase.method == "send" else None
        return PythonStarter(WaitingSimulator if waits else PhaseSimulator, args=(call, outbox))

    def _step(self, runner: Any, phase: Phase, outputs: list[str], time: int, inputs: Any) -> Outcome:
        next_time = runner.step(time, inputs) if type(runner) is Bundle else self._call(runner, phase, time, inputs)
        return next_time, self._ports(runner, outputs)

    def _call(self, runner: Any, phase: Phase, time: int, inputs: Any) -> int:
        with NamingFailures(phase.part.label, self._clock, time):
            inputs = self._with_relays(phase, time, unpacked(inputs) if self._is_apart else inputs)
            next_time = int(getattr(runner, phase.method)(time, inputs))
        self._tell_progress(phase, time)
        return next_time

    async def _await_step(self, runner: Any, phase: Phase, outputs: list[str], time: int, inputs: Any) -> Outcome:
        if self._pace:
            await wait_until_due(self._pace, self._world._get_sim_runners()[phase.sid])
        if self._is_alone:  # mosaik would never turn to the event loop, which is where Ctrl-C arrives
            await asyncio.sleep(0)
        if not isinstance(runner, RemoteRunner):
            return self._step(runner, phase, outputs, time, inputs)
        reply = await runner.step(PhaseCall(phase.method, time, self._with_relays(phase, time, inputs, pack), outputs))
        self._tell_progress(phase, time)
        return reply.next_time, reply.ports

    def _ports(self, runner: Any, names: list[str]) -> dict[str, Any]:
        if self._is_apart and not isinstance(runner, RemoteRunner):
            return {name: pack(runner.ports[name]) for name in names}
        return dict(runner.ports)

    def _with_relays(self, phase: Phase, time: int, inputs: Any, wrap: Callable[[Any], Any] = lambda feed: feed) -> Any:
        if self._foreigners.relays and (relays := self._foreigners.relays.get(phase)):
            inputs["feed"] = [*inputs.get("feed", ()), *(wrap(relay.feed(time)) for relay in relays)]
        return inputs

    def _tell_progress(self, phase: Phase, time: int) -> None:
        if self._progress and phase.part is GRID.part:
            self._progress((time + 1) / self._clock.duration)


@asynccontextmanager
async def _mosaik_world() -> AsyncIterator[AsyncWorld]:
    # With its cache on, mosaik can deliver None between simulators of different steps.
    world = AsyncWorld(cache=False)
    try:
        yield world
    finally:
        try:
            await world.shutdown()
        except asyncio.CancelledError:  # a step and a watcher can both end the run, and mosaik warns if cut short
            await world.shutdown()
            raise


async def _watched(run: Coroutine[Any, Any, None], *watchers: Callable[[], Awaitable[None]]) -> None:
    """Await `run` in this very task, so that Ctrl-C reaches its steps at once. It ends when a watcher does."""
    main, faults = asyncio.current_task(), []
    assert main

    async def watch(watcher: Callable[[], Awaitable[None]]) -> None:
        try:
            await watcher()
        except RunError as fault:
            faults.append(fault)
        main.cancel()

    tasks = [asyncio.create_task(watch(watcher)) for watcher in watchers]
    try:
        await run
    except asyncio.CancelledError:
        if faults:
            raise faults[0] from None
        raise
    finally:
        for task in tasks:
            task.cancel()
