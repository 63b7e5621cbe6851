"""What the benchmarks share. Each is a file with a `measure()` that checks both sides agree, and times them."""

import importlib
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    name: str
    what: str
    peer: str
    ours_s: float
    peer_s: float
    target: float
    """The least `ratio` that we aim for."""

    @property
    def ratio(self) -> float:
        return self.peer_s / self.ours_s

    def __str__(self) -> str:
        verdict = "met" if self.ratio >= self.target else "MISSED"
        return (
            f"{self.name}: {self.what}\n  ours {self.ours_s * 1000:.4g} ms, {self.peer} {self.peer_s * 1000:.4g} ms: "
            f"ratio {self.ratio:.3g}, target {self.target:g} {verdict}"
        )


def ratio_of(module: str) -> float:
    """Run one benchmark, print its figures, and give the peer's time over ours."""
    comparison = importlib.import_module(module).measure()
    print(comparison, flush=True)
    return float(f"{comparison.ratio:.3g}")


def seconds(work: Callable[[], object], repeats: int = 3, clock: Callable[[], float] = time.perf_counter) -> float:
    """The median time of `work`, by default on the wall clock."""
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return statistics.median(times)


def cpu_seconds_in_turn(*works: Callable[[], object], rounds: int = 7) -> list[float]:
    """The median CPU time of the first, and the others' by their median ratio to it within a round.

    They take turns, so that a slow spell of the machine slows all alike.
    """
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds):
        for own, work in zip(times, works, strict=True):
            start = time.process_time()
            work()
            own.append(time.process_time() - start)
    first_s = statistics.median(times[0])
    return [first_s * statistics.median(a / b for a, b in zip(own, times[0], strict=True)) for own in times]
