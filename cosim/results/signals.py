"""Ctrl-C and SIGTERM, which end a run in the same way."""

import _thread
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

TERMINATED = 128 + signal.SIGTERM


@contextmanager
def uninterrupted(hurry: Callable[[], None] | None = None, grace_s: float = 0) -> Iterator[None]:
    """Hold both back until the files agree with each other. People press Ctrl-C again while a run is saving.

    Args:
        hurry: Is called at the first signal. With it, a second one is not held back, and nor is one after `grace_s`.
    """
    numbers = (signal.SIGINT, signal.SIGTERM) if _in_main_thread() else ()
    handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
    held: list[int] = []

    def hold(number: int, frame: FrameType | None) -> None:
        held.append(number)
        if hurry and len(held) > 1:
            release()
        elif hurry:
            hurry()
            _thread.start_new_thread(send_again, (threading.get_ident(),))  # a `Thread` takes locks

    def send_again(main: int) -> None:
        time.sleep(grace_s)
        for number in held[:1]:
            signal.pthread_kill(main, number) if hasattr(signal, "pthread_kill") else signal.raise_signal(number)

    def release() -> None:
        while handlers:
            signal.signal(*handlers.popitem())
        if held:
            first, held[:] = held[0], []
            signal.raise_signal(first)

    for number in handlers:
        signal.signal(number, hold)
    try:
        yield
    finally:
        release()


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """What it interrupts leaves as a `SystemExit`. A program's own handler of SIGTERM is left alone."""
    if not _in_main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    received = []

    def interrupt(number: int, frame: FrameType | None) -> None:
        received.append(number)
        # asyncio has a handler of its own while it runs, and a job in the background has none.
        handler = signal.getsignal(signal.SIGINT)
        (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, frame)

    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    except KeyboardInterrupt as error:
        if not received:
            raise
        raise SystemExit(TERMINATED) from error
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
