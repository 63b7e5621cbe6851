"""The value that `adjusted_cost` gives to the energy left in stores, and the rankings that depend on it."""

from collections.abc import Mapping
from itertools import permutations

from cosim.clock import Span
from cosim.results.kpis import island_price_per_kwh
from cosim.scenario.scenario import Scenario


def worth_range(scenario: Scenario) -> tuple[float, float] | None:
    """The value of a stored kWh that the KPI uses, and its value if it is only a surplus. None if it is stated."""
    market, whole = scenario.market, Span(0, scenario.clock.duration, scenario.clock)
    if market.stored_per_kwh is not None:
        return None
    if (island_per_kwh := island_price_per_kwh(scenario)) is not None:
        return island_per_kwh, 0.0
    return whole.mean(market.buy_per_kwh), whole.mean(market.sell_per_kwh)


def doubtful_ranking(runs: Mapping[str, Mapping[str, float | None]], worth: tuple[float, float] | None) -> list[str]:
    """A warning if two runs change places within a range of values for stored energy.

    Args:
        runs: The KPIs of each, by its label.
        worth: As `worth_range` gives it.
    """
    known = {
        label: (cost, kpis.get("stored_change_kwh") or 0.0)
        for label, kpis in runs.items()
        if (cost := kpis.get("adjusted_cost")) is not None
    }
    for (ahead, (cost, kwh)), (behind, (other_cost, other_kwh)) in permutations(known.items(), 2) if worth else ():
        used, least = worth or (0, 0)
        lead, slight = other_cost - cost, 1e-6 * max(abs(cost), 1)
        if slight < lead < (kwh - other_kwh) * (used - least) - slight:
            return [
                f"the ranking by adjusted_cost depends on the value of stored energy: {ahead} is ahead of {behind} at "
                f"{used:.3g} per kWh, and they are level at {used - lead / (kwh - other_kwh):.3g}. "
                "State that value as `market.stored_per_kwh`"
            ]
    return []
