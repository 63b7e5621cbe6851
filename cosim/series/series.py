"""A quantity over simulated time, which answers one question: what is its mean between these moments?"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Self, TypeAlias, TypeVar

import numpy as np
from pydantic import AfterValidator, ValidationInfo
from pydantic_core import core_schema

from cosim.clock import Array
from cosim.parameters import Context

Reader: TypeAlias = Callable[[Array], Array]
"""From edges to the means of many series, one column each."""
S = TypeVar("S", bound="Series")


class Series(ABC):
    """The type of a parameter that may vary over time. It takes every form of series that a scenario can write.

    Its unit comes from the parameter's name. A model reads it with `self.now.mean(series)`.
    """

    # The forms are built on this class, so the package hands these two in when it is imported.
    from_form: ClassVar[Callable[[object, ValidationInfo], "Series"]]
    schema_of_forms: ClassVar[Callable[[Any], dict[str, Any]]]

    @abstractmethod
    def means(self, edges: Array) -> Array:
        """Give its mean between each two neighbouring moments.

        Args:
            edges: The moments, in seconds from the start of the run.
        """

    @abstractmethod
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value."""

    @abstractmethod
    def map(self, function: Callable[[Array], Array]) -> "Series":
        """The series with `function` applied to each value, before any averaging."""

    @property
    def known_from(self) -> float:
        """The earliest moment with a value."""
        return -np.inf

    @property
    def rating(self) -> float:
        """Its size, whatever its sign: that of a profile on any day, and of other series in this run."""
        return max(map(abs, self.bounds()))

    @property
    def is_wired(self) -> bool:
        """It, or a series that it is made of, comes from another component, and cannot be read ahead."""
        for held in vars(self).values():
            for part in held if type(held) in (list, tuple) else (held,):
                if isinstance(part, Series) and part.is_wired:
                    return True
        return False

    def scaled(self, factor: float) -> "Series":
        return self if factor == 1 else Scaled(self, factor)

    def shifted(self, offset: float) -> "Series":
        return self.map(lambda values: values + offset) if offset else self

    def changes(self, start: float, end: float) -> Array:
        """The moments between two others at which its value may jump."""
        return np.empty(0)

    def of(self, device: str) -> "Series":
        """The series as one device has it. Only noise differs from device to device."""
        return self

    @classmethod
    def reader(cls, members: Sequence[Self]) -> Reader:
        """`means` of many series of this class. What can be prepared once is not done again at each reading."""
        return lambda edges: np.column_stack([member.means(edges) for member in members])

    def __deepcopy__(self, memo: object) -> Self:
        return self

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: object) -> core_schema.CoreSchema:
        return core_schema.with_info_plain_validator_function(Series.from_form)

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: object, handler: Any) -> dict[str, Any]:
        return Series.schema_of_forms(handler)


class Constant(Series):
    def __init__(self, value: float) -> None:
        self.value = float(value)

    def means(self, edges: Array) -> Array:
        return np.full(len(edges) - 1, self.value)

    def bounds(self) -> tuple[float, float]:
        return self.value, self.value

    def map(self, function: Callable[[Array], Array]) -> Series:
        return Constant(function(np.array([self.value]))[0])

    @classmethod
    def reader(cls, members: Sequence[Self]) -> Reader:
        values = np.array([member.value for member in members])
        return lambda edges: np.tile(values, (len(edges) - 1, 1))

    def __reduce__(self) -> str | tuple[Any, ...]:
        """`ZERO` stands for a series that was not given, in another process too."""
        return "ZERO" if self is ZERO else (type(self), (self.value,), vars(self))

    def __repr__(self) -> str:
        return f"{self.value:g}"


