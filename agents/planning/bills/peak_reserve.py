"""The energy that batteries keep for a peak which the forecast does not show.

A month's peak is set on its worst day, which ten members seldom hold, and it costs a hundred times what a kWh earns
in trade. So the members only say how wide the errors are, and the reserve is for a demand far out among those.
"""

from collections.abc import Sequence

import numpy as np

from agents.optimisation.terms import Terms
from agents.planning.bills.accounts import rows_behind
from agents.planning.dispatch import Dispatch
from agents.planning.draws import Draws
from agents.planning.trade import Trade
from cosim.clock import Array, Indices

# Chosen on the odd months of the site in configs/uncertainty, which reports the even ones.
_DEVIATIONS = 2.5
_LACK_PER_KWH_H = 0.0007
"""What a kWh that is missing from the reserve costs each hour, as a share of the charge for a kW."""


def peak_holders(dispatch: Dispatch) -> list[Draws]:
    """Under a demand charge, the batteries that an agent below moves by the meter."""
    return [
        each
        for each in (dispatch.draws if dispatch.billed else ())
        if each.batch.traits[0].is_store and each.batch.flexible and each.batch.section.connected
        if dispatch.roster.metered.issuperset(each.batch.names)
    ]


def keep_peak_reserve(expected: Dispatch, members: Sequence[Dispatch], weight: float) -> None:
    """After each step, what is stored should hold each peak and the import limit for the rest of the window.

    Args:
        members: The dispatch for each member of the ensemble.
    """
    holders, scenario = peak_holders(expected), expected.window.scenario
    for meter, trade in expected.trades.items():
        own = [(each, rows) for each in holders if len(rows := rows_behind(trade.member, each, scenario))]
        spread_kw = np.std([member.trades[meter].drawn_kw.constant for member in members], axis=0)
        if own and trade.billed and spread_kw.max() >= 1e-9:
            _keep_reserve(expected, trade, own, trade.drawn_kw.constant + _DEVIATIONS * spread_kw, weight)


def _keep_reserve(
    dispatch: Dispatch, trade: Trade, holders: Sequence[tuple[Draws, Indices]], high_kw: Array, weight: float
) -> None:
    """Behind one meter, which may draw `high_kw` before its stores act."""
    program, window = dispatch.program, dispatch.window
    limit_kw = window.scenario.grid.exchange_limit_kw("max_import_kw", window.edges)
    limit_kw = np.minimum(limit_kw, trade.member.limit_kw("max_import_kw", window.edges))
    usable_kwh, (room_kwh, in_kw, out_kw) = Terms(np.zeros(len(high_kw))), np.zeros((3, len(high_kw)))
    for each, rows in holders:
        stores = each.store_limits
        usable_kwh += (each.stored_kwh[:, 1:] - stores.low_kwh)[rows].sum()
        room_kwh += (stores.high_kwh - stores.low_kwh)[rows].sum(0)
        in_kw, out_kw = in_kw + stores.charge_kw[rows].sum(0), out_kw + stores.discharge_kw[rows].sum(0)
    for charge in trade.billed:
        above_kw = high_kw - np.minimum(charge.free_kw(len(high_kw)), limit_kw)
        needed_kwh = reserve_kwh(above_kw.clip(-in_kw, out_kw) * window.hours, room_kwh)
        lacking_kwh = program.variables(needed_kwh.shape, where=needed_kwh > 0)
        program.require(lacking_kwh + usable_kwh >= needed_kwh, needed_kwh > 0)
        program.pay(weight * _LACK_PER_KWH_H * charge.per_kw, lacking_kwh, window.hours)


def reserve_kwh(taken_kwh: Array, room_kwh: Array) -> Array:
    """What a store must hold after each step, to give what later ones take. One that takes less than 0 refills."""
    needed_kwh = np.zeros(len(taken_kwh))
    for k in range(len(taken_kwh) - 1, 0, -1):
        needed_kwh[k - 1] = min(max(needed_kwh[k] + taken_kwh[k], 0), room_kwh[k - 1])
    return needed_kwh
