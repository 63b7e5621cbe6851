"""The parameters of a balancer and of a microgrid controller. The code that does their work reads them from here."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, WithJsonSchema

from cosim.agent import Agent
from cosim.parameters import Magnitude, Name, Positive, Step
from cosim.series.series import ZERO, Series, ShareSeries


def _with_costs(partners: Any) -> Any:
    names = [partners] if isinstance(partners, str) else partners
    return dict.fromkeys(map(str, names), 1.0) if isinstance(names, list) else partners


_PARTNERS = WithJsonSchema({"anyOf": [{"type": "array"}, {"type": "object"}], "title": "list or mapping"})


class BalancerSettings(Agent):
    slot: Step = 900
    """The span for which exchange and storage targets are planned, counted from the start of the run."""
    method: Literal["realtime", "naive", "offline"] = "realtime"
    """`naive`: stores run steadily, and the market takes every swing. `offline`: the optimum for a slot known ahead."""
    target: Literal["loss_aware", "planned_energy"] = "loss_aware"
    """`planned_energy` is the paper's rule, which finds losses and forecast errors at the end of the slot.
    `loss_aware` spreads them over it."""
    prefer_near: bool = False
    """Add to the cost of each trade the number of lines that it crosses."""


class MicrogridSettings(Agent):
    on_site = True
    trades = True
    # One controller reads the sensors for its whole pool, each microgrid's for that microgrid alone.
    reads_site_meter = True

    planned_exchange_kw: Series | None = None
    """What it has bought from the market for each slot. A planner's plan takes its place."""
    plan_from_forecast: bool = False
    """In place of `planned_exchange_kw`: it has bought what its devices are forecast to draw in each slot."""
    planned_soc: dict[Name, ShareSeries] = {}
    """By device: the value that holds during a slot is the target for that slot's end. A planner's plan takes its
    place. Default: a battery's first `soc`; a car charges evenly over its stay."""
    allocation: Literal["equal", "target", "flexibility"] = "equal"
    """`equal`: all stores get the same power, as far as their bounds allow. `target`: all depart equally from the
    steady power that reaches their targets. `flexibility`: so that their bounds in the next slice are the widest."""
    partners: Annotated[dict[Name, Positive] | None, BeforeValidator(_with_costs), _PARTNERS] = None
    """The microgrids that it may trade with: a list, or `{name: cost}` to prefer the cheaper. Default: all, at 1."""
    reluctance: Magnitude = 0
    """Added to the cost of each of its trades, so that others are asked first."""
    signal_kw: Series = ZERO
    """An external balancing signal: so much more to draw from the market. Its batteries' targets move with it."""
