"""Running the cases of a study side by side, one process for each core."""

import multiprocessing
import os
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

from cosim.loading import kinds

T = TypeVar("T")


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def map_cases(function: Callable[[Any], T], cases: Sequence[Any], progress: Callable[[float], None]) -> list[T]:
    """`function` of each case, in order. It must stand at the top level of its file, and take and give plain data."""
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(max(min(cores(), len(cases)), 1), context) as pool:
        futures = [pool.submit(_call, function.__code__.co_filename, function.__name__, case) for case in cases]
        try:
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                progress(done / len(cases))
        finally:
            pool.shutdown(cancel_futures=True)
    return [future.result() for future in futures]


def _call(file: str, name: str, case: Any) -> Any:
    return getattr(_loaded(file), name)(case)


@cache
def _loaded(file: str) -> ModuleType:
    """A study's script is loaded by path, so a worker cannot import it by name."""
    return kinds.load_file(Path(file))
