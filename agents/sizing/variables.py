"""The keys to choose as variables of a program, and what depends on them as linear terms."""

from collections.abc import Callable, Sequence

import numpy as np

from agents.optimisation.program import Program
from agents.optimisation.terms import Terms
from cosim.clock import Array
from cosim.errors import InputError
from cosim.scenario.scenario import Scenario
from cosim.sizing.space import DesignSpace, Dimension, Values

Reading = Callable[[Scenario], Array | float]
"""Reads a rating or a price from a scenario: a number, or the values of a series."""

_PROBES = (0.75, 0.5)


class NotLinearError(Exception):
    """A rating or a price does not follow this key in a straight line, or follows another key too."""

    def __init__(self, key: str) -> None:
        self.key = key


class SizeVariables:
    """Finds how a scenario depends on some keys, by loading it with each key a little below its highest value.

    So any dotted key will do, such as the `scale` of a file, and a kind needs no code for it.

    Args:
        dimensions: The keys that are to be variables.
        values: Those of the other keys.

    Attributes:
        largest: The scenario with each variable at its highest value.
        used: The keys on which a reading has depended so far.
    """

    def __init__(self, space: DesignSpace, dimensions: Sequence[Dimension], values: Values) -> None:
        self.dimensions = dimensions
        self.used: set[str] = set()
        highest = values | {each.key: each.at(1) for each in dimensions}
        self.largest = space.load(highest)
        self._probes: list[list[Scenario]] = []
        for each in dimensions:
            try:
                probes = [space.load(highest | {each.key: _part_way(each, share)}) for share in _PROBES]
            except InputError:
                raise NotLinearError(each.key) from None
            if any(probe.devices.keys() != self.largest.devices.keys() for probe in probes):
                raise NotLinearError(each.key)
            self._probes.append(probes)

    def add_to(self, program: Program) -> Terms:
        """A variable for each key, in the key's own unit."""
        low, high = (np.array([getattr(each, end) for each in self.dimensions], float) for end in ("low", "high"))
        return program.variables(low.shape, low, high)

    def keep_to_catalogues(self, program: Program, sizes: Terms) -> None:
        """Let the variable of a catalogue take only one of its options."""
        for number, each in enumerate(self.dimensions):
            if each.options is not None:
                taken = program.switches((len(each.options),))
                program.require(taken.sum() == 1)
                program.require((taken * np.array(each.options, float)).sum() == sizes[number])

    def slopes(self, read: Reading) -> Array:
        """For each key, the share of its largest value by which a reading rises with one unit of the key."""
        largest, slopes = np.asarray(read(self.largest), float), np.zeros(len(self.dimensions))
        total = float(np.abs(largest).sum())
        for number, (each, probes) in enumerate(zip(self.dimensions, self._probes, strict=True)):
            readings = [np.asarray(read(probe), float) for probe in probes]
            if all(np.array_equal(reading, largest) for reading in readings):
                continue
            falls = [each.high - _part_way(each, share) for share in _PROBES]
            slope = (1 - float(np.abs(readings[0]).sum()) / (total or np.nan)) / falls[0]
            is_linear = all(
                np.allclose(r, largest * (1 - slope * fall)) for r, fall in zip(readings, falls, strict=True)
            )
            if slopes.any() or not (is_linear and 0 < slope * (each.high - each.low) <= 1 + 1e-9):
                raise NotLinearError(each.key)
            slopes[number] = slope
            self.used.add(each.key)
        return slopes

    def shares(self, slopes: Sequence[Array], sizes: Terms) -> Terms:
        """Each reading with these `slopes`, as a share of its largest value."""
        matrix = np.reshape(slopes, (len(slopes), len(self.dimensions)))
        if not matrix.any():
            return Terms(np.ones(len(slopes)))
        return matrix @ sizes + (1 - matrix @ [each.high for each in self.dimensions])


def _part_way(dimension: Dimension, share: float) -> float:
    return dimension.low + share * (dimension.high - dimension.low)
