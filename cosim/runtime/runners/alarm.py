"""What wakes one agent between its regular steps."""

import math
from collections.abc import Iterator

from cosim.clock import Span
from cosim.messages import Message
from cosim.observation import AgentState, Observation
from cosim.scenario.timeline import Timeline
from cosim.scenario.wakes import WakeCondition
from cosim.sensing.measurements import Measurements, Snapshot


class Alarm:
    """Its team is called at every moment at which something may have happened, and it then judges what has."""

    def __init__(self, agent_state: AgentState, timeline: Timeline) -> None:
        site, scenario = agent_state.site, agent_state.site.scenario
        seat = scenario.agents[site.name]
        self._agent_state, self._timeline, self._name, self._events = agent_state, timeline, site.name, seat.wake_on
        self._is_remote = not seat.agent.on_site
        self._watches: dict[int, list[WakeCondition]] = {}
        """By the step at which they are updated."""
        for watch in (event for event in seat.wake_on if isinstance(event, WakeCondition)):
            device = scenario.devices.get(watch.watch)
            self._watches.setdefault(device.step if device else scenario.grid_step, []).append(watch)
        self._judged: dict[int, Snapshot] = {}
        self._sides: dict[int, list[int]] = {}
        self._situation: object = None
        self._agents, self._parent, self._wakes_for = scenario.agents, site.parent, seat.wakes_for
        late = timeline.delays.concern
        senders = (*site.children, site.parent, *(site.neighbours if "message" in seat.wake_on else ()))
        self._late_senders = {
            name: scenario.agents[name].step
            for name in senders
            if name and seat.wakes_for(name) and (late(name) or late(site.name) or "plan" in seat.wake_on)
        }
        """The step of each agent whose messages wake this one and may come between its steps."""
        self._update = 0
        self._expected: set[int] = set()

    def expect(self, message: Message) -> None:
        """Book a step for a message that is delayed, or that the parent has sent between regular steps."""
        sender, _, sent, arrives = message
        is_between = sent % self._agents[sender].step or (
            "plan" in self._events and sent % self._agents[self._name].step
        )
        if self._wakes_for(sender) and (arrives > sent or (sender == self._parent and is_between)):
            self._agent_state.booked.add(arrives)

    def rings(self, span: Span, received: Snapshot) -> bool:
        """`received` are the newest measurements that have reached the agent."""
        situation = self._timeline.outages(received.time), self._timeline.delay(self._name, int(span.start)) is None
        has_changed, self._situation = situation != self._situation, situation
        crossings = [self._crosses(step, span, received, has_changed) for step in self._watches]
        return any(crossings) or span.start in self._agent_state.booked or (has_changed and "outage" in self._events)

    def next_look(self, time: int) -> float:
        """The first moment after `time` at which it may ring."""
        follows_events = self._watches or "outage" in self._events
        # A fork may have brought an event forward.
        if time >= self._update or (follows_events and self._timeline.next_event(time - 1) < self._update):
            # News of the plant takes as long as the link does.
            is_news = time >= self._update or self._timeline.next_event(time - 1) == time
            if is_news and self._is_remote and (delay := self._timeline.delay(self._name, time)):
                self._expected.add(time + delay)
            updates = [(time // step + 1) * step for step in self._watches]
            self._update = min([*updates, self._timeline.next_event(time)]) if follows_events else 2**62
        for name, step in self._late_senders.items():
            # A peer's message is known only after the second in which it was sent, so look again when it would arrive.
            if time % step == 0 and name != self._parent:
                delays = (self._timeline.delay(end, time) or 0 for end in (name, self._name))
                self._expected.add(time + sum(delays))
        for moments in (self._expected, self._agent_state.booked):
            moments -= {moment for moment in moments if moment <= time}
        postings = ((time // step + 1) * step for step in self._late_senders.values())
        return min([self._update, *self._expected, *self._agent_state.booked, *postings])

    def _crosses(self, step: int, span: Span, received: Snapshot, has_changed: bool) -> bool:
        last = self._judged.get(step)
        if last and (received.time == last.time or (received.time // step == last.time // step and not has_changed)):
            return False
        measured = Measurements(received, last or received)
        seen = Observation(self._agent_state, span, measured, self._timeline.outages(received.time), True)
        before, sides = self._sides.get(step), list(_sides(self._watches[step], seen, received.time == 0))
        self._judged[step], self._sides[step] = received, sides
        return before is not None and any(side and side != old for side, old in zip(sides, before, strict=True))


def _sides(watches: list[WakeCondition], seen: Observation, at_start: bool) -> Iterator[int]:
    """Before the first step a device has only its states, and the grid nothing."""
    for watch in watches:
        is_unknown = at_start and not (
            watch.watch in seen.site.scenario.slots and watch.attribute in seen.states(watch.watch)
        )
        yield watch.side(math.nan if is_unknown else seen.state(watch.watch, watch.attribute))
