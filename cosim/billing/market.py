"""The `market` of a scenario."""

from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Self

import numpy as np
from pydantic import ValidationInfo, field_validator, model_validator

from cosim.billing.tariff import PeakCharge, Tariff, Tier
from cosim.billing.urdb import read_tariff
from cosim.clock import DAY, Clock, format_duration
from cosim.parameters import Context, Magnitude, Parameters, Step
from cosim.series.calendar import Holidays, When, joined_steps, weekdays
from cosim.series.local_time import cells, months_of
from cosim.series.series import ZERO, MagnitudeSeries, Series
from cosim.series.varying import VaryingNumber


class DemandCharge(When):
    """A price on the highest mean import in each local calendar month. It is due in full for a part of a month."""

    per_kw: Magnitude
    """For each month."""
    interval: Step = 900
    """The fixed blocks on the local clock over which the mean is taken. The grid's step counts if it is longer."""
    holidays: Holidays | None = None
    """A country or region, such as `DE` or `US-CA`, whose public holidays count as Sundays."""

    @field_validator("interval")
    @classmethod
    def _divides_a_day(cls, interval: int) -> int:
        if interval < 60 or DAY % interval:
            raise ValueError(f"is {format_duration(interval)}; it must be 1min or more and divide a day, as 15min does")
        return interval

    def laid_over(self, clock: Clock, name: str) -> PeakCharge:
        local = cells(clock, self.hours or ())
        applies = self.matches(local.second, weekdays(local, self.holidays), local.month)
        return PeakCharge(name, joined_steps(local.edges, applies.astype(float)), [Tier(self.per_kw)], self.interval)


class MonthSoFar(Parameters):
    """What the meter holds of the month in which the run starts."""

    peak_kw: Magnitude | list[Magnitude] = 0
    """The highest mean import, or one for each demand charge: first a tariff's, then `demand_charges`."""
    import_kwh: Magnitude = 0
    """It places the run in a tariff's tiers, and is not billed again."""


