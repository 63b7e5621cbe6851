"""Warnings of values far outside what a parameter can plausibly be. The cause is nearly always the unit."""

import numpy as np

from cosim.clock import Array
from cosim.series.series import Series
from cosim.series.units import unit_of

# For each quantity: the range in which its greatest magnitude should lie, and the likely cause below and above that.
_RANGES = {
    "price": (1e-4, 15, "Was it divided by 1000 twice?", "Is it per MWh, or in cents? A file takes `unit: EUR/MWh`"),
    "emissions": (2e-3, 5, "Was it divided by 1000 twice?", "Is it in grams? A file takes `unit: g/kWh`"),
    "power": (0, 1e6, "", "Is it in W, or a meter's reading? A file takes `unit: W` or `cumulative: true`"),
    "irradiance": (0, 2000, "", "Sunlight stays below 2000 W/m²; check the unit"),
    "speed": (0, 60, "", "Is it in km/h? A file takes `unit: km/h`"),
    "flow": (0, 1e6, "", "Is it in litres? A file takes `unit: L/h`"),
}


def doubts(series: Series, parameter: str) -> list[str]:
    unit = unit_of(parameter)
    if unit is None or unit.quantity not in _RANGES or series.is_wired:
        return []
    least, most, if_low, if_high = _RANGES[unit.quantity]
    if parameter == "unserved_per_kwh":  # lost load is worth a hundred times its price and more
        most = np.inf
    if unit.quantity == "emissions" and "co2" not in parameter:  # other gases come in traces
        least = 0
    extreme = max(series.bounds(), key=abs)
    if abs(extreme) * unit.factor > most:
        return [f"{parameter} reaches {extreme:g}, which is implausibly much. {if_high}"]
    if 0 < abs(extreme) * unit.factor < least:
        return [f"{parameter} reaches only {extreme:g}, which is implausibly little. {if_low}"]
    return []


def size_doubts(values: Array, parameter: str, unit: str) -> list[str]:
    """For all the values in a file, which show more than those of a run. `unit` is the one they were read in."""
    wanted, known = unit_of(parameter), values[~np.isnan(values)]
    if wanted is None or not known.any():
        return []
    sizes, read = np.abs(known) * wanted.factor, f"is read in {unit}" if unit else "states no unit"
    if (
        wanted.quantity == "power"
        and not unit
        and (sizes.max() >= 1000 or (sizes.mean() >= 100 and not (known % 1).any()))
    ):
        return [f"states no unit, so its values of up to {sizes.max():g} are read as kW; `unit` settles that"]
    if wanted.quantity == "irradiance" and sizes.max() < 2:
        return [f"{read}, and reaches only {sizes.max():g} W/m²; if it is in kW/m² or kWh/m², set `unit`"]
    if wanted.quantity == "price" and 1e-4 <= sizes.max() < 2e-3:
        return [f"{read}, and reaches only {sizes.max():g} per kWh; if its prices are per kWh, set `unit: EUR/kWh`"]
    return []
