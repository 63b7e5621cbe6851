"""The billing meter. It bills a run step by step, so each step's cost is what that step added to the bill.

Members with the same charges share one `Meter`, whose amounts are then arrays.
"""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from typing import NamedTuple

from cosim.billing.amounts import Amount, anywhere, larger, of_meter, where
from cosim.billing.market import Market
from cosim.billing.tariff import EnergyCharge, PeakCharge, Tier, blocks_of, charge, in_kwh
from cosim.clock import HOUR, Clock
from cosim.series.local_time import months_of

_NOTHING_KWH = 1e-9


class Peak(NamedTuple):
    """The highest mean import that a demand charge has seen in a month, or a ratchet's floor if that is higher."""

    name: str
    kw: float = 0.0
    at_s: float = 0.0
    cost: float = 0.0


class MonthBill(NamedTuple):
    month: str
    energy: float = 0.0
    demand: float = 0.0
    fixed: float = 0.0
    """With what a minimum charge adds."""
    sales: float = 0.0
    peaks: tuple[Peak, ...] = ()

    @property
    def total(self) -> float:
        return self.energy + self.demand + self.fixed - self.sales


class MeterReading(NamedTuple):
    """What agents can read of the month that is being billed."""

    until: float
    month: int
    """Its position among the months of the run."""
    peak_kw: tuple[float, ...]
    """For each demand charge, the peak that it bills so far."""
    open_kw_s: tuple[float, ...]
    """For each, the import in the block that is under way."""
    highest_kw: float
    """The billing demand so far, where a tariff has a ratchet or tiers in kWh per kW."""
    billed_kwh: tuple[float, ...]
    """For each period of a tariff. Below 0 for a surplus under net metering."""
    monthly_peaks_kw: tuple[float, ...] = ()
    """Under such a tariff, the metered peak of each month of the run so far, this one last."""

    def of(self, position: int) -> "MeterReading":
        """One meter's reading, out of that of several."""

        def own(amounts: tuple[Amount, ...]) -> tuple[float, ...]:
            return tuple(of_meter(amount, position) for amount in amounts)

        peaks, highest_kw = (own(self.peak_kw), own(self.open_kw_s)), of_meter(self.highest_kw, position)
        return MeterReading(
            self.until, self.month, *peaks, highest_kw, own(self.billed_kwh), own(self.monthly_peaks_kw)
        )


