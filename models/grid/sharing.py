"""How an island balances itself: its grid-forming units share the imbalance, and what they cannot take is cut."""

from typing import NamedTuple

import numpy as np

from cosim.clock import Array, Mask
from cosim.fleet import Offer
from cosim.grid import Phasors

_NOTHING_KW = 1e-9
_TRACE_KW = 2e-6


class Balance(NamedTuple):
    p_kw: Array
    forming: Mask


def balance(wanted_kw: Array, offer: Offer, losses_kw: float, started: Mask) -> Balance | None:
    """Powers that sum to `-losses_kw`, or None if the island is dark. The units in `started` run in any case."""
    forming = _start_enough(wanted_kw, offer, losses_kw, offer.forming | started)
    if not forming.any():
        return None
    # A unit learns only its power, so one that is started here gives a trace of output to know that it runs.
    high_kw = np.where(forming & ~offer.forming, np.minimum(offer.high_kw, -_TRACE_KW), offer.high_kw)
    p_kw = np.where(forming, np.clip(wanted_kw, offer.low_kw, high_kw), wanted_kw)
    deficit_kw = p_kw.sum() + losses_kw
    room_kw = (p_kw - offer.low_kw if deficit_kw > 0 else high_kw - p_kw) * forming
    taken_kw = share_out(abs(deficit_kw), offer.share, room_kw)
    p_kw -= np.sign(deficit_kw) * taken_kw
    rest_kw = abs(deficit_kw) - taken_kw.sum()

    # Too little: loads are shed, the cheapest first.
    # Too much: renewables are curtailed, and then generators dump what they must make.
    victims = [~forming & (p_kw < 0), forming & (p_kw < 0)]
    if deficit_kw > 0:
        victims = [~forming & (p_kw > 0) & (offer.worth == worth) for worth in np.unique(offer.worth)]
    for cut in victims:
        total_kw = abs(p_kw[cut].sum())
        if rest_kw > _NOTHING_KW and total_kw > 0:
            p_kw[cut] *= max(1 - rest_kw / total_kw, 0)
            rest_kw -= total_kw
    return Balance(p_kw, forming) if rest_kw <= _NOTHING_KW else None


def with_reactive_power(
    outcome: Balance, wanted_kva: Phasors, offer: Offer, losses_kvar: float
) -> tuple[Phasors, float]:
    """A device that is cut back keeps its power factor. The grid-forming units share what the island then needs.

    A unit at the rating of its inverter passes the rest on, last to those without a share. Also gives what is left.
    """
    p_kw, forming = outcome
    kept = np.divide(p_kw, wanted_kva.real, out=np.ones(len(p_kw)), where=~forming & (wanted_kva.real != 0))
    most_kvar = np.where(forming, np.sqrt(np.maximum(offer.max_kva**2 - p_kw**2, 0)), np.inf)
    q_kvar = np.clip(wanted_kva.imag * kept, -most_kvar, most_kvar)
    if not (needed_kvar := q_kvar.sum() + losses_kvar):
        return p_kw + 1j * q_kvar, 0.0
    sign, amount_kvar = np.sign(needed_kvar), abs(needed_kvar)
    for share in (offer.share * forming, forming.astype(float)):
        taken_kvar = share_out(amount_kvar, share, np.minimum(most_kvar + sign * q_kvar, amount_kvar))
        q_kvar, amount_kvar = q_kvar - sign * taken_kvar, amount_kvar - taken_kvar.sum()
        if amount_kvar <= _NOTHING_KW:
            break
    return p_kw + 1j * q_kvar, float(amount_kvar)


def share_out(amount_kw: float, share: Array, room_kw: Array) -> Array:
    """In proportion to `share`; a unit at its limit passes the rest on. Units without a share take nothing."""
    able = (share > 0) & (room_kw > 0)
    if not able.any():
        return np.zeros(len(share))
    # Each takes min(level·share, room), and the total is piecewise linear in the level.
    limits = room_kw[able] / share[able]
    order = np.argsort(limits)
    unfilled_share = np.cumsum(share[able][order][::-1])[::-1]
    totals_kw = np.cumsum(np.diff(limits[order], prepend=0) * unfilled_share)
    level = np.interp(amount_kw, np.append(0, totals_kw), np.append(0, limits[order]))
    return np.where(able, np.minimum(level * share, room_kw), 0)


def next_to_start(offer: Offer, forming: Mask) -> int | None:
    """The cheapest idle generator that can start."""
    idle = np.flatnonzero(np.isfinite(offer.start_cost_per_kwh) & ~forming)
    return int(idle[offer.start_cost_per_kwh[idle].argmin()]) if len(idle) else None


def _start_enough(wanted_kw: Array, offer: Offer, losses_kw: float, forming: Mask) -> Mask:
    """Start idle generators, the cheapest first, until the grid is formed and the load can be carried."""
    forming, sharing = forming.copy(), offer.share > 0
    fixed_kw = np.clip(wanted_kw, offer.low_kw, offer.high_kw)
    while (unit := next_to_start(offer, forming)) is not None:
        short_kw = np.where(forming, np.where(sharing, offer.low_kw, fixed_kw), wanted_kw).sum() + losses_kw
        if short_kw <= _NOTHING_KW and (forming.any() or not (wanted_kw > _NOTHING_KW).any()):
            break
        forming[unit] = True
    return forming
