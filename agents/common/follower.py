"""What the agents below a planner share: following its plan, amending it, and reporting up."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from agents.common.fleet_copies import Told
from agents.common.meter_guard import Aim, MeterGuard
from agents.planning.plan import GRID, Plan, switching
from agents.planning.unsolved import plan_of
from cosim.agent import Agent, Setpoints
from cosim.billing.members import LIMITS, PREFIX
from cosim.clock import Array, Span
from cosim.grid import CONNECTION_LIMITS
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
    """An agent that follows the last plan from its parent while that lasts, and reports a `Status`.

    One that returns its setpoints through `within_limits` sets `holds_the_exchange`.
    """

    follows_plans = True

    _heard: dict[str, tuple[float, float]] = {}
    _groups: list[Group] = []
    _guards: dict[tuple[str, ...], MeterGuard] = {}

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

    def within_limits(
        self, seen: Observation, plan: Plan | None, told: Told, aim: Aim | None = None, last: Collection[str] = ()
    ) -> Setpoints:
        """The setpoints of its own devices, changed as far as the limits of their meters and the billed peak need.

        Args:
            plan: Where it switches inside the step, so do the devices that the rule leaves as it has them.
            told: What the rule wants, by device: the plan's setpoints at the start of the step, with its changes.
            aim: For a rule that moves stores by a meter, the range in which it wants the exchange.
            last: Devices that the rule has set for a reason of its own. They are moved last, and never for a peak.
        """
        site, span = seen.site, seen.span
        parts, guards = plan.parts(span) if plan else [span], self._guards_for(seen, plan, aim)
        names = dict.fromkeys(chain(site.devices, *(guard.devices for guard in guards))) if plan else ()
        planned = [plan.setpoints_at(part.start, names) if plan else {} for part in parts]
        changed = {name: own for name, own in told.items() if own != planned[0].get(name)}
        each = [own | changed for own in planned]
        for guard in guards:
            each = guard.keep(seen, plan, parts, each, aim if guard.is_billed else None, last)
        return switching(parts, each, site.devices)

    def hears(self, seen: Observation, other: str | None) -> bool:
        """Something new has come from the parent or a child within the longer of their two steps, however late."""
        if other is None or not np.isfinite(age := seen.age(other)):
            return False
        now, heard = seen.span.start, self._heard
        if other not in heard or heard[other][0] != now - age:
            heard[other] = (now - age, now)
        return now - heard[other][1] < max(seen.site.step, seen.site.scenario.agents[other].step)

    def _guards_for(self, seen: Observation, plan: Plan | None, aim: Aim | None) -> list[MeterGuard]:
        """Those of the members' meters, of others that the plan names, and of the grid connection, as far as needed."""
        site, scenario = seen.site, seen.site.scenario
        if seen.outages.grid or not site.devices:  # an island balances itself
            return []
        handed = plan.limits if plan else {}

        def is_limited(meter: str, owner: object, limits: Sequence[str]) -> bool:
            is_handed = meter in handed and any(np.isfinite(limit).any() for limit in handed[meter][:4])
            return is_handed or any(getattr(owner, name) is not None for name in limits)

        at_grid = is_limited(GRID, scenario.grid, CONNECTION_LIMITS) and not site.has_operator
        at_grid = at_grid or bool(aim and not scenario.members)
        # What passes the grid connection depends on what the other members' rules do.
        members, groups = scenario.members.values() if at_grid else site.members, list[dict[str, Sequence[str]]]()
        if any(aim or is_limited(member.meter, member, LIMITS) for member in members):
            groups.append({member.meter: member.devices for member in members})
        for meter, limits in handed.items():
            if limits.devices and not meter.startswith(PREFIX) and not set(site.devices).isdisjoint(limits.devices):
                groups.append({meter: limits.devices})
        if at_grid:
            groups.append({GRID: list(scenario.devices)})
        for meters in groups:
            if tuple(meters) not in self._guards:
                self._guards[tuple(meters)] = MeterGuard(site, meters)
        return [self._guards[tuple(meters)] for meters in groups]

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
    edges = np.union1d([span.start, span.end], plan.edges[plan.edges > span.start]).astype(float)
    steps = np.minimum(plan.edges.searchsorted(edges[:-1], "right"), len(plan.edges) - 1) - 1
    inside = edges[:-1] < span.end
    # Where the plan switches inside the span, a device that keeps its setpoint keeps the plan's course.
    planned = plan.setpoints_at(span.start, told) if inside.sum() > 1 else {}
    told = {name: setpoint for name, setpoint in told.items() if setpoint != planned.get(name)}
    powers, exchange_kw = {name: kw[steps] for name, kw in plan.power_kw.items()}, plan.exchange_kw[steps]
    for name, now_kw in power_kw.items():
        if name in told or inside.sum() == 1 or name not in powers:
            planned_kw = powers.setdefault(name, np.zeros(len(steps)))
            exchange_kw[inside] += now_kw - planned_kw[inside]
            planned_kw[inside] = now_kw

    setpoints = {name: {key: each[steps] for key, each in own.items()} for name, own in plan.setpoints.items()}
    for name, setpoint in told.items():
        own = setpoints.setdefault(name, {})
        for key in (*own, *setpoint):
            own.setdefault(key, np.full(len(steps), np.nan))[inside] = setpoint.get(key, np.nan)

    states: dict[str, dict[str, Array]] = {
        name: {key: np.interp(edges, plan.edges, values) for key, values in own.items()}
        for name, own in plan.states.items()
    }
    for name, (before, after) in soc.items():
        course, end = states.setdefault(name, {}).get("soc", np.zeros(len(edges))), inside.sum()
        within = np.interp(edges[:end], [span.start, span.end], [before, after])
        states[name]["soc"] = np.append(within, np.clip(course[end:] - course[end] + after, 0, 1))
    limits = {meter: each.at(steps) for meter, each in plan.limits.items()}
    return Plan(
        edges, exchange_kw, powers, setpoints, states, None if plan.paid_kw is None else plan.paid_kw[steps], limits
    )
