"""What the framework asks of the electrical network. The physics is found through the `cosim.grids` entry point."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, field_validator, model_validator

from cosim.clock import Array, Indices, Mask, Span
from cosim.elements import Elements, NetworkLimits
from cosim.parameters import Magnitude, Parameters, Positive, Step
from cosim.plant import Conditions, Flow, Outages, Phasors, Plant, Regulation, Units
from cosim.reserve import Reserve
from cosim.series.series import Constant, MagnitudeSeries, Series

__all__ = ["Conditions", "Elements", "Flow", "Grid", "NetworkLimits", "Outages", "Phasors", "Plant", "Section", "Units"]

CONNECTION_LIMITS = ("max_import_kw", "max_export_kw", "max_exchange_kva")
Phase: TypeAlias = Literal["a", "b", "c", "ab", "bc", "ca", "delta", "load"]


def _number_if_constant(limit: Series) -> float | Series:
    return limit.value if isinstance(limit, Constant) else limit


def _limit_in(span: Span, limit: float | Series | None) -> float:
    return np.inf if limit is None else span.mean(limit) if isinstance(limit, Series) else limit


if TYPE_CHECKING:
    PowerLimit = float | Series
else:
    PowerLimit = Annotated[MagnitudeSeries, AfterValidator(_number_if_constant)]


@dataclass(frozen=True)
class Section:
    """A part of the network that hangs together."""

    nodes: Indices
    connected: bool
    """It reaches the main grid. Otherwise it is an island."""
    own_kw: float
    """What the network's own loads and generators draw there."""


class OwnDevice(NamedTuple):
    """An element of the network that `as_devices` makes a device."""

    group: str
    """The key of `as_devices` that changes it."""
    entry: Mapping[str, Any]
    """As a scenario would write it."""
    node: int | None = None
    """Where no `phase` tells how it is connected."""


class Placed(Protocol):
    """What the grid needs to know of a device."""

    @property
    def name(self) -> str: ...
    @property
    def model(self) -> Any: ...
    @property
    def node(self) -> int: ...
    @property
    def bus(self) -> int | None: ...


