"""What sharing in a community takes off the planned members' bills.

A shared kWh saves its buyer the supplier's price less the community's, and earns its seller the community's price
less the supplier's. Pro rata sharing between different tariffs is not convex, so each side has one mean price here.
"""

from collections.abc import Sequence

import numpy as np

from agents.optimisation.program import Program
from agents.optimisation.terms import Terms
from agents.planning.trade import Trade
from agents.planning.window import Window
from cosim.billing.members import Community
from cosim.clock import Array

_TANGENTS_AT = np.array([[1 / 8], [3 / 8], [3 / 4]])
"""Shares of the most that the planned members can import or export."""
_MOST_KW = 1e7
_SLIGHT_KW = 1e-9


def gain_by_sharing(
    program: Program, window: Window, community: Community, trades: Sequence[Trade], others_kw: Sequence[Array]
) -> None:
    """Add the gain of the planned members to a program.

    Args:
        trades: Of the planned members that are in the community.
        others_kw: What each of its other members is expected to draw.
    """
    least_kw, most_kw = np.array([program.bounds(trade.drawn_kw) for trade in trades]).transpose(1, 0, 2)
    most_in_kw, most_out_kw = most_kw.clip(0, _MOST_KW), (-least_kw).clip(0, _MOST_KW)
    given_kw = np.array([trade.drawn_kw.constant for trade in trades])
    buy, sell = np.array([trade.prices for trade in trades]).transpose(1, 0, 2)
    price, fee = (series.means(window.edges) for series in (community.price_per_kwh, community.fee_per_kwh))
    gain_in = _mean_price(buy, given_kw, most_in_kw) - price - fee
    gain_out = price - _mean_price(sell, -given_kw, most_out_kw)
    # A meter that could gain more than its own spread would be planned to import and export at once.
    is_two_way = (most_in_kw > _SLIGHT_KW) & (most_out_kw > _SLIGHT_KW) & (buy >= sell)
    spread = np.where(is_two_way, buy - sell, np.inf).min(axis=0)

    import_kw, export_kw = (sum(getattr(trade, way) for trade in trades) for way in ("import_kw", "export_kw"))
    received_kw = supplied_kw = shared_kw = program.variables(price.shape, 0, _MOST_KW)
    program.pay(-np.minimum(gain_in + gain_out, spread), shared_kw, window.hours)
    if len(others_kw):
        others_in_kw, others_out_kw = np.maximum(others_kw, 0).sum(axis=0), -np.minimum(others_kw, 0).sum(axis=0)
        gains = np.maximum([gain_in, gain_out], 0)
        gains *= np.minimum(spread / np.maximum(gains.sum(axis=0), 1e-12), 1)
        from_others_kw = _pro_rata_kw(program, import_kw - shared_kw, most_in_kw.sum(0), others_in_kw, others_out_kw)
        to_others_kw = _pro_rata_kw(program, export_kw - shared_kw, most_out_kw.sum(0), others_out_kw, others_in_kw)
        program.pay(-gains[0], from_others_kw, window.hours)
        program.pay(-gains[1], to_others_kw, window.hours)
        received_kw, supplied_kw = shared_kw + from_others_kw, shared_kw + to_others_kw
    program.require(received_kw <= import_kw, name="shared_in")
    program.require(supplied_kw <= export_kw, name="shared_out")


def _mean_price(prices: Array, given_kw: Array, most_kw: Array) -> Array:
    """Over the members, weighted by what each is expected to trade, and a little by what it could."""
    weights = np.maximum(given_kw, 0) + 0.1 * most_kw + _SLIGHT_KW
    return np.asarray((prices * weights).sum(axis=0) / weights.sum(axis=0))


def _pro_rata_kw(program: Program, own_kw: Terms, most_kw: Array, rivals_kw: Array, offered_kw: Array) -> Terms:
    """The planned members' part of what the others offer: below tangents to `offered * own / (own + rivals)`."""
    part_kw = program.variables(offered_kw.shape, 0, offered_kw)
    at_kw = _TANGENTS_AT * np.minimum(most_kw, 4 * (offered_kw + rivals_kw)) + _SLIGHT_KW
    slope = offered_kw * rivals_kw / (at_kw + rivals_kw) ** 2
    program.require(part_kw <= offered_kw * at_kw / (at_kw + rivals_kw) + (own_kw - at_kw) * slope, slope > 1e-9)
    return part_kw
