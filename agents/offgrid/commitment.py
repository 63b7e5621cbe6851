"""Which generators run in one step of an island, and what each gives. Outputs are positive here.

An island has few units, so this works on plain numbers, which is several times faster than small arrays.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from cosim.reserve import Reserve

_MOST_SETS = 512
"""With more sets of generators than this, a local search takes the place of trying them all."""
_LARGE = 2.0**30
_TINY_PRICE = 1e-9


class CommittedUnit(NamedTuple):
    """A generator that may run in the step."""

    least_kw: float
    most_kw: float
    cost_per_kwh: float
    cost_per_kw2h: float
    cost_per_h: float
    """While it runs, with the cost of a start spread over the step."""
    running: bool
    must_run: bool
    forms_grid: bool
    holds_reserve: bool


class Demand(NamedTuple):
    """An island's step, but for its generators."""

    net_kw: float
    """What its loads draw, less what its renewables have."""
    stores_low_kw: float
    """The least `p_kw` of all its stores together, as `stores_high_kw` is their greatest."""
    stores_high_kw: float
    stores_holding: float
    """The share of the stores' range that holds reserve."""
    is_formed: bool
    """It needs no generator to form its grid."""
    reserve: Reserve | None = None
    load_reserve_kw: float = 0.0
    """The reserve that the loads call for."""
    plant_reserve_kw: float = 0.0
    """The reserve that the renewables call for, if they feed in all that they have."""
    renewable_kw: float = 0.0


class Operation(NamedTuple):
    """How an island gets through a step with one set of generators. The least one is the best."""

    unserved_kw: float
    reserve_short_kw: float
    cost_per_h: float
    units: int
    starts: int
    chosen: tuple[int, ...]
    """Positions among the units."""
    outputs_kw: Sequence[float]
    stores_kw: float


def operate(
    units: Sequence[CommittedUnit], chosen: tuple[int, ...], demand: Demand, extra_kw: float = 0.0
) -> Operation:
    """The stores give what they can, and the chosen units the rest and `extra_kw`, within their limits."""
    running, least_kw, most_kw, is_lit = [], 0.0, 0.0, demand.is_formed
    for i in chosen:
        running.append(unit := units[i])
        least_kw, most_kw, is_lit = least_kw + unit.least_kw, most_kw + unit.most_kw, is_lit or unit.forms_grid
    lack_kw = demand.net_kw + demand.stores_low_kw
    total_kw = min(max(lack_kw + extra_kw, least_kw), most_kw)
    stores_kw = min(max(total_kw - demand.net_kw, demand.stores_low_kw), demand.stores_high_kw)
    outputs_kw, cost, starts = share_output(running, total_kw), 0.0, 0
    for unit, kw in zip(running, outputs_kw, strict=True):
        cost += unit.cost_per_h + (unit.cost_per_kwh + unit.cost_per_kw2h * kw) * kw
        starts += not unit.running
    unserved_kw = max(lack_kw - most_kw, 0.0) if is_lit else math.inf
    short_kw = _reserve_short_kw(demand.reserve, running, outputs_kw, stores_kw, demand) if demand.reserve else 0.0
    return Operation(
        _rounded(unserved_kw), _rounded(short_kw), _rounded(cost), len(chosen), starts, chosen, outputs_kw, stores_kw
    )


def cheapest(units: Sequence[CommittedUnit], demand: Demand) -> Operation:
    """The cheapest set of units that covers the load and the reserve, or else the one that comes nearest."""
    forced: list[int] = []
    alike: dict[CommittedUnit, list[int]] = {}
    for i, unit in enumerate(units):
        (forced if unit.must_run else alike.setdefault(unit, [])).append(i)
    sets = [tuple(forced)]
    for same in alike.values():
        sets = [(*chosen, *same[:count]) for chosen in sets for count in range(len(same) + 1)]
        if len(sets) > _MOST_SETS:
            free = [i for same in alike.values() for i in same]
            return _search(lambda chosen: operate(units, (*forced, *chosen), demand), units, free)
    return min([operate(units, chosen, demand) for chosen in sets])


def share_output(units: Sequence[CommittedUnit], total_kw: float) -> list[float]:
    """The outputs that sum to `total_kw` at least cost: those inside their limits have the same incremental cost."""
    if len(units) < 2:
        return [total_kw] * len(units)
    # A tiny slope lets units of one linear cost share in proportion to their ranges.
    prices = [
        (
            unit.cost_per_kwh + 2 * unit.cost_per_kw2h * unit.least_kw,
            unit.cost_per_kwh + 2 * unit.cost_per_kw2h * unit.most_kw + _TINY_PRICE,
        )
        for unit in units
    ]
    below = [unit.least_kw for unit in units]
    for price in sorted({price for ends in prices for price in ends}):
        above = [
            unit.least_kw + (unit.most_kw - unit.least_kw) * min(max((price - low) / (high - low), 0), 1)
            for unit, (low, high) in zip(units, prices, strict=True)
        ]
        if sum(above) > total_kw:
            part = max(total_kw - sum(below), 0) / (sum(above) - sum(below) or 1)
            return [low + part * (high - low) for low, high in zip(below, above, strict=True)]
        below = above
    return below


def _reserve_short_kw(
    reserve: Reserve, running: Sequence[CommittedUnit], outputs_kw: Sequence[float], stores_kw: float, demand: Demand
) -> float:
    spilt_kw = max(sum(outputs_kw) - demand.net_kw - stores_kw, 0)
    fed_in = max(1 - spilt_kw / demand.renewable_kw, 0) if demand.renewable_kw > 0 else 0
    rooms_kw = [(unit.most_kw - kw) * unit.holds_reserve for unit, kw in zip(running, outputs_kw, strict=True)]
    held_kw = sum(rooms_kw) + (stores_kw - demand.stores_low_kw) * demand.stores_holding
    lost_kw = max([room_kw + kw for room_kw, kw in zip(rooms_kw, outputs_kw, strict=True)], default=0.0)
    return reserve.short_kw(demand.load_reserve_kw + demand.plant_reserve_kw * fed_in, held_kw, lost_kw)


def _rounded(value: float) -> float:
    """To about seven decimals, so that rounding errors decide no choice. `round` takes ten times as long."""
    return value + _LARGE - _LARGE


def _search(
    run: Callable[[tuple[int, ...]], Operation], units: Sequence[CommittedUnit], free: Sequence[int]
) -> Operation:
    """From the best set in the order of cost at full load, add, drop or exchange a unit for as long as that gains."""

    def at_full_load(i: int) -> float:
        unit = units[i]
        return unit.cost_per_kwh + unit.cost_per_kw2h * unit.most_kw + unit.cost_per_h / max(unit.most_kw, 1e-9)

    def neighbours(chosen: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
        for dropped in (None, *chosen):
            kept = tuple(i for i in chosen if i != dropped)
            yield kept
            yield from (tuple(sorted((*kept, added))) for added in free if added not in chosen)

    order = sorted(free, key=at_full_load)
    best = min(run(tuple(sorted(order[:count]))) for count in range(len(order) + 1))
    while (better := min(map(run, neighbours(tuple(i for i in best.chosen if i in free))))) < best:
        best = better
    return best
