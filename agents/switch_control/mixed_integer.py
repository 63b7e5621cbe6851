"""A cone program with integer variables, on SCIP. Each cone is a set of tangents, refined where the solution lies."""

import time
from typing import Any

import numpy as np

from agents.optimisation.branch_and_cut import new_model, optimize
from agents.switch_control.program import Affine, ConeProgram, SwitchSolution, solve_on_clarabel
from cosim.clock import Array

_SPREAD = np.array([-0.6, -0.3, -0.15, -0.07, -0.03, -0.01, 0, 0.01, 0.03, 0.07, 0.15, 0.3, 0.6])
_ROUNDING = 1e-5
"""What SCIP's own tolerances leave open of the objective."""


def solve_on_scip(program: ConeProgram, time_limit_s: float, gap: float) -> SwitchSolution | None:
    """The optimum, else the best solution found in time, else None. This is outer approximation."""
    deadline = time.monotonic() + time_limit_s
    if (relaxed := solve_on_clarabel(program, time_limit_s, gap)) is None:
        return None
    model, (costs, constant) = _Model(program, gap), program.objective()
    model.add_tangents(relaxed.touching, _SPREAD)
    best, best_cost, tried = None, np.inf, set()
    while found := model.solve(max(deadline - time.monotonic(), 0), best):
        # With the integers fixed the rest is a cone program, which gives their true cost and their exact tangents.
        exact = solve_on_clarabel(program.with_integers_at(found.x), time_limit_s, gap)
        if (cost := float(costs @ (exact or found).x) + constant) < best_cost:
            best, best_cost = (exact or found).x, cost
        choice = tuple(np.round(found.x[program.integers]))
        closed = choice in tried or best_cost - model.scip.getDualbound() <= gap * abs(best_cost) + _ROUNDING
        if closed or exact is None or not found.optimal:
            return None if best is None else SwitchSolution(best, found.optimal)
        tried.add(choice)
        model.add_tangents(exact.touching, _SPREAD[5:8])
    return None if best is None else SwitchSolution(best, optimal=False)


class _Model:
    def __init__(self, program: ConeProgram, gap: float) -> None:
        import pyscipopt  # late, so that checking a scenario loads no solver

        self.scip = scip = new_model()
        self._program, self._total, integers = program, pyscipopt.quicksum, set(program.integers)
        scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.OFF)
        scip.setParams({"limits/gap": gap, "limits/absgap": _ROUNDING / 2})
        self._x = [scip.addVar(lb=None, vtype="I" if column in integers else "C") for column in range(program.size)]
        for row in self._rows(*program.zero):
            scip.addCons(row == 0)
        for row in self._rows(*program.at_most_zero):
            scip.addCons(row <= 0)
        scip.setObjective(self._total(self._rows(*program.costs)))

    def add_tangents(self, touching: Array, spread: Array) -> None:
        """t ≥ 2·a·y − a²·s holds for every a, and touches where y/s is a."""
        self.scip.freeTransform()
        for t, y, s in self._program.cones:
            centre, touching = touching[: len(t)], touching[len(t) :]
            for row in self._rows(*(y * (2 * a) - s * a**2 - t for a in centre + spread[:, None])):
                self.scip.addCons(row <= 0)

    def solve(self, time_limit_s: float, start: Array | None) -> SwitchSolution | None:
        scip = self.scip
        if start is not None:
            known = scip.createSol()
            for variable, value in zip(self._x, start.tolist(), strict=True):
                known[variable] = value
            scip.addSol(known)
        scip.setParam("limits/time", time_limit_s)
        optimize(scip)
        if not scip.getNSols():
            return None
        best = scip.getBestSol()
        return SwitchSolution(
            np.array([best[variable] for variable in self._x]), scip.getStatus() in ("optimal", "gaplimit")
        )

    def _rows(self, *blocks: Affine) -> list[Any]:
        rows = []
        for block in blocks:
            terms = [(columns.tolist(), factors.tolist()) for columns, factors in block.terms]
            for k, constant in enumerate(block.constant.tolist()):
                rows.append(self._total(f[k] * self._x[c[k]] for c, f in terms if f[k]) + constant)
        return rows
