"""A meter as a plan sees it."""

from typing import NamedTuple

from agents.planning.window import RestOfMonth, Window
from cosim.billing.market import Market
from cosim.billing.meter import MeterReading


class PlannedMeter(NamedTuple):
    """Whose prices and charges apply at a node."""

    prices_of: str
    """The name under which its `buy_per_kwh` and `sell_per_kwh` are forecast."""
    market: Market
    reading: MeterReading | None
    """What the month's bill holds so far."""
    rest_of_month: RestOfMonth

    @staticmethod
    def of_site(window: Window) -> "PlannedMeter":
        """The meter at the grid connection."""
        return PlannedMeter("market", window.scenario.market, window.inputs.meter, window.rest_of_month)
