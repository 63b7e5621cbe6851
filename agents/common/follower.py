"""What the agents below a planner share: following its plan, amending it, and reporting up."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from agents.planning.plan import Plan
from agents.planning.unsolved import plan_of
from cosim.agent import Agent, Setpoints
from cosim.clock import Array, Span
from cosim.observation import Observation
from cosim.site import Group, Site


@dataclass(frozen=True, slots=True)
class Status:
    """What goes up the hierarchy."""

    p_kw: float
    """Drawn by the sender's devices and by those that its children last reported."""
    silent: tuple[str, ...]
    """The agents below it that have stopped reporting."""


class Follower(Agent):
    """It follows the last plan from its parent while that lasts, and reports a `Status`."""

    follows_plans = True

    _heard: dict[str, tuple[float, float]] = {}
    _groups: list[Group] = []

    def prepare(self, site: Site) -> None:
        self._groups = site.groups(site.devices)

    def report(self, seen: Observation) -> Status:
        below = [report for report in seen.from_children.values() if isinstance(report, Status)]
        own_kw = sum(float(seen.state(group, "p_kw").sum()) for group in self._groups)
        silent = (*self._silent_children(seen), *(name for status in below for name in status.silent))
        return Status(own_kw + sum(status.p_kw for status in below), silent)

    def delegate(self, setpoints: Setpoints, seen: Observation) -> None:
        """Pass on the setpoints of a learner in its seat, as a plan of one step."""
        if seen.site.children:
            seen.send(plan_of(setpoints, seen))

    def plan(self, seen: Observation) -> Plan | None:
        """The last plan that arrived, if it covers this moment."""
        plan = seen.from_parent
        return plan if isinstance(plan, Plan) and plan.covers(seen.span.start) else None

    def hears(self, seen: Observation, other: str | None) -> bool:
        """Something new has come from the parent or a child within the longer of their two steps, however late."""
        if other is None or not np.isfinite(age := seen.age(other)):
            return False
        now, heard = seen.span.start, self._heard
        if other not in heard or heard[other][0] != now - age:
            heard[other] = (now - age, now)
        return now - heard[other][1] < max(seen.site.step, seen.site.scenario.agents[other].step)

    def _silent_children(self, seen: Observation) -> Iterator[str]:
        """Other kinds need not report at all, and a first report has a step's time to arrive."""
        for name in seen.site.children:
            follows = isinstance(seen.site.scenario.agents[name].agent, Follower)
            if follows and not self.hears(seen, name) and seen.span.start >= seen.site.step:
                yield name


def amended(
    plan: Plan | None,
    span: Span,
    told: Mapping[str, Mapping[str, float]],
    power_kw: Mapping[str, float],
    soc: Mapping[str, tuple[float, float]],
) -> Plan:
    """A plan that begins with `span`, and goes on as `plan` does.

    In that step the named devices have these setpoints and powers, and their `soc` moves from the first value to the
    second. What it is then off the plan stays so.
    """
    if plan is None:
        plan = Plan(np.array([span.start, span.end], dtype=float), np.zeros(1), {}, {}, {})
    edges = np.concatenate([[span.start, span.end], plan.edges[plan.edges > span.end]])
    steps = plan.edges.searchsorted(edges[:-1], "right") - 1
    powers, exchange_kw = {name: kw[steps] for name, kw in plan.power_kw.items()}, plan.exchange_kw[steps]
    for name, now_kw in power_kw.items():
        planned_kw = powers.setdefault(name, np.zeros(len(steps)))
        exchange_kw[0] += now_kw - planned_kw[0]
        planned_kw[0] = now_kw

    setpoints = {name: {key: each[steps] for key, each in own.items()} for name, own in plan.setpoints.items()}
    for name, setpoint in told.items():
        own = setpoints.setdefault(name, {})
        for key in (*own, *setpoint):
            own.setdefault(key, np.full(len(steps), np.nan))[0] = setpoint.get(key, np.nan)

    states: dict[str, dict[str, Array]] = {
        name: {key: np.interp(edges, plan.edges, values) for key, values in own.items()}
        for name, own in plan.states.items()
    }
    for name, (before, after) in soc.items():
        planned = states.setdefault(name, {}).get("soc", np.zeros(len(edges)))
        states[name]["soc"] = np.append(before, np.clip(planned[1:] - planned[1] + after, 0, 1))
    return Plan(edges, exchange_kw, powers, setpoints, states)
