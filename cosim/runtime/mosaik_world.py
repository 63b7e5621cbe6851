"""The default mode: each phase is a mosaik simulator, in this process or in one of its own."""

import asyncio
import pickle
import warnings
from collections.abc import AsyncIterator, Coroutine
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeVar

from mosaik.async_scenario import AsyncWorld

from cosim.errors import RunError
from cosim.loading.packing import pack
from cosim.results.journal import Journal
from cosim.runtime.adapter import PhaseSimulator, Started
from cosim.runtime.foreign.connections import Foreigners
from cosim.runtime.foreign.member import SimulatorProxy, still_to_come
from cosim.runtime.interrupts import EventLoop
from cosim.runtime.pace import Pace
from cosim.runtime.processes.protocol import PhaseCall, unpacked
from cosim.runtime.processes.remote import Processes, RemoteRunner, RemoteSaver
from cosim.runtime.runners.router import Sent
from cosim.runtime.wiring import Part, Phase
from cosim.runtime.world import ScheduledPhase, World, can_be_saved
from cosim.scenario.scenario import Scenario

T = TypeVar("T")


class MosaikWorld(World):
    """mosaik cannot pause. So its run is a task whose steps wait for the next `advance` once they reach the limit.

    Args:
        processes: Each runner gets a process of its own.
        realtime: Simulated seconds for each second of the wall clock.
    """

    def __init__(self, scenario: Scenario, journal: Journal, processes: bool, realtime: float | None) -> None:
        super().__init__(scenario, journal)
        self._is_apart = processes
        self._pace = Pace(realtime, scenario.clock, journal) if realtime else None
        self._loop = EventLoop()
        self._task: asyncio.Task[None] | None = None
        self._processes: Processes | None = None
        self._is_closed = False

    @property
    def simulators(self) -> dict[str, list[str]]:
        ours = {phase.sid: [] if phase.part.is_foreign else list(phase.part.components) for phase in self.phases}
        return ours | {host.name: [name for group in host.groups for name in group] for host in self.scenario.hosts}

    def start(self, is_saved: bool) -> None:
        here = [part for part in self.parts if part.is_foreign or not self._is_apart]
        self._loop.call(lambda: self._build(here, is_saved))
        if self._is_apart:
            apart = [part for part in self.parts if part not in here]
            self._processes = Processes(apart, self.scenario, self.journal, self._cleanup)
            self._run_watched(self._processes.start(is_saved and can_be_saved(self.scenario)))
            self.runners |= self._processes.runners
            self._savers |= {part: RemoteSaver(self.runners[part], self._run_watched) for part in apart}
        for each in self.phases.values():
            each.runner = self.runners[each.phase.part]

    def advance(self, until: int) -> None:
        self._limit = until
        self._loop.run(self._advance())

    def pause(self) -> None:
        super().pause()
        if self._task and not self._task.done():  # all steps may be waiting for the wall clock
            self._task.get_loop().call_soon_threadsafe(self._rest_at_limit)

    def close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        try:
            if self._task and not self._task.done():
                self._loop.run(self._abandon(self._task))
        finally:
            try:
                self._loop.call(super().close)
            finally:
                self._loop.close()

    def _run_watched(self, work: Coroutine[Any, Any, T]) -> T:
        assert self._processes
        return self._loop.run(self._processes.watching(work))

    def _port(self, part: Part, port: str) -> Any:
        value = super()._port(part, port)
        return pickle.loads(value) if isinstance(self.runners[part], RemoteRunner) else value

    def _sendable(self, value: Any) -> Any:
        return pack(value) if self._is_apart else value

    async def _advance(self) -> None:
        if self._task is None:
            self._task = asyncio.create_task(self._processes.watching(self._run()) if self._processes else self._run())
            self._task.add_done_callback(lambda _: self._rest(self.scenario.clock.duration))
            self._gate = asyncio.Event()
        self._resting = _Resting(self._task)
        self._gate.set()
        self._gate.clear()
        self._rest_at_limit()
        self.time = self.scenario.clock.duration if self._task.done() else await self._resting
        if self._task.done():
            self._task.result()

    async def _abandon(self, task: asyncio.Task[None]) -> None:
        task.cancel()
        with suppress(asyncio.CancelledError, RunError):
            await task

    def _rest(self, time: int) -> None:
        if not self._resting.done():
            self._resting.set_result(time)

    def _rest_at_limit(self) -> None:
        if self._limit < self.scenario.clock.duration and all(p.due >= self._limit for p in self.phases.values()):
            self._rest(self._limit)

    async def _run(self) -> None:
        clock, hosts = self.scenario.clock, self.scenario.hosts
        members = [SimulatorProxy(host, clock, self.journal, self._pace, self._cleanup) for host in hosts]
        self._foreigners = Foreigners(self.scenario, members)
        async with _mosaik_world() as world:
            self._world = world
            await self._foreigners.start(world, self._is_apart)
            await self._connect(world)
            rt_factor = None
            # A simulator can only be given an event from outside while mosaik itself holds it to the wall clock.
            if self._pace and any(member.meta.get("set_events") for member in members):
                rt_factor = 1 / self._pace.factor
                warnings.filterwarnings("ignore", "Simulation too slow for real-time factor")  # it says so at any step
            await world.run(until=clock.duration, rt_factor=rt_factor, lazy_stepping=True)
        if self._pace:
            await self._pace.reach(clock.duration)
        for member in members:
            member.finish()

    async def _connect(self, world: AsyncWorld) -> None:
        ports, factories = sorted({each.port for each in self.connections}), {}
        self._wanted = {
            each: sorted({port for source, _, port, _ in self.connections if source == phase} | _also_read(phase))
            for phase, each in self.phases.items()
        } | {each: ["sent"] for each in self._negotiating.values()}
        for phase, each in self.phases.items():
            each.outputs = self._outputs(each)
            outbox = each.runner.outbox if phase.method == "send" else None
            factories[phase] = await world.start(Started(PhaseSimulator(each, self._step, ports, outbox)), phase.sid)
        entities = {phase: await factory.Phase() for phase, factory in factories.items()}
        for target, each in self.phases.items():
            for port, sources in each.sources.items():
                for source, is_late in sources:
                    initial = {port: source.outputs.get(port)} if is_late else {}
                    ends = entities[source.phase], entities[target]
                    world.connect(*ends, port, time_shifted=is_late, initial_data=initial)
        if self.scenario.hosts:
            with warnings.catch_warnings(action="ignore"):  # of events that hold, and of initial values for triggers
                await self._foreigners.connect(self.runners, factories, entities)

    def _drop_needless_waits(self) -> None:
        """A simulator waits for all that feed it and all that it feeds, and each wait costs mosaik a task in each step.

        One that is fed by its receiver needs no second wait for it. The grid waits for the fleets, so a team that
        acts only where the grid's steps end need not, and a fleet need not wait for a team.
        """
        ends, simulators = {each[:2] for each in self.connections}, self._world._get_sim_runners()
        for source, target in ends:
            sender, receiver = simulators[source.sid], simulators[target.sid]
            is_measured = source.method in ("declare", "settle") and target.part.is_team
            if (target, source) in ends or is_measured:
                sender.successors = _without(sender.successors, receiver)
            if is_measured and source.method == "declare":
                entry = self.scenario.teams[target.part.number][0]
                if not entry.wake_on and entry.step % self.scenario.grid_step == 0:
                    receiver.input_delays = _without(receiver.input_delays, sender)

    async def _step(self, each: ScheduledPhase, time: int, inputs: dict[str, list[Any]]) -> None:
        if time == 0 and each is self._grid and not self.scenario.hosts:
            self._drop_needless_waits()
        if time < each.due:  # mosaik calls every simulator at tick 0, also in a run that is resumed
            return
        if self._pace or time >= self._limit or each.halt:
            with still_to_come(self._world._get_sim_runners()[each.phase.sid]):
                await self._wait(each, time, inputs)
        elif not self.connections:  # mosaik would never turn to the event loop, which is where Ctrl-C arrives
            await asyncio.sleep(0)
        self._latest = max(self._latest, time)
        await self._call(each, time, inputs)
        if each.due >= self._limit:
            self._rest_at_limit()

    async def _invoke(self, each: ScheduledPhase, time: int, inputs: dict[str, list[Any]]) -> None:
        if self._foreigners.relays and (relays := self._foreigners.relays.get(each.phase)):
            inputs["feed"] = [*inputs.get("feed", ()), *(self._sendable(relay.feed(time)) for relay in relays)]
        if isinstance(each.runner, RemoteRunner):
            reply = await each.runner.step(PhaseCall(each.phase.method, time, inputs, self._wanted[each]))
            each.due, each.outputs = reply.next_time, reply.ports
        else:
            method = getattr(each.runner, each.phase.method)
            each.due = int(method(time, unpacked(inputs) if self._is_apart else inputs))
            each.outputs = self._outputs(each)

    def _sent_by(self, each: ScheduledPhase) -> Sent:
        return pickle.loads(each.outputs["sent"]) if self._is_apart else super()._sent_by(each)

    async def _wait(self, each: ScheduledPhase, time: int, inputs: dict[str, list[Any]]) -> None:
        """Until this step may run."""
        while True:
            if self._pace and time < self._limit:
                await self._pace.reach(time)
            if time >= self._limit:
                self._rest_at_limit()
            elif each.halt and each.halt(each, time, inputs):
                self._rest(time)
            else:
                return
            await self._gate.wait()

    def _outputs(self, each: ScheduledPhase) -> dict[str, Any]:
        if self._is_apart and not isinstance(each.runner, RemoteRunner):
            return {port: pack(each.runner.ports.get(port)) for port in self._wanted[each]}
        return dict(each.runner.ports)


def _without(waits: dict[T, Any], simulator: T) -> dict[T, Any]:
    """A new dict, since mosaik 3.7 may be waiting in the middle of a loop over the old one."""
    return {other: delay for other, delay in waits.items() if other is not simulator}


def _also_read(phase: Phase) -> set[str]:
    """The ports that the world itself reads, for the router and for `snapshot`."""
    if phase.part.is_team:
        return {"sent"}
    return {"declare": {"report"}, "settle": {"report"}, "solve": {"flows"}}.get(phase.method, set())


class _Resting(asyncio.Future[int]):
    """The time at which a run comes to rest. To cancel it cancels the run, so that Ctrl-C reaches its steps at once."""

    def __init__(self, run: asyncio.Task[None]) -> None:
        super().__init__()
        self._run = run

    def cancel(self, msg: Any = None) -> bool:
        return self._run.cancel(msg)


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