class Meter:
    """Bills the charges of a market. `tell` is given the month's bill so far, whenever that has grown."""

    def __init__(self, market: Market, clock: Clock, grid_step: int, tell: Callable[[MonthBill], None] | None) -> None:
        assert market.charges is not None
        self._tariff, self._months, self._tell = market.charges, months_of(clock), tell
        self._ends: list[float] = self._months.edges[1:].tolist()
        energy = self._tariff.energy
        self._energy = _EnergyRegister(energy, market.sells_by_tariff) if energy else None
        self._demand = [_DemandRegister(peak, clock, grid_step) for peak in self._tariff.peaks]
        at_any_time = self._tariff.billing_demand
        self._at_any_time = _DemandRegister(at_any_time, clock, grid_step) if at_any_time else None
        self._monthly_peaks_kw: list[float] = []
        self._until, self._year_total, self._year_share = 0.0, 0.0, 0.0
        self._bill: MonthBill
        self._open(0)

    @property
    def reading(self) -> MeterReading:
        peak_kw, open_kw_s = tuple(each.peak.kw for each in self._demand), tuple(each.kw_s for each in self._demand)
        billed_kwh, monthly_kw = tuple(self._energy.billed_kwh() if self._energy else ()), tuple(self._monthly_peaks_kw)
        return MeterReading(self._until, self._month, peak_kw, open_kw_s, self._billing_kw, billed_kwh, monthly_kw)

    def add(
        self, start: float, end: float, p_kw: Amount, traded: Amount, supplied_kw: Amount = None
    ) -> dict[str, Amount]:
        """Bill a step of the grid. Returns what it adds to the bill, as `cost`, and to the bill's parts.

        Args:
            p_kw: The mean power at the meter, on which peaks are charged.
            traded: What the market's prices came to.
            supplied_kw: The part of `p_kw` whose energy the tariff bills. Default: all.
        """
        added: list[Amount] = []
        seconds, self._until = end - start, end
        supplied_kw = p_kw if supplied_kw is None else supplied_kw
        while start < end:
            until, before = min(end, self._ends[self._month]), self._bill
            part = traded if until - start == seconds else traded * ((until - start) / seconds)
            self._bill = bill = self._billed(start, until, p_kw, supplied_kw, part)
            grown = [now - then if now is not then else 0.0 for now, then in zip(bill[1:5], before[1:5], strict=True)]
            added = [sum(pair) for pair in zip(added, grown, strict=True)] if added else grown
            if self._tell:
                self._tell(bill)
            if (start := until) == self._ends[self._month] and self._month + 1 < len(self._ends):
                self._open(self._month + 1)
        energy, demand, fixed, sales = added
        return {"cost": energy - sales + (demand + fixed), "demand_cost": demand, "fixed_cost": fixed, "sales": sales}

    def _open(self, month: int) -> None:
        self._month, self._bill = month, MonthBill(self._months.names[month])
        self._start, self._bought, self._sold = float(self._months.edges[month]), 0.0, 0.0
        self._share, self._days = float(self._months.share[month]), float(self._months.days[month])
        ratchet = self._tariff.ratchet
        self._billing_kw = ratchet.floor_kw(self._monthly_peaks_kw, month) if ratchet else 0.0
        for register in self._demand:
            register.open(month, self._start, self._billing_kw)
        if self._at_any_time:
            self._at_any_time.open(month, self._start, 0.0)
            self._monthly_peaks_kw.append(self._at_any_time.peak.kw)
            self._billing_kw = larger(self._billing_kw, self._at_any_time.peak.kw)
        if self._energy:
            self._energy.open(int(self._bill.month[-2:]), self._days, is_first=month == 0)

    def _billed(self, start: float, end: float, p_kw: Amount, supplied_kw: Amount, traded: Amount) -> MonthBill:
        tariff, name, import_kw = self._tariff, self._bill.month, larger(p_kw, 0.0)
        bought = traded * (p_kw > 0)
        self._bought, self._sold = self._bought + bought, self._sold + (bought - traded)
        energy, sales = self._bought, self._sold
        if self._at_any_time:
            self._monthly_peaks_kw[-1] = self._at_any_time.add(start, end, import_kw).kw
            self._billing_kw = larger(self._billing_kw, self._monthly_peaks_kw[-1])
        if self._energy:
            self._energy.add(start, end, supplied_kw, self._billing_kw)
            energy, by_tariff = self._energy.charges()
            sales = by_tariff if self._energy.sells else sales
        peaks = tuple(register.add(start, end, import_kw) for register in self._demand)
        demand, gone = sum(peak.cost for peak in peaks), (end - self._start) / (self._ends[self._month] - self._start)
        fixed = (tariff.fixed_per_month * self._share + tariff.fixed_per_day * self._days) * gone
        if least := (tariff.least_per_month * self._share + tariff.least_per_day * self._days) * gone:
            fixed = fixed + larger(least - larger(energy + demand + fixed - sales, 0), 0)
        if gone == 1 and tariff.least_per_year:
            self._year_total = self._year_total + larger(energy + demand + fixed - sales, 0)
            self._year_share += self._share / 12
            if name.endswith("-12") or end == self._ends[-1]:
                fixed = fixed + larger(tariff.least_per_year * self._year_share - self._year_total, 0)
                self._year_total = self._year_share = 0.0
        return MonthBill(name, energy, demand, fixed, sales, peaks)


class _DemandRegister:
    def __init__(self, peak: PeakCharge, clock: Clock, grid_step: int) -> None:
        blocks = blocks_of(peak, clock, grid_step)
        self._charge, self._edges, self._counted = peak, blocks.edges.tolist(), blocks.counted.tolist()
        self._block, self.kw_s = 0, 0.0
        self._ratcheted_months = blocks.billed_months if peak.ratcheted else set()

    def open(self, month: int, start: float, floor_kw: Amount) -> None:
        self.peak = Peak(self._charge.name)
        floor_kw = larger(floor_kw * (month in self._ratcheted_months), self._charge.so_far_kw * (month == 0))
        if anywhere(floor_kw):
            self.peak = Peak(self._charge.name, floor_kw, start, charge(self._charge.tiers, floor_kw))

    def add(self, start: float, end: float, import_kw: Amount) -> Peak:
        while start < end:
            opens, closes = self._edges[self._block : self._block + 2]
            self.kw_s = self.kw_s + import_kw * (min(end, closes) - start)
            if (start := closes) <= end:
                mean_kw, (name, kw, at_s, _) = self.kw_s / (closes - opens), self.peak
                if self._counted[self._block] and anywhere(rises := mean_kw > kw):
                    kw, at_s = larger(mean_kw, kw), where(rises, opens, at_s)
                self.peak = Peak(name, kw, at_s, charge(self._charge.tiers, kw))  # a fork may have another price
                self._block, self.kw_s = self._block + 1, 0.0
        return self.peak


