"""Calling the `close()` of users' devices and agents."""

import inspect
from collections.abc import Callable
from typing import Any

from cosim.errors import explain
from cosim.results.journal import Journal


class Closing:
    """One that fails keeps no other open, and hides no earlier failure."""

    __not_saved__ = ("_due",)

    def __init__(self, journal: Journal, duration: int) -> None:
        self._journal, self._duration = journal, duration
        self._due: list[tuple[str, Callable[[], Any]]] = []

    def add(self, name: str, component: Callable[[], Any]) -> None:
        """`component` gives the object as it is then, since a step that is run again replaces it."""
        if _closes(type(component())):
            self._due.append((name, component))

    def close(self) -> None:
        while self._due:
            name, component = self._due.pop()
            try:
                component().close()
            except Exception as error:
                self._journal.warn(name, f"its close() failed: {explain(error)}", self._duration)

    def __enter__(self) -> None:
        """Around the start of a runner: if that fails, nobody else closes what it has opened."""

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error is not None:
            self.close()


def _closes(kind: type) -> bool:
    """A parameter called `close`, or a method that needs arguments, is the class's own affair."""
    if not inspect.isfunction(method := getattr(kind, "close", None)):
        return False
    parameters = list(inspect.signature(method).parameters.values())[1:]
    return all(p.default is not p.empty or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD) for p in parameters)
