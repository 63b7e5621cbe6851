"""A planning block for each kind of device.

The block of a kind in `models/NAME.py` is this package's `NAME.py`. Any other model brings its own, as a method
`plan(self, problem, device)`. A block has the first of these functions, and the others where it needs them:

- `plan(program, view)` adds a batch of devices to the program, and returns their `Schedules`.
- `is_flexible(model)` says whether a setpoint can change what a device draws. Default: it can.
- `expect(view)` is a shortcut to what the local rule draws. Default: a copy of the devices is run ahead.
- `duties(view, sight)` lists what is to be done by a deadline and begins before `sight`. Each duty is the moments at
  which it may change the draw, from its beginning to its deadline.
"""

from collections.abc import Callable, Iterable
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np

from agents.optimisation.program import Program
from agents.optimisation.terms import filled
from agents.planning import own_block
from agents.planning.batch import Batch, BatchView
from agents.planning.local_rule import run_ahead
from agents.planning.schedule import Schedules
from agents.planning.window import DeviceView
from cosim.clock import Array
from cosim.model import Model


def schedule(program: Program, view: BatchView[Any]) -> Schedules:
    """Add a flexible batch to the program."""
    model = view.batch.models[0]
    return (own_block.plan if has_own_block(model) else _function(model, "plan"))(program, view)


def has_own_block(model: Model) -> bool:
    return callable(getattr(type(model), "plan", None))


def has_block(model: Model) -> bool:
    return has_own_block(model) or _function(model, "plan") is not None


def is_flexible(model: Model) -> bool:
    check = _function(model, "is_flexible")
    return has_own_block(model) or (has_block(model) and (check is None or check(model)))


def follows_a_series(batch: Batch[Any]) -> bool:
    """Whether what the local rule draws is known without running it."""
    return _function(batch.models[0], "expect") is not None


def expect(device: DeviceView[Any]) -> Array:
    """What a device draws in each step of the window under its local rule."""
    shortcut = _function(device.model, "expect")
    return shortcut(device) + np.zeros(len(device.window.hours)) if shortcut else run_ahead([device])[0]


def expect_all(view: BatchView[Any]) -> Array:
    shortcut = _function(view.batch.models[0], "expect")
    return filled(shortcut(view), view.shape) if shortcut else run_ahead(view.devices)


def duties(view: BatchView[Any], sight: float) -> Iterable[tuple[float, ...]]:
    model = view.batch.models[0]
    listed = _function(model, "duties")
    return listed(view, sight) if listed and not has_own_block(model) else ()


def _function(model: Model, name: str) -> Any:
    return _built_in(model.__class__, name)


@cache
def _built_in(kind: type, function: str) -> Callable[..., Any] | None:
    for ancestor in kind.__mro__:
        package, _, name = ancestor.__module__.partition(".")
        if package == "models" and "." not in name and name and find_spec(f"{__name__}.{name}"):
            return getattr(import_module(f"{__name__}.{name}"), function, None)
    return None
