"""The rule of a home battery's inverter: store the surplus, and cover the lack."""

from collections.abc import Iterable

import numpy as np

from agents.common.follower import Follower
from agents.common.meter_guard import Outlook
from cosim.agent import Setpoints
from cosim.clock import Array
from cosim.observation import Observation
from cosim.site import Site

_SLIGHT_KW = 1e-6


class SelfConsumption(Follower):
    """Batteries take the site's surplus and cover its lack. Other devices follow their local rules, within the limits.

    A surplus that the batteries leave goes to heat pumps, as far as tanks or the present demand take their heat.
    Under a planner all devices start from its setpoints, and the batteries move so that the site buys no more, and
    sells no more, than the plan does. Under a demand charge they keep their energy for the peak: where the plan buys,
    the site may buy up to the peak that is paid for. Several of these agents share the work by their batteries' room.
    With `members`, all this holds for each member's meter in place of the site's.
    """

    on_site = True
    reads_site_meter = holds_the_exchange = True

    _has_stores: bool = False

    def check(self, site: Site) -> Iterable[str]:
        if site.children:
            yield "has agents below it, and must be the lowest"

    def prepare(self, site: Site) -> None:
        super().prepare(site)
        traits = (site.scenario.devices[name].traits for name in site.devices)
        self._has_stores = any(each.is_store or each.is_heat_pump for each in traits)

    def control(self, seen: Observation) -> Setpoints:
        plan = self.plan(seen)
        told = plan.setpoints_at(seen.span.start, seen.site.devices) if plan else {}
        return self.within_limits(seen, plan, told, _range_kw if self._has_stores else None)


def _range_kw(meters: Outlook) -> tuple[Array, Array]:
    """The exchange within which the batteries stay at their setpoints. Where the plan does not buy, they cover losses.

    A plan that buys has a better use for what is stored. If it buys all that its peak allows, it would store more.
    """
    planned_kw, losses_kw, paid_kw = meters
    buys, is_at_peak = planned_kw > _SLIGHT_KW, paid_kw <= planned_kw + _SLIGHT_KW
    low_kw = np.where(buys, planned_kw * is_at_peak, planned_kw - losses_kw)
    return low_kw, np.where(buys, np.fmax(planned_kw, paid_kw - losses_kw), -losses_kw)
