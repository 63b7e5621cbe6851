"""What a water tower and a biogas plant share: a volume between two limits, which the device guards itself."""

from collections.abc import Sequence
from typing import Self, TypeVar

import numpy as np
from pydantic import model_validator

from cosim.capability import Traits
from cosim.clock import HOUR, Array, Mask, Span
from cosim.fleet import Fleet, Setting
from cosim.model import Model
from cosim.parameters import Magnitude, Positive

INSTANT_S = 0.01
"""A limit that is this near counts as reached, so that rounding never switches a device."""


class Tank(Model):
    commands = ("p_kw",)

    volume_m3: Magnitude
    """What it holds at the start. Below `min_m3`, it falls no further."""
    min_m3: Magnitude
    """The reserve, which is never drawn on."""
    max_m3: Positive
    """What it holds when full."""

    @model_validator(mode="after")
    def _volumes_are_ordered(self) -> Self:
        if self.min_m3 >= self.max_m3:
            raise ValueError(f"min_m3 ({self.min_m3:g}) must be below max_m3 ({self.max_m3:g})")
        if self.volume_m3 > self.max_m3:
            raise ValueError(f"volume_m3 ({self.volume_m3:g}) is above max_m3 ({self.max_m3:g})")
        return self

    @property
    def m3_per_kwh(self) -> float:
        """The volume that a kWh of electricity stands for."""
        raise NotImplementedError

    def declare_traits(self) -> Traits:
        kwh_per_m3 = 1 / self.m3_per_kwh
        return Traits(energy_state="volume_m3", kwh_per_unit=kwh_per_m3, capacity_kwh=self.max_m3 * kwh_per_m3)


T = TypeVar("T", bound=Tank)


class WaterTanks(Fleet[T]):
    """State: `volume_m3`; `tripped_until_s`, the end of the step while the protection has taken over, else 0."""

    recorded_states = ("volume_m3",)

    def __init__(self, members: Sequence[T], setting: Setting, flow: str) -> None:
        super().__init__(members, setting)
        self.min_m3, self.max_m3, self._flow = self.column("min_m3"), self.column("max_m3"), self.bank(flow)
        self.state = {"volume_m3": self.column("volume_m3"), "tripped_until_s": np.zeros(len(members), int)}

    def whole_step(self, span: Span) -> tuple[int, int]:
        """The start and the end of the step that the span is a part of."""
        start = int(span.start // self.setting.step) * self.setting.step
        return start, min(start + self.setting.step, self.setting.clock.duration)

    def flow_m3_per_h(self, span: Span) -> Array:
        """The demand or the inflow. It is even over a step, so the moment at which a limit is reached is exact."""
        return self._flow.steps(int(span.start // self.setting.step), 1)[0]

    def seconds_to_limit(self, rise_m3_per_h: Array) -> Array:
        """Until each is full or at its reserve. Infinite for a level that stands still."""
        room_m3 = np.where(rise_m3_per_h > 0, self.max_m3, self.min_m3) - self.state["volume_m3"]
        return np.divide(room_m3 * HOUR, rise_m3_per_h, out=self.zeros + np.inf, where=rise_m3_per_h != 0)

    def first_of(self, seconds: Array, span: Span) -> float:
        """The first of some moments, counted from the span's start, that lies well inside it. Else its end."""
        inside = (seconds > INSTANT_S) & (seconds < span.end - span.start - INSTANT_S)
        return span.start + float(seconds[inside].min()) if inside.any() else span.end

    def tripped(self, span: Span) -> Mask:
        return self.state["tripped_until_s"] > span.start

    def trip(self, members: Mask, span: Span) -> None:
        self.state["tripped_until_s"] = members * self.whole_step(span)[1]

    def fill(self, rise_m3_per_h: Array, span: Span) -> Array:
        """Move the levels. Returns the part of the rise, or of the fall, for which there was no room."""
        before_m3 = self.state["volume_m3"]
        free_m3 = before_m3 + rise_m3_per_h * span.hours
        self.state["volume_m3"] = np.minimum(np.maximum(free_m3, np.minimum(self.min_m3, before_m3)), self.max_m3)
        beyond_m3 = free_m3 - self.state["volume_m3"]
        rounding_m3 = np.abs(rise_m3_per_h) * (2 * INSTANT_S / HOUR) + 1e-9
        return np.where(np.abs(beyond_m3) > rounding_m3, beyond_m3 / span.hours, 0)

    def warn_of(self, amounts: Array, text: str, span: Span) -> None:
        """`text` has `{}` for the amount."""
        for i in np.flatnonzero(amounts > 0).tolist():
            self.setting.warn(self.setting.names[i], text.format(f"{amounts[i]:.4g}"), span.start)
