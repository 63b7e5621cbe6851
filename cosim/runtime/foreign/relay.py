"""Wires from foreign simulators to our own fleets."""

from collections.abc import Sequence

from cosim.runtime.foreign.member import SimulatorProxy
from cosim.runtime.foreign.tape import Tape
from cosim.runtime.runners.wire_buffers import Feed, HeldValue, WireBuffer


class Relay:
    """Makes the feed of a foreign fleet for one receiver, at that one's own time."""

    def __init__(self, tape: Tape, tap: WireBuffer, prompt: Sequence[SimulatorProxy], duration: int) -> None:
        """`prompt` are the simulators whose wires have no lag, and which have therefore taken their steps so far."""
        self._tape, self._tap, self._prompt, self._duration = tape, tap, prompt, duration

    def feed(self, time: int) -> Feed:
        past, now = self._tape.play(time), self._tape.now()
        until = min([self._duration, self._tape.next_change, *(member.progress for member in self._prompt)])
        return self._tap.add([*past, HeldValue(time, until, now)], {}, {})
