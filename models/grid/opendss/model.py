"""What a solver needs to know of an OpenDSS feeder, as plain data."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from cosim.clock import Array
from cosim.series.series import Series
from models.grid.opendss.engine import Command

CONSTANT_POWER = "kw=0 kvar=0 model=1 status=fixed vminpu=0.4 vlowpu=0.3 vmaxpu=3"
"""Outside 0.95 to 1.05 pu, a load of OpenDSS would turn into an impedance."""


@dataclass(frozen=True)
class Element:
    """A load, generator or PV system, whose power is set from its node."""

    name: str
    """As `load.671`."""
    p_kw: Series
    q_kvar: Series
    """What it draws by itself. 0 once it is a device."""
    is_load: bool = False
    irradiance: Series | None = None
    """Of a PV system under inverter control: what gives that power."""
    kept: str = ""
    """Properties that OpenDSS would reset with each new power."""


class ShapedSource(NamedTuple):
    """A source of voltage or current that follows a shape."""

    name: str
    level: Series
    """In per unit, or in A."""


@dataclass(frozen=True)
class Winding:
    """One with taps, which are numbered from the middle."""

    transformer: str
    number: int
    middle_pu: float
    step_pu: float

    def position(self, dss: Any) -> float:
        dss.Transformers.Name(self.transformer)
        dss.Transformers.Wdg(self.number)
        return round((dss.Transformers.Tap() - self.middle_pu) / self.step_pu, 6)

    def move(self, dss: Any, position: float) -> None:
        if self.position(dss) != position:
            dss.Transformers.Tap(self.middle_pu + position * self.step_pu)


@dataclass(frozen=True)
class Control:
    """A regulator with its winding, or the control of a capacitor, whose position counts the steps that are on."""

    name: str
    junction: int
    winding: Winding | None = None
    capacitor: str = ""

    def position(self, dss: Any) -> float:
        if self.winding:
            return self.winding.position(dss)
        dss.Capacitors.Name(self.capacitor)
        return float(np.sum(dss.Capacitors.States()))

    def move(self, dss: Any, position: float) -> None:
        if self.winding:
            self.winding.move(dss, position)
        elif self.position(dss) != position:
            dss.Capacitors.States([int(step < position) for step in range(dss.Capacitors.NumSteps())])


@dataclass(frozen=True)
class Protection:
    """A fuse, relay or recloser. Its position has a bit for each phase that is open."""

    name: str
    junction: int
    switched: str
    terminal: int

    def position(self, dss: Any) -> float:
        dss.Circuit.SetActiveElement(self.switched)
        element = dss.CktElement
        return float(sum(element.IsOpen(self.terminal, phase + 1) << phase for phase in range(element.NumPhases())))

    def move(self, dss: Any, position: float) -> None:
        kind, _, name = self.name.partition(".")
        interface = {"fuse": dss.Fuses, "relay": dss.Relays, "recloser": dss.Reclosers}[kind]
        interface.Name(name)
        interface.Reset()
        dss.Circuit.SetActiveElement(self.switched)
        for phase in range(dss.CktElement.NumPhases()):
            (dss.CktElement.Open if int(position) >> phase & 1 else dss.CktElement.Close)(self.terminal, phase + 1)


@dataclass(frozen=True)
class FeederModel:
    commands: Sequence[Command]
    places: Mapping[str, str]
    """The file and line of each element."""
    buses: Sequence[str]
    base_kv: Array
    """Of each bus, from a phase to ground."""
    angles_deg: Array
    """Of each phase and bus, in the script's own solution."""
    frequency_hz: float
    neutrals: frozenset[str]
    """The buses that have a neutral conductor of their own, the node 4."""
    in_series: Sequence[str]
    """The branches, as `line.650632`, and then what joins buses without a loading."""
    elements: Sequence[Element]
    windings: Mapping[int, Winding]
    controls: Sequence[Control]
    protection: Sequence[Protection]
    sources: Sequence[ShapedSource]
    others: Mapping[str, int]
    """What draws active power beside the `elements`, and at which junction."""
