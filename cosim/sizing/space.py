"""The designs that a scenario allows: the keys to choose, and the values that each may take."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

from cosim.errors import InputError
from cosim.files.kept import Kept
from cosim.parameters import Context
from cosim.scenario.data import plain
from cosim.scenario.loader import Source, load, locate
from cosim.scenario.overrides import apply_overrides
from cosim.scenario.problems import Problems
from cosim.scenario.scenario import Scenario
from cosim.scenario.sizing import Choice, Sizing
from cosim.scenario.source import read_file

Values: TypeAlias = dict[str, Any]
"""A design: the value of each dotted key."""

_DIGITS = 6
_MOST_WHOLE_NUMBERS = 10_000


class Bound(NamedTuple):
    """The outcome of the program that has the sizes as variables."""

    total_cost: float
    """NaN if it has no solution."""
    values: Values
    held: list[str]
    """The keys that it could not make variables. They keep the values that it was given."""
    unmet: str = ""
    """The limit that leaves it without a solution, if there is one."""
    unplanned: tuple[str, ...] = ()
    """The devices that agents can command, and that have no planning block. It leaves them to their local rules."""


@dataclass(frozen=True)
class Dimension:
    """One key to choose. `low` and `high` are NaN unless all its values are numbers."""

    key: str
    low: float
    high: float
    options: tuple[Any, ...] | None = None
    """A catalogue's values, rising if they are numbers. None for a range."""

    @staticmethod
    def of(key: str, choice: Choice) -> "Dimension":
        if choice.range and choice.range[0] < choice.range[1]:
            return Dimension(key, *choice.range)
        options = choice.options or [_plain(choice.range[0])]  # type: ignore[index]
        if all(isinstance(option, int | float) and not isinstance(option, bool) for option in options):
            return Dimension(key, min(options), max(options), tuple(sorted(set(options))))
        return Dimension(key, math.nan, math.nan, tuple(options))

    @property
    def is_numeric(self) -> bool:
        return not math.isnan(self.low)

    def at(self, share: float) -> Any:
        """The value at a share of the way from the first to the last."""
        if self.options is None:
            return self.nearest(self.low + share * (self.high - self.low))
        return self.options[round(share * (len(self.options) - 1))]

    def nearest(self, number: float) -> Any:
        """The allowed value next to a number. That of a range has six digits."""
        if self.options is not None:
            return min(self.options, key=lambda option: abs(option - number))
        is_nothing = abs(number) < 1e-7 * (self.high - self.low)
        return _plain(min(max(0 if is_nothing else float(f"{number:.{_DIGITS}g}"), self.low), self.high))


class DesignSpace:
    """A scenario's section `sizing`, checked. Making one raises `InputError`.

    Args:
        source: As for `cosim.run`, and so are the `overrides`.
    """

    def __init__(self, source: Source, overrides: Mapping[str, Any]) -> None:
        if isinstance(source, Mapping):
            self.source: Source = source
            self.name, data, problems = "scenario", plain(source), Problems("scenario")
        else:
            path, self.name = locate(source)
            self.source, (data, problems) = str(path), read_file(path)
        self.overrides = dict(overrides)
        self._kept = Kept()
        if isinstance(data, dict):
            apply_overrides(data, overrides, problems, "--set")
        if not isinstance(data, dict) or data.get("sizing") is None:
            example = "sizing: {choose: {devices.store.capacity_kwh: [0, 500]}}"
            raise InputError(f"{problems.origin}: there is nothing to size. Add a section such as `{example}`")
        sizing = problems.parse(Sizing, data["sizing"], ("sizing",), Context())
        problems.raise_any()
        assert sizing
        self.sizing = sizing
        self.origin = problems.origin
        self.dimensions = [Dimension.of(key, choice) for key, choice in sizing.choose.items()]
        self.largest = self.load(self.at(1))
        """The scenario with the last value of each key."""
        self.dimensions = [self._whole_if_needed(dimension) for dimension in self.dimensions]

    def at(self, share: float) -> Values:
        """The design with each key at a share of the way from its first value to its last."""
        return {dimension.key: dimension.at(share) for dimension in self.dimensions}

    def load(self, values: Values) -> Scenario:
        """The scenario with these values. Raises `InputError` if it cannot have them."""
        try:
            return load(self.source, self.overrides | plain(values), self._kept)
        except InputError as error:
            place = f"{self.origin}: sizing.choose"
            named = (line.replace("--set", place, any(key in line for key in values)) for line in error.problems)
            raise InputError(*named) from None

    def accepts(self, values: Values) -> bool:
        try:
            self.load(values)
        except InputError:
            return False
        return True

    def _whole_if_needed(self, dimension: Dimension) -> Dimension:
        """A range of a key that takes only whole numbers, such as `copies`, is a catalogue of those."""
        low, high = dimension.low, dimension.high
        if dimension.options or low % 1 or high % 1 or high - low > _MOST_WHOLE_NUMBERS:
            return dimension
        if self.accepts(self.at(1) | {dimension.key: high - 1e-3}):
            return dimension
        return replace(dimension, options=tuple(range(int(low), int(high) + 1)))


def _plain(number: float) -> float:
    """A whole number as an `int`, which reads better, and which every numeric key takes."""
    return int(number) if number % 1 == 0 else float(number)
