"""How late each agent's link is, and the moments that this adds to the steps of the plant."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

from cosim.scenario.scenario import AgentEntry, Scenario
from cosim.scenario.schema import Event


class Delays:
    """Moments are kept as ranges, one for each stretch of an agent's steps with the same delay."""

    def __init__(self, scenario: Scenario) -> None:
        self._duration = scenario.clock.duration
        self._events: dict[str, list[Event]] = {}
        for event in scenario.events:
            if event.agent is not None:
                self._events.setdefault(event.agent, []).append(event)
        self.readings: list[range] = []
        """When measurements are taken that reach an agent just as its step begins."""
        self.orders: dict[int, list[range]] = {}
        """By fleet: when setpoints leave over a late link, and when they arrive or run out."""
        for name in self._events:
            if not scenario.agents[name].agent.on_site:
                self._add_moments(scenario.agents[name], scenario)

    def of(self, agent: str, time: int) -> int | None:
        """Seconds that an agent's link adds to whatever crosses it. None while it is down."""
        total = 0
        for event in self._events.get(agent, ()):
            if event.at <= time < event.until:
                if event.delay is None:
                    return None
                total += event.delay
        return total

    def concern(self, agent: str) -> bool:
        return agent in self._events

    def longest(self, agent: str) -> int:
        return sum(event.delay or 0 for event in self._events.get(agent, ()))

    def _add_moments(self, seat: AgentEntry, scenario: Scenario) -> None:
        own, step = self._events[seat.name], seat.step
        edges = sorted({min(max(moment, 0), self._duration) for event in own for moment in (event.at, event.until)})
        for start, end in pairwise(edges):
            first = -(-start // step) * step
            if first < end and (delay := self.of(seat.name, start)):
                self.readings.append(range(first - delay, end - delay, step))
                sent_and_arrived = [range(first + lag, end + step + lag, step) for lag in (0, delay)]
                for fleet in {scenario.slots[device][0] for device in seat.devices}:
                    self.orders.setdefault(fleet, []).extend(sent_and_arrived)


def woken_by_late_plans(seats: Mapping[str, AgentEntry], events: Sequence[Event]) -> dict[str, AgentEntry]:
    """The seats, with `plan` among the events that wake an agent which follows plans.

    That is where a plan may come between its steps: over a late link, or from an agent with steps of another length.
    A plan that comes on time splits no device's step, as it would not if the planner commanded the device itself.
    """
    late = {event.agent for event in events if event.delay}

    def is_behind(name: str | None) -> bool:
        return name is not None and (name in late or is_behind(seats[name].parent))

    def may_be_woken(name: str | None) -> bool:
        return name is not None and (bool(seats[name].wake_on) or may_be_woken(seats[name].parent))

    def is_out_of_step(seat: AgentEntry) -> bool:
        above = [seat]
        while above[-1].parent is not None:
            above.append(seats[above[-1].parent])
        has_planner = any(each.agent.plans_the_exchange for each in above[1:])
        return (
            has_planner
            and (seat.agent.holds_the_exchange or seat.agent.plans_the_exchange)
            and any(each.step % seat.step for each in above)
        )

    return {
        name: replace(seat, wake_on=[*seat.wake_on, "plan"], splits_device_steps=is_behind(name) or may_be_woken(name))
        if seat.agent.follows_plans and seat.parent and (is_behind(name) or is_out_of_step(seat))
        else seat
        for name, seat in seats.items()
    }


def first_after(time: int, moments: Iterable[range], otherwise: int) -> int:
    """The first of the moments that lies after `time` and before `otherwise`."""
    for each in moments:
        for moment in each[max((time - each.start) // each.step + 1, 0) :][:1]:
            otherwise = min(otherwise, moment)
    return otherwise
