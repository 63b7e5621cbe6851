"""Talking to one foreign mosaik simulator, from code that waits for each answer."""

import asyncio
import copy
import json
import pickle
import socket
import sys
import threading
import time as wall
from collections.abc import Coroutine, Iterator, Mapping
from concurrent.futures import wait
from contextlib import ExitStack, chdir, contextmanager, suppress
from pathlib import Path
from typing import Any

from mosaik_api_v3 import get_wrapper
from mosaik_api_v3.connection import Channel, EndOfRequests, RemoteException

from cosim.loading.packing import pack
from cosim.loading.start import Start
from cosim.runtime.foreign import local
from cosim.runtime.foreign.inline import TimeIsUp, can_be_timed, run_inline
from cosim.runtime.interrupts import stop_if_interrupted
from cosim.runtime.processes.children import Child, listen

_START_S = 60.0
_CONNECT_S = 5.0
_GRACE_S = 2.0
_LOOK_S = 0.1
_CALLS_BACK = ("get_progress", "get_related_entities", "get_data", "set_data", "set_event")
_IN_FOLDER = threading.RLock()


class SimulatorError(Exception):
    """A foreign simulator has raised in its own process, has died, or does not answer."""


class SimulatorSession:
    """The simulator, or the connection to it, lives in a thread, so that a call which hangs can be given up."""

    def __init__(self, timeout_s: float, is_strict: bool) -> None:
        """Unless the timeout `is_strict`, a plain Python simulator is called in the run's own thread, for speed."""
        self._is_strict = is_strict
        self._timeout_s, self._version = timeout_s, [3]
        self._simulator: Any = None
        self._channel: Channel | None = None
        self._writer: asyncio.StreamWriter | None = None
        self._child: Child | None = None
        self._can_stop = self._is_inline = False
        self._folder: Path | None = None
        self._loop, self._closed = asyncio.new_event_loop(), asyncio.Event()
        self._thread = threading.Thread(target=self._serve, name="foreign simulator", daemon=True)
        self._thread.start()

    @contextmanager
    def starting(self) -> Iterator[None]:
        """Loading may take longer than a step. One in this process opens its files from its folder meanwhile."""
        for_step_s, self._timeout_s = self._timeout_s, max(self._timeout_s, _START_S)
        with ExitStack() as stack:
            if self._folder:
                stack.enter_context(_IN_FOLDER)
                stack.enter_context(chdir(self._folder))
            yield
        self._timeout_s = for_step_s

    def start(self, start: Start, name: str, parameters: Mapping[str, Any], mosaik: Any, apart: bool) -> dict[str, Any]:
        """Its meta data, as of version 3 of the API. `mosaik` answers its calls back. `apart` gives it a process."""
        self._mosaik, self._folder = mosaik, start.cwd if start.python and not apart else None
        with self.starting():
            if start.connect:
                self._await(self._dial(start.connect.strip()), "accept the connection")
            elif self._folder:
                self._is_inline = not self._is_strict and local.never_waits(start.python) and can_be_timed()
                self._simulator = self._await(get_wrapper(start.python)(), "start")
                self._simulator.mosaik = mosaik
            else:
                self._launch(start)
            meta = copy.deepcopy(self.call("init", name, **{"time_resolution": 1.0, **parameters}))
        if not isinstance(meta, dict) or "models" not in meta:
            raise SimulatorError(f"its init() returned {meta!r}, and must return its meta data")
        self._version = [int(number) for number in str(meta.get("api_version", 1)).split(".")[:2]]
        for model in meta["models"].values():
            if not any(key in model for key in ("trigger", "non-trigger", "persistent", "non-persistent")):
                model.setdefault("attrs", [])
        return {"type": "time-based"} | meta

    def call(self, method: str, /, *arguments: Any, **keywords: Any) -> Any:
        if method == "setup_done" and self._version < [2, 2]:
            return None
        if self._channel and method in ("init", "create"):
            keywords = json.loads(json.dumps(keywords, default=local.plain))
        self._can_stop = True
        return self._await(self._send(method, arguments, keywords), f"answer {method}()")

    def step(self, arguments: tuple[Any, ...], outputs: Mapping[str, list[str]]) -> tuple[Any, Any]:
        """What `step` returns, and then `get_data` if there are outputs. One turn of the thread does for both."""
        arguments = arguments[:2] if self._version < [3] else arguments

        async def both() -> tuple[Any, Any]:
            asked = await self._send("step", arguments, {})
            self._what = "answer get_data()"
            return asked, await self._send("get_data", (outputs,), {}) if outputs else None

        return self._await(both(), "answer step()")

    def stop(self) -> None:
        """Let it run its `finalize`."""
        self._can_stop = False
        if self._simulator is not None:
            self._await(self._send("finalize", (), {}), "answer finalize()")
            return
        with suppress(SimulatorError):  # it answers by closing the connection
            self._await(self._hang_up(), "stop")
        if self._child and self._child.ending(_GRACE_S) and self._child.has_failed:
            raise SimulatorError(f"after stop(), {self._child.ending()}")

    def close(self) -> None:
        """After a failure elsewhere, it still has a moment to finalize."""
        try:
            if self._can_stop:
                self._timeout_s = _GRACE_S
                with suppress(Exception):
                    self.stop()
        finally:
            if self._child:
                self._child.kill()
            self._loop.call_soon_threadsafe(self._closed.set)

    def _launch(self, start: Start) -> None:
        with listen() as listener:
            address = "{}:{}".format(*listener.getsockname())
            if start.cmd:
                self._child = Child(start.command(address), start.cwd, start.env)
            else:
                paths = [str(Path(path).absolute()) for path in sys.path]
                command = [sys.executable, "-P", "-u", "-c", local.PROGRAM, address]
                self._child = Child(command, start.cwd, secret=pickle.dumps((paths, pack(start.python))))
            self._await(self._accept(listener), "connect")

    def _serve(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._closed.wait())
            if self._writer:
                self._writer.transport.abort()

    def _await(self, work: Coroutine[Any, Any, Any], what: str) -> Any:
        self._what, waited_s = what, 0.0
        if self._is_inline:
            return self._run_inline(work)
        future = asyncio.run_coroutine_threadsafe(work, self._loop)
        try:
            while not wait([future], _LOOK_S).done:
                stop_if_interrupted()
                if fault := self._loss(0):
                    raise SimulatorError(f"{fault}, and did not {self._what}")
                if (waited_s := waited_s + _LOOK_S) >= self._timeout_s:
                    raise self._too_slow()
        except BaseException:
            self._can_stop = False
            future.cancel()
            raise
        try:
            return future.result()
        except RemoteException as error:
            raise SimulatorError(_remote_text(error)) from error
        except (asyncio.IncompleteReadError, ConnectionError):
            if self._channel is None:
                raise
            self._can_stop = False
            cause = self._loss(_GRACE_S) or "it closed the connection"
            raise SimulatorError(f"{cause}, and did not {self._what}") from None

    def _run_inline(self, work: Coroutine[Any, Any, Any]) -> Any:
        try:
            return run_inline(work, self._timeout_s)
        except TimeIsUp:
            self._can_stop = False
            raise self._too_slow() from None

    def _too_slow(self) -> SimulatorError:
        return SimulatorError(f"it did not {self._what} within its timeout of {self._timeout_s:g}s")

    def _loss(self, wait_s: float) -> str | None:
        """A connection that is reset, unlike one that is closed, leaves the channel's calls waiting."""
        ending = self._child.ending(wait_s) if self._child else None
        # A command that ends well may have left the simulator running in the background.
        if ending and self._child and (self._child.has_failed or not self._writer):
            return ending
        if self._writer and (self._writer.is_closing() or self._reader.at_eof()):
            return ending or "it closed the connection"
        return None

    async def _send(self, method: str, arguments: tuple[Any, ...], keywords: dict[str, Any]) -> Any:
        if self._channel:
            return await self._channel.send([method, arguments, keywords])
        try:
            return await local.call(self._simulator, method, arguments, keywords)
        except SystemExit as error:
            raise SimulatorError(f"it called exit({error.code!r})") from error

    async def _hang_up(self) -> None:
        assert self._writer
        self._loop.call_soon(self._writer.write_eof)
        await self._send("stop", (), {})

    async def _accept(self, listener: socket.socket) -> None:
        line, _ = await self._loop.sock_accept(listener)
        self._open(*await asyncio.open_connection(sock=line))

    async def _dial(self, address: str) -> None:
        """A simulator that was started a moment ago may not be listening yet."""
        (host, _, port), deadline = address.rpartition(":"), wall.monotonic() + min(_CONNECT_S, self._timeout_s)
        while self._channel is None:
            try:
                self._open(*await asyncio.open_connection(host.strip("[]"), int(port)))
            except OSError as error:
                if not isinstance(error, ConnectionRefusedError) or wall.monotonic() > deadline:
                    raise SimulatorError(f"nothing answers at {address}: {error}") from error
                await asyncio.sleep(_LOOK_S)

    def _open(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer, self._channel = reader, writer, Channel(reader, writer)
        self._answering = self._loop.create_task(_answer_requests(self._channel, self._mosaik))


async def _answer_requests(channel: Channel, mosaik: Any) -> None:
    with suppress(EndOfRequests, ConnectionError):
        while True:
            request = await channel.next_request()
            try:
                method, arguments, keywords = request.content
                if method not in _CALLS_BACK:
                    raise SimulatorError(f"mosaik has no request {method!r}")
                await request.set_result(await getattr(mosaik, method)(*arguments, **keywords))
            except Exception as error:
                await request.set_exception(error)


def _remote_text(error: RemoteException) -> str:
    """With the last line of its traceback, if it has sent one."""
    frames = [part.strip().splitlines()[0] for part in error.further_args if part.lstrip().startswith("File ")]
    return f"it raised {error.remote_type}: {error.remote_msg}" + (f" ({frames[-1]})" if frames else "")
