"""Progress bars and tables."""

import sys
import time as wall
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

FIRST_LOG_S, _LONGEST_PAUSE_S = 10.0, 60.0
_IN_A_FILE = 10_000
"""The width of a table that goes to a file or a pipe, where no name or number should be cut in two."""


@contextmanager
def progress_bar(title: str, shown: bool = True) -> Iterator[Callable[[float], None]]:
    """On standard error. Yields a function that takes the share that is done."""
    if not Console(stderr=True).is_terminal:
        yield _log(title, shown)
        return
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), disable=not shown, redirect_stdout=False) as bar:
        task, last = bar.add_task(title, total=1), 0.0

        def advance(done: float) -> None:
            nonlocal last
            if done - last > 0.002 or done >= 1:
                bar.update(task, completed=(last := done))

        yield advance


def _log(title: str, with_end: bool) -> Callable[[float], None]:
    """A line now and then, for a file. The pauses grow with the run."""
    began, due_s = wall.monotonic(), FIRST_LOG_S

    def advance(done: float) -> None:
        nonlocal due_s, with_end
        if (passed_s := wall.monotonic() - began) >= due_s or (done >= 1 and with_end):
            print(f"{title}: {done:.0%} done after {timedelta(seconds=round(passed_s))}", file=sys.stderr, flush=True)
            due_s, with_end = passed_s + min(passed_s, _LONGEST_PAUSE_S), with_end and done < 1

    return advance


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]], numbers: bool = True) -> None:
    """Every cell is plain text. With `numbers`, all columns but the first are set to the right."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False)
    for index, title in enumerate(header):
        table.add_column(Text(title), justify="right" if numbers and index else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console(width=None if Console().is_terminal else _IN_A_FILE).print(table)
