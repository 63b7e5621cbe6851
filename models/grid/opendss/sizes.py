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
_FILES = {"csvfile", "sngfile", "dblfile", "pqcsvfile"}
_ARRAYS = {name: name for name in ("qmult", "hour", "year", "xarray", "c_array", "t_array", "harmonic", "angle")}
_ARRAYS |= dict.fromkeys(("mult", "pmult", "temp", "price", "yarray", "points", "%mag", *_FILES), "values")


class ClaimedSizes:
    """Each claim has its limit. All shapes and curves together may claim `MOST_POINTS` more than their text holds."""

    def __init__(self) -> None:
        self._points: dict[str, float] = {}
        self._arrays: dict[str, set[str]] = {}
        self._counts: Counter[str] = Counter()
        self._unwritten = 0.0

    def allow(self, size_bytes: int) -> None:
        """Takes the size of a line or a data file, in which a point needs two bytes."""
        self._unwritten -= size_bytes / 2

    def claim(self, verb: str, kind: str, name: str, given: Sequence[Parameter]) -> None:
        """Raises `ValueError` if a `new`, `edit` or `batchedit` with these parameters would pass a limit."""
        self._counts[kind] += verb == "new"
        key, arrays = f"{kind}.{name}".lower(), {_ARRAYS[each.name] for each in given if each.name in _ARRAYS}
        kept = set() if _FILES & {each.name for each in given} else self._arrays.get(key, set()) - arrays
        if arrays:
            self._arrays.setdefault(key, set()).update(arrays)
        for parameter in given:
            points = self._points.get(f"{kind}.{parameter.value}".lower()) if parameter.name == "like" else None
            if most := _MOST.get(parameter.name):
                if not 0 <= (size := evaluate(parameter)) <= most:
                    raise ValueError(f"{kind}.{name} has {parameter.name}={size:,.0f}; it goes from 0 to {most:,}")
                points = size if most == MOST_POINTS else None
            if points is not None:
                if kept and parameter.name != "like" and points > self._points.get(key, points):
                    raise ValueError(
                        f"{key} gets more points than it has values for; give all of them in the same line"
                    )
                self._unwritten += points * self._counts[kind] if verb == "batchedit" else points
                self._unwritten -= self._points.get(key, 0)
                self._points[key] = points
                if self._unwritten > MOST_POINTS:
                    raise ValueError(f"the shapes and curves claim over {MOST_POINTS:,} points more than they hold")
