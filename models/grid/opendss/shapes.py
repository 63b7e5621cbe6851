"""A feeder's shapes as series, and which of its shapes an element follows."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cosim.clock import DAY, HOUR, Array
from cosim.errors import listing
from cosim.parameters import Context
from cosim.series.series import Steps
from models.grid.opendss.engine import enabled, select, value

_FOLLOWED = {
    "": ("yearly", "daily", "duty"),
    "yearly": ("yearly", "daily"),
    "daily": ("daily",),
    "duty": ("duty", "daily"),
}
"""In each mode, and without one, the properties whose shape counts: the first that is set."""
SHAPED = ("load", "generator", "pvsystem", "storage", "vsource", "isource")
_MOST_SAMPLES = 1_000_000


@dataclass(frozen=True)
class ShapePeriod:
    """The time for which a feeder's powers are needed, in seconds from the start of the run."""

    step: int = HOUR
    start: int = 0
    """At most 0. Forecasts may look back."""
    end: int = 365 * DAY

    @classmethod
    def of(cls, context: Context, step: int | None) -> Self:
        """That of a scenario whose grid has this `step`. It lasts two days longer than the run, for the last plans."""
        clock = context.clock
        return cls(step or clock.step, -context.history, clock.duration + 2 * DAY) if clock else cls()


@dataclass(frozen=True, eq=False)
class LoadShape:
    """A `Loadshape` or a `TShape`. Each value holds for the interval that its point ends, and the whole repeats."""

    name: str
    """As `loadshape.day`."""
    values: Steps
    reactive: Steps | None
    """Its `qmult`."""
    is_actual: bool

    @property
    def length_s(self) -> float:
        return float(self.values.edges[-1])


class Shapes:
    """Reads the shapes of a circuit, and chooses the one that each element follows.

    Args:
        dss: The circuit.
        mode: `daily`, `yearly` or `duty` if the script sets one, else empty.
        step: The seconds between power flows, at which a shape with hours is interpolated.
        notes: Gets a warning for the shapes that are not followed.
    """

    def __init__(self, dss: Any, mode: str, step: int, notes: list[str]) -> None:
        self._dss, self._step = dss, step
        self._read: dict[str, LoadShape | None] = {}
        self._of: dict[tuple[str, str], LoadShape | None] = {}
        chosen, unused, modes = dict[tuple[str, str], str](), dict[str, list[str]](), set[str]()
        for kind, prefix in (*((kind, "") for kind in SHAPED), ("pvsystem", "t")):
            for element in enabled(dss, kind):
                given = {key: name for key in _FOLLOWED[""] if (name := value(dss, prefix + key))}
                keys = ("yearly",) if (kind, mode) == ("generator", "yearly") else _FOLLOWED[mode]
                name = next((given[key] for key in keys if key in given), "")
                modes |= {"daily" if given.get("daily") == name else key for key in keys if given.get(key) == name}
                for key in (key for key in given if given[key] != name and not (mode and name)):
                    unused.setdefault(key, []).append(element)
                if name and not (kind in ("load", "generator") and value(dss, "status") == "fixed"):
                    chosen[element, prefix] = name
        self.mode = mode or next((key for key in ("yearly", "duty") if key in modes), "daily")
        for (element, prefix), name in chosen.items():
            self._of[element, prefix] = self._shape(f"{'tshape' if prefix else 'loadshape'}.{name}")
        for key, elements in unused.items():
            notes.append(
                f"has a {key} shape for {listing(dict.fromkeys(elements), 3)} that is left out; "
                f"`Set mode={key}` at the end of the script chooses it"
            )

    def of(self, element: str, prefix: str = "") -> LoadShape | None:
        """The shape that an element such as `load.671` follows. With the prefix `t`, that of its temperature."""
        return self._of.get((element, prefix))

    def _shape(self, name: str) -> LoadShape | None:
        if name not in self._read:
            self._read[name] = self._read_shape(name)
        return self._read[name]

    def _read_shape(self, name: str) -> LoadShape | None:
        dss, is_load_shape = self._dss, name.startswith("loadshape.")
        select(dss, name)
        if not int(value(dss, "npts")):
            return None
        interval_s = float(value(dss, "sinterval"))
        if is_load_shape:
            dss.LoadShape.Name(name.partition(".")[2])
            columns = [dss.LoadShape.PMult(), dss.LoadShape.QMult()]
            columns = columns[: 1 + (len(columns[1]) == len(columns[0]) and (len(columns[1]) > 1 or columns[1].any()))]
        else:
            columns = [_numbers(value(dss, "temp"))]
        if interval_s > 0 and len(columns[0]):
            changing = np.logical_or.reduce([column[1:] != column[:-1] for column in columns])
            points = np.append(np.flatnonzero(changing), len(columns[0]) - 1)
            ends, columns = np.round((points + 1) * interval_s, 3), [column[points] for column in columns]
        else:
            times = np.round(HOUR * (dss.LoadShape.TimeArray() if is_load_shape else _numbers(value(dss, "hour"))), 3)
            if len(times) != len(columns[0]) or not len(times) or times[-1] <= 0 or (np.diff(times) < 0).any():
                raise ValueError(f"{name} has no points, or hours that do not rise")
            step = max(self._step, np.ceil(times[-1] / _MOST_SAMPLES))
            ends = np.union1d(times[times > 0], np.arange(step, times[-1], step))
            holds = is_load_shape and value(dss, "interpolation") == "edge"
            columns = [_sampled(times, column, ends, holds, 0 if is_load_shape else column[0]) for column in columns]
        values, *reactive = (Steps(np.append(0, ends), column, repeat=True) for column in columns)
        return LoadShape(name, values, next(iter(reactive), None), is_load_shape and value(dss, "useactual") == "yes")


def _numbers(text: str) -> Array:
    return np.array(text.strip("[]").replace(",", " ").split(), dtype=float)


def _sampled(times: Array, values: Array, at: Array, holds: bool, at_zero: float) -> Array:
    """As OpenDSS interpolates: along straight lines, or with each point held until the next."""
    times, values = np.append(0, times), np.append(at_zero, values)
    after = times.searchsorted(at)
    share = (at - times[after - 1]) / (times[after] - times[after - 1])
    share = np.floor(share) if holds else share
    return values[after - 1] * (1 - share) + values[after] * share
