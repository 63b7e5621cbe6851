"""When the MPC plans, and for which parts of the network."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Annotated, Literal

from pydantic import Field

from agents.islanded_mpc.costs import Weights, pay_weights
from agents.islanded_mpc.lines import LineLimits
from agents.islanded_mpc.storage import Stores, prediction_errors
from agents.planning.dispatch import Dispatch
from agents.planning.plan import Plan
from agents.planning.planner import Planner
from agents.planning.window import Window
from cosim.agent import Setpoints
from cosim.clock import HOUR
from cosim.grid import Outages, Section
from cosim.observation import Observation
from cosim.parameters import Step
from cosim.scenario.scenario import Device
from cosim.site import Site


class IslandedMpc(Planner):
    """Runs an island: commitment, renewable caps, a desired band of charge, line limits and the losses of storage.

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
    """`{renewable_per_kw2h, storage_per_kw2h, band_soc, band_per_kwh_h}`: what it pays beside the devices' own costs."""

    _errors: list[float] = []
    _sections: dict[Outages, list[Section]] = {}

    def make_plan(self, window: Window) -> Plan | None:
        seen = window.seen
        sections = self._sections_of(seen.site, seen.outages)
        if super().follows_parent(seen):
            sections = [section for section in sections if not section.connected]
        stores = Stores(self.storage_losses == "piecewise", self.segments)
        dispatch = Dispatch(window, stores.block, sections)
        limits = []
        for section in sections:
            devices = _devices_in(section, seen)
            pay_weights(dispatch, section, devices, self.weights)
            if seen.site.scenario.grid.elements.branches:
                limits.append(LineLimits(dispatch, section, devices))
        stores.polish(dispatch.problem, wait_for=[lines.overloaded for lines in limits])
        if (solution := self.solve(dispatch.problem)) is None:
            return None
        plan = dispatch.plan(solution)
        if errors := prediction_errors(plan, stores.batteries):
            self._errors.append(max(abs(float(error[-1])) for error in errors.values()))
        return plan

    def follows_parent(self, seen: Observation) -> bool:
        return super().follows_parent(seen) and all(s.connected for s in self._sections_of(seen.site, seen.outages))

    def carry_out(self, plan: Plan, seen: Observation) -> Setpoints:
        """While only a part of its devices is cut off, the rest keeps to the parent's plan."""
        setpoints = super().carry_out(plan, seen)
        if not super().follows_parent(seen):
            return setpoints
        rest = [name for name in seen.site.devices if name not in plan.power_kw]
        return {**seen.from_parent.setpoints_at(seen.span.start, rest), **setpoints}

    def kpis(self) -> Mapping[str, float]:
        return {"soc_prediction_error": median(self._errors or [0.0])}

    def _sections_of(self, site: Site, outages: Outages) -> Sequence[Section]:
        """Those that hold any of its devices."""
        if outages not in self._sections:
            nodes = {site.scenario.devices[name].node for name in site.reach}
            sections = site.scenario.grid.sections(outages)
            self._sections[outages] = [section for section in sections if not nodes.isdisjoint(section.nodes.tolist())]
        return self._sections[outages]


def _devices_in(section: Section, seen: Observation) -> list[Device]:
    nodes, out = set(section.nodes.tolist()), seen.outages.devices
    return [device for name, device in seen.site.scenario.devices.items() if device.node in nodes and name not in out]
