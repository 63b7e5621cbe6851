"""Economic model predictive control (Parisio and Glielmo 2011)."""

from agents.planning.dispatch import Dispatch
from agents.planning.network import hold_network_limits
from agents.planning.plan import Plan
from agents.planning.stochastic import StochasticPlanner
from agents.planning.window import Window


class EconomicMpc(StochasticPlanner):
    """Least cost: unit commitment, storage, curtailment, shifting, purchase and sale.

    It sees no voltages. Records `planned_exchange_kw`.
    """

    def make_plan(self, window: Window) -> Plan | None:
        found = self.optimum(window, self._dispatch)
        return found[1] if found else None

    def _dispatch(self, window: Window) -> Dispatch:
        dispatch = Dispatch(window, self.roster(window.seen))
        hold_network_limits(dispatch, margins=None)
        return dispatch
