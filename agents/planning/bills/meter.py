"""The meters whose bills a plan lowers."""

from collections.abc import Sequence
from typing import NamedTuple

from agents.planning.window import RestOfMonth, Window
from cosim.billing.members import Member
from cosim.billing.meter import MeterReading
from cosim.billing.tariff import PeakCharge
from cosim.clock import Array
from cosim.site import Site


class PlannedMeter(NamedTuple):
    """A meter as a plan sees it: whose it is, and what is known of its month."""

    member: Member
    reading: MeterReading | None
    """What the month's bill holds so far."""
    rest_of_month: RestOfMonth

    def prices(self, window: Window) -> tuple[Array, Array]:
        """The forecast of its `buy_per_kwh` and `sell_per_kwh`."""
        buy, sell = (window.forecast(owner, price) for price, owner in self.member.priced_as.items())
        return buy, sell


def planned_meters(window: Window) -> list[PlannedMeter]:
    """One for each of the site's `meters`. Each gets its own part of the peaks that the window expects."""
    meters, first, outlook = [], 0, window.rest_of_month
    for member in window.site.meters:
        end = first + (len(member.charges.peaks) if member.charges else 0)
        own = outlook._replace(peaks_kw=outlook.peaks_kw[first:end])
        meters.append(PlannedMeter(member, window.inputs.reading(member.meter) if member.charges else None, own))
        first = end
    return meters


def peak_charges(site: Site) -> Sequence[PeakCharge]:
    """The demand charges of all the site's `meters`, one meter after the other."""
    return [charge for member in site.meters if member.charges for charge in member.charges.peaks]
