"""Building the mosaik world of a scenario, and running it."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Mapping
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from typing import Any

from mosaik.async_scenario import AsyncWorld
from mosaik.starters import PythonStarter

from cosim.errors import RunError
from cosim.results.journal import Journal
from cosim.runtime.adapter import Outcome, PhaseSimulator, WaitingSimulator
from cosim.runtime.failures import NamingFailures, build
from cosim.runtime.interrupts import outside_event_loop, until_interrupted
from cosim.runtime.pace import Pace
from cosim.runtime.processes.protocol import Request
from cosim.runtime.processes.remote import Processes, RemoteRunner
from cosim.runtime.wiring import GRID, Part, Phase, wiring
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
        self._parts = list(dict.fromkeys(phase.part for phase in self._phases))

    def run_together(self) -> None:
        with ExitStack() as cleanup:
            built = {part: build(part, self._scenario, self._timeline, self._journal, cleanup) for part in self._parts}
            asyncio.run(_watched(self._run(built), until_interrupted))

    def run_apart(self) -> None:
        async def start_and_run() -> None:
            await processes.start()
            await self._run(processes.runners)

        with ExitStack() as cleanup:
            processes = Processes(self._parts, self._scenario, self._journal, cleanup)
            asyncio.run(_watched(start_and_run(), processes.watch, until_interrupted))

    async def _run(self, runners: Mapping[Part, Any]) -> None:
        async with _mosaik_world() as world:
            entities = {}
            for phase in self._phases:
                simulator = await world.start(self._starter(runners[phase.part], phase), phase.sid)
                entities[phase] = await simulator.Phase()
            for source, target, port, next_tick in self._connections:
                initial = {port: runners[source.part].ports[port]} if next_tick else {}
                world.connect(entities[source], entities[target], port, time_shifted=next_tick, initial_data=initial)
            # Lazy stepping also keeps a team's report from overtaking its control of the step before.
            await world.run(until=self._clock.duration, lazy_stepping=True)
        if self._pace:
            await self._pace.reach(self._clock.duration)

    def _starter(self, runner: Any, phase: Phase) -> PythonStarter:
        if not (self._pace or isinstance(runner, RemoteRunner)):
            return PythonStarter(PhaseSimulator, args=(partial(self._step, runner, phase),))
        outputs = sorted({each.port for each in self._connections if each.source == phase})
        return PythonStarter(WaitingSimulator, args=(partial(self._await_step, runner, phase, outputs),))

    def _step(self, runner: Any, phase: Phase, time: int, inputs: Any) -> Outcome:
        with NamingFailures(phase.part.label, self._clock, time):
            next_time = int(getattr(runner, phase.method)(time, inputs))
        self._tell_progress(phase, time)
        return next_time, dict(runner.ports)

    async def _await_step(self, runner: Any, phase: Phase, outputs: list[str], time: int, inputs: Any) -> Outcome:
        if self._pace:
            await self._pace.reach(time)
        if not isinstance(runner, RemoteRunner):
            return self._step(runner, phase, time, inputs)
        reply = await runner.step(Request(phase.method, time, inputs, outputs))
        self._tell_progress(phase, time)
        return reply.next_time, reply.ports

    def _tell_progress(self, phase: Phase, time: int) -> None:
        if self._progress and phase == GRID:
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
