"""Running cases on this machine, in a worker for each core."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed

from cosim.cases.case import Case, Outcome
from cosim.cases.worker import Worker
from cosim.parallel import cores

OnDone = Callable[[int, Outcome], None]
"""Is told each case's position and outcome, as soon as it has one."""


def run_here(cases: Sequence[Case], on_done: OnDone, jobs: int | None = None) -> None:
    workers, threads = _Workers(), ThreadPoolExecutor(jobs or cores())
    try:
        futures = {threads.submit(workers.run, case): position for position, case in enumerate(cases)}
        for future in as_completed(futures):
            on_done(futures[future], future.result())
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        workers.close()


class _Workers:
    """A worker for each thread. One that has died is replaced."""

    def __init__(self) -> None:
        self._of_thread: dict[int, Worker] = {}
        self._lock, self._closed = threading.Lock(), False

    def run(self, case: Case) -> Outcome:
        with self._lock:
            if self._closed:
                return Outcome(error="interrupted")
            worker = self._of_thread.get(threading.get_ident())
            if worker is None or not worker.alive:
                worker = self._of_thread[threading.get_ident()] = Worker()
        return worker.run(case)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        with ThreadPoolExecutor(len(self._of_thread) or 1) as closers:
            closers.map(Worker.close, self._of_thread.values())
