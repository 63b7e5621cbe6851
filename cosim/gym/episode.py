"""One run in a thread. mosaik schedules it as ever, and stand-in agents wait there for the learners."""

import copy
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from queue import SimpleQueue
from typing import Any, NamedTuple, cast

from cosim.agent import Agent, Setpoints
from cosim.gym.observer import EnvObserver
from cosim.gym.step_kpis import StepMeter
from cosim.observation import Observation
from cosim.results.result import Result
from cosim.runtime.recording import RecordedWorld
from cosim.scenario.scenario import Scenario
from cosim.series.wired import CARRIED
from cosim.study import Run

Decision = Callable[[Observation], Setpoints | None]


class Move(NamedTuple):
    """A seat's next step. Both are called in the run's thread, whose core has the run's data at hand."""

    decide: Decision
    """At its beginning."""
    look: Callable[[Observation], None]
    """At its end, unless that is the end of the run."""


class Episode:
    """The two threads take turns, so an `Observation` can be read until the next moves are given.

    mosaik calls one seat after another. The first to reach a step asks for the moves of all, and the others find
    theirs when they get there.
    """

    def __init__(self, scenario: Scenario, seats: Sequence[str]) -> None:
        self._turns: SimpleQueue[dict[str, Observation] | Result | BaseException] = SimpleQueue()
        self._moves: SimpleQueue[Mapping[str, Move]] = SimpleQueue()
        self._seats, self._end, self._has_wires = seats, scenario.clock.duration, bool(scenario.wires)
        self._under_way: Mapping[str, Move] = {}
        self._decided: list[Mapping[str, Move]] = []
        self.step_kpis: dict[str, float] = {}
        """Those of the last step. Any without a value are left out."""
        agents = dict(scenario.agents)
        for seat in seats:
            agents[seat] = replace(agents[seat], agent=_stand_in(cast(Agent, agents[seat].agent), self._decide))
        scenario = replace(scenario, agents=agents, baselines=())
        self._observer = EnvObserver(scenario, seats) if len(seats) > 1 else None
        self._run = _MeteredRun(scenario)
        self._thread = threading.Thread(target=self._simulate, name="cosim episode", daemon=True)
        self._thread.start()

    def next_turn(self, moves: Mapping[str, Move] | None = None) -> Mapping[str, Observation] | Result:
        """Carry out the moves, and run until the seats' next step or the end. Raises what the run raised."""
        if moves is not None:
            self._moves.put(moves)
        turn = self._turns.get()
        if isinstance(turn, dict):
            if self._has_wires:
                CARRIED.set(turn[self._seats[0]]._measured.carried)
            return turn
        self._thread.join()
        if isinstance(turn, BaseException):
            raise turn
        self.step_kpis = self._run.meter.take(self._end)
        return turn

    @property
    def final_states(self) -> Mapping[int, Mapping[str, Any]]:
        """Of each fleet at the end of the run, recorded or not."""
        return self._run.meter.final_states

    def close(self) -> None:
        """The run fails at the seats' next step, and so shuts down as after any failure."""
        self._moves.put(dict.fromkeys(self._seats, Move(_abandon, _abandon)))
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _decide(self, seen: Observation) -> Setpoints | None:
        name = seen.site.name
        if self._observer is None:
            return self._ask({name: seen}, seen.span.start)[name].decide(seen)
        self._observer.meet(seen)
        number = int(seen.span.start // seen.site.step)
        if number == len(self._decided):
            self._decided.append(self._ask(self._observer.observations(seen), seen.span.start))
        return self._decided[number][name].decide(seen)

    def _ask(self, observations: dict[str, Observation], time: float) -> Mapping[str, Move]:
        self.step_kpis = self._run.meter.take(time)
        for name in self._under_way:
            self._under_way[name].look(observations[name])
        self._under_way = {}  # a waiting thread must not keep a dropped environment alive
        self._turns.put(observations)
        self._under_way = self._moves.get()
        return self._under_way

    def _simulate(self) -> None:
        try:
            self._turns.put(self._run.complete())
        except BaseException as error:
            self._turns.put(error)


def _abandon(seen: Observation) -> None:
    raise RuntimeError("the episode was abandoned")


def _stand_in(agent: Agent, decide: Decision) -> Agent:
    """The seat's own agent with another `control`, so that its parent still gets the reports that it expects."""

    class Learner(type(agent)):  # type: ignore[misc]
        def control(self, seen: Observation) -> Setpoints | None:
            return decide(seen)

        def kpis(self) -> Mapping[str, float]:
            return {}

    learner = copy.copy(agent)
    object.__setattr__(learner, "__class__", Learner)
    return learner


class _MeteredRun(Run):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, None, fast=scenario.fast is not False)
        self.meter = StepMeter(scenario)
        self.recorded = RecordedWorld(scenario, self.meter, self.mode)
