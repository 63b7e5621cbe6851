"""Economic model predictive control (Parisio and Glielmo 2011)."""

from agents.network.plan_limits import hold_network_limits
from agents.planning.dispatch import Dispatch
from agents.planning.plan import Plan
from agents.planning.stochastic import StochasticPlanner
from agents.planning.window import Window


class EconomicMpc(StochasticPlanner):
    """Least cost: unit commitment, storage, curtailment, shifting, purchase and sale.

    It sees no voltages. Records `planned_exchange_kw`.
    """

    __not_saved__ = ("_last",)
    _last: Dispatch | None = None

    def make_plan(self, window: Window) -> Plan | None:
        found = self.optimum(window, self._dispatch)
        return found[1] if found else None

    def _dispatch(self, window: Window) -> Dispatch:
        roster = self.roster(window.seen)
        if not (self.scenarios == 1 and self._last and self._last.renew(window, roster)):
            self._last = Dispatch(window, roster)
            hold_network_limits(self._last, margins=None)
        return self._last
