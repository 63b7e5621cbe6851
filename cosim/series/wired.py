"""A series that another component gives while the run goes on."""

import copy
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, Field

from cosim.clock import Array
from cosim.parameters import Context, Parameters
from cosim.series.series import Constant, Reader, Series, read_in_groups

CARRIED: ContextVar[Array | None] = ContextVar("carried", default=None)
"""What each of the scenario's wires carries now. A runner sets it, so that no series changes."""
OWN_BUS = "vm_pu"
_PLAIN = (int, float, str, bool, type(None), Constant)
_MAGNITUDES = np.geomspace(1e-3, 1e6, 91)
_POSSIBLE = np.concatenate([-_MAGNITUDES, [0], _MAGNITUDES])


class WireForm(Parameters):
    """A wire from another component, for a series of a device."""

    source: str = Field(alias="from")
    """`NAME.ATTRIBUTE`: a record or state of a device or agent, `grid.p_kw` or `bus:3.vm_pu`. `vm_pu`: its own bus."""
    scale: float = 1
    """A factor on the sender's value."""
    offset: float = 0
    """Added after `scale`."""
    initial: float | None = None
    """Makes the wire one step late, and stands for the sender's value until then. A loop needs one such wire."""

    def read(self, parameter: str, context: Context) -> Series:
        if not context.takes_wires:
            raise ValueError("is a wire, and only a series of a device takes one")
        return Wired(self.source.strip(), self.initial, self.scale, self.offset)


@dataclass(frozen=True, eq=False)
class Wired(Series):
    """It has one value for all times: what its wire carries now. So whoever looks ahead expects that to go on."""

    source: str
    initial: float | None = None
    scale: float = 1
    offset: float = 0
    functions: tuple[Callable[[Array], Array], ...] = ()
    number: int = -1
    """Its place among the scenario's wires, once it belongs to one device."""

    @property
    def is_wired(self) -> bool:
        return True

    @property
    def at_first(self) -> float:
        """The sender's value before anything has been carried."""
        return float(self.source.rpartition(".")[2].startswith("vm_")) if self.initial is None else self.initial

    def means(self, edges: Array) -> Array:
        carried = CARRIED.get()
        value = self.at_first if carried is None or self.number < 0 else carried[self.number]
        return np.repeat(self._mapped(np.array([value * self.scale + self.offset])), len(edges) - 1)

    def bounds(self) -> tuple[float, float]:
        """Nobody knows them, so they are those for any value up to a million."""
        values = self._mapped(_POSSIBLE)
        return float(values.min()), float(values.max())

    def map(self, function: Callable[[Array], Array]) -> Series:
        return replace(self, functions=(*self.functions, function))

    @classmethod
    def reader(cls, members: Sequence[Self]) -> Reader:
        return read_in_groups(members, lambda member: tuple(map(id, member.functions)), _reader_of_alike)

    def _mapped(self, values: Array) -> Array:
        for function in self.functions:
            values = function(values)
        return values


def _reader_of_alike(members: Sequence[Wired]) -> Reader:
    numbers = np.array([member.number for member in members])
    at_first, scales, offsets = np.array([(m.at_first, m.scale, m.offset) for m in members], float).T.copy()

    def read(edges: Array) -> Array:
        carried = CARRIED.get()
        values = members[0]._mapped((at_first if carried is None else carried[numbers]) * scales + offsets)[None]
        return values if len(edges) == 2 else values.repeat(len(edges) - 1, axis=0)

    return read


Path = tuple[str | int, ...]


def rewired(value: Any, change: Callable[[Wired, Path], Wired], path: Path = ()) -> Any:
    """Parameters in which each wire is changed, however deep it lies. What holds no changed wire is not copied."""
    if isinstance(value, Wired):
        return change(value, path)
    if isinstance(value, Series):
        if not value.is_wired:
            return value
        parts = {key: rewired(part, lambda wire, _: change(wire, path)) for key, part in vars(value).items()}
        twin = copy.copy(value)
        vars(twin).update(parts)
        return twin
    if isinstance(value, BaseModel):
        parts = rewired(vars(value), change, path)
        return value if parts is vars(value) else value.model_copy(update=parts)
    if type(value) not in (dict, list, tuple):
        return value
    items = value if isinstance(value, dict) else dict(enumerate(value))
    changed = {k: v if type(v) in _PLAIN else rewired(v, change, (*path, k)) for k, v in items.items()}
    if all(changed[key] is item for key, item in items.items()):
        return value
    return changed if isinstance(value, dict) else type(value)(changed.values())
