"""One run in a thread. mosaik schedules it as ever, and stand-in agents wait there for the learners."""

import copy
import math
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from queue import SimpleQueue
from typing import Any, cast

from cosim.agent import Agent, Setpoints
from cosim.clock import HOUR
from cosim.gym.onlooker import Onlooker
from cosim.observation import Observation
from cosim.results.kpis import Totals, is_summed
from cosim.results.recorder import Recorder
from cosim.results.result import Result
from cosim.scenario.scenario import Scenario
from cosim.series.wired import CARRIED
from cosim.study import Run

Decision = Callable[[Observation], Setpoints | None]
_OF_WHOLE_RUNS = ("fallbacks", "stored_change_kwh", "adjusted_cost", "capital_cost", "total_cost")


class Episode:
    """The two threads take turns, so an `Observation` can be read until the next decisions are given.

    mosaik calls one seat after another. The first to reach a step asks for the decisions of all, and the others find
    theirs when they get there.
    """

    def __init__(self, scenario: Scenario, seats: Sequence[str]) -> None:
        self._turns: SimpleQueue[Mapping[str, Observation] | Result | BaseException] = SimpleQueue()
        self._decisions: SimpleQueue[Mapping[str, Decision]] = SimpleQueue()
        self._seats, self._time, self._end = seats, 0.0, scenario.clock.duration
        self._decided: list[Mapping[str, Decision]] = []
        agents = dict(scenario.agents)
        for seat in seats:
            agents[seat] = replace(agents[seat], agent=_stand_in(cast(Agent, agents[seat].agent), self._decide))
        scenario = replace(scenario, agents=agents, baselines=())
        self._onlooker = Onlooker(scenario, seats) if len(seats) > 1 else None
        self._run = _MeteredRun(scenario)
        self._thread = threading.Thread(target=self._simulate, name="cosim episode", daemon=True)
        self._thread.start()

    def next_turn(self, decisions: Mapping[str, Decision] | None = None) -> Mapping[str, Observation] | Result:
        """Carry out the decisions, and run until the seats' next step or the end. Raises what the run raised."""
        if decisions is not None:
            self._decisions.put(decisions)
        turn = self._turns.get()
        if isinstance(turn, Result | BaseException):
            self._thread.join()
            if isinstance(turn, BaseException):
                raise turn
            self._time = self._end
        else:
            seen = turn[self._seats[0]]
            self._time = seen.span.start
            CARRIED.set(seen._measured.carried)
        return turn

    def step_kpis(self) -> dict[str, float]:
        """The KPIs of the steps that have ended since the last call. Those without a value are left out."""
        kpis = self._run.meter.take(self._time)
        return {name: value for name, value in kpis.items() if name not in _OF_WHOLE_RUNS and math.isfinite(value)}

    @property
    def final_states(self) -> Mapping[int, Mapping[str, Any]]:
        """Of each fleet at the end of the run, recorded or not."""
        return self._run.meter.final_states

    def close(self) -> None:
        """The run fails at the seats' next step, and so shuts down as after any failure."""
        self._decisions.put(dict.fromkeys(self._seats, _abandon))
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _decide(self, seen: Observation) -> Setpoints | None:
        name, number = seen.site.name, int(seen.span.start // seen.site.step)
        if self._onlooker is None:
            return self._ask({name: seen})[name](seen)
        self._onlooker.meet(seen)
        if number == len(self._decided):
            self._decided.append(self._ask(self._onlooker.observations(seen)))
        return self._decided[number][name](seen)

    def _ask(self, observations: Mapping[str, Observation]) -> Mapping[str, Decision]:
        self._turns.put(observations)
        return self._decisions.get()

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


class _Meter(Recorder):
    """Devices record a step when it begins, and the grid when it ends. Here each row counts once it has ended."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, None)
        self._open: list[tuple[int, int, str, Mapping[str, Any]]] = []
        self.final_states: dict[int, Mapping[str, Any]] = {}

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None:
        super().record(table, time, columns)
        if is_summed(described := self.tables[table].table):
            self._open.append((time, min(time + described.step, self._clock.duration), table, columns))

    def take(self, until: float) -> dict[str, float]:
        totals = Totals(self._shortfalls)
        for start, end, table, columns in sorted(self._open, key=lambda row: row[:3]):
            if end <= until:
                totals.add_step(self.tables[table].table, start, (end - start) / HOUR, columns)
        self._open = [row for row in self._open if row[1] > until]
        return totals.kpis()


class _MeteredRun(Run):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, None)
        self._recorder = self.meter = _Meter(scenario)
