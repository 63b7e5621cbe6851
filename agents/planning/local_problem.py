"""An agent's own optimisation problem: the built-in blocks of its devices, to which it adds prices and constraints."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from agents.optimisation.program import Solution
from agents.optimisation.solver import Solver
from agents.optimisation.terms import Terms
from agents.planning.dispatch import Dispatch
from agents.planning.draws import total_kw
from agents.planning.plan import Plan
from agents.planning.planned_devices import PlannedDevices
from agents.planning.problem import Problem, ProblemSolution, Requirement, Term
from agents.planning.resampling import at_moments, means_between
from agents.planning.trade import pay_market_after
from agents.planning.window import Window
from cosim.agent import Setpoints
from cosim.clock import Array, parse_duration
from cosim.errors import hint
from cosim.observation import Observation


class NoSolution(RuntimeError):
    """The constraints of a `LocalProblem` contradict each other, its cost has no least value, or the time ran out."""


@dataclass(frozen=True)
class LocalSolution(ProblemSolution):
    """What `LocalProblem.solve` returns."""

    cost: float
    """The devices' own costs, and all that the agent has added. Missed soft limits are not in it."""
    _solution: Solution
    _dispatch: Dispatch

    @cached_property
    def plan(self) -> Plan:
        """The solution as a `Plan`, to send to agents that follow plans."""
        return self._dispatch.plan(self._solution)

    @property
    def setpoints(self) -> Setpoints:
        """The setpoints for the step that begins, as `Agent.control` returns them."""
        seen = self._dispatch.window.seen
        return self.plan.setpoints_over(seen.span, seen.site.devices)

    def price(self, requirement: Requirement) -> float:
        """Give a constraint's dual: by how much the cost rises if its right side rises by 1, with the binaries held.

        Python turns `5 <= x` into `x >= 5`, so a plain number always counts as the right side.

        Args:
            requirement: What `require` has returned.
        """
        if not isinstance(requirement, Requirement) or requirement.rows is None:
            raise ValueError("price() takes what require() has returned before this solve")
        return float((self._solution.duals(requirement.rows) / requirement.unit).sum())


class LocalProblem(Problem):
    """An agent's own optimisation problem: a `Problem` that holds its devices, with their costs and limits.

    Energy has no price until the agent gives it one. Only what is left for after the horizon, such as the rest of a
    car's charge, costs the market's mean price. A problem can be changed and solved again within one step.

    Args:
        seen: What the agent sees.
        horizon: How far to plan: a duration such as `6h`, or seconds. It never reaches past the end of the run.
        devices: The devices to plan. Default: the agent's own. With `seen.site.reach`, those of the agents below too.

    Attributes:
        exchange_kw: What the devices draw together, with a term for each step.
    """

    def __init__(self, seen: Observation, horizon: str | int = "24h", devices: Iterable[str] | None = None) -> None:
        site, seconds = seen.site, parse_duration(horizon) if isinstance(horizon, str) else horizon
        names = set(site.devices if devices is None else devices)
        for name in names - site.scenario.devices.keys():
            raise LookupError(f"there is no device {name!r}.{hint(name, site.scenario.devices)}")
        if seconds <= 0:
            raise ValueError(f"a problem needs a horizon above 0, and not {horizon!r}")
        window = Window.ahead(seen, seconds, site.step)
        self._dispatch = dispatch = Dispatch(window, PlannedDevices(site, seen.outages, only=names), supplied=False)
        super().__init__(dispatch.program, window)
        drawn_kw = total_kw(dispatch.window, dispatch.draws)
        pay_market_after(dispatch.program, dispatch.window, drawn_kw, window.edges[-1])
        self.exchange_kw = self._on_own_steps(drawn_kw)
        self._solver = Solver()
        self._squares: list[tuple[float, Term]] = []
        self._before = len(dispatch.program.costs), dispatch.program.dearest

    @cached_property
    def power_kw(self) -> dict[str, list[Term]]:
        """By device, what it draws in each step."""
        idle = {name: [self.total([])] * len(self.steps) for name in self._dispatch.roster.idle}
        rows = ((name, each.power_kw[i]) for each in self._dispatch.draws for i, name in enumerate(each.batch.names))
        return idle | {name: self._on_own_steps(kw) for name, kw in rows}

    @cached_property
    def states(self) -> dict[str, dict[str, list[Term]]]:
        """By device and attribute, such as `soc`: a term for now, and one for the end of each step."""
        edges = self._dispatch.window.edges, self.window.edges
        return {
            name: {key: list(at_moments(terms[i], *edges)) for key, terms in each.states.items()}
            for each in self._dispatch.draws
            for i, name in enumerate(each.batch.names)
        }

    def pay_square(self, weight: float | Sequence[float] | Array, term: Term) -> None:
        """Add the cost `weight * term ** 2`.

        Args:
            weight: In money per squared unit, and not negative. For a list of terms, one number or one for each.
            term: A term, or a list of them.
        """
        terms = list(term) if isinstance(term, Sequence) or np.shape(term) else [term]
        self._squares += zip(np.broadcast_to(weight, len(terms)).tolist(), terms, strict=True)

    def forget_costs(self) -> None:
        """Take back the prices and squares that the agent has added, as for the next round of a negotiation."""
        count, self._program.dearest = self._before
        del self._program.costs[count:]
        self._program.squares, self._squares, self._costs = [], [], []

    def solve(self, time_limit_s: float = 60, gap: float = 1e-6) -> LocalSolution:
        """Find the solution of least cost. It warns of each soft limit that is missed.

        Args:
            time_limit_s: Wall-clock time, after which the best solution so far is taken.
            gap: The relative distance from the optimum at which it may stop.

        Raises:
            NoSolution: If there is none.
        """
        program = self._program
        self.hand_over()
        if self._squares:
            weights, terms = zip(*self._squares, strict=True)
            program.pay_square(np.array(weights), self.terms(terms))
            self._squares = []
        if (found := self._solver.solve(program, time_limit_s, gap)) is None:
            raise NoSolution(
                "the problem has no solution: its constraints contradict each other, its cost has no least value, or "
                "the time ran out. A slack() makes a constraint soft"
            )
        for breach in program.breaches(found):
            self.window.inputs.warn(*breach)
        return LocalSolution(self.solution(found).values, found.optimal, program.cost(found), found, self._dispatch)

    def _on_own_steps(self, power_kw: Terms) -> list[Term]:
        return list(means_between(power_kw, self._dispatch.window.edges, self.window.edges))
