"""A process that runs one case after another. A case that crashes it takes no other case along."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress
from dataclasses import asdict
from queue import SimpleQueue
from typing import IO, Self

from cosim.cases.case import Case, Outcome

_GRACE_S = 5
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Worker:
    """Cases go to its standard input, and outcomes come from its standard output, each as a line of JSON."""

    def __init__(self) -> None:
        # -P keeps a user's agents.py in the working folder from hiding our package. In a session of its own, it
        # hears of Ctrl-C from `close` alone.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=_ONE_THREAD | dict(os.environ),
            encoding="utf-8",
            start_new_session=True,
        )
        assert self._process.stdin and self._process.stdout
        self._cases, self._outcomes = self._process.stdin, self._process.stdout

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def run(self, case: Case) -> Outcome:
        with suppress(OSError, ValueError):
            print(json.dumps(asdict(case)), file=self._cases, flush=True)
            return Outcome(**json.loads(self._outcomes.readline()))
        self.close()
        status = self._process.returncode
        cause = f"was ended by the signal {-status}" if status < 0 else f"exited with status {status}"
        return Outcome(error=f"the process that ran this case {cause}")

    def close(self) -> None:
        with suppress(OSError):
            self._cases.close()
        try:
            self._process.wait(_GRACE_S)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._outcomes.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


def _serve() -> None:
    requests, answers = os.fdopen(os.dup(0), encoding="utf-8"), os.fdopen(os.dup(1), "w", encoding="utf-8")
    # Whatever a user's code reads or prints stays out of the two pipes.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    signal.signal(signal.SIGINT, signal.default_int_handler)
    cases: SimpleQueue[Case] = SimpleQueue()
    with suppress(KeyboardInterrupt, BrokenPipeError):
        threading.Thread(target=_listen, args=(requests, cases), daemon=True).start()
        while True:
            print(json.dumps(asdict(cases.get().run())), file=answers, flush=True)


def _listen(requests: IO[str], cases: "SimpleQueue[Case]") -> None:
    """The pipe closes also when the parent is killed. An interrupt lets a run end the processes that it started."""
    for line in requests:
        cases.put(Case(**json.loads(line)))
    os.kill(os.getpid(), signal.SIGINT)
    time.sleep(_GRACE_S)
    os._exit(1)


if __name__ == "__main__":
    _serve()
