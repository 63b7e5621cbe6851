"""The program of a runner's own process: it builds the runner, and serves all of its phases."""

import pickle
import socket
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, suppress
from typing import Any

from cosim.clock import Clock
from cosim.errors import InputError, RunError
from cosim.loading.packing import pack
from cosim.results.journal import JournalTable
from cosim.runtime.failures import NamingFailures, build
from cosim.runtime.processes.protocol import LENGTH, PhaseCall, Reply, framed, unpacked
from cosim.runtime.wiring import Part
from cosim.runtime.world import loading
from cosim.saving.saver import FixedObjects, Saver
from cosim.scenario.timeline import Timeline


def serve(port: int, token: bytes) -> None:
    """Answer the main process until it hangs up."""
    with suppress(ConnectionError), socket.create_connection(("127.0.0.1", port)) as line, ExitStack() as cleanup:
        line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        line.sendall(token)
        host = _Host(cleanup)
        for message in _messages(line):
            method, *arguments = ("step", message) if isinstance(message, PhaseCall) else message
            line.sendall(framed(host.reply(method, *arguments)))


def _messages(line: socket.socket) -> Iterator[Any]:
    with line.makefile("rb") as stream:
        while len(header := stream.read(LENGTH.size)) == LENGTH.size:
            (length,) = LENGTH.unpack(header)
            if len(content := stream.read(length)) < length:
                return
            yield pickle.loads(content)


class _Notebook:
    """A journal whose entries go back with each reply, so that nothing finished is lost if this process dies."""

    def __init__(self) -> None:
        self.entries: list[tuple[str, tuple[Any, ...]]] = []

    def declare(self, table: JournalTable) -> None:
        self.entries.append(("declare", (table,)))

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None:
        self.entries.append(("record", (table, time, columns)))

    def warn(self, source: str, text: str, time: float, severity: float = 0, topic: str | None = None) -> None:
        self.entries.append(("warn", (source, text, time, severity, topic)))

    def keep(self, agent: str, time: int, edges: Any, columns: Mapping[str, Any]) -> None:
        self.entries.append(("keep", (agent, time, edges, columns)))

    def count(self, kpi: str, amount: float = 1) -> None:
        self.entries.append(("count", (kpi, amount)))

    def unserved(self, start: float, end: float) -> None:
        self.entries.append(("unserved", (start, end)))

    def bill(self, month: object) -> None:
        self.entries.append(("bill", (month,)))


class _Host:
    def __init__(self, cleanup: ExitStack) -> None:
        self._cleanup, self._journal = cleanup, _Notebook()

    def reply(self, method: str, *arguments: object) -> Reply:
        entries = self._journal.entries = []
        try:
            return Reply(entries, **getattr(self, method)(*arguments))
        except InputError as error:
            return Reply(entries, refusal=str(error))
        except RunError as error:
            return Reply(entries, error=str(error), traceback=traceback.format_exc())

    def start(self, part: Part, clock: Clock, packed_scenario: bytes, is_saved: bool) -> dict[str, Any]:
        self._label, self._clock = part.label, clock
        with NamingFailures(part.label, clock, 0):
            scenario = pickle.loads(packed_scenario)
            timeline = Timeline(scenario)
            self._runner = build(part, scenario, timeline, self._journal, self._cleanup)
            if is_saved:
                given = FixedObjects(scenario, timeline=timeline, journal=self._journal)
                self._saver = Saver(self._runner, given, part.components, not part.is_team)
            return self._ports(self._runner.ports)

    def step(self, request: PhaseCall) -> dict[str, Any]:
        with NamingFailures(self._label, self._clock, request.time):
            next_time = getattr(self._runner, request.method)(request.time, unpacked(request.inputs))
            return {"next_time": int(next_time), **self._ports(request.outputs)}

    def save(self) -> dict[str, Any]:
        return {"saved": self._saver.save()}

    def load(self, *arguments: Any) -> dict[str, Any]:
        with loading(self._label):
            self._saver.load(*arguments)
        return self._ports(self._runner.ports)

    def _ports(self, names: Iterable[str]) -> dict[str, Any]:
        return {"ports": {port: pack(self._runner.ports.get(port)) for port in names}}
