"""What flows from the agents to the devices, and between the devices and the grid."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from cosim.capability import Capability
from cosim.clock import Array, Indices, Mask
from cosim.fleet import Arrays, Wanted
from cosim.grid import Phasors

Inputs: TypeAlias = Mapping[str, Sequence[Any]]
"""For each port, the latest value from each simulator that is connected to it."""


class Runner(Protocol):
    ports: dict[str, Any]
    """Its latest output on each port."""


class SetpointEntry(NamedTuple):
    """One attribute of the setpoint of one device, or of a group. It holds for a part of the order's time."""

    attribute: str
    position: int | Indices
    value: float | Array
    after_s: float
    before_s: float


SCRIPT = "a script:"
"""The sender of the orders of `Simulation.command`. No agent can have this name."""


class Order(NamedTuple):
    """One agent's setpoints for one fleet. A device takes it up if it begins a step between the two times."""

    begins: int
    expires: int
    entries: Sequence[SetpointEntry]
    sender: str = ""
    prompt: bool = False
    """It takes the place of the sender's last order as it begins, and splits the step that a device is in."""
    replaced: float = math.inf
    """When a prompt order takes its place."""


class NextCall(NamedTuple):
    """The next moment at which a team with `wake_on` may act. Its fleets, and all in lockstep, run no further."""

    time: int
    fleets: frozenset[int]


def next_call(inputs: Inputs, otherwise: int, fleet: int | None = None) -> int:
    """The first of them before `otherwise`, of the teams that command this fleet, or of all."""
    for call in inputs.get("calls", ()):
        if fleet is None or fleet in call.fleets:
            otherwise = min(otherwise, call.time)
    return otherwise


class Draw(NamedTuple):
    start: float
    end: float
    kva: Phasors
    told: Wanted = {}
    """In lockstep: the setpoints that it comes from."""


class Trace(NamedTuple):
    """What a fleet draws, from the start of the grid's step at the latest."""

    fleet: int
    nodes: Indices
    draws: Sequence[Draw]
    """For each of `nodes`. Those of a node are summed, unless the grid may overrule a device or has to meter it."""
    switches: Sequence[float]
    """Moments at which the grid splits its step."""
    online: Mask | None = None
    capability: Capability | None = None


class Verdict(NamedTuple):
    """What the grid allows a fleet's devices in one part of a lockstep."""

    start: float
    end: float
    kva: Phasors
    live: Mask
    records: Arrays = {}
    """What the power flow has settled beside the power, such as a `tap`."""
