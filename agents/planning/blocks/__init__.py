"""A planning block for each kind of device.

The block of a kind in `models/NAME.py` is the function `plan(problem, device)` in this package's `NAME.py`. A
function `expect(device)` beside it is a shortcut to what the local rule draws. Any other model brings its block as a
method `plan(self, problem, device)`.
"""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from agents.planning.local_rule import run_ahead
from agents.planning.problem import Problem
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView
from cosim.clock import Array


def schedule(problem: Problem, device: DeviceView[Any]) -> Schedule:
    """Add a commanded device to the problem. One without a block is left to its local rule."""
    if callable(own := getattr(device.model, "plan", None)):
        return _checked(own(problem, device), device)
    block = _built_in(device.model.__class__, "plan")
    return block(problem, device) if block else Schedule.fixed(expect(device))


def expect(device: DeviceView[Any]) -> Array:
    """What the device draws in each step of the window under its local rule."""
    return (_built_in(device.model.__class__, "expect") or run_ahead)(device)


def _checked(answer: object, device: DeviceView[Any]) -> Schedule:
    steps = len(device.window.hours)
    if not isinstance(answer, Schedule) or len(answer.power_kw) != steps:
        code = device.model.plan.__code__
        raise TypeError(
            f"plan() of {device.name} must return Schedule(power_kw), with a term for each of the {steps} steps "
            f"({code.co_filename}:{code.co_firstlineno})"
        )
    return answer


@cache
def _built_in(kind: type, function: str) -> Callable[..., Any] | None:
    for ancestor in kind.__mro__:
        package, _, name = ancestor.__module__.partition(".")
        if package == "models" and "." not in name and name and find_spec(f"{__name__}.{name}"):
            return getattr(import_module(f"{__name__}.{name}"), function, None)
    return None
