"""Running functions side by side in other processes, one for each core: cases of a study or sweep, and baselines."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
import traceback
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, Self, TypeVar

from cosim.errors import RunError, explain
from cosim.loading.packing import pack

T = TypeVar("T")
_GRACE_S = 5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_PROGRAM = "import sys; sys.path[:] = sys.argv[1:]; from cosim.parallel import serve; serve()"


def cores() -> int:
    """How many this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_cases(function: Callable[[Any], T], cases: Sequence[Any], progress: Callable[[float], None]) -> list[T]:
    """`function` of each case, in order. Cases and results are pickled. `progress` is told the share that is done."""
    with WorkerPool() as pool:
        futures = [pool.submit(function, case) for case in cases]
        for done, future in enumerate(as_completed(futures), 1):
            future.result()
            progress(done / len(cases))
    return [future.result() for future in futures]


class WorkerPool:
    """Up to `size` worker processes, by default one for each core. One that a call crashes is replaced."""

    def __init__(self, size: int | None = None) -> None:
        self._threads = ThreadPoolExecutor(size or cores())
        self._workers: dict[int, _Worker] = {}
        self._lock, self._is_closed = threading.Lock(), False

    def submit(self, function: Callable[..., T], *arguments: object) -> "Future[T]":
        """Call it in a worker. The future raises what the call raised, or `RunError` if its process died."""
        return self._threads.submit(self._call, function, arguments)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        """Interrupts the calls that are under way, and drops those that wait."""
        self._threads.shutdown(wait=False, cancel_futures=True)
        with self._lock:
            self._is_closed = True
        with ThreadPoolExecutor(len(self._workers) or 1) as closers:
            closers.map(_Worker.close, self._workers.values())

    def _call(self, function: Callable[..., T], arguments: Sequence[object]) -> T:
        request = pack((function, arguments))
        with self._lock:
            if self._is_closed:
                raise RunError("interrupted")
            worker = self._workers.get(threading.get_ident())
            if worker is None or worker.process.poll() is not None:
                worker = self._workers[threading.get_ident()] = _Worker()
        result, error, where = pickle.loads(worker.ask(request))
        if error is not None:
            raise error from ChildProcessError(where)
        return result


class _Worker:
    """A process that reads calls from its standard input, and writes their results to its standard output."""

    def __init__(self) -> None:
        # -P keeps a user's agents.py in the working folder from hiding our package. In a session of its own, it
        # hears of Ctrl-C from `close` alone.
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | dict(os.environ),
            start_new_session=True,
        )
        assert self.process.stdin and self.process.stdout
        self._requests, self._answers = self.process.stdin, self.process.stdout

    def ask(self, request: bytes) -> bytes:
        with suppress(OSError, ValueError, EOFError, pickle.UnpicklingError):
            _send(request, self._requests)
            return pickle.load(self._answers)
        self.close()
        status = self.process.returncode
        cause = f"was ended by the signal {-status}" if status < 0 else f"exited with status {status}"
        raise RunError(f"the process that ran this case {cause}")

    def close(self) -> None:
        with suppress(OSError):
            self._requests.close()
        try:
            self.process.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            self.process.kill()
            self.process.wait()
        self._answers.close()


def serve() -> None:
    """The program of a worker."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a user's code reads or prints stays out of the two pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    calls: SimpleQueue[bytes] = SimpleQueue()
    with suppress(KeyboardInterrupt, BrokenPipeError):
        threading.Thread(target=_listen, args=(requests, calls), daemon=True).start()
        while True:
            _send(_answer(calls.get()), answers)


def _answer(request: bytes) -> bytes:
    try:
        function, arguments = pickle.loads(request)
        return pack((function(*arguments), None, ""))
    except Exception as error:
        where = traceback.format_exc()
        with suppress(Exception):
            pickle.loads(answer := pack((None, error, where)))
            return answer
        return pack((None, RunError(explain(error)), where))


def _send(message: bytes, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _listen(requests: IO[bytes], calls: "SimpleQueue[bytes]") -> None:
    """The pipe closes also when the parent is killed. An interrupt lets a run end the processes that it started."""
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            calls.put(pickle.load(requests))
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(_GRACE_S)
    os._exit(1)
