"""The limits of lines and transformers in a DC power flow (Gholami and Pisano, eq. 28)."""

from collections.abc import Callable

import numpy as np

from agents.islanded_mpc.area import Area
from agents.planning.dispatch import Dispatch
from agents.planning.problem import Priority, Solution, Term
from cosim.clock import Array, Indices

_MARGIN = 1e-3
_MOST_CORRECTIONS = 4


class LineLimits:
    """Soft limits on the branches of one area.

    The DC flow knows no losses, reactive power or sagging voltage. So the steps that are carried out are also put to
    the AC power flow, and a branch that it finds overloaded gets a lower limit.
    """

    def __init__(self, dispatch: Dispatch, area: Area) -> None:
        self._problem, self._area, self._corrections_left = dispatch.problem, area, _MOST_CORRECTIONS
        self._powers = [dispatch.schedules[device.name].power_kw for device in area.devices]
        bounds_kw = np.array([[self._problem.bounds(term) for term in power] for power in self._powers])
        self._middle_kw, self._half_range_kw = bounds_kw.mean(axis=2), np.diff(bounds_kw)[:, :, 0] / 2
        self._limit_kw = area.limit_kva.min(axis=0)
        self._priced = self._problem.slack(Priority.LIMIT)
        self._hold(np.flatnonzero(np.isfinite(self._limit_kw)), lambda: self._problem.slack(Priority.LIMIT))
        self._problem.refine(self._correct)

    def overloaded(self, solution: Solution) -> bool:
        """Whether the next solve has lower limits."""
        return self._correct(solution) is not None

    def _hold(self, branches: Indices, slack: Callable[[], Term]) -> None:
        """Eq. 28b, wherever the devices' ranges could break it and the plan has a say."""
        problem, area, limit_kw = self._problem, self._area, self._limit_kw[branches]
        factors = area.flow_factors[np.ix_(branches, area.device_nodes)]
        flow_kw = area.dc_flow_kw(np.zeros(len(area.devices)))[branches, None] + factors @ self._middle_kw
        swing_kw = np.abs(factors) @ self._half_range_kw
        for sign in (1, -1):
            for row, k in np.argwhere((sign * flow_kw + swing_kw > limit_kw[:, None]) & (swing_kw > 0)).tolist():
                moving = np.flatnonzero(factors[row] * self._half_range_kw[:, k])
                fixed_kw = float(flow_kw[row, k] - factors[row, moving] @ self._middle_kw[moving, k])
                flow = problem.total(float(factors[row, i]) * self._powers[i][k] for i in moving) + fixed_kw
                problem.require(sign * flow - slack() <= float(limit_kw[row]))

    def _correct(self, solution: Solution) -> Callable[[], None] | None:
        limit_kw = self._limits_by_ac_flow_kw(solution) if self._corrections_left else self._limit_kw
        lowered = np.flatnonzero(limit_kw < self._limit_kw)

        def lower() -> None:
            self._limit_kw, self._corrections_left = limit_kw, self._corrections_left - 1
            # The objective is set by now, so a new slack takes its price from one that is in it.
            self._hold(lowered, lambda: self._problem.scip.addVar(obj=self._priced.getObj()))

        return lower if len(lowered) else None

    def _limits_by_ac_flow_kw(self, solution: Solution) -> Array:
        """Lower for each branch that keeps its DC limit and is overloaded all the same."""
        applied, limit_kw = self._problem.window.applied, self._limit_kw.copy()
        for p_kw in np.array([solution.values(power[:applied]) for power in self._powers]).T:
            loading, flow_kw = self._area.ac_loading(p_kw), np.abs(self._area.dc_flow_kw(p_kw))
            over = (loading > 1) & (flow_kw < self._limit_kw * (1 + _MARGIN))
            limit_kw[over] = np.minimum(limit_kw[over], flow_kw[over] / loading[over] * (1 - _MARGIN))
        return limit_kw
