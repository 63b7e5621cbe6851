"""SCIP, set up and run as every planner does."""

import signal
import threading
from itertools import pairwise
from typing import Any

import numpy as np

from agents.optimisation.matrices import matrix_of
from agents.optimisation.program import Program
from agents.optimisation.terms import Terms
from cosim.clock import Array

_MANY_VARIABLES = 5000
_WHEN_LARGE = {"misc/usesymmetry": 0, "constraints/linear/sepafreq": -1, "heuristics/shiftandpropagate/freq": -1}
"""Parts of SCIP whose time grows faster than the program, and is half of a large one's."""
_WHEN_SMALL = {"branching/pscost/priority": 100_000, "conflict/enable": False, "misc/usesymmetry": 0} | {
    f"separating/{cuts}/freq": -1 for cuts in ("aggregation", "cmir", "flowcover", "knapsackcover")
}
_WHEN_HARD = {"limits/stallnodes": 50, "branching/pscost/priority": 100_000, "separating/maxroundsroot": 5}
_FEW_SWITCHES = 100
"""Up to so many, plain branching and Gomory's cuts are done sooner than SCIP's other tools have started."""


def new_model() -> Any:
    import pyscipopt  # late, so that checking a scenario loads no solver

    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.setPresolve(pyscipopt.SCIP_PARAMSETTING.FAST)
    scip.setHeuristics(pyscipopt.SCIP_PARAMSETTING.FAST)
    scip.setSeparating(pyscipopt.SCIP_PARAMSETTING.FAST)
    return scip


def optimize(scip: Any) -> None:
    """SCIP catches Ctrl-C itself, since Python's own handler would wait for the end of the solve."""
    is_ours = threading.current_thread() is threading.main_thread() and callable(signal.getsignal(signal.SIGINT))
    scip.setParam("misc/catchctrlc", is_ours)
    scip.optimize()
    if scip.getStatus() == "userinterrupt":
        raise KeyboardInterrupt


def branch_and_cut(
    program: Program, objective: Array, start: Array | None, time_limit_s: float, gap: float
) -> tuple[Array | None, bool]:
    """The best solution that SCIP finds, and whether it is within `gap` of the optimum."""
    from pyscipopt import SCIP_PARAMSETTING

    scip, width, switches = new_model(), len(objective), len(program.whole)
    program, start = _with_counts(program, start)
    objective = np.pad(objective, (0, len(program.low) - width))
    variables = _stated(scip, program, matrix_of(program.rows, 0, program), objective)
    scip.setParams({"limits/gap": gap, "limits/time": min(max(time_limit_s, 0), 1e20)})
    if len(variables) > _MANY_VARIABLES:
        scip.setParams(_WHEN_LARGE)
    if program.is_hard:
        scip.setParams(_WHEN_HARD)
    elif len(variables) <= _MANY_VARIABLES and switches <= _FEW_SWITCHES:
        scip.setPresolve(SCIP_PARAMSETTING.OFF)
        scip.setHeuristics(SCIP_PARAMSETTING.OFF)
        scip.setParams(_WHEN_SMALL)
    if start is not None:
        known = scip.createSol()
        for column in np.flatnonzero(start).tolist():
            scip.setSolVal(known, variables[column], start[column])
        scip.addSol(known)
    try:
        optimize(scip)
    except Exception:  # PySCIPOpt has no class of its own for numerical trouble
        return None, False
    if not scip.getNSols():
        return None, False
    best = scip.getBestSol()
    x = np.array([scip.getSolVal(best, variable) for variable in variables[:width]])
    return x, scip.getStatus() in ("optimal", "gaplimit", "stallnodelimit")


def _with_counts(program: Program, start: Array | None) -> tuple[Program, Array | None]:
    """With a whole variable for each running total of the `counted` switches."""
    program = program.copy()
    for columns in program.counted:
        if len(columns := columns[np.isin(columns, program.whole)]):
            totals = program.variables(columns.shape, 0, np.arange(len(columns)) + 1.0)
            program.make_whole(totals)
            program.require(totals - totals.before(0) == Terms(np.zeros(len(columns)), ((columns[None], 1.0),)))
            start = start if start is None else np.append(start, start[columns].round().cumsum())
    return program, start


def _stated(scip: Any, program: Program, matrix: Any, objective: Array) -> list[Any]:
    from pyscipopt import Expr, ExprCons

    kinds = np.full(len(objective), "C")
    kinds[program.whole] = "I"
    low, high, row_low, row_high = (
        np.clip(bounds, -scip.infinity(), scip.infinity()).tolist()
        for bounds in (program.low, program.high, program.row_low, program.row_high)
    )
    variables = [scip.addVar("", *each) for each in zip(kinds.tolist(), low, high, objective.tolist(), strict=True)]
    keys = [next(iter(variable.terms)) for variable in variables]
    entries = list(zip(map(keys.__getitem__, matrix.indices.tolist()), matrix.data.tolist(), strict=True))
    for (first, last), lhs, rhs in zip(pairwise(matrix.indptr.tolist()), row_low, row_high, strict=True):
        if first < last:
            scip.addCons(ExprCons(Expr(dict(entries[first:last])), lhs, rhs))
    return variables