class Grid(Parameters, ABC):
    """The network, and the limits that agents aim for. The plant reports a breach and does not prevent it."""

    step: Step | None = None
    """Time between power flows. Default: `time.step`."""
    islanded: bool = False
    """Never connected to the main grid."""
    reserve: Reserve | None = None
    """The spinning reserve in an island: `{kw, load, pv, wind, largest_unit}`. The KPI is `reserve_short_kwh`."""
    nominal_hz: Positive = 50
    """The frequency of the main grid, and of an island whose units are at their setpoints."""
    max_import_kw: PowerLimit | None = None
    """Most power to draw from the main grid."""
    max_export_kw: PowerLimit | None = None
    """Most power to feed into the main grid."""
    max_exchange_kva: PowerLimit | None = None
    """Most apparent power at the grid connection, either way. The run then has the KPI `peak_exchange_kva`."""
    vm_min_pu: Magnitude = 0.9
    """Lowest voltage at any bus."""
    vm_max_pu: Positive = 1.1
    """Highest voltage at any bus."""
    max_loading_percent: Positive = 100
    """Highest loading of any line or transformer."""
    own_limits: bool = False
    """Each bus and branch has the limits that the network's file gives it. One that is stated here comes first."""
    vm_pu: Series | None = None
    """The voltage at the grid connection. Default: the network's own."""
    record_flows: bool = False
    """Each branch records `p_kw`, `q_kvar` and `current_a` at its first bus. Agents can measure them without it."""

    @field_validator("vm_pu")
    @classmethod
    def _is_per_unit(cls, vm_pu: Series | None) -> Series | None:
        for bound in vm_pu.bounds() if vm_pu else ():
            if not 0.5 <= bound <= 1.5:
                raise ValueError(f"reaches {bound:g}; it is per unit of the nominal voltage, near 1")
        return vm_pu

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.vm_min_pu >= self.vm_max_pu:
            raise ValueError(f"vm_min_pu ({self.vm_min_pu:g}) must be below vm_max_pu ({self.vm_max_pu:g})")
        return self

    def exchange_limit_kw(self, name: str, edges: Array) -> Array:
        """The mean of one of the `CONNECTION_LIMITS` between each two `edges`. Infinite where there is none."""
        limit = getattr(self, name)
        if isinstance(limit, Series):
            return limit.means(edges)
        return np.full(len(edges) - 1, np.inf if limit is None else limit)

    def trade_limits_kw(self, span: Span) -> tuple[float, float]:
        """The most to import, and the most to export."""
        return _limit_in(span, self.max_import_kw), _limit_in(span, self.max_export_kw)

    def rating_kva(self, span: Span) -> float:
        """`max_exchange_kva`. Infinite where there is none."""
        return _limit_in(span, self.max_exchange_kva)

    def most_import_kw(self, span: Span, q_kvar: float) -> float:
        """What both limits leave beside this reactive power."""
        return min(_limit_in(span, self.max_import_kw), max(self.rating_kva(span) ** 2 - q_kvar**2, 0) ** 0.5)

    @cached_property
    def limits(self) -> NetworkLimits:
        """The one place that says which voltages and loadings are limited, and by what."""
        elements, own = self.elements, self.limits_in_file() if self.own_limits else {}

        def each(key: str, count: int) -> Array:
            given = np.full(count, np.nan) if key in self.model_fields_set or key not in own else own[key]
            return np.where(np.isnan(given), getattr(self, key), given)

        band_pu = np.array([each(key, len(elements.buses)) for key in ("vm_min_pu", "vm_max_pu")])
        return NetworkLimits(elements, self.phase_count, band_pu, each("max_loading_percent", len(elements.branches)))

    def conditions(self, span: Span) -> Conditions:
        return Conditions(span, None if self.vm_pu is None else span.mean(self.vm_pu))

    @staticmethod
    @abstractmethod
    def describe(path: Path) -> list[str]:
        """How a network file is read, and the lines to paste. Raises `ValueError` for a file that is no network."""

    @staticmethod
    def included_files(path: Path) -> list[Path]:
        """The further files that are read with this one, if it is a network file that names any."""
        return []

    @property
    @abstractmethod
    def node_count(self) -> int:
        """How many electrical nodes there are. Buses that a closed switch joins are one node.

        In three phases a node is also a way to connect there: to one phase, between two, or to all.
        """

    @property
    @abstractmethod
    def phase_count(self) -> int:
        """1 for a balanced power flow, else 3."""

    @property
    @abstractmethod
    def terminals(self) -> int:
        """The number of rows of `BranchFlows.loading`."""

    @property
    @abstractmethod
    def own_positions(self) -> Mapping[str, float]:
        """Where a feeder's own regulators and capacitors stand as it is read."""

    @property
    @abstractmethod
    def own_devices(self) -> Mapping[str, OwnDevice]: ...

    @abstractmethod
    def limits_in_file(self) -> Mapping[str, Array]:
        """`vm_min_pu` and `vm_max_pu` of each bus and `max_loading_percent` of each branch. NaN for none."""

    @property
    @abstractmethod
    def elements(self) -> Elements: ...

    @property
    @abstractmethod
    def bus_loads_kw(self) -> Mapping[int | str, float]:
        """What the network's own loads draw, by bus index, even if they are dropped. Grid connections are left out."""

    @abstractmethod
    def find_bus(self, bus: Any, phase: Phase | None = None) -> tuple[int, int | None]:
        """The node of a bus, named or numbered, and its position in `elements.buses`. None is the grid connection."""

    @abstractmethod
    def default_bus(self, model: Any) -> Any:
        """Where a device without a `bus` stands."""

    @abstractmethod
    def phases_at(self, nodes: Indices) -> Mask:
        """Which rows of `Flow.voltages_pu` each of the nodes is connected to: a column for each node."""

    @abstractmethod
    def find_line(self, line: Any) -> int:
        """The number by which `Outages` knows a line, named or numbered."""

    @abstractmethod
    def sections(self, outages: Outages) -> Sequence[Section]:
        """The parts into which outages split the network. All that reach the main grid count as one, the first."""

    @abstractmethod
    def own_kw(self, nodes: Indices, edges: Array) -> Array | float:
        """As `Section.own_kw`, between the edges, where the network's own loads follow shapes."""

    @abstractmethod
    def plant(self) -> Plant: ...

    @abstractmethod
    def regulates(self, model: Any) -> bool:
        """A device of these parameters answers to the voltage within a power flow."""

    @abstractmethod
    def regulation(self, plant: Plant, devices: Sequence[Placed]) -> Regulation: ...

    @abstractmethod
    def check(self, devices: Sequence[Placed], outages: Sequence[Outages]) -> Iterator[tuple[str, str]]:
        """The devices that cannot run here through these outages, each with the reason."""