class Steps(Series):
    """`values[i]` holds from `edges[i]` to `edges[i + 1]`. With `repeat` the whole cycles, from an edge at 0."""

    def __init__(self, edges: Array, values: Array, repeat: bool = False) -> None:
        self.edges, self.values, self.repeat = np.asarray(edges, float), np.asarray(values, float), repeat
        self._integral = np.concatenate([[0.0], np.cumsum(self.values * np.diff(self.edges))])

    def means(self, edges: Array) -> Array:
        start, end, cycles = edges[:-1], edges[1:], 0.0
        if self.repeat:
            period = self.edges[-1]
            before, within = np.floor(start / period), np.ceil(end / period) - 1
            start, end, cycles = start - before * period, end - within * period, within - before
        first = self.edges[1:-1].searchsorted(start, "right")
        last = self.edges[1:-1].searchsorted(end, "left")
        area = (
            self._integral[last]
            - self._integral[first]
            + self.values[last] * (end - self.edges[last])
            - self.values[first] * (start - self.edges[first])
            + cycles * self._integral[-1]
        )
        # Inside one cell the value itself is returned, free of the integral's rounding.
        return np.where((first == last) & (cycles == 0), self.values[first], area / np.diff(edges))

    def bounds(self) -> tuple[float, float]:
        return float(self.values.min()), float(self.values.max())

    def map(self, function: Callable[[Array], Array]) -> Series:
        return Steps(self.edges, function(self.values), self.repeat)

    def changes(self, start: float, end: float) -> Array:
        edges, period = self.edges, self.edges[-1]
        if self.repeat:
            edges = (np.arange(start // period, end // period + 1)[:, None] * period + edges[:-1]).ravel()
        return edges[edges.searchsorted(start, "right") : edges.searchsorted(end, "left")]

    @property
    def known_from(self) -> float:
        return -np.inf if self.repeat else float(self.edges[0])


class Scaled(Series):
    """A multiple of another series. Thousands of devices share one profile this way."""

    def __init__(self, base: Series, factor: float) -> None:
        self.base, self.factor = base, factor

    def means(self, edges: Array) -> Array:
        return self.base.means(edges) * self.factor

    def bounds(self) -> tuple[float, float]:
        low, high = sorted(bound * self.factor for bound in self.base.bounds())
        return low, high

    def map(self, function: Callable[[Array], Array]) -> Series:
        return self.base.map(lambda values: function(values * self.factor))

    def changes(self, start: float, end: float) -> Array:
        return self.base.changes(start, end)

    @property
    def known_from(self) -> float:
        return self.base.known_from

    @property
    def rating(self) -> float:
        return self.base.rating * abs(self.factor)

    def of(self, device: str) -> Series:
        base = self.base.of(device)
        return self if base is self.base else Scaled(base, self.factor)

    @classmethod
    def reader(cls, members: Sequence[Self]) -> Reader:
        bases, factors = stacked([member.base for member in members]), np.array([member.factor for member in members])
        return lambda edges: bases(edges) * factors


def stacked(members: Sequence[Series]) -> Reader:
    """A reader of any series. One that occurs several times is worked out once."""
    return read_in_groups(members, type, lambda alike: type(alike[0]).reader(alike))


def read_in_groups(members: Sequence[S], key: Callable[[S], Hashable], reader: Callable[[list[S]], Reader]) -> Reader:
    """A reader of all members, from a `reader` of the distinct ones that have each `key`."""
    groups: dict[Hashable, list[S]] = {}
    for member in dict.fromkeys(members):
        groups.setdefault(key(member), []).append(member)
    readers = [reader(alike) for alike in groups.values()]
    columns = {member: index for index, member in enumerate(m for alike in groups.values() for m in alike)}
    if len(readers) == 1 and len(columns) == len(members):
        return readers[0]
    order = np.array([columns[member] for member in members])
    return lambda edges: np.hstack([read(edges) for read in readers]).take(order, axis=1)


def _magnitudes(series: Series, info: ValidationInfo) -> Series:
    if series.is_wired:
        return series.map(partial(np.maximum, 0))
    low, high = series.bounds()
    if low >= 0:
        return series
    # Meters and pyranometers read slightly below zero at night.
    if low < -0.05 * high:
        raise ValueError(f"goes down to {low:g}; it is a magnitude, 0 or more. `scale: -1` turns a series round")
    Context.of(info).notes.append(f"values of {info.field_name} below zero, down to {low:g}, are read as 0")
    return series.map(lambda values: np.maximum(values, 0))


def _shares(series: Series) -> Series:
    if series.is_wired:
        return series.map(partial(np.clip, a_min=0, a_max=1))
    low, high = series.bounds()
    if low < 0 or high > 1:
        advice = f" Did you mean {high / 100:g}?" if 2 <= high <= 100 else ""
        raise ValueError(f"reaches {low if low < 0 else high:g}; it is a share from 0 to 1.{advice}")
    return series


MagnitudeSeries = Annotated[Series, AfterValidator(_magnitudes)]
ShareSeries = Annotated[Series, AfterValidator(_shares)]
ZERO = Constant(0)
