"""The values on the runners' ports: setpoints to the devices, their powers to the grid, and the grid's answers.

Messages between agents are in `cosim.messages`.
"""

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
    """What steps a group of components. Each of its phases is a method that takes the time and the `Inputs`."""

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
    """The earliest `NextCall` before `otherwise`, among the teams that command `fleet`, or among all teams."""
    for call in inputs.get("calls", ()):
        if fleet is None or fleet in call.fleets:
            otherwise = min(otherwise, call.time)
    return otherwise


class Draw(NamedTuple):
    """A fleet's complex power in kVA between two times, in seconds from the start of the run."""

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
