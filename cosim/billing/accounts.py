"""The accounts of a run's meters: prices, the community's sharing, and the charges of tariffs."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from cosim.billing.amounts import Amount, where
from cosim.billing.members import PRICES, Community, Member
from cosim.billing.meter import Meter, MeterReading, MonthBill
from cosim.billing.tariff import Tariff
from cosim.clock import Array, Clock, Span
from cosim.series.bank import Bank

_CHARGES = ("cost", "demand_cost", "fixed_cost", "sales")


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

    @property
    def readings(self) -> tuple[MeterReading, ...]:
        """One for each group of `billed_together`."""
        return tuple([meter.reading for _, meter in self._meters])

    def add(self, step: Span, p_kw: Amount, parts: Sequence[tuple[Span, Amount]]) -> dict[str, Amount]:
        """Bill a step of the grid, given each meter's mean power in it and in each of its parts.

        Returns:
            `cost`, which the step adds to each bill. With charges also its parts `demand_cost`, `fixed_cost` and
            `sales`, and in a community `shared_kw`, which is positive where it is received.
        """
        imports, traded = p_kw > 0, 0.0
        for span, part_kw in parts:
            traded = traded + where(imports, *self._prices_in(span)) * part_kw * span.hours
        if not self._community:
            return self._with_charges(step, p_kw, p_kw, traded)
        shared = self._shared_part(p_kw)
        row = self._with_charges(step, p_kw, p_kw * (1 - shared), traded * (1 - shared))
        (price, fee), shared_kw = self._community.over(step).tolist(), p_kw * shared
        paid = np.where(imports, (price + fee) * step.hours, price * step.hours) * shared_kw
        row |= {"cost": row["cost"] + paid, "shared_kw": shared_kw}
        return row | {"sales": row["sales"] - paid * ~imports} if "sales" in row else row

    def _prices_in(self, span: Span) -> tuple[Amount, Amount]:
        prices: Any = self._prices.over(span)
        if self._has_one_market:
            prices = prices.tolist()
            return prices[0], prices[-1]
        return prices[self._buy], prices[self._sell]

    def _shared_part(self, p_kw: Array) -> Array:
        """The part of each meter's power that is shared. It is the same for all buyers, and for all sellers."""
        import_kw = float(np.maximum(p_kw, 0) @ self._shares)
        export_kw = import_kw - float(p_kw @ self._shares)
        if (shared_kw := min(import_kw, export_kw)) <= 1e-12:
            return np.zeros(len(p_kw))
        return np.where(p_kw > 0, shared_kw / import_kw, shared_kw / export_kw) * self._shares

    def _with_charges(self, step: Span, p_kw: Amount, supplied_kw: Amount, traded: Amount) -> dict[str, Amount]:
        """The supplier's bill, in which its prices came to `traded`."""
        if not self._meters:
            return {"cost": traded}
        if self._is_site:
            added = self._meters[0][1].add(step.start, step.end, p_kw, traded)
            return {"cost": added["cost"], "demand_cost": added["demand_cost"]}
        nothing = np.zeros(len(p_kw))
        row = dict(zip(_CHARGES, np.array([traded, nothing, nothing, -traded * (p_kw <= 0)]), strict=True))
        for own, meter in self._meters:
            for key, amount in meter.add(step.start, step.end, p_kw[own], traded[own], supplied_kw[own]).items():
                row[key][own] = amount
        return row
