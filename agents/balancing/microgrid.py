"""The controller of one microgrid."""

from collections.abc import Iterable, Sequence
from typing import ClassVar, Self

from agents.balancing.messages import Bid
from agents.balancing.pool import Pool
from agents.balancing.settings import BalancerSettings, MicrogridSettings
from agents.balancing.slot_targets import listed_as
from cosim.agent import Setpoints
from cosim.errors import hint
from cosim.observation import Observation
from cosim.site import Site


class MicrogridController(MicrogridSettings):
    """Reports a microgrid's flexibility to its `balancer`, and shares its power out among its devices.

    It commands batteries, cars, and PV and wind with `control: adjust`. Other devices follow the plan or their local
    rule. While its link is down it keeps to its own plan. Records `p2p_kw`, positive when received, and
    `planned_exchange_kw`. Its `market_kw` is measured at the plant: what its devices drew, less `p2p_kw`.
    """

    # Its pool, and its number there. A slot is read many times faster than a private attribute.
    __slots__ = ("_seat",)

    _pool: ClassVar[type[Pool]] = Pool

    def check(self, site: Site) -> Iterable[str]:
        scenario = site.scenario
        if site.parent is None or not isinstance(scenario.agents[site.parent].agent, BalancerSettings):
            yield "needs a `parent` of kind balancer"
            return
        if self.plan_from_forecast and self.planned_exchange_kw is not None:
            yield "has both `planned_exchange_kw` and `plan_from_forecast`; keep one"
        if not (self.planned_exchange_kw or self.plan_from_forecast or scenario.agents[site.parent].parent):
            yield f"needs `planned_exchange_kw` or `plan_from_forecast: true`, since {site.parent} follows no planner"
        stores = [name for name in site.devices if scenario.devices[name].traits.stores_electricity]
        for name, series in self.planned_soc.items():
            if not any(listed_as(store, {name: series}) for store in stores):
                yield f"planned_soc names {name!r}, which is not one of its batteries or cars.{hint(name, stores)}"
        for name in self.partners or ():
            if name not in (others := scenario.children[site.parent]):
                yield f"partners names {name!r}, which is no microgrid under {site.parent}.{hint(name, others)}"

    @classmethod
    def prepare_team(cls, members: Sequence[Self], sites: Sequence[Site]) -> None:
        for parent in dict.fromkeys(site.parent for site in sites):
            places = [index for index, site in enumerate(sites) if site.parent == parent]
            pool = cls._pool([sites[index] for index in places])
            for number, index in enumerate(places):
                object.__setattr__(members[index], "_seat", (pool, number))

    def report(self, seen: Observation) -> Bid:
        pool, number = object.__getattribute__(self, "_seat")
        return pool.bid(number, seen)

    def control(self, seen: Observation) -> Setpoints:
        pool, number = object.__getattribute__(self, "_seat")
        return pool.control(number, seen)