class _EnergyRegister:
    """Tiers follow NREL's SAM. Under net metering each period has the same share of each; else they fill in turn."""

    def __init__(self, energy: EnergyCharge, sells: bool) -> None:
        self._energy, self.sells = energy, sells
        self._edges, self._periods = energy.periods.edges.tolist(), energy.periods.values.astype(int).tolist()
        self._by_peak = any(tier.per_peak_kw for tiers in energy.tiers for tier in tiers)
        self._import_kwh = self._credit_kwh = [0.0] * len(energy.tiers)
        self._tiers: list[list[Tier]] = []

    def open(self, month: int, days: float, is_first: bool) -> None:
        carried_kwh = [0.0] * len(self._energy.tiers)
        for period, kwh in enumerate(self.billed_kwh()) if month > 1 else ():
            carried_kwh[self._energy.heir(period, month - 1)] += larger(-kwh, 0)
        self._import_kwh, self._credit_kwh = [0.0] * len(carried_kwh), carried_kwh
        self._days, self._bought, self._sold, self._export_kwh = days, 0.0, 0.0, 0.0
        self._paid_kwh = [0.0] * len(carried_kwh)
        """Imported before the run, by period. It counts in that of the start."""
        if is_first:
            self._paid_kwh[self._periods[bisect_right(self._edges, 0) - 1]] = self._energy.so_far_kwh
            self._import_kwh, self._days = list(self._paid_kwh), days + self._energy.so_far_days
        self._size_tiers(0.0)

    def add(self, start: float, end: float, p_kw: Amount, billing_kw: Amount) -> None:
        if self._by_peak and anywhere(billing_kw > self.peak_kw):
            self._size_tiers(billing_kw)
        while start < end:
            cell = bisect_right(self._edges, start) - 1
            until, period = min(end, self._edges[cell + 1]), self._periods[cell]
            kwh, tiers, start = p_kw * (until - start) / HOUR, self._tiers[period], until
            drawn_kwh = larger(kwh, 0.0)
            fed_kwh = drawn_kwh - kwh
            if anywhere(drawn_kwh):
                before_kwh = sum(self._import_kwh)
                self._bought = self._bought + charge(tiers, before_kwh + drawn_kwh) - charge(tiers, before_kwh)
                self._import_kwh[period] = self._import_kwh[period] + drawn_kwh
            if self._energy.net_metering:
                self._credit_kwh[period] = self._credit_kwh[period] + fed_kwh
            elif anywhere(fed_kwh):
                paid, before_kwh = [Tier(tier.sell, tier.up_to) for tier in tiers], self._export_kwh
                self._export_kwh = before_kwh + fed_kwh
                self._sold = self._sold + charge(paid, self._export_kwh) - charge(paid, before_kwh)

    def billed_kwh(self) -> Iterator[float]:
        return (drawn - credit for drawn, credit in zip(self._import_kwh, self._credit_kwh, strict=True))

    def charges(self) -> tuple[Amount, Amount]:
        """What the month's imports cost, and what its exports take off that."""
        if not (self._energy.net_metering or self._by_peak):
            return self._bought, self._sold
        bought, paid = self._shared(self._import_kwh), self._shared(self._paid_kwh) if any(self._paid_kwh) else 0.0
        if not self._energy.net_metering:
            return bought - paid, self._sold
        return bought - paid, bought - self._shared([larger(kwh, 0) for kwh in self.billed_kwh()])

    def _shared(self, by_period_kwh: list[Amount]) -> Amount:
        total_kwh, pairs = sum(by_period_kwh), zip(self._tiers, by_period_kwh, strict=True)
        weighted = sum(charge(tiers, total_kwh) * kwh for tiers, kwh in pairs if anywhere(kwh))
        return weighted / larger(total_kwh, _NOTHING_KWH)

    def _size_tiers(self, peak_kw: Amount) -> None:
        self.peak_kw, self._tiers = peak_kw, [in_kwh(tiers, self._days, peak_kw) for tiers in self._energy.tiers]
