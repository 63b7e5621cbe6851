"""A foreign simulator as a member of the mosaik world, which steps it by its own rules."""

import asyncio
import heapq
import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from mosaik.async_scenario import AsyncWorld
from mosaik.proxies import BaseProxy
from mosaik.simmanager import MosaikRemote, SimRunner
from mosaik.tiered_time import TieredTime

from cosim.clock import Clock
from cosim.errors import listing
from cosim.results.journal import Journal
from cosim.runtime.adapter import Started
from cosim.runtime.failures import NamingFailures
from cosim.runtime.foreign.outbox import Outbox
from cosim.runtime.foreign.outputs import Reader
from cosim.runtime.foreign.session import SimulatorSession
from cosim.runtime.pace import Pace
from cosim.scenario.scenario import Host

_TOO_LATE = "it set an event between its steps, too late. That needs `--realtime`, and `set_events` in its meta data"


class SimulatorProxy(BaseProxy):
    """It passes mosaik's calls on to a session that watches the simulator, and keeps the outputs that we record.

    Every call blocks. mosaik forgets, while a simulator's step is awaited, that this step may trigger others.
    """

    def __init__(self, host: Host, clock: Clock, journal: Journal, pace: Pace | None, cleanup: ExitStack) -> None:
        self.host, self._clock, self._journal, self._pace = host, clock, journal, pace
        self.names = [name for group in host.groups for name in group]
        self._label = host.name if self.names == [host.name] else f"{host.name} ({listing(self.names, 3)})"
        self._tick_s = host.simulator.init.get("time_resolution", 1)
        self._session, self._time = (
            SimulatorSession(host.simulator.timeout, "timeout" in host.simulator.model_fields_set),
            0,
        )
        cleanup.callback(self._session.close)
        self.readers: list[Reader] = []
        self.wanted: dict[str, list[str]] = {}
        """The attributes that we record of each entity."""
        self.lines: list[tuple[Outbox, list[int], list[tuple[str, str, str]]]] = []
        """Each outbox that feeds it, the numbers of those lines, and the entity, attribute and source of each."""
        self._events: deque[int] = deque()

    def failures(self) -> NamingFailures:
        return NamingFailures(self._label, self._clock, self._time)

    async def join(self, world: AsyncWorld, apart: bool) -> Any:
        """Start the simulator, and give mosaik's factory of its entities."""
        self._calls_back = _CallsBack(world, self.host.name, self._set_event)
        self._loop, start = asyncio.get_running_loop(), self.host.simulator.start
        assert start
        with self.failures():
            self._meta = self._session.start(start, self.host.name, self.host.simulator.init, self._calls_back, apart)
            return await world.start(Started(self), self.host.name)

    @property
    def meta(self) -> Any:
        return self._meta

    @property
    def progress(self) -> int:
        """It takes no step before this."""
        return self._calls_back.sim.progress.time.time

    async def init(self, sid: str, **parameters: Any) -> list[int]:
        return [3]

    async def send(self, request: Any) -> Any:
        method, arguments, keywords = request
        if method == "step":
            self._time = arguments[0]
            if self._pace:
                with still_to_come(self._calls_back.sim):
                    await self._pace.reach(self._time)
        with self.failures():
            if method not in ("step", "get_data"):
                with self._session.starting():
                    answer = self._session.call(method, *arguments, **keywords)
            else:
                answer = self._step(*arguments) if method == "step" else self._get_data(*arguments)
        if self._events:
            self._schedule_events()
        return answer

    async def stop(self) -> None:
        """mosaik would allow it a tenth of a second, so `finish` or the session's `close` does this."""

    def finish(self) -> None:
        self._time = self._clock.duration
        with self.failures():
            self._session.stop()
        for reader in self.readers:
            for name, attr in reader.never_given()[:20]:
                self._journal.warn(name, f"its simulator never gave the output {attr}", self._time)

    @cached_property
    def _request(self) -> dict[str, list[str]]:
        """The outputs that we record, and those that mosaik asks for after each step."""
        request = dict(self.wanted)
        for eid, attrs in self._calls_back.sim.output_request.items():
            request[eid] = list(dict.fromkeys([*request.get(eid, ()), *attrs]))
        return request

    def _step(self, time: int, inputs: Mapping[str, Any], max_advance: int) -> int | None:
        sent = {eid: {attr: dict(sources) for attr, sources in attrs.items()} for eid, attrs in inputs.items()}
        for outbox, numbers, places in self.lines:
            for index in np.flatnonzero(np.isnan(outbox.values[numbers])).tolist():
                _drop(sent, *places[index])
        tick = self._ticks(time)
        asked, self._answer = self._session.step((tick, sent, self._ticks(max_advance)), self._request)
        if asked is None and self._meta["type"] != "time-based":
            return None
        if not (_is_whole(asked) and asked > tick):
            raise ValueError(f"its step() at tick {tick} returned {asked!r}, and must return a later, whole tick")
        return self._seconds(asked)

    def _get_data(self, asked: Mapping[str, Sequence[str]]) -> dict[str, Any]:
        if not isinstance(answer := self._answer or {}, Mapping):
            raise ValueError(f"its get_data() returned {answer!r}, and must return a dict of entities")
        now = self._ticks(self._time)
        if not (_is_whole(tick := answer.get("time", now)) and tick >= now):
            raise ValueError(f"its get_data() at tick {now} gave the time {tick!r}, and must give that or a later tick")
        time = max(self._seconds(tick), self._time)
        for reader in self.readers:
            reader.read(answer, time, self._meta["type"] == "time-based")
        given = {eid: answer[eid] for eid in asked if answer.get(eid)}
        return {"time": time} | {eid: {a: own[a] for a in asked[eid] if a in own} for eid, own in given.items()}

    def _ticks(self, seconds: int) -> int:
        return math.floor(seconds / self._tick_s + 1e-9)

    def _seconds(self, ticks: Any) -> int:
        if abs((seconds := ticks * self._tick_s) - round(seconds)) > 1e-6:
            raise ValueError(f"its tick {ticks} is {seconds:g}s after the start, and a run only has whole seconds")
        return round(seconds)

    def _set_event(self, tick: float) -> None:
        """It may be called from the session's thread, and between steps."""
        self._events.append(math.ceil(tick * self._tick_s - 1e-6))
        self._loop.call_soon_threadsafe(self._schedule_events)

    def _schedule_events(self) -> None:
        """One that comes too late is taken as soon as it can be."""
        if not hasattr(self._calls_back.world, "until"):  # the run has yet to begin
            return
        sim = self._calls_back.sim
        while self._events:
            asked, last = self._events.popleft(), (sim.current_step or sim.last_step).time
            time = max(asked, last + 1, self.progress)
            if time > max(asked, last + 1) and not self._calls_back.world.rt_factor:
                self._journal.warn(self.host.name, _TOO_LATE, asked)
            if time < self._clock.duration:
                sim.schedule_step(TieredTime(time))


@contextmanager
def still_to_come(sim: SimRunner) -> Iterator[None]:
    """Around a wait inside a step. mosaik lists the step as not yet begun, so those that it may trigger wait too."""
    assert sim.current_step is not None
    heapq.heappush(sim.next_steps, sim.current_step)
    yield
    heapq.heappop(sim.next_steps)


class _CallsBack(MosaikRemote):
    def __init__(self, world: AsyncWorld, sid: str, set_event: Callable[[float], None]) -> None:
        super().__init__(world, sid)
        self._set_event = set_event

    async def set_event(self, event_time: int) -> None:
        self._set_event(event_time)


def _is_whole(number: Any) -> bool:
    return type(number) is int or (isinstance(number, Real) and float(number).is_integer())


def _drop(inputs: dict[str, Any], eid: str, attr: str, source: str) -> None:
    if source in inputs.get(eid, {}).get(attr, ()):
        del inputs[eid][attr][source]
        if not inputs[eid][attr]:
            del inputs[eid][attr]
        if not inputs[eid]:
            del inputs[eid]
