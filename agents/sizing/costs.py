"""The parts of `total_cost` that a planner does not pay, or pays by rank and not by price."""

from collections.abc import Iterable
from functools import partial
from itertools import pairwise

import numpy as np

from agents.optimisation.program import Program
from agents.optimisation.terms import Terms, total
from agents.planning.batch import BatchView
from agents.planning.dispatch import Dispatch
from agents.planning.window import Window
from agents.sizing.variables import SizeVariables
from cosim.billing.capital import YEAR_H, annuity_factor
from cosim.clock import HOUR, Array
from cosim.results.kpis import island_price_per_kwh
from cosim.scenario.scenario import Scenario
from cosim.scenario.timeline import Timeline
from cosim.series.local_time import months_of


def pay_for_unserved_load(dispatch: Dispatch) -> tuple[Terms, Terms]:
    """Shed load wherever serving it costs more than its price. Returns the kWh that are unserved, and imported."""
    program, window, scenario = dispatch.program, dispatch.window, dispatch.window.scenario
    loads = [name for name, device in scenario.devices.items() if device.model.role == "load"]
    unserved_kw = import_kw = Terms(np.zeros(len(window.hours)))
    for _, island in dispatch.islands:
        is_priced = program.by_column([island.unserved_kw]) != 0
        program.penalties = [each for each in program.penalties if not program.by_column([each[1]])[is_priced].any()]
        others_kw, others = island.unserved_kw, set(loads)
        for shedding in island.sheddings:
            program.pay(_least_price(window, shedding.names), shedding.shed_kw, window.hours)
            others_kw, others = others_kw - shedding.shed_kw, others - set(shedding.names)
        program.pay(_least_price(window, others or loads), others_kw, window.hours)
        unserved_kw += island.unserved_kw
    # In an outage of the grid, what the program buys is load that is not served, and what it sells is spilt.
    timeline = Timeline(scenario)
    steps = pairwise(window.edges.astype(int).tolist())
    is_out = np.array([timeline.outages(start).grid and timeline.next_event(start) >= end for start, end in steps])
    if trades := list(dispatch.trades.values()):
        import_kw = dispatch.trade.import_kw if dispatch.trade else program.variables(window.hours.shape)
        if dispatch.trade:
            program.pay(dispatch.trade.prices[1] * is_out, dispatch.trade.export_kw, window.hours)
        else:  # members supply each other, and their meters go on billing
            program.require(import_kw >= total(trade.exchange_kw for trade in trades))
        not_billed = np.max([trade.prices[0] for trade in trades], axis=0)
        program.pay(np.maximum(_least_price(window, loads) - not_billed, 0) * is_out, import_kw, window.hours)
        unserved_kw, import_kw = unserved_kw + import_kw * is_out, import_kw * ~is_out
    return (unserved_kw * window.hours).sum(), (import_kw * window.hours).sum()


def _least_price(window: Window, loads: Iterable[str]) -> Array:
    """In each step, the lowest price of a kWh that one of these loads goes without."""
    market = window.known("market", "unserved_per_kwh", window.scenario.market.unserved_per_kwh)
    least = None
    for name in loads:
        own = getattr(window.scenario.devices[name].model, "unserved_per_kwh", None)
        price = market if own is None else window.known(name, "unserved_per_kwh", own)
        least = price if least is None else np.minimum(least, price)
    return market if least is None else least


def value_what_is_left(dispatch: Dispatch) -> None:
    """Credit what the stores gain in the run, as `adjusted_cost` does."""
    window, scenario = dispatch.window, dispatch.window.scenario
    stated = scenario.market.stored_per_kwh
    per_kwh = island_price_per_kwh(scenario) if stated is None else stated
    if per_kwh is None:
        per_kwh = float(np.average(window.forecast("market", "buy_per_kwh"), weights=window.hours))
    for each in dispatch.draws:
        traits = each.batch.traits[0]
        if traits.energy_state in each.states and (stated is not None or not traits.is_mobile):
            kept = each.batch.block.keeps_energy(BatchView(each.batch, window))
            dispatch.program.pay(-per_kwh * kept, each.stored_kwh[:, -1:] - each.stored_kwh[:, :1], np.ones(1))


def pay_fixed_charges(dispatch: Dispatch) -> None:
    scenario = dispatch.window.scenario
    months = months_of(scenario.clock)
    for charges in (member.charges for member in scenario.meters if member.charges):
        amount = charges.fixed_per_month * months.share.sum() + charges.fixed_per_day * months.days.sum()
        dispatch.program.costs.append(Terms(np.array([amount])))


def pay_capital(program: Program, variables: SizeVariables, sizes: Terms) -> None:
    """Pay the annuities and the upkeep. Each device lasts its `life_years`, since use can only shorten that."""
    scenario = variables.largest
    run_years = scenario.clock.duration / HOUR / YEAR_H
    for number, outlay in enumerate(scenario.capital.outlays if scenario.capital else ()):
        annuity = annuity_factor(scenario.capital.discount_rate, outlay.life_years)  # type: ignore[union-attr]
        slopes = [variables.slopes(partial(_size, number, unit)) for unit in ("kw", "kwh")]
        shares = variables.shares(slopes, sizes)
        fixed, by_kw, by_kwh = (run_years * (annuity * price + upkeep) for price, upkeep in outlay.parts)
        is_there, main_share = Terms(np.ones(1)), shares[1:] if outlay.kwh else shares[:1]
        if fixed and program.bounds(main_share)[0] < 1e-9:
            is_there = program.switches((1,))
            program.require(main_share <= is_there)
        program.costs += [is_there * fixed, shares * np.array([by_kw, by_kwh])]
        # A limit has to outrank the price of the kW or kWh that would hold it.
        for amount, size in ((by_kw, outlay.kw), (by_kwh, outlay.kwh)):
            program.dearest = max(program.dearest, amount / (size or np.inf))


def _size(number: int, unit: str, scenario: Scenario) -> float:
    assert scenario.capital
    return getattr(scenario.capital.outlays[number], unit)
