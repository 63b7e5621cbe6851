"""The agents' links, on which measurements, setpoints and messages can be delayed or lost."""

import random
from collections.abc import Iterable, Mapping, Sequence

from cosim.messages import Mailbox, Message
from cosim.results.journal import Journal
from cosim.runtime.runners.messages import Order, SetpointEntry
from cosim.runtime.runners.router import CONTROL, NEGOTIATE, REPORT, MessageBatch, Sent, Turn
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import Measurements


class MessageLinks:
    """The links from one team's agents to other agents. They apply loss, outages and delays, and count messages."""

    def __init__(self, scenario: Scenario, team: int, timeline: Timeline, journal: Journal) -> None:
        self._team, self._delays, self._journal = team, timeline.delays, journal
        self._loss, self._max_rounds = scenario.links.loss, scenario.links.max_rounds
        self._can_fail = scenario.links_can_fail
        self._team_of = {entry.name: number for number, entries in enumerate(scenario.teams) for entry in entries}
        self._parent_of = {name: entry.parent for name, entry in scenario.agents.items()}
        self._random = {e.name: random.Random(f"{scenario.seed} {e.name}") for e in scenario.teams[team] if self._loss}
        """One stream for each sender, so that its losses do not depend on which other agents there are."""

    def transmit(self, mailboxes: Iterable[tuple[str, Mailbox]], turn: Turn) -> Sent:
        """Take the outgoing messages from the mailboxes, which are given with their agents' names."""
        time, stage, number = turn
        is_cut_off = stage == NEGOTIATE and number + 1 == self._max_rounds
        batches: dict[tuple[int, Turn], list[tuple[str, Message]]] = {}
        count = 0
        for sender, mailbox in mailboxes:
            for receivers, body in mailbox.outgoing:
                count += len(receivers)
                prompt = Message(sender, body, time, time)
                for receiver in () if is_cut_off else receivers:
                    if message := self._as_it_arrives(prompt, receiver) if self._can_fail else prompt:
                        key = self._team_of[receiver], self._readable(sender, receiver, turn)
                        batches.setdefault(key, []).append((receiver, message))
            mailbox.outgoing.clear()
        if not count:
            return Sent()
        self._journal.count("messages", count)
        if lost := count - sum(map(len, batches.values())):
            self._journal.count("messages_lost", lost)
        if is_cut_off:
            text = f"agents still negotiate after {number + 1} rounds, and their last messages are lost"
            self._journal.warn("links", f"{text}; let them stop sending, or raise `links.max_rounds`", time)
        return Sent(
            stage == NEGOTIATE, tuple(MessageBatch(turn, self._team, *key, own) for key, own in batches.items())
        )

    def _as_it_arrives(self, message: Message, receiver: str) -> Message | None:
        """None if it is lost. The links count as they are when it is sent."""
        sender, body, time, _ = message
        is_lost = self._loss and self._random[sender].random() < self._loss
        mine, theirs = self._delays.of(sender, time), self._delays.of(receiver, time)
        if is_lost or mine is None or theirs is None:
            return None
        return Message(sender, body, time, time + mine + theirs)

    def _readable(self, sender: str, receiver: str, sent: Turn) -> Turn:
        """The first turn that is certain to come after the sender's, whatever the order of the simulators."""
        time, stage, number = sent
        if stage == NEGOTIATE:
            return time, NEGOTIATE, number + 1
        if self._parent_of[receiver] == sender:
            return time, CONTROL, 0
        return sent if stage == REPORT and self._parent_of[sender] == receiver else (time + 1, NEGOTIATE, 0)


class DeviceLink:
    """The link between one agent and the plant. It delays or loses measurements and setpoints.

    Args:
        name: The agent's.
        on_site: The agent is wired to its devices, so that no event touches this link.
        timeline: The run's events.
    """

    def __init__(self, name: str, on_site: bool, timeline: Timeline) -> None:
        self._name, self._on_site, self._timeline = name, on_site, timeline
        self._never_fails = not timeline.delays.concern(name)
        self._runs_out: int | None = None
        self._received: Measurements | None = None
        self.orders: dict[int, list[Order]] = {}
        """By fleet: the setpoints that hold or are still on their way, each with its time of arrival."""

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
