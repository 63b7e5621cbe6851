"""One run in a thread. mosaik schedules it as ever, and a stand-in agent waits there for the learner."""

import copy
import math
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace
from queue import SimpleQueue
from typing import Any, cast

import numpy as np

from cosim.agent import Agent, Setpoints
from cosim.clock import HOUR
from cosim.observation import Observation
from cosim.results.kpis import Totals
from cosim.results.recorder import Recorder
from cosim.results.result import Result
from cosim.scenario.scenario import Scenario
from cosim.series.wired import CARRIED
from cosim.study import Run

Decision = Callable[[Observation], Setpoints | None]
_OF_WHOLE_RUNS = ("fallbacks", "stored_change_kwh", "adjusted_cost", "capital_cost", "total_cost")


class Episode:
    """The two threads take turns, so an `Observation` can be read until the next decision is given."""

    def __init__(self, scenario: Scenario, seat: str) -> None:
        self._turns: SimpleQueue[Observation | Result | BaseException] = SimpleQueue()
        self._decisions: SimpleQueue[Decision] = SimpleQueue()
        agent = cast(Agent, scenario.agents[seat].agent)
        taken = replace(scenario.agents[seat], agent=_stand_in(agent, self._wait_for_learner))
        self._run = _MeteredRun(replace(scenario, agents={**scenario.agents, seat: taken}, baselines=()))
        self._thread = threading.Thread(target=self._simulate, name="cosim episode", daemon=True)
        self._thread.start()

    def next_turn(self, decision: Decision | None = None) -> Observation | Result:
        """Carry out a decision, and run until the seat's next step or the end. Raises what the run raised."""
        if decision is not None:
            self._decisions.put(decision)
        turn = self._turns.get()
        if not isinstance(turn, Observation):
            self._thread.join()
        if isinstance(turn, BaseException):
            raise turn
        if isinstance(turn, Observation):
            CARRIED.set(turn._measured.carried)
        return turn

    def kpis_until(self, time: float) -> dict[str, float]:
        """The KPIs of the steps that have ended since the last call. Those without a value are left out."""
        return {name: value for name, value in self._run.meter.take(time).items() if math.isfinite(value)}

    def close(self) -> None:
        """The run fails at the seat's next step, and so shuts down as after any failure."""
        self._decisions.put(_abandon)
        if threading.current_thread() is not self._thread:
            self._thread.join()

    def _wait_for_learner(self, seen: Observation) -> Setpoints | None:
        self._turns.put(seen)
        return self._decisions.get()(seen)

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

    def record(self, table: str, time: int, columns: Mapping[str, Any]) -> None:
        super().record(table, time, columns)
        self._open.append((time, min(time + self.tables[table].table.step, self._clock.duration), table, columns))

    def take(self, until: float) -> dict[str, float]:
        totals = Totals(self._scenario.market.unserved_per_kwh)
        for start, end, table, columns in sorted(self._open, key=lambda row: row[:3]):
            if end <= until:
                rows = {key: np.asarray(values, float).reshape(1, -1) for key, values in columns.items()}
                totals.add(self.tables[table].table, np.array([(end - start) / HOUR]), rows)
        self._open = [row for row in self._open if row[1] > until]
        kpis = totals.kpis()
        return {name: value for name, value in kpis.items() if name not in _OF_WHOLE_RUNS}


class _MeteredRun(Run):
    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, None)
        self._recorder = self.meter = _Meter(scenario)
