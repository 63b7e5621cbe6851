"""The weights by which a planner chooses among plans of equal cost, for each kWh. It takes the least in all.

A surplus goes into a store, else to the grid even if that pays nothing, and is curtailed last. A car's weight, from 1
to 2, is above all of these, so it takes no more than its target. A cycle through a store weighs more than the losses
of that cycle could save in curtailment.
"""

from agents.planning.window import Window
from cosim.clock import Array

CHARGING = 0.3
DISCHARGING = 0.95
HEATING = 0.3
"""For the electricity of a heat pump, and for the heat of a boiler."""
SPILLING = 0.75
"""What an island is fed and cannot use."""


def giving_away(window: Window) -> Array:
    """An export at a price of 0. It falls, so that a surplus is stored now and not when the forecast has the next."""
    return 0.4 - 0.05 * window.progress


def curtailing(window: Window) -> Array:
    """Of PV and wind. It falls for the same reason."""
    return 0.6 - 0.1 * window.progress
