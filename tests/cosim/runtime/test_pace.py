"""Holding a run to the wall clock, on a clock that only the test moves."""

from types import SimpleNamespace

import pytest

import cosim
from cosim.runtime import pace
from support import near, refusal


@pytest.fixture
def wall(monkeypatch):
    clock = SimpleNamespace(now=100.0)

    async def sleep(seconds):
        clock.now += seconds

    monkeypatch.setattr(pace, "wall", SimpleNamespace(monotonic=lambda: clock.now))
    monkeypatch.setattr(pace, "asyncio", SimpleNamespace(sleep=sleep))
    return clock


def paced(wall, works_s):
    """Five steps of a minute at 30 times real time, so one is due every 2 s."""

    class Slow(cosim.Agent):
        def control(self, seen):
            seen.record(wall_s=wall.now - 100)
            wall.now += works_s[seen.time.minute]

    time = {"start": "2024-01-01", "duration": "5min", "step": "1min"}
    result = cosim.run({"time": time, "agents": {"slow": {"kind": Slow}}}, realtime=30)
    return result.series("slow", "wall_s").tolist(), result.warnings


def test_the_time_that_steps_take_does_not_add_up(wall):
    assert paced(wall, [0.5] * 5) == (near([0, 2, 4, 6, 8]), [])
    assert wall.now == near(110)


def test_a_run_that_falls_behind_says_so_and_catches_up(wall):
    moments, warnings = paced(wall, [0, 5, 0, 0, 0])
    assert moments == near([0, 2, 7, 7, 8])
    assert "behind the wall clock" in warnings[0]


@pytest.mark.parametrize("factor", [0, -1, float("nan"), float("inf"), "fast"])
def test_a_factor_is_a_number_above_zero(factor):
    assert "realtime is" in refusal("time: {start: 2024-01-01, duration: 1h, step: 1h}", realtime=factor)
