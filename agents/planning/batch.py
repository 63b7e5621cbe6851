"""The devices that one block plans together, and how the block sees them."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from agents.optimisation.terms import Terms, filled
from agents.planning.block import Block
from agents.planning.local_rule import run_ahead
from agents.planning.window import DeviceView, M, Window
from agents.planning.wires import PlannedWires
from cosim.capability import Traits
from cosim.clock import Array, Mask
from cosim.grid import Section
from cosim.series.series import Series
from cosim.site import Group

T = TypeVar("T")


class Batch(Generic[M]):
    """Devices of one fleet, in one section of the network. It lasts for as long as the outages do.

    Args:
        flexible: The plan chooses what they do: the planner commands them, or they follow a circuit that it does.
        hold: They take up a new setpoint at the multiples of so many seconds.
    """

    commanded = True
    """False for flexible devices that only follow their heat circuit, and get no setpoints."""
    on_circuits = False
    """The plan balances their heat circuits."""
    has_sources = True
    """The planner commands every heat pump and boiler on those."""

    def __init__(self, group: Group, section: Section, block: Block, flexible: bool, hold: int) -> None:
        self.group = group
        self.section = section
        self.block = block
        self.flexible = flexible
        self.hold = hold
        self.names = [device.name for device in group.devices]
        self.models: list[M] = [device.model for device in group.devices]  # type: ignore[misc]
        self.nodes = np.array([device.node for device in group.devices])
        self.role = self.models[0].role
        self._kept: dict[Hashable, Any] = {}

    @property
    def circuits(self) -> list[str | None]:
        """The heat circuit of each device."""
        return [device.circuit for device in self.group.devices]

    @property
    def cooling_circuits(self) -> list[str | None]:
        return [device.cooling_circuit for device in self.group.devices]

    @cached_property
    def traits(self) -> Sequence[Traits]:
        return [device.traits for device in self.group.devices]

    def trait(self, name: str) -> Array:
        """One of the `Traits` that is a number or a flag, with a row for each device."""
        if name not in self._kept:
            self._kept[name] = np.array([[getattr(each, name) or 0] for each in self.traits], dtype=float)
        return self._kept[name]

    @property
    def adjustable(self) -> Mask:
        """For each device, whether a setpoint can curtail it by any amount."""
        return ((self.trait("curtailable_share") > 0) & (self.trait("is_switched") == 0))[:, 0]

    def column(self, parameter: str, missing: float = np.nan) -> Array:
        """A row for each device, with `missing` where the parameter is None."""
        if (parameter, missing) not in self._kept:
            values = (getattr(model, parameter) for model in self.models)
            self._kept[parameter, missing] = np.array([[missing if v is None else v] for v in values], dtype=float)
        return self._kept[parameter, missing]

    def varies(self, parameter: str) -> bool:
        """It is a series for any of them."""
        return self.derived(_any_is_series, parameter)

    def derived(self, work_out: Callable[..., T], *arguments: Hashable) -> T:
        """What `work_out(models, *arguments)` gives, worked out once."""
        if (work_out, arguments) not in self._kept:
            self._kept[work_out, arguments] = work_out(self.models, *arguments)
        return self._kept[work_out, arguments]


def _any_is_series(models: Sequence[Any], parameter: str) -> bool:
    return any(isinstance(getattr(model, parameter, None), Series) for model in models)


@dataclass(frozen=True)
class BatchView(Generic[M]):
    """A batch in a window, whose steps are those over which the devices hold a setpoint.

    Every array has a row for each device.
    """

    batch: Batch[M]
    window: Window
    wires: PlannedWires | None = None

    @cached_property
    def shape(self) -> tuple[int, int]:
        return len(self.batch.names), len(self.window.hours)

    @property
    def devices(self) -> list[DeviceView[M]]:
        return [DeviceView(*each, self.window) for each in zip(self.batch.names, self.batch.models, strict=True)]

    @property
    def in_outage(self) -> bool:
        """They are cut off from the main grid, and nobody knows for how long."""
        return not (self.batch.section.connected or self.window.scenario.grid.islanded)

    @property
    def tie_break_weight(self) -> Array:
        """For each step, a tie-break on doing a duty then.

        Sooner is safer. But in an outage the grid may return, and a duty that nothing competes with can wait for a
        better price to come in sight.
        """
        window = self.window
        if self.in_outage:
            return 2 - window.progress
        return np.where(window.in_horizon | (window.forecast_end > window.horizon_end), 1 + window.progress, 0.9)

    def column(self, parameter: str, missing: float = np.nan) -> Array:
        return self.batch.column(parameter, missing)

    def varying(self, parameter: str, missing: float = np.nan, at_start: bool = False) -> Array:
        """A parameter that is a number or a series: as `column` if all have a number, else as `Window.known`."""
        if not self.batch.varies(parameter):
            return self.column(parameter, missing)
        rows = zip(self.batch.names, (getattr(model, parameter) for model in self.batch.models), strict=True)
        known = self.window.known
        return np.array([known(name, parameter, missing if value is None else value, at_start) for name, value in rows])

    def state(self, attribute: str) -> Array:
        """At the start of the window."""
        return self.window.state(self.batch.group, attribute)[:, None].astype(float)

    def forecast(self, series: str) -> Array:
        """A series parameter, with a value for each step."""
        return self.window.forecast(self.batch.group, series)

    def series(self, parameter: str, low: Array | float = -np.inf, high: Array | float = np.inf) -> Terms | Array:
        """As `forecast`, cut to a range. It is terms if a wire feeds it from a planned power or state."""
        expected = np.minimum(np.maximum(self.forecast(parameter), low), high)
        return self.wires.series(self, parameter, expected, low, high) if self.wires else expected

    def built(self, parameter: str) -> Terms | float:
        """The share of a rating that is there: 1, or terms if the plan chooses the size. See `Window.sizes`."""
        if (sizes := self.window.sizes) is None:
            return 1.0
        places = np.array([sizes.places.get((name, parameter), -1) for name in self.batch.names])
        return sizes.shares.at_steps(places[:, None], 1.0) if (places >= 0).any() else 1.0

    def expected_kw(self) -> Terms | Array:
        """What the devices draw under their local rule."""
        shortcut = self.batch.block.expect
        return filled(shortcut(self), self.shape) if shortcut else run_ahead(self.devices)
