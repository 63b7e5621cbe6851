"""What every planner does around its solve: when to plan, whom to follow, and what to do when a solve fails."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator, Field, WithJsonSchema

from agents.optimisation.program import Solution
from agents.optimisation.solver import Solver
from agents.planning.bills.meter import peak_charges
from agents.planning.bills.rest_of_month import Experience
from agents.planning.blocks import block_of
from agents.planning.dispatch import Dispatch
from agents.planning.envelopes import envelopes_of, leaves_envelopes, with_capped_plants
from agents.planning.inputs import has_exact_forecasts
from agents.planning.placement_checks import doubts, outlasting_stores, unguarded_peaks
from agents.planning.plan import Plan
from agents.planning.planned_devices import PlannedDevices
from agents.planning.stored_plans import columns_of, forecasts_of
from agents.planning.unsolved import plan_of
from agents.planning.window import Window, too_many_steps
from cosim.agent import Agent, Setpoints
from cosim.clock import DAY, format_duration, parse_duration
from cosim.errors import Caution
from cosim.grid import Outages
from cosim.model import Model
from cosim.observation import Observation
from cosim.parameters import Magnitude, Share, Step
from cosim.site import Site

NEVER = 2**62


def _interval(value: Any) -> Any:
    if value is None or value == "never":
        return value and NEVER
    return parse_duration(value)


def _wall_seconds(value: Any) -> Any:
    """Unlike simulated time, this may be a fraction of a second."""
    if not isinstance(value, str):
        return value
    number, scale = (value.removesuffix("ms"), 1e-3) if value.endswith("ms") else (value.removesuffix("s"), 1)
    try:
        return float(number) * scale
    except ValueError:
        return parse_duration(value)


_TEXT = WithJsonSchema({"type": "string", "title": "duration"})


class Planner(Agent):
    """A kind overrides `make_plan`. The plan goes to its children, and its first step to its own devices."""

    plans_the_exchange = follows_plans = True

    horizon: Step = DAY
    """How far it plans ahead, rounded up to whole steps."""
    replan: Annotated[Annotated[int, Field(gt=0)] | None, BeforeValidator(_interval), _TEXT] = None
    """How often it plans, or `never` to plan once. Default: at each step. An outage always brings a new plan."""
    time_limit: Annotated[Magnitude, Field(le=1e9), BeforeValidator(_wall_seconds), _TEXT] = 60
    """Wall-clock time for one solve, such as `60s` or `500ms`."""
    gap: Share = 1e-6
    """The relative distance from the optimum at which a solve may stop. For hundreds of devices it is at least
    0.001, unless it is 0."""
    renewable_margin: Share = 0
    """The share of each PV and wind forecast that it does not count on. A surplus is easier to handle than a lack."""
    keep_plans: bool = False
    """Store each plan with its forecasts, for `result.plan` and a slider in the report."""

    __not_saved__: ClassVar[tuple[str, ...]] = ("_roster", "_solver", "_read_in")
    _plan: Plan | None = None
    _due: int = 0
    _planned_for: Outages | None = None
    _failures: int = 0
    _roster: PlannedDevices | None = None
    _solver: Solver | None = None
    _experience: Experience | None = None
    _read_in: Window | None = None
    """The window whose steps the plan that is being made has, if those are finer than the planner's."""

    def make_plan(self, window: Window) -> Plan | None:
        """A plan for the window, or None if there is none."""
        raise NotImplementedError

    def can_command(self, model: Model) -> bool:
        return block_of(model).plan is not None

    def check(self, site: Site) -> Iterable[str]:
        if mistake := too_many_steps(site, self.horizon):
            yield mistake
            return
        if self.replan not in (None, NEVER) and -(-self.replan // site.step) > -(-self.horizon // site.step):
            horizon, replan = format_duration(self.horizon), format_duration(self.replan)
            yield f"replan ({replan}) is longer than horizon ({horizon}), so each plan would run out before the next"
        yield from map(Caution, doubts(site, Planner, self.can_command))
        yield from map(Caution, outlasting_stores(site, self.horizon))
        yield from map(Caution, unguarded_peaks(site))

    def control(self, seen: Observation) -> Setpoints:
        now = seen.span.start
        if self.follows_parent(seen):
            if self.keep_plans and seen.from_parent is not self._plan:
                seen.keep_plan(columns_of(seen.from_parent), seen.from_parent.edges)
            self._plan, self._planned_for = seen.from_parent, None
        elif self.is_due(seen):
            self._replan(seen)
        if self._plan is None:
            return {}
        if self.replan == NEVER and now == self._plan.edges[-1]:
            seen.warn("its one plan has run out, and local rules take over; lengthen `horizon`")
        self.pass_on(self._plan, seen)
        return self.carry_out(self._plan, seen)

    def is_due(self, seen: Observation) -> bool:
        """Whether it is to make a new plan now, unless it follows its parent's."""
        has_news = (seen.woken and not self._failures) or seen.outages != self._planned_for
        has_news = has_news or (not self._failures and leaves_envelopes(self._plan, seen))
        return (seen.linked or self.on_site) and (seen.span.start >= self._due or has_news)

    def window(self, seen: Observation, horizon: int | None = None, replan: int | None = None) -> Window:
        """That of a plan which begins now. `horizon` and `replan`, in seconds, stand in for its own."""
        replan = replan or self.replan or seen.site.step
        window = Window.ahead(seen, horizon or self.horizon, replan, self.renewable_margin, self._plan)
        is_sensed = window.scenario.sensors.foresight and not has_exact_forecasts(window.scenario)
        if is_sensed and envelopes_of(seen):  # an envelope leaves no room for an error
            window = replace(window, senses_first_step=True)
        if not self.learns_peaks(seen.site):
            return window
        self._experience = self._experience or Experience()
        return self._experience.added_to(window, self.roster(seen), self.time_limit)

    def learns_peaks(self, site: Site) -> bool:
        """Whether it learns from past days which billed peak the rest of the month will need."""
        return bool(peak_charges(site))

    def pass_on(self, plan: Plan, seen: Observation) -> None:
        if seen.site.children:
            seen.send(plan)

    def follows_parent(self, seen: Observation) -> bool:
        """It plans for itself only when it has no plan from above for this moment."""
        plan = seen.from_parent
        return isinstance(plan, Plan) and plan.covers(seen.span.start) and not envelopes_of(seen)

    def carry_out(self, plan: Plan, seen: Observation) -> Setpoints:
        if plan.covers(seen.span.start):
            seen.record(planned_exchange_kw=plan.mean_exchange_kw(seen.span))
        return plan.setpoints_over(seen.span, seen.site.devices)

    def delegate(self, setpoints: Setpoints, seen: Observation) -> None:
        """Pass on the setpoints of a learner in its seat, as a plan of one step."""
        if seen.site.children:
            seen.send(plan_of(setpoints, seen))

    def roster(self, seen: Observation) -> PlannedDevices:
        if self._roster is None or self._roster.outages != seen.outages:
            self._roster = PlannedDevices(seen.site, seen.outages)
        return self._roster

    def solve(self, dispatch: Dispatch) -> Solution | None:
        """Solve within this planner's limits, and tell of the soft limits that the solution misses."""
        self._solver, seen = self._solver or Solver(), dispatch.window.seen
        solution = self._solver.solve(dispatch.program, self.time_limit, self.gap)
        if solution is not None:
            for breach in dispatch.program.breaches(solution):
                seen.warn(*breach)
            if not solution.optimal:
                self.note_unfinished(seen)
        return solution

    def note_unfinished(self, seen: Observation) -> None:
        seen.count("fallbacks")
        seen.warn(f"the solver did not finish (time_limit: {self.time_limit:g}s); its best plan so far is used")

    def _replan(self, seen: Observation) -> None:
        """A solve that keeps failing waits twice as long each time, up to the horizon."""
        now, step = int(seen.span.start), seen.site.step
        plan = self.make_plan(window := self.window(seen))
        self._planned_for = seen.outages
        if plan is not None:
            plan = with_capped_plants(plan, seen.site) if envelopes_of(seen) else plan
            if self.keep_plans:
                seen.keep_plan(columns_of(plan) | forecasts_of(plan, self._read_in or window), plan.edges)
            self._plan, self._due, self._failures = plan, now - now % step + (self.replan or step), 0
            return
        self._due, self._failures = now - now % step + min(step << self._failures, self.horizon), self._failures + 1
        instead = "the last plan is" if self._plan and self._plan.covers(now) else "local rules are"
        seen.count("fallbacks")
        seen.warn(f"the solver found no plan (time_limit: {self.time_limit:g}s); {instead} used")
