"""How an island balances itself: its grid-forming units share the imbalance, and what they cannot take is cut.

An array has an entry for each unit. With a row for each of many islands, all of those are balanced at once.
"""

from typing import Any, NamedTuple

import numpy as np

from cosim.capability import Capability
from cosim.clock import Array, Mask
from cosim.grid import Phasors

_NOTHING_KW = 1e-9
_TRACE_KW = 2e-6


class SharedPowers(NamedTuple):
    p_kw: Array
    forming: Mask
    lit: Any
    """For each island. The powers of a dark one mean nothing."""
    fall: Array
    """For each island: how much more its units feed in for each unit of their shares."""


def balance(wanted_kw: Array, can: Capability, losses_kw: float, started: Mask) -> SharedPowers:
    """Powers that sum to `-losses_kw`. The units in `started` run in any case."""
    on_their_own, low_kw, high_kw = can.forming, can.low_kw, can.high_kw
    forming, is_held_off = on_their_own | started, np.isfinite(can.droop_from_kw)
    p_kw = np.where(forming, np.minimum(np.maximum(wanted_kw, low_kw), high_kw), wanted_kw)
    is_formed, is_off = np.logical_or.reduce(forming, axis=-1), abs(_total(p_kw) + losses_kw) > _NOTHING_KW
    needs_sharing = (
        np.count_nonzero(is_off) or np.count_nonzero(is_held_off) or np.count_nonzero(forming ^ on_their_own)
    )
    if not needs_sharing and np.count_nonzero(is_formed) == is_formed.size:  # as under a rule with true measurements
        return SharedPowers(p_kw, forming, is_formed, np.zeros(is_off.shape))

    forming = _start_enough(wanted_kw, can, losses_kw, forming)
    if np.count_nonzero(starting := forming ^ on_their_own):
        # A unit learns only its power, so one that is started here gives a trace of output to know that it runs.
        high_kw = np.where(starting, np.minimum(high_kw, -_TRACE_KW), high_kw)
        p_kw = np.where(starting, np.minimum(np.maximum(wanted_kw, low_kw), high_kw), p_kw)
        is_formed = np.logical_or.reduce(forming, axis=-1)
    from_kw, share = np.where(is_held_off, can.droop_from_kw, p_kw), can.share * forming
    p_kw, fall = _follow_droop(p_kw, from_kw, share, (low_kw, high_kw), losses_kw)
    rest_kw = _total(p_kw) + losses_kw
    short, rest_kw = rest_kw > 0, abs(rest_kw)
    if not np.count_nonzero(rest_kw > _NOTHING_KW):
        return SharedPowers(p_kw, forming, is_formed, fall)

    # All units are at a limit. The frequency stays where the last one reached it.
    each = (from_kw - p_kw) / np.where(share > 0, share, np.inf)
    fall = np.minimum(np.maximum(fall, each.min(axis=-1, keepdims=True)), each.max(axis=-1, keepdims=True))
    victims = _victims(p_kw, forming, can.shed_rank, short)
    if np.count_nonzero(can.firm_kw):
        minimum_kw = np.minimum(np.maximum(-can.firm_kw, p_kw), 0) * ~(forming | short)
        p_kw, rest_kw = _cut(p_kw - minimum_kw, victims, rest_kw)
        minimum_kw, rest_kw = _cut(minimum_kw, [minimum_kw < 0], rest_kw)
        p_kw += minimum_kw
    else:
        p_kw, rest_kw = _cut(p_kw, victims, rest_kw)
    return SharedPowers(p_kw, forming, is_formed & (rest_kw[..., 0] <= _NOTHING_KW), fall)


def _follow_droop(
    p_kw: Array, from_kw: Array, share: Array, limits_kw: tuple[Array, Array], losses_kw: float
) -> tuple[Array, Array]:
    """Each unit with a share takes `from_kw - share * fall` within its limits. Gives the powers, and `fall`.

    Each round fixes the units that pass a limit on the side where more is cut off (the method of Bitran and Hax).
    """
    free, fall = share > 0, np.zeros(1)
    while np.count_nonzero(free):
        free_share = _total(share * free)
        lack_kw = _total(np.where(free, from_kw, p_kw)) + losses_kw
        fall = np.where(free_share > 0, lack_kw / np.maximum(free_share, _NOTHING_KW**2), fall)
        asked_kw = from_kw - share * fall
        held_kw = np.minimum(np.maximum(asked_kw, limits_kw[0]), limits_kw[1])
        p_kw, cut_kw = np.where(free, held_kw, p_kw), (held_kw - asked_kw) * free
        if not np.count_nonzero(cut_kw) or not np.count_nonzero(fixed := cut_kw * _total(cut_kw) > 0):
            break
        free = free ^ fixed
    return p_kw, fall


