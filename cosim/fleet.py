"""All devices of one kind and step, run together as arrays with one entry for each."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Generic, Literal, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from cosim.capability import Capability, Traits
from cosim.clock import Array, Clock, Mask, Span
from cosim.parameters import Parameters
from cosim.series.bank import Bank
from cosim.series.varying import VaryingColumn

ALL_KW = 1e12
"""A setpoint beyond any device's limit."""


class Declared(Parameters):
    """The parameters of a device, as far as its fleet needs to know them."""

    def declare_traits(self) -> Traits:
        """What agents, the grid and the KPIs may rely on."""
        return Traits()


M = TypeVar("M", bound=Declared)
Arrays: TypeAlias = dict[str, NDArray[Any]]
Wanted: TypeAlias = Mapping[str, Array]
"""Setpoints by attribute. A device that has none holds NaN, and an attribute that nobody has may be absent."""


class Surroundings:
    """What a fleet senses of the site around it. By default that is connected, and sets no bounds."""

    unforeseen: Sequence[str] = ()
    """The renewable plants whose power is not known before they have run."""

    def islanded(self, time: float) -> Mask:
        """Whether each member is cut off from the main grid."""
        return np.zeros(1, bool)

    def renewable_kw(self, span: Span) -> float:
        """What the site's renewables have."""
        return np.inf

    def import_room_kw(self, span: Span) -> float:
        """What the import limit leaves beside the loads and the renewables."""
        return np.inf

    def within(self, total_kw: float, each_kw: Array) -> Array:
        """The members' powers, cut in proportion where their sum is above `total_kw`."""
        return each_kw * min(total_kw / max(each_kw.sum(), 1e-12), 1)


@dataclass(frozen=True)
class Setting:
    """What a fleet knows beside its members' parameters."""

    names: Sequence[str]
    clock: Clock
    step: int
    warn: Callable[[str, str, float], None] = lambda *ignored: None
    """Takes the device's name, the text and the time. Warnings that differ only in their numbers are joined.

    By default they are dropped, as suits a copy that an agent runs ahead.
    """
    at_end: Callable[[str, Callable[[], Any]], None] = lambda *ignored: None
    """Takes a device's name, and a function that gives the object whose `close()` is due when the run is over."""
    reading: Callable[[str], Bank | None] = lambda parameter: None
    """What stands in for a series parameter, in a copy that must not know the truth."""
    surroundings: Surroundings = field(default_factory=Surroundings)
    is_copy: bool = False
    """An agent holds the fleet, so it must have no effect outside itself."""


