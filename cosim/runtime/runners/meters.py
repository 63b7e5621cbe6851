"""The runner that gathers the measurements, where they go to several teams of agents or over a late link."""

from collections import deque
from typing import Any

from cosim.results.journal import Journal
from cosim.runtime.runners.messages import Inputs
from cosim.scenario.delays import first_after
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import Snapshot


class MeterRunner:
    """After any step mosaik looks at every wire that someone waits on, so one from each fleet to each team is dear."""

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        self._steps = {team[0].step for team in scenario.teams}
        self._delays = delays = timeline.delays
        self._longest = {name: longest for name in scenario.agents if (longest := delays.longest(name))}
        self._taken: deque[Snapshot] = deque()
        self.ports: dict[str, Any] = {"measured": None}

    def gather(self, time: int, inputs: Inputs) -> int:
        self.ports["measured"] = self.measure(time, inputs)
        return first_after(time, self._delays.readings, min((time // step + 1) * step for step in self._steps))

    def measure(self, time: int, inputs: Inputs) -> Snapshot:
        now = snapshot(time, inputs)
        return now._replace(late=self._late(now)) if self._longest else now

    def _late(self, now: Snapshot) -> dict[str, Snapshot]:
        taken = self._taken
        taken.append(now)
        while len(taken) > 1 and taken[1].time <= now.time - max(self._longest.values()):
            taken.popleft()
        return {
            name: next((earlier for earlier in reversed(taken) if earlier.time <= now.time - delay), taken[0])
            for name in self._longest
            if (delay := self._delays.of(name, now.time))
        }


def snapshot(time: int, inputs: Inputs) -> Snapshot:
    """What the meters have gathered, or else the plant's own reports. Of a fleet's two phases, the later one counts."""
    if "measured" in inputs:
        return inputs["measured"][0]
    reports = sorted(inputs.get("report", ()), key=lambda report: report.end)
    return Snapshot(time, {report.fleet: report for report in reports}, inputs["flows"][0])
