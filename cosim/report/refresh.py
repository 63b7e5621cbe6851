"""Keeping `report.html` up to date while its run goes on."""

import threading
import time as wall
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from cosim.results.folder import REPORT, Folder
from cosim.results.result import load_result

PACED_S, LONG_S = 5.0, 30.0
_PAUSE_PER_WORK = 20


@contextmanager
def refreshing(folder: Folder, every_s: float) -> Iterator[None]:
    """A thread draws what the run has saved, so that no paced step waits for it. A large report is drawn less often."""
    done = threading.Event()

    def refresh() -> None:
        pause_s = every_s
        while not done.wait(pause_s):
            from cosim.report.run_page import render

            began = wall.thread_time()
            with suppress(Exception):  # the run itself tells of a full disk
                saved = load_result(folder.path)
                folder.write_text(REPORT, render(saved._summary, saved._tables, saved._plans))
            pause_s = max(every_s, _PAUSE_PER_WORK * (wall.thread_time() - began))

    thread = threading.Thread(target=refresh, name="cosim report", daemon=True)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()
