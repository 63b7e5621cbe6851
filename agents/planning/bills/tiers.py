"""What a tariff's tiers and its net metering change in a plan's prices, which are those of the first tier."""

from itertools import pairwise

import numpy as np

from agents.optimisation.program import Program
from agents.optimisation.terms import Terms
from agents.planning.window import Window
from cosim.billing.meter import MeterReading
from cosim.billing.tariff import EnergyCharge, in_kwh
from cosim.clock import DAY
from cosim.series.local_time import months_of

_CARRIED_WORTH = 0.5
"""The share of a month's surplus under net metering that later months are taken to use."""


def pay_for_the_months_energy(
    program: Program,
    window: Window,
    reading: MeterReading | None,
    energy: EnergyCharge,
    import_kw: Terms,
    export_kw: Terms,
) -> None:
    """Both depend on the month's totals. After the window, the month is expected to go on as it has so far."""
    if not energy.net_metering and all(len(tiers) == 1 for tiers in energy.tiers):
        return
    months, edges = months_of(window.site.clock), window.edges
    month = months.at(edges[0])
    start, end = months.edges[month : month + 2]
    earlier_days = energy.so_far_days * (month == 0)
    is_read = reading is not None and reading.month == month
    so_far_kwh = np.array(reading.billed_kwh) if reading and is_read else np.zeros(len(energy.tiers))
    outside_kwh = so_far_kwh * (1 + max(end - edges[-1], 0) / max(edges[0] - start + earlier_days * DAY, DAY))

    cuts = np.union1d(edges.clip(max=end), energy.periods.changes(edges[0], min(edges[-1], end)))
    hours = np.zeros((len(energy.tiers), len(window.hours)))
    periods = energy.periods.means(cuts).round().astype(int)
    np.add.at(hours, (periods, edges.searchsorted(cuts[:-1], "right") - 1), np.diff(cuts) / 3600)
    billed_kw = import_kw - export_kw if energy.net_metering else import_kw
    total_kwh = (billed_kw * hours).sum(1) + outside_kwh

    if energy.net_metering:
        lapses = month + 1 == len(months.names) or months.names[month].endswith("-12")
        surplus_kwh, prices = program.variables(total_kwh.shape), np.array([tiers[0].price for tiers in energy.tiers])
        program.require(surplus_kwh + total_kwh >= 0)
        program.pay(np.maximum(prices, 0) * (1 if lapses else 1 - _CARRIED_WORTH), surplus_kwh)
    peak_kw = reading.highest_kw if reading and is_read else 0.0
    for period in np.unique(periods).tolist():
        for below, above in pairwise(in_kwh(energy.tiers[period], months.days[month] + earlier_days, peak_kw)):
            if above.price > below.price:
                over_kwh = program.variables((1,))
                program.require(over_kwh >= total_kwh.sum() - below.up_to)
                program.pay((above.price - below.price) * hours[period].sum() / hours.sum(), over_kwh)
            elif outside_kwh.sum() > below.up_to:  # a falling price is not convex, so it counts once it is expected
                program.pay(above.price - below.price, billed_kw, hours[period])
