"""Starting a process that cannot outlive this one."""

import os
import signal
import socket
import subprocess
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

_GUARD = ["/bin/sh", "-c", "read line; kill -KILL 0"]


class Child:
    """A command and all that it starts, in a process group of their own. It is told `secret` on its standard input.

    The group's leader is a guard, which waits on a pipe from this process and then kills the group. The system closes
    that pipe however this process ends, and the guard needs no help from a child that is stuck in a solver.
    """

    def __init__(
        self, command: Sequence[str], cwd: Path | None = None, env: Mapping[str, str] | None = None, secret: bytes = b""
    ) -> None:
        self._guard = subprocess.Popen(_GUARD, stdin=subprocess.PIPE, process_group=0) if os.name == "posix" else None
        try:
            self._process = subprocess.Popen(
                command,
                cwd=cwd,
                env={**os.environ, **(env or {})},
                stdin=subprocess.PIPE,
                stdout=_standard_output(),
                process_group=self._guard.pid if self._guard else None,
            )
        except BaseException:
            self._kill_group()
            raise
        self.pid = self._process.pid
        assert self._process.stdin
        with suppress(BrokenPipeError), self._process.stdin as pipe:
            pipe.write(secret)

    def ending(self, wait_s: float = 0) -> str | None:
        """How the process has ended, or None if it still runs after `wait_s`."""
        try:
            status = self._process.wait(wait_s)
        except subprocess.TimeoutExpired:
            return None
        if status < 0:
            return f"its process was ended by signal {-status} ({signal.strsignal(-status)})"
        return f"its process ended with exit status {status}"

    @property
    def has_failed(self) -> bool:
        return bool(self._process.poll())

    def kill(self) -> None:
        self._kill_group()
        self._process.kill()
        self._process.wait()

    def _kill_group(self) -> None:
        if self._guard:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(self._guard.pid, signal.SIGKILL)
            self._guard.communicate()
            self._guard = None


def listen() -> socket.socket:
    """A free port on loopback, for an event loop to accept a child's connection on."""
    listener = socket.create_server(("127.0.0.1", 0))
    listener.setblocking(False)
    return listener


def _standard_output() -> int | None:
    """What a child prints goes where `print` does, which `--json` turns to standard error."""
    try:
        return sys.stdout.fileno()
    except (AttributeError, OSError, ValueError):
        return None
