"""The contract of a device: its `Traits` hold for the whole run, and its `Capability` for one step.

Agents, the island's sharing and the KPIs read these two, and never ask for a device's class.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, Literal, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from cosim.clock import Array, Indices, Mask

T = TypeVar("T")


@dataclass(frozen=True, slots=True)
class HeatTraits:
    """What a device is on a heat circuit."""

    role: Literal["pump", "boiler", "cogeneration", "store", "building", "load", "any"]
    """The first three are sources. `any` may feed the circuit or draw from it, and does not follow it."""
    heat_per_kwh: float = 0
    """For each kWh of electricity: what cogeneration gives, or a heat pump at its mean temperatures."""
    cost_per_kwh: float = 0
    """What a boiler's heat costs on average."""
    cooling_circuit: str | None = None
    """A second circuit, from which it draws `cold_kw`."""
    state: str | None = None
    """The state that measures the heat in it."""
    kwh_per_unit: float = 0
    """The heat that one unit of that state stands for. Negative where it is cold that is worth keeping."""
    useful: tuple[float, float] = (-math.inf, math.inf)
    """The range of that state in which a change has a worth."""


@dataclass(frozen=True, slots=True)
class Traits:
    """What a device is, from its parameters alone. The defaults are those of one that only follows its local rule."""

    predictable: bool = False
    """A copy of its fleet, given its measured state, tells what it is about to draw."""
    is_absent: bool = False
    """Its size is 0, so there is nothing to plan."""
    controllable: bool = False
    """Rules and the optimal power flow may give it any `p_kw` within its range."""
    is_store: bool = False
    """It is an electrical store that stays at the site, and is controllable."""
    is_mobile: bool = False
    """It is an electrical store that comes and goes."""
    is_started: bool = False
    """It is started and stopped, takes the setpoint `running`, and an island starts it when needed."""
    follows: str | None = None
    """The series parameter that its power follows, such as `demand_kw` or `available_kw`."""
    resource: Literal["pv", "wind"] | None = None
    """The key of `grid.reserve` that its feed-in counts under."""
    curtailable_share: float = 0
    """The most of that power that a setpoint can ever take away."""
    is_switched: bool = False
    """It is curtailed wholly or not at all."""

    max_feed_kw: float = 0
    """Its rating when it feeds in. 0 if it follows a series."""
    max_draw_kw: float = 0
    """Its rating when it draws. 0 if it follows a series."""
    min_feed_kw: float = 0
    """Its least output while it runs. For a plant that follows a series: the most that it ever keeps uncurtailed."""
    min_up_s: int = 0
    min_down_s: int = 0
    start_delay_s: int = 0
    """How long after a start it can feed in."""

    energy_state: str | None = None
    """The state that measures the energy in it, such as `soc`."""
    kwh_per_unit: float = 1
    """The electrical energy that one unit of that state stands for."""
    capacity_kwh: float = 0
    charge_efficiency: float = 1
    discharge_efficiency: float = 1

    max_kva: float = math.inf
    """The limit on its apparent power."""
    controlled_kva: float = 0
    """That limit if agents may set its `q_kvar`, else 0."""
    kvar_per_kw: float = 0
    """The reactive power that goes with its active power while nobody sets it."""
    follows_voltage: bool = False
    """It answers to the voltage within a power flow, as an inverter on a curve and a tap changer do."""
    moves_tap: bool = False
    """It is a tap changer, whose model has the transformer's `tap`."""

    forms_grid: bool = False
    """It can hold an island's voltage and frequency."""
    droop_share: float = 0
    """Its weight in sharing an island's imbalance."""
    has_droop: bool = False
    """That weight is in kW for each percent of frequency, so the island's frequency follows from it."""

    full_load_cost_per_kwh: float | None = None
    """What a generator's output costs at `max_feed_kw`. None if that is not known."""

    heat: HeatTraits | None = None
    """None for a kind without heat, and for a user's model, whose `heat_kw` tells."""

    @property
    def can_be_copied(self) -> bool:
        """An agent can ask a copy of its fleet what it would draw."""
        return self.predictable or self.controllable

    @property
    def is_heat_pump(self) -> bool:
        """What it draws depends on the other devices on its heat circuit."""
        return self.heat is not None and self.heat.role == "pump"

    @property
    def stores_electricity(self) -> bool:
        """It is a store that stays, or one that comes and goes."""
        return self.is_store or self.is_mobile


class _Row(Generic[T]):
    """An attribute of `Capability` that is one row of its table."""

    def __init__(self, default: float) -> None:
        self._default, self._is_mask = default, isinstance(default, bool)

    def __set_name__(self, owner: type, name: str) -> None:
        self._number = _ROWS[name] = len(_DEFAULTS)
        _DEFAULTS.append(self._default)

    def __get__(self, capability: "Capability", owner: type) -> T:
        values = capability.table[self._number]
        return cast(T, values.astype(bool) if self._is_mask else values)


