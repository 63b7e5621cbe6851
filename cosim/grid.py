"""What the framework asks of the electrical network. The physics is found through the `cosim.grids` entry point."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, model_validator

from cosim.clock import Array, Indices, Mask, Span
from cosim.fleet import Offer
from cosim.parameters import Magnitude, Parameters, Positive, Step
from cosim.series.series import Constant, MagnitudeSeries, Series

Phasors = NDArray[np.complex128]


def _number_if_constant(limit: Series) -> float | Series:
    return limit.value if isinstance(limit, Constant) else limit


def _limit_in(span: Span, limit: float | Series | None) -> float:
    return np.inf if limit is None else span.mean(limit) if isinstance(limit, Series) else limit


if TYPE_CHECKING:
    PowerLimit = float | Series
else:
    PowerLimit = Annotated[MagnitudeSeries, AfterValidator(_number_if_constant)]


@dataclass(frozen=True)
class Outages:
    """What is out of service at one moment."""

    grid: bool = False
    lines: frozenset[int] = frozenset()
    """Positions among the network's branches."""
    devices: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Elements:
    """The buses and branches, by the names that results give them: `bus:2`, `line:0`, `trafo:0`."""

    buses: Sequence[str] = ()
    branches: Sequence[str] = ()
    labels: Sequence[str] = ()
    """The network's own name for each bus, then for each branch. May be empty texts."""
    ends: Sequence[tuple[int, int]] = ()
    """Each branch's two buses, as positions in `buses`."""
    couplers: Sequence[tuple[int, int]] = ()
    """Buses that are joined by something without a loading, such as a closed switch."""
    connections: Sequence[int] = ()
    """The buses at which the main grid connects."""
    places: Sequence[tuple[float, float]] | None = None


@dataclass(frozen=True)
class Section:
    """A part of the network that hangs together."""

    nodes: Indices
    connected: bool
    """It reaches the main grid. Otherwise it is an island."""
    own_kw: float
    """What the network's own loads and generators draw there."""


@dataclass(frozen=True)
class Units:
    """Every device as an island sees it: where it is, what it wants, and what it offers."""

    nodes: Indices
    kva: Phasors
    online: Mask
    offer: Offer


@dataclass(frozen=True, slots=True)
class Flow:
    """One solved power flow. Voltages and loadings are NaN where it has no solution, and where the network is dark."""

    exchange_kva: complex
    losses_kw: float
    own_kw: float
    """Drawn by the network's own loads, generators and shunts."""
    own_load_kw: float
    vm_pu: Array
    loading_percent: Array
    converged: bool = True
    own_unserved_kw: float = 0.0


class Plant(ABC):
    """Solves one network again and again."""

    @abstractmethod
    def solve(self, kva: Phasors) -> Flow:
        """The intact network, with the devices drawing `kva` at each node."""

    @abstractmethod
    def settle(self, units: Units, outages: Outages) -> tuple[Flow, Phasors, Mask]:
        """The network with outages, its islands balanced. Also gives each unit's power, and whether it is live."""


class Grid(Parameters, ABC):
    """The network, and the limits that agents aim for. The plant reports a breach and does not prevent it."""

    step: Step | None = None
    """Time between power flows. Default: `time.step`."""
    islanded: bool = False
    """Never connected to the main grid."""
    max_import_kw: PowerLimit | None = None
    """Most power to draw from the main grid."""
    max_export_kw: PowerLimit | None = None
    """Most power to feed into the main grid."""
    vm_min_pu: Magnitude = 0.9
    """Lowest voltage at any bus."""
    vm_max_pu: Positive = 1.1
    """Highest voltage at any bus."""
    max_loading_percent: Positive = 100
    """Highest loading of any line or transformer."""

    @model_validator(mode="after")
    def _band_is_open(self) -> Self:
        if self.vm_min_pu >= self.vm_max_pu:
            raise ValueError(f"vm_min_pu ({self.vm_min_pu:g}) must be below vm_max_pu ({self.vm_max_pu:g})")
        return self

    def exchange_limit_kw(self, name: str, edges: Array) -> Array:
        """The mean of `max_import_kw` or `max_export_kw` between each two `edges`. Infinite where there is none."""
        limit = getattr(self, name)
        if isinstance(limit, Series):
            return limit.means(edges)
        return np.full(len(edges) - 1, np.inf if limit is None else limit)

    def trade_limits_kw(self, span: Span) -> tuple[float, float]:
        """The most to import, and the most to export."""
        return _limit_in(span, self.max_import_kw), _limit_in(span, self.max_export_kw)

    @staticmethod
    @abstractmethod
    def describe(path: Path) -> list[str]:
        """How a network file is read, and the lines to paste. Raises `ValueError` for a file that is no network."""

    @property
    @abstractmethod
    def node_count(self) -> int:
        """How many electrical nodes there are. Buses that a closed switch joins are one node."""

    @property
    @abstractmethod
    def elements(self) -> Elements: ...

    @property
    @abstractmethod
    def bus_loads_kw(self) -> Mapping[int, float]:
        """What the network's own loads draw, by bus index, even if they are dropped. Grid connections are left out."""

    @abstractmethod
    def find_bus(self, bus: Any) -> tuple[int, int | None]:
        """The node of a bus, named or numbered, and its position in `elements.buses`. None is the grid connection."""

    @abstractmethod
    def find_line(self, line: Any) -> int:
        """The number by which `Outages` knows a line, named or numbered."""

    @abstractmethod
    def sections(self, outages: Outages) -> Sequence[Section]:
        """The parts into which outages split the network. All that reach the main grid count as one, the first."""

    @abstractmethod
    def plant(self) -> Plant: ...
