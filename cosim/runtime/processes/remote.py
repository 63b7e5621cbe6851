"""Runners as processes of their own, as the main process sees them. mosaik still schedules them from there."""

import asyncio
import hmac
import json
import pickle
import secrets
import socket
import sys
import time as wall
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import ExitStack, suppress
from typing import Any, TypeVar

from cosim.errors import InputError, RunError, explain
from cosim.loading.packing import pack
from cosim.results.journal import Journal
from cosim.runtime.processes.children import Child, listen
from cosim.runtime.processes.protocol import LENGTH, TOKEN_BYTES, PhaseCall, Reply, framed
from cosim.runtime.processes.watchdog import Watchdog
from cosim.runtime.wiring import Part
from cosim.saving.saver import Saved
from cosim.scenario.scenario import Scenario

T = TypeVar("T")
_LOOK_S = 0.5
_GRACE_S = 3.0
_GREETING_S = 5.0
_PROGRAM = (
    "import json, sys; sys.path[:], port, token = json.load(sys.stdin); "
    "from cosim.runtime.processes.host import serve; serve(port, bytes.fromhex(token))"
)


class RemoteRunner:
    """Stands in for a runner. Nothing is unpickled from a connection before it has given the token."""

    def __init__(self, part: Part, scenario: Scenario, journal: Journal) -> None:
        self._part, self._clock, self._journal = part, scenario.clock, journal
        self._listener, self._token = listen(), secrets.token_bytes(TOKEN_BYTES)
        self._line: socket.socket | None = None
        self._turn, self._time, self._is_due = asyncio.Lock(), 0, True
        self.ports: dict[str, bytes] = {}
        secret = json.dumps([list(map(str, sys.path)), self._listener.getsockname()[1], self._token.hex()])
        # -P keeps a user's files from hiding modules; the last word only names the process in a list of them.
        self.child = Child([sys.executable, "-P", "-u", "-c", _PROGRAM, f"cosim-{part.name}"], secret=secret.encode())
        self._watchdog = Watchdog(self.child.pid, _components(part, scenario))

    async def start(self, packed_scenario: bytes, is_saved: bool) -> None:
        await self._accept()
        self.ports = (await self._ask(("start", self._part, self._clock, packed_scenario, is_saved), 0)).ports

    async def step(self, request: PhaseCall) -> Reply:
        reply = await self._ask(request, request.time)
        self.ports |= reply.ports
        return reply

    async def save(self) -> Saved:
        saved: Saved = (await self._ask(("save",), self._time)).saved
        return saved

    async def load(self, *arguments: object) -> None:
        self.ports = (await self._ask(("load", *arguments), self._time)).ports

    def look(self, after_s: float) -> None:
        """Raise if the process has died or hangs."""
        if fault := self.child.ending() or (self._watchdog.spend(after_s) if self._is_due else None):
            raise self._failure(fault)

    def hang_up(self) -> None:
        self._listener.close()
        if self._line:
            self._line.close()

    async def _accept(self) -> None:
        while self._line is None:
            line, _ = await asyncio.get_running_loop().sock_accept(self._listener)
            with ExitStack() as unless_ours, suppress(OSError):
                unless_ours.enter_context(line)
                if hmac.compare_digest(await asyncio.wait_for(_receive(line, TOKEN_BYTES), _GREETING_S), self._token):
                    line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
                    self._line = line
                    unless_ours.pop_all()
        self._listener.close()

    async def _ask(self, message: object, time: int) -> Reply:
        assert self._line
        async with self._turn:
            self._time, self._is_due = time, True
            self._watchdog.renew()
            try:
                await asyncio.get_running_loop().sock_sendall(self._line, framed(message))
                (length,) = LENGTH.unpack(await _receive(self._line, LENGTH.size))
                reply: Reply = pickle.loads(await _receive(self._line, length))
            except ConnectionError:
                raise self._failure(self.child.ending(_GRACE_S) or "its process closed the connection") from None
            self._is_due = False
        for method, arguments in reply.entries:
            getattr(self._journal, method)(*arguments)
        if reply.refusal is not None:
            raise InputError(reply.refusal)
        if reply.error is not None:
            raise RunError(reply.error) from ChildProcessError(reply.traceback)
        return reply

    def _failure(self, fault: str) -> RunError:
        return RunError(f"{self._part.label} failed at {self._clock.text(self._time)}: {fault}")


class RemoteSaver:
    """Stands in for the `Saver` in a runner's process. `run` awaits a request, and gives its result."""

    def __init__(self, runner: RemoteRunner, run: Callable[[Coroutine[Any, Any, Any]], Any]) -> None:
        self._runner, self._run = runner, run

    def save(self) -> Saved:
        return self._run(self._runner.save())

    def load(self, *arguments: object) -> None:
        self._run(self._runner.load(*arguments))


class Processes:
    """One process for each part. `cleanup` ends them."""

    def __init__(self, parts: Sequence[Part], scenario: Scenario, journal: Journal, cleanup: ExitStack) -> None:
        self._packed = _pack_scenario(scenario)
        self.runners: dict[Part, RemoteRunner] = {}
        cleanup.callback(self._end)
        for part in parts:
            self.runners[part] = RemoteRunner(part, scenario, journal)

    async def start(self, is_saved: bool) -> None:
        await asyncio.gather(*(runner.start(self._packed, is_saved) for runner in self.runners.values()))

    async def watching(self, work: Awaitable[T]) -> T:
        """Await `work` in this very task. Raises `RunError` as soon as a process has died or hangs."""
        watcher = asyncio.create_task(self._watch(asyncio.current_task()))
        try:
            return await work
        except asyncio.CancelledError:
            if watcher.done():
                raise watcher.result() from None
            raise
        finally:
            watcher.cancel()

    async def _watch(self, watched: asyncio.Task[Any] | None) -> RunError:
        assert watched
        try:
            while True:
                await asyncio.sleep(_LOOK_S)
                for runner in self.runners.values():
                    runner.look(_LOOK_S)
        except RunError as fault:
            watched.cancel()
            return fault

    def _end(self) -> None:
        """Each has a moment to close its files and simulators."""
        deadline = wall.monotonic() + _GRACE_S
        with ExitStack() as in_any_case:
            for runner in self.runners.values():
                in_any_case.callback(runner.child.kill)
                runner.hang_up()
            for runner in self.runners.values():
                runner.child.ending(max(deadline - wall.monotonic(), 0))


def _pack_scenario(scenario: Scenario) -> bytes:
    try:
        return pack(scenario)
    except Exception as error:
        members = {**scenario.devices, **scenario.agents}
        culprit = next((name for name, member in members.items() if not _can_pack(member)), "the scenario")
        raise RunError(
            f"{culprit} failed at {scenario.clock.text(0)}: it cannot be sent to a process: {explain(error)}. "
            "Open files and connections in prepare() or step(), not before"
        ) from error


def _can_pack(value: object) -> bool:
    with suppress(Exception):
        return bool(pack(value))
    return False


def _components(part: Part, scenario: Scenario) -> list[object]:
    devices, agents = scenario.devices, scenario.agents
    names = [name for name in part.components if name in devices or name in agents]
    return [devices[name].model if name in devices else agents[name].agent for name in names]


async def _receive(line: socket.socket, length: int) -> bytearray:
    content = bytearray()
    while len(content) < length:
        if not (chunk := await asyncio.get_running_loop().sock_recv(line, min(length - len(content), 1 << 20))):
            raise ConnectionError
        content += chunk
    return content
