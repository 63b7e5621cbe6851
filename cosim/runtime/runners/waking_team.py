"""The runner of agents that take steps between their regular ones."""

from cosim.clock import Span
from cosim.results.journal import WOKEN, Journal
from cosim.runtime.runners.alarm import Alarm
from cosim.runtime.runners.messages import Inputs, NextCall, next_call
from cosim.runtime.runners.meters import MeterRunner
from cosim.runtime.runners.team import TeamMember, TeamRunner
from cosim.scenario.delays import first_after
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import Measurements


class WakingTeamRunner(TeamRunner):
    """`control` is called whenever a member may be woken, and tells the plant how far it may run until the next call.

    So no device has to take a step back. It reads the plant's reports itself, since the meters do not know its times.
    """

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        super().__init__(scenario, number, timeline, journal)
        self._alarms = [Alarm(member.agent_state, timeline) for member in self._members]
        self._meters = MeterRunner(scenario, number, timeline, journal)
        self._last: dict[str, Measurements] = {}
        """What each member saw at its last step."""
        self._fleets = frozenset(scenario.slots[name][0] for seat in scenario.teams[number] for name in seat.devices)
        is_late = any(timeline.delays.longest(member.name) for member in self._members)
        self._readings = timeline.delays.readings if is_late else []

    def _next_call(self, time: int, inputs: Inputs) -> int:
        looks = min(alarm.next_look(time) for alarm in self._alarms)
        until = first_after(time, self._readings, next_call(inputs, int(min(looks, self._regular_after(time)))))
        self.ports["calls"] = NextCall(until, self._fleets)
        return until

    def _observe(self, time: int, inputs: Inputs) -> None:
        for mail in (*inputs.get("down", ()), *inputs.get("up", ())):
            for member, alarm in zip(self._members, self._alarms, strict=True):
                for sender, letters in mail.get(member.name, {}).items():
                    for letter in letters:
                        alarm.expect(letter, sender)
        super()._observe(time, inputs)

    def _measure(self, span: Span, inputs: Inputs) -> list[tuple[TeamMember, Measurements]]:
        time, due = int(span.start), []
        self._snapshot = now = self._meters.measure(time, inputs)
        shared: dict[tuple[int, int], Measurements] = {}
        for member, alarm in zip(self._members, self._alarms, strict=True):
            received = member.link.measurements(Measurements(now, now)).now
            if self._call(member, time, alarm.rings, span, received) or time % self._step == 0:
                earlier = self._last[member.name].now if time else received
                if not time or earlier.time < received.time:
                    key = (received.time, earlier.time)
                    self._last[member.name] = shared.setdefault(key, Measurements(received, earlier))
                member.agent_state.records[WOKEN] = float(time % self._step != 0)
                due.append((member, self._last[member.name]))
        return due
