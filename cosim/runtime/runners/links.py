"""An agent's link: what crosses it can be lost or late."""

from collections.abc import Mapping, Sequence
from typing import Any

from cosim.observation import Message
from cosim.runtime.runners.messages import Order, SetpointEntry
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import Measurements


class Link:
    """The sender holds what is still on its way, with the time of arrival, so the receiver needs no queue."""

    def __init__(self, name: str, on_site: bool, timeline: Timeline) -> None:
        self._name, self._on_site, self._timeline = name, on_site, timeline
        self._never_fails = not timeline.delays.concern(name)
        self._runs_out: int | None = None
        self._received: Measurements | None = None
        self.letters: dict[str, tuple[Message, ...]] = {}
        self.orders: dict[int, list[Order]] = {}

    def measurements(self, taken: Measurements) -> Measurements:
        """The newest measurements that have reached the agent. It knows those of the start in any case."""
        if self._never_fails:
            return taken
        delay = self._delay_to_devices(taken.now.time)
        if self._received is None or delay == 0:
            self._received = taken
        elif delay and (late := taken.now.late.get(self._name)) and late.time > self._received.now.time:
            self._received = Measurements(late, self._received.now)
        return self._received

    def post(self, recipient: str, content: Any, time: int) -> None:
        mine, theirs = self._timeline.delay(self._name, time), self._timeline.delay(recipient, time)
        if mine is None or theirs is None:
            return
        letter = Message(content, time, time + mine + theirs)
        if self._timeline.delay(recipient, letter.arrives) is None:
            return
        earlier = [sent for sent in self.letters.get(recipient, ()) if sent.arrives < letter.arrives]
        arrived = sum(sent.arrives <= time for sent in earlier)
        self.letters[recipient] = (*earlier[max(arrived - 1, 0) :], letter)

    def command(
        self, entries: Mapping[int, Sequence[SetpointEntry]], start: int, end: int, prompt: bool = False
    ) -> None:
        """Send the setpoints of the step from `start` to `end`. They end any that are still to arrive after them.

        Those that are late are prompt in any case, and run out as promptly unless the next ones follow at once.
        """
        if self._never_fails and not prompt:
            self.orders = {fleet: [Order(start, end, own, self._name)] for fleet, own in entries.items()}
            return
        delay = self._delay_to_devices(start)
        if self._runs_out is not None and (delay is None or start + delay > self._runs_out):
            self._send({}, start, Order(self._runs_out, self._runs_out + 1, (), self._name, True))
        if delay is not None:
            prompt = prompt or delay > 0 or self._runs_out is not None
            self._send(entries, start, Order(start + delay, end + delay, (), self._name, prompt))
        self._runs_out = end + delay if delay else None

    def _send(self, entries: Mapping[int, Sequence[SetpointEntry]], now: int, new: Order) -> None:
        """A fleet for which there are no entries gets an empty order, if it has others that this one ends."""
        orders = {}
        for fleet in dict.fromkeys([*self.orders, *entries]):
            earlier = [order for order in self.orders.get(fleet, ()) if order.expires >= now]
            if fleet in entries or any(order.entries for order in earlier):
                ended = [order._replace(expires=min(order.expires, new.begins)) for order in earlier]
                orders[fleet] = [*ended, new._replace(entries=entries.get(fleet, ()))]
            elif earlier:
                orders[fleet] = earlier
        self.orders = orders

    def _delay_to_devices(self, time: int) -> int | None:
        return 0 if self._on_site else self._timeline.delay(self._name, time)


def latest(letters: Sequence[Message], time: int) -> Message | None:
    return next((letter for letter in reversed(letters) if letter.arrives <= time), None)
