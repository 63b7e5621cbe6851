"""A transformer's on-load tap changer. It moves within the power flow: see `models/grid/regulation.py`."""

from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from cosim.capability import Traits
from cosim.clock import Span
from cosim.fleet import Arrays, Fleet, Setting, Wanted
from cosim.model import Model
from cosim.parameters import Context, Duration
from cosim.plant import Tap


class TapChanger(Model):
    """The on-load tap changer of one of the network's transformers.

    Local rule: it steps until the voltage at its `bus`, by default the transformer's low side, is in the band.
    A setpoint is `tap`, a position as the network numbers them. Records `tap`.
    """

    commands = ("tap",)
    role = "none"

    trafo: int | str
    """The transformer's name or index. `trafo3w:0` is one with three windings."""
    band_pu: tuple[float, float] | None = None
    """Without it, only a setpoint or the feeder's own regulator moves the tap."""
    delay: Duration = 0
    """How long the voltage must be outside the band before each step. At 0s it settles within the power flow."""

    _tap: Tap

    @field_validator("band_pu")
    @classmethod
    def _is_band(cls, band_pu: tuple[float, float] | None) -> tuple[float, float] | None:
        if band_pu and not 0.5 <= band_pu[0] < band_pu[1] <= 1.5:
            raise ValueError(f"is [{band_pu[0]:g}, {band_pu[1]:g}]; it is a lower and a higher voltage in pu, near 1")
        return band_pu

    @model_validator(mode="after")
    def _find_the_transformer(self, info: ValidationInfo) -> Self:
        if grid := Context.of(info).grid:
            self._tap = grid.find_tap(self.trafo)
            if self.band_pu and not self._tap.raising:
                Context.of(info).notes.append("has a `band_pu`, but its tap only shifts the phase angle, and so stays")
        return self

    @property
    def tap(self) -> Tap:
        return self._tap

    def declare_traits(self) -> Traits:
        return Traits(follows_voltage=True, moves_tap=True)

    @classmethod
    def fleet(cls, members: Sequence[Self], setting: Setting) -> "TapChangers":
        return TapChangers(members, setting)


class TapChangers(Fleet[TapChanger]):
    def __init__(self, members: Sequence[TapChanger], setting: Setting) -> None:
        super().__init__(members, setting)
        self.state["tap"] = np.array([member.tap.start for member in members], dtype=int)

    def decide(self, setpoint: Wanted, span: Span) -> Arrays:
        return {"p_kw": self.zeros, "tap": self.state["tap"]}

    def apply(self, point: Arrays, span: Span) -> Arrays:
        self.state["tap"] = point["tap"].astype(int)
        return {}

    def combine(self, attribute: str) -> Literal["mean", "sum", "last"]:
        return "last" if attribute == "tap" else super().combine(attribute)
