"""One run, which halts before each step of the learners' seats. Stand-in agents there carry out their moves."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any, cast

from cosim.agent import Agent, Setpoints
from cosim.gym.step_kpis import StepMeter
from cosim.observation import Observation
from cosim.results.result import Result
from cosim.runtime.checkpoint import RunState
from cosim.runtime.recording import Mode, RecordedWorld, check_end
from cosim.runtime.runners.messages import Inputs
from cosim.runtime.world import ScheduledPhase
from cosim.scenario.scenario import Scenario
from cosim.scenario.simulators import refuse_missing_environments
from cosim.series.wired import CARRIED

Move = Callable[[Observation], Setpoints | None]
"""A seat's `control` for its next step."""


class Episode:
    """The first seat that reaches a step halts the run for the moves of all. The others then find theirs.

    Args:
        past: The state to go on from. `next_turn` then gives the observations at which it was saved.
    """

    def __init__(self, scenario: Scenario, seats: Sequence[str], past: RunState | None = None) -> None:
        refuse_missing_environments(scenario)
        agents = dict(scenario.agents)
        for seat in seats:
            agents[seat] = replace(agents[seat], agent=_stand_in(cast(Agent, agents[seat].agent), self._decide))
        self._scenario = scenario = replace(scenario, agents=agents, baselines=())
        self._seats, self._meter = seats, StepMeter(scenario)
        self._turn_s = agents[seats[0]].step if len(seats) > 1 else 1
        """Several seats move once in each regular step, and a single one also when it is woken."""
        self._turn = -1
        self._moves: dict[int, Mapping[str, Move]] = {}
        self._seen: dict[str, Observation] = {}
        self.step_kpis: dict[str, float] = {}
        """Those of the last step. Any without a value are left out."""
        self._recorded = RecordedWorld(scenario, self._meter, Mode(fast=scenario.fast is not False))
        self._world = world = self._recorded.world
        try:
            self._recorded.resume(past) if past else self._recorded.start(is_saved=True)
        except BaseException:
            self.close()
            raise
        own = [each for p, each in world.phases.items() if p.method == "control" and {*seats} & {*p.part.components}]
        for each in own:
            each.halt = self._halts
        self._teams = [world.runners[each.phase.part] for each in own]

    def next_turn(self, moves: Mapping[str, Move] | None = None) -> Mapping[str, Observation] | Result:
        """Carry out the moves, and run until the seats' next step or the end. Raises what the run raised."""
        if moves is not None:
            self._moves = {turn: own for turn, own in self._moves.items() if turn >= self._turn - 1}
            self._moves[self._turn], self._seen = dict(moves), {}
        self._world.advance(self._scenario.clock.duration)
        self.step_kpis = self._meter.take(self._world.time)
        if self._seen:
            if self._scenario.wires:
                CARRIED.set(self._seen[self._seats[0]]._measured.carried)
            return self._seen
        self.close()
        check_end(self._scenario, self._meter)
        self._meter.summary.status = "complete"
        return Result(self._meter.summary, self._meter.recorded(), plans=self._meter.plans)

    @property
    def final_states(self) -> Mapping[int, Mapping[str, Any]]:
        """Of each fleet at the end of the run, recorded or not."""
        return {number: report.after for number, report in self._world.snapshot().fleets.items()}

    def state(self) -> RunState:
        return self._recorded.state()

    def close(self) -> None:
        self._world.close()

    def _halts(self, each: ScheduledPhase, time: int, inputs: Inputs) -> bool:
        if time // self._turn_s in self._moves:
            return False
        due = [seen for seen in self._world.observe(each, time, inputs) if seen.site.name in self._seats]
        if due and not self._seen:
            self._turn = time // self._turn_s
            self._seen = {due[0].site.name: due[0]}
            if len(self._seats) > 1:
                now = each.runner.snapshot
                each_seen = (seen for team in self._teams for seen in team.preview(now))
                others = {seen.site.name: seen for seen in each_seen}
                self._seen = {seat: others[seat] for seat in self._seats}
        return bool(due)

    def _decide(self, seen: Observation) -> Setpoints | None:
        return self._moves[int(seen.span.start) // self._turn_s][seen.site.name](seen)


def _stand_in(agent: Agent, decide: Move) -> Agent:
    """The seat's own agent with another `control`, so that its parent still gets the reports that it expects."""
    learner = copy.copy(agent)
    object.__setattr__(learner, "__class__", _learner_class(type(agent)))
    object.__setattr__(learner, "_learners_move", lambda seen: decide(seen))  # a function is not copied with the agent
    return learner


@lru_cache(maxsize=16)
def _learner_class(kind: type[Agent]) -> type[Agent]:
    class Learner(kind):  # type: ignore[misc, valid-type]
        def control(self, seen: Observation) -> Setpoints | None:
            return self._learners_move(seen)

        def kpis(self) -> Mapping[str, float]:
            return {}

    return Learner
