"""Planning for an ensemble: a two-stage stochastic program, with the conditional value at risk as a second aim."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from agents.optimisation.program import Program
from agents.optimisation.solver import Solver
from agents.optimisation.terms import Terms
from agents.planning.bills.peak_reserve import keep_peak_reserve
from agents.planning.decisions import caps_of, decisions_of, hold, with_caps
from agents.planning.dispatch import Dispatch
from agents.planning.plan import Plan
from agents.planning.planner import Planner
from agents.planning.window import EnsembleMember, Window
from cosim.clock import HOUR, Array
from cosim.errors import Caution
from cosim.parameters import Share
from cosim.site import Site

State = Callable[[Window], Dispatch]
"""States a planner's whole program for a window."""

_WORST = 0.1
_MOST_RISK = 0.99
"""The members that are not the worst keep a little weight, so that their own plans make sense."""
_FEW_SWITCHES = 32
"""Up to so many in all members together, each is 0 or 1."""


class StochasticPlanner(Planner):
    """A planner whose program can be stated once for each member of an ensemble."""

    scenarios: Annotated[int, Field(ge=1, le=1000, strict=True)] = 1
    """So many members of an ensemble are planned at once, with the same decisions until the next plan."""
    risk: Share = 0
    """With `scenarios`: the weight of the costliest tenth of them (CVaR). The rest of the weight goes to their mean."""

    _members_solver: Solver | None = None

    def check(self, site: Site) -> Iterable[str]:
        yield from super().check(site)
        scenario = site.scenario
        has_members = any(len(members) > 1 for members in scenario.given.values())
        if self.scenarios == 1 and self.risk:
            yield Caution("has a `risk`, which only counts with `scenarios`")
        if self.scenarios > 1 and scenario.forecast.kind in ("perfect", "persistence") and not has_members:
            yield Caution(
                f"has `scenarios`, but a {scenario.forecast.kind} forecast has no ensemble: they are all alike"
            )

    def optimum(self, window: Window, state: State) -> tuple[Dispatch, Plan] | None:
        """The plan on the forecast. With `scenarios`, the members decide its first steps."""
        dispatch, caps = state(window), dict[str, Array]()
        self._read_in = dispatch.window
        if self.scenarios > 1:
            if (found := self._decide(dispatch, window, state)) is None:
                return None
            decided, caps = found
            hold(dispatch, decided)
        if (solution := self.solve(dispatch)) is None:
            return None
        plan = dispatch.plan(solution)
        return dispatch, with_caps(plan, caps) if caps else plan

    def _decide(self, expected: Dispatch, window: Window, state: State) -> tuple[list[Array], dict[str, Array]] | None:
        is_small = len(expected.program.whole) * self.scenarios <= _FEW_SWITCHES
        exact_steps = len(expected.window.hours) if is_small else expected.window.applied
        program = _MembersProgram(window.site.step / HOUR, exact_steps)
        common = [program.variables(decision.terms.shape, -np.inf) for decision in decisions_of(expected)]
        members, costs = [], []
        for number in range(self.scenarios):
            first = len(program.costs)
            members.append(
                state(replace(window, member=EnsembleMember(number, self.scenarios, program, expected.window)))
            )
            hold(members[-1], common)
            costs.append(program.costs[first:])
        keep_peak_reserve(expected, members, 1 - self.risk + self.risk / _WORST)
        if self.risk and program.costs:
            weigh_the_worst(program, costs, min(self.risk, _MOST_RISK))
        self._members_solver = self._members_solver or Solver()
        if (solution := self._members_solver.solve(program, self.time_limit, self.gap)) is None:
            return None
        if not solution.optimal:
            self.note_unfinished(window.seen)
        return [solution.values(each) for each in common], caps_of(members, solution)


def weigh_the_worst(program: Program, costs: list[list[Terms]], risk: float) -> None:
    """CVaR as Rockafellar and Uryasev state it: the least of t + mean(max(cost − t, 0)) / 0.1, over all t.

    The objective is the sum over the members, not their mean.
    """
    threshold, above = program.variables((1,), -np.inf), program.variables((len(costs),))
    for number, own in enumerate(costs):
        program.require(sum((_total(terms) for terms in own), -threshold[0]) <= above[number])
    program.costs = [terms * (1 - risk) for terms in program.costs]
    program.costs += [threshold * (risk * len(costs)), above * (risk / _WORST)]


def _total(terms: Terms) -> Terms:
    return _total(terms.sum()) if terms.shape else terms


class _MembersProgram(Program):
    """A member's later steps only put a value on the first ones, so there a switch may be anything from 0 to 1."""

    def __init__(self, step_hours: float, exact_steps: int) -> None:
        super().__init__(step_hours)
        self._exact_steps = exact_steps

    def switches(self, shape: tuple[int, ...], where: Any = None, whole: Any = True, guess: Any = np.nan) -> Terms:
        return super().switches(shape, where, whole & (np.arange(shape[-1]) < self._exact_steps), guess)
