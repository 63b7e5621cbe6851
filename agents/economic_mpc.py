"""Economic model predictive control (Parisio and Glielmo 2011)."""

from agents.planning.dispatch import Dispatch
from agents.planning.plan import Plan
from agents.planning.planner import Planner
from agents.planning.window import Window


class EconomicMpc(Planner):
    """Least cost: unit commitment, storage, curtailment, shifting, purchase and sale.

    It sees no voltages. Records `planned_exchange_kw`.
    """

    def make_plan(self, window: Window) -> Plan | None:
        dispatch = Dispatch(window)
        solution = self.solve(dispatch.problem)
        return dispatch.plan(solution) if solution else None
