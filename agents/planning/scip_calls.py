"""`problem.scip`: the calls of PySCIPOpt's `Model` that state a linear program, for blocks that are written in them."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from agents.optimisation.terms import Constraint, Terms

if TYPE_CHECKING:
    from agents.planning.problem import Problem, Requirement


class ScipCalls:
    """Each call adds to the `Problem`. Names and settings have no effect, since the planner chooses the solver."""

    def __init__(self, problem: "Problem") -> None:
        self._problem = problem

    def addVar(
        self, name: str = "", vtype: str = "C", lb: float | None = 0, ub: float | None = None, *_: object, **__: object
    ) -> Terms:
        low, high = -np.inf if lb is None else lb, np.inf if ub is None else ub
        if (kind := vtype[0].upper()) == "B":
            low, high = max(low, 0), min(high, 1)
        return self._problem.variable(low, high, whole=kind in "BI")

    def addCons(self, cons: Constraint, *_: object, **__: object) -> "Requirement":
        return self._problem.require(cons)

    def addConss(self, conss: Iterable[Constraint], *_: object, **__: object) -> list["Requirement"]:
        return [self._problem.require(each) for each in conss]

    def chgVarLb(self, var: Terms, lb: float | None) -> None:
        self._problem.confine(var, -np.inf if lb is None else lb, self._problem.bounds(var)[1])

    def chgVarUb(self, var: Terms, ub: float | None) -> None:
        self._problem.confine(var, self._problem.bounds(var)[0], np.inf if ub is None else ub)

    def fixVar(self, var: Terms, val: float) -> None:
        self._problem.confine(var, val, val)

    def addConsIndicator(self, cons: Constraint, binvar: Terms, activeone: bool = True, **_: object) -> None:
        """The constraint holds where the switch is on. The bounds of its variables say how far it may be off else."""
        ends = self._problem.bounds(cons.terms)
        for sign, limit, end in ((-1, cons.low, ends[0]), (1, cons.high, ends[1])):
            if np.isfinite(limit):
                if not np.isfinite(end):
                    raise ValueError("the variables of an indicator or SOS1 constraint need finite bounds")
                off = 1 - binvar if activeone else binvar
                self._problem.require(sign * (cons.terms - limit) <= sign * (end - limit) * off)

    def addConsSOS1(self, vars: Sequence[Terms], *_: object, **__: object) -> None:
        """At most one of the variables is not 0."""
        used = [self._problem.switch() for _ in vars]
        self._problem.require(self._problem.total(used) <= 1)
        for variable, switch in zip(vars, used, strict=True):
            self.addConsIndicator(variable == 0, switch, activeone=False)

    def infinity(self) -> float:
        return np.inf

    def setParam(self, *_: object, **__: object) -> None:
        pass

    setParams = setIntParam = setRealParam = setBoolParam = hideOutput = setParam

    def __getattr__(self, name: str) -> object:
        known = ", ".join(each for each in vars(ScipCalls) if not each.startswith("_"))
        raise AttributeError(f"problem.scip has no {name}, since a plan is a linear program. It has {known}")
