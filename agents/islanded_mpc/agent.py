"""When the MPC plans, and for which parts of the network."""

from collections.abc import Mapping
from statistics import median
from typing import Annotated, Any, Literal

from pydantic import Field

from agents.islanded_mpc.area import Area
from agents.islanded_mpc.costs import Weights, pay_weights, schedule_with_fuel
from agents.islanded_mpc.lines import LineLimits
from agents.islanded_mpc.storage import Stores, is_stationary, prediction_errors
from agents.planning.dispatch import Dispatch
from agents.planning.plan import Plan
from agents.planning.planner import Planner
from agents.planning.problem import Problem
from agents.planning.schedule import Schedule
from agents.planning.window import DeviceView, Window
from cosim.agent import Setpoints
from cosim.clock import HOUR
from cosim.grid import Outages
from cosim.observation import Observation
from cosim.parameters import Step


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
    """`{renewable_per_kw2h, storage_per_kw2h, band_soc, band_per_kwh_h}`: costs beside the devices' own."""

    _errors: list[float] = []
    _areas: dict[Outages, list[Area]] = {}

    def make_plan(self, window: Window) -> Plan | None:
        areas, stores = self._areas_in(window.seen), Stores(self.storage_losses == "piecewise", self.segments)
        if super().follows_parent(window.seen):
            areas = [area for area in areas if not area.section.connected]

        def block(problem: Problem, device: DeviceView[Any]) -> Schedule:
            return (stores.schedule if is_stationary(device.model) else schedule_with_fuel)(problem, device)

        dispatch = Dispatch(window, block, [area.section for area in areas])
        for area in areas:
            pay_weights(dispatch, area, self.weights)
        limits = [LineLimits(dispatch, area) for area in areas if area.has_flows]
        stores.polish(dispatch.problem, wait_for=[lines.overloaded for lines in limits])
        _tune(dispatch.problem)
        if (solution := self.solve(dispatch.problem)) is None:
            return None
        plan = dispatch.plan(solution)
        if errors := prediction_errors(plan, stores.batteries):
            self._errors.append(max(abs(float(error[-1])) for error in errors.values()))
        return plan

    def follows_parent(self, seen: Observation) -> bool:
        return super().follows_parent(seen) and all(area.section.connected for area in self._areas_in(seen))

    def carry_out(self, plan: Plan, seen: Observation) -> Setpoints:
        """While only a part of its devices is cut off, the rest keeps to the parent's plan."""
        setpoints = super().carry_out(plan, seen)
        if not super().follows_parent(seen):
            return setpoints
        rest = [name for name in seen.site.devices if name not in plan.power_kw]
        return {**seen.from_parent.setpoints_at(seen.span.start, rest), **setpoints}

    def kpis(self) -> Mapping[str, float]:
        return {"soc_prediction_error": median(self._errors or [0.0])}

    def _areas_in(self, seen: Observation) -> list[Area]:
        """The sections that hold any of its devices."""
        scenario, outages = seen.site.scenario, seen.outages
        if outages not in self._areas:
            nodes = {scenario.devices[name].node for name in seen.site.reach}
            sections = [part for part in scenario.grid.sections(outages) if not nodes.isdisjoint(part.nodes.tolist())]
            self._areas = {outages: [Area(scenario, section, outages) for section in sections]}
        return self._areas[outages]


def _tune(problem: Problem) -> None:
    """These problems are small. Plain branching and Gomory's cuts solve them sooner than SCIP's other tools start."""
    from pyscipopt import SCIP_PARAMSETTING

    problem.scip.setPresolve(SCIP_PARAMSETTING.OFF)
    problem.scip.setHeuristics(SCIP_PARAMSETTING.OFF)
    problem.scip.setParams(
        {"branching/pscost/priority": 100_000, "conflict/enable": False, "misc/usesymmetry": 0}
        | {f"separating/{cuts}/freq": -1 for cuts in ("aggregation", "cmir", "flowcover", "knapsackcover")}
    )
