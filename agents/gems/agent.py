"""The agent: which stages run, and what it warns of."""

from collections.abc import Iterable
from typing import Literal

from pydantic import field_validator

from agents.gems.economic import Substations
from agents.gems.technical import Findings, Technical, TechnicalStage
from agents.network.limits import LimitMargins, check_margin
from agents.network.plan_limits import hold_network_limits
from agents.planning.dispatch import Dispatch
from agents.planning.plan import Plan
from agents.planning.stochastic import StochasticPlanner
from agents.planning.unsolved import unsolved_plan
from agents.planning.window import Window
from cosim.agent import Setpoints
from cosim.observation import Observation
from cosim.site import Site


class Gems(StochasticPlanner):
    """The global energy management system: an economic plan, then an AC optimal power flow for each of its steps.

    The economic stage is that of `economic_mpc`, with each transformer's rating added. With both stages it also
    holds voltages and loadings, and moves energy in time for that. The technical stage then sets taps,
    batteries, renewables, generators and curtailable loads; every other kind follows the economic plan.
    Records `planned_exchange_kw`.
    """

    stages: list[Literal["economic", "technical"]] = ["economic", "technical"]
    """Without `economic`, the technical stage starts from the devices' local rules."""
    technical: Technical = Technical()
    """`{objective, voltage_weight, desired_pu, margin_pu}`: what the technical stage aims for."""

    _substations: Substations
    _stage: TechnicalStage
    _findings: Findings = {}

    @field_validator("stages")
    @classmethod
    def _are_in_order(cls, stages: list[str]) -> list[str]:
        if stages not in (["economic"], ["technical"], ["economic", "technical"]):
            raise ValueError(f"is [{', '.join(stages)}]; it is [economic], [technical] or [economic, technical]")
        return stages

    def check(self, site: Site) -> Iterable[str]:
        yield from super().check(site)
        yield from check_margin(site.scenario.grid, self.technical.margin_pu)
        try:
            self.technical.desired_by_bus(site.scenario.grid)
        except ValueError as error:
            yield f"technical.desired_pu: {error}"

    def prepare(self, site: Site) -> None:
        super().prepare(site)
        self._substations = Substations(site.scenario)
        self._stage = TechnicalStage(site, self.technical, self.time_limit)

    def make_plan(self, window: Window) -> Plan | None:
        if "economic" in self.stages:
            if (found := self.optimum(window, self._economic_dispatch)) is None:
                return None
            dispatch, plan = found
            window = dispatch.window.with_edges(plan.edges)
        else:
            plan = unsolved_plan(window, {})
        if "technical" in self.stages and not window.site.has_operator:
            plan, self._findings = self._stage.revise(plan, window)
        return plan

    def carry_out(self, plan: Plan, seen: Observation) -> Setpoints:
        """A finding is told when its step begins, so its warning bears that time and no later plan has cured it."""
        begun = (start for start in self._findings if seen.span.start <= start < seen.span.end)
        for finding in (finding for start in begun for finding in self._findings[start]):
            if finding is None:
                instead = "the economic plan is" if "economic" in self.stages else "local rules are"
                seen.count("fallbacks")
                seen.warn(f"the optimal power flow found no solution; {instead} used")
            else:
                seen.warn(f"no setting holds {finding.text}", finding.excess)
        return super().carry_out(plan, seen)

    def _economic_dispatch(self, window: Window) -> Dispatch:
        with_network = "technical" in self.stages
        dispatch = Dispatch(window, self.roster(window.seen), with_network=with_network)
        if not window.site.has_operator:
            self._substations.hold_ratings(dispatch)
        margins = LimitMargins(self.technical.margin_pu) if with_network else None
        hold_network_limits(dispatch, margins, corrected_later=with_network)
        return dispatch
