"""Ending a run at Ctrl-C, also where it has a thread of its own or waits for a foreign simulator."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar

_STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


def outside_event_loop(work: Callable[[], None]) -> None:
    """A notebook's own event loop cannot be entered again, so there the work gets a thread."""
    if not _in_event_loop():
        work()
        return
    stop = threading.Event()
    with ThreadPoolExecutor(1, initializer=_STOP.set, initargs=(stop,)) as pool:
        try:
            pool.submit(work).result()
        finally:
            stop.set()


def stop_if_interrupted() -> None:
    """asyncio answers Ctrl-C by cancelling its tasks, which code that blocks one of them has to look out for."""
    stop, task = _STOP.get(), asyncio.current_task() if _in_event_loop() else None
    if (stop and stop.is_set()) or (task and task.cancelling()):
        raise asyncio.CancelledError


async def until_interrupted() -> None:
    """Returns when the thread that waits for this run has been interrupted."""
    if (stop := _STOP.get()) is None:
        await asyncio.Event().wait()  # for ever, and without a timer, which would slow every turn of the event loop
    while stop and not stop.is_set():
        await asyncio.sleep(0.1)


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
