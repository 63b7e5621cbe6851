"""Calling a Python simulator in the run's own thread. A turn of another thread costs as much as a whole step."""

import _signal  # `signal` tries to make an enum of each handler, which takes longer than a simple step
import asyncio
import signal
import threading
from collections.abc import Coroutine
from types import FrameType
from typing import Any


class TimeIsUp(BaseException):
    """It passes a simulator's own `except Exception`."""


def can_be_timed() -> bool:
    """Only the main thread gets signals, and the program may need the alarm for itself."""
    is_main = threading.current_thread() is threading.main_thread()
    return is_main and hasattr(signal, "setitimer") and signal.getsignal(signal.SIGALRM) == signal.SIG_DFL


def run_inline(work: Coroutine[Any, Any, Any], timeout_s: float) -> Any:
    """`work` never waits for the event loop. The alarm or Ctrl-C ends it, but native code has to return first."""

    def interrupt(number: int, frame: FrameType | None) -> None:
        """asyncio's handler only cancels its tasks, which a call that hangs would not notice."""
        if callable(on_interrupt):
            on_interrupt(number, frame)
            raise asyncio.CancelledError

    on_alarm, on_interrupt = _signal.signal(_signal.SIGALRM, _ring), _signal.getsignal(_signal.SIGINT)
    if callable(on_interrupt):
        _signal.signal(_signal.SIGINT, interrupt)
    try:
        signal.setitimer(signal.ITIMER_REAL, timeout_s)
        work.send(None)
    except StopIteration as done:
        return done.value
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        _signal.signal(_signal.SIGALRM, on_alarm)
        if callable(on_interrupt):
            _signal.signal(_signal.SIGINT, on_interrupt)


def _ring(number: int, frame: FrameType | None) -> None:
    raise TimeIsUp
