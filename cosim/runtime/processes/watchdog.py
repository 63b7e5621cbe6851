"""Telling a process that hangs from one that is slow."""

from collections.abc import Sequence
from contextlib import suppress
from numbers import Real

import psutil

IDLE_S = 30.0
BUSY_S = 600.0
_SOLVES = 10  # a planner may solve several times in one step, each within its time_limit
_IDLE_SHARE = 0.01


class Watchdog:
    """A step hangs when its process has stopped computing, or computes far beyond what its components ask for.

    It counts the time between looks and reads no clock, so that a machine which has slept ends no run.
    """

    def __init__(self, pid: int, components: Sequence[object]) -> None:
        waits_s, solves_s = _seconds(components, "timeout"), _seconds(components, "time_limit")
        self._most_idle_s = IDLE_S + max(waits_s, default=0)
        self._most_busy_s = BUSY_S + _SOLVES * sum(waits_s + solves_s)
        self._pid = pid
        self.renew()

    def renew(self) -> None:
        self._waited_s, self._idle_s, self._cpu_s = 0.0, 0.0, 0.0

    def spend(self, seconds: float) -> str | None:
        """Count further time without an answer. Gives the reason once that is too long."""
        self._waited_s, self._idle_s = self._waited_s + seconds, self._idle_s + seconds
        cpu_s = _cpu_seconds(self._pid)
        if abs(cpu_s - self._cpu_s) > _IDLE_SHARE * IDLE_S:
            self._idle_s, self._cpu_s = 0.0, cpu_s
        if self._idle_s > self._most_idle_s:
            return f"its process hangs: it has neither answered nor computed for {self._most_idle_s:g}s"
        if self._waited_s > self._most_busy_s:
            return f"its process hangs: it has computed for {self._most_busy_s:g}s without an answer"
        return None


def _seconds(components: Sequence[object], parameter: str) -> list[float]:
    values = (getattr(component, parameter, None) for component in components)
    return [float(value) for value in values if isinstance(value, Real)]


def _cpu_seconds(pid: int) -> float:
    """Of the process and of all that it has started, such as a solver."""
    total_s = 0.0
    with suppress(psutil.Error):
        process = psutil.Process(pid)
        for member in (process, *process.children(recursive=True)):
            total_s += sum(member.cpu_times()[:4])
    return total_s
