"""The runner that gathers the measurements once, where there are several teams of agents to hand them to."""

from typing import Any

from cosim.results.journal import Journal
from cosim.runtime.runners.messages import Inputs
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.sensing.measurements import Snapshot


class MeterRunner:
    """After any step mosaik looks at every wire that someone waits on, so one from each fleet to each team is dear."""

    def __init__(self, scenario: Scenario, number: int, timeline: Timeline, journal: Journal) -> None:
        self._steps = {team[0].step for team in scenario.teams}
        self.ports: dict[str, Any] = {"measured": None}

    def gather(self, time: int, inputs: Inputs) -> int:
        self.ports["measured"] = snapshot(time, inputs)
        return min((time // step + 1) * step for step in self._steps)


def snapshot(time: int, inputs: Inputs) -> Snapshot:
    """What the meters have gathered, or else the plant's own reports. Of a fleet's two phases, the later one counts."""
    if "measured" in inputs:
        return inputs["measured"][0]
    reports = sorted(inputs.get("report", ()), key=lambda report: report.end)
    return Snapshot(time, {report.fleet: report for report in reports}, inputs["flows"][0])
