"""A planning block: what planners know of one kind of device."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from cosim.clock import DAY, Array
from cosim.model import Model

if TYPE_CHECKING:
    from agents.optimisation.program import Program
    from agents.planning.batch import Batch, BatchView
    from agents.planning.parts.tank import Store
    from agents.planning.schedule import CarrierFlow, Schedules
    from agents.planning.window import DeviceView

PlanFunction = Callable[["Program", "BatchView[Any]"], "Schedules"]


class StoreLimits(NamedTuple):
    """The limits of electrical stores, with a row for each. One that varies has a column for each step."""

    low_kwh: Array
    high_kwh: Array
    discharge_kw: Array
    charge_kw: Array

    @staticmethod
    def rated(stores: "BatchView[Any]") -> "StoreLimits":
        """From the traits that the stores declare."""
        capacity_kwh, out_kw, in_kw = map(stores.batch.trait, ("capacity_kwh", "max_feed_kw", "max_draw_kw"))
        return StoreLimits(np.zeros_like(capacity_kwh), capacity_kwh, out_kw, in_kw)


class StoreFloor(Protocol):
    """The least that a store must hold to meet its own targets, in the unit of its `energy_state`."""

    def least(self, edges: Array, duration: int) -> Array:
        """At each edge, if it charges at full power from there. `duration` is the run's, in seconds."""

    def kw_to_reach(self, start: float, end: float, hours: float) -> float:
        """The power that takes it from one level to another."""


@dataclass(frozen=True)
class Block:
    """The functions and facts by which a kind is planned. The defaults leave it to its local rule."""

    plan: PlanFunction | None = None
    """Adds a batch of devices to the program, and returns their `Schedules`."""
    is_flexible: Callable[[Any], bool] = lambda model: True
    """Whether a setpoint can change what a device with these parameters does."""
    expect: Callable[[Any], Any] | None = None
    """What the local rule draws, in kW, for a `BatchView` or a `DeviceView`. Default: a copy is run ahead."""
    expect_flows: Callable[["BatchView[Any]"], Sequence["CarrierFlow"]] | None = None
    """What the local rule draws of other carriers than electricity."""
    duties: Callable[["BatchView[Any]", float], Iterable[tuple[float, ...]]] = lambda view, sight: ()
    """What is to be done by a deadline and begins before the time `sight`. Each duty is the moments at which it may
    change the draw, from its beginning to its deadline. A plan goes on beyond its horizon for them."""
    longest_tail_s: float = 4 * DAY
    """How far beyond its horizon a plan goes on for them."""
    serves_demand: bool = False
    """It is a store whose outflow or inflow is a series, so the time beyond the horizon needs forecasts."""
    switches_in_step: bool = False
    """It may switch inside a step, so a plan for a network or an island is cut at each of its steps."""
    yields_in_step: bool = False
    """Its heat follows its circuit inside its own step, even with a setpoint."""
    ramps_slowly: Callable[["Batch[Any]"], bool] = lambda batch: False
    """Whether the devices take several of their own steps to reach a setpoint."""
    limits: tuple[str, ...] = ()
    """The parameters that limit it and may be series. A plan's steps are cut where they change."""
    can_be_shed: bool = False
    """It takes the setpoint `shed`, and has the attributes `unserved_per_kwh` and `premium_per_kwh`."""
    store_limits: Callable[["BatchView[Any]"], StoreLimits] = StoreLimits.rated
    """For a kind that `is_store`."""
    keeps_energy: Callable[["BatchView[Any]"], Array | float] = lambda view: 1.0
    """For each device: 1 if the energy that the window leaves in it is still there later, else 0."""
    floor: Callable[[Any], StoreFloor | None] = lambda model: None
    """For a store with targets, which an optimal power flow keeps in reach as it goes from step to step."""
    reactive_series: str | None = None
    """The series parameter that gives its reactive power, where that is not all zeros."""
    tank: Callable[["DeviceView[Any]"], "Store"] | None = None
    """For a kind that fills or empties a tank: that tank, in kWh."""


def register(kind: type[Model], block: Block) -> None:
    """Have planners plan a kind, and its subclasses, with this block.

    Args:
        kind: The class of its models.
        block: It takes the place of any block that the kind has inherited.
    """
    type.__setattr__(kind, "__planning_block__", block)


def registered(model: Model) -> Block:
    """The block that was registered for a model's class, or for the nearest of its ancestors."""
    return getattr(type(model), "__planning_block__", _LOCAL_RULE)


_LOCAL_RULE = Block()
