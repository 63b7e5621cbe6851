"""The controller of one microgrid."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, WithJsonSchema

from agents.balancing.messages import Bid
from agents.balancing.pool import Pool
from agents.balancing.slot_targets import listed_as
from cosim.agent import Agent, Setpoints
from cosim.errors import hint
from cosim.observation import Observation
from cosim.parameters import Magnitude, Name, Positive
from cosim.series.series import ZERO, Series, ShareSeries
from cosim.site import Site
from models.battery import Battery


def _with_costs(partners: Any) -> Any:
    names = [partners] if isinstance(partners, str) else partners
    return dict.fromkeys(map(str, names), 1.0) if isinstance(names, list) else partners


_PARTNERS = WithJsonSchema({"anyOf": [{"type": "array"}, {"type": "object"}], "title": "list or mapping"})


class MicrogridController(Agent):
    """Reports a microgrid's flexibility to its `balancer`, and shares its power out among its devices.

    It commands batteries, cars, and PV and wind with `control: adjust`. Other devices follow the plan or their local
    rule. While its link is down it keeps to its own plan. Records `market_kw` and `p2p_kw`, both positive when
    received, and `planned_exchange_kw`.
    """

    # Its pool, and its number there. A slot is read many times faster than a private attribute.
    __slots__ = ("_seat",)

    on_site = True

    planned_exchange_kw: Series | None = None
    """What it has bought from the market for each slot. A planner's plan takes its place."""
    plan_from_forecast: bool = False
    """In place of `planned_exchange_kw`: it has bought what its devices are forecast to draw in each slot."""
    planned_soc: dict[Name, ShareSeries] = {}
    """By device: the value that holds during a slot is the target for that slot's end. A planner's plan takes its
    place. Default: a battery's first `soc`; a car charges evenly over its stay."""
    allocation: Literal["equal", "target"] = "equal"
    """`equal`: all stores get the same power, as far as their bounds allow. `target`: all depart equally from the
    steady power that reaches their targets."""
    partners: Annotated[dict[Name, Positive] | None, BeforeValidator(_with_costs), _PARTNERS] = None
    """The microgrids that it may trade with: a list, or `{name: cost}` to prefer the cheaper. Default: all, at 1."""
    reluctance: Magnitude = 0
    """Added to the cost of each of its trades, so that others are asked first."""
    signal_kw: Series = ZERO
    """An external balancing signal: so much more to draw from the market. Its batteries' targets move with it."""

    def check(self, site: Site) -> Iterable[str]:
        from agents.balancing.balancer import Balancer

        scenario = site.scenario
        if site.parent is None or not isinstance(scenario.agents[site.parent].agent, Balancer):
            yield "needs a `parent` of kind balancer"
            return
        if self.plan_from_forecast and self.planned_exchange_kw is not None:
            yield "has both `planned_exchange_kw` and `plan_from_forecast`; keep one"
        if not (self.planned_exchange_kw or self.plan_from_forecast or scenario.agents[site.parent].parent):
            yield f"needs `planned_exchange_kw` or `plan_from_forecast: true`, since {site.parent} follows no planner"
        stores = [name for name in site.devices if isinstance(scenario.devices[name].model, Battery)]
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
            pool = Pool([sites[index] for index in places])
            for number, index in enumerate(places):
                object.__setattr__(members[index], "_seat", (pool, number))

    def report(self, seen: Observation) -> Bid:
        pool, number = object.__getattribute__(self, "_seat")
        return pool.bid(number, seen)

    def control(self, seen: Observation) -> Setpoints:
        pool, number = object.__getattribute__(self, "_seat")
        return pool.control(number, seen)
