"""Limits on the sizes that a script claims. OpenDSS sets memory aside for them before it has read a value."""

from collections import Counter
from collections.abc import Sequence

from models.grid.opendss.engine import evaluate
from models.grid.opendss.syntax import Parameter

MOST_POINTS = 100_000_000
_MOST = (
    dict.fromkeys(("npts", "numharm"), MOST_POINTS)
    | dict.fromkeys(("phases", "nphases", "nconds", "ndc"), 100)
    | {"windings": 20}
    | dict.fromkeys(("numsteps", "seasons", "shots"), 1000)
)


class Sizes:
    """Each claim has its limit. All shapes and curves together may claim `MOST_POINTS` more than their text holds."""

    def __init__(self) -> None:
        self._points: dict[str, float] = {}
        self._counts: Counter[str] = Counter()
        self._unwritten = 0.0

    def allow(self, size_bytes: int) -> None:
        """Takes the size of a line or a data file, in which a point needs two bytes."""
        self._unwritten -= size_bytes / 2

    def claim(self, verb: str, kind: str, name: str, given: Sequence[Parameter]) -> None:
        """Raises `ValueError` if a `new`, `edit` or `batchedit` with these parameters would pass a limit."""
        self._counts[kind] += verb == "new"
        for parameter in given:
            points = self._points.get(f"{kind}.{parameter.value}".lower()) if parameter.name == "like" else None
            if most := _MOST.get(parameter.name):
                if not 0 <= (size := evaluate(parameter)) <= most:
                    raise ValueError(f"{kind}.{name} has {parameter.name}={size:,.0f}; it goes from 0 to {most:,}")
                points = size if most == MOST_POINTS else None
            if points is not None:
                key = f"{kind}.{name}".lower()
                self._unwritten += points * self._counts[kind] if verb == "batchedit" else points
                self._unwritten -= self._points.get(key, 0)
                self._points[key] = points
                if self._unwritten > MOST_POINTS:
                    raise ValueError(f"the shapes and curves claim over {MOST_POINTS:,} points more than they hold")
