"""`wake_on`: the events that give an agent a step between its regular ones."""

import inspect
from collections.abc import Iterator
from types import CodeType
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from cosim.errors import hint
from cosim.parameters import Name, Parameters

EVENTS = ("outage", "message", "booking")


class Watch(Parameters):
    """A measurement that wakes an agent when it crosses a threshold. It is judged each time that it is updated."""

    watch: Name
    """A device, `grid`, or a bus or branch such as `bus:2`. Of a device with `copies`, each is watched."""
    attribute: str
    """Such as `soc`, `p_kw` or `vm_pu`."""
    above: float | None = None
    """It wakes the agent when the measurement rises above this."""
    below: float | None = None
    """It wakes the agent when the measurement falls below this."""

    @model_validator(mode="after")
    def _has_a_threshold(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("needs `above` or `below`")
        return self

    def side(self, value: float) -> int:
        """1 above the threshold, -1 below it, and else 0."""
        if self.above is not None and value > self.above:
            return 1
        return -1 if self.below is not None and value < self.below else 0


def _read(entry: Any) -> Any:
    if isinstance(entry, dict):
        return Watch.model_validate(entry)
    if not isinstance(entry, Watch) and entry not in EVENTS:
        raise ValueError(f"is {entry!r}, and no event.{hint(entry, EVENTS)} A threshold is {{watch, attribute, below}}")
    return entry


WakeOn = Annotated[
    list[Annotated[Watch | str, BeforeValidator(_read)]],
    BeforeValidator(lambda entries: [entries] if isinstance(entries, str | dict) else entries or []),
    Field(default_factory=list),
]


def books_steps(kind: type) -> bool:
    """Whether the class, or a function or class of its own modules that it names, has a `wake_in`.

    The plant has to wait for an agent that may book a step, and must know that before the run.
    """
    modules = {base.__module__ for base in kind.__mro__ if not base.__module__.startswith(("cosim.", "pydantic."))}
    due: list[Any] = [kind]
    seen: set[int] = set()
    while due:
        found = due.pop()
        found = inspect.unwrap(found.__func__ if isinstance(found, staticmethod | classmethod) else found)
        if id(found) in seen or not (inspect.isclass(found) or inspect.isfunction(found)):
            continue
        seen.add(id(found))
        if found.__module__ not in modules:
            continue
        if inspect.isclass(found):
            due += [*found.__bases__, *filter(_is_code, vars(found).values())]
        elif "wake_in" in (names := set(_names(found.__code__))):
            return True
        else:
            due += filter(_is_code, map(found.__globals__.get, names))
    return False


def _is_code(value: object) -> bool:
    return inspect.isfunction(value) or isinstance(value, type | staticmethod | classmethod)


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
