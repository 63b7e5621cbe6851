"""When the MPC plans, and for which parts of the network."""

from collections.abc import Mapping
from functools import partial
from statistics import median
from typing import Annotated, Literal

from pydantic import Field

from agents.islanded_mpc.costs import Weights, pay_weights
from agents.islanded_mpc.storage import plan_batteries, prediction_errors
from agents.network.limits import LimitMargins
from agents.network.plan_limits import hold_network_limits
from agents.planning.blocks import battery
from agents.planning.dispatch import Dispatch
from agents.planning.plan import Plan
from agents.planning.planned_devices import PlannedDevices
from agents.planning.stochastic import StochasticPlanner
from agents.planning.window import Window
from cosim.agent import Setpoints
from cosim.clock import HOUR
from cosim.grid import Section
from cosim.observation import Observation
from cosim.parameters import Step

_MARGINS = LimitMargins(pu=2e-5, percent=0.02)


class IslandedMpc(StochasticPlanner):
    """Runs an island: commitment, renewable caps, a band of charge, voltages, loadings and the losses of storage.

    Devices that reach the main grid follow the parent's plan, or without one are planned at least cost.
    Records `planned_exchange_kw`, and adds the KPI `soc_prediction_error`: the median distance, at the horizon's end,
    between the predicted `soc` and the exact one for the same powers. Of several batteries the worst one counts.
    """

    horizon: Step = 6 * HOUR
    """How far it plans ahead, rounded up to whole steps."""
    storage_losses: Literal["piecewise", "none"] = "piecewise"
    """`none` plans as if the batteries lost nothing."""
    segments: Annotated[int, Field(ge=1, le=1000, strict=True)] | None = None
    """Even segments for a quadratic loss, half on each side of 0, rounded up.
    Default: 4, refined around the solution until the predicted `soc` is within 2e-4."""
    weights: Weights = Weights()
    """`{renewable_per_kw2h, storage_per_kw2h, band_soc, band_per_kwh_h}`: costs beside the devices' own."""

    _errors: list[float] = []
    _islands_only: bool = False

    def make_plan(self, window: Window) -> Plan | None:
        if (found := self.optimum(window, self._dispatch)) is None:
            return None
        dispatch, plan = found
        batches = (each.batch for each in dispatch.draws if each.batch.block.plan is battery.plan)
        models = (pair for batch in batches for pair in zip(batch.names, batch.models, strict=True))
        batteries = {name: model for name, model in models if name in plan.states}
        if errors := prediction_errors(plan, batteries):
            self._errors.append(max(abs(float(error[-1])) for error in errors.values()))
        return plan

    def _dispatch(self, window: Window) -> Dispatch:
        own = partial(plan_batteries, with_losses=self.storage_losses == "piecewise", segments=self.segments)
        dispatch = Dispatch(window, self.roster(window.seen), {battery.plan: own}, with_network=True)
        pay_weights(dispatch, self.weights)
        hold_network_limits(dispatch, _MARGINS)
        return dispatch

    def roster(self, seen: Observation) -> PlannedDevices:
        """Under a parent's plan it plans only what is cut off."""
        islands_only = super().follows_parent(seen)
        if self._roster is None or (self._roster.outages, self._islands_only) != (seen.outages, islands_only):
            sections = [part for part in _sections_of(seen) if not (islands_only and part.connected)]
            self._roster, self._islands_only = PlannedDevices(seen.site, seen.outages, sections), islands_only
        return self._roster

    def follows_parent(self, seen: Observation) -> bool:
        return super().follows_parent(seen) and not self.roster(seen).sections

    def carry_out(self, plan: Plan, seen: Observation) -> Setpoints:
        """While only a part of its devices is cut off, the rest keeps to the parent's plan."""
        setpoints = super().carry_out(plan, seen)
        if not super().follows_parent(seen):
            return setpoints
        rest = [name for name in seen.site.devices if name not in plan.power_kw]
        return {**seen.from_parent.setpoints_over(seen.span, rest), **setpoints}

    def kpis(self) -> Mapping[str, float]:
        return {"soc_prediction_error": median(self._errors or [0.0])}


def _sections_of(seen: Observation) -> list[Section]:
    """Those that hold any of the agent's devices."""
    scenario = seen.site.scenario
    nodes = {scenario.devices[name].node for name in seen.site.reach}
    return [part for part in scenario.grid.sections(seen.outages) if not nodes.isdisjoint(part.nodes.tolist())]
