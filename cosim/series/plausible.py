"""Warnings of values far outside what a parameter can plausibly be. The cause is nearly always the unit."""

from cosim.series.series import Series
from cosim.series.units import unit_of

# For each quantity: the range in which its greatest magnitude should lie, and the likely cause below and above that.
_RANGES = {
    "price": (1e-4, 15, "Was it divided by 1000 twice?", "Is it per MWh, or in cents? A file takes `unit: EUR/MWh`"),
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
    extreme = max(series.bounds(), key=abs)
    if abs(extreme) * unit.factor > most:
        return [f"{parameter} reaches {extreme:g}, which is implausibly much. {if_high}"]
    if 0 < abs(extreme) * unit.factor < least:
        return [f"{parameter} reaches only {extreme:g}, which is implausibly little. {if_low}"]
    return []
