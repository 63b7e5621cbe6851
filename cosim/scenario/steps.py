"""The steps of a scenario's parts, and the limit on their number."""

from cosim.clock import Clock, format_duration
from cosim.scenario.problems import Key, Problems
from cosim.scenario.schema import MOST_STEPS


def step_fits(clock: Clock, step: int, key: Key, problems: Problems) -> bool:
    if (count := clock.count(step)) > MOST_STEPS:
        problems.add(key, f"is {format_duration(step)}, which makes {count:,} steps; the most is {MOST_STEPS:,}")
    return count <= MOST_STEPS


def step_of(own: int | None, clock: Clock | None, key: Key, problems: Problems) -> int:
    """A part's own step, or else the scenario's."""
    if clock and own:
        step_fits(clock, own, (*key, "step"), problems)
    return own or (clock.step if clock else 1)
