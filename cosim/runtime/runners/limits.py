"""Warning of the limits that the plant breaches."""

from collections.abc import Sequence

import numpy as np

from cosim.billing.members import Member
from cosim.clock import Array, Clock, Span
from cosim.grid import Flow, Grid, Phasors
from cosim.results.journal import Journal
from cosim.series.varying import VaryingColumn

_BREACHES = {
    "vm_min_pu": "the voltage is {value:.4f} pu at {place}, below the limit of {limit:g} pu",
    "vm_max_pu": "the voltage is {value:.4f} pu at {place}, above the limit of {limit:g} pu",
    "max_loading_percent": "the loading is {value:.1f}% at {place}, above the limit of {limit:g}%",
}
# A planner that sits exactly on a limit misses it by its solver's tolerance.
_POWER_MARGIN_KW = 1e-3
_NO_LIMIT_KW = 1e12


class LimitMonitor:
    def __init__(self, grid: Grid, journal: Journal) -> None:
        self._grid, self._journal, self._limits = grid, journal, grid.limits

    def power_flow(self, flow: Flow, time: float, kva: Phasors) -> dict[str, float]:
        """Check one power flow, and return its extremes by the names of their KPIs."""
        for fault in flow.faults:
            self._journal.warn("grid", fault, time, 0, fault)
        if not flow.converged:
            draw_kw = float(kva.real.sum())
            own = f" and the network's own loads {flow.own_load_kw:.6g} kW" if flow.own_load_kw else ""
            text = (
                f"the power flow has no solution with the devices drawing {draw_kw:.6g} kW{own}; the network probably "
                "cannot carry that, so check the units and the buses. Voltages are NaN there, and losses are left out"
            )
            self._journal.warn("grid", text, time, abs(draw_kw), "diverged")
        for excess in self._limits.excesses(self._limits.values(flow)) if len(flow.vm_pu) else ():
            more = f", and past it at {excess.others} more" if excess.others else ""
            text = _BREACHES[excess.key].format(**excess._asdict()) + more
            self._journal.warn("grid", text, time, excess.amount, excess.key)
        return _extremes(flow)

    def exchange(self, p_kw: float, span: Span) -> None:
        for way, power_kw, limit_kw in zip(
            ("import", "export"), (p_kw, -p_kw), self._grid.trade_limits_kw(span), strict=True
        ):
            if power_kw > limit_kw + _POWER_MARGIN_KW:
                text = f"the {way} is {power_kw:.6g} kW at the grid connection, above the limit of {limit_kw:g} kW"
                self._journal.warn("grid", text, span.start, power_kw - limit_kw, way)


class FuseMonitor:
    """Warns where a member's mean power over a step of the grid is beyond its limit. Nothing trips."""

    def __init__(self, members: Sequence[Member], clock: Clock, step: int, journal: Journal) -> None:
        self._meters, self._journal = [member.meter for member in members], journal
        self._limits: dict[str, VaryingColumn] = {}
        for way in ("import", "export"):
            limits = [getattr(member, f"max_{way}_kw") for member in members]
            if any(limit is not None for limit in limits):
                self._limits[way] = VaryingColumn([_NO_LIMIT_KW if kw is None else kw for kw in limits], clock, step)

    def check(self, members_kw: Array, span: Span) -> None:
        for way, limits in self._limits.items():
            limit_kw = limits.over(span)
            excess_kw = (members_kw if way == "import" else -members_kw) - limit_kw
            if (most_kw := float(excess_kw[worst := excess_kw.argmax()])) > _POWER_MARGIN_KW:
                others = np.count_nonzero(excess_kw > _POWER_MARGIN_KW) - 1
                text = f"the {way} is {abs(members_kw[worst]):.6g} kW at {self._meters[worst]}, above its limit of "
                text += f"{limit_kw[worst]:g} kW" + (f", and past it at {others} more" if others else "")
                self._journal.warn("members", text, span.start, most_kw, way)


def _extremes(flow: Flow) -> dict[str, float]:
    if not len(flow.vm_pu):
        return {"vm_min_pu": 1.0, "vm_max_pu": 1.0, "max_loading_percent": 0.0}
    voltages_pu = flow.voltages_pu.ravel()
    extremes = {
        "vm_min_pu": np.fmin.reduce(voltages_pu),
        "vm_max_pu": np.fmax.reduce(voltages_pu),
        "max_loading_percent": np.fmax.reduce(flow.loading_percent, initial=0),
    }
    if flow.unbalance_percent is not None:
        extremes["max_unbalance_percent"] = np.fmax.reduce(flow.unbalance_percent, initial=0)
    return extremes if flow.converged else dict.fromkeys(extremes, np.nan)