class Fleet(Generic[M]):
    """The devices of one kind and step. In a step, `decide` picks an operating point and `apply` runs at it.

    They are apart because an island or an outage can overrule the first. No array that a fleet has handed out is
    changed afterwards: `apply` puts new arrays into `state`.
    """

    recorded_states: ClassVar[tuple[str, ...]] = ()
    """The entries of `state` that are recorded, at every stamp and at the end of the run."""
    decides_ahead: ClassVar[bool] = True
    """`decide` can be asked for a span that reaches beyond the part which is run."""

    def __init__(self, members: Sequence[M], setting: Setting) -> None:
        self.members, self.setting = members, setting
        self.zeros = np.zeros(len(members))
        self.state: Arrays = {}
        """What agents can measure. Inside a step, floats move evenly and other types hold their new value."""

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        """`p_kw`, and any other records, for the setpoints within the devices' limits. Leaves `state` alone."""
        raise NotImplementedError

    def apply(self, point: Arrays, span: Span) -> Arrays:
        """Run at an operating point, move `state` on, and return further records.

        `cost` and `missed_kwh`, both for this span, and `curtailed_kw` count in the KPIs. An overruled point has
        another `p_kw` and `q_kvar` than `decide` chose, and a mask `online`, false for a device that is cut off.
        """
        return {}

    @cached_property
    def traits(self) -> Sequence[Traits]:
        """Those of each member."""
        return [member.declare_traits() for member in self.members]

    @cached_property
    def rated(self) -> Capability:
        """The part of `capability` that never changes."""
        return Capability.rated(self.traits)

    def capability(self, setpoint: Wanted, span: Span) -> Capability:
        """What the members can do in the span, from their present state. Leaves `state` alone."""
        if not self._has_range:
            return self.rated
        low_kw, high_kw = self.power_range(span)
        if self._energy is None:
            return self.rated.replace(low_kw=low_kw, high_kw=high_kw)
        state, kwh_per_unit, capacity_kwh = self._energy
        stored_kwh = self.state[state] * kwh_per_unit
        room_kwh = np.maximum(capacity_kwh - stored_kwh, 0)
        return self.rated.replace(low_kw=low_kw, high_kw=high_kw, stored_kwh=stored_kwh, room_kwh=room_kwh)

    def power_range(self, span: Span) -> tuple[Array, Array]:
        """The least and the greatest `p_kw` that each member can hold for the whole span."""
        low, high = (self.decide({"p_kw": self.zeros + p_kw}, span) for p_kw in (-ALL_KW, ALL_KW))
        return low["p_kw"], high["p_kw"]

    def next_switch(self, setpoint: Wanted, span: Span) -> float:
        """The first moment after its start at which a member switches by itself. The step is split there."""
        return span.end

    def is_steady(self, span: Span) -> Mask:
        """Whether each member can run in any part of the span at the operating point that it decides for all of it."""
        return np.ones(1, bool)

    def begin(self) -> None:
        """The wires carry their first values, and the first step is next. It may still change `state`."""

    def combine(self, attribute: str) -> Literal["mean", "sum", "last"]:
        """How the records of a step's parts make the record of the step."""
        return "sum" if attribute in ("cost", "starts", "missed_kwh", "co2_kg") else "mean"

    def premium_per_kwh(self) -> Array | None:
        """How much more than the market's price each member's unserved energy costs. None if that is 0 for all.

        It is 0 for a member whose own `premium_per_kwh` is a series, which the KPIs read from there.
        """
        return None

    def finish(self) -> None:
        """The run has reached its end: warn of targets that were missed."""

    def close(self) -> None:
        """The run is over, whether it reached its end or failed: release files and processes. It must not raise."""

    def step(self, setpoint: Wanted, span: Span) -> Arrays:
        point = self.decide(setpoint, span)
        return point | self.apply(point, span)

    def overrule(self, records: Arrays, p_kw: Array, q_kvar: Array, online: Mask, span: Span) -> Arrays:
        """After `restore`, run again what `step` gave `records` for, at the power that the grid allowed."""
        point = records | {"p_kw": p_kw, "q_kvar": q_kvar}
        return point | self.apply(point | {"online": online}, span)

    def overrule_heat(self, records: Arrays, online: Mask, span: Span) -> Arrays:
        """After `restore`, run again at the `p_kw` and the `heat_kw` in `records`, since a circuit has no more."""
        return self.overrule(records, records["p_kw"], records["q_kvar"], online, span)

    def adopt(self, members: slice, state: Arrays) -> None:
        """Put some members into the state that others of the same parameters had."""
        if members == slice(None):
            self.state = self.state | state
            return
        self.state = {key: values.copy() for key, values in self.state.items()}
        for key, values in self.state.items():
            values[members] = state[key]

    def save(self) -> Any:
        return dict(self.state)

    def restore(self, saved: Any) -> None:
        self.state = dict(saved)

    def column(self, parameter: str, missing: float = np.nan) -> Array:
        """A parameter of every member, with `missing` where it is None."""
        values = (getattr(member, parameter) for member in self.members)
        return np.array([missing if value is None else value for value in values], dtype=float)

    def bank(self, parameter: str) -> Bank:
        """A series parameter of every member."""
        if stand_in := self.setting.reading(parameter):
            return stand_in
        return Bank([getattr(member, parameter) for member in self.members], self.setting.clock, self.setting.step)

    def varying(self, parameter: str, missing: float = np.nan) -> VaryingColumn:
        """A parameter that is a number or a series and is known ahead, with `missing` where it is None."""
        values = (getattr(member, parameter) for member in self.members)
        return VaryingColumn(
            [missing if value is None else value for value in values], self.setting.clock, self.setting.step
        )

    def told(self, setpoint: Wanted, attribute: str, otherwise: Array | float) -> Array:
        """Each member's setpoint, or `otherwise` where it has none."""
        if (wanted := setpoint.get(attribute)) is None:
            return self.zeros + otherwise
        return np.where(np.isnan(wanted), otherwise, wanted)

    def trait(self, name: str) -> Array:
        """One of the `Traits` that is a number, of every member."""
        return np.array([getattr(each, name) for each in self.traits], dtype=float)

    @cached_property
    def _has_range(self) -> bool:
        return any(each.controllable or each.forms_grid for each in self.traits)

    @cached_property
    def _energy(self) -> tuple[str, Array, Array] | None:
        state = self.traits[0].energy_state
        return None if state is None else (state, self.trait("kwh_per_unit"), self.trait("capacity_kwh"))
