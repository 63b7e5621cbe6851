"""A run's own event loop, which stands still between calls and ends at Ctrl-C."""

import asyncio
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from contextvars import ContextVar
from typing import Any, TypeVar

T = TypeVar("T")
_STOP: ContextVar[threading.Event | None] = ContextVar("stop", default=None)


class EventLoop:
    """Tasks live on from one `run` to the next. Inside another event loop, such as a notebook's, it has a thread."""

    def __init__(self) -> None:
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        self._thread: ThreadPoolExecutor | None = None
        self._stop = threading.Event()

    def run(self, work: Coroutine[Any, Any, T]) -> T:
        """The result of `work`. Ctrl-C cancels it."""
        return self.call(lambda: self._runner.run(self._stoppable(work)))

    def call(self, work: Callable[[], T]) -> T:
        """Call a plain function in the thread of the loop."""
        if self._thread is None and not _in_event_loop():
            return work()
        self._thread = self._thread or ThreadPoolExecutor(1, "cosim")
        future = self._thread.submit(work)
        try:
            return future.result()
        finally:
            if not future.done():
                self._stop.set()
                with suppress(RuntimeError, AttributeError):  # it has not begun, or has just ended
                    self._task.get_loop().call_soon_threadsafe(self._task.cancel)
                future.exception()

    def close(self) -> None:
        self.call(self._runner.close)
        if self._thread:
            self._thread.shutdown()

    async def _stoppable(self, work: Coroutine[Any, Any, T]) -> T:
        self._task: Any = asyncio.current_task()
        _STOP.set(self._stop)
        return await work


def stop_if_interrupted() -> None:
    """asyncio answers Ctrl-C by cancelling its tasks, which code that blocks one of them has to look out for."""
    stop, task = _STOP.get(), asyncio.current_task() if _in_event_loop() else None
    if (stop and stop.is_set()) or (task and task.cancelling()):
        raise asyncio.CancelledError


def _in_event_loop() -> bool:
    try:
        asyncio.get_running_loop()
    except RuntimeError:
        return False
    return True
