"""How far the exchange with the main grid strays from the plan at the top of the hierarchy."""

import numpy as np

from cosim.results.journal import JournalTable
from cosim.results.records import Chunk
from cosim.scenario.scenario import Scenario


class PlanError:
    """The RMS, at the grid's step, of the exchange less the losses and less the plan. It takes rows as they come."""

    def __init__(self, scenario: Scenario) -> None:
        """It needs a single planner at the top, each of whose steps is a whole number of the grid's."""
        self._duration, self._grid_step = scenario.clock.duration, scenario.grid_step
        top = [seat for seat in scenario.agents.values() if seat.parent is None]
        fits = len(top) == 1 and top[0].agent.plans_the_exchange and top[0].step % self._grid_step == 0
        self._planner = top[0] if fits else None
        self._first, self._planned_kw = 0, np.empty(0)
        self._waiting_s, self._waiting_kw = np.empty(0, int), np.empty(0)
        self._squares = self._seconds = 0.0
        self._is_given_up = False

    def give_up(self) -> None:
        """A fork has another agent at the top, so the run has no such KPI."""
        self._is_given_up, self._seconds = True, 0.0

    def add(self, table: JournalTable, chunk: Chunk) -> None:
        if self._planner is None or self._is_given_up:
            return
        if table.role == "grid":
            self._waiting_s = np.append(self._waiting_s, chunk.times)
            self._waiting_kw = np.append(self._waiting_kw, chunk.columns["p_kw"] - chunk.columns["losses_kw"])
        elif table.role == "agent" and table.names[0] == self._planner.name:
            unplanned = np.full(len(chunk.times), np.nan)
            planned_kw = chunk.columns.get("planned_exchange_kw", unplanned)[chunk.times % table.step == 0]
            self._planned_kw = np.append(self._planned_kw, planned_kw)
        self._compare(self._planner.step)

    def kpis(self) -> dict[str, float]:
        return {"plan_error_kw": (self._squares / self._seconds) ** 0.5} if self._seconds else {}

    def _compare(self, plan_step: int) -> None:
        steps = self._waiting_s // plan_step - self._first
        ready = int(steps.searchsorted(len(self._planned_kw)))
        errors_kw = self._waiting_kw[:ready] - self._planned_kw[steps[:ready]]
        seconds = np.minimum(self._grid_step, self._duration - self._waiting_s[:ready]) * ~np.isnan(errors_kw)
        self._squares = float(np.cumsum([self._squares, *(np.nan_to_num(errors_kw) ** 2 * seconds)])[-1])
        self._seconds += float(seconds.sum())
        done = int(steps[ready - 1]) if ready else 0
        self._first, self._planned_kw = self._first + done, self._planned_kw[done:]
        self._waiting_s, self._waiting_kw = self._waiting_s[ready:], self._waiting_kw[ready:]
