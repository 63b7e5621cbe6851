"""An agent's link: what crosses it can be lost or late."""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

from cosim.observation import Letter
from cosim.runtime.runners.messages import Entry, Order
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import Measurements


class Link:
    """The sender holds what is still on its way, with the time of arrival, so the receiver needs no queue."""

    def __init__(self, name: str, on_site: bool, timeline: Timeline) -> None:
        self._name, self._on_site, self._timeline = name, on_site, timeline
        self._longest_delay = timeline.longest_delay(name)
        self._never_fails = not timeline.has_link_events(name)
        self._taken: deque[Measurements] = deque()
        self._received: Measurements | None = None
        self.letters: dict[str, tuple[Letter, ...]] = {}
        self.orders: dict[int, list[Order]] = {}

    def measurements(self, taken: Measurements) -> Measurements:
        """The newest measurements that have reached the agent. It knows those of the start in any case."""
        if self._never_fails:
            return taken
        now = taken.now.time
        self._taken.append(taken)
        while len(self._taken) > 1 and self._taken[1].now.time <= now - self._longest_delay:
            self._taken.popleft()
        delay = self._delay_to_devices(now)
        if self._received is None:
            self._received = taken
        elif delay is not None:
            newest = next((m for m in reversed(self._taken) if m.now.time <= now - delay), self._received)
            self._received = max(self._received, newest, key=lambda measurements: measurements.now.time)
        return self._received

    def post(self, recipient: str, content: Any, time: int) -> None:
        mine, theirs = self._timeline.delay(self._name, time), self._timeline.delay(recipient, time)
        if mine is None or theirs is None:
            return
        letter = Letter(content, time, time + mine + theirs)
        if self._timeline.delay(recipient, letter.arrives) is None:
            return
        earlier = [sent for sent in self.letters.get(recipient, ()) if sent.arrives < letter.arrives]
        arrived = sum(sent.arrives <= time for sent in earlier)
        self.letters[recipient] = (*earlier[max(arrived - 1, 0) :], letter)

    def command(self, entries: Mapping[int, Sequence[Entry]], start: int, end: int) -> None:
        """Send the setpoints of the step from `start` to `end`. They end any that are still to arrive after them."""
        if self._never_fails:
            self.orders = {fleet: [Order(start, end, own)] for fleet, own in entries.items()}
            return
        delay = self._delay_to_devices(start)
        if delay is None:
            return
        begins = start + delay
        self.orders = {
            fleet: [order._replace(expires=min(order.expires, begins)) for order in orders if order.expires > start]
            for fleet, orders in self.orders.items()
        }
        for fleet, fleet_entries in entries.items():
            self.orders.setdefault(fleet, []).append(Order(begins, end + delay, fleet_entries))

    def _delay_to_devices(self, time: int) -> int | None:
        return 0 if self._on_site else self._timeline.delay(self._name, time)


def latest(letters: Sequence[Letter], time: int) -> Letter | None:
    return next((letter for letter in reversed(letters) if letter.arrives <= time), None)