def _cut(p_kw: Array, victims: list[Mask], rest_kw: Array) -> tuple[Array, Array]:
    """Each set of victims in turn, pro rata. Also gives what is still to be cut."""
    for cut in victims:
        total_kw = abs(_total(p_kw * cut))
        p_kw *= 1 - cut * (rest_kw > _NOTHING_KW) * np.minimum(rest_kw / np.maximum(total_kw, _NOTHING_KW), 1)
        rest_kw = rest_kw - total_kw
        if not np.count_nonzero(rest_kw > _NOTHING_KW):
            break
    return p_kw, rest_kw


def _victims(p_kw: Array, forming: Mask, worth: Array, short: Mask) -> list[Mask]:
    """Too little: loads are shed, the cheapest first. Too much: renewables are curtailed, and then generators dump.

    A plant's minimum is left out of that, and goes last of all.
    """
    drawing, feeding = short & ~forming & (p_kw > 0), ~short & (p_kw < 0)
    loads = [drawing & (worth == each) for each in np.unique(worth)] if np.count_nonzero(worth) else [drawing]
    return [loads[0] | (feeding & ~forming), *loads[1:], feeding & forming]


def with_reactive_power(
    outcome: SharedPowers, wanted_kva: Phasors, can: Capability, losses_kvar: float
) -> tuple[Phasors, Any]:
    """A device that is cut back keeps its power factor. The grid-forming units share what the island then needs.

    A unit at the rating of its inverter passes the rest on, last to those without a share. Also gives what is left.
    """
    p_kw, forming = outcome.p_kw, outcome.forming
    if not (losses_kvar or np.count_nonzero(wanted_kva.imag)):
        return p_kw.astype(complex), np.zeros(p_kw.shape[:-1])
    kept = np.divide(p_kw, wanted_kva.real, out=np.ones(p_kw.shape), where=~forming & (wanted_kva.real != 0))
    most_kvar = np.where(forming, np.sqrt(np.maximum(can.max_kva**2 - p_kw**2, 0)), np.inf)
    q_kvar = np.clip(wanted_kva.imag * kept, -most_kvar, most_kvar)
    needed_kvar = _total(q_kvar) + losses_kvar
    sign, amount_kvar = np.sign(needed_kvar), abs(needed_kvar)
    for share in (can.share * forming, forming.astype(float)):
        taken_kvar = share_out(amount_kvar, share, np.minimum(most_kvar + sign * q_kvar, amount_kvar))
        q_kvar, amount_kvar = q_kvar - sign * taken_kvar, amount_kvar - _total(taken_kvar)
        if amount_kvar.max() <= _NOTHING_KW:
            break
    return p_kw + 1j * q_kvar, amount_kvar[..., 0]


def share_out(amount_kw: Array, share: Array, room_kw: Array) -> Array:
    """In proportion to `share`; a unit at its limit passes the rest on. Units without a share take nothing."""
    free, full_kw = (share > 0) & (room_kw > 0), np.zeros(room_kw.shape)
    while True:
        weight = share * free
        taken_kw = weight * ((amount_kw - _total(full_kw)) / np.maximum(_total(weight), _NOTHING_KW**2))
        if not (filled := free & (taken_kw > room_kw)).any():
            return full_kw + taken_kw
        free, full_kw = free & ~filled, np.where(filled, room_kw, full_kw)


def next_to_start(can: Capability, forming: Mask) -> Mask:
    """The cheapest idle generator that can start, if there is one."""
    cost = np.where(forming, np.inf, can.start_rank)
    return (np.arange(cost.shape[-1]) == cost.argmin(axis=-1, keepdims=True)) & np.isfinite(cost)


def _start_enough(wanted_kw: Array, can: Capability, losses_kw: float, forming: Mask) -> Mask:
    """Start idle generators, the cheapest first, until the grid is formed and the load can be carried."""
    if not np.count_nonzero(np.isfinite(can.start_rank)):
        return forming
    low_kw = can.low_kw
    least_kw = np.where(can.share > 0, low_kw, np.minimum(np.maximum(wanted_kw, low_kw), can.high_kw))
    while True:
        short = _total(np.where(forming, least_kw, wanted_kw)) + losses_kw > _NOTHING_KW
        if np.count_nonzero(unformed := ~np.logical_or.reduce(forming, axis=-1, keepdims=True)):
            short |= unformed & (wanted_kw > _NOTHING_KW).any(axis=-1, keepdims=True)
        if not (np.count_nonzero(short) and np.count_nonzero(starting := next_to_start(can, forming) & short)):
            return forming
        forming = forming | starting


def _total(values: Array) -> Array:
    return np.add.reduce(values, axis=-1, keepdims=True)
