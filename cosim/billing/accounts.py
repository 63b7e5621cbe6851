"""The accounts of a run's meters: prices, the community's sharing, and the charges of tariffs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cosim.billing.amounts import Amount, where
from cosim.billing.members import PRICES, Community, Member
from cosim.billing.meter import Meter, MeterReading, MonthBill
from cosim.billing.tariff import Tariff
from cosim.clock import Array, Clock, Mask, Span
from cosim.series.bank import Bank


def _recorded_parts(charges: Tariff) -> set[str]:
    """The parts of a bill that a step's `cost` and the sign of its power do not tell."""
    fixed = (charges.fixed_per_month, charges.fixed_per_day)
    least = (charges.least_per_month, charges.least_per_day, charges.least_per_year)
    needed = {"demand_cost": charges.peaks, "fixed_cost": any(fixed + least), "sales": charges.energy}
    return {part for part, is_needed in needed.items() if is_needed}


def billed_together(members: Sequence[Member]) -> list[list[int]]:
    """The positions of the members that have charges beyond their prices, for each set of charges."""
    groups: dict[Tariff, list[int]] = {}
    for position, member in enumerate(members):
        if member.charges:
            groups.setdefault(member.charges, []).append(position)
    return list(groups.values())


class Accounts:
    """Bills meters step by step. A site's one meter takes and gives numbers, and members' meters arrays.

    Args:
        members: Whose meters they are.
        step: The grid's, in seconds. A meter nets import against export within it.
        tell: For a site's one meter, it is given the month's bill so far after each step with charges.
    """

    def __init__(
        self,
        members: Sequence[Member],
        community: Community | None,
        clock: Clock,
        step: int,
        tell: Callable[[MonthBill], None],
    ) -> None:
        self._is_site = members[0].meter == "grid"
        prices = [[getattr(member.market, name) for member in members] for name in PRICES]
        distinct = {series: column for column, series in enumerate(dict.fromkeys([*prices[0], *prices[1]]))}
        self._prices = Bank(list(distinct), clock, step)
        self._buy, self._sell = (np.array([distinct[series] for series in own]) for own in prices)
        self._has_one_market = all(series is own[0] for own in prices for series in own)
        self._community = community and Bank([community.price_per_kwh, community.fee_per_kwh], clock, step)
        self._shares = np.array([float(member.shares) for member in members])
        self._meters = [
            (np.array(group), Meter(members[group[0]].market, clock, step, tell if self._is_site else None))
            for group in billed_together(members)
        ]
        tariffs = {member.charges for member in members if member.charges}
        self._parts = sorted({part for tariff in tariffs for part in _recorded_parts(tariff)})

    @property
    def readings(self) -> tuple[MeterReading, ...]:
        """One for each group of `billed_together`."""
        return tuple([meter.reading for _, meter in self._meters])

    def add(self, step: Span, p_kw: Amount, parts: Sequence[tuple[Span, Amount]]) -> dict[str, Amount]:
        """Bill a step of the grid, given each meter's mean power in it and in each of its parts.

        Returns:
            `cost`, which the step adds to each bill. Where charges have them, also its parts `demand_cost`,
            `fixed_cost` and `sales`, and in a community `shared_kw`, which is positive where it is received.
        """
        imports = p_kw > 0
        traded, *further = [where(imports, *self._prices_in(span)) * span.hours * kw for span, kw in parts]
        traded = sum(further, traded)
        if not self._community:
            return self._with_charges(step, p_kw, p_kw, traded)
        shared = self._shared_part(p_kw, imports)
        (price, fee), shared_kw = self._community.over(step).tolist(), p_kw * shared
        row = self._with_charges(step, p_kw, p_kw - shared_kw, traded - traded * shared)
        paid = (price * step.hours + fee * step.hours * imports if fee else price * step.hours) * shared_kw
        row |= {"cost": row["cost"] + paid, "shared_kw": shared_kw}
        return row | {"sales": row["sales"] - paid * ~imports} if "sales" in row else row

    def _prices_in(self, span: Span) -> tuple[Amount, Amount]:
        prices: Any = self._prices.over(span)
        if self._has_one_market:
            prices = prices.tolist()
            return prices[0], prices[-1]
        return prices[self._buy], prices[self._sell]

    def _shared_part(self, p_kw: Array, imports: Mask) -> Array:
        """The part of each meter's power that is shared. It is the same for all buyers, and for all sellers."""
        import_kw = float(np.maximum(p_kw, 0) @ self._shares)
        export_kw = import_kw - float(p_kw @ self._shares)
        if (shared_kw := min(import_kw, export_kw)) <= 1e-12:
            return np.zeros(len(p_kw))
        return np.where(imports, shared_kw / import_kw, shared_kw / export_kw) * self._shares

    def _with_charges(self, step: Span, p_kw: Amount, supplied_kw: Amount, traded: Amount) -> dict[str, Amount]:
        """The supplier's bill, in which its prices came to `traded`."""
        if not self._meters:
            return {"cost": traded}
        if self._is_site:
            added = self._meters[0][1].add(step.start, step.end, p_kw, traded)
            return {"cost": added["cost"], "demand_cost": added["demand_cost"]}
        if len(self._meters[0][0]) == len(p_kw):
            added = self._meters[0][1].add(step.start, step.end, p_kw, traded, supplied_kw)
            return {key: _for_each(added[key], p_kw) for key in ("cost", *self._parts)}
        row = {"cost": traded.copy()} | {key: np.zeros(len(p_kw)) for key in self._parts}
        if "sales" in row:
            row["sales"] -= traded * (p_kw <= 0)
        for own, meter in self._meters:
            added = meter.add(step.start, step.end, p_kw[own], traded[own], supplied_kw[own])
            for key, amounts in row.items():
                amounts[own] = added[key]
        return row


def _for_each(amount: Amount, p_kw: Array) -> Array:
    return amount if type(amount) is np.ndarray else np.full(len(p_kw), amount)
