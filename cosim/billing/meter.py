"""The billing meter. It bills a run step by step, so each step's cost is what that step added to the bill."""

from bisect import bisect_right
from collections.abc import Callable, Iterator
from typing import NamedTuple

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


class Meter:
    def __init__(self, market: Market, clock: Clock, grid_step: int, tell: Callable[[MonthBill], None]) -> None:
        """`tell` gets the month's bill so far, whenever that has grown."""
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

    def add(self, start: float, end: float, p_kw: float, traded: float) -> dict[str, float]:
        """Bill a step of the grid, in which the market's prices came to `traded`. Gives what it adds to each KPI."""
        cost = demand_cost = 0.0
        per_s, self._until = traded / (end - start), end
        while start < end:
            until, before = min(end, self._ends[self._month]), self._bill
            self._bill = bill = self._billed(start, until, p_kw, per_s * (until - start))
            cost, demand_cost = cost + bill.total - before.total, demand_cost + bill.demand - before.demand
            self._tell(bill)
            if (start := until) == self._ends[self._month] and self._month + 1 < len(self._ends):
                self._open(self._month + 1)
        return {"cost": cost, "demand_cost": demand_cost}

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
            self._monthly_peaks_kw.append(0.0)
        if self._energy:
            self._energy.open(int(self._bill.month[-2:]), self._days)

    def _billed(self, start: float, end: float, p_kw: float, traded: float) -> MonthBill:
        tariff, name = self._tariff, self._bill.month
        self._bought, self._sold = self._bought + traded * (p_kw > 0), self._sold - traded * (p_kw <= 0)
        energy, sales = self._bought, self._sold
        if self._at_any_time:
            self._monthly_peaks_kw[-1] = self._at_any_time.add(start, end, max(p_kw, 0.0)).kw
            self._billing_kw = max(self._billing_kw, self._monthly_peaks_kw[-1])
        if self._energy:
            self._energy.add(start, end, p_kw, self._billing_kw)
            energy, by_tariff = self._energy.charges()
            sales = by_tariff if self._energy.sells else sales
        peaks = tuple(register.add(start, end, max(p_kw, 0.0)) for register in self._demand)
        demand, gone = sum(peak.cost for peak in peaks), (end - self._start) / (self._ends[self._month] - self._start)
        fixed = (tariff.fixed_per_month * self._share + tariff.fixed_per_day * self._days) * gone
        if least := (tariff.least_per_month * self._share + tariff.least_per_day * self._days) * gone:
            fixed += max(least - max(energy + demand + fixed - sales, 0), 0)
        if gone == 1 and tariff.least_per_year:
            self._year_total += max(energy + demand + fixed - sales, 0)
            self._year_share += self._share / 12
            if name.endswith("-12") or end == self._ends[-1]:
                fixed += max(tariff.least_per_year * self._year_share - self._year_total, 0)
                self._year_total = self._year_share = 0.0
        return MonthBill(name, energy, demand, fixed, sales, peaks)


class _DemandRegister:
    def __init__(self, peak: PeakCharge, clock: Clock, grid_step: int) -> None:
        blocks = blocks_of(peak, clock, grid_step)
        self._charge, self._edges, self._counted = peak, blocks.edges.tolist(), blocks.counted.tolist()
        self._block, self.kw_s = 0, 0.0
        self._ratcheted_months = blocks.billed_months if peak.ratcheted else set()

    def open(self, month: int, start: float, floor_kw: float) -> None:
        self.peak = Peak(self._charge.name)
        if floor_kw and month in self._ratcheted_months:
            self.peak = Peak(self._charge.name, floor_kw, start, charge(self._charge.tiers, floor_kw))

    def add(self, start: float, end: float, import_kw: float) -> Peak:
        while start < end:
            opens, closes = self._edges[self._block : self._block + 2]
            self.kw_s += import_kw * (min(end, closes) - start)
            if (start := closes) <= end:
                if self._counted[self._block] and (kw := self.kw_s / (closes - opens)) > self.peak.kw:
                    self.peak = Peak(self.peak.name, kw, opens, charge(self._charge.tiers, kw))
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

    def open(self, month: int, days: float) -> None:
        carried_kwh = [0.0] * len(self._energy.tiers)
        for period, kwh in enumerate(self.billed_kwh()) if month > 1 else ():
            carried_kwh[self._energy.heir(period, month - 1)] += max(-kwh, 0)
        self._import_kwh, self._credit_kwh = [0.0] * len(carried_kwh), carried_kwh
        self._days, self._bought, self._sold, self._export_kwh = days, 0.0, 0.0, 0.0
        self._size_tiers(0.0)

    def add(self, start: float, end: float, p_kw: float, billing_kw: float) -> None:
        if self._by_peak and billing_kw > self.peak_kw:
            self._size_tiers(billing_kw)
        while start < end:
            cell = bisect_right(self._edges, start) - 1
            until, period = min(end, self._edges[cell + 1]), self._periods[cell]
            kwh, tiers, start = abs(p_kw) * (until - start) / HOUR, self._tiers[period], until
            if p_kw > 0:
                before_kwh = sum(self._import_kwh)
                self._bought += charge(tiers, before_kwh + kwh) - charge(tiers, before_kwh)
                self._import_kwh[period] += kwh
            elif self._energy.net_metering:
                self._credit_kwh[period] += kwh
            else:
                paid = [Tier(tier.sell, tier.up_to) for tier in tiers]
                self._sold += charge(paid, self._export_kwh + kwh) - charge(paid, self._export_kwh)
                self._export_kwh += kwh

    def billed_kwh(self) -> Iterator[float]:
        return (drawn - credit for drawn, credit in zip(self._import_kwh, self._credit_kwh, strict=True))

    def charges(self) -> tuple[float, float]:
        """What the month's imports cost, and what its exports take off that."""
        if not self._energy.net_metering:
            return self._shared(self._import_kwh) if self._by_peak else self._bought, self._sold
        bought = self._shared(self._import_kwh)
        return bought, bought - self._shared([max(kwh, 0) for kwh in self.billed_kwh()])

    def _shared(self, by_period_kwh: list[float]) -> float:
        if (total_kwh := sum(by_period_kwh)) < _NOTHING_KWH:
            return 0.0
        pairs = zip(self._tiers, by_period_kwh, strict=True)
        return sum(charge(tiers, total_kwh) * kwh for tiers, kwh in pairs if kwh) / total_kwh

    def _size_tiers(self, peak_kw: float) -> None:
        self.peak_kw, self._tiers = peak_kw, [in_kwh(tiers, self._days, peak_kw) for tiers in self._energy.tiers]
