"""What a plan settles for good: its part in the steps that are carried out before the next plan is made."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from agents.optimisation.program import Priority, Solution
from agents.optimisation.terms import Terms
from agents.planning.bills.peak_reserve import peak_holders
from agents.planning.dispatch import Dispatch
from agents.planning.draws import Draws
from agents.planning.plan import Plan
from cosim.clock import Array

_FIRM = 2
"""Times the price of shed load. A decision gives way only where a member has no plan with it."""
_LESS_OR_MORE = np.array([1, 1.01])[:, None, None]
"""For a generator that departs from a decision. Where the members are evenly split, the higher output is decided."""


class Decision(NamedTuple):
    """`terms` are `scale` times what is decided, by device and step."""

    terms: Terms
    scale: Array
    kwh: Array
    """What a unit of the terms amounts to."""
    price: Array | None = None
    """For each kWh by which a member departs from it. None if it may not."""


def decisions_of(dispatch: Dispatch) -> Iterator[Decision]:
    """In an island the plant shares out what the forecast missed: batteries take it, and generators where they must.

    Batteries that hold a peak by the meter take it too. The plan on the forecast sets their power, with a reserve.
    """
    applied = dispatch.window.applied
    hours = dispatch.window.hours[:applied]
    holders = peak_holders(dispatch)
    for each in (each for each in dispatch.draws if each.batch.flexible and each not in holders):
        schedules, power_kw = each.schedules, each.power_kw[:, :applied]
        ones, cut_off = np.ones(power_kw.shape), not each.batch.section.connected
        if schedules.running is not None:
            running = each.on_all_steps(schedules.running)[:, :applied]
            yield Decision(running, ones, each.batch.trait("max_feed_kw") * hours)
            price = each.batch.trait("full_load_cost_per_kwh")
            yield Decision(power_kw, ones, hours, price if cut_off else None)
        elif schedules.share_of is not None:
            part_kw, whole_kw = (each.on_all_steps(terms)[:, :applied] for terms in schedules.share_of)
            yield Decision(part_kw, whole_kw.constant, hours)
        else:
            follows = each.batch.trait("droop_share") * cut_off == 0
            yield Decision(power_kw, ones * follows, hours)


def hold(dispatch: Dispatch, decided: Sequence[Terms | Array]) -> None:
    """Make the dispatch keep to a value for each of its decisions."""
    program = dispatch.program
    for (terms, scale, kwh, price), value in zip(decisions_of(dispatch), decided, strict=True):
        if (binds := scale > 0).any():
            off = program.variables((2, *terms.shape), where=binds)
            program.require(terms - value * scale == off[0] - off[1], binds)
            if price is None:
                program.penalise(Priority.LOAD, off, _FIRM * kwh)
            else:
                program.pay(price * _LESS_OR_MORE, off, kwh)


def caps_of(members: Sequence[Dispatch], solution: Solution) -> dict[str, Array]:
    """For each plant whose output can be adjusted, the `p_kw` that it is told, or NaN.

    Each member has curtailed as it needs, and the tightest of their caps holds the limits in all of them. An island
    needs none for that, since it curtails a surplus by itself.
    """
    caps: dict[str, Array] = {}
    for alike in zip(*(member.draws for member in members), strict=True):
        batch = alike[0].batch
        if batch.flexible and batch.section.connected and batch.traits[0].follows == "available_kw":
            told = np.array([_cap_kw(each, solution)[:, : members[0].window.applied] for each in alike])
            plants = zip(batch.names, batch.adjustable, np.fmax.reduce(told), strict=True)
            caps |= {name: row for name, adjustable, row in plants if adjustable}
    return caps


def with_caps(plan: Plan, caps: dict[str, Array]) -> Plan:
    setpoints, power_kw, exchange_kw = dict(plan.setpoints), dict(plan.power_kw), plan.exchange_kw
    for name, p_kw in caps.items():
        told = setpoints[name]["p_kw"].copy()
        told[: len(p_kw)] = np.fmax(told[: len(p_kw)], p_kw)
        setpoints[name], power_kw[name] = {**setpoints[name], "p_kw": told}, np.fmax(power_kw[name], told)
        exchange_kw = exchange_kw + (power_kw[name] - plan.power_kw[name])
    return replace(plan, setpoints=setpoints, power_kw=power_kw, exchange_kw=exchange_kw)


def _cap_kw(plants: Draws, solution: Solution) -> Array:
    power_kw = solution.values(plants.power_kw)
    return plants.setpoints(solution, power_kw).get("p_kw", np.full(power_kw.shape, np.nan))