_ROWS: dict[str, int] = {}
_DEFAULTS: list[float] = []


class Capability:
    """What devices can do in one step. Each attribute is an array with an entry for each device.

    The attributes are the rows of one table, so that joining fleets or picking devices is one operation. The devices
    are on its last axis. Nobody changes a table once it is handed out.
    """

    __slots__ = ("table",)

    low_kw = _Row[Array](0.0)
    """The least `p_kw` that it can hold for the whole step. For a unit that is started, this holds while it runs."""
    high_kw = _Row[Array](0.0)
    """The greatest."""
    firm_kw = _Row[Array](0.0)
    """For a plant that follows the grid: the feed-in that an island curtails last of all."""
    max_kva = _Row[Array](math.inf)
    """The limit on its apparent power."""
    stored_kwh = _Row[Array](0.0)
    """The energy in it."""
    room_kwh = _Row[Array](0.0)
    """How much more it may hold."""

    running = _Row[Mask](True)
    """It ran until now. True for a kind that is not started."""
    may_run = _Row[Mask](True)
    """Its minimum down time, its window and its fuel let it run in this step."""
    may_stop = _Row[Mask](True)
    """Its minimum up time and its ramp let it rest in this step."""
    start_delay_s = _Row[Array](0.0)
    """How long after a start it can feed in."""
    ready_s = _Row[Array](-math.inf)
    """When it can feed in, in seconds from the start of the run, if it has been started. Infinite for one at rest."""

    forming = _Row[Mask](False)
    """It forms an island's grid, with the setpoint that it has."""
    share = _Row[Array](0.0)
    """Its weight in sharing an island's imbalance."""
    has_droop = _Row[Mask](False)
    """That weight is in kW for each percent of frequency."""
    droop_from_kw = _Row[Array](math.nan)
    """Its setpoint, from which its droop counts, where a ramp holds it off that. NaN: from the power that it wants."""
    start_rank = _Row[Array](math.inf)
    """An island starts idle units in this order when the others fall short. Infinite for one that it cannot start."""
    shed_rank = _Row[Array](0.0)
    """An island sheds loads in this order: the price of a kWh that is not served, less the market's."""

    cost_per_kwh = _Row[Array](0.0)
    """Of its output, with the fuel."""
    cost_per_kw2h = _Row[Array](0.0)
    """Times the square of its output."""
    cost_per_h = _Row[Array](0.0)
    """While it runs, with the fuel at no load."""
    start_cost = _Row[Array](0.0)

    def __init__(self, table: Array) -> None:
        self.table = table

    @classmethod
    def passive(cls, *shape: int) -> Self:
        """So many devices that only follow the grid."""
        return cls(np.multiply.outer(_DEFAULTS, np.ones(shape)))

    @classmethod
    def rated(cls, traits: Sequence[Traits]) -> Self:
        """What follows from the devices' traits, whatever their state."""
        return cls.passive(len(traits)).replace(
            max_kva=[each.max_kva for each in traits],
            forming=[each.forms_grid for each in traits],
            share=[each.droop_share for each in traits],
            has_droop=[each.has_droop for each in traits],
            start_delay_s=[each.start_delay_s for each in traits],
            cost_per_kwh=[each.full_load_cost_per_kwh or 0 for each in traits],
        )

    @classmethod
    def joined(cls, parts: Sequence["Capability"]) -> Self:
        """The devices of all parts, one after the other."""
        return cls(np.concatenate([part.table for part in parts], axis=-1)) if parts else cls.passive(0)

    def replace(self, **rows: ArrayLike) -> Self:
        """A copy with other values for the named attributes."""
        table = self.table.copy()
        for name, values in rows.items():
            table[_ROWS[name]] = values
        return type(self)(table)

    def lists(self) -> dict[str, list[float]]:
        """Each attribute as plain numbers, for code that goes through a few devices one by one."""
        return dict(zip(_ROWS, self.table.tolist(), strict=True))

    def only(self, online: Mask) -> Self:
        """A copy in which the other devices can do nothing."""
        nothing = Capability.passive(*online.shape).replace(running=False, may_run=False)
        return type(self)(np.where(online, self.table, nothing.table))

    def ready_if_started(self, ready_s: Array, now: float) -> Array:
        """`ready_s`, with those at rest started `now`."""
        return np.where(ready_s == np.inf, now + self.start_delay_s, ready_s)

    def without_forming(self, units: Mask) -> Self:
        """A copy in which these units neither form a grid nor can be started for it."""
        return self.replace(forming=self.forming & ~units, start_rank=np.where(units, np.inf, self.start_rank))

    def at(self, index: Indices | Mask | slice | int) -> Self:
        """Some of the devices. Where each attribute has a row for each of many islands, some of those."""
        return type(self)(self.table[:, index])