class Market(Parameters):
    """Prices. Money has no unit. Any price may be negative, and selling may pay more than buying."""

    buy_per_kwh: Series = ZERO
    """Paid for energy drawn from the main grid."""
    sell_per_kwh: Series = ZERO
    """Received for energy fed into the main grid. With a `tariff`, it replaces that one's rule for exports."""
    unserved_per_kwh: VaryingNumber = 10
    """The cost of load that is shed against its will."""
    stored_per_kwh: float | None = None
    """The value of a kWh that a store or a car holds at the end, for planners and for `adjusted_cost`."""
    demand_charges: list[DemandCharge] = []
    """Each is `{per_kw, days, hours, months, interval}`."""
    fixed_per_month: float = 0
    """Due in proportion to the part of each month that the run covers."""
    tariff: str | Path | None = None
    """A JSON file of the US Utility Rate Database, in place of `buy_per_kwh`."""
    earlier_peaks_kw: list[Magnitude] | None = None
    """For the ratchet of a `tariff`, the peaks of the months before the run, the latest last."""
    month_so_far: MonthSoFar | None = None
    """`{peak_kw, import_kwh}`: what the meter holds at the start, for demand charges and tiers."""
    co2_kg_per_kwh: MagnitudeSeries = ZERO
    """Emitted for energy drawn from the main grid. Exports earn no credit."""

    _charges: Tariff | None = None
    _sells_by_tariff: bool = False

    @property
    def charges(self) -> Tariff | None:
        """All that is billed beyond `buy_per_kwh` and `sell_per_kwh`."""
        return self._charges

    @property
    def sells_by_tariff(self) -> bool:
        return self._sells_by_tariff

    @field_validator("tariff")
    @classmethod
    def _is_readable(cls, name: str | Path | None, info: ValidationInfo) -> str | Path | None:
        if name is not None:
            _read(name, Context.of(info))
        return name

    @model_validator(mode="after")
    def _gather_charges(self, info: ValidationInfo) -> Self:
        context = Context.of(info)
        if self.tariff is not None and "buy_per_kwh" in self.model_fields_set:
            raise ValueError("has both `tariff` and `buy_per_kwh`; keep one")
        if self.earlier_peaks_kw and self.tariff is None:
            raise ValueError("has `earlier_peaks_kw`, which only the ratchet of a `tariff` reads")
        if self.month_so_far and not (self.tariff or self.demand_charges):
            context.notes.append("month_so_far has no effect without `demand_charges` or a `tariff`")
        if context.clock is None or not (self.tariff or self.demand_charges or self.fixed_per_month):
            return self
        tariff = self._with_its_prices(_read(self.tariff, context), context) if self.tariff else Tariff()
        if tariff.ratchet and self.earlier_peaks_kw is None:
            context.notes.append(f"{self.tariff} looks back at months before the run; give their `earlier_peaks_kw`")
        elif tariff.ratchet:
            tariff = replace(tariff, ratchet=replace(tariff.ratchet, earlier_kw=self.earlier_peaks_kw or ()))
        name = "of charge {}" if len(tariff.peaks) + len(self.demand_charges) > 1 else "import"
        own = [charge.laid_over(context.clock, name.format(n + 1)) for n, charge in enumerate(self.demand_charges)]
        idle = (number for number, peak in enumerate(own) if not peak.applies.values.any())
        context.notes += [f"demand_charges[{number}] never matches in this run" for number in idle]
        fixed_per_month = tariff.fixed_per_month + self.fixed_per_month
        self._charges = replace(tariff, peaks=[*tariff.peaks, *own], fixed_per_month=fixed_per_month)
        if self.month_so_far:
            self._charges = self._begun(self._charges, self.month_so_far, context.clock)
        return self

    def _begun(self, tariff: Tariff, so_far: MonthSoFar, clock: Clock) -> Tariff:
        """A single peak counts for the charges that apply in the month of the start."""
        start, peaks_kw = clock.start.astimezone(clock.zone), so_far.peak_kw
        if not isinstance(peaks_kw, list):
            of_tariff = tariff.peaks[: len(tariff.peaks) - len(self.demand_charges)]
            applying = [peak.applies.means(months_of(clock).edges[:2])[0] > 0 for peak in of_tariff]
            applying += [not charge.months or start.month in charge.months for charge in self.demand_charges]
            peaks_kw = [peaks_kw * bool(applies) for applies in applying]
        if len(peaks_kw) != len(tariff.peaks):
            raise ValueError(
                f"has {len(peaks_kw)} values in month_so_far.peak_kw, for {len(tariff.peaks)} demand charges"
            )
        highest_kw = float(np.max(so_far.peak_kw, initial=0))
        days = (start.replace(tzinfo=None) - datetime(start.year, start.month, 1)).total_seconds() / DAY
        return replace(
            tariff,
            peaks=[replace(peak, so_far_kw=kw) for peak, kw in zip(tariff.peaks, peaks_kw, strict=True)],
            billing_demand=tariff.billing_demand and replace(tariff.billing_demand, so_far_kw=highest_kw),
            energy=tariff.energy and replace(tariff.energy, so_far_kwh=so_far.import_kwh, so_far_days=days),
        )

    def _with_its_prices(self, tariff: Tariff, context: Context) -> Tariff:
        """Agents read the price of each period's first tier."""
        energy = tariff.energy
        assert energy is not None
        buy, sell = np.array([(tiers[0].price, tiers[0].sell) for tiers in energy.tiers]).T
        self._sells_by_tariff = "sell_per_kwh" not in self.model_fields_set
        self.buy_per_kwh = energy.periods.map(lambda period: buy[period.astype(int)])
        if self._sells_by_tariff:
            paid = buy if energy.net_metering else sell
            self.sell_per_kwh = energy.periods.map(lambda period: paid[period.astype(int)])
            return tariff
        if energy.net_metering and not energy.assumed:
            context.notes.append(f"sell_per_kwh takes the place of the net metering in {self.tariff}")
        return replace(tariff, energy=replace(energy, net_metering=False))


def _read(name: str | Path, context: Context) -> Tariff:
    key, notes = ("tariff", path := context.file(name)), list[str]()
    if key not in context.cache:
        try:
            context.cache[key] = read_tariff(path, context.clock, context.history, notes) if context.clock else Tariff()
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from error
        context.notes += [f"the tariff {name} {note}" for note in notes]
    return context.cache[key]
