"""The agent that arranges the trades between microgrids."""

from collections.abc import Iterable
from typing import Any

from agents.balancing.clearing import Clearing
from agents.balancing.settings import BalancerSettings, MicrogridSettings
from agents.network.limits import check_balanced
from agents.planning.plan import Plan
from cosim.agent import Setpoints
from cosim.observation import Observation
from cosim.site import Site


class Balancer(BalancerSettings):
    """Holds microgrids to their planned exchange from slice to slice, by trades between them within the line limits.

    Its children are of kind `microgrid_controller`, and its `step` is the slice. It passes the plan of a `parent` on
    to them. Records the sums of their `market_kw` and `planned_exchange_kw`, and `A_to_B_kw`, what
    microgrid A passes to B. Adds the KPIs `plan_deviation_kw2h` and `traded_kwh`.
    """

    _clearing: Any = None

    def check(self, site: Site) -> Iterable[str]:
        yield from check_balanced(site)
        if not site.children:
            yield f"needs microgrids: agents of kind microgrid_controller with `parent: {site.name}`"
        for name in site.children:
            if not isinstance(site.scenario.agents[name].agent, MicrogridSettings):
                yield f"has the child {name}, which is not a microgrid_controller"

    def prepare(self, site: Site) -> None:
        self._clearing = Clearing(site, self)

    def control(self, seen: Observation) -> Setpoints:
        plan = seen.from_parent if isinstance(seen.from_parent, Plan) else None
        self._clearing.clear(seen, plan)
        return plan.setpoints_at(seen.span.start, seen.site.devices) if plan else {}
