"""The runner of agents that take steps between their regular ones."""

from cosim.clock import Span
from cosim.messages import Message
from cosim.results.journal import WOKEN, Journal
from cosim.runtime.runners.alarm import Alarm
from cosim.runtime.runners.messages import Inputs, NextCall, next_call
from cosim.runtime.runners.meters import MeterRunner
from cosim.runtime.runners.team import TeamMember, TeamRunner
from cosim.scenario.delays import first_after
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import Measurements, Snapshot


class WakingTeamRunner(TeamRunner):
    """Calls a team whose agents have `wake_on`.

    `control` is called at each moment at which one may be woken, and tells the plant the next such moment. So no
    device runs past it. The runner reads the plant's reports itself, since the meters do not know these moments.
    """

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        super().__init__(scenario, number, timeline, journal)
        self._alarms = {member.name: Alarm(member.agent_state, timeline) for member in self._members}
        self._meters = MeterRunner(scenario, number, timeline, journal)
        self._last: dict[str, Measurements] = {}
        """What each member saw at its last step."""
        splitting = (seat for seat in scenario.teams[number] if seat.splits_device_steps)
        self._fleets = frozenset(scenario.slots[name][0] for seat in splitting for name in seat.devices)
        is_late = any(timeline.delays.longest(member.name) for member in self._members)
        self._readings = timeline.delays.readings if is_late else []

    def _next_call(self, time: int, inputs: Inputs) -> int:
        looks = min(alarm.next_look(time) for alarm in self._alarms.values())
        until = first_after(time, self._readings, next_call(inputs, int(min(looks, self._regular_after(time)))))
        self.ports["calls"] = NextCall(until, self._fleets)
        return until

    def _receive(self, messages: list[tuple[str, Message]]) -> None:
        for receiver, message in messages:
            self._alarms[receiver].expect(message)
        super()._receive(messages)

    def _last_seen_by(self, member: TeamMember) -> Snapshot | None:
        return self._last[member.name].now if member.name in self._last else None

    def _measure(self, span: Span, inputs: Inputs) -> list[tuple[TeamMember, Measurements]]:
        time, due, before = int(span.start), [], self._snapshot
        self._snapshot = now = self._meters.measure(time, inputs)
        shared: dict[tuple[int, int], Measurements] = {}
        for member, alarm in zip(self._members, self._alarms.values(), strict=True):
            received = member.link.measurements(Measurements(now, now)).now
            if self._call(member, time, alarm.rings, span, received) or time % self._step == 0:
                last = self._last.get(member.name)
                earlier = last.now if last else min(before or received, received, key=lambda each: each.time)
                if not last or earlier.time < received.time:
                    key = (received.time, earlier.time)
                    self._last[member.name] = shared.setdefault(key, Measurements(received, earlier))
                member.agent_state.records[WOKEN] = float(time % self._step != 0)
                due.append((member, self._last[member.name]))
        return due
