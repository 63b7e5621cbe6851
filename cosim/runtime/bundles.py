"""Runners of one step as one simulator, since mosaik's cost grows with every simulator and connection."""

from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from cosim.results.journal import Journal
from cosim.runtime.adapter import Several
from cosim.runtime.failures import NamingFailures, build
from cosim.runtime.runners.devices import FleetRunner
from cosim.runtime.runners.grid import GridRunner
from cosim.runtime.runners.messages import Inputs
from cosim.runtime.wiring import GRID, Connection, Part, Phase
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline


def bundled(
    scenario: Scenario, timeline: Timeline, phases: list[Phase], connections: list[Connection], is_paced: bool
) -> tuple[list[Phase], list[Connection]]:
    """Wires, woken agents and foreign simulators put fleets in an order of their own, so there they stay apart."""
    if scenario.wires or scenario.hosts or any(team[0].wake_on for team in scenario.teams):
        return phases, connections
    by_step: dict[int, list[Part]] = {}
    for part in dict.fromkeys(phase.part for phase in phases if phase.part.build is FleetRunner):
        by_step.setdefault(scenario.fleets[part.number][0].step, []).append(part)
    joined: dict[Part, Part] = {}
    for first, *others in by_step.values():
        if others:
            bundle = Part(first.name, first.label, partial(Bundle, [first, *others]))
            joined |= dict.fromkeys([first, *others], bundle)

    step, is_steady = scenario.grid_step, not (is_paced or scenario.events) and timeline.next_lockstep(0) is None
    if is_steady and list(by_step) == [step] and not any(team[0].step % step for team in scenario.teams):
        plant = Part(GRID.part.name, GRID.part.label, partial(WholePlant, by_step[step]))
        joined = dict.fromkeys([GRID.part, *by_step[step]], plant)

    def moved(phase: Phase) -> Phase:
        part = joined.get(phase.part, phase.part)
        return Phase(part, GRID.method if part.name == GRID.part.name else phase.method)

    connections = [each._replace(source=moved(each.source), target=moved(each.target)) for each in connections]
    between = [each for each in dict.fromkeys(connections) if each.source != each.target]
    return list(dict.fromkeys(map(moved, phases))), between


class Bundle:
    """It calls each runner when that is due. Every port carries the values of all of them."""

    def __init__(
        self, parts: Sequence[Part], scenario: Scenario, number: int, timeline: Timeline, journal: Journal
    ) -> None:
        with ExitStack() as cleanup:
            self._runners = [(part.label, build(part, scenario, timeline, journal, cleanup)) for part in parts]
            self.close = cleanup.pop_all().close
        self._clock, self._due = scenario.clock, {method: [0] * len(parts) for method in ("declare", "settle")}
        self.ports = self._gathered()

    def declare(self, time: int, inputs: Inputs) -> int:
        return self._call("declare", time, inputs)

    def settle(self, time: int, inputs: Inputs) -> int:
        return self._call("settle", time, inputs)

    def _call(self, method: str, time: int, inputs: Inputs) -> int:
        due = self._due[method]
        for position, (label, runner) in enumerate(self._runners):
            if due[position] == time:
                with NamingFailures(label, self._clock, time):
                    due[position] = getattr(runner, method)(time, inputs)
        self.ports = self._gathered()
        return min(due)

    def _gathered(self) -> dict[str, Any]:
        return {port: Several([runner.ports[port] for _, runner in self._runners]) for port in ("report", "trace")}


class WholePlant:
    """The fleets with the grid, where all have one step and no agent looks at them inside it."""

    def __init__(
        self, fleets: Sequence[Part], scenario: Scenario, number: int, timeline: Timeline, journal: Journal
    ) -> None:
        self._grid = GridRunner(scenario, number, timeline, journal)
        self._fleets = Bundle(fleets, scenario, number, timeline, journal)
        self.close, self.ports = self._fleets.close, self._fleets.ports | self._grid.ports

    def solve(self, time: int, inputs: Inputs) -> int:
        end = self._fleets.declare(time, inputs)
        self._grid.solve(end - 1, {"trace": self._fleets.ports["trace"]})
        self.ports = self._fleets.ports | self._grid.ports
        return end
